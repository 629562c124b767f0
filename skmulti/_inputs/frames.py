"""Convert polars, pyarrow and other data frames to pandas, without pyarrow."""

import sys
from typing import Any

import numpy as np
import pandas as pd

from .._core.messages import InputTypeError

_NOT_FOREIGN = (pd.DataFrame, pd.Series, pd.Index, np.ndarray, list, tuple, dict)


def _convert_column(column: Any) -> pd.Series:
    """Keep the order of ordered categories, and every digit of integers."""
    import narwhals.stable.v2 as nw

    if nw.is_ordered_categorical(column):
        categories = column.cat.get_categories().to_list()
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


def to_pandas(data: Any, name: str = "X") -> Any:
    """Convert another library's table or column. Anything else comes back as it is."""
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
