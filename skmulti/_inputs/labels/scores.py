"""The numbers that ordered levels stand for, such as the doses in "10 mg"."""

import re

import numpy as np
import pandas as pd

from ..._core.typing import Floats
from .levels import UNSIGNED_NUMBER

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
