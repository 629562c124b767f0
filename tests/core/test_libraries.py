"""One table gives the same labelled results, whichever library holds it."""

import datetime
import io
from itertools import cycle, product

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import skmulti
from skmulti import Anova, MeanComparisons, anova
from tests.catalogue import CASES, assert_same, results
from tests.helpers import quietly

ORDER = ["z", "m", "a"]
LEVELS = {
    "category": pd.Categorical(ORDER, ORDER),
    "text": np.array(["d10", "d2", "d1"], dtype=object),
    "day": np.array([datetime.date(2024, 3, day) for day in (9, 1, 20)]),
    "zoned": pd.date_range("2024-03-30 00:30", periods=3, tz="Europe/Paris"),
    "long": pd.array([2**60 + 1, 2**60, 2**60 + 2], dtype="Int64"),
    "dose": np.array([0.5, 2.0, 1.0]),
}
TAKE_LABELS = [name for name in CASES if CASES[name][1] is CASES["Anova"][1]]
TAKE_NUMBERS = [name for name in CASES if name not in (*TAKE_LABELS, "SpeciesTree")]


def copies(frame):
    """The table as each library holds it."""
    table = pa.Table.from_pandas(frame, preserve_index=False)
    file = io.BytesIO()
    pq.write_table(table, file)
    # polars keeps an order of categories only in an Enum.
    enums = {name: pl.Enum(ORDER) for name in frame if frame[name].dtype == "category"}
    polars = pl.from_arrow(table).cast(dict.fromkeys(enums, pl.String)).cast(enums)
    return {
        "pandas": frame,
        "pyarrow": table,
        "backed by pyarrow": table.to_pandas(types_mapper=pd.ArrowDtype),
        "polars": polars,
        "parquet to pyarrow": pq.read_table(file),
        "parquet to pandas": pd.read_parquet(file),
    }


def build(name, **options):
    parameters = CASES[name][0] | options
    if name == "CrossFitEncoder":
        parameters = {"estimator": Anova(**options)}
    elif name == "FABEncoder":
        parameters = CASES[name][0]
    return getattr(skmulti, name)(**parameters)


def labels(model):
    """The labels of the levels and of the rows of the results, as text."""
    model = getattr(model, "estimator_", model)
    if hasattr(model, "categories_"):
        return []
    cells = [str(level).removesuffix(" 00:00:00") for level in model.cells_.index]
    rows = [str(row).removesuffix(" 00:00:00") for row in model.table_.index]
    return cells + rows


# One reader serves them all. Those that keep labels in their own way get every kind of
# label, and the others get one kind each.
KEEP_LABELS = ["Anova", "MeanComparisons", "FABEncoder"]
OTHERS = [name for name in TAKE_LABELS if name not in KEEP_LABELS]


@pytest.mark.parametrize(
    ("name", "kind"), [*product(KEEP_LABELS, LEVELS), *zip(OTHERS, cycle(LEVELS))]
)
def test_every_library_gives_the_same_fit_and_predicts_on_the_others(name, kind):
    rng = np.random.default_rng(0)
    codes = rng.permutation(np.arange(30) % 3)
    frame = pd.DataFrame({"g": LEVELS[kind][codes]})
    frame["g"] = frame["g"].where(np.arange(30) % 11 > 0, None)
    y = rng.normal(codes)
    tables = copies(frame)
    with quietly():
        reference = build(name, nan_policy="omit").fit(frame, y)
        expected = results(reference, frame, y)
        for library, table in tables.items():
            model = build(name, nan_policy="omit").fit(table, y)
            assert labels(model) == labels(reference), library
            assert_same(results(model, frame, y), expected)
            assert_same(results(reference, table, y), expected)


@pytest.mark.parametrize("name", TAKE_NUMBERS)
def test_every_library_gives_the_same_fit_of_a_matrix(name):
    X, y = CASES[name][1]
    X = X.reset_index(drop=True)
    y = None if y is None else np.asarray(y)
    reference = build(name).fit(X, y)
    expected = results(reference, X, y)
    for table in [*copies(X).values(), X.to_records(index=False)]:
        assert_same(results(build(name).fit(table, y), X, y), expected)
        assert_same(results(reference, table, y), expected)


@pytest.mark.parametrize("kind", LEVELS)
def test_classes_and_test_functions_read_one_column_of_any_library(kind):
    codes = np.arange(12) % 3
    frame = pd.DataFrame({"g": LEVELS[kind][codes]})
    genes = np.random.default_rng(0).normal(size=(12, 30))
    pairs = anova.dunn_test(frame, genes[:, 0])
    selector = skmulti.DifferentialExpression(contrasts="control")
    expected = selector.fit(genes, frame["g"]).contrasts_
    for table in copies(frame).values():
        assert_frame_equal(anova.dunn_test(table["g"], genes[:, 0]), pairs)
        actual = selector.fit(genes, table["g"]).contrasts_
        assert actual.index.equals(expected.index)
        assert_allclose(actual["estimate"], expected["estimate"])


def test_labels_that_pyarrow_has_encoded_are_sorted_whatever_the_order_of_rows():
    column = pa.array(ORDER * 2).dictionary_encode()
    model = Anova().fit(pa.table({"g": column}), [1, 2, 3, 4, 6, 8])
    assert model.cells_.index.tolist() == ["a", "m", "z"]


def test_the_control_is_the_first_category_after_a_trip_through_pyarrow():
    table = pa.Table.from_pandas(pd.DataFrame({"g": LEVELS["category"].repeat(2)}))
    model = MeanComparisons(contrasts="control").fit(table, [1, 2, 3, 4, 6, 8])
    assert model.table_.index.tolist() == ["m - z", "a - z"]


def test_times_with_and_without_a_zone_are_not_matched():
    zoned = pd.DataFrame({"t": LEVELS["zoned"].repeat(2)})
    model = Anova().fit(zoned["t"].dt.tz_convert(None), [1, 2, 3, 4, 6, 8])
    with pytest.raises(ValueError, match="tz_convert"):
        model.predict(zoned)
    assert_allclose(
        model.predict(zoned["t"].dt.tz_convert(None)), np.repeat([1.5, 3.5, 7], 2)
    )


def test_nan_in_a_nullable_column_is_missing():
    values = np.array([1, 1, 2, 2, np.nan, np.nan])
    arrow = pd.arrays.ArrowExtensionArray(pa.array(values))
    masked = pd.arrays.FloatingArray(values, np.zeros(6, dtype=bool))
    for column in arrow, masked:
        X, y = pd.DataFrame({"g": column}), [1, 2, 3, 5, 8, 9]
        with pytest.raises(ValueError, match="2 missing values"):
            Anova().fit(X, y)
        assert Anova(nan_policy="omit").fit(X, y).cells_.index.tolist() == [1, 2]


def test_the_fields_of_a_record_array_are_its_columns():
    text = "g,x,y\na,1,1\na,2,3\na,4,2\nb,1,5\nb,3,7\nb,4,6.5\nb,,9"
    options = {"delimiter": ",", "names": True, "dtype": None, "encoding": "utf-8"}
    records = np.genfromtxt(io.StringIO(text), usemask=True, **options)
    frame = pd.read_csv(io.StringIO(text))
    model = Anova(covariates="x", nan_policy="omit")
    expected = model.fit(frame[["g", "x"]], frame["y"]).table_
    assert_frame_equal(model.fit(records[["g", "x"]], records["y"]).table_, expected)
    assert model.n_omitted_ == 1
