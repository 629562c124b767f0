"""Frequency weights, and rows that differ in precision."""

import numpy as np
import pandas as pd
import pytest
import sklearn
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.linear_model import LinearRegression
from sklearn.metrics import make_scorer, r2_score
from sklearn.model_selection import cross_val_score
from statsmodels.stats.anova import anova_lm

import skmulti
from skmulti import Anova, MMLAnova, PBAnova
from skmulti.plot import ResidualDisplay
from tests.helpers import assert_level, quietly, random_design, read_data
from tests.sweep import CASES, designs, results

X, Y = random_design(0, (3, 2), sizes=(6, 12))
RNG = np.random.default_rng(0)
PRECISE = X.assign(x=RNG.normal(size=len(X)), n=RNG.uniform(0.5, 20, len(X)))


@pytest.mark.parametrize("case", list(CASES)[::7])
def test_every_result_is_that_of_the_repeated_rows(case):
    name, design, parameters = CASES[case]
    rows, y = designs()[design]
    weight = np.random.default_rng(1).integers(1, 4, len(y))
    weight[0] = 0 if "subject" not in parameters else 2
    repeated = np.repeat(np.arange(len(y)), weight)
    model = getattr(skmulti, name)(**parameters)
    with quietly():
        actual = results(clone(model).fit(rows, y, sample_weight=weight), rows)
        expected = results(model.fit(rows.iloc[repeated], y[repeated]), rows)
    assert actual.keys() == expected.keys()
    for key, value in expected.items():
        if isinstance(value, list):
            assert actual[key] == value, key
        else:
            assert_allclose(
                actual[key]["values"], value["values"], 1e-6, 1e-7, err_msg=key
            )


def test_huge_weights_are_not_expanded():
    weight = np.full(len(Y), 10**12)
    model = Anova().fit(X, Y, sample_weight=weight)
    assert model.table_.loc["Residual", "df"] == weight.sum() - 6
    assert_allclose(model.predict(X), Anova().fit(X, Y).predict(X))
    with pytest.raises(ValueError, match="sum to at most"):
        MMLAnova().fit(X, Y, sample_weight=weight)


def test_a_weight_of_zero_removes_a_row_even_with_missing_values():
    y, weight = Y.mask(Y.index == 0), (Y.index != 0).astype(int)
    model = Anova().fit(X, y, sample_weight=weight)
    pd.testing.assert_frame_equal(model.table_, Anova().fit(X[1:], Y[1:]).table_)
    assert model.n_omitted_ == 0


@pytest.mark.parametrize(
    "model", [Anova(), PBAnova(n_resamples=99), skmulti.FABInterval()]
)
def test_fractional_weights_are_refused(model):
    with pytest.raises(ValueError, match=r"whole numbers.*precision"):
        clone(model).fit(X, Y, sample_weight=np.full(len(Y), 1.5))


@pytest.mark.parametrize(
    ("weight", "message"),
    [
        (np.r_[-1, np.ones(len(Y) - 1)], r"has -1.0 at the positions 0\. Use 0"),
        (np.r_[np.nan, np.ones(len(Y) - 1)], "has nan at the positions 0"),
        (np.zeros(len(Y)), "Every sample_weight is zero"),
        (np.full(len(Y), 1 / len(Y)), "whole numbers.*precision"),
        (np.ones(3), "sample_weight has 3"),
        ("n", "not a column name"),
    ],
)
def test_bad_weights(weight, message):
    with pytest.raises(ValueError, match=message):
        Anova().fit(X, Y, sample_weight=weight)


def test_routed_weights_are_never_dropped_unasked():
    weights = {"sample_weight": 1 + np.arange(len(Y)) % 3}

    def score(model):
        scorer = make_scorer(r2_score).set_score_request(sample_weight=True)
        splits = [(Y.index, Y.index)]
        return cross_val_score(model, X, Y, scoring=scorer, params=weights, cv=splits)[
            0
        ]

    with sklearn.config_context(enable_metadata_routing=True):
        assert Anova().get_metadata_routing().fit.requests == (
            LinearRegression().get_metadata_routing().fit.requests
        )
        plain = score(Anova().set_fit_request(sample_weight=False))
        weighted = score(Anova().set_fit_request(sample_weight=True))
    assert plain == pytest.approx(Anova().fit(X, Y).score(X, Y, **weights))
    assert weighted == pytest.approx(
        Anova().fit(X, Y, **weights).score(X, Y, **weights)
    )


def test_school_means_equal_emmeans():
    """From R's lm(mAch ~ ses + sector, weights = n), with car and emmeans."""
    schools = read_data("textbook/school_means.csv")
    model = Anova(method="f", covariates="ses", precision="n")
    model.fit(schools[["sector", "ses", "n"]], schools["mAch"])
    assert_allclose(model.table_["sum_sq"], [28579.943004, 2568.773348, 22184.415443])
    result = model.compare()
    row = result.table_.loc["Public - Catholic", ["estimate", "std_error", "df"]]
    assert_allclose(row.astype(float), [-1.280462, 0.3003158, 157], atol=1e-6)
    expected = [[13.364207, 0.20759242], [12.083745, 0.20336813]]
    assert_allclose(result.means_[["mean", "std_error"]], expected, atol=1e-6)


@pytest.mark.parametrize("unit", [1e-12, 1, 1e12])
def test_precision_equals_weighted_least_squares_in_any_unit(unit):
    rows = PRECISE.assign(n=PRECISE["n"] * unit)
    model = Anova(method="f", covariates="x", precision="n").fit(rows, Y)
    peer = smf.wls("y ~ A * B + x", rows.assign(y=Y), weights=PRECISE["n"]).fit()
    table = anova_lm(peer, typ=2).loc[model.table_.index]
    assert_allclose(model.table_[["statistic", "pvalue"]], table[["F", "PR(>F)"]])
    predicted = peer.get_prediction(rows)
    expected = np.c_[predicted.predicted, predicted.se_mean]
    assert_allclose(model.transform(rows.assign(n=np.nan)), expected)
    residuals = ResidualDisplay.from_estimator(model, rows, Y).residuals
    assert_allclose(residuals, peer.wresid * np.sqrt(unit))


def test_chunks_with_both_kinds_of_weight_equal_one_fit():
    weight = 1 + np.arange(len(Y)) % 3
    chunked = Anova(method="f", covariates="x", precision="n")
    with quietly():
        for part in np.array_split(np.random.default_rng(0).permutation(len(Y)), 4):
            chunked.partial_fit(PRECISE.iloc[part], Y.iloc[part], weight[part])
    repeated = np.repeat(np.arange(len(Y)), weight)
    whole = clone(chunked).fit(PRECISE.iloc[repeated], Y.iloc[repeated])
    pd.testing.assert_frame_equal(chunked.table_, whole.table_, rtol=1e-9)
    pd.testing.assert_frame_equal(
        chunked.compare("A").means_, whole.compare("A").means_, rtol=1e-9
    )


@pytest.mark.parametrize(
    ("options", "rows", "message"),
    [
        ({}, PRECISE.assign(n=0.0), r"precision \(column 'n'\) must be positive"),
        ({}, PRECISE.assign(n=np.nan), r"precision \(column 'n'\) has \d+ missing"),
        ({"precision": PRECISE["n"]}, PRECISE, "not its values"),
        ({"precision": "x"}, PRECISE, "both precision and covariates"),
        ({"terms": ["A", "n"]}, PRECISE, "'n', which is the precision"),
        ({"subject": "A"}, PRECISE, "precision does not support subject"),
        ({"method": "permutation"}, PRECISE, "does not support precision"),
    ],
)
def test_bad_precision(options, rows, message):
    with pytest.raises(ValueError, match=message):
        Anova(covariates="x", precision="n").set_params(**options).fit(rows, Y)


@pytest.mark.simulation
@pytest.mark.parametrize("method", ["f", "welch"])
def test_the_level_holds_when_precision_differs_between_groups(method):
    rng, n_sets = np.random.default_rng(0), 2000
    group = np.repeat([0, 1, 2], [8, 12, 30])
    rows = pd.DataFrame({"g": group, "n": rng.integers(1, 6, len(group)) * 4**group})
    model, hits = Anova(method=method, precision="n"), []
    for _ in range(n_sets):
        model.fit(rows, rng.normal(0, rows["n"] ** -0.5))
        hits.append(
            [model.table_["reject"].iloc[0], model.compare().table_["reject"].any()]
        )
    of_term, of_pairs = np.mean(hits, axis=0)
    assert_level(of_term, n_sets)
    assert_level(of_pairs, n_sets, may_be_cautious=True)


@pytest.mark.parametrize("columns", [["g", "w"], ["w", "g"]])
def test_welchs_test_with_precision_weights_each_groups_mean_and_variance(columns):
    rng, group = np.random.default_rng(0), np.repeat([0, 1], [7, 12])
    rows = pd.DataFrame({"g": group, "w": rng.uniform(1, 9, len(group))})
    y = rng.normal(group, 1 + 2 * group)
    means, variances, dfs = [], [], np.array([6, 11])
    for own, df in zip([group == 0, group == 1], dfs, strict=True):
        w = rows["w"][own]
        means.append(np.average(y[own], weights=w))
        variances.append(w @ (y[own] - means[-1]) ** 2 / df / w.sum())
    df_error = sum(variances) ** 2 / np.sum(np.square(variances) / dfs)
    model = Anova(method="welch", precision="w").fit(rows[columns], y)
    statistic = (means[1] - means[0]) ** 2 / sum(variances)
    assert model.table_["statistic"]["g"] == pytest.approx(statistic)
    assert model.table_["df"]["Residual"] == pytest.approx(df_error)
    pvalue = model.compare().table_["pvalue"].item()
    assert model.table_["pvalue"]["g"] == pytest.approx(pvalue)
