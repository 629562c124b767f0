"""Read factors and a response, with one row for each observation."""

from typing import Any, NamedTuple

import numpy as np

from .._core.messages import quote
from .._core.typing import Bools, Floats
from .alignment import reordering_notes
from .factors import Factors
from .numbers import as_numbers
from .tables import LONG_FORM, SEPARATE_SAMPLES


class Observations(NamedTuple):
    """X and y, read and checked."""

    factors: Factors
    y: Floats  # of every row, with NaN where it is missing
    used: Bools | slice  # the rows that have no missing value
    notes: list[str]


def _read_response(y: Any, factors: Factors) -> tuple[Floats, str]:
    """The values of y, and what messages should call it."""
    title = getattr(y, "name", None)
    name = "y" if title in (None, "", "y") else f"y (column {quote(title)})"
    may_be_a_sample = all(c.labels.dtype.kind in "iuf" for c in factors.columns)
    hint = LONG_FORM if getattr(y, "ndim", 1) == 2 else ""
    if may_be_a_sample:
        hint = f"{LONG_FORM} {SEPARATE_SAMPLES}"
    return as_numbers(y, name, factors.n_rows, hint), name


def read_observations(
    factors: Factors, y: Any, nan_policy: str, unit: str = "rows"
) -> Observations:
    """Read the response that goes with some factors.

    `unit` is what a missing value would cost, for the error that refuses one.
    """
    if y is None:
        raise ValueError(
            "This method requires y to be passed, but the target y is None. "
            + LONG_FORM
        )
    values, name = _read_response(y, factors)
    used = factors.complete_rows({name: np.isnan(values)}, nan_policy, unit)
    return Observations(
        factors, values, used, reordering_notes("X", factors.index, y=y)
    )
