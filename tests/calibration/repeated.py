"""Repeated measures under unequal covariances: python -m tests.calibration.repeated"""

import numpy as np
import pandas as pd

from skmulti import Anova, MeanComparisons, PBAnova, PBTukey
from tests.calibration.report import in_parallel, print_table
from tests.helpers import quietly

# Each group's size, standard deviation and correlation, and then the number of times.
SETTINGS = [
    ((8, 16), (3, 1), (0.3, 0.8), 4),
    ((8, 16), (1, 3), (0.3, 0.8), 4),
    ((6, 10, 20), (3, 2, 1), (0.8, 0.5, 0.2), 3),
    ((10, 15, 30), (2, 1, 1), (0.9, 0.5, 0.5), 5),
]
ROWS = ["group", "time", "group:time", "pairs of times"]


def pvalues(X, y, seed, classical=True):
    """For each of the ROWS, by bootstrap and then by the classical method."""
    seeded = {"subject": "subject", "n_resamples": 399, "random_state": seed}
    fits = [(PBAnova(**seeded), PBTukey(factors="time", **seeded))]
    if classical:
        tukey = MeanComparisons(subject="subject", factors="time")
        fits.append((Anova(method="f", subject="subject", ss_type=3), tukey))
    with quietly():
        return [
            [*terms.fit(X, y).table_["pvalue"], pairs.fit(X, y).table_["pvalue"].min()]
            for terms, pairs in fits
        ]


def levels(sizes, sds, correlations, n_times, n_datasets, classical=True):
    """Correlations fall with the lag, and the spread doubles over the times."""
    rng, times = np.random.default_rng(0), np.arange(n_times)
    subject = np.repeat(np.arange(sum(sizes)), n_times)
    group = np.repeat(np.arange(len(sizes)), sizes)[subject]
    X = pd.DataFrame(
        {"group": group, "time": np.tile(times, sum(sizes)), "subject": subject}
    )
    growth = 1 + times / times[-1]
    roots = [
        sd * growth[:, None] * np.linalg.cholesky(rho ** abs(times[:, None] - times))
        for sd, rho in zip(sds, correlations, strict=True)
    ]
    by_subject = np.repeat(roots, sizes, axis=0)
    results = []
    for seed in range(n_datasets):
        y = by_subject @ rng.normal(size=(sum(sizes), n_times, 1))
        results.append(pvalues(X, y.ravel(), seed, classical))
    return np.mean(np.array(results) <= 0.05, axis=0)


if __name__ == "__main__":
    n_datasets = [8000, 2000, 2000, 2000]  # the first setting is the hardest
    cases = [(*setting, n) for setting, n in zip(SETTINGS, n_datasets, strict=True)]
    results = in_parallel(levels, cases)
    rows = [
        [
            *(", ".join(map(str, part)) for part in setting[:3]),
            setting[3],
            *(f"{ours:.3f} / {theirs:.3f}" for ours, theirs in rates.T),
        ]
        for setting, rates in zip(SETTINGS, results, strict=True)
    ]
    header = ["Sizes", "SDs", "Correlations", "Times", *(r.capitalize() for r in ROWS)]
    print_table("Repeated measures", header, rows)
