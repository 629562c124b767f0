"""The Anderson-Darling criterion's fast paths, against its definition."""

import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose

from skmulti.anova import anderson_ksample_test, kruskal_test
from skmulti.anova._anderson import Criterion


def slow_criterion(group, y, midrank):
    """Equations 6 and 7 of Scholz and Stephens (1987), one group at a time."""
    values, ties = np.unique(y, return_counts=True)
    if not midrank:
        values, ties = values[:-1], ties[:-1]

    def up_to(sample):
        at_most = np.searchsorted(np.sort(sample), values, side="right")
        below = np.searchsorted(np.sort(sample), values, side="left")
        return (at_most + below) / 2 if midrank else at_most.astype(float)

    n, pooled = len(y), up_to(y)
    spread = pooled * (n - pooled) - midrank * n * ties / 4
    total = 0.0
    for label in np.unique(group):
        sample = y[group == label]
        gaps = n * up_to(sample) - len(sample) * pooled
        total += np.sum(ties * gaps**2 / spread) / len(sample)
    return total * (n - midrank) / n**2


@pytest.mark.parametrize("midrank", [False, True])
@pytest.mark.parametrize("n_values", [2, 30, 10**9])
@pytest.mark.parametrize(
    ("n_rows", "n_groups"), [(8, 2), (60, 5), (900, 300), (50_000, 7)]
)
def test_both_paths_against_the_definition(n_rows, n_groups, n_values, midrank):
    rng = np.random.default_rng(0)
    y = np.sort(np.append(rng.integers(n_values, size=n_rows - 2), [0, 1]))
    extra = rng.integers(n_groups, size=n_rows - n_groups)
    group = np.append(np.arange(n_groups), extra)
    draws = np.array([np.sort(group), rng.permutation(group), rng.permutation(group)])
    ties = np.unique(y, return_counts=True)[1]
    criterion = Criterion(ties, np.bincount(group), midrank)
    expected = [slow_criterion(draw, y, midrank) for draw in draws]
    assert_allclose(criterion._from_table(draws), expected, 1e-9, 1e-12)
    assert_allclose(criterion._from_ranks(draws), expected, 1e-9, 1e-12)


def test_rounding_does_not_break_a_tie():
    rng = np.random.default_rng(0)
    y = np.sort(rng.integers(5000, size=200_000))
    group = rng.permutation(np.arange(len(y)) % 200)
    relabelled = [rng.permutation(200)[group] for _ in range(5)]
    criterion = Criterion(np.bincount(y), np.bincount(group), midrank=True)
    assert np.ptp(criterion(np.array(relabelled))) <= criterion.rounding


@pytest.mark.parametrize("midrank", [False, True])
@pytest.mark.parametrize("n_values", [4, 1000])
def test_one_row_against_the_rest(n_values, midrank):
    y = np.random.default_rng(0).integers(n_values, size=25).astype(float)
    splits = np.eye(len(y), dtype=int)
    null = np.array([slow_criterion(split, y, midrank) for split in splits])
    for split, value in zip(splits, null, strict=True):
        result = anderson_ksample_test(split, y, method="permutation", midrank=midrank)
        assert_allclose(result[1:], [np.mean(null >= value - 1e-10), 0])


def test_one_row_against_thousands_needs_no_square_matrix():
    y = np.arange(8000.0)
    tracemalloc.start()
    result = anderson_ksample_test(y == 0, y, method="permutation")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert result.pvalue == 2 / 8000  # the two extremes tie
    assert peak < len(y) ** 2


@pytest.mark.filterwarnings("ignore::skmulti.InferenceWarning")
def test_very_many_groups():
    """The definition would take 70,000 passes over 210,000 rows."""
    group = np.arange(210_000) % 70_000
    y = np.random.default_rng(0).normal(size=len(group))
    assert abs(anderson_ksample_test(group, y).statistic) < 4
    assert anderson_ksample_test(group, y + 0.5 * (group % 2)).pvalue < 1e-10


@pytest.mark.parametrize("test", [anderson_ksample_test, kruskal_test])
def test_the_limit_checks_the_seed_but_does_not_draw_from_it(test):
    data = list("aaabbb"), np.arange(6.0)
    source = np.random.RandomState(0)
    test(*data, random_state=source)
    assert source.rand() == np.random.RandomState(0).rand()
    with pytest.raises(ValueError, match="random_state"):
        test(*data, random_state="x")
