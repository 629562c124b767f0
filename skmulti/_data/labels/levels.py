"""Encode a column of labels as integer codes, and order and match its levels.

Labels are one level if they differ by rounding alone, or read the same.
"""

import datetime
import re
import unicodedata
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._core.messages import InputTypeError, quote
from ..._core.typing import Bools, Floats, Ints
from ..tables import LONG_FORM

# Some tens of units in the last place: what a few steps of arithmetic can leave.
_DOUBLE_ROUNDING = 1e-14
_SINGLE_ROUNDING = 2.0**-23


def float_values(labels: pd.Index) -> Floats:
    """The labels that are ordinary numbers, as float64, and NaN for the others."""
    if labels.dtype.kind in "iuf":
        return np.asarray(labels, dtype=float)
    if labels.dtype != object or labels.inferred_type == "string":
        return np.full(len(labels), np.nan)
    is_number = [
        isinstance(x, float | np.floating | np.integer)
        or (type(x) is int and abs(x) < 2**53)
        for x in labels
    ]
    return np.where(is_number, labels, np.nan).astype(float)


def _as_typed(values: Floats) -> Floats:
    """Undo single precision: 0.10000000149011612 was typed as 0.1."""
    with np.errstate(over="ignore"):
        single = values.astype(np.float32)
    return np.where(single == values, single.astype(str).astype(float), values)


def same_number(a: Floats, b: Floats) -> Bools:
    """Whether numbers differ by rounding alone. Two whole numbers never do."""
    with np.errstate(over="ignore", invalid="ignore"):
        gap = np.abs(a - b)
    size = np.maximum(np.abs(a), np.abs(b))
    both_whole = (a == np.round(a)) & (b == np.round(b))
    near = (gap <= _SINGLE_ROUNDING * size) & ~both_whole
    same: Bools = near & (gap <= _DOUBLE_ROUNDING * size)
    doubtful = near & ~same
    if doubtful.any():
        same[doubtful] = _as_typed(a[doubtful]) == _as_typed(b[doubtful])
    return same


def representatives(labels: pd.Index) -> Ints | None:
    """For each label, the position of the shortest that is the same number.

    Returns None if no two labels are the same number.
    """
    if labels.dtype.kind not in "fO":
        return None
    values = float_values(labels)
    order = np.argsort(values)
    joins_previous = same_number(values[order[:-1]], values[order[1:]])
    if not joins_previous.any():
        return None
    chosen = np.arange(len(labels))
    edges = np.flatnonzero(np.diff(joins_previous, prepend=False, append=False))
    for first, last in edges.reshape(-1, 2):
        run = order[first : last + 1]
        chosen[run] = min(run, key=lambda position: len(str(values[position])))
    return chosen


def locate_rounded(levels: pd.Index, labels: pd.Index) -> Ints:
    """The position of the level that is the same number as each label, or -1."""
    found = np.full(len(labels), -1)
    known, wanted = float_values(levels), float_values(labels)
    order = np.argsort(known)[: np.count_nonzero(~np.isnan(known))]
    if not order.size:
        return found
    above = np.minimum(np.searchsorted(known[order], wanted), len(order) - 1)
    is_single = any(str(x.dtype).lower() == "float32" for x in (levels, labels))
    n_matches = np.zeros(len(labels), dtype=int)
    for neighbour, exists in (above, True), (above - 1, above > 0):
        candidates = known[order[neighbour]]
        same = same_number(candidates, wanted)
        if is_single:
            with np.errstate(over="ignore"):
                alike = candidates.astype(np.float32) == wanted.astype(np.float32)
            same |= alike & ((candidates % 1 != 0) | (wanted % 1 != 0))
        same &= exists
        found[same] = order[neighbour][same]
        n_matches += same
    return np.where(n_matches == 1, found, -1)


_FULL_WIDTH = {code + 0xFEE0: code for code in range(0x21, 0x7F)}
_INVISIBLE = dict.fromkeys([0xAD, 0x200B, 0x2060, 0xFEFF])
_MICRO_SIGN = {0xB5: 0x3BC}
_SAME_LETTERS = _FULL_WIDTH | _INVISIBLE | _MICRO_SIGN


def reading(text: str) -> str:
    """One spelling for all the texts that a reader could not tell apart."""
    if not text.isascii():
        text = unicodedata.normalize("NFC", text.translate(_SAME_LETTERS))
    return " ".join(text.split())


def _readings(labels: pd.Index) -> list[object]:
    return [reading(x) if isinstance(x, str) else x for x in labels.tolist()]


def merge_spellings(labels: pd.Index) -> tuple[Ints, list[object]] | None:
    """Each label's new position, and the distinct labels without outer spaces.

    Returns None if that would change nothing.
    """
    if not pd.api.types.is_string_dtype(labels.dtype):
        return None
    given, readings = labels.tolist(), _readings(labels)
    if readings == given:
        return None
    spelled: dict[object, object] = {}
    for label, key in zip(given, readings, strict=True):
        trimmed = label.strip() if isinstance(label, str) else label
        if key not in spelled or trimmed == key:
            spelled[key] = trimmed
    position = {key: place for place, key in enumerate(spelled)}
    return np.array([position[key] for key in readings]), list(spelled.values())


def locate_spelled(levels: pd.Index, labels: pd.Index) -> Ints:
    """The position of a level that reads the same as each label, or -1."""
    position = {key: place for place, key in enumerate(_readings(levels))}
    return np.array([position.get(key, -1) for key in _readings(labels)], dtype=np.intp)


# The possessive quantifiers (++ and *+) keep the time linear in a label's length.
UNSIGNED_NUMBER = r"(?:[0-9]++(?:\.[0-9]*+)?|\.[0-9]++)(?:[eE][-+]?[0-9]++)?"
_NUMBER = re.compile(rf"\s*+[-+]?{UNSIGNED_NUMBER}\s*+")
_DIGITS = re.compile(r"([0-9]++(?:\.[0-9]++)?)")


def as_number(label: Any) -> float | None:
    """The number that a label is or spells, if any."""
    text = str(label)
    return float(text) if _NUMBER.fullmatch(text) else None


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


def level_order(levels: pd.Index, categories: pd.Index | None) -> Ints:
    """The permutation into the categories' order, or else into the natural one."""
    if categories is not None:
        positions = locate(categories, levels)
        if (positions >= 0).all():
            return np.argsort(positions)
    return natural_order(levels)


def as_index(labels: Any) -> pd.Index:
    """An Index of the narrowest type that keeps the labels apart; tuples stay whole."""
    narrow = pd.Index(labels, tupleize_cols=False).infer_objects()
    if narrow.dtype.kind == "f" and not narrow.is_unique:  # long integers were rounded
        return pd.Index(labels, dtype=object)
    return narrow


def _holds_days(labels: pd.Index) -> bool:
    """Whether the labels are Python's dates, which other libraries make timestamps."""
    return labels.dtype == object and set(map(type, labels)) == {datetime.date}


def _comparable_times(levels: pd.Index, labels: pd.Index) -> list[pd.Index]:
    """Two sets of dates or times, of which both have a zone or neither has."""
    pair = [pd.DatetimeIndex(levels), pd.DatetimeIndex(labels)]
    if (pair[0].tz is None) != (pair[1].tz is None):
        raise ValueError(
            "Times with a zone cannot be matched to times without one. Give both their "
            "zone with .dt.tz_localize, or drop it with .dt.tz_localize(None), which "
            "keeps the local time, or .dt.tz_convert(None), which gives UTC."
        )
    return pair


def locate(levels: pd.Index, labels: pd.Index) -> Ints:
    """The position of each label among the levels, or -1."""
    are_times = (x.dtype.kind == "M" or _holds_days(x) for x in (levels, labels))
    if levels.dtype == labels.dtype:
        positions = np.array(levels.get_indexer(labels))
    elif all(are_times):
        known, new = _comparable_times(levels, labels)
        positions = np.array(known.get_indexer(new))
    else:
        # As objects, 1 still equals 1.0, and no text is parsed as a date.
        positions = np.array(levels.astype(object).get_indexer(labels.astype(object)))
    unmatched = positions < 0
    if unmatched.any():
        positions[unmatched] = locate_rounded(levels, labels[unmatched])
    unmatched = positions < 0
    if unmatched.any() and pd.api.types.is_string_dtype(labels.dtype):
        positions[unmatched] = locate_spelled(levels, labels[unmatched])
    return positions


class Factor(NamedTuple):
    """One column of labels, as codes."""

    name: Any
    codes: Ints  # each row's position among the labels, or -1 if it is missing
    labels: pd.Index  # a categorical's categories, and otherwise in no set order
    is_categorical: bool
    is_ordered: bool

    @property
    def occurs(self) -> Bools:
        """Whether some row has each of the labels."""
        return np.bincount(self.codes + 1, minlength=len(self.labels) + 1)[1:] > 0

    def levels_of(self, codes: Ints) -> tuple[pd.Index, Ints]:
        """The levels that some codes use, in order, and each code's place in them."""
        used, places = np.unique(codes, return_inverse=True)
        if self.is_categorical:
            return self.labels[used], places
        order = natural_order(self.labels[used])
        return self.labels[used[order]], np.argsort(order)[places]


def _factorize(column: pd.Series, name: Any) -> tuple[Ints, pd.Index]:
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
            f"({error}). Each label argument must be a string, a number or a date. "
            + LONG_FORM
        ) from None
    if labels.dtype.kind == "f":
        # Nullable types hold NaN as a value, apart from their own missing mark.
        is_number = ~np.isnan(labels.to_numpy(dtype=float, na_value=np.nan))
        if not is_number.all():
            new_codes = np.where(is_number, np.cumsum(is_number) - 1, -1)
            codes, labels = np.append(new_codes, -1)[codes], labels[is_number]
    if isinstance(labels.dtype, pd.ArrowDtype) and labels.dtype.kind in "iuf":
        labels = pd.Index(labels.to_numpy(labels.dtype.numpy_dtype))  # for arithmetic
    levels = as_index(labels)
    if levels.dtype.kind == "f" and np.isinf(levels.to_numpy(dtype=float)).any():
        raise ValueError(
            f"Column {quote(name)} of X contains infinity. If that is a level of "
            'the factor, convert the column with .astype("string").'
        )
    return codes, levels


def read_factor(column: pd.Series, name: Any) -> Factor:
    """Code a column. Labels that differ by rounding or by storage alone are one."""
    codes, labels = _factorize(column, name)
    if (merged := merge_spellings(labels)) is not None:
        new_codes, distinct = merged
        codes = np.append(new_codes, -1)[codes]
        labels = pd.Index(distinct, dtype=labels.dtype, tupleize_cols=False)
    chosen = representatives(labels)
    if chosen is not None:
        kept, new_codes = np.unique(chosen, return_inverse=True)
        codes, labels = np.append(new_codes, -1)[codes], labels[kept]
    is_categorical = isinstance(column.dtype, pd.CategoricalDtype)
    is_ordered = is_categorical and bool(column.cat.ordered)
    return Factor(name, codes, labels, is_categorical, is_ordered)
