"""Turn what users pass as X and y into columns of labels and arrays of numbers."""

import re
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.utils import column_or_1d

from .messages import InputTypeError, count, listing, quote
from .typing import Floats

_DECIMAL_COMMA = re.compile(r"\s*[-+]?[\d.\s]*,\d+([eE][-+]?\d+)?\s*")
_MISSING_MARKS = {"", "-", "--", ".", "?", "na", "n/a", "#n/a", "null", "none", "nd"}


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


def as_numbers(values: Any, name: str, n_rows: int | None = None) -> Floats:
    """Read one column as float64, with NaN where a value is missing."""
    if is_polars(values):
        values = values.to_numpy()
    array = np.asarray(unmask(values))
    if array.ndim != 1:
        if array.shape[1:] != (1,):
            raise ValueError(
                f"{name} should be a 1d array with one number per row, but its shape "
                f"is {array.shape}. Pass a single column."
            )
        array = column_or_1d(array, warn=True)
    if n_rows is not None and len(array) != n_rows:
        raise ValueError(
            f"X has {count(n_rows, 'row')} but {name} has {len(array):,}. Take both "
            "from the same table."
        )
    numbers = to_float(array, name)
    n_infinite = np.count_nonzero(np.isinf(numbers))
    if n_infinite:
        raise ValueError(
            f"{name} contains {count(int(n_infinite), 'infinite value')}, as from "
            "log(0) or a division by zero. Correct or remove those rows."
        )
    return numbers


def to_float(array: np.ndarray, name: str) -> Floats:
    """Convert an array of any type to float64, or say which value is in the way."""
    if array.dtype.kind == "c":
        raise ValueError(f"Complex data not supported: {name} must be real.")
    if array.dtype.kind in "mM":
        raise ValueError(
            f"{name} holds dates or durations. Convert them to numbers in the unit "
            "you want, for example with .dt.total_seconds()."
        )
    if array.dtype.kind in "biuf":
        return array.astype(np.float64, copy=False)
    objects = np.where(pd.isna(array), np.nan, array.astype(object))
    try:
        return objects.astype(np.float64)
    except (TypeError, ValueError):
        unreadable = [value for value in objects.ravel() if not _is_number(value)]
        raise InputTypeError(_explain_text(unreadable, name)) from None


def _is_number(value: Any) -> bool:
    try:
        float(value)
    except (TypeError, ValueError):
        return False
    return True


def _explain_text(values: list[Any], name: str) -> str:
    distinct = list(dict.fromkeys(map(str, values)))
    message = (
        f"{name} must hold numbers, but has {count(len(values), 'other value')}: "
        f"{listing(distinct, 5)}."
    )
    remedies = []
    if any(_DECIMAL_COMMA.fullmatch(text) for text in distinct):
        remedies.append(
            'For a decimal comma, use pandas.read_csv(..., decimal=","); if the '
            'comma separates thousands, use thousands=",".'
        )
    marks = [text for text in distinct if text.strip().lower() in _MISSING_MARKS]
    if marks:
        remedies.append(
            f"If {quote(marks[0])} means missing, use pandas.read_csv(..., "
            f'na_values=[{quote(marks[0])}]) and nan_policy="omit".'
        )
    if any(text.lstrip()[:1] in tuple("<>≤≥") for text in distinct):
        remedies.append("Censored values are not supported; replace or remove them.")
    if not all(isinstance(value, str) for value in values):
        remedies.append("Each argument must be a numeric string or a real number.")
    default = "Correct these values, or check that you passed the right column."
    return " ".join([message, *(remedies or [default])])


def refuse_missing(
    n_missing: dict[str, int],
    remedy: str = 'pass nan_policy="omit" to leave those rows out',
) -> None:
    """Raise if any of the named columns has missing values."""
    parts = [
        f"{name} has {count(n, 'missing value')}" for name, n in n_missing.items() if n
    ]
    if parts:
        raise ValueError(
            f"Input contains NaN: {'; '.join(parts)}. Fill them in, or {remedy}."
        )
