"""The Breusch-Pagan and Shapiro-Wilk tests, and the null draws that tests keep."""

from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.stats.diagnostic import het_breuschpagan

from skmulti import InferenceWarning
from skmulti.anova import (
    anderson_ksample_test,
    breusch_pagan_test,
    fmin_test,
    friedman_test,
    kruskal_test,
    levene_test,
    residual_normality_test,
)
from skmulti.datasets import make_heteroscedastic
from skmulti.plot import NullDistributionDisplay
from tests.helpers import assert_level, groups, indicators, random_design, read_data

SEEDED = {"n_resamples": 499, "random_state": 0}


def test_warpbreaks_match_bptest_shapiro_test_and_levene_test_in_r():
    data = read_data("textbook/warpbreaks.csv")
    X, y = data[["wool", "tension"]], data["breaks"]
    result = breusch_pagan_test(X, y)
    assert_allclose(
        [*result, result.df], [21.574359, stats.chi2.sf(21.574359, 5), 0, 5], 1e-6
    )
    shapiro = residual_normality_test(X, y, method="shapiro")
    assert_allclose(shapiro, [0.986861, 0.816193, 0], atol=5e-7)
    levene = levene_test(X, y)
    assert_allclose([levene.statistic, *levene.df], [2.89098, 5, 48], atol=5e-6)


@pytest.mark.parametrize("terms", [["A", "B"], [("A", "B")]])
@pytest.mark.parametrize("covariates", [None, "x"])
def test_both_match_their_peers_on_dense_residuals(terms, covariates):
    X, y = random_design(2, (3, 2), sizes=(8, 20))
    design = indicators(X, terms)
    if covariates:
        X["x"] = np.cos(np.arange(len(y)))
        design = np.column_stack([design, X["x"]])
    residuals = y - design @ np.linalg.lstsq(design, y, rcond=1e-10)[0]
    order = np.random.default_rng(0).permutation(len(y))
    data = X.iloc[order], 1e-60 * (y.iloc[order] + 100)
    model = {"terms": terms, "covariates": covariates}

    result = breusch_pagan_test(*data, **model)
    rank = np.linalg.matrix_rank(design)
    basis = np.linalg.svd(design[:, 1:] - design[:, 1:].mean(axis=0))[0][:, : rank - 1]
    expected = het_breuschpagan(residuals, np.column_stack([design[:, 0], basis]))
    assert_allclose([*result[:2], result.df], [*expected[:2], rank - 1])
    shapiro = residual_normality_test(*data, method="shapiro", **model)
    assert_allclose(shapiro[:2], stats.shapiro(residuals), 1e-6)


def test_cells_of_two_give_no_false_evidence():
    data = make_heteroscedastic(10, n=2, sd=1, random_state=0)
    assert breusch_pagan_test(*data, **SEEDED).pvalue == 1
    assert breusch_pagan_test(*data, method="asymptotic").pvalue < 0.05


def test_what_cannot_be_tested_says_so():
    for data in groups(a=[1, 2, 5]), groups(a=[1], b=[2], c=[4]):
        with pytest.warns(InferenceWarning, match="the test is NaN"):
            assert np.isnan(breusch_pagan_test(*data).pvalue)
    assert breusch_pagan_test(*groups(a=[0.1, 0.3] * 9, b=[0.7, 0.9] * 9)).pvalue > 0.99
    with pytest.raises(ValueError, match="at most 5,000 rows"):
        residual_normality_test(*make_heteroscedastic(2, n=2501), method="shapiro")


@pytest.mark.simulation
@pytest.mark.parametrize(("n_groups", "n"), [(20, 3), (6, 9)])
def test_the_levels_hold_in_many_small_cells(n_groups, n):
    rng, X, n_trials = np.random.default_rng(0), np.repeat(range(n_groups), n), 2000
    pvalues = [
        [
            breusch_pagan_test(X, y, n_resamples=99, random_state=rng).pvalue,
            residual_normality_test(X, y, method="shapiro").pvalue,
        ]
        for y in rng.normal(size=(n_trials, len(X)))
    ]
    spread, shape = np.mean(np.array(pvalues) <= 0.05, axis=0)
    assert_level(spread, n_trials)
    assert_level(shape, n_trials, may_be_cautious=True)


RESAMPLED = [
    partial(kruskal_test, method="permutation"),
    partial(anderson_ksample_test, method="permutation"),
    partial(breusch_pagan_test, method="simulation"),
    residual_normality_test,
    fmin_test,
]


@pytest.mark.parametrize("test", RESAMPLED)
@pytest.mark.parametrize("n", [3, 12])
def test_the_kept_draws_give_the_pvalue_and_the_plot(test, n):
    result = test(*make_heteroscedastic(3, n=n, random_state=1), **SEEDED)
    null, sign = result.null_distribution, -1 if test is fmin_test else 1
    hits = np.sum(sign * (null - result.statistic) >= -1e-9)
    counts_data = result.mc_error > 0
    assert_allclose(result.pvalue, (hits + counts_data) / (len(null) + counts_data))
    display = NullDistributionDisplay.from_result(result)
    assert display.observed == result.statistic
    assert 0.02 < np.mean(sign * (null - display.critical_value) > 0) <= 0.05


def test_the_draws_of_friedman_average_their_df_and_other_results_have_none():
    X, y = make_heteroscedastic((8, 4), n=1, random_state=0)
    result = friedman_test(X, y, subject="A", method="permutation", **SEEDED)
    assert abs(result.null_distribution.mean() - 3) < 4 * np.sqrt(6 / 499)
    with pytest.raises(ValueError, match="no draws to plot"):
        NullDistributionDisplay.from_result(friedman_test(X, y, subject="A"))
