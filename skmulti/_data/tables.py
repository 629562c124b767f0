"""Take a table from any library, and check its shape and the order of its rows."""

import sys
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from .._core.messages import InputTypeError, listing


def is_annotated(data: Any) -> bool:
    """Whether the data are a matrix with named samples and genes, as in AnnData."""
    return hasattr(type(data), "obs_names") and hasattr(type(data), "var_names")


def annotated_values(data: Any) -> Any:
    """The main matrix of an AnnData object: a sparse matrix, or else a DataFrame."""
    values = data.X
    if values is None:
        raise ValueError(
            "This AnnData object has no matrix in .X. Put the layer that you want "
            'there, for example with adata.X = adata.layers["logcounts"].'
        )
    if hasattr(values, "to_memory"):  # a sparse matrix that is still on disk
        values = values.to_memory()
    if hasattr(values, "compute"):  # a Dask array, whose blocks may be sparse
        values = values.compute()
    if sparse.issparse(values):
        return values
    return pd.DataFrame(np.asarray(values), data.obs_names, data.var_names, copy=False)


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


LONG_FORM = (
    "The data must be in long form, with one row for each observation, its group in X "
    "and its value in y. To stack a table that has one column for each group, use "
    'rows = table.melt(var_name="group", value_name="value").dropna(), and pass '
    'rows["group"] and rows["value"].'
)
SEPARATE_SAMPLES = (
    "Separate samples a and b, as SciPy takes them, make such a table with "
    'pandas.DataFrame({"a": pandas.Series(a), "b": pandas.Series(b)}).'
)


def unmask(data: Any) -> Any:
    """Make masked entries missing; `np.asarray` would expose what they hide."""
    if isinstance(data, np.ma.MaskedArray):
        return np.where(np.ma.getmaskarray(data), np.nan, data.data.astype(object))
    return data


def as_table(X: Any, *, allow_1d: bool = False) -> Any:
    """Return X as a DataFrame or a 2-D array, each column keeping its type."""
    if sparse.issparse(X):
        raise InputTypeError(
            "X is sparse, but it must hold one column of labels per factor. Pass "
            "the labels themselves, not their one-hot encoding."
        )
    X = to_pandas(X)
    if isinstance(X, dict):
        X = _from_dict(X)
    if isinstance(X, pd.MultiIndex):
        X = X.to_frame(index=False)
    if isinstance(X, pd.Index | pd.api.extensions.ExtensionArray):
        X = pd.Series(X)
    if isinstance(X, pd.Series):
        X = X.to_numpy()[:, None] if _is_bare(X) else X.to_frame()
    if not isinstance(X, pd.DataFrame):
        X = _as_array(X, allow_1d)
    check_table_shape(X)
    return X


def _from_dict(columns: dict[Any, Any]) -> pd.DataFrame:
    try:
        table = pd.DataFrame(columns)
    except ValueError as error:
        raise ValueError(f"X is not a table ({error}). {LONG_FORM}") from None
    for name, values in columns.items():
        # Beside a None, pandas makes floats of integers, which rounds long ones.
        became_float = isinstance(values, list | tuple) and table[name].dtype == float
        if became_float and table[name].abs().max() >= 2**53:
            table[name] = pd.Series(values, index=table.index, dtype=object)
    return table


def _as_array(X: Any, allow_1d: bool) -> np.ndarray:
    is_plain = isinstance(X, list | tuple | range)
    # A list goes through object, or NumPy would turn its numbers into text.
    array = np.asarray(unmask(X), dtype=object if is_plain else None)
    if array.ndim != 1:
        return array
    # scikit-learn requires that a 1-D array of numbers be refused.
    holds_text = array.dtype.kind in "US" or pd.api.types.infer_dtype(array) == "string"
    return array[:, None] if allow_1d or is_plain or holds_text else array


def _is_bare(series: pd.Series) -> bool:
    """Whether a Series has neither a name nor a type that an array would lose."""
    return series.name is None and isinstance(series.dtype, np.dtype)


def check_table_shape(X: Any) -> None:
    if X.ndim != 2:
        raise ValueError(
            f"X must have one column per factor, but it has {X.ndim} dimension(s). "
            "Reshape your data: for a single factor pass pandas.Series(labels) or "
            "array.reshape(-1, 1)."
        )
    for size, what in zip(X.shape, ("sample", "feature"), strict=True):
        if size == 0:
            raise ValueError(
                f"X has 0 {what}(s) (shape={X.shape}) while a minimum of 1 is required."
            )
    if isinstance(X, pd.DataFrame) and not X.columns.is_unique:
        repeated = X.columns[X.columns.duplicated()].unique()
        raise ValueError(
            f"X has more than one column named {listing(repeated)}. Rename them."
        )


def split_columns(table: Any) -> dict[Any, pd.Series]:
    """Give the columns of `as_table`'s result by name; arrays get x0, x1, ...."""
    if isinstance(table, pd.DataFrame):
        return dict(table.items())
    return {f"x{j}": pd.Series(table[:, j], copy=False) for j in range(table.shape[1])}


def row_index(data: Any) -> pd.Index | None:
    """The labels of the rows, if the data have any."""
    if is_annotated(data):
        return pd.Index(data.obs_names)
    if is_arrow_from_pandas(data):
        stored = data.schema.pandas_metadata["index_columns"]
        columns = [name for name in data.schema.names if name in stored]
        return data.select(columns).to_pandas().index if columns else None
    if isinstance(data, dict):  # as a table, whose rows pandas aligns
        labelled = {k: v for k, v in data.items() if isinstance(v, pd.Series)}
        return pd.DataFrame(labelled).index if labelled else None
    return data.index if isinstance(data, pd.DataFrame | pd.Series) else None


def _only_counts_rows(index: pd.Index) -> bool:
    """Whether the labels are row numbers, as after `reset_index`, and not names."""
    return isinstance(index, pd.RangeIndex) or index.equals(pd.RangeIndex(len(index)))


def _loose_name(name: Any) -> Any:
    """A name without what programs change in it, as R makes "s.1" of "s-1"."""
    if not isinstance(name, str):
        return name
    letters = "".join(filter(str.isalnum, name.casefold()))
    return int(letters) if letters.isdecimal() and len(letters) < 19 else letters


def _check_pair(first: str, reference: pd.Index, name: str, index: pd.Index) -> None:
    if len(reference) != len(index) or reference.equals(index):
        return
    given = reference.to_flat_index(), index.to_flat_index()
    ours, theirs = (
        own.map(_loose_name) if pd.api.types.is_string_dtype(own) else own
        for own in given
    )
    is_shared = ours.isin(theirs)
    is_moved = is_shared & (np.asarray(ours, object) != np.asarray(theirs, object))
    if is_shared.all() and theirs.isin(ours).all():
        if not is_moved.any():
            return
        problem = "name the same rows in different orders"
    else:
        is_numbered = _only_counts_rows(reference) or _only_counts_rows(index)
        # Unrelated tables share a few row numbers by chance, but no names.
        is_telling = is_shared.mean() > 0.5 or (
            is_moved.any() and pd.api.types.is_string_dtype(ours)
        )
        if is_numbered or not is_telling:
            return
        problem = "name some of the same rows, but not all"

    unmatched = given[0].symmetric_difference(given[1], sort=False)
    by_name = f"pass {name}.loc[{first}.index]"
    if len(unmatched):
        by_name = f"correct {listing(unmatched, 6)}, and {by_name}"
    elif not index.is_unique:
        by_name = f"give each row a name of its own, and {by_name}"
    raise ValueError(
        f"{first} and {name} {problem}. To match them by name, {by_name}. To match "
        f"them by position, pass {name}.to_numpy()."
    )


def check_row_order(**arguments: Any) -> None:
    """Refuse arguments whose rows are labelled alike, but out of step."""
    indexes = {
        name: index
        for name, data in arguments.items()
        if (index := row_index(data)) is not None
    }
    for (first, reference), (name, index) in combinations(indexes.items(), 2):
        _check_pair(first, reference, name, index)
