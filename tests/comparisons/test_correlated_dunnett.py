"""The largest of several t statistics with any correlations."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import linalg, stats

from skmulti import MeanComparisons
from skmulti._numerics import studentized
from skmulti._numerics.studentized import LargestT
from tests.comparisons.dense import Dense, Layout, random_rows
from tests.helpers import assert_rate

GENERAL = np.array(
    [[1, 0.6, -0.3, 0.1], [0.6, 1, 0.2, 0.5], [-0.3, 0.2, 1, 0.7], [0.1, 0.5, 0.7, 1]]
)
T = np.array([0.5, 1.5, 2.5, 3.5])
ACCURACY = 1e-3  # relative, as `_numerics.correlated` states for up to ten statistics

each_alternative = pytest.mark.parametrize("two_sided", [True, False])


@pytest.mark.parametrize(
    ("two_sided", "expected"),
    [
        (True, [0.9539416, 0.4014440, 0.0849274, 0.0144498]),
        (False, [0.6521182, 0.2199834, 0.0441104, 0.0073799]),
    ],
)
def test_against_mvtnorm(two_sided, expected):
    # R's mvtnorm::pmvt on 12 df, with an absolute error near 1e-6.
    tail = LargestT.of_correlated(GENERAL, two_sided).sf(T, 12)
    assert_allclose(tail, expected, rtol=ACCURACY)


@each_alternative
@pytest.mark.parametrize("size", [2, 3, 10])
def test_against_the_quadrature_for_product_form(size, two_sided, monkeypatch):
    shares = np.random.default_rng(size).uniform(0.1, 0.9, size)
    correlation = np.sqrt(np.outer(1 - shares, 1 - shares)) + np.diag(shares)
    t = np.append(T, [8, 15, 30])
    exact = LargestT.of_control([shares], two_sided)
    recognised = LargestT.of_correlated(correlation, two_sided)
    monkeypatch.setattr(studentized, "product_form", lambda *_: None)
    sampled = LargestT.of_correlated(correlation, two_sided)
    for df in (3, 30, 1000):
        assert_allclose(recognised.sf(t, df), exact.sf(t, df), rtol=1e-6)
        assert_allclose(sampled.sf(t, df), exact.sf(t, df), rtol=ACCURACY)


@each_alternative
def test_the_far_tail_meets_bonferroni(two_sided):
    tail = LargestT.of_correlated(GENERAL, two_sided).sf(25, 1e5)
    assert_allclose(tail, 4 * (1 + two_sided) * stats.t.sf(25, 1e5), rtol=ACCURACY)


@each_alternative
def test_repeated_statistics_count_once(two_sided):
    twice = np.kron(np.ones((2, 2)), GENERAL)
    expected = LargestT.of_correlated(GENERAL, two_sided).sf(T, 9)
    assert_array_equal(LargestT.of_correlated(twice, two_sided).sf(T, 9), expected)


@each_alternative
@pytest.mark.parametrize(
    "correlation", [GENERAL, np.eye(1), linalg.block_diag(GENERAL, 1)]
)
def test_statistics_with_their_negatives_are_two_sided(correlation, two_sided):
    mirrored = np.kron([[1, -1], [-1, 1]], correlation)
    expected = LargestT.of_correlated(correlation, True).sf(T, 9)
    tail = LargestT.of_correlated(mirrored, two_sided).sf(T, 9)
    assert_allclose(tail, expected, rtol=ACCURACY)


@pytest.mark.parametrize("alternative", ["two-sided", "greater", "less"])
@pytest.mark.parametrize("terms", [["x", "A", "B"], ["x", "A", "B", "AB"]])
def test_strata_that_share_a_slope_or_all_their_contrasts(terms, alternative):
    layout = Layout({"A": 3, "B": 2}, terms, {}, lost_share=0)
    rows = random_rows(layout, 0, sizes=(2, 6))
    model = MeanComparisons(
        method="dunnett",
        by="B",
        terms=[tuple(term) for term in terms],
        covariates="x",
        alternative=alternative,
    )
    X, y = rows[["A", "B", "x"]], rows["y"]
    table = model.fit(X, y).table_
    assert model.fit(X, y).table_.equals(table)

    twin, n_draws = Dense(rows, layout), 400_000
    means = [
        twin.mean({"A": a, "B": b}, "equal")
        for b in twin.levels["B"]
        for a in twin.levels["A"]
    ]
    contrasts = np.kron(np.eye(2), [[-1, 1, 0], [-1, 0, 1]])
    weights = np.array([twin.row_weights(means, row) for row in contrasts])
    weights /= np.linalg.norm(weights, axis=1, keepdims=True)
    rng = np.random.default_rng(0)
    draws = rng.normal(size=(n_draws, len(rows))) @ weights.T
    draws /= np.sqrt(rng.chisquare(twin.df, (n_draws, 1)) / twin.df)
    orient = {"two-sided": np.abs, "greater": np.positive, "less": np.negative}
    largest = orient[alternative](draws).max(axis=1)
    simulated = [np.mean(largest >= t) for t in orient[alternative](table["statistic"])]
    assert_rate(simulated, table["pvalue"].to_numpy(), n_draws, rounding=1 / n_draws)
    assert_rate(np.mean(largest > model.critical_value_), 0.05, n_draws)
