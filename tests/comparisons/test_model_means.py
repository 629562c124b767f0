"""Comparisons in blocks, nested layouts and analyses of covariance."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from skmulti import Anova, InferenceWarning, MeanComparisons, PBTukey
from skmulti.plot import InteractionDisplay
from tests.comparisons.dense import Layout, random_rows
from tests.helpers import quietly, random_design, read_data

BLOCKS = Layout({"A": 4, "B": 5}, ["A", "B"], {})


def assert_rounds_to(actual, expected, digits=6):
    assert_allclose(
        np.asarray(actual, float), expected, atol=0.51 * 10.0**-digits, rtol=0
    )


# The values in the next four tests come from R's emmeans 1.8.4, with equal weights.


def test_barley_with_a_lost_plot():
    rows = read_data("textbook/barley_blocks.csv").iloc[1:]
    model = MeanComparisons(factors="Var", max_order=1, weights="equal")
    table = model.fit(rows[["Loc", "Var"]], rows["Y1"]).table_
    columns = ["estimate", "std_error"]
    assert_rounds_to(model.means_.loc["M", ["mean", "std_error"]], [106.4225, 5.642883])
    assert_rounds_to(table.loc["T - S", columns], [25.366667, 7.137746])
    assert_rounds_to(table.loc["T - S", "pvalue"], 0.0159866, 7)
    assert_rounds_to(table.loc["P - M", columns], [3.3275, 7.570723])
    assert (table["df"] == 19).all()


def test_orchard_latin_square():
    rows = read_data("textbook/orchard_latin_square.csv")
    X, y = rows[["rowpos", "colpos", "treatment"]], rows["decrease"]
    model = MeanComparisons(factors="treatment", max_order=1, weights="equal")
    row = model.fit(X, y).table_.loc["D - A"]
    assert_rounds_to(row[["estimate", "std_error", "df"]], [30.375, 9.757447, 42])
    assert_rounds_to(row["pvalue"], 0.0600, 4)
    with pytest.warns(InferenceWarning, match="max_order=1 estimates them all"):
        MeanComparisons(factors="treatment", max_order=None).fit(X, y)
    by_default = MeanComparisons(factors="treatment", weights="equal").fit(X, y)
    pd.testing.assert_frame_equal(by_default.table_, model.table_)


def test_anorexia_adjusted_for_the_baseline():
    rows = read_data("textbook/anorexia.csv")
    model = MeanComparisons(method="dunnett", control="Cont", covariates="Prewt")
    model.fit(rows[["Treat", "Prewt"]], rows["Postwt"])
    assert_rounds_to(model.means_["mean"], [85.574328, 81.477263, 90.137391])
    assert_rounds_to(model.means_.loc["CBT", "std_error"], 1.296609)
    assert_rounds_to(model.table_["pvalue"], [0.062939, 0.000373])
    slope = model.slopes_.loc["Prewt", ["estimate", "std_error"]]
    assert_rounds_to(slope, [0.434461, 0.161182])


def test_anorexia_with_separate_slopes():
    rows = read_data("textbook/anorexia.csv")
    model = MeanComparisons(terms=["Treat", ("Treat", "Prewt")], covariates="Prewt")
    model.fit(rows[["Treat", "Prewt"]], rows["Postwt"])
    assert_rounds_to(model.slopes_["estimate"], [0.847982, -0.134185, 0.909226])


@pytest.mark.parametrize("weights", ["equal", "proportional"])
def test_a_column_outside_the_model_changes_nothing(weights):
    rows = random_rows(BLOCKS, 0)
    rows["site"] = rows["B"] == "b0"
    model = MeanComparisons(factors="A", terms=["A", "B"], weights=weights)
    expected = model.fit(rows[["A", "B"]], rows["y"]).means_
    actual = model.fit(rows[["A", "B", "site"]], rows["y"]).means_
    pd.testing.assert_frame_equal(actual, expected)


def test_labels_compared_across_their_parents_count_as_crossed():
    X, y = random_design(0, (3, 4))
    expected = MeanComparisons(factors="A").fit(X, y).table_
    actual = MeanComparisons(factors="A", terms=["B", ("A", "B")]).fit(X, y).table_
    pd.testing.assert_frame_equal(actual, expected)


def test_a_tiny_weight_on_an_unknown_mean_is_not_ignored():
    X = pd.DataFrame({"A": list("aaaabb"), "B": list("xxyyxx")})
    model = MeanComparisons(factors="A", contrasts={"mix": {"a": 1, "b": 1e-9}}, null=0)
    with pytest.warns(InferenceWarning, match="means of 'b' are NaN"):
        model.fit(X, np.arange(6.0))
    assert model.table_["estimate"].isna().all()


def test_a_contrast_that_the_model_sets_to_zero_is_explained():
    X, y = random_design(0, (2, 2))
    weights = dict(
        zip(sorted(set(map(tuple, X.to_numpy()))), [1, -1, -1, 1], strict=True)
    )
    model = MeanComparisons(factors=["A", "B"], max_order=1, contrasts={"AB": weights})
    with pytest.warns(InferenceWarning, match="assumes that these contrasts are zero"):
        model.fit(X, y)
    assert model.table_["pvalue"].isna().all()


def test_dunnett_gives_way_to_bonferroni_in_a_huge_correlated_family(monkeypatch):
    monkeypatch.setattr("skmulti._inference.comparisons.adjustments.MAX_CORRELATED", 2)
    rows = random_rows(BLOCKS, 0)
    X, y = rows[["A", "B"]], rows["y"]
    model = MeanComparisons(factors="A", max_order=1, contrasts="control")
    with pytest.warns(InferenceWarning, match="Bonferroni"):
        table = model.fit(X, y).table_
    assert model.method_ == "bonferroni"
    assert table.equals(model.set_params(method="bonferroni").fit(X, y).table_)


@pytest.mark.parametrize("method", ["tukey", "dunnett", "scheffe"])
def test_row_order_and_units_do_not_matter(method):
    rows = random_rows(BLOCKS, 1)
    moved = rows.iloc[::-1].assign(
        x=lambda r: 1e6 - 40 * r.x, y=lambda r: 1e6 + 9 * r.y
    )
    model = MeanComparisons(method=method, factors="A", max_order=1, covariates="x")
    first, second = (
        model.fit(data[["A", "B", "x"]], data["y"]).table_ for data in (rows, moved)
    )
    assert_allclose(second["estimate"], 9 * first["estimate"], rtol=1e-6)
    assert_allclose(second["pvalue"], first["pvalue"], rtol=1e-6)


@pytest.mark.parametrize("weights", ["equal", "proportional"])
@pytest.mark.parametrize(
    ("plotted", "compared"),
    [(Anova, MeanComparisons), (MeanComparisons, MeanComparisons), (PBTukey, PBTukey)],
)
def test_the_interaction_plot_shows_the_means_compared(plotted, compared, weights):
    figure = pytest.importorskip("matplotlib.figure").Figure()
    rows = random_rows(Layout({"A": 3, "B": 3, "C": 2}, [], {}), 0, sizes=(4, 8))
    X, y = rows[["A", "B", "C", "x"]], rows["y"]
    model = {"terms": ["A", "B", "C", ("A", "B")], "covariates": "x"}
    with quietly():
        estimator = plotted(**model).fit(X, y)
        means = compared(factors="A", by="B", weights=weights, **model).fit(X, y).means_
    display = InteractionDisplay.from_estimator(
        estimator, x="A", trace="B", weights=weights, ax=figure.subplots()
    )
    assert means["mean"].notna().any()
    assert_allclose(display.mean.T.to_numpy().ravel(), means["mean"])
    assert_allclose(display.std_error.T.to_numpy().ravel(), means["std_error"])
