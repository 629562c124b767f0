from itertools import chain

import numpy as np
import pytest
from scipy import stats

from skmulti import Anova, MeanComparisons
from skmulti.anova import anova_power
from tests.calibration import bootstrap, classical
from tests.helpers import assert_level, assert_rate

N = 800


# Tests that share their code or their reference distribution are pooled.
FAMILIES = {
    "pooled variance": [
        "F, Type III",
        "Tukey-Kramer",
        "Tukey-Kramer within B",
        "Dunnett",
        "Protected LSD",
    ],
    "separate variances": ["Welch", "Games-Howell", "Dunnett, separate variances"],
    "permutation": [
        "Permutation",
        "Permutation, two factors",
        "Kruskal-Wallis",
        "Anderson-Darling",
        "Anderson-Darling, ties",
    ],
    "simulation": ["Fmin", "Normality, AD", "Normality, CvM", "Normality, KS"],
    "cautious": ["Bonferroni", "Šidák", "Scheffé", "Levene"],
}


@pytest.mark.parametrize("family", FAMILIES)
def test_level(family):
    names = FAMILIES[family]
    levels = [classical.level(name, N, seed) for seed, name in enumerate(names)]
    assert_level(levels, N, may_be_cautious=family == "cautious")


def test_every_case_has_a_family():
    assert sorted(chain(*FAMILIES.values())) == sorted(classical.CASES)


def test_power():
    n, means, rng = [4, 9, 6], [0, 1, 1.5], np.random.default_rng(0)
    samples = [
        rng.normal(m, 1.2, (size, 100_000)) for m, size in zip(means, n, strict=True)
    ]
    rate = np.mean(stats.f_oneway(*samples).pvalue <= 0.05)
    assert_rate(rate, anova_power(n, means=means, sd=1.2), 100_000)


def test_pooling_fails_as_in_the_papers():
    terms = bootstrap.term_pvalues(Anova(method="f"), 2, 3, N).values()
    assert_rate(
        [np.mean(p <= 0.05) for p in terms], [0.1060, 0.0812, 0.0988, 0.0888], N, 2500
    )
    (control,) = bootstrap.control_pvalues(
        MeanComparisons(method="dunnett"), 2, 3, N
    ).values()
    assert_rate(np.mean(control <= 0.05), 0.1408, N, 2500)
