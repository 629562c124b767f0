"""Recognise labels that are one number, apart from floating-point rounding."""

import numpy as np
import pandas as pd

from ..._core.typing import Bools, Floats, Ints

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
