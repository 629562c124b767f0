"""Turn what users pass as X into a DataFrame or a 2-D array of labels."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from .._core.messages import InputTypeError, listing
from .frames import to_pandas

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
