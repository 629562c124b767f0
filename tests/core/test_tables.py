"""Ordinary tables that are easy to misread, in every estimator that they reach."""

from functools import partial

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone

from skmulti import (
    Anova,
    DifferentialExpression,
    FABInterval,
    InferenceWarning,
    MeanComparisons,
    MMLAnova,
    PBAnova,
    PBContrasts,
    PBDunnett,
    PBTukey,
    VarianceStabilizer,
    anova,
)
from skmulti.intervals import fab_z_interval
from skmulti.plot import ResidualDisplay
from skmulti.robust import estimate_shape
from skmulti.signs import sign_error_proportion, t_to_z
from tests.catalogue import SEEDED
from tests.helpers import groups, quietly, read_data

CELL_ESTIMATORS = [
    Anova(),
    MeanComparisons(),
    PBAnova(**SEEDED),
    PBContrasts(**SEEDED),
    PBDunnett(**SEEDED),
    PBTukey(**SEEDED),
    FABInterval(),
]
ESTIMATORS = [*CELL_ESTIMATORS, MMLAnova(**SEEDED)]
TESTS = [
    anova.kruskal_test,
    anova.anderson_ksample_test,
    anova.levene_test,
    anova.fmin_test,
    anova.residual_normality_test,
]
# Five groups, so that FABInterval has a prior and nothing else to warn about.
X, Y = groups(a=[1, 2, 4], b=[4, 5, 9], c=[0, 3, 5], d=[2, 6, 7], e=[3, 8, 9])
GENES = pd.DataFrame(np.random.default_rng(0).uniform(1, 2, (15, 12)))


def name_of(thing):
    return getattr(thing, "__name__", type(thing).__name__)


@pytest.fixture(params=ESTIMATORS, ids=name_of)
def model(request):
    return clone(request.param)


@pytest.fixture(params=CELL_ESTIMATORS, ids=name_of)
def cell_model(request):
    return clone(request.param)


@pytest.fixture(params=ESTIMATORS + TESTS, ids=name_of)
def analyse(request):
    """Anything that takes factors and a response."""
    return request.param if callable(request.param) else clone(request.param).fit


@pytest.fixture(
    params=[
        DifferentialExpression().fit,
        VarianceStabilizer().fit,
        MMLAnova(**SEEDED).fit_matrix,
        estimate_shape,
    ],
    ids=["DifferentialExpression", "VarianceStabilizer", "fit_matrix", "shape"],
)
def classify(request):
    """Anything that takes a matrix and the class of each row."""
    return request.param


@pytest.fixture(params=[MeanComparisons, partial(PBContrasts, **SEEDED)])
def compare(request):
    return request.param


def relabel(*labels, dtype=None):
    """X with other labels for its five groups."""
    column = pd.Series(
        np.repeat(np.array(labels, dtype=object), 3).tolist(), dtype=dtype
    )
    return column.to_frame("g")


REORDERED = r"different orders.*\.loc\[\w+\.index\].*\.to_numpy\(\)"


def test_a_reordered_index_is_refused(analyse):
    y = pd.Series(Y, index=X.index[::-1])
    with pytest.raises(ValueError, match=REORDERED):
        analyse(X, y)
    analyse(X, y.loc[X.index])
    analyse(X.set_axis(X.index + 100), y)


def test_a_reordered_index_is_refused_after_fit(model):
    y = pd.Series(Y, index=X.index[::-1])
    calls = [model.fit(X, Y).score, partial(ResidualDisplay.from_estimator, model)]
    for call in [*calls, getattr(model, "partial_fit", model.fit)]:
        with pytest.raises(ValueError, match=REORDERED):
            call(X, y)


def test_a_reordered_index_is_refused_for_a_matrix(classify):
    with pytest.raises(ValueError, match=REORDERED):
        classify(GENES, X["g"][::-1])


@pytest.mark.parametrize(
    "call",
    [
        t_to_z,
        sign_error_proportion,
        lambda a, b: fab_z_interval(a, b, prior_mean=0, prior_var=1),
        lambda a, b: anova.anova_power(a, means=b),
    ],
)
def test_a_reordered_index_is_refused_in_functions(call):
    values = pd.Series([3.0, 4.0, 5.0], index=list("abc"))
    with pytest.raises(ValueError, match=REORDERED):
        call(values, values[::-1])


MEANS = pd.Series({"a": 2.0, "b": 5.0, "c": 3.0, "d": 7.0, "e": 4.0})


@pytest.mark.parametrize("wrap", [pd.Series, list])
@pytest.mark.parametrize(
    "mean", [MEANS, dict(MEANS), pd.concat([MEANS, pd.Series({"z": 0})])]
)
def test_summaries_are_matched_by_label(cell_model, wrap, mean):
    cell_model.fit_summary(wrap(list("bacde")), n=MEANS + 1, mean=mean, sd=MEANS)
    assert_allclose(cell_model.cells_, np.column_stack([MEANS + 1, MEANS, MEANS**2]))


def test_summaries_with_the_index_of_x_keep_their_positions(cell_model):
    table = pd.DataFrame({"g": [4, 3, 2, 1, 0], "mean": MEANS.to_numpy()})
    for rows in table, table.set_axis([1, 0, 2, 3, 4]):
        cell_model.fit_summary(rows["g"], n=3, mean=rows["mean"], sd=1)
        assert_allclose(cell_model.cells_["mean"], MEANS[::-1])


def test_summaries_of_two_factors_are_matched_by_label():
    cells = pd.DataFrame({"g": list("bbaa"), "h": [1, 2, 1, 2]})
    mean = pd.Series([1.0, 2, 3, 4], pd.MultiIndex.from_product([[1, 2], ["a", "b"]]))
    model = Anova().fit_summary(cells, n=3, mean=mean.rename_axis(["h", "g"]), sd=1)
    assert model.cells_["mean"].tolist() == [1, 3, 2, 4]


def test_summaries_that_name_only_some_cells_are_refused(cell_model):
    with pytest.raises(ValueError, match="does not clearly name every cell"):
        cell_model.fit_summary(list("bacdE"), n=3, mean=MEANS, sd=1)


@pytest.mark.parametrize("mark", ["", " ", "NA", "nan", "None", "<NA>", "#N/A", "-"])
def test_a_label_that_looks_missing_is_refused(analyse, mark):
    with pytest.raises(ValueError, match="may stand for a missing value"):
        analyse(relabel(*"abcd", mark), Y)


def test_a_class_that_looks_missing_is_refused(classify):
    with pytest.raises(ValueError, match="may stand for a missing value"):
        classify(GENES, relabel(*"abcd", "NA")["g"])


def test_real_levels_do_not_look_missing():
    Anova().fit(relabel("None", "Some", "Na", "+", "-"), Y)


@pytest.mark.parametrize("dtype", [float, object, "Float64", "category"])
@pytest.mark.parametrize("twin", [0.1 + 0.2, float(np.float32(0.3))])
def test_rounding_does_not_split_a_level(model, dtype, twin):
    rounded = pd.Series([twin, 0.3, twin, *np.repeat([0.5, 1, 2, 4], 3)], dtype=dtype)
    model.fit(rounded, Y)
    assert model.cells_["n"].to_dict() == dict.fromkeys([0.3, 0.5, 1, 2, 4], 3)


def test_rounding_does_not_split_a_level_across_chunks(cell_model):
    cell_model.partial_fit(relabel(0.3, 0.5, 1, 2, 4), Y)
    cell_model.partial_fit(relabel(0.1 + 0.2, 0.5, 1, 2, 4), Y)
    cell_model.partial_fit(relabel(0.3, 0.5, 1, 2, 4, dtype="float32"), Y)
    assert cell_model.cells_["n"].tolist() == [9] * 5


def test_rounding_does_not_split_a_class_or_hide_a_control():
    y = [0.3, 0.1 + 0.2, 0.3] * 2 + [1.0] * 9
    assert DifferentialExpression().fit(GENES, y).classes_.tolist() == [0.3, 1]
    dunnett = PBDunnett(control=0.3, **SEEDED).fit(relabel(0, 0.1 + 0.2, 1, 2, 3), Y)
    assert_allclose(dunnett.table_["reference"], 0.3)


@pytest.mark.parametrize(
    "levels",
    [1.7e9 + np.arange(5) / 1000, 1e15 + np.arange(5), 10.0 ** np.arange(-12, 1, 3)],
    ids=["timestamps", "identifiers", "concentrations"],
)
def test_close_numbers_that_are_meant_stay_apart(levels):
    assert len(Anova().fit(relabel(*levels), Y).cells_) == 5


def test_a_zero_left_by_rounding_is_refused():
    with pytest.raises(ValueError, match="almost the same number"):
        Anova().fit(relabel(0, 0.1 + 0.2 - 0.3, 1, 2, 3), Y)


@pytest.mark.parametrize("types", [("float64", "float32"), ("float32", "float64")])
def test_single_precision_finds_its_cell(model, types):
    first, second = (relabel(0.1, 0.3, 1 / 3, 0.5, 7, dtype=dtype) for dtype in types)
    assert_allclose(model.fit(first, Y).predict(second), model.predict(first))


def test_labels_of_another_type_are_refused(model):
    doses = relabel(0.1, 0.3, 0.5, 1, 2)
    model.fit(doses, Y)
    for method in model.predict, model.transform:
        with pytest.raises(ValueError, match=r"'g' holds text.*'0.1'"):
            method(doses.astype(str))
    with pytest.raises(ValueError, match="case, spaces, type"):
        model.predict(relabel("0.1", 0.3, 0.5, 1, 2))
    model.predict(relabel(0.1, 9, 9, 9, 9))


def test_a_chunk_of_another_type_is_refused(cell_model):
    cell_model.partial_fit(relabel(1, 2, 3, 4, 5), Y)
    cell_model.partial_fit(relabel(1.0, 2, 3, 4, 5), Y)
    with pytest.raises(ValueError, match=r"'g' holds text.*has numbers"):
        cell_model.partial_fit(relabel("01", "02", "03", "04", "05"), Y)


@pytest.mark.parametrize("make", [pl.DataFrame, pa.table, dict])
def test_long_integers_beside_a_null_stay_apart(model, make):
    labels = [2**53 + step for step in range(5)]
    table = make({"g": [*np.repeat(labels, 3).tolist(), None]})
    model.set_params(nan_policy="omit").fit(table, [*Y, 0])
    assert model.cells_.index.tolist() == labels
    assert_allclose(model.predict(table)[:-1], clone(model).fit(X, Y).predict(X))


def test_long_integer_classes_stay_apart():
    y = pl.Series([2**53] * 7 + [2**53 + 1] * 7 + [None])
    model = DifferentialExpression(nan_policy="omit").fit(GENES, y)
    assert model.classes_.tolist() == [2**53, 2**53 + 1]


@pytest.mark.parametrize("decimals", [0, 1])
def test_a_measurement_as_a_factor_is_refused(analyse, decimals):
    rng = np.random.default_rng(0)
    values = rng.normal(70, 3 + 5 * (1 - decimals), 120).round(decimals)
    weight, y = pd.Series(values, name="weight"), rng.normal(size=120)
    with quietly():
        if isinstance(getattr(analyse, "__self__", None), FABInterval):
            assert len(analyse(weight, y).table_) == weight.nunique()
            return
        with pytest.raises(ValueError, match=r"(measurement|a sample).*astype"):
            analyse(weight, y)


@pytest.mark.parametrize(
    "labels",
    [
        np.repeat([0, 0, 0, 0.1, 0.3, 1, 3, 10, 30, 100], 4),
        np.repeat(np.arange(1, 41), np.arange(40) % 7 + 1),
        np.repeat(95600 + 7 * np.arange(1, 41), np.arange(40) % 7 + 1),
        np.repeat(308 + 3 * np.arange(18), 10)[1:],
        pd.Categorical(np.repeat(np.arange(40) / 7, np.arange(40) % 7 + 1)),
    ],
    ids=["doses", "identifiers", "postal codes", "subjects", "declared"],
)
def test_numeric_labels_do_not_warn(labels):
    Anova().fit(pd.Series(labels), np.random.default_rng(0).normal(size=len(labels)))


@pytest.mark.parametrize(
    ("labels", "doses"),
    [
        (["1 mg", "2 mg", "10 mg"], [1, 2, 10]),
        (["1 day", "2 days", "10 days"], [1, 2, 10]),
        (["-5 C", "0.5 C", "10 C"], [-5, 0.5, 10]),
        (["day-1", "day-2", "day-10"], [1, 2, 10]),
        (["1 mg/m2", "2mg/m2", "1e1 mg/m2"], [1, 2, 10]),
        (["1", "2", "10"], [1, 2, 10]),
    ],
)
def test_polynomials_read_the_numbers_in_labels(compare, labels, doses):
    y = np.repeat(doses, 3) + np.tile([-1, 0, 1], 3)
    model = compare(contrasts="polynomial").fit(np.repeat(labels, 3), y)
    expected = compare(contrasts="polynomial").fit(pd.Series(doses).repeat(3), y)
    assert_allclose(model.table_["estimate"], expected.table_["estimate"], atol=1e-12)
    assert model.table_.loc["quadratic", "estimate"] == pytest.approx(0, abs=1e-12)
    assert (
        f"Scores: {', '.join(map(str, doses))}, for {labels[0]!r}"
        in model.summary().notes[0]
    )


@pytest.mark.parametrize("dtype", [object, "category"])
@pytest.mark.parametrize("labels", [["low", "mid", "high"], ["500 mg", "1 g", "2 g"]])
def test_polynomials_on_plain_text_are_refused(compare, labels, dtype):
    column = pd.Series(labels, dtype=dtype).repeat(3)
    order = ", ".join(map(repr, sorted(labels)))
    with pytest.raises(ValueError, match=f"sorts as {order}.*pandas.Categorical"):
        compare(contrasts="polynomial").fit(column, Y[:9])
    for order in labels, sorted(labels):
        declared = pd.Categorical(column, order, ordered=True)
        compare(contrasts="polynomial").fit(declared, Y[:9])


@pytest.mark.parametrize(
    "dunnett",
    [
        MeanComparisons(method="dunnett"),
        PBDunnett(**SEEDED),
        PBContrasts(contrasts="control", **SEEDED),
    ],
    ids=name_of,
)
def test_a_lost_control_is_refused(dunnett):
    model = clone(dunnett).set_params(nan_policy="omit")
    y = np.where(X["g"] == "a", np.nan, Y)
    message = "first level, 'a', but all of its rows.*control='b'"
    with pytest.raises(ValueError, match=message):
        model.fit(X, y)
    with pytest.raises(ValueError, match=message):
        model.fit_summary(MEANS.index, n=[0, 3, 3, 3, 3], mean=MEANS, sd=1)
    with pytest.raises(ValueError, match=message):
        model.fit(X[3:], y[3:]).partial_fit(X[:3], y[:3])
    with pytest.raises(ValueError, match=r"\('a', 1\).*control=\('b', 1\)"):
        model.fit(X.assign(h=1), y)
    model.fit(X, np.where((X["g"] == "c") | (X.index == 0), np.nan, Y))
    model.fit(X.astype(pd.CategoricalDtype(list("edcba"))), y)
    model.set_params(control="b").fit(X, y)


def test_an_untested_pair_shares_no_letter():
    with pytest.warns(InferenceWarning, match="1 pair could not be tested: 'b - a'"):
        model = MeanComparisons(pooled=False).fit(*groups(a=[1, 1], b=[2, 2], c=[0, 5]))
    assert model.letters_.to_dict() == {"a": "a", "b": "b", "c": "ab"}


@pytest.mark.parametrize("weights", [{"a": -1, "b": 2}, {"a": 1, "b": 1}])
def test_weights_that_do_not_sum_to_zero_are_refused(compare, weights):
    with pytest.raises(ValueError, match="'odd' do not sum to zero"):
        compare(contrasts={"odd": weights}).fit(X, Y)


def test_contrasts_and_averages_do_not_warn(compare):
    thirds = {"a": 1 / 3, "b": 1 / 3, "c": 1 / 3}
    compare(contrasts={"mean": thirds, "rest": {**thirds, "d": -1}}).fit(X, Y)


@pytest.mark.parametrize("model", [Anova(), PBAnova(**SEEDED), MMLAnova(**SEEDED)])
def test_term_labels_are_unique(model):
    rows = [(a, b, c) for a in ("x", "x:y") for b in ("z", "y:z") for c in (0, 1)] * 3
    table = pd.DataFrame(rows, columns=["A", "B", "A:B"])
    y = np.random.default_rng(0).normal(size=24) + 9 * (np.arange(24) % 8 == 0)
    model = clone(model).fit(table, y)
    assert model.table_.index[:4].tolist() == ["A", "B", "`A:B`", "A:B"]
    assert model.table_.index.is_unique
    assert model.effects_.index.is_unique
    model.fit(table.set_axis(["Residual", "Intercept", "C"], axis=1), y)
    assert model.table_.index.is_unique
    assert model.effects_.index.is_unique


@pytest.mark.parametrize(
    "labels",
    [
        ["a", "a - b", "b - c", "c", "b"],
        ["a", "a -", "- b", "b", "`a -`"],
        [1, "1", 2, "2", 3],
    ],
)
def test_contrast_labels_are_unique(compare, labels):
    column = pd.Series(pd.Categorical(relabel(*labels)["g"], labels[::-1]))
    with quietly():
        for kind in "pairwise", "means":
            assert compare(contrasts=kind).fit(column, Y).table_.index.is_unique
        assert DifferentialExpression().fit(GENES, column).pairs_.index.is_unique


def test_labels_of_cells_are_unique(compare):
    cells = pd.DataFrame([("a", "b, c"), ("a, b", "c"), ("a", "c")] * 5)
    labels = compare(contrasts="means").fit(cells, Y).table_.index
    assert labels.tolist() == ["(a, `b, c`)", "(a, c)", "(`a, b`, c)"]


def test_labels_that_read_one_way_are_left_alone(compare):
    ages = pd.Series(["1 - 5", "6 - 10"], name="a:b").repeat(3)
    assert Anova().fit(ages, Y[:6]).table_.index[0] == "a:b"
    summary = compare().fit(ages, Y[:6]).summary()
    assert summary.table["group"].to_dict() == {"6 - 10 - 1 - 5": "6 - 10"}


@pytest.mark.parametrize("wrap", [list, tuple, partial(np.array, dtype=str)])
def test_a_list_of_labels_is_one_factor(model, wrap):
    labels = wrap(X["g"].tolist())
    expected = clone(model).fit(X, Y).predict(X)
    assert_allclose(model.fit(labels, Y).predict(labels), expected)


WIDE = pd.DataFrame({"a": [1.5, 2.5, 3.5], "b": [4.0, 5.0, 6.0]})


@pytest.mark.parametrize(
    "arguments",
    [(WIDE,), (WIDE, None), (WIDE, WIDE), (WIDE["a"], WIDE["b"][:2]), ([[1, 2], [3]],)],
    ids=["alone", "none", "twice", "two samples", "ragged"],
)
def test_a_wide_table_shows_the_long_form(analyse, arguments):
    with pytest.raises(ValueError, match=r"long form.*melt"):
        analyse(*arguments)


@pytest.mark.parametrize("test", TESTS, ids=name_of)
def test_samples_in_the_style_of_scipy_show_the_long_form(test):
    with pytest.raises(ValueError, match=r"may be a sample.*long form.*melt"):
        test([1, 2, 3], [4, 5, 6])
    with pytest.raises(TypeError, match=r"long form.*melt"):
        test([1, 2, 3], [4, 5, 6], [7, 8, 9])


CLEAN = {
    "potato_leakage.csv": (["variety", "regime", "temp"], "leak"),
    "seawater_iron.csv": None,
    "hermit_crabs.csv": None,
    "radon_minnesota.csv": None,
    "leukocyte_oxygen.csv": (["Group", "Staphylococci", "Time"], "O2"),
    "textbook/adler.csv": (["instruction", "expectation"], "rating"),
    "textbook/oats_split_plot.csv": (["V", "N"], "Y"),
    "textbook/tooth_growth.csv": (["supp", "dose"], "len"),
    "textbook/sleep_repeated.csv": (["Days", "Subject"], "Reaction"),
    "textbook/orchard_latin_square.csv": (
        ["rowpos", "colpos", "treatment"],
        "decrease",
    ),
    "textbook/lecture_ratings.csv.gz": (["d", "dept"], "y"),
}


@pytest.mark.parametrize("name", CLEAN)
def test_clean_data_give_no_warning(name):
    data = read_data(name)
    factors, response = CLEAN[name] or ([data.columns[0]], data.columns[1])
    model = Anova(max_order=1, terms=factors[:1]).fit(data[factors], data[response])
    assert np.isfinite(model.predict(data[factors])).all()
