"""Levels of the classical tests where their assumptions hold.

Run: python -m tests.calibration.classical
"""

from functools import partial

import numpy as np

from skmulti import Anova, MeanComparisons
from skmulti.anova import (
    anderson_ksample_test,
    fmin_test,
    kruskal_test,
    levene_test,
    residual_normality_test,
)
from tests.calibration.report import in_parallel, print_table

SIZES = [6, 9, 12, 15, 10, 8]
CELLS = np.repeat(np.arange(6), SIZES)
ONE_WAY, TWO_WAY = CELLS[:, None], np.c_[CELLS // 2, CELLS % 2]
SD = np.geomspace(3, 1, 6)[CELLS]
ERRORS = {
    "normal": lambda rng: rng.normal(size=len(CELLS)),
    "normal, sd 3 to 1": lambda rng: rng.normal(0, SD),
    "exponential": lambda rng: rng.exponential(size=len(CELLS)),
    "Poisson(1)": lambda rng: rng.poisson(1, len(CELLS)),
    "normal, B large": lambda rng: rng.normal(5 * TWO_WAY[:, 1]),
    "exponential, B large": lambda rng: (
        rng.exponential(size=len(CELLS)) + 5 * TWO_WAY[:, 1]
    ),
}


def first_term(X, y, seed, **params):
    return (
        Anova(n_resamples=199, random_state=seed, **params)
        .fit(X, y)
        .table_["pvalue"]
        .iloc[0]
    )


def any_row(X, y, seed, **params):
    return MeanComparisons(**params).fit(X, y).table_["pvalue"].min()


def resampled(test, X, y, seed, **params):
    return test(X, y, n_resamples=199, random_state=seed, **params).pvalue


def levene(X, y, seed):
    return levene_test(X, y).pvalue


ANDERSON = partial(resampled, anderson_ksample_test)
NORMALITY = partial(resampled, residual_normality_test)

# The p-value, the design, the errors, and whether the level should be met or only kept.
CASES = {
    "F, Type III": (partial(first_term, ss_type=3), TWO_WAY, "normal, B large", True),
    "Welch": (partial(first_term, method="welch"), ONE_WAY, "normal, sd 3 to 1", True),
    "Permutation": (
        partial(first_term, method="permutation"),
        ONE_WAY,
        "exponential",
        True,
    ),
    "Permutation, two factors": (
        partial(first_term, method="permutation"),
        TWO_WAY,
        "exponential, B large",
        True,
    ),
    "Tukey-Kramer": (any_row, ONE_WAY, "normal", True),
    "Tukey-Kramer within B": (partial(any_row, by=1), TWO_WAY, "normal, B large", True),
    "Dunnett": (partial(any_row, method="dunnett"), ONE_WAY, "normal", True),
    "Dunnett, separate variances": (
        partial(any_row, method="dunnett", pooled=False),
        ONE_WAY,
        "normal, sd 3 to 1",
        True,
    ),
    "Games-Howell": (
        partial(any_row, pooled=False),
        ONE_WAY,
        "normal, sd 3 to 1",
        True,
    ),
    "Protected LSD": (partial(any_row, method="lsd"), ONE_WAY, "normal", True),
    "Bonferroni": (partial(any_row, method="bonferroni"), ONE_WAY, "normal", False),
    "Šidák": (partial(any_row, method="sidak"), ONE_WAY, "normal", False),
    "Scheffé": (partial(any_row, method="scheffe"), ONE_WAY, "normal", False),
    "Kruskal-Wallis": (partial(resampled, kruskal_test), ONE_WAY, "Poisson(1)", True),
    "Anderson-Darling": (ANDERSON, ONE_WAY, "exponential", True),
    "Anderson-Darling, ties": (ANDERSON, ONE_WAY, "Poisson(1)", True),
    "Levene": (levene, ONE_WAY, "normal", False),
    "Fmin": (partial(resampled, fmin_test), ONE_WAY, "normal", True),
    "Normality, AD": (
        partial(NORMALITY, max_order=1),
        TWO_WAY,
        "normal, B large",
        True,
    ),
    "Normality, CvM": (partial(NORMALITY, method="cvm"), ONE_WAY, "normal", True),
    "Normality, KS": (partial(NORMALITY, method="ks"), ONE_WAY, "normal", True),
}


def level(name, n_datasets):
    pvalue, X, errors, _ = CASES[name]
    rng = np.random.default_rng(0)
    return np.mean(
        [pvalue(X, ERRORS[errors](rng), seed) <= 0.05 for seed in range(n_datasets)]
    )


if __name__ == "__main__":
    levels = in_parallel(level, [(name, 5000) for name in CASES])
    rows = [
        [name, case[2], f"{rate:.3f}"]
        for (name, case), rate in zip(CASES.items(), levels, strict=True)
    ]
    print_table("Classical tests", ["Test", "Errors", "Level at 0.05"], rows)
