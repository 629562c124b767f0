"""A tree drawn around a circle, which fits hundreds of leaves on one page."""

from typing import Any

import numpy as np

from ..._core.typing import Bools, Floats
from .._axes import ink
from .labels import PAD, Sizes, text_width
from .layout import NodePlaces

_SWEEP = 2 * np.pi * 0.98  # the gap parts the last leaf from the first
_MOST_FOR_TEXT = 0.45  # of the radius
_ARC_STEP = 0.02  # in radians


def angles_of(layout: NodePlaces, rows: Floats) -> Floats:
    """The rows run clockwise from the right."""
    return np.asarray(-_SWEEP * rows / (layout.row.max() + 1))


def around(layout: NodePlaces, radius: Any, rows: Any) -> Floats:
    """The two coordinates of some points, along the last axis."""
    angle = angles_of(layout, rows)
    return np.stack([radius * np.cos(angle), radius * np.sin(angle)], axis=-1)


def write_names(
    ax: Any, layout: NodePlaces, names: dict[int, str], radius: float, tip: float
) -> tuple[list[Any], float]:
    """Write each name outwards from its leaf, upright. Give the radius that is left."""
    texts = []
    for node, name in names.items():
        place = around(layout, layout.x[node], layout.row[node])
        outwards = around(layout, PAD + tip, layout.row[node])
        style = {"va": "center", "parse_math": False, "annotation_clip": False}
        texts.append(
            ax.annotate(name, place, outwards, textcoords="offset points", **style)
        )
    if not texts:
        return texts, radius - tip
    # The names grow with the pitch of the leaves, which they in turn reduce.
    per_point = max(map(text_width, texts)) / texts[0].get_fontsize()
    pitch = _SWEEP / len(texts)
    size = min(10, 0.95 * pitch * radius / (1 + pitch * per_point))
    size = min(size, _MOST_FOR_TEXT * radius / per_point)
    for text, degrees in zip(
        texts, np.degrees(angles_of(layout, layout.row[[*names]])), strict=True
    ):
        is_left = -270 < degrees < -90
        turned = {"rotation": degrees + 180 * is_left, "rotation_mode": "anchor"}
        text.set(fontsize=size, ha="right" if is_left else "left", **turned)
        text.set_in_layout(False)
    return texts, radius - size * per_point - PAD - tip


def draw_lines(
    ax: Any,
    layout: NodePlaces,
    lengths: Floats,
    is_dotted: Bools,
    states: Floats | None,
    norm: Any,
    sizes: Sizes,
) -> Any:
    """Draw the spoke of each edge and the arc of each fork, and return the spokes."""
    from matplotlib.collections import LineCollection

    ends, rows = layout.x[layout.lower], layout.row[layout.lower]
    spokes = around(layout, np.column_stack([ends - lengths, ends]), rows[:, None])
    inner = np.flatnonzero(layout.n_children)
    spans = layout.last_row - layout.first_row
    n_points = 2 - (angles_of(layout, spans) / _ARC_STEP).astype(int)
    arcs = [
        around(layout, layout.x[k], layout.first_row[k] + np.linspace(0, spans[k], n))
        for k, n in zip(inner, n_points[inner], strict=True)
    ]
    style: dict[str, Any] = {"linewidth": np.clip(0.15 * sizes.row, 0.5, 1.5)}
    style |= {"colors": ink()} if states is None else {"norm": norm}
    dashes: Any = [":" if dotted else "-" for dotted in is_dotted]
    edges = LineCollection(list(spokes), linestyles=dashes, **style)
    forks = LineCollection(arcs, capstyle="projecting", **style)
    if states is not None:
        edges.set_array(states[layout.lower])
        forks.set_array(states[inner])
    ax.add_collection(forks)
    return ax.add_collection(edges)
