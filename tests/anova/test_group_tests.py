"""Rank tests, tests of assumptions, and power."""

from functools import partial
from itertools import permutations

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.stats.power import FTestAnovaPower

from skmulti import InferenceWarning
from skmulti._fit import permutation as _permutation
from skmulti.anova import (
    anderson_ksample_test,
    anova_power,
    anova_sample_size,
    fmin_test,
    kruskal_test,
    levene_test,
    residual_normality_test,
)
from skmulti.anova._anderson import chi2_mixture_tail
from skmulti.datasets import load_flux
from tests.helpers import assert_rate, groups, random_design, read_data

FLUX = load_flux()["flux"], load_flux()["sir"]
SEEDED = {"n_resamples": 199, "random_state": 0}
TESTS = [
    kruskal_test,
    anderson_ksample_test,
    levene_test,
    partial(kruskal_test, method="permutation", **SEEDED),
    partial(anderson_ksample_test, method="permutation", **SEEDED),
    partial(fmin_test, **SEEDED),
    partial(residual_normality_test, **SEEDED),
]


def test_flux_ranks_of_scholz():
    assert_allclose(kruskal_test(*FLUX), [4.263295, 0.118642, 0], atol=5e-7)
    assert_allclose(
        kruskal_test(*FLUX, method="permutation"), [4.263295, 0.119641, 0], atol=5e-7
    )
    for midrank, expected in (False, 1.224926), (True, 1.125149):
        assert_allclose(
            anderson_ksample_test(*FLUX, midrank=midrank)[0], expected, atol=5e-7
        )


def test_crabs_of_scholz():
    crabs = read_data("hermit_crabs.csv")
    X, y = crabs["site"], crabs["count"]
    assert_allclose(levene_test(X, y)[:2], [2.9278, 0.01508], atol=5e-5)
    assert_allclose(levene_test(X, np.log(y + 1 / 6)).statistic, 0.7513, atol=5e-5)
    # The printed 0.01925 is (17.39 / 125.35)², from rounded standard deviations.
    result = fmin_test(X, y, random_state=0)
    assert (17.385 / 125.355) ** 2 <= result.statistic <= (17.395 / 125.345) ** 2
    assert result.pvalue == 1e-4


def literal_criterion(samples, midrank):
    """Equations 6 and 7 of Scholz and Stephens (1987), term by term."""
    pooled, total = np.concatenate(samples), 0.0
    N, half = len(pooled), 0.5 * midrank
    for sample in samples:
        for z in np.unique(pooled)[: None if midrank else -1]:
            ties = np.sum(pooled == z)
            B = np.sum(pooled <= z) - half * ties
            M = np.sum(sample <= z) - half * np.sum(sample == z)
            spread = B * (N - B) - midrank * N * ties / 4
            total += ties * (N * M - len(sample) * B) ** 2 / spread / len(sample)
    return total * (N - midrank) / N**2


@pytest.mark.parametrize("midrank", [False, True])
def test_anderson_permutations_against_the_definition(midrank, monkeypatch):
    y, X = np.array([1, 2, 2, 4, 3, 4]), list("abbccc")
    null = np.array(
        [
            literal_criterion(np.split(np.array(p), [1, 3]), midrank)
            for p in permutations(y)
        ]
    )
    expected = np.mean(null >= null[0] - 1e-12)
    test = partial(anderson_ksample_test, X, y, method="permutation", midrank=midrank)
    assert_allclose(test()[1:], [expected, 0])
    monkeypatch.setattr(_permutation, "MAX_SPLITS", 0)
    assert_rate(test(random_state=0).pvalue, expected, 9999)


@pytest.mark.filterwarnings("ignore::UserWarning", "ignore::DeprecationWarning")
@pytest.mark.parametrize("seed", range(4))
def test_against_scipy(seed):
    X, y = random_design(seed, (4,), sizes=(10, 30), effect=0.4)
    y = y.round(1)
    samples = [values.to_numpy() for _, values in y.groupby(X["A"])]
    assert_allclose(kruskal_test(X, y)[:2], stats.kruskal(*samples))
    for center in "median", "mean":
        assert_allclose(
            levene_test(X, y, center=center)[:2], stats.levene(*samples, center=center)
        )
    assert_allclose(
        anderson_ksample_test(X, y).statistic, stats.anderson_ksamp(samples).statistic
    )


def test_the_limit_has_the_percentiles_of_anderson_and_darling():
    j = np.arange(1.0, 5001)
    tails = [
        chi2_mixture_tail(x - 1 / 5001, 1 / (j * (j + 1)), 1) for x in (1.933, 2.492)
    ]
    assert_allclose(tails, [0.1, 0.05], atol=5e-5)


@pytest.mark.parametrize("df", [1, 4, 300])
@pytest.mark.parametrize("tail", [0.999, 0.5, 0.01, 1e-100])
def test_a_mixture_of_equal_weights_is_chi_square(df, tail):
    x = 0.3 * stats.chi2.isf(tail, 2 * df)
    assert_allclose(chi2_mixture_tail(x, np.array([0.3, 0.3]), df), tail, 1e-6)


def test_normality_distances_against_scipy():
    X, y = random_design(0)
    residuals = y - y.groupby([X[name] for name in X]).transform("mean")
    z = residuals / np.sqrt(np.sum(residuals**2) / (len(y) - 12))
    for method in "ks", "cvm", "ad":
        known = {"known_params": {"loc": 0, "scale": 1}, "n_mc_samples": 1}
        expected = stats.goodness_of_fit(stats.norm, z, statistic=method, **known)
        actual = residual_normality_test(X, y, method=method, n_resamples=1)
        assert_allclose(actual.statistic, expected.statistic)


def test_normality_of_one_sample_has_the_percentile_of_stephens():
    # Stephens (1974): 5% of A²(1 + 0.75/n + 2.25/n²) lie above 0.752.
    y = stats.t(3.3).ppf((np.arange(100) + 0.5) / 100)
    result = residual_normality_test(np.zeros(100), y, random_state=0)
    a = result.statistic * (1 + 0.0075 + 0.000225)
    assert_rate(result.pvalue, np.exp(1.2937 - 5.709 * a + 0.0186 * a * a), 9999)


def test_fmin_of_two_groups_is_the_two_sided_f_test():
    result = fmin_test(*groups(a=[1, 2, 3, 5], b=[0, 4, 9, 11]), random_state=0)
    assert_rate(result.pvalue, 2 * stats.f.cdf(result.statistic, 3, 3), 9999)


@pytest.mark.parametrize("test", TESTS)
def test_order_shift_and_scale_do_not_matter(test):
    X, y = random_design(1, (3, 2))
    X = X["A"] + X["B"]
    order = np.random.default_rng(0).permutation(len(y))
    for other in y + 1e4, y * 1e-150:
        assert_allclose(test(X.iloc[order], other.iloc[order]), test(X, y), 1e-7)


@pytest.mark.parametrize("test", TESTS)
def test_faulty_input(test):
    X, y = groups(a=[1, 2, 4], b=[4, 7, 5, np.nan])
    with pytest.raises(ValueError, match="1 missing value"):
        test(X, y)
    assert test(X, y, nan_policy="omit") == test(X[:6], y[:6])
    with pytest.warns(InferenceWarning, match="the test is NaN"):
        assert np.isnan(test(X, np.full(7, 0.1))).all()


def test_groups_too_small_for_a_spread():
    with pytest.warns(InferenceWarning, match="groups of one or two"):
        assert np.isnan(levene_test(*groups(a=[0.1, 0.7], b=[0.2, 5.3])).pvalue)
    with pytest.warns(InferenceWarning, match="no variance: 'b'"):
        assert np.isnan(fmin_test(*groups(a=[1, 2], b=[3])).pvalue)


@pytest.mark.parametrize(
    ("n_groups", "rationale", "n"),
    [
        (3, "one_differs", 77),
        (3, "range", 103),
        (6, "one_differs", 80),
        (6, "range", 133),
    ],
)
def test_sample_sizes_of_scholz(n_groups, rationale, n):
    design = {"effect": 0.5, "n_groups": n_groups, "rationale": rationale}
    assert anova_sample_size(0.9, **design) == n
    assert anova_power(n - 1, **design) < 0.9 <= anova_power(n, **design)


def test_power_against_statsmodels():
    means = np.array([5, 5, 7, 6])
    expected = FTestAnovaPower().power(means.std() / 1.5, 40, 0.01, k_groups=4)
    assert_allclose(anova_power(10, means=means + 1e9, sd=1.5, alpha=0.01), expected)
    assert anova_power(10, means=[1, 1]) == 0.05
    assert anova_sample_size(means=[0, 1e9]) == 2


def test_the_range_rationale_is_the_worst_case():
    n, rng = [4, 9, 6, 12], np.random.default_rng(0)
    least = anova_power(n, effect=1.0)
    assert_allclose(anova_power(n, means=[0, 0.6, 1, 0.6]), least)
    for means in rng.normal(size=(50, 4)):
        assert anova_power(n, means=means / np.ptp(means)) >= least


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "either means, or effect"),
        ({"effect": 1}, "n_groups"),
        ({"means": [1]}, "two or more"),
        ({"means": pd.Series([1, 1])}, "No sample size"),
        ({"means": [0, 1], "power": 90}, "power == 90, must be"),
    ],
)
def test_bad_plans(arguments, message):
    with pytest.raises(ValueError, match=message):
        anova_sample_size(**arguments)
