"""The independent statistics to which every linear model is fitted.

Each cell gives its mean. With covariates it also gives a *slope statistic* for each
direction in which they vary within it: y projected on that direction. All of a cell's
statistics are scaled to have the variance of its mean, σ²/n.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._core.typing import Floats, Ints
from .covariates import CovariateMoments
from .moments import CellMoments

# A share of a sum of squares, and a variance, that can be told from rounding error.
_LEAST_SHARE = 1e-14
_LEAST_VARIANCE = 1e-20


@dataclass(frozen=True)
class Statistics:
    """The cells' means, then their slope statistics, in working units."""

    value: Floats
    cell: Ints  # of each statistic
    weight: Any  # that cell's size, or the sum of its rows' precisions
    x: Floats  # statistics x covariates: what each slope is multiplied by
    residual_sum_sq: Floats  # by cell: what its own mean and slopes leave
    residual_df: Ints

    def __len__(self) -> int:
        return len(self.value)

    @property
    def var(self) -> Floats:
        """Each cell's residual variance; NaN if it has no degrees of freedom."""
        df = self.residual_df
        return self.residual_sum_sq / np.where(df > 0, df, np.nan)

    def variances(self, of_cells: Floats) -> Floats:
        """The variance of each statistic, given that of an observation in each cell."""
        return np.asarray(of_cells[self.cell] / self.weight)


def mean_statistics(y: CellMoments) -> Statistics:
    """The statistics of cells without covariates."""
    cell, no_x = np.arange(len(y.n)), np.empty((len(y.n), 0))
    return Statistics(y.mean, cell, y.weight, no_x, y.sum_sq, y.n - 1)


def slope_statistics(y: CellMoments, moments: CovariateMoments) -> Statistics:
    """The statistics of cells with covariates."""
    rows, cell, _, residual = moments.triangles
    scaled = rows / np.sqrt(y.weight[cell])[:, None]
    residual_df = np.maximum(y.n - 1 - np.bincount(cell, minlength=len(y.n)), 0)
    is_real = residual > _LEAST_SHARE * y.sum_sq
    centred_means = moments.mean - moments.overall_mean
    # Rounding must not make a constant covariate look as if it varied.
    centred_means[:, np.abs(centred_means).max(axis=0) ** 2 <= _LEAST_VARIANCE] = 0
    owner = np.append(np.arange(len(y.n)), cell)
    return Statistics(
        value=np.append(y.mean, scaled[:, -1]),
        cell=owner,
        weight=y.weight[owner],
        x=np.vstack([centred_means, scaled[:, :-1]]),
        residual_sum_sq=np.where(is_real, residual, 0.0),
        residual_df=residual_df,
    )
