"""The shape of the errors, as the cells' standardised residuals show it."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..._core.typing import Floats, Ints
from ..._model.data.cells import Cells
from ..._model.data.rows import RowMap, Rows
from ..._model.data.sample import Sample

# Skewness is clear when it is this large, and this many standard errors from zero.
_LEAST_SKEWNESS = 0.7
_LEAST_Z = 3.5
# It matters until the smallest cell has about this many observations per unit squared.
_SIZE_PER_SKEWNESS = 100
_LARGE_ENOUGH = 2_000


def _standardised(cells: Cells, row_map: RowMap) -> tuple[Floats, Ints]:
    """The residuals with a mean square of 1 in each cell that can show a shape."""
    statistics = cells.statistics
    residuals = row_map.y - row_map.expand(statistics.value)
    cell = np.repeat(np.arange(len(cells)), cells.n)
    # Residuals on one degree of freedom are the same whatever the errors are.
    shows_shape = (statistics.residual_df > 1) & (statistics.residual_sum_sq > 0)
    kept = shows_shape[cell]
    spread = np.sqrt(statistics.residual_sum_sq / cells.n)
    return residuals[kept] / spread[cell[kept]], cell[kept]


def clear_skewness(sample: Sample) -> float | None:
    """The cells' average skewness, if it is enough to spoil a normal bootstrap."""
    cells = sample.cells
    if cells.n.min() > _LARGE_ENOUGH or not sample.has_rows:
        return None
    residuals, cell = _standardised(cells, RowMap(cells, sample.rows))
    if not cell.size:
        return None
    used = np.unique(cell)
    n = cells.n[used].astype(float)
    own = np.bincount(cell, residuals**3)[used] / n
    variance = 6 * (n - 2) / ((n + 1) * (n + 3))  # of `own`, under normal errors
    skewness = float(n @ own / n.sum())
    std_error = np.sqrt(n**2 @ variance) / n.sum()
    is_clear = abs(skewness) > max(_LEAST_SKEWNESS, _LEAST_Z * std_error)
    matters = n.min() < _SIZE_PER_SKEWNESS * skewness**2
    return skewness if is_clear and matters else None


class ResidualPool(NamedTuple):
    """Draws every cell's errors from one pool."""

    pool: Floats  # with mean 0 and variance 1
    n: Ints
    cell: Ints  # of each statistic
    to_slopes: sparse.csr_array  # the weight of each row in each slope statistic

    @classmethod
    def of(cls, cells: Cells, rows: Rows) -> "ResidualPool":
        """Pool the standardised residuals of all cells."""
        row_map, statistics = RowMap(cells, rows), cells.statistics
        pool, _ = _standardised(cells, row_map)
        if len(pool) < 8:
            raise ValueError(
                'resample="residuals" needs at least 8 observations in cells that vary '
                "and have two or more degrees of freedom, and these data have "
                f'{len(pool)}. Use resample="normal".'
            )
        return cls(np.sort(pool), cells.n, statistics.cell, row_map.to_slopes)

    def draw(self, rng: np.random.Generator, size: int) -> tuple[Floats, Floats]:
        """Standardised statistics, and sample variances over true ones, by draws."""
        shape = int(self.n.sum()), size
        # A little noise keeps a small cell from drawing one value over and over.
        blur = len(self.pool) ** -0.5
        errors = rng.choice(self.pool, shape) + blur * rng.standard_normal(shape)
        errors /= np.sqrt(1 + blur**2)
        starts, root_n = np.cumsum(self.n) - self.n, np.sqrt(self.n)[:, None]
        means = np.add.reduceat(errors, starts) / root_n
        slope_cell = self.cell[len(self.n) :]
        slopes = root_n[slope_cell] * (self.to_slopes @ errors)
        residual = np.add.reduceat(errors**2, starts) - means**2
        np.subtract.at(residual, slope_cell, slopes**2)
        own_df = self.n - 1 - np.bincount(slope_cell, minlength=len(self.n))
        ratio = np.maximum(residual / np.maximum(own_df, 1)[:, None], 1e-14)
        return np.vstack([means, slopes]), ratio[self.cell]
