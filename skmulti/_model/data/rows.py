"""Single observations, and their link to the cells' statistics."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..._core.typing import Bools, Floats, Ints
from .cells import Cells


class Rows(NamedTuple):
    """The observations that were used, for methods that need more than cells."""

    cell: Ints
    y: Floats  # in the response's own units
    used: Bools | slice  # which rows of the input these are
    x: list[Floats]  # each covariate, in its own units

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
        self._slope_n = cells.statistics.n[len(cells) :]
        self.to_slopes = sparse.csr_array((0, len(order)))
        if rows.x:
            self.to_slopes = self._slope_weights(cells, np.column_stack(rows.x)[order])

    def _slope_weights(self, cells: Cells, x: Floats) -> sparse.csr_array:
        """The weight of each observation in each slope statistic."""
        moments, statistics = cells.covariate_moments, cells.statistics
        within = (x - moments.center) / moments.scale
        within -= np.repeat(moments.mean, self._n, axis=0)
        sizes = self._slope_n
        slope = np.repeat(np.arange(len(sizes)), sizes)
        place = np.arange(len(slope)) - (np.cumsum(sizes) - sizes)[slope]
        row = self._starts[statistics.cell[len(cells) :]][slope] + place
        weights = np.sum(statistics.directions[slope] * within[row], axis=1)
        return sparse.csr_array((weights, (slope, row)), shape=(len(sizes), len(x)))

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
