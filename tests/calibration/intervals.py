"""Coverage of fixed group means, one of them far from a skewed rest.

Run: python -m tests.calibration.intervals
"""

import numpy as np
import pandas as pd
from scipy import stats

from skmulti import FABInterval
from tests.calibration.report import in_parallel, print_table

MODES = ["unequal", "equal", "known"]
MEANS = np.append(0.5 * stats.expon.ppf((np.arange(39) + 0.5) / 39), 3.5)
SIZES = np.tile([2, 20, 5, 10, 3], 8)


def simulate(variance, n_datasets):
    """Each group's FAB and Bayes coverage, and its FAB width over the ordinary one."""
    rng, X = np.random.default_rng(0), pd.Series(range(len(MEANS)))
    sd = np.full(40, 1.5) if variance == "equal" else np.tile([1, 2, 1.5, 1.5], 10)
    results = []
    for _ in range(n_datasets):
        spread = 1 if variance == "known" else rng.chisquare(SIZES - 1) / (SIZES - 1)
        mean = rng.normal(MEANS, sd / np.sqrt(SIZES))
        t = (
            FABInterval(variance=variance)
            .fit_summary(X, n=SIZES, mean=mean, var=sd**2 * spread)
            .table_
        )
        fab, bayes = (
            (t[f"{kind}lower"] <= MEANS) & (t[f"{kind}upper"] >= MEANS)
            for kind in ("", "bayes_")
        )
        results.append(
            [fab, bayes, t["upper"] - t["lower"], t["t_upper"] - t["t_lower"]]
        )
    fab, bayes, width, ordinary = np.mean(results, axis=0)
    return fab, bayes, width / ordinary


if __name__ == "__main__":
    rows = []
    for mode, (fab, bayes, ratio) in zip(
        MODES, in_parallel(simulate, [(m, 5000) for m in MODES]), strict=True
    ):
        rates = [f"{x:.3f}" for x in (fab[-1], bayes[-1])]
        rows.append(
            [
                mode,
                f"{fab.mean():.3f} ({fab.min():.3f} to {fab.max():.3f})",
                *rates,
                f"{ratio.mean():.2f}",
                f"{ratio[-1]:.2f}",
            ]
        )
    header = [
        "Variances",
        "FAB, all groups",
        "FAB, outlier",
        "Bayes, outlier",
        "Width over t's",
        "The same, outlier",
    ]
    print_table("Coverage of 95% intervals", header, rows)
