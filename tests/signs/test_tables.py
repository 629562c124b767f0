"""Tables of estimates and standard errors, read as one family of effects."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn.model_selection import GridSearchCV

from skmulti import (
    Anova,
    DifferentialExpression,
    InferenceWarning,
    MeanComparisons,
    PBContrasts,
    PBDunnett,
    PBTukey,
    SignErrorController,
)
from skmulti.datasets import make_expression
from skmulti.plot import SignErrorDisplay
from skmulti.signs import sign_error_proportion
from tests.helpers import assert_claim, random_design

TABLE = pd.DataFrame(
    {
        "note": list("vwxyz"),
        "estimate": [9.0, -8.0, 0.5, 6.0, -1.0],
        "std_error": [2.0, 1.0, 1.0, 2.0, 4.0],
        "df": [20, 5, 8, 1, np.inf],
    },
    index=pd.Index(list("abcde"), name="effect"),
)
Z = stats.norm.ppf(stats.t.cdf(TABLE["estimate"] / TABLE["std_error"], TABLE["df"]))
SIGNS = [1, -1, 0, 0, 0]


def z_of(table, **params):
    return SignErrorController(**params).fit(table).table_["z"]


@pytest.mark.parametrize("library", [pd.DataFrame, pl.DataFrame, pa.table])
def test_every_method_reads_a_table_as_its_z_scores(library):
    table = library(TABLE.to_dict("list"))
    model, twin = SignErrorController().fit(table), SignErrorController().fit(Z)
    unitless = ["z", "sign", "min_alpha", "sign_error"]
    assert_allclose(model.table_[unitless], twin.table_[unitless])
    assert model.score(table) == pytest.approx(twin.score(Z))
    for signs in model.predict(table), model.fit_predict(table), twin.predict(table):
        assert_array_equal(signs, SIGNS)
    assert_array_equal(model.fit_transform(table), np.c_[SIGNS])
    assert model.set_output(transform="polars").transform(table).columns == ["sign"]
    assert_allclose(SignErrorDisplay.from_estimator(model).z, Z)


def test_row_labels_are_kept():
    model = SignErrorController().set_output(transform="pandas")
    expected = pd.DataFrame({"sign": SIGNS}, index=TABLE.index)
    pd.testing.assert_frame_equal(model.fit_transform(TABLE), expected)
    pd.testing.assert_frame_equal(model.table_[["sign"]], expected)


def test_grid_search():
    search = GridSearchCV(SignErrorController(), {"alpha": [0.1]}, cv=2)
    assert search.fit(TABLE).best_score_ == pytest.approx(search.fit(Z).best_score_)


def test_new_tables_need_the_columns_that_were_used():
    model = SignErrorController().fit(TABLE)
    assert_array_equal(model.predict(TABLE[["df", "std_error", "estimate"]]), SIGNS)
    with pytest.raises(ValueError, match="no column named 'df'"):
        model.predict(TABLE.drop(columns="df"))


def test_comparisons_use_their_df():
    table = MeanComparisons().fit(*random_design(0, (4,))).table_
    expected = stats.norm.ppf(stats.t.cdf(table["statistic"], table["df"]))
    assert_allclose(z_of(table), expected, rtol=1e-6)


@pytest.mark.parametrize("estimator", [PBContrasts, PBDunnett, PBTukey, Anova])
def test_our_tables_without_a_column_of_df_carry_the_fewest(estimator):
    X, y = random_design(0, (4,))
    fitted = estimator(n_resamples=99, random_state=0).fit(X, y)
    table, df = fitted.effects_[1:] if estimator is Anova else fitted.table_, len(y) - 4
    if estimator is not Anova:
        contrasts = "control" if estimator is PBDunnett else "pairwise"
        welch = MeanComparisons(pooled=False, contrasts=contrasts).fit(X, y)
        df = welch.table_["df"].min()
    ratio = table["estimate"] / table["std_error"]
    assert_allclose(z_of(table), stats.norm.ppf(stats.t.cdf(ratio, df)), rtol=1e-6)


def test_other_tables_without_df_are_taken_as_normal():
    model = SignErrorController().fit(TABLE.drop(columns="df"))
    assert_allclose(model.table_["z"], TABLE["estimate"] / TABLE["std_error"])
    assert "taken as normal" in model.summary().facts["z-scores"]


@pytest.mark.parametrize("method", ["auto", "welch", "sam", "mml", "amml", "w24"])
def test_gene_tables_give_calibrated_scores(method):
    X, y, _ = make_expression((5, 5), 200, random_state=0)
    genes = DifferentialExpression(method=method, selection="sign").fit(X, y)
    assert_allclose(z_of(genes.pairs_), genes.table_["z"], atol=1e-8)
    signs = SignErrorController(alpha=0.05).fit_predict(genes.table_)
    assert_array_equal(signs != 0, genes.get_support())


def test_best_pairs_are_not_read_as_plain_ratios():
    X = np.random.default_rng(0).normal(size=(16, 200))
    table = DifferentialExpression().fit(X, np.arange(16) % 4).table_
    assert_array_equal(z_of(table, method="by"), table["z"])
    with pytest.raises(ValueError, match='method="by"'):
        z_of(table)
    with pytest.raises(ValueError, match=r'pass X\["z"\]'):
        z_of(table[["estimate", "std_error", "df", "z"]])


@pytest.mark.parametrize(
    ("column", "value", "cause"),
    [("df", np.nan, "df is missing"), ("std_error", 0.0, "std_error is 0")],
)
def test_rows_without_a_distribution_get_no_sign(column, value, cause):
    table = TABLE.copy()
    table.loc["a", column] = value
    with pytest.raises(ValueError, match=rf"\('a'\).*omit.*{cause}"):
        z_of(table)
    with pytest.warns(InferenceWarning, match=cause):
        assert_allclose(z_of(table, nan_policy="omit"), [np.nan, *Z[1:]])


def test_missing_and_impossible_values():
    table = TABLE.assign(estimate=pd.array([None, -8, 0.5, 6, -1], dtype="Float64"))
    assert_allclose(z_of(table, nan_policy="omit"), [np.nan, *Z[1:]])
    with pytest.raises(ValueError, match='nan_policy="omit"'):
        z_of(table)
    with pytest.raises(ValueError, match="negative in 5 rows"):
        z_of(TABLE.assign(std_error=-1))
    with pytest.raises(ValueError, match=r"No row.*df is missing"):
        z_of(TABLE.assign(df=np.nan), nan_policy="omit")


def test_stored_families_named_like_a_table_stay_families():
    families = pd.DataFrame({"a": Z, "b": -Z})
    state = dict(vars(SignErrorController().fit(families)))
    del state["_effect_columns"]
    state["_report"] = state["_report"].facts, state["_report"].notes
    state["feature_names_in_"] = np.array(["estimate", "std_error"], dtype=object)
    stored = SignErrorController.__new__(SignErrorController)
    stored.__setstate__(state)
    signs = stored.predict(families.set_axis(["estimate", "std_error"], axis=1))
    assert_array_equal(signs, np.c_[SIGNS, np.negative(SIGNS)])
    assert list(stored.get_feature_names_out()) == ["estimate", "std_error"]


@pytest.mark.simulation
def test_sign_error_rate_with_three_df():
    """Tiny effects are the hardest case, in which the bound is nearly reached."""
    rng, n_runs, alpha = np.random.default_rng(0), 1000, 0.1
    errors = []
    for _ in range(n_runs):
        truth = rng.normal(0, 0.1, 100)
        std_error = np.sqrt(rng.chisquare(3, 100) / 3)
        table = pd.DataFrame({"estimate": rng.normal(truth), "std_error": std_error})
        signs = SignErrorController(alpha=alpha).fit_predict(table.assign(df=3))
        errors.append(sign_error_proportion(truth, signs))
    assert_claim(np.mean(errors), np.std(errors, ddof=1) / np.sqrt(n_runs), alpha)
