"""Read columns of numbers, and say which values are in the way."""

import re
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils import column_or_1d

from .._core.messages import InputTypeError, count, listing, quote
from .._core.typing import Bools, Floats
from .tables import to_pandas, unmask

_DECIMAL_COMMA = re.compile(r"\s*+[-+]?[\d.\s]*+,\d++([eE][-+]?\d++)?\s*")


_MISSING_MARKS = {"", "-", "--", ".", "?", "na", "n/a", "#n/a", "null", "none", "nd"}
_IF_GRADES = (
    "If they are grades, rank tests such as kruskal_test take an ordered categorical."
)


def as_numbers(
    values: Any, name: str, n_rows: int | None = None, hint: str = ""
) -> Floats:
    """Read one column as float64, with NaN where a value is missing.

    The `hint` ends the message about a column of the wrong shape.
    """
    values = to_pandas(values, name)
    try:
        array = np.asarray(unmask(values))
    except ValueError:  # lists of unequal lengths
        raise ValueError(
            f"{name} must hold one number per row. {hint}".strip()
        ) from None
    if array.ndim != 1:
        if array.shape[1:] != (1,):
            raise ValueError(
                f"{name} should be a 1d array with one number per row, but its shape "
                f"is {array.shape}. Pass a single column. {hint}".strip()
            )
        array = column_or_1d(array, warn=True)
    if n_rows is not None and len(array) != n_rows:
        raise ValueError(
            f"X has {count(n_rows, 'row')} but {name} has {len(array):,}. Take both "
            f"from the same table. {hint}".strip()
        )
    try:
        numbers = to_float(array, name)
    except InputTypeError as error:
        if not isinstance(getattr(values, "dtype", None), pd.CategoricalDtype):
            raise
        raise InputTypeError(f"{error} {_IF_GRADES}") from None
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


def refuse_rows(is_bad: Bools, values: Floats, problem: str, remedy: str) -> None:
    """Raise if any row is bad, with the first such values and their positions."""
    if is_bad.any():
        raise ValueError(
            f"{problem}, but has {listing(values[is_bad], 5)} at the positions "
            f"{listing(np.flatnonzero(is_bad), 5)}. {remedy}"
        )


def as_ordinal(y: Any) -> Any:
    """Number an ordered categorical in its order, for a test that uses ranks alone."""
    column = to_pandas(y, "y")
    if isinstance(column, pd.DataFrame) and column.shape[1] == 1:
        column = column.iloc[:, 0]
    if not getattr(getattr(column, "dtype", None), "ordered", False):
        return y
    column = pd.Series(column)
    categories = column.cat.categories
    if categories.dtype.kind in "iuf" and categories.is_monotonic_increasing:
        return y
    return column.cat.codes.where(column.notna()).rename(column.name)
