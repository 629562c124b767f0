"""Tables from polars and pyarrow, and pandas tables that pyarrow backs."""

import datetime

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from pandas.testing import assert_frame_equal

from skmulti import Anova
from tests.catalogue import CASES, assert_same, fit, results
from tests.helpers import groups, quietly

TAKE_TABLES = [name for name in CASES if name != "SpeciesTree"]
TAKE_GROUPS = [
    name
    for name in CASES
    if CASES[name][1] is CASES["Anova"][1] and not name.endswith("Encoder")
]
X, Y = groups(a=[1, 2, 4], b=[4, 5, 9], c=[0, 3, 5], d=[2, 6, 7], e=[3, 8, 9])
ORDER = list("edcba")


def coded(labels, ordered=False, null_encoding="mask"):
    column = pa.array(labels).dictionary_encode(null_encoding=null_encoding)
    return pa.DictionaryArray.from_arrays(
        column.indices, column.dictionary, ordered=ordered
    )


def backed_by_arrow(table):
    """What read_parquet(..., dtype_backend="pyarrow") makes of a table."""
    return table.to_pandas(types_mapper=pd.ArrowDtype)


def one_factor(kind, labels):
    if kind == "polars":
        return pl.DataFrame({"g": pl.Series(labels, dtype=pl.Categorical)})
    table = pa.table({"g": coded(labels)})
    return table if kind == "pyarrow" else backed_by_arrow(table)


@pytest.mark.parametrize("name", TAKE_TABLES)
def test_pyarrow_tables_keep_their_names_and_lazy_tables_say_so(name):
    X, y = data = CASES[name][1]
    table = pa.table(X.to_dict("list"))
    y = None if y is None else pa.array(y.tolist())
    model = fit(name, table, y)
    assert model.feature_names_in_.tolist() == X.columns.tolist()
    assert_same(results(model, table, y), results(fit(name), *data))
    with pytest.raises(ValueError, match=r"lazy.*X\.collect\(\)"):
        fit(name, pl.LazyFrame(X.to_dict("list")), y)


@pytest.mark.parametrize("name", TAKE_TABLES)
def test_coded_columns_in_pandas_give_the_results_of_plain_ones(name):
    X, y = data = CASES[name][1]
    columns = {column: coded(X[column].tolist()) for column in X}
    table = backed_by_arrow(pa.table(columns)).set_axis(X.index)
    if y is not None:
        y = backed_by_arrow(pa.table({"y": coded(y.tolist())}))["y"].set_axis(X.index)
    dtypes = table.dtypes.tolist()
    assert_same(results(fit(name, table, y), table, y), results(fit(name), *data))
    assert table.dtypes.tolist() == dtypes


@pytest.mark.parametrize("name", TAKE_GROUPS)
def test_ordered_categories_keep_their_order(name):
    enum = pl.DataFrame({"g": pl.Series(X["g"].tolist(), dtype=pl.Enum(ORDER))})
    codes = pa.array([ORDER.index(label) for label in X["g"]], pa.int8())
    arrow = pa.table({"g": pa.DictionaryArray.from_arrays(codes, ORDER, ordered=True)})
    backed = pd.DataFrame({"g": pd.arrays.ArrowExtensionArray(arrow["g"])})
    for table in enum, arrow, backed:
        with quietly():
            assert fit(name, table, Y).cells_.index.tolist() == ORDER


@pytest.mark.parametrize("kind", ["polars", "pyarrow", "pandas"])
@pytest.mark.parametrize("name", TAKE_GROUPS)
def test_a_missing_category_is_not_given_a_label(name, kind):
    table = one_factor(kind, [*X["g"], None])
    with pytest.raises(ValueError, match="missing"):
        fit(name, table, np.append(Y, 100))


@pytest.mark.parametrize("kind", ["polars", "pyarrow", "pandas"])
def test_the_encoder_reads_a_missing_category_as_it_does_in_pandas(kind):
    labels = [*X["g"], None, None, None]
    y = np.append(Y, [20, 22, 25.5])
    table, plain = one_factor(kind, labels), pd.DataFrame({"g": labels})
    expected = results(fit("FABEncoder", plain, y), plain, y)
    assert_same(results(fit("FABEncoder", table, y), table, y), expected)


@pytest.mark.parametrize("convert", [pa.table, backed_by_arrow])
@pytest.mark.parametrize("null_encoding", ["mask", "encode"])
@pytest.mark.parametrize("ordered", [False, True])
@pytest.mark.parametrize(
    "levels",
    [
        ["a", "b"],
        [2**60, 2**60 + 1],
        [0.5, 1.5],
        [False, True],
        [datetime.date(2020, 1, 1), datetime.date(2020, 1, 2)],
    ],
    ids=["text", "long integers", "floats", "booleans", "dates"],
)
def test_missing_categories_of_every_type_are_omitted(
    levels, ordered, null_encoding, convert
):
    table = pa.table({"g": coded(levels * 3 + [None], ordered, null_encoding)})
    y = np.array([1.0, 5, 2, 7, 4, 8, 100])
    with quietly():
        cells = Anova(nan_policy="omit").fit(convert(table), y).cells_
    expected = Anova().fit(["a", "b"] * 3, y[:6]).cells_
    assert_frame_equal(cells.reset_index(drop=True), expected.reset_index(drop=True))
