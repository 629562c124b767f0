"""Refuse labels that can mean two things, unless the user has said which."""

import datetime
import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from numbers import Number
from typing import Any

import numpy as np
import pandas as pd

from ..._core.messages import listing, quote
from .levels import Factor, as_number

# "none", "Na" and "ND" are left out, because they are often real levels.
_MISSING_MARKS = {"", "?", ".", "NA", "na", "N/A", "n/a", "#N/A", "<NA>"}
_MISSING_MARKS |= {"NaN", "nan", "NAN", "NaT", "NULL", "null"}
_NEEDLESS_SPACE = re.compile(r"(?<![0-9]) | (?![0-9])")  # "1 11" is not "11 1"
AS_CATEGORY = 'say so with .astype("category")'

_are_given = ContextVar("are_given", default=False)


@contextmanager
def labels_as_given() -> Iterator[None]:
    """Take every column for what it seems to be, as encoders and folds do."""
    token = _are_given.set(True)
    try:
        yield
    finally:
        _are_given.reset(token)


def takes_labels_as_given() -> bool:
    """Whether this thread is within `labels_as_given`."""
    return _are_given.get()


def _spelling(label: Any) -> str:
    """A label without its case, its spaces and any stray mark at its end."""
    text = unicodedata.normalize("NFKC", str(label)).casefold()
    return _NEEDLESS_SPACE.sub("", " ".join(text.split())).rstrip(".,;\0")


def _looks_missing(text: str, texts: list[str]) -> bool:
    if text == "-":
        return not any("+" in other for other in texts)
    if text == "None":  # a real level would be capitalised like its neighbours
        return not any(other[:1].isupper() for other in texts if other != text)
    return text in _MISSING_MARKS


def _check_missing_marks(source: str, levels: list[Any], new: list[Any]) -> None:
    texts = [level for level in levels if isinstance(level, str)]
    marks = [x for x in new if isinstance(x, str) and _looks_missing(x, texts)]
    if marks:
        raise ValueError(
            f"{source} has a label that may stand for a missing value: "
            f"{listing(marks)}. To leave those rows out, use "
            f'.replace([{listing(marks)}], numpy.nan), with nan_policy="omit" in an '
            f"estimator. If it is a real level, {AS_CATEGORY}."
        )


def lookalikes(levels: list[Any]) -> list[tuple[Any, ...]]:
    """The sets of labels that differ only in case, spaces or type."""
    is_mixed = len(set(map(_kind, set(map(type, levels))))) > 1
    spellings = defaultdict(list)
    for level in levels:
        number = as_number(level) if is_mixed else None
        spellings[_spelling(level) if number is None else number].append(level)
    return [tuple(same) for same in spellings.values() if len(same) > 1]


def _check_lookalikes(source: str, levels: list[Any], new: list[Any]) -> None:
    doubted = set(new)
    alike = [same for same in lookalikes(levels) if doubted.intersection(same)]
    if alike:
        raise ValueError(
            f"{source} has labels that differ only in case, spaces, type or a final "
            f"stop: {listing(alike, 5)}. If each set is one group, spell it one way, "
            f"as with .replace({{{quote(alike[0][1])}: {quote(alike[0][0])}}}). If "
            f"they are different groups, {AS_CATEGORY}."
        )


def _check_close_numbers(source: str, levels: pd.Index) -> None:
    """Refuse numbers that are too far apart to merge, and too close to be meant."""
    values = np.sort(np.asarray(levels, dtype=float)) / 2  # halves cannot overflow
    gaps, extent = np.diff(values), values[-1] - values[0]
    sizes = np.minimum(np.abs(values[1:]), extent)
    close = np.flatnonzero((gaps < 1e-12 * sizes) | (gaps < 1e-16 * extent))
    if close.size:
        pairs = [(2 * values[i], 2 * values[i + 1]) for i in close[:3]]
        raise ValueError(
            f"{source} has levels that are almost the same number: {listing(pairs)}. "
            "To merge them, use .round(9). If they are different groups, "
            f"{AS_CATEGORY}."
        )


def check_levels(source: str, levels: pd.Index) -> None:
    """Refuse labels that look like missing values, or like each other."""
    if takes_labels_as_given() or not len(levels):
        return
    if pd.api.types.is_string_dtype(levels.dtype):
        labels = levels.tolist()
        _check_missing_marks(source, labels, labels)
        _check_lookalikes(source, labels, labels)
    elif levels.dtype.kind == "f":
        _check_close_numbers(source, levels)


def check_spelling(factor: Factor, source: str | None = None) -> None:
    """The same for a column, which is taken as it is if it is categorical."""
    if not factor.is_categorical:
        check_levels(source or f"Column {quote(factor.name)}", factor.labels)


def _kind(label_type: type) -> str:
    if issubclass(label_type, str):
        return "text"
    if issubclass(label_type, Number | np.bool_):
        return "numbers"
    if issubclass(label_type, datetime.date | np.datetime64):
        return "dates"
    return f"{label_type.__name__} objects"


def _kinds(levels: pd.Index) -> set[str]:
    """What the labels are, in words: text, numbers and so on."""
    sample = levels if levels.dtype == object else levels[:1]
    return set(map(_kind, set(map(type, sample))))


def check_same_kind(name: Any, earlier: pd.Index, later: pd.Index) -> None:
    """Refuse a column whose type has changed, so that none of its labels can match."""
    known, new = _kinds(earlier), _kinds(later)
    if known and new and known.isdisjoint(new):
        raise ValueError(
            f"Column {quote(name)} holds {' and '.join(sorted(new))}, such as "
            f"{listing(later, 3)}, where the fit has {' and '.join(sorted(known))}, "
            f"such as {listing(earlier, 3)}. Give it one type throughout, as with "
            ".astype(str), pandas.to_numeric or the dtype of pandas.read_csv."
        )


def check_unseen(factor: Factor, levels: pd.Index, unseen: pd.Index) -> None:
    """Refuse new labels that may have been meant as fitted levels, or as missing."""
    check_same_kind(factor.name, levels, factor.labels[factor.occurs])
    if factor.is_categorical or takes_labels_as_given():
        return
    source = f"Beside the fitted levels, column {quote(factor.name)}"
    new = unseen.tolist()
    _check_missing_marks(source, [*levels, *new], new)
    _check_lookalikes(source, [*levels, *new], new)
