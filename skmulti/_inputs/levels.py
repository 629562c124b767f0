"""Encode columns of labels as integer codes, and rows of codes as groups."""

import re
from collections import defaultdict
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from .._core.messages import InputTypeError, listing, quote
from .._core.typing import Ints

_DIGITS = re.compile(r"([0-9]+(?:\.[0-9]+)?)")
_NUMBER = re.compile(r"\s*[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?\s*")


def _natural_key(value: Any) -> tuple[Any, ...]:
    """Order numbers by value and text as people do, so "d2" precedes "d10"."""
    if isinstance(value, Real | np.bool_):
        return (0, value, "")
    text = str(value)
    if _NUMBER.fullmatch(text):
        return (0, float(text), text)
    parts: list[Any] = _DIGITS.split(text.casefold())
    parts[1::2] = map(float, parts[1::2])
    return (1, parts, text)


def natural_order(levels: pd.Index) -> Ints:
    """The permutation that sorts distinct labels of any type."""
    if not pd.api.types.is_string_dtype(levels.dtype):
        return np.asarray(levels.argsort())
    keys = [_natural_key(level) for level in levels]
    return np.array(sorted(range(len(keys)), key=keys.__getitem__), dtype=np.intp)


def as_index(labels: Any) -> pd.Index:
    """An Index of the narrowest type that holds the labels; tuples stay whole."""
    return pd.Index(labels, tupleize_cols=False).infer_objects()


def factorize(column: pd.Series, name: Any) -> tuple[Ints, pd.Index]:
    """Give each row's code (-1 if missing) and the labels, in no set order."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column.cat.codes.to_numpy(dtype=np.intp), column.cat.categories
    if column.dtype.kind == "c":
        raise ValueError(f"Complex data not supported, in column {quote(name)} of X.")
    if column.dtype == np.float16:  # pandas has no Index of this type
        column = column.astype(np.float32)
    try:
        codes, labels = pd.factorize(column)
    except TypeError as error:
        raise InputTypeError(
            f"Column {quote(name)} of X holds a value that cannot be a label "
            f"({error}). Each label argument must be a string, a number or a date."
        ) from None
    levels = as_index(labels)
    if levels.dtype.kind == "f" and np.isinf(levels.to_numpy(dtype=float)).any():
        raise ValueError(
            f"Column {quote(name)} of X contains infinity. If that is a level of "
            "the factor, convert the column to text."
        )
    return codes, levels


def encode(column: pd.Series, name: Any) -> tuple[Ints, pd.Index]:
    """As `factorize`, in a categorical's own order or else the natural one."""
    codes, levels = factorize(column, name)
    if isinstance(column.dtype, pd.CategoricalDtype):
        return codes, levels
    order = natural_order(levels)
    return np.append(np.argsort(order), -1)[codes], levels[order]


def locate(levels: pd.Index, labels: pd.Index) -> Ints:
    """The position of each label among the levels, or -1."""
    if levels.dtype != labels.dtype and not (
        levels.dtype.kind == labels.dtype.kind == "M"
    ):
        # As objects, 1 still equals 1.0, and no text is parsed as a date.
        levels, labels = levels.astype(object), labels.astype(object)
    return np.asarray(levels.get_indexer(labels))


def level_notes(name: Any, levels: pd.Index, n_rows: int) -> list[str]:
    """Point out a column that is probably not the factor that was meant."""
    notes = []
    if n_rows >= 8 and len(levels) >= max(0.8 * n_rows, 8):
        notes.append(
            f"Column {quote(name)} has {len(levels):,} levels in {n_rows:,} rows, so "
            "nearly every row is its own group. Every column of X is a factor: if "
            "this one is continuous or an identifier, bin it (pandas.cut) or drop it."
        )
    if pd.api.types.is_string_dtype(levels.dtype):
        spellings = defaultdict(list)
        for level in levels:
            spellings["".join(str(level).casefold().split())].append(level)
        alike = [tuple(same) for same in spellings.values() if len(same) > 1]
        if alike:
            notes.append(
                f"Column {quote(name)} has labels that differ only in case or spaces, "
                f"or in type: {listing(alike, 5)}. They are kept apart; to merge "
                "them, use .astype(str).str.strip().str.lower()."
            )
    return notes
