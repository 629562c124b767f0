"""Point out labels that are valid, but probably not what the user meant."""

import datetime
import re
from collections import defaultdict
from numbers import Number
from typing import Any

import numpy as np
import pandas as pd

from ..._core.messages import listing, quote
from ..._core.typing import Ints
from .levels import as_number

# "none", "Na" and "ND" are left out, because they are often real levels.
_MISSING_MARKS = {"", "?", ".", "NA", "na", "N/A", "n/a", "#N/A", "<NA>"}
_MISSING_MARKS |= {"NaN", "nan", "NAN", "NaT", "NULL", "null"}
_CONTROL = re.compile(
    r"((negative|neg|vehicle)[ _.-]?)?(controls?|ctrl|ctl)|placebo|vehicle|dmso"
    r"|sham|mock|untreated|no[ _.-]?treatment|baseline|reference|wild[ _.-]?type|wt"
    r"|healthy|none",
    re.IGNORECASE,
)
_IF_WIDE = "If each column holds one group, stack them with table.melt() first."


def _spelling(label: Any) -> str:
    return "".join(str(label).casefold().split())


def _looks_missing(text: str, texts: list[str]) -> bool:
    text = text.strip()
    if text == "-":
        return not any("+" in other for other in texts)
    if text == "None":  # a real level would be capitalised like its neighbours
        return not any(other[:1].isupper() for other in texts if other.strip() != text)
    return text in _MISSING_MARKS


def _missing_notes(name: Any, levels: pd.Index) -> list[str]:
    texts = [level for level in levels.tolist() if isinstance(level, str)]
    marks = [text for text in texts if _looks_missing(text, texts)]
    if not marks:
        return []
    return [
        f"Column {quote(name)} has a label that looks like a missing value, yet counts "
        f"as a group: {listing(marks)}. To leave those rows out, use "
        f'.replace([{listing(marks)}], numpy.nan) and nan_policy="omit". If it is a '
        "real level, rename it."
    ]


def _lookalike_notes(name: Any, levels: pd.Index) -> list[str]:
    is_mixed = len(label_kinds(levels)) > 1
    spellings = defaultdict(list)
    for level in levels.tolist():
        number = as_number(level) if is_mixed else None
        spellings[_spelling(level) if number is None else number].append(level)
    alike = [tuple(same) for same in spellings.values() if len(same) > 1]
    if not alike:
        return []
    return [
        f"Column {quote(name)} has labels that differ only in case or spaces, "
        f"or in type: {listing(alike, 5)}. They are kept apart; to merge "
        'them, use .astype("string").str.strip().str.lower(), or pandas.to_numeric.'
    ]


def _precision_notes(name: Any, levels: pd.Index) -> list[str]:
    """Numbers that are too far apart to merge, and too close to be meant."""
    values = np.sort(np.asarray(levels, dtype=float)) / 2  # halves cannot overflow
    gaps, extent = np.diff(values), values[-1] - values[0]
    sizes = np.minimum(np.abs(values[1:]), extent)
    close = np.flatnonzero((gaps < 1e-12 * sizes) | (gaps < 1e-16 * extent))
    if not close.size:
        return []
    pairs = [(2 * values[i], 2 * values[i + 1]) for i in close[:3]]
    return [
        f"Column {quote(name)} has levels that are almost the same number: "
        f"{listing(pairs)}. They are kept apart; to merge them, use .round(9)."
    ]


def spelling_notes(name: Any, levels: pd.Index) -> list[str]:
    """Labels that look like missing values, or like each other."""
    if pd.api.types.is_string_dtype(levels.dtype):
        return _missing_notes(name, levels) + _lookalike_notes(name, levels)
    return _precision_notes(name, levels) if levels.dtype.kind == "f" else []


def _looks_measured(levels: pd.Index, counts: Ints) -> bool:
    """Whether numbers look like a measurement, and not like doses or identifiers.

    A designed factor has few levels, with similar counts. A measurement has many, and
    some of them are rare. Identifiers start near zero or at a round number, or they
    span a tiny range, as postal codes do.
    """
    if levels.dtype.kind not in "iuf" or len(levels) < 10:
        return False
    values = np.asarray(levels, dtype=float)
    mostly_single = np.mean(counts == 1) >= 0.5
    is_uneven = mostly_single or (
        counts.min() <= 2 and counts.max() >= 3 * counts.min()
    )
    if (values % 1 != 0).any():
        return bool(is_uneven or len(levels) > 12)
    first, last = values.min(), values.max()
    like_identifiers = first >= 0 and (
        first % 100 in (0, 1) or not 0.02 * last < first < 0.95 * last
    )
    return bool(is_uneven and not like_identifiers)


def grouping_notes(
    name: Any, levels: pd.Index, counts: Ints, is_categorical: bool
) -> list[str]:
    """A column that is probably no factor, given the number of rows at each level."""
    n_rows = int(counts.sum())
    size = f"Column {quote(name)} has {len(levels):,} levels in {n_rows:,} rows"
    as_slope = (
        f"To give a measurement a slope, pass covariates=[{quote(name)}] to an "
        "estimator that takes covariates, such as Anova."
    )
    is_numeric = levels.dtype.kind in "iuf"
    if len(levels) >= max(0.8 * n_rows, 8):
        note = (
            f"{size}, so nearly every row is its own group. If it is an identifier, "
            "drop it."
        )
        return [f"{note} {as_slope} {_IF_WIDE}" if is_numeric else note]
    if not is_categorical and _looks_measured(levels, counts):
        return [
            f"{size}. It looks like a measurement, but each of its values counts as a "
            f"separate group. {as_slope} If the values are labels, say so with "
            '.astype("category").'
        ]
    return []


def _kind(label_type: type) -> str:
    if issubclass(label_type, str):
        return "text"
    if issubclass(label_type, Number | np.bool_):
        return "numbers"
    if issubclass(label_type, datetime.datetime | np.datetime64):
        return "timestamps"
    return f"{label_type.__name__} objects"


def label_kinds(levels: pd.Index) -> set[str]:
    """What the labels are, in words: text, numbers and so on."""
    sample = levels if levels.dtype == object else levels[:1]
    return set(map(_kind, set(map(type, sample))))


def type_change_notes(name: Any, earlier: pd.Index, later: pd.Index) -> list[str]:
    """A chunk whose labels are of a kind that no earlier chunk had."""
    known = label_kinds(earlier)
    new = label_kinds(later) - known
    if not new:
        return []
    return [
        f"The type of column {quote(name)} changed from {' and '.join(sorted(known))} "
        f"to {' and '.join(sorted(new))}, and labels of different types are separate "
        "groups. Read every chunk with one type, for example with "
        f'pandas.read_csv(..., dtype={{{quote(name)}: "string"}}), and start again.'
    ]


def unseen_notes(
    name: Any, levels: pd.Index, unseen: pd.Index, any_known: bool
) -> list[str]:
    """New rows whose labels were probably meant to be among the fitted levels."""
    if not len(unseen):
        return []
    if not any_known:
        cause = f"No row of column {quote(name)} matches a known level"
    elif label_kinds(unseen) - label_kinds(levels):
        cause = f"Some labels of column {quote(name)} are of a type that fit never saw"
    else:
        return []
    return [
        f"{cause}: it has {listing(unseen, 5)}, where fit saw {listing(levels, 5)}. "
        "Such rows get the result for an unseen group. Check the column's type and "
        "spelling."
    ]


def _n_control_words(level: Any) -> int:
    parts = level if isinstance(level, tuple) else (level,)
    return sum(bool(_CONTROL.fullmatch(str(part).strip())) for part in parts)


def default_control_notes(levels: pd.Index) -> list[str]:
    """Notice a level whose name makes it a likelier control than the first."""
    likeliest = int(np.argmax([_n_control_words(level) for level in levels]))
    if not likeliest:
        return []
    first, other = quote(levels[0]), quote(levels[likeliest])
    return [
        f"The control is the first level, {first}, although {other} looks like one. "
        f"Choose it with control={other}, or keep this one with control={first}."
    ]
