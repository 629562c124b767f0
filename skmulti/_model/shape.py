"""The shape that the errors of all cells are taken to share."""

from functools import partial
from typing import NamedTuple

import numpy as np

from .._core.typing import Floats, Ints
from .._numerics.skew import SkewedT, fit_sigma, lognormal_shifts, simulate_shifts
from .cells import Cells
from .rows import RowMap, Rows

_LARGE_ENOUGH = 20_000  # rows in every cell, after which skew no longer matters
# With this many cells and rows, the residuals show more than a lognormal can.
_MANY_CELLS, _MANY_ROWS = 10, 150


def _draw(pool: Floats, rng: np.random.Generator, size: int) -> Floats:
    return pool[rng.integers(len(pool), size=size)]


class ErrorShape(NamedTuple):
    """The residuals of the cells that can show a shape."""

    residuals: Floats  # sorted within each cell
    n: Ints
    sigma: float  # of a lognormal that is as skewed; zero if skew is not significant

    def of_means(self, df: Floats) -> SkewedT | None:
        """The distributions of the t statistics of single means, unless Student's."""
        if not self.sigma:
            return None
        if len(self.n) < _MANY_CELLS or self.n.sum() < _MANY_ROWS:
            return SkewedT.of(partial(lognormal_shifts, self.sigma), df, True)
        # Residuals about the means would blur a spike, such as that of costs at zero.
        starts = np.cumsum(self.n) - self.n
        middle = starts + (self.n - 1) // 2, starts + self.n // 2
        medians = np.mean([self.residuals[own] for own in middle], axis=0)
        pool = np.sort(self.residuals - np.repeat(medians, self.n))
        errors = partial(_draw, pool - pool.mean())
        return SkewedT.of(partial(simulate_shifts, errors), df, True)


def error_shape(cells: Cells, rows: Rows) -> ErrorShape:
    """Find the shape from the residuals about each cell's own mean and slopes."""
    statistics = cells.statistics
    shows_shape = (statistics.residual_df > 1) & (statistics.residual_sum_sq > 0)
    if cells.n.min() > _LARGE_ENOUGH or not shows_shape.any():
        return ErrorShape(np.empty(0), np.arange(0), 0.0)
    row_map, cell = RowMap(cells, rows), np.repeat(np.arange(len(cells)), cells.n)
    residuals = row_map.y - row_map.expand(statistics.value)
    if cells.covariates:
        residuals = residuals[np.lexsort((residuals, cell))]
    residuals, n = residuals[shows_shape[cell]], cells.n[shows_shape]
    return ErrorShape(residuals, n, fit_sigma(residuals, n))
