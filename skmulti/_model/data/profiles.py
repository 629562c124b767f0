"""Summaries of repeated measures, in which each subject is one vector, its profile.

The factors that vary between subjects form cells as usual. A cell's statistics are then
vectors too, with an entry for each combination of the within factors' levels.
"""

from dataclasses import dataclass

import numpy as np

from ..._core.typing import Floats, Ints
from .cells import Cells
from .rows import RowMap, Rows


@dataclass(frozen=True)
class Profiles:
    """The profiles' statistics, in working units."""

    within: list[int]
    within_sizes: list[int]
    between: Cells  # of the subjects' mean responses
    values: Floats  # the between cells' statistics x within cells
    deviations: Floats  # rows whose cross-products are those of each cell's residuals
    owner: Ints  # the between cell of each such row
    rounding: float  # a bound on the norm of the profiles' rounding errors


def compact_root(rows: Floats, rounding: float) -> Floats:
    """The fewest rows that have the same cross-products, whatever the rows' order."""
    if not len(rows):
        return rows
    _, sizes, axes = np.linalg.svd(rows, full_matrices=False)
    # Weights that favour no entry decide each axis's sign, even if its entries tie.
    signs = np.where(axes @ np.sqrt(np.arange(2, axes.shape[1] + 2)) < 0, -1, 1)
    is_real = sizes > max(rounding, 1e-12 * sizes[0])
    return np.asarray((signs * sizes)[is_real, None] * axes[is_real])


def summarize_profiles(
    cells: Cells, rows: Rows, within: list[int], between: Cells, subjects: Rows
) -> Profiles:
    """Summarise rows that are sorted by subject, with one for each within cell."""
    sizes = [cells.sizes[factor] for factor in within]
    column = np.zeros(len(cells), dtype=int)
    if within:
        column = np.ravel_multi_index(tuple(cells.codes[:, within].T), sizes)
    n_within = len(rows.y) // between.n_rows
    matrix = np.empty((between.n_rows, n_within))
    subject = np.arange(len(rows.y)) // n_within
    matrix[subject, column[rows.cell]] = cells.working(rows.y)

    row_map = RowMap(between, subjects)
    by_column = matrix[row_map.order].T
    values = row_map.statistics(by_column)
    residuals = (by_column - row_map.expand(values)).T
    rounding = 16 * cells.rounding
    parts = np.split(residuals, np.cumsum(between.n)[:-1])
    roots = [
        compact_root(part, rounding)[:df] if df else part[:0]
        for part, df in zip(parts, between.statistics.residual_df, strict=True)
    ]
    return Profiles(
        within=within,
        within_sizes=sizes,
        between=between,
        values=values,
        deviations=np.vstack(roots),
        owner=np.repeat(np.arange(len(roots)), [len(root) for root in roots]),
        rounding=rounding,
    )
