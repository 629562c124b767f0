"""Draw the picture of four designs: python docs/figures/repeated_designs.py"""

from pathlib import Path

import matplotlib.pyplot as plt
from matplotlib.patches import FancyBboxPatch

COLORS = {"A": "#BFDDF0", "B": "#F7D3B5", "": "#E6E6E6"}

# Each design's title, its units as (name, group, measurements), and what is within.
DESIGNS = [
    (
        "Repeated measures",
        [(f"Person {i}", "", ["day 1", "day 2", "day 3"]) for i in range(1, 5)],
        "within: day",
    ),
    (
        "Groups followed over time",
        [
            (f"Patient {i}", group, ["day 1", "day 2", "day 3"])
            for i, group in enumerate("AABB", 1)
        ],
        "between: drug A or B\nwithin: day",
    ),
    (
        "Split plot",
        [
            ("Plot 1", "A", ["low", "high", "none"]),
            ("Plot 2", "B", ["none", "low", "high"]),
            ("Plot 3", "B", ["high", "none", "low"]),
            ("Plot 4", "A", ["low", "none", "high"]),
        ],
        "between: variety A or B\nwithin: fertiliser",
    ),
    (
        "Subsamples",
        [(f"Tank {i}", group, ["fish"] * 3) for i, group in enumerate("AABB", 1)],
        "between: diet A or B\nwithin: nothing",
    ),
]

figure, axes = plt.subplots(2, 2, figsize=(7.5, 5.4), layout="constrained")
for ax, (title, units, factors) in zip(axes.flat, DESIGNS, strict=True):
    for row, (name, group, measurements) in enumerate(units):
        box = {"boxstyle": "round,pad=0.05", "fc": COLORS[group], "ec": "#555555"}
        ax.add_patch(FancyBboxPatch((0, row - 0.33), 3, 0.66, **box))
        ax.text(-0.15, row, name, ha="right", va="center")
        ax.text(3.2, row, group, va="center", weight="bold")
        for place, text in enumerate(measurements):
            ax.text(place + 0.5, row, text, ha="center", va="center")
    ax.text(1.5, 3.65, factors, ha="center", va="top", style="italic")
    ax.text(1.5, -0.7, title, ha="center", weight="bold", size="large")
    ax.set(xlim=(-1.3, 3.6), ylim=(4.7, -1.2))
    ax.axis("off")
figure.savefig(Path(__file__).with_suffix(".png"), dpi=110)
