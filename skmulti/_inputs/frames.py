"""Convert polars, pyarrow and other data frames to pandas, without pyarrow."""

import sys
from typing import Any

import numpy as np
import pandas as pd

from .._core.messages import InputTypeError

_NOT_FOREIGN = (pd.Index, np.ndarray, list, tuple, dict)


def is_arrow_from_pandas(data: Any) -> bool:
    """Whether a pyarrow table records the index and the types that it had in pandas."""
    return bool(getattr(getattr(data, "schema", None), "pandas_metadata", None))


def _is_pandas_type(arrow_type: Any) -> bool:
    """Whether pyarrow holds such values of pandas as periods and intervals."""
    return str(getattr(arrow_type, "extension_name", "")).startswith("pandas.")


def _restored(data: Any, name: str) -> Any:
    """The pandas table or column that a pyarrow one was made from."""
    for arrow_type in data.schema.types if hasattr(data, "schema") else [data.type]:
        if _is_pandas_type(getattr(arrow_type, "value_type", None)):
            raise InputTypeError(
                f"{name} has a categorical of intervals or periods, as pandas.cut "
                "makes, which pyarrow cannot convert back. Pass the pandas table, or "
                "first name the categories with .cat.rename_categories(str)."
            )
    return _with_plain_types(data.to_pandas())


def _is_arrow_dictionary(column: Any) -> bool:
    import narwhals.stable.v2 as nw

    return bool(column.implementation.is_pyarrow() and column.dtype == nw.Categorical)


def _without_views(coded: Any) -> Any:
    """Replace the string views of polars, which pyarrow cannot decode, by strings."""
    if str(coded.type.value_type) != "string_view":
        return coded
    pyarrow = sys.modules["pyarrow"]
    index_type, is_ordered = coded.type.index_type, coded.type.ordered
    return coded.cast(pyarrow.dictionary(index_type, pyarrow.string(), is_ordered))


def _declared_categories(column: Any) -> pd.CategoricalDtype | None:
    """A column's categories, or None if nobody chose their order."""
    import narwhals.stable.v2 as nw

    # Older releases of narwhals cannot put these questions to a column of polars 2.
    if isinstance(column.dtype, nw.Enum):
        return pd.CategoricalDtype(list(column.dtype.categories), ordered=True)
    if column.implementation.is_polars():
        return None
    is_ordered = nw.is_ordered_categorical(column)
    if not _is_arrow_dictionary(column):
        if not is_ordered:
            return None
        return pd.CategoricalDtype(column.cat.get_categories().to_list(), ordered=True)

    # pyarrow and polars number labels as they meet them, in 32 bits. Codes of another
    # width were made from a list of categories.
    coded = column.to_native()
    was_listed = coded.type.index_type.bit_width != 32
    if not (coded.num_chunks and (is_ordered or was_listed)):
        return None
    labels = to_pandas(_without_views(coded).unify_dictionaries().chunk(0).dictionary)
    return pd.CategoricalDtype(labels.dropna().drop_duplicates(), is_ordered)


def _decoded(column: Any) -> Any:
    """Replace the codes of a pyarrow dictionary column by its labels.

    Turned straight into an array, such a column gives a real label to each missing one.
    """
    import narwhals.stable.v2 as nw

    if not _is_arrow_dictionary(column):
        return column
    coded = column.to_native()
    labels = _without_views(coded)
    labels = labels.cast(labels.type.value_type)
    return nw.from_native(labels, series_only=True).alias(column.name)


def _convert_column(column: Any) -> pd.Series:
    """Keep missing values, the order of categories, time zones and every digit."""
    categories = _declared_categories(column)
    column = _decoded(column)
    if column.dtype.is_integer() and column.null_count():
        filled = column.fill_null(0).to_numpy()
        values = pd.arrays.IntegerArray(filled, column.is_null().to_numpy())
    elif zone := getattr(column.dtype, "time_zone", None):
        in_utc = pd.to_datetime(column.to_numpy(), utc=True)
        values = in_utc.tz_convert(zone)
    else:
        values = column.to_numpy()
    converted = pd.Series(values, name=column.name or None)
    return converted if categories is None else converted.astype(categories)


def _whole_arrow(data: Any) -> Any:
    """Wrap a single pyarrow chunk as the table or column that narwhals reads."""
    pyarrow = sys.modules.get("pyarrow")
    if pyarrow is not None and isinstance(data, pyarrow.RecordBatch):
        return pyarrow.Table.from_batches([data])
    if pyarrow is not None and isinstance(data, pyarrow.Array):
        return pyarrow.chunked_array([data])
    return data


def _needs_converting(dtype: Any) -> bool:
    if not isinstance(dtype, pd.ArrowDtype):
        return False
    is_coded = isinstance(dtype.pyarrow_dtype, sys.modules["pyarrow"].DictionaryType)
    return is_coded or dtype.kind in "mM"


def _with_plain_types(data: pd.DataFrame | pd.Series) -> Any:
    """Convert the categories and times of ``dtype_backend="pyarrow"``.

    Few operations of pandas work on them. The caller's table is left as it is.
    """
    if isinstance(data, pd.Series):
        if not _needs_converting(data.dtype):
            return data
        labels = to_pandas(sys.modules["pyarrow"].array(data.array))
        return labels.set_axis(data.index).rename(data.name)

    if not any(map(_needs_converting, set(data.dtypes.to_numpy()))):
        return data
    converted = data.copy()
    for position, (_, column) in enumerate(data.items()):
        converted.isetitem(position, _with_plain_types(column))
    return converted


def is_record_array(data: Any) -> bool:
    """Whether this is a NumPy array whose named fields are the columns of a table."""
    return isinstance(data, np.ndarray) and bool(data.dtype.names and data.ndim)


def _from_records(records: np.ndarray) -> pd.DataFrame:
    """Make each field of a record array a column, with masked entries missing."""
    columns = {}
    for name in records.dtype.names or ():
        field = records[name].reshape(len(records))
        column = pd.Series(np.ma.getdata(field))
        if np.ma.is_masked(field):
            column = column.convert_dtypes().mask(np.ma.getmaskarray(field))
        columns[name] = column
    return pd.DataFrame(columns)


def to_pandas(data: Any, name: str = "X") -> Any:
    """Convert another library's table or column. Anything else comes back as it is."""
    if isinstance(data, (pd.DataFrame, pd.Series)):
        return _with_plain_types(data)
    if is_record_array(data):
        return _from_records(data)
    if data is None or isinstance(data, _NOT_FOREIGN):
        return data
    own_type = getattr(data, "type", None)
    label_type = getattr(own_type, "value_type", own_type)
    if is_arrow_from_pandas(data) or _is_pandas_type(label_type):
        return _restored(data, name)
    import narwhals.stable.v2 as nw

    wrapped = nw.from_native(_whole_arrow(data), pass_through=True, allow_series=True)
    if isinstance(wrapped, nw.LazyFrame):
        raise InputTypeError(
            f"{name} is a lazy table ({type(data).__name__}), whose rows have not been "
            f"computed. Collect it first: {name}.collect() in polars, or "
            f"{name}.compute() in Dask."
        )
    if isinstance(wrapped, nw.DataFrame):
        return pd.DataFrame({c: _convert_column(wrapped[c]) for c in wrapped.columns})
    if isinstance(wrapped, nw.Series):
        return _convert_column(wrapped)
    return data
