"""Friedman's and Dunn's tests, and the degrees of freedom of test results."""

import pickle
from itertools import permutations, product

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.stats.multitest import multipletests

from skmulti import InferenceWarning
from skmulti.anova import (
    GroupTestResult,
    anderson_ksample_test,
    dunn_test,
    friedman_test,
    kruskal_test,
    levene_test,
)
from skmulti.datasets import load_coagulation
from tests.helpers import assert_level, assert_rate, groups, read_data

DIETS = load_coagulation()["diet"], load_coagulation()["time"]


def blocks(values):
    subject, treatment = np.indices(values.shape).reshape(2, -1)
    return pd.DataFrame({"id": subject, "t": treatment}), values.ravel()


def test_stools_match_friedman_test_in_r():
    stools = read_data("textbook/stools_blocks.csv")
    X, y = stools[["Type", "Subject"]], stools["effort"]
    result = friedman_test(X, y, subject="Subject")
    assert_allclose(result[:2], [22.694118, 4.676696e-5], rtol=2e-7)
    assert result.df == 3


@pytest.mark.parametrize("seed", range(4))
def test_friedman_matches_scipy_with_ties_in_any_order_and_scale(seed):
    rng = np.random.default_rng(seed)
    values = rng.integers(0, 4, (7, 3 + seed)).astype(float)
    X, y = blocks(values)
    order = rng.permutation(len(y))
    moved = (np.exp(y) + 10 * X["id"]).to_numpy()
    result = friedman_test(X.iloc[order], moved[order], subject="id")
    assert_allclose(result[:2], stats.friedmanchisquare(*values.T))


def test_friedman_permutations_match_a_listing_of_them_all():
    values = np.array([[1.0, 2, 3], [2, 2, 5], [3, 1, 4], [1, 5, 6]])
    observed = stats.friedmanchisquare(*values.T).statistic
    listed = [
        stats.friedmanchisquare(*np.transpose(rows)).statistic
        for rows in product(values[:1], *map(permutations, values[1:]))
    ]
    result = friedman_test(
        *blocks(values), subject="id", method="permutation", random_state=0
    )
    assert_rate(result.pvalue, np.mean(np.array(listed) >= observed - 1e-9), 9999)


def test_friedman_says_what_it_leaves_out_averages_or_ignores():
    values = np.random.default_rng(0).normal(size=(6, 3))
    X, y = blocks(values)
    with pytest.raises(ValueError, match=r"1 of 6 subjects lack.*: 5"):
        friedman_test(X[:-1], y[:-1], subject="id")
    with pytest.warns(InferenceWarning, match=r"5 complete subjects.* 1 incomplete"):
        result = friedman_test(X[:-1], y[:-1], subject="id", nan_policy="omit")
    assert result == friedman_test(*blocks(values[:-1]), subject="id")

    expected = friedman_test(X, y, subject="id")
    with pytest.warns(InferenceWarning, match="their mean was ranked"):
        assert friedman_test(pd.concat([X, X]), [*y, *y], subject="id") == expected
    with pytest.warns(InferenceWarning, match="ignores them: 'sex'"):
        assert friedman_test(X.assign(sex=X["id"] % 2), y, subject="id") == expected
    with pytest.raises(ValueError, match="nothing to rank"):
        friedman_test(X.assign(t=0), y, subject="id")
    for degenerate in values[:1], np.ones((4, 3)):
        with pytest.warns(InferenceWarning, match="the test is NaN"):
            assert np.isnan(friedman_test(*blocks(degenerate), subject="id").pvalue)


def test_dunn_matches_the_formula_of_dunn_1964():
    X, y = DIETS
    ranks, n = y.rank().groupby(X), len(y)
    ties = y.value_counts()
    variance = n * (n + 1) / 12 - np.sum(ties**3 - ties) / (12 * (n - 1))
    table = dunn_test(X, y, method="none")
    for name, row in table.iterrows():
        pair = name.split(" - ")
        later, earlier = ranks.mean()[pair]
        z = (later - earlier) / np.sqrt(variance * np.sum(1 / ranks.size()[pair]))
        assert_allclose([row.statistic, row.pvalue], [z, 2 * stats.norm.sf(abs(z))])
    for method in "holm", "bonferroni":
        expected = multipletests(table["pvalue"], method=method)[1]
        assert_allclose(dunn_test(X, y, method=method)["pvalue"], expected)
    assert list(dunn_test(X, y, control="C").index) == ["A - C", "B - C", "D - C"]
    reversed_rows = dunn_test(X[::-1], np.log(y[::-1]), method="none")
    pd.testing.assert_frame_equal(reversed_rows, table)


def test_dunn_for_two_groups_is_scipys_mann_whitney_test():
    a, b = [1, 2, 2, 5, 7, 7], [2, 6, 7, 9, 9]
    expected = stats.mannwhitneyu(a, b, use_continuity=False, method="asymptotic")
    assert_allclose(dunn_test(*groups(a=a, b=b))["pvalue"], expected.pvalue)


@pytest.mark.parametrize("data", [{"a": [1, 2]}, {"a": [1, 1], "b": [1, 1]}])
def test_dunn_with_nothing_to_compare_gives_no_pvalue(data):
    with pytest.warns(InferenceWarning, match="nothing to test"):
        assert dunn_test(*groups(**data))["pvalue"].isna().all()


@pytest.mark.simulation
def test_the_levels_hold_for_small_tied_samples():
    rng, n_trials = np.random.default_rng(0), 2000
    labels = np.repeat(list("abcd"), [4, 6, 10, 15])
    seeded = {"method": "permutation", "n_resamples": 199, "random_state": rng}
    pvalues = []
    for _ in range(n_trials):
        X, y = blocks(rng.poisson(rng.uniform(2, 9, (6, 1)), (6, 4)))
        pvalues.append(
            [
                friedman_test(X, y, subject="id").pvalue,
                friedman_test(X, y, subject="id", **seeded).pvalue,
                dunn_test(labels, rng.poisson(3, len(labels)))["pvalue"].min(),
            ]
        )
    levels = np.mean(np.array(pvalues) <= 0.05, axis=0)
    assert_level([levels], n_trials, may_be_cautious=True)


@pytest.mark.parametrize("test", [kruskal_test, dunn_test])
def test_one_way_rank_tests_of_several_columns_point_to_friedman(test):
    X, y = blocks(np.arange(12.0).reshape(4, 3))
    with pytest.raises(ValueError, match=r"independent groups.*friedman_test"):
        test(X, y)


def test_results_carry_df_and_still_unpack_as_three():
    assert kruskal_test(*DIETS).df == anderson_ksample_test(*DIETS).df == 3
    result = pickle.loads(pickle.dumps(levene_test(*DIETS)))
    assert result.df == (3, 20)
    assert tuple(result) == (result.statistic, result.pvalue, 0.0)
    assert result._replace(pvalue=1.0).pvalue == 1.0


def test_a_result_pickled_by_release_0_1_0_opens():
    stored = (
        b"\x80\x02cskmulti.anova._result\nGroupTestResult\nK\x04K\x01K\x00\x87\x81."
    )
    result = pickle.loads(stored)
    assert result == GroupTestResult(4, 1)
    assert result.df is None
