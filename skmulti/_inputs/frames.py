"""Convert polars, pyarrow and other data frames to pandas, without pyarrow."""

import sys
from typing import Any

import numpy as np
import pandas as pd

from .._core.messages import InputTypeError

_NOT_FOREIGN = (pd.Index, np.ndarray, list, tuple, dict)


def _ordered_categories(column: Any) -> list[Any] | None:
    """Return a column's categories in their order, or None if it declares no order."""
    import narwhals.stable.v2 as nw

    # Older releases of narwhals cannot put these questions to a column of polars 2.
    if isinstance(column.dtype, nw.Enum):
        return list(column.dtype.categories)
    if column.implementation.is_polars() or not nw.is_ordered_categorical(column):
        return None
    return list(column.cat.get_categories().drop_nulls().to_list())


def _decoded(column: Any) -> Any:
    """Replace the codes of a pyarrow dictionary column by its labels.

    Turned straight into an array, such a column gives a real label to each missing one.
    """
    import narwhals.stable.v2 as nw

    if not column.implementation.is_pyarrow() or column.dtype != nw.Categorical:
        return column
    coded = column.to_native()
    labels = coded.cast(coded.type.value_type)
    return nw.from_native(labels, series_only=True).alias(column.name)


def _convert_column(column: Any) -> pd.Series:
    """Keep missing values, the order of categories, and every digit of integers."""
    categories = _ordered_categories(column)
    column = _decoded(column)
    if categories is not None:
        values = pd.Categorical(column.to_list(), categories, ordered=True)
    elif column.dtype.is_integer() and column.null_count():
        filled = column.fill_null(0).to_numpy()
        values = pd.arrays.IntegerArray(filled, column.is_null().to_numpy())
    else:
        values = column.to_numpy()
    return pd.Series(values, name=column.name or None)


def _whole_arrow(data: Any) -> Any:
    """Wrap a single pyarrow chunk as the table or column that narwhals reads."""
    pyarrow = sys.modules.get("pyarrow")
    if pyarrow is not None and isinstance(data, pyarrow.RecordBatch):
        return pyarrow.Table.from_batches([data])
    if pyarrow is not None and isinstance(data, pyarrow.Array):
        return pyarrow.chunked_array([data])
    return data


def _is_arrow_dictionary(dtype: Any) -> bool:
    if not isinstance(dtype, pd.ArrowDtype):
        return False
    return isinstance(dtype.pyarrow_dtype, sys.modules["pyarrow"].DictionaryType)


def _without_arrow_dictionaries(data: pd.DataFrame | pd.Series) -> Any:
    """Decode the categories of ``read_parquet(..., dtype_backend="pyarrow")``.

    Few operations of pandas work on them. The caller's table is left as it is.
    """
    if isinstance(data, pd.Series):
        if not _is_arrow_dictionary(data.dtype):
            return data
        labels = to_pandas(sys.modules["pyarrow"].array(data.array))
        return labels.set_axis(data.index).rename(data.name)

    if not any(map(_is_arrow_dictionary, data.dtypes)):
        return data
    decoded = data.copy()
    for position, (_, column) in enumerate(data.items()):
        decoded.isetitem(position, _without_arrow_dictionaries(column))
    return decoded


def to_pandas(data: Any, name: str = "X") -> Any:
    """Convert another library's table or column. Anything else comes back as it is."""
    if isinstance(data, (pd.DataFrame, pd.Series)):
        return _without_arrow_dictionaries(data)
    if data is None or isinstance(data, _NOT_FOREIGN):
        return data
    import narwhals.stable.v2 as nw

    wrapped = nw.from_native(_whole_arrow(data), pass_through=True, allow_series=True)
    if isinstance(wrapped, nw.LazyFrame):
        raise InputTypeError(
            f"{name} is a lazy table ({type(data).__name__}), whose rows have not been "
            f"computed. Collect it first: {name}.collect() in polars, or "
            f"{name}.compute() in Dask."
        )
    if isinstance(wrapped, nw.DataFrame):
        columns = {name: _convert_column(wrapped[name]) for name in wrapped.columns}
        return pd.DataFrame(columns)
    if isinstance(wrapped, nw.Series):
        return _convert_column(wrapped)
    return data
