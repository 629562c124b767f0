"""Tests within a model, under unequal variances.

Run it with: python -m tests.calibration.covariates
"""

import numpy as np
import pandas as pd

from skmulti import Anova, PBAnova
from tests.calibration.report import in_parallel, print_table
from tests.helpers import quietly

# Sizes and standard deviations. Six cells are an additive 3 x 2 design.
SETTINGS = [
    ((8, 15, 30), (3, 2, 1)),
    ((8, 15, 30), (1, 2, 3)),
    ((10, 10, 40, 40), (4, 1, 2, 1)),
    ((6, 6, 12, 12, 24, 24), (3, 3, 2, 1, 1, 1)),
]


def levels(sizes, sds, n_datasets):
    """Rejection rates: by bootstrap, by F, and of the test for lack of fit."""
    rng = np.random.default_rng(0)
    cell = np.repeat(np.arange(len(sizes)), sizes)
    X = pd.DataFrame({"g": cell, "x": 0.0})
    mean = np.zeros(len(cell))
    if len(sizes) == 6:
        X = X.assign(g=cell // 2, h=cell % 2)
        mean = 2.0 * X["h"]
    options = {"covariates": "x", "max_order": 1}
    hits = np.zeros(3)
    for seed in range(n_datasets):
        X["x"] = rng.normal(X["g"] / 2)
        y = rng.normal(mean + X["x"], np.take(sds, cell))
        with quietly():
            table = (
                PBAnova(n_resamples=499, random_state=seed, **options).fit(X, y).table_
            )
            classical = Anova(method="f", **options).fit(X, y).table_
        hits += table["reject"]["g"], classical["reject"]["g"], table["reject"].iloc[-1]
    return hits / n_datasets


# Sizes and standard deviations of two groups whose true slopes are 2 and -1.
WRONG_SLOPES = [
    ((20, 20), (1, 1)),
    ((15, 40), (2, 1)),
    ((15, 40), (1, 2)),
    ((6, 6), (1, 1)),
]


def levels_with_a_wrong_slope(sizes, sds, n_datasets, with_subjects=False):
    """Rejection rates of Satterthwaite's t, the bootstrap t, and the test of the term.

    The covariate is sampled about 0, where the groups' means are equal.
    """
    rng, group = np.random.default_rng(0), np.repeat([0, 1], sizes)
    design = {"covariates": "x", "subject": "id" if with_subjects else None}
    hits = np.zeros(3)
    for seed in range(n_datasets):
        X = pd.DataFrame({"g": group, "x": rng.normal(size=len(group))})
        y = rng.normal(np.take([2, -1], group) * X["x"], np.take(sds, group))
        if with_subjects:
            X = pd.concat([X.assign(id=X.index, time=time) for time in (0, 1)])
            y = np.tile(y, 2) + rng.normal(0, 0.5, len(X))
        with quietly():
            model = PBAnova(n_resamples=499, random_state=seed, **design).fit(X, y)
            pairs = model.compare("g", method="games_howell"), model.compare("g")
        hits += (
            *(each.table_["reject"].item() for each in pairs),
            model.table_["reject"]["g"],
        )
    return hits / n_datasets


if __name__ == "__main__":
    results = in_parallel(levels, [(*setting, 4000) for setting in SETTINGS])
    rows = [
        [*(", ".join(map(str, part)) for part in setting), *(f"{r:.3f}" for r in rates)]
        for setting, rates in zip(SETTINGS, results, strict=True)
    ]
    header = ["Sizes", "Standard deviations", "Bootstrap", "F", "Lack of fit"]
    print_table("With a covariate", header, rows)

    settings = [(*setting, 10_000) for setting in WRONG_SLOPES]
    settings.append((*WRONG_SLOPES[0], 10_000, True))
    results = in_parallel(levels_with_a_wrong_slope, settings)
    rows = [
        [
            *(", ".join(map(str, part)) for part in setting[:2]),
            *(f"{r:.3f}" for r in rates),
        ]
        for setting, rates in zip(settings, results, strict=True)
    ]
    rows[-1][0] += ", as subjects"
    header = [*header[:2], "Games-Howell", "Bootstrap comparison", "Bootstrap ANOVA"]
    print_table("With slopes of 2 and -1", header, rows)
