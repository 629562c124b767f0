"""When Anova stops pooling its variance, and the tests that it then makes."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import stats

from skmulti import Anova, MeanComparisons, MMLAnova
from tests.calibration import hard_data
from tests.helpers import Z, refusal

COLUMNS = ["statistic", "df", "df_error", "pvalue"]


def has_switched(model):
    return "smaller cells vary more" in str(model.summary())


def draw(maker, seed=0):
    return maker(np.random.default_rng(seed))


def test_two_groups_get_the_welch_test_of_scipy():
    X, y = draw(hard_data.groups([30, 300], [2, 1]))
    model, expected = (
        Anova().fit(X, y),
        stats.ttest_ind(y[:30], y[30:], equal_var=False),
    )
    row = [expected.statistic**2, 1, expected.df, expected.pvalue]
    assert_allclose(model.table_.loc["group", COLUMNS].astype(float), row)
    for comparisons in model.compare(), MeanComparisons().fit(X, y):
        assert_allclose(comparisons.table_["pvalue"], expected.pvalue, 1e-6)
    assert 'method="f"' in refusal(model.effect_sizes)
    assert has_switched(MMLAnova().fit(X, y))
    assert not has_switched(Anova(method="f").fit(X, y))


def cell_moments(X, y):
    cells = pd.Series(y).groupby([X[name] for name in X]).agg(["size", "mean", "var"])
    return cells.to_numpy().T


def test_an_interaction_against_johansens_formula():
    X, y = draw(hard_data.crossed([[8, 20, 20], [20, 20, 8]], [[3, 1, 1], [1, 1, 3]]))
    n, mean, var = cell_moments(X, y)
    C = np.kron([[1, -1]], [[1, -1, 0], [0, 1, -1]])
    middle = C.T @ np.linalg.inv(C * (var / n) @ C.T) @ C
    A = np.sum((np.diag(middle) * var / n) ** 2 / (n - 1))
    f, df = mean @ middle @ mean / (2 + 2 * A - 6 * A / 4), 8 / (3 * A)
    found = Anova().fit(X, y).table_.loc["a:b", COLUMNS].astype(float)
    assert_allclose(found, [f, 2, df, stats.f.sf(f, 2, df)])


def test_many_small_groups_against_boxs_formula():
    X, y = draw(hard_data.groups([5, 15] * 20, [2, 1] * 20))
    n, mean, var = cell_moments(X, y)
    projection = np.eye(40) - np.sqrt(np.outer(n, n)) / n.sum()
    scaled, parts = projection * var, np.diag(projection) * var
    f = (np.sqrt(n) * mean) @ projection @ (np.sqrt(n) * mean) / parts.sum()
    df = parts.sum() ** 2 / np.array(
        [np.trace(scaled @ scaled), parts**2 @ (1 / (n - 1))]
    )
    found = Anova().fit(X, y).table_.loc["group", COLUMNS].astype(float)
    assert_allclose(found, [f, *df, stats.f.sf(f, *df)])


def test_groups_of_subjects_get_the_welch_test_of_their_means():
    X, y = draw(hard_data.visits([5, 20], [3, 1]))
    means = y.reshape(25, 3).mean(axis=1)
    expected = stats.ttest_ind(means[:5], means[5:], equal_var=False).pvalue
    assert_allclose(Anova(subject="id").fit(X, y).table_.loc["arm", "pvalue"], expected)


@pytest.mark.parametrize("seed", range(5))
def test_the_verdict_ignores_units_row_order_and_how_the_data_come(seed):
    X, y = draw(
        hard_data.crossed([[6, 9, 20], [20, 12, 6]], [[2, 1, 1], [1, 1, 2]]), seed
    )
    model, order = Anova().fit(X, y), np.random.default_rng(seed).permutation(len(y))
    moved = Anova().fit(X.iloc[order], 1e6 - 1e3 * y[order])
    summaries = Anova().fit_summary(model.cells_.index.to_frame(), **model.cells_)
    for other in moved, summaries:
        assert_allclose(other.table_[COLUMNS], model.table_[COLUMNS], 1e-7)


@pytest.mark.parametrize(
    ("sizes", "sd"), [([10] * 3, [9, 1, 1]), ([5, 10, 40], [1, 2, 4])]
)
def test_it_pools_if_the_design_is_balanced_or_large_cells_vary_most(sizes, sd):
    X, y = draw(hard_data.groups(sizes, sd))
    assert_frame_equal(Anova().fit(X, y).table_, Anova(method="f").fit(X, y).table_)


@pytest.mark.simulation
def test_equal_variances_cost_at_most_five_points_of_power():
    maker, rng = (
        hard_data.groups([5, 10, 20], [1] * 3, means=[1.3, 0, 0]),
        np.random.default_rng(0),
    )
    losses = []
    for X, y in (maker(rng) for _ in range(1000)):
        plain, auto = (
            Anova(method=m).fit(X, y).table_["reject"].iloc[0] for m in ("f", "auto")
        )
        losses.append(int(plain) - int(auto))
    assert np.mean(losses) <= 0.05 + Z * stats.sem(losses)
