"""The coverage of the Box-Cox interval, and the errors behind the other methods."""

import numpy as np
import pytest
from scipy import special, stats

from skmulti import VarianceStabilizer
from skmulti.preprocessing._exponents import fit_slope
from tests.helpers import (
    Z,
    assert_level,
    assert_rate,
    quietly,
    rate_tolerance,
    shortfall,
)

N = 2000


def responses(exponent, sizes):
    """N columns whose power is normal with one variance, and each row's group."""
    groups = np.repeat(np.arange(len(sizes)), sizes)
    means = special.boxcox(np.geomspace(1, 4, len(sizes)), exponent)
    # This keeps every mean at least eight sd inside the transform's range.
    sd = np.min(1 + exponent * means) / 8
    noise = np.random.default_rng(0).normal(0, sd, (len(groups), N))
    return special.inv_boxcox(means[groups, None] + noise, exponent), groups


def coverage(exponent, sizes):
    with quietly():
        model = VarianceStabilizer(method="box_cox").fit(*responses(exponent, sizes))
    lower, upper = model.lambda_intervals_.T
    return np.mean((lower <= exponent) & (exponent <= upper))


@pytest.mark.parametrize("exponent", [-1, 0, 0.5, 1])
@pytest.mark.parametrize("sizes", [[200], [50] * 4, [50, 100, 850]], ids=str)
def test_coverage_in_large_samples(exponent, sizes):
    assert_rate(coverage(exponent, sizes), 0.95, N)


def coverage_in_groups_of(size):
    """The likelihood counts every row, but only the residual df inform λ."""
    df_share = 1 - 1 / size
    return stats.chi2.cdf(df_share * stats.chi2.ppf(0.95, 1), 1)


@pytest.mark.parametrize("size", [3, 4, 10])
def test_small_groups_cover_less(size):
    assert_rate(coverage(0, [size] * 30), coverage_in_groups_of(size), N)


@shortfall("the likelihood counts every row, but only the residual df inform λ")
def test_coverage_in_groups_of_four():
    assert_level(1 - coverage(0, [4] * 30), N)


@pytest.mark.parametrize("exponent", [-1, 0, 0.5, 1])
def test_a_small_group_with_an_outlying_mean_sets_the_coverage(exponent):
    least = coverage_in_groups_of(5)
    assert coverage(exponent, [5, 20, 175]) >= least - rate_tolerance(least, N)


@pytest.mark.parametrize("sizes", [[10] * 3, [3, 5, 20, 40]], ids=str)
def test_the_standard_error_of_the_slope_rule(sizes):
    X, groups = responses(1, sizes)
    exponents, std_errors = np.array([fit_slope(x, groups) for x in X.T]).T
    squares = ((exponents - exponents.mean()) / std_errors) ** 2
    assert abs(squares.mean() - 1) <= Z * stats.sem(squares)


def test_the_arcsine_gives_binomial_shares_one_variance():
    trials = 400
    counts = np.random.default_rng(0).binomial(trials, [0.1, 0.3, 0.5, 0.9], (N, 4))
    angles = VarianceStabilizer(method="arcsine").fit_transform(counts / trials)
    ratios = 4 * trials * angles.var(axis=0, ddof=1)
    assert np.abs(ratios - 1).max() <= Z * np.sqrt(2 / N)
