"""Tell a column of measurements from one of doses, blocks or identifiers."""

import re
from typing import Any

import numpy as np
import pandas as pd

from ..._core.typing import Floats, Ints

_FEWEST_VALUES = 10
_NAME_OF_UNITS = re.compile(
    r"(.*[ _.-])?(id|subj|subjects?|participants?|patients?|persons?|individuals?"
    r"|animals?|mouse|rat|donors?)([ _.-]?(id|no|nr|number))?",
    re.IGNORECASE,
)
_NAME_OF_CODES = re.compile(
    r"(.*[ _.-])?(code|zip|block|batch|site|school|cent(er|re)|plot|item"
    r"|student|teacher|user|customer|household|family|firm|county)"
    r"|.*[a-z](Id|ID)"
)
_NAME_OF_QUANTITY = re.compile(
    r"(.*[ _.-])?(age|weight|wt|height|length|mass|bmi|score|baseline|income|price"
    r"|temp|temperature|size|duration|distance)([ _.-].*)?",
    re.IGNORECASE,
)


def names_subjects(name: Any) -> bool:
    """Whether a column is called something like "id", "patient" or "mouse_no"."""
    return bool(_NAME_OF_UNITS.fullmatch(str(name)[-40:]))


def _is_laid_out(counts: Ints, fewest_rows: int) -> bool:
    """Whether the levels' sizes are equal, or far more even than chance makes them."""
    sizes, n_levels = np.unique(counts, return_counts=True)
    if sizes[n_levels.argmax()] >= fewest_rows and n_levels.max() >= 0.75 * len(counts):
        return True
    is_even = (
        counts.var() <= 0.5 * counts.mean() and counts.mean() >= 0.6 * counts.max()
    )
    return bool(is_even and np.median(counts) >= 2)


def _is_numbering(name: Any, values: Floats, counts: Ints) -> bool:
    """Whether numbers are named like codes, count from the start, or span little."""
    text = str(name)[-40:]
    first, last = values.min(), values.max()
    if first < 0 or (values % 1 != 0).any():
        return False
    if names_subjects(name) or any(map(_NAME_OF_CODES.fullmatch, (text, text.lower()))):
        return True
    if _NAME_OF_QUANTITY.fullmatch(text):
        return False
    is_dense = 2 * len(values) > last - first
    if is_dense and (4 * first <= last or first % 100 == 1):
        return True
    # A sample of numbered units has gaps, and its units recur.
    is_sample = first <= max(1, 0.02 * last) and counts.mean() >= 2
    return bool(is_sample or first >= 0.95 * last)  # as years and postal codes do


def looks_measured(
    name: Any, levels: pd.Index, counts: Ints, fewest_rows: int = 2
) -> bool:
    """Whether levels are probably the values of a measurement, given their sizes.

    `fewest_rows` is the size of the smallest level that a design would lay out.
    """
    if levels.dtype.kind not in "iuf" or len(levels) < _FEWEST_VALUES:
        return False
    values = np.asarray(levels, dtype=float)
    return not (
        _is_laid_out(counts, fewest_rows) or _is_numbering(name, values, counts)
    )
