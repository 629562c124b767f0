"""What labels say of their order, their spacing and their control, if anything."""

import re
from string import ascii_lowercase
from typing import Any

import numpy as np
import pandas as pd

from ..._core.messages import listing, quote
from ..._core.typing import Floats
from .levels import UNSIGNED_NUMBER, natural_order

# A minus is a sign only where it cannot be a hyphen, as it is in "day-1".
_SIGNED_NUMBER = re.compile(rf"((?:(?<![^\s=(])[-−+])?{UNSIGNED_NUMBER})")
_ISO_DATE = re.compile(r"[0-9]{4}-[0-9]{2}-[0-9]{2}(?:[T ].+)?")


def _dates_in_text(levels: pd.Index) -> pd.Index | None:
    """The dates that the labels spell, if all are written as 2023-11-15 is."""
    if not all(isinstance(text, str) and _ISO_DATE.fullmatch(text) for text in levels):
        return None
    dates = pd.to_datetime(list(levels), format="ISO8601", utc=True, errors="coerce")
    return dates if dates.is_unique and not dates.hasnans else None


def _numbers_in_text(levels: pd.Index) -> Floats | None:
    """The number in each label, if the labels are alike apart from one number."""
    numbers, surroundings = [], set()
    for level in levels:
        parts = _SIGNED_NUMBER.split(str(level))
        if len(parts) < 3:
            return None
        # A unit may hold digits of its own, as "mg/m2" does, and may be a plural.
        before, number, after = parts[0], parts[1], "".join(parts[2:])
        unit = after.strip()
        unit = unit.removesuffix("s") if len(unit) > 3 else unit
        surroundings.add((before.strip().casefold(), unit))
        numbers.append(float(number.replace("−", "-")))
    if len(surroundings) > 1 or len(set(numbers)) < len(numbers):
        return None
    return np.array(numbers) if np.isfinite(numbers).all() else None


def level_scores(levels: pd.Index) -> Floats | None:
    """Levels as numbers, with times in days; None if they do not stand for any."""
    if levels.inferred_type == "date":
        levels = pd.DatetimeIndex(levels)
    elif (dates := _dates_in_text(levels)) is not None:
        levels = dates
    if levels.dtype.kind in "mM":
        return np.asarray((levels - levels[0]).total_seconds() / 86_400)
    if isinstance(levels, pd.PeriodIndex):
        return np.asarray(levels.asi8 - levels.asi8[0], dtype=float)
    if levels.dtype.kind in "biuf":
        return np.asarray(levels, dtype=float)
    return _numbers_in_text(levels)


_NUMERALS = re.compile(r"[0-9]+(?:\.[0-9]+)?")
_YEAR_FIRST = re.compile(r"[12][0-9]{3}[^0-9]")


def is_sorted(categories: pd.Index) -> bool:
    """Whether the order may be the one that `.astype("category")` gives."""
    is_natural = np.all(np.diff(natural_order(categories)) > 0)
    return bool(categories.is_monotonic_increasing or is_natural)


def _are_letters(texts: list[str]) -> bool:
    """Such as A, B and C."""
    return [text.lower() for text in texts] == list(ascii_lowercase[: len(texts)])


def _are_rising_periods(texts: list[str]) -> bool:
    """Such as 2023-11, 2023Q4 and 2023-W07, which start with the year."""
    patterns = {_NUMERALS.sub("0", text) for text in texts}
    if len(patterns) > 1 or not _YEAR_FIRST.match(texts[0]):
        return False
    numbers = [list(map(float, _NUMERALS.findall(text))) for text in texts]
    return numbers == sorted(numbers)


def _are_rising_ranges(texts: list[str]) -> bool:
    """Such as 25-34, 35-44 and 45+, which share any unit and do not overlap."""
    words = {"".join(filter(str.isalpha, text)) for text in texts}
    bounds = [list(map(float, _NUMERALS.findall(text))) for text in texts]
    are_ranges = all(bounds) and all(len(own) == 2 for own in bounds[1:-1])
    if len(words) > 1 or not are_ranges:
        return False
    return bool(np.all(np.diff(np.concatenate(bounds)) >= 0))


def _labels_give_order(levels: pd.Index, by_value: bool) -> bool:
    scores = level_scores(levels)
    if scores is not None:
        return by_value or bool(np.all(np.diff(scores) > 0))
    if not any(isinstance(level, str) for level in levels):
        return True
    texts = [str(level) for level in levels]
    return (
        _are_letters(texts) or _are_rising_periods(texts) or _are_rising_ranges(texts)
    )


def order_problem(
    levels: pd.Index,
    *,
    source: str,
    needed_by: str,
    categories: pd.Index | None = None,
    is_ordered: bool = False,
    by_value: bool = False,
) -> str:
    """The refusal of levels whose order was not stated and is not evident, or "".

    `levels` are in the order that will be used. The message names their `source`, such
    as "column 'dose'", and says that the order is `needed_by` some parameter.
    `categories` and `is_ordered` describe a categorical column. With `by_value`, the
    caller places the levels by `level_scores` where they have any, as trends do.
    """
    is_stated = is_ordered or (categories is not None and not is_sorted(categories))
    if len(levels) < 2 or is_stated or _labels_give_order(levels, by_value):
        return ""
    return (
        f"{needed_by} needs the levels of {source} in order, but they are text, which "
        f"sorts as {listing(levels, 30)}. State their order with "
        "pandas.Categorical(values, categories=[...], ordered=True), or replace them "
        "by numbers or dates."
    )


_WORDS = (
    "controls?|ctrl|ctl|placebo|vehicle|dmso|saline|sham|mock|scrambled?|baseline"
    "|reference|healthy|normal|none|wt|wild[ _.-]?type|no[ _.-]?treatment"
    "|un(?:treated|exposed|infected|stimulated)"
)
# A word counts anywhere in a label, as in "WT_day1" and "siCtrl", unless it is negated.
_CONTROL = re.compile(
    r"(?<![a-z])(?<!no[nt][ _.-])(?:s[ihg]|neg|negative|vehicle)?"
    rf"(?:{_WORDS})(?![a-z])",
    re.IGNORECASE,
)


def _n_control_words(label: Any) -> int:
    parts = label if isinstance(label, tuple) else (label,)
    return sum(len(_CONTROL.findall(part)) for part in parts if isinstance(part, str))


def likely_control(levels: pd.Index) -> Any:
    """The level that reads most like a control. The first wins a tie."""
    return max(levels, key=_n_control_words)


def check_default_control(levels: pd.Index, omitted_first: Any = None) -> None:
    """Refuse a first level that was probably not meant to be the control.

    Call this where a direction rests on the default. `omitted_first` is the level that
    would have been first, if every one of its rows was left out.
    """
    first = quote(levels[0])
    if omitted_first is not None:
        raise ValueError(
            f"The control would be the first level, {quote(omitted_first)}, but all of "
            "its rows have a missing value. Fill those in, or choose another control, "
            f"as with control={first}."
        )
    likeliest = likely_control(levels)
    if _n_control_words(likeliest) > _n_control_words(levels[0]):
        other = quote(likeliest)
        raise ValueError(
            f"Differences would be taken from the first level, {first}, although "
            f"{other} reads as the control. Pass control={other}, or control={first} "
            "to keep that direction."
        )
