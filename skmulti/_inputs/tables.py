"""Turn what users pass as X and y into columns of labels and arrays of numbers."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from .._core.messages import InputTypeError, listing


def is_polars(data: Any) -> bool:
    return type(data).__module__.startswith("polars.")


def _from_polars(column: Any) -> pd.Series:
    """Convert one column without pyarrow, keeping an Enum's order."""
    values = column.to_numpy()
    if type(column.dtype).__name__ == "Enum":
        values = pd.Categorical(values, categories=column.dtype.categories.to_list())
    return pd.Series(values, name=column.name or None)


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
    if is_polars(X):
        if hasattr(X, "get_columns"):
            X = pd.DataFrame({c.name: _from_polars(c) for c in X.get_columns()})
        else:
            X = _from_polars(X)
    if isinstance(X, dict):
        X = pd.DataFrame(X)
    if isinstance(X, pd.MultiIndex):
        X = X.to_frame(index=False)
    if isinstance(X, pd.Index | pd.api.extensions.ExtensionArray):
        X = pd.Series(X)
    if isinstance(X, pd.Series):
        X = X.to_numpy()[:, None] if _is_bare(X) else X.to_frame()
    if not isinstance(X, pd.DataFrame):
        # A list goes through object, or NumPy would turn its numbers into text.
        X = np.asarray(unmask(X), dtype=object if isinstance(X, list | tuple) else None)
        if X.ndim == 1 and allow_1d:
            X = X[:, None]
    check_shape(X)
    return X


def _is_bare(series: pd.Series) -> bool:
    """Whether a Series has neither a name nor a type that an array would lose."""
    return series.name is None and isinstance(series.dtype, np.dtype)


def check_shape(X: Any) -> None:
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
