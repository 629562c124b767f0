"""Operations that NumPy lacks: grouping rows of codes, batches, and quick factors."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import linalg
from sklearn.utils import gen_batches

from .._core.typing import Floats, Ints

BATCH_ENTRIES = 2**16


def group_rows(columns: Sequence[Ints], n_rows: int) -> tuple[Ints, Ints]:
    """Number the distinct rows of non-negative codes in lexicographic order.

    Returns each row's group, and one row of each group. The full grid of levels
    is never formed unless it is about as small as the data.
    """
    key = np.zeros(n_rows, dtype=np.int64)
    span = 1
    for codes in columns:
        size = int(codes.max(initial=0)) + 1
        if span * size >= 2**62:
            distinct, key = np.unique(key, return_inverse=True)
            span = len(distinct)
        key *= size
        key += codes
        span *= size
    if span > 4 * n_rows + 1024:
        _, members, groups = np.unique(key, return_index=True, return_inverse=True)
        return groups, members
    members = np.full(span, -1)
    members[key] = np.arange(n_rows)
    occupied = members >= 0
    if occupied.all():
        return key, members
    return (np.cumsum(occupied) - 1)[key], members[occupied]


def find_rows(table: Ints, queries: Ints) -> Ints:
    """For each row of `queries`, a row of `table` equal to it, or -1."""
    both = np.vstack([table, queries]) + 1  # -1 is an unknown level
    groups, members = group_rows(list(both.T), len(both))
    found = np.full(len(members), -1)
    found[groups[: len(table)]] = np.arange(len(table))
    return found[groups[len(table) :]]


def grid_size(sizes: Sequence[int], factors: Sequence[int]) -> int:
    """The number of combinations of some factors' levels, occupied or not."""
    return math.prod(sizes[factor] for factor in factors)


def ranks_within(group: Ints) -> Ints:
    """How many earlier entries belong to the same group."""
    order, sizes = np.argsort(group, kind="stable"), np.bincount(group)
    ranks = np.empty(len(group), dtype=int)
    ranks[order] = np.arange(len(group)) - np.repeat(np.cumsum(sizes) - sizes, sizes)
    return ranks


def batches(n_items: int, entries_per_item: int, least: int = 1) -> list[slice]:
    """Cut items into runs of at least `least`, whose working arrays fit the cache."""
    size = max(BATCH_ENTRIES // max(int(entries_per_item), 1), least)
    return list(gen_batches(n_items, size)) if n_items > size else [slice(0, n_items)]


# Designs hold 0 and ±1, so a pivot is either rounding error or far above this.
RANK_TOLERANCE = 1e-7

# Cholesky's method is several times faster than Householder's past this width. It
# loses digits as the square of the condition number, here at most about four.
_FEW_COLUMNS = 32
_LEAST_RECIPROCAL_CONDITION = 1e-5


def _cholesky_factor(columns: Floats, least: float) -> Floats | None:
    """The R of the columns' QR, if they are many and well enough conditioned."""
    if not _FEW_COLUMNS < columns.shape[1] <= columns.shape[0]:
        return None
    gram = columns.T @ columns
    upper, failure = linalg.lapack.dpotrf(gram)
    if failure:
        return None
    reciprocal, _ = linalg.lapack.dpocon(upper, np.abs(gram).sum(axis=0).max())
    return np.asarray(upper) if reciprocal > least else None


def thin_qr(columns: Floats) -> tuple[Floats, Floats]:
    """Q and R of independent columns."""
    if not columns.shape[1]:
        return columns, np.empty((0, 0))
    upper = _cholesky_factor(columns, _LEAST_RECIPROCAL_CONDITION)
    if upper is None:
        return np.linalg.qr(columns)
    return linalg.solve_triangular(upper, columns.T, trans="T").T, upper


class Pivots(NamedTuple):
    """A pivoted QR factor that sorts columns into independent and dependent."""

    independent: Ints
    dependent: Ints
    upper: Floats


def find_pivots(columns: Floats, tolerance: float = RANK_TOLERANCE) -> Pivots:
    """Choose independent columns, and give R's rows for them."""
    if not columns.size:
        return Pivots(np.arange(0), np.arange(0), np.empty((0, 0)))
    upper = _cholesky_factor(columns, 1e-10)  # here only the rank is needed
    if upper is not None:
        return Pivots(np.arange(len(upper)), np.arange(0), upper)
    _, upper, order = linalg.qr(columns, mode="raw", pivoting=True, check_finite=False)
    rank = np.count_nonzero(np.abs(np.diag(upper)) > tolerance)
    return Pivots(order[:rank], order[rank:], upper[:rank])


def spread_line(mean: Floats, sd: Floats) -> tuple[float, float]:
    """The slope and intercept of log sd on log mean; NaN without two such points."""
    usable = (mean > 0) & (sd > 0)
    x, y = np.log(mean[usable]), np.log(sd[usable])
    if len(x) < 2 or np.ptp(x) < 1e-14:
        return np.nan, np.nan
    slope = (x - x.mean()) @ (y - y.mean()) / np.sum((x - x.mean()) ** 2)
    return float(slope), float(y.mean() - slope * x.mean())
