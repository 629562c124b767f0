"""Encode columns of labels as integer codes, and rows of codes as groups."""

import math
import re
from collections import defaultdict
from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from .messages import InputTypeError, listing, quote
from .typing import Ints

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


def group_rows(columns: Sequence[Ints], n_rows: int) -> tuple[Ints, Ints]:
    """Number the distinct rows of non-negative codes in lexicographic order.

    Returns each row's group, and one row of each group. The full grid of levels
    is never formed unless it is about as small as the data.
    """
    key = np.zeros(n_rows, dtype=np.int64)
    span = 1
    for codes in columns:
        size = int(codes.max(initial=0)) + 1
        if span * size >= 2**62:
            distinct, key = np.unique(key, return_inverse=True)
            span = len(distinct)
        key *= size
        key += codes
        span *= size
    if span > 4 * n_rows + 1024:
        _, members, groups = np.unique(key, return_index=True, return_inverse=True)
        return groups, members
    members = np.full(span, -1)
    members[key] = np.arange(n_rows)
    occupied = members >= 0
    if occupied.all():
        return key, members
    return (np.cumsum(occupied) - 1)[key], members[occupied]


def find_rows(table: Ints, queries: Ints) -> Ints:
    """For each row of `queries`, a row of `table` equal to it, or -1."""
    both = np.vstack([table, queries]) + 1  # -1 is an unknown level
    groups, members = group_rows(list(both.T), len(both))
    found = np.full(len(members), -1)
    found[groups[: len(table)]] = np.arange(len(table))
    return found[groups[len(table) :]]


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


def grid_size(sizes: Sequence[int], factors: Sequence[int]) -> int:
    """The number of combinations of some factors' levels, occupied or not."""
    return math.prod(sizes[factor] for factor in factors)
