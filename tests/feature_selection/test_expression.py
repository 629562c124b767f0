from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats
from sklearn.feature_selection import SelectFdr, SelectKBest

from skmulti import (
    DifferentialExpression,
    InferenceWarning,
    MeanComparisons,
    SignErrorController,
)
from skmulti.datasets import make_expression
from skmulti.feature_selection import expression_scores
from skmulti.feature_selection._moderation import squeeze
from skmulti.feature_selection._study import _may_be_mostly_tied
from skmulti.plot import VolcanoDisplay
from skmulti.robust import location_scale
from tests.calibration.expression import METHODS
from tests.helpers import quietly, read_expression

X, Y, _ = make_expression((6, 8), 300, outliers=0.05, changed=0.2, random_state=0)
A, B = X.to_numpy()[:6], X.to_numpy()[6:]


def fit(X=X, y=Y, **params):
    return DifferentialExpression(**params).fit(X, y)


def test_golub_against_limma():
    model = fit(*read_expression("golub_3051"), method="moderated_t")
    row = model.table_.loc["M27891_at"]
    actual = [model.prior_df_, model.prior_var_, row["estimate"], row["statistic"]]
    assert_allclose(
        actual, [5.802035, 0.201721, 2.891941, 10.773364], rtol=0, atol=5e-7
    )
    assert model.get_support().sum() == 691


def test_the_eight_apoai_genes_rank_first():
    data = read_expression("apoai_mouse")
    known = fit(*data, method="welch").table_.query("statistic < -7").index
    assert len(known) == 8
    assert set(fit(*data, selection="k_best", k=8).get_feature_names_out()) == set(
        known
    )


@pytest.mark.parametrize("method", ["t", "welch"])
def test_against_scipy_with_gaps(method):
    gappy = X.mask(np.random.default_rng(0).random(X.shape) < 0.05)
    expected = stats.ttest_ind(
        gappy[6:], gappy[:6], equal_var=method == "t", nan_policy="omit"
    )
    table = fit(gappy, method=method, nan_policy="omit").table_
    assert_allclose(
        table[["statistic", "df", "pvalue"]].T,
        [expected.statistic, expected.df, expected.pvalue],
    )
    assert_allclose(
        table["adjusted_pvalue"], stats.false_discovery_control(expected.pvalue)
    )


@pytest.mark.parametrize("n", range(2, 10))
def test_the_screen_for_ties_passes_every_mostly_tied_gene(n):
    # Each column ties another subset of the rows at 0.
    is_tied = (np.arange(2**n) >> np.arange(n)[:, None]) % 2 == 1
    values = np.where(is_tied, 0.0, np.arange(1, n + 1)[:, None])
    passed = _may_be_mostly_tied(values, np.zeros(2**n))
    assert passed[is_tied.sum(axis=0) > n / 2].all()
    assert not passed[is_tied.sum(axis=0) < 2].any()


def test_huber_against_a_plain_loop():
    location = np.array([np.median(A, axis=0), np.median(B, axis=0)])
    s = np.sqrt(np.median((5 * A.var(0, ddof=1) + 7 * B.var(0, ddof=1)) / 12))
    for _ in range(10):
        residuals = [A - location[0], B - location[1]]
        clipped = [np.clip(r, -2 * s, 2 * s) for r in residuals]
        location += [c.mean(axis=0) for c in clipped]
        inside = np.abs(np.vstack(residuals)) <= 2 * s
        share = (inside.sum(axis=0) + 5 * inside.mean()) / (14 + 5)
        sum_sq = sum(len(c) * c.var(axis=0) for c in clipped)
        s = np.sqrt(squeeze(sum_sq / 12 / share**2, np.full(300, 12.0)).var)
    expected = (location[1] - location[0]) / (s * np.sqrt(1 / 6 + 1 / 8))
    assert_allclose(fit(method="huber").table_["statistic"], expected)


def test_w24_is_the_statistic_of_the_thesis():
    (a, s), (b, t) = (location_scale(x, method="w24") for x in (A, B))
    assert_allclose(
        fit(method="w24").table_["statistic"], (b - a) / np.sqrt(s**2 / 6 + t**2 / 8)
    )


@pytest.mark.parametrize("method", ["t", "welch"])
def test_three_classes_against_tukey(method):
    X, y, _ = make_expression((5, 6, 7), 10, changed=0.5, random_state=0)
    model = fit(X, y, method=method)
    for gene in X:
        expected = MeanComparisons(pooled=method == "t").fit(y, X[gene]).table_
        pairs = model.pairs_.loc[gene].drop(columns="mean")
        assert_allclose(pairs, expected[pairs.columns], 1e-7)
        best = expected.loc[expected["pvalue"].idxmin(), ["group", "reference"]]
        assert model.table_.loc[gene, ["group", "reference"]].tolist() == best.tolist()


@pytest.mark.parametrize(
    ("n", "errors", "plan"),
    [
        ((10, 10), {}, ("moderated_t", 1)),
        ((10, 20), {"outliers": 0.05}, ("huber", 1)),
        ((9, 9), {"outliers": 0.05}, ("moderated_t", 1)),
        ((10, 21), {"outliers": 0.05}, ("moderated_t", 1)),
        ((5, 5), {"spread_ratio": 2}, ("moderated_t", 4)),
        ((12, 3), {"spread_ratio": 2}, ("moderated_t", 4)),
        ((12, 3), {"spread_ratio": 0.5}, ("moderated_t", 1)),
        ((12, 5), {"spread_ratio": 0.5}, ("moderated_t", 0.25)),
    ],
)
def test_auto(n, errors, plan):
    model = fit(*make_expression(n, 3000, **errors, random_state=0)[:2])
    first, second = model._results.fits.factors
    # On 2 df in 3,000 genes, the log of a factor has a standard error of about 0.025.
    assert (model.method_, second / first) == (plan[0], pytest.approx(plan[1], rel=0.1))


@pytest.mark.parametrize("method", METHODS)
def test_order_labels_shift_and_scale(method):
    expected = fit(method=method).table_["z"]
    assert_allclose(
        fit(X[::-1].iloc[:, ::-1] * 1e-150, Y[::-1], method=method).table_["z"][::-1],
        expected,
        1e-6,
    )
    assert_allclose(
        fit(X + 1e5, Y.replace("c1", "c3"), method=method).table_["z"], -expected, 1e-5
    )


@pytest.mark.parametrize("method", METHODS)
def test_a_missing_sample_is_the_same_as_none(method):
    gappy = X.copy()
    gappy.iloc[0] = np.nan
    assert_allclose(
        fit(gappy, method=method, nan_policy="omit").pvalues_,
        fit(X[1:], Y[1:], method=method).pvalues_,
        1e-7,
    )


@pytest.mark.parametrize("method", METHODS)
def test_constant_separated_and_empty_genes(method):
    odd = X.assign(flat=0.1, step=np.repeat([0, 50], [6, 8]), gone=np.nan)
    with pytest.warns(
        InferenceWarning, match="or none.*'gone'.\nConstant genes.*'flat'"
    ) as caught:
        table = fit(
            odd, method=method, selection="k_best", k=999, nan_policy="omit"
        ).table_
    assert not table.loc[["flat", "gone"], "selected"].any()
    assert np.isfinite(table["adjusted_pvalue"][:300]).all()
    assert "'step'" in str(caught[0].message) or table["z"].idxmax() == "step"


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("n", "n_genes"), [((1, 1), 5), ((1, 4), 50), ((2, 2), 1), ((2, 1, 3), 3)]
)
def test_tiny_matrices(method, n, n_genes):
    with quietly():
        pvalues = fit(
            *make_expression(n, n_genes, random_state=0)[:2], method=method
        ).pvalues_
    assert (np.isnan(pvalues) | ((pvalues > 0) & (pvalues <= 1))).all()


def test_selection():
    model = fit(selection="sign", alpha=0.1)
    assert_array_equal(
        model.get_support(), SignErrorController().fit_predict(model.table_["z"]) != 0
    )
    assert_array_equal(
        SelectFdr(expression_scores).fit(X, Y).get_support(), fit().get_support()
    )
    best = SelectKBest(partial(expression_scores, method="t"), k=7).fit(X, Y)
    assert_array_equal(
        best.get_support(), fit(method="t", selection="k_best", k=7).get_support()
    )


def test_faulty_input():
    with pytest.raises(ValueError, match="different orders"):
        fit(y=Y[::-1])
    with pytest.raises(ValueError, match="raw counts"):
        fit(np.exp(X + np.linspace(0, 5, 300)))
    for matrix in X.T, X.T.reset_index():
        with pytest.raises(ValueError, match="transpose"):
            fit(matrix)
    with pytest.raises(ValueError, match="1 class"):
        fit(y=["a"] * 14)
    with pytest.raises(ValueError, match="'id' must hold numbers"):
        fit(X.assign(id="s"))
    flipped = pd.Categorical(Y, ["c2", "unused", "c1"])
    assert_allclose(fit(y=flipped).table_["estimate"], -fit().table_["estimate"])


def test_the_factor_that_one_noisy_sample_gives_its_class_is_mostly_shrunk_away():
    X, y, _ = make_expression((6, 6), 3000, changed=0, random_state=0)
    X.iloc[0] += 2 * (X.iloc[0] - X.mean())
    mean_variance = (9 + 5) / 6
    assert 1 < fit(X, y)._results.fits.factors[0] < np.sqrt(mean_variance)


def test_volcano():
    model = fit(X.rename(columns=lambda name: f"${name}$"))
    display = VolcanoDisplay.from_estimator(model)
    expected = np.c_[
        model.table_["estimate"], -np.log10(2 * special.ndtr(-model.scores_))
    ]
    assert_allclose(display.points_.get_offsets(), expected)
    assert display.labels_[0].get_text() == model.table_["pvalue"].idxmin()
