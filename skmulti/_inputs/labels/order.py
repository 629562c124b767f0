"""Refuse levels that nothing but the alphabet has put in order."""

import re
from string import ascii_lowercase

import numpy as np
import pandas as pd

from ..._core.messages import listing
from .levels import natural_order
from .scores import level_scores

_DIGITS = re.compile(r"[0-9]+(?:\.[0-9]+)?")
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
    patterns = {_DIGITS.sub("0", text) for text in texts}
    if len(patterns) > 1 or not _YEAR_FIRST.match(texts[0]):
        return False
    numbers = [list(map(float, _DIGITS.findall(text))) for text in texts]
    return numbers == sorted(numbers)


def _are_rising_ranges(texts: list[str]) -> bool:
    """Such as 25-34, 35-44 and 45+, which share any unit and do not overlap."""
    words = {"".join(filter(str.isalpha, text)) for text in texts}
    bounds = [list(map(float, _DIGITS.findall(text))) for text in texts]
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
