"""What every group estimator does with ordinary and faulty tables."""

import copy
import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from sklearn.base import clone

from skmulti import (
    Anova,
    InferenceWarning,
    MeanComparisons,
    MMLAnova,
    MMLContrasts,
    PBAnova,
    PBContrasts,
    PBDunnett,
    PBTukey,
)
from tests.helpers import groups, quietly, random_design

CELL_ESTIMATORS = [
    Anova(),
    MeanComparisons(),
    PBAnova(n_resamples=499, random_state=0),
    PBContrasts(n_resamples=499, random_state=0, step_down=True),
    PBDunnett(n_resamples=499, random_state=0),
    PBTukey(n_resamples=499, random_state=0),
]
ESTIMATORS = [
    *CELL_ESTIMATORS,
    MMLAnova(n_resamples=199, random_state=0),
    MMLAnova(method="amml", n_resamples=199, random_state=0),
    MMLContrasts(n_resamples=199, random_state=0),
    MMLContrasts(method="amml", n_resamples=199, random_state=0, step_down=True),
    Anova(method="permutation", n_resamples=199, random_state=0),
]
X_D, Y_D = groups(a=[1, 2, 3], b=[4, 5, 6])


@pytest.fixture(params=ESTIMATORS, ids=lambda e: type(e).__name__)
def model(request):
    return clone(request.param)


@pytest.fixture(params=CELL_ESTIMATORS, ids=lambda e: type(e).__name__)
def cell_model(request):
    return clone(request.param)


def assert_same_results(a, b, rtol=1e-9):
    numbers = [m.table_.select_dtypes("number") for m in (a, b)]
    assert_allclose(*numbers, rtol, atol=1e-12)
    assert_allclose(a.cells_, b.cells_, rtol)


def test_an_unused_category_is_ignored(model):
    X = X_D.astype(pd.CategoricalDtype(["a", "b", "c"]))
    assert_same_results(clone(model).fit(X, Y_D), model.fit(X_D, Y_D))


@pytest.mark.parametrize(
    "other",
    [
        [False, True],
        pd.array([10, 2], dtype="Int64"),
        pd.to_datetime(["2020-01-01", "2019-05-05"]),
        pd.to_datetime(["2020-01-01", "2019-05-05"], utc=True),
        [0.5, 1.5],
        ["x", 3],
    ],
)
def test_any_column_is_a_factor(model, other):
    X, y = random_design(0, (3, 2))
    second = pd.Series(other).take((X["B"] == "b2").astype(int)).reset_index(drop=True)
    X = pd.DataFrame({"A": X["A"].astype("category"), "B": second})
    expected = y.groupby([X["A"], X["B"]], observed=True).mean()
    assert model.fit(X, y).cells_["mean"].to_dict() == pytest.approx(expected.to_dict())
    assert np.ptp(model.predict(X)) > 0


@pytest.mark.parametrize(
    ("label", "value", "name"),
    [("a", np.nan, "y"), (None, 9, "column 'g' of X"), (pd.NA, 9, "column 'g' of X")],
)
def test_missing_values(model, label, value, name):
    X, y = pd.DataFrame({"g": [*X_D["g"], label]}), np.append(Y_D, value)
    with pytest.raises(ValueError, match=f"{name} has 1 missing value.*omit"):
        model.fit(X, y)
    omitted = clone(model).set_params(nan_policy="omit").fit(X, y)
    assert_same_results(omitted, model.fit(X_D, Y_D))
    assert "1 with missing values omitted" in str(omitted.summary())


@pytest.mark.parametrize(
    ("labels", "order"),
    [
        ([10, 2, 1], [1, 2, 10]),
        (["d10", "D2", "d1"], ["d1", "D2", "d10"]),
        (["10", "-1", "2.5"], ["-1", "2.5", "10"]),
        (pd.Categorical(["mid", "lo", "hi"], ["lo", "mid", "hi"]), ["lo", "mid", "hi"]),
    ],
)
def test_level_order(model, labels, order):
    model.fit(pd.Series(labels).repeat(3), [1, 2, 4, 7, 8, 9, 1, 2, 3])
    assert model.cells_.index.tolist() == order


@pytest.mark.parametrize("name", ["dose (mg)", "a-b", "C", "<b>", "$x$", "a:b"])
def test_names_come_back_unchanged(model, name):
    summary = model.fit(X_D.set_axis([name], axis=1), Y_D).summary()
    assert model.cells_.index.name == name
    assert name in str(summary)
    assert name.replace("<b>", "&lt;b&gt;") in summary._repr_html_()
    assert "<b>" not in summary._repr_html_()


def test_lookalike_labels_are_kept_apart_only_in_a_categorical(model):
    X = X_D.replace({"a": "Control", "b": "control "})
    with pytest.raises(ValueError, match="differ only in case"):
        model.fit(X, Y_D)
    with quietly():
        assert len(model.fit(X.astype("category"), Y_D).cells_) == 2


@pytest.mark.parametrize(
    ("text", "message"),
    [("1,5", "'1,5'.*decimal=\",\""), ("<0.1", "'<0.1'"), ("n/a", "'n/a'.*na_values")],
)
def test_a_response_read_as_text(model, text, message):
    with pytest.raises(ValueError, match=message):
        model.fit(X_D, pd.Series([text, "2", "3", "4", "5", "6"]))


def test_one_value_per_cell(model):
    X = pd.DataFrame({"g": list("aabb"), "h": list("xyxy")})
    if "max_order" in model.get_params():
        model.set_params(max_order=2)
    with pytest.warns(InferenceWarning, match="no residual degrees.*max_order=1"):
        model.fit(X, [1, 2, 4, 8])
    assert np.isfinite(model.transform(X)).all()


def test_constant_and_lone_groups(model):
    X, y = groups(a=[1, 1], b=[2, 2], c=[3, 5], d=[9])
    with quietly():
        model.fit(X, y)
    assert model.cells_["n"].tolist() == [2, 2, 2, 1]
    assert np.isfinite(model.transform(pd.DataFrame({"g": list("abcdz")}))).all()


@pytest.mark.parametrize(
    "y",
    [Y_D + 1e9, Y_D.astype(np.float32) + 1e4, Y_D * 1e-150, Y_D * 1e200],
    ids=["offset", "float32", "tiny", "huge"],
)
def test_shift_and_scale(model, y):
    actual, expected = clone(model).fit(X_D, y).table_, model.fit(X_D, Y_D).table_
    assert_allclose(actual[["statistic", "pvalue"]], expected[["statistic", "pvalue"]])


def test_row_order_and_index_do_not_matter(model):
    X, y = random_design(0)
    order = np.random.default_rng(0).permutation(len(y))
    shuffled = clone(model).fit(X.iloc[order], y.to_numpy()[order])
    assert_same_results(shuffled, model.fit(X, y))


def test_relabelling_does_not_matter(model):
    X, y = random_design(0)
    codes = X.apply(lambda column: column.str[1].astype(int) * 7).to_numpy()
    assert_same_results(clone(model).fit(codes, y), model.fit(X, y))


def test_polars_input(model):
    X, y = random_design(0)
    frame = pl.DataFrame({name: list(X[name]) for name in X})
    other = clone(model).fit(frame, pl.Series(y.to_numpy()))
    assert_same_results(other, model.fit(X, y))
    assert_allclose(other.predict(frame), model.predict(X))


def test_input_is_left_unchanged(model):
    X, y = random_design(0)
    y = y.to_numpy(copy=True)
    y.flags.writeable = False
    before = X.copy()
    model.fit(X, y).transform(X)
    assert_frame_equal(X, before)


def test_a_failed_fit_keeps_the_earlier_one(model):
    before = pickle.dumps(model.fit(X_D, Y_D))
    with pytest.raises(ValueError, match="infinite"):
        model.fit(X_D.assign(h=1), Y_D * np.inf)
    assert pickle.dumps(model) == before


@pytest.mark.parametrize("spread", ["var", "sd"])
def test_fit_summary_equals_fit(cell_model, spread):
    X, y = random_design(0)
    table = y.groupby([X[name] for name in X]).agg(
        n="count", m="mean", var="var", sd="std"
    )
    table = table.sample(frac=1, random_state=0)
    other = clone(cell_model).fit_summary(
        table.index, n=table["n"], mean=table["m"], **{spread: table[spread]}
    )
    assert_same_results(other, cell_model.fit(X, y), 1e-6)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"sd": None}, "exactly one of var and sd"),
        ({"n": [3, 2.5]}, "counts.*2.5"),
        ({"sd": [1, -1]}, "negative"),
        ({"mean": "mean"}, "not a column name"),
        ({"mean": [1, 2, 3]}, "2 rows but mean has 3"),
        ({"X": pd.Series(["a", "a"])}, "one row per cell.*'a'"),
    ],
)
def test_bad_summaries(cell_model, changes, message):
    arguments = {"X": pd.Series(["a", "b"]), "n": 3, "mean": [2, 5], "sd": 1}
    with pytest.raises(ValueError, match=message):
        cell_model.fit_summary(**arguments | changes)


@pytest.mark.parametrize("shuffle", [False, True])
def test_partial_fit_equals_fit(cell_model, shuffle):
    X, y = random_design(0)
    y += 1e4
    rows = np.random.default_rng(0).permutation(len(y)) if shuffle else X.index[::-1]
    streamed = clone(cell_model)
    with quietly():
        for chunk in np.split(np.asarray(rows), [1, 2, 9, 40]):
            streamed.partial_fit(X.iloc[chunk], y.iloc[chunk])
    assert_same_results(streamed, cell_model.fit(X, y), 1e-6)
    assert streamed.cells_.index.equals(cell_model.cells_.index)


def test_a_failed_partial_fit_keeps_the_earlier_state(cell_model):
    untouched = copy.deepcopy(cell_model.partial_fit(X_D, Y_D))
    with pytest.raises(ValueError, match="missing"):
        cell_model.partial_fit(X_D, Y_D * np.nan)
    with pytest.raises(ValueError, match="differ only in case"):
        cell_model.partial_fit(X_D.replace("a", "A"), Y_D)
    assert_same_results(*(m.partial_fit(X_D, Y_D) for m in (cell_model, untouched)))


def test_an_empty_cell_leaves_the_interaction_no_df():
    X = pd.DataFrame({"g": list("aaaabb"), "h": list("xxyyxx")})
    with pytest.warns(InferenceWarning, match=r"Empty cells: \('b', 'y'\)"):
        table = PBAnova().fit(X, np.arange(1.0, 7)).table_
    assert table["df"].tolist() == [1, 1, 0]
    assert_allclose(table["statistic"], [32, 8, np.nan])


def test_codes_are_labels():
    X, y = pd.Series([1, 2, 3]).repeat(3), [1, 2, 3, 7, 8, 9, 1, 2, 3]
    row = PBAnova().fit(X, y).table_.iloc[0]
    assert (row["df"], row["statistic"] / 2) == pytest.approx((2, 36))
