"""Group and look up rows of integer codes."""

import math
from collections.abc import Sequence

import numpy as np
from sklearn.utils import gen_batches

from .._core.typing import Ints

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


def batches(n_items: int, entries_per_item: int, least: int = 1) -> list[slice]:
    """Cut items into runs of at least `least`, whose working arrays fit the cache."""
    size = max(BATCH_ENTRIES // max(int(entries_per_item), 1), least)
    return list(gen_batches(n_items, size)) if n_items > size else [slice(0, n_items)]
