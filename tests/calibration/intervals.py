"""Coverage of fixed group means, one of them far from a skewed rest.

With a covariate, another group lies far from the rest in that covariate.

Run: python -m tests.calibration.intervals
"""

import numpy as np
import pandas as pd
from scipy import stats

from skmulti import FABInterval
from tests.calibration.report import in_parallel, print_table
from tests.helpers import quietly

MODES = ["unequal", "equal", "known"]
MEANS = np.append(0.5 * stats.expon.ppf((np.arange(39) + 0.5) / 39), 3.5)
SIZES = np.tile([2, 20, 5, 10, 3], 8)


def simulate(variance, n_datasets, prior="normal"):
    """Each group's FAB and Bayes coverage, and its FAB width over the ordinary one."""
    rng, X = np.random.default_rng(0), pd.Series(range(len(MEANS)))
    sd = np.full(40, 1.5) if variance == "equal" else np.tile([1, 2, 1.5, 1.5], 10)
    results = []
    for _ in range(n_datasets):
        spread = 1 if variance == "known" else rng.chisquare(SIZES - 1) / (SIZES - 1)
        mean = rng.normal(MEANS, sd / np.sqrt(SIZES))
        t = (
            FABInterval(variance=variance, prior=prior)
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


# The variances, the covariate's spread within groups, its correlation with y there,
# and whether it is drawn afresh for each data set.
COVARIATE_SETTINGS = {
    "Constant in a group": ("unequal", 0, 0, False),
    "The same, equal variances": ("equal", 0, 0, False),
    "Varies, r = 0": ("unequal", 1, 0, True),
    "Varies, r = 0.8, held fixed": ("unequal", 1, 0.8, False),
    "Varies, r = 0.8, sampled": ("unequal", 1, 0.8, True),
    "Varies, r = -0.8, sampled": ("unequal", 1, -0.8, True),
}


def simulate_covariate(setting, n_datasets):
    """Each of 20 groups' FAB and Bayes coverage, and its relative width.

    The means follow a line. Group 0 is far above it. Group 1 is far out in the
    covariate, and well below the line there.
    """
    variance, spread, correlation, sampled = COVARIATE_SETTINGS[setting]
    rng, group = np.random.default_rng(0), np.repeat(np.arange(20), SIZES[:20])
    sd = np.full(20, 1.5) if variance == "equal" else np.tile([1, 2, 1.5, 1.5], 5)
    x = np.append([0, 8], np.linspace(-2, 2, 18))
    means = np.append([3.5, 6], x[2:])
    noise, results = rng.normal(size=len(group)), []
    for _ in range(n_datasets):
        if sampled:
            noise = rng.normal(size=len(group))
        expected = means[group] + sd[group] * correlation * noise
        y = rng.normal(expected, sd[group] * np.sqrt(1 - correlation**2))
        truth = means if sampled else np.bincount(group, expected) / SIZES[:20]
        X = pd.DataFrame({"group": group, "x": x[group] + spread * noise})
        with quietly():
            t = FABInterval(variance=variance, covariates="x").fit(X, y).table_
        fab, bayes = (
            (t[f"{kind}lower"] <= truth) & (t[f"{kind}upper"] >= truth)
            for kind in ("", "bayes_")
        )
        results.append(
            [fab, bayes, t["upper"] - t["lower"], t["t_upper"] - t["t_lower"]]
        )
    fab, bayes, width, ordinary = np.mean(results, axis=0)
    return fab, bayes, width / ordinary


def print_covariate_table():
    jobs = [(setting, 2000) for setting in COVARIATE_SETTINGS]
    rows = []
    for setting, (fab, _, ratio) in zip(
        COVARIATE_SETTINGS, in_parallel(simulate_covariate, jobs), strict=True
    ):
        overall = f"{fab.mean():.3f} ({fab.min():.3f} to {fab.max():.3f})"
        rates = [f"{rate:.3f}" for rate in fab[:2]]
        rows.append([setting, overall, *rates, f"{ratio.mean():.2f}"])
    header = ["Covariate", "All groups", "Outlier", "Far covariate", "Width over t's"]
    print_table("Coverage with a covariate", header, rows)


if __name__ == "__main__":
    rows = []
    jobs = [(mode, 1000, prior) for prior in ("normal", "heavy") for mode in MODES]
    for (mode, _, prior), (fab, bayes, ratio) in zip(
        jobs, in_parallel(simulate, jobs), strict=True
    ):
        rates = [f"{x:.3f}" for x in (fab[-1], bayes[-1])]
        rows.append(
            [
                prior,
                mode,
                f"{fab.mean():.3f} ({fab.min():.3f} to {fab.max():.3f})",
                *rates,
                f"{ratio.mean():.2f}",
                f"{ratio[-1]:.2f}",
            ]
        )
    header = [
        "Prior",
        "Variances",
        "FAB, all groups",
        "FAB, outlier",
        "Bayes, outlier",
        "Width over t's",
        "The same, outlier",
    ]
    print_table("Coverage of 95% intervals", header, rows)
    print_covariate_table()
