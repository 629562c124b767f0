"""Single observations and subjects' profiles, and their link to the cells' statistics.

The factors that vary between subjects form cells as usual. A cell's statistics are then
vectors too, with an entry for each combination of the within factors' levels.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._core.typing import Bools, Floats, Ints
from .cells import Cells

MAX_REPEATED = 20_000_000


def can_repeat(frequency: Floats) -> bool:
    """Whether `repetitions` accepts these weights."""
    return bool((frequency % 1 == 0).all() and frequency.sum() <= MAX_REPEATED)


def repetitions(frequency: Floats) -> Ints:
    """The position of each row, as many times as its weight says."""
    if not can_repeat(frequency):
        raise ValueError(
            "This method works on single rows, so it repeats each as often as "
            "sample_weight says. The weights must then be whole numbers that sum to at "
            f"most {MAX_REPEATED:,}. Round them, or use a method that needs only the "
            "cells' summaries, such as Anova()."
        )
    return np.repeat(np.arange(len(frequency)), frequency.astype(int))


class Rows(NamedTuple):
    """The observations that were used, for methods that need more than cells."""

    cell: Ints
    y: Floats  # in the response's own units
    used: Bools | slice  # which rows of the input these are
    x: list[Floats]  # each covariate, in its own units
    frequency: Floats | None = None  # how many times each row counts
    precision: Floats | None = None

    @property
    def sizes(self) -> Floats:
        """The precision of each row, which is 1 if none was given."""
        return np.ones(len(self.y)) if self.precision is None else self.precision

    def repeated(self) -> "Rows":
        """The rows, each as many times as it counts."""
        if self.frequency is None:
            return self
        at = repetitions(self.frequency)
        precision = None if self.precision is None else self.precision[at]
        x = [values[at] for values in self.x]
        return Rows(self.cell[at], self.y[at], self.used, x, None, precision)

    def sorted(self, cells: Cells) -> Floats:
        """The responses in working units, by cell and then by value."""
        return cells.working(self.y[np.lexsort((self.y, self.cell))])


class RowMap:
    """The observations, sorted by cell and then by value, for methods that resample."""

    def __init__(self, cells: Cells, rows: Rows) -> None:
        order = np.lexsort((*rows.x, rows.y, rows.cell))
        self.order = order
        self.y: Floats = cells.working(rows.y[order])
        self._n = cells.n
        self._starts = np.cumsum(cells.n) - cells.n
        self._slope_n = cells.n[cells.statistics.cell[len(cells) :]]
        self.to_slopes = sparse.csr_array((0, len(order)))
        if rows.x:
            self.to_slopes = self._slope_weights(cells, np.column_stack(rows.x)[order])

    def _slope_weights(self, cells: Cells, x: Floats) -> sparse.csr_array:
        """The weight of each observation in each slope statistic."""
        moments = cells.covariate_moments
        triangles, sizes = moments.triangles, self._slope_n
        within = (x - moments.center) / moments.scale
        within -= np.repeat(moments.mean, self._n, axis=0)
        cell = np.repeat(np.arange(len(cells)), self._n)
        # Solving QR = within leaves each column of Q in place of its pivot.
        for j in np.unique(triangles.pivot):
            own = triangles.pivot == j
            factor = np.zeros((len(cells), x.shape[1] - j))
            factor[triangles.cell[own]] = triangles.rows[own, j:-1]
            within[:, j] /= np.where(factor[:, 0] > 0, factor[:, 0], np.inf)[cell]
            within[:, j + 1 :] -= within[:, [j]] * factor[cell, 1:]
        slope = np.repeat(np.arange(len(sizes)), sizes)
        first = np.cumsum(sizes) - sizes
        row = np.arange(len(slope)) + (self._starts[triangles.cell] - first)[slope]
        weights = within[row, triangles.pivot[slope]] / np.sqrt(sizes)[slope]
        shape = len(sizes), len(x)
        return sparse.csr_array((weights, row, np.append(first, len(row))), shape=shape)

    def statistics(self, y: Floats) -> Floats:
        """The statistics x data sets of responses that are data sets x rows."""
        means = (np.add.reduceat(y, self._starts, axis=1) / self._n).T
        return np.vstack([means, self.to_slopes @ y.T]) if self._slope_n.size else means

    def expand(self, fitted: Floats) -> Floats:
        """The fitted value of every row, given those of the statistics."""
        means, slopes = np.split(fitted.T, [len(self._n)], axis=-1)
        by_row = np.repeat(means, self._n, axis=-1)
        if not self._slope_n.size:
            return by_row
        return np.asarray(by_row + (slopes * self._slope_n) @ self.to_slopes)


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
