"""Refuse to take the first level for the control when another reads as one."""

import re
from typing import Any

import pandas as pd

from ..._core.messages import quote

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
