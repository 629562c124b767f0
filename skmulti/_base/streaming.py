"""Merge the cell summaries of two chunks of rows."""

import numpy as np
import pandas as pd

from .._inputs.levels import as_index, locate, natural_order
from .._linear.cells import Cells, working_units
from .._numerics.grouping import group_rows


def _merge_levels(a: Cells, b: Cells, j: int) -> tuple[pd.Index, pd.Index | None]:
    """The union of a factor's levels, ordered as one table of both would be."""
    new = b.levels[j][locate(a.levels[j], b.levels[j]) < 0]
    levels = as_index([*a.levels[j], *new]) if len(new) else a.levels[j]
    for categories in (a.categories[j], b.categories[j]):
        if categories is not None and (at := locate(categories, levels)).min() >= 0:
            return levels[np.argsort(at)], categories
    return levels[natural_order(levels)], None


def merge(a: Cells, b: Cells) -> Cells:
    """Combine the summaries of two sets of rows (Chan, Golub and LeVeque, 1983)."""
    merged = [_merge_levels(a, b, j) for j in range(len(a.names))]
    columns = [
        np.concatenate([locate(levels, c.levels[j])[c.codes[:, j]] for c in (a, b)])
        for j, (levels, _) in enumerate(merged)
    ]
    cell, members = group_rows(columns, len(a) + len(b))

    # A constant chunk has no scale of its own.
    spread = max(c.scale if c.mean.any() or c.sum_sq.any() else 0.0 for c in (a, b))
    center, scale = working_units(np.array([a.center, b.center]), spread)
    means = np.concatenate(
        [(c.center - center) / scale + c.mean * c.scale / scale for c in (a, b)]
    )
    sums_sq = np.concatenate([c.sum_sq * min(c.scale / scale, 1) ** 2 for c in (a, b)])
    counts = np.concatenate([a.n, b.n])

    n = np.bincount(cell, counts).astype(np.int64)
    deviations = means - means[members][cell]
    offset = np.bincount(cell, counts * deviations) / n
    sums_sq += counts * (deviations - offset[cell]) ** 2
    return Cells(
        names=a.names,
        levels=[levels for levels, _ in merged],
        categories=[categories for _, categories in merged],
        codes=np.column_stack([column[members] for column in columns]),
        n=n,
        mean=means[members] + offset,
        sum_sq=np.bincount(cell, sums_sq).astype(float),
        center=center,
        scale=scale,
        n_omitted=a.n_omitted + b.n_omitted,
    )
