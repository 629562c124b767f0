"""The independent statistics to which every linear model is fitted.

Each cell gives its mean. With covariates it also gives a *slope statistic* for each
direction in which they vary within it: y projected on that direction. All of a cell's
statistics are scaled to have the variance of its mean, σ²/n.
"""

from dataclasses import dataclass

import numpy as np

from ..._core.typing import Floats, Ints
from .moments import CovariateMoments

# Shares of a variance that can be told from rounding error.
_LEAST_SHARE = 1e-12
_LEAST_VARIANCE = 1e-20


@dataclass(frozen=True)
class Statistics:
    """The cells' means, then their slope statistics, in working units."""

    value: Floats
    cell: Ints  # of each statistic
    n: Ints  # the size of that cell
    x: Floats  # statistics x covariates: what each slope is multiplied by
    directions: Floats  # slope statistics x covariates: weights of x less its mean
    residual_sum_sq: Floats  # by cell: what its own mean and slopes leave
    residual_df: Ints

    def __len__(self) -> int:
        return len(self.value)

    @property
    def n_cells(self) -> int:
        """The number of cells, whose means are the first statistics."""
        return len(self.residual_df)

    @property
    def var(self) -> Floats:
        """Each cell's residual variance; NaN if it has no degrees of freedom."""
        df = self.residual_df
        return self.residual_sum_sq / np.where(df > 0, df, np.nan)

    def variances(self, of_cells: Floats) -> Floats:
        """The variance of each statistic, given that of an observation in each cell."""
        return of_cells[self.cell] / self.n


def mean_statistics(n: Ints, mean: Floats, sum_sq: Floats) -> Statistics:
    """The statistics of cells without covariates."""
    no_x = np.empty((len(n), 0))
    return Statistics(mean, np.arange(len(n)), n, no_x, no_x[:0], sum_sq, n - 1)


def _orthonormal_axes(cross: Floats, n: Ints) -> Floats:
    """Each cell's uncorrelated combinations of covariates, with zeros for any it lacks.

    Every covariate is freed of those before it, so the result does not depend on their
    units, and nor do the bootstrap's draws.
    """
    axes = np.zeros_like(cross)
    least_share = np.full(len(n), _LEAST_SHARE)
    for j in range(cross.shape[1]):
        overlaps = np.einsum("cik,ck->ci", axes, cross[:, j])
        axis = np.eye(cross.shape[1])[j] - np.einsum("ci,cik->ck", overlaps, axes)
        spread, own = np.einsum("cj,cjk,ck->c", axis, cross, axis), cross[:, j, j]
        varies = (spread > least_share * own) & (own > _LEAST_VARIANCE * n)
        varies &= axes.any(axis=2).sum(axis=1) < n - 1
        axes[varies, j] = axis[varies] / np.sqrt(spread[varies, None])
        # A nearly dependent covariate magnifies the rounding in those after it.
        magnified = 1e-2 * _LEAST_SHARE * own[varies] / spread[varies]
        least_share[varies] = np.maximum(least_share[varies], magnified)
    return axes


def slope_statistics(
    n: Ints, mean: Floats, sum_sq: Floats, moments: CovariateMoments
) -> Statistics:
    """The statistics of cells with covariates."""
    axes = _orthonormal_axes(moments.cross, n)
    varies = axes.any(axis=2)
    cell, which = np.nonzero(varies)
    directions = axes[cell, which] / np.sqrt(n[cell])[:, None]
    x_of_slopes = np.einsum("sj,sjk->sk", directions, moments.cross[cell])
    slopes = np.sum(directions * moments.with_y[cell], axis=1)

    residual_df = n - 1 - varies.sum(axis=1)
    residual = sum_sq - np.bincount(cell, n[cell] * slopes**2, minlength=len(n))
    is_real = (residual > 1e-2 * _LEAST_SHARE * sum_sq) & (residual_df > 0)
    centred_means = moments.mean - moments.overall_mean(n)
    # Rounding must not make a constant covariate look as if it varied.
    centred_means[:, np.abs(centred_means).max(axis=0) ** 2 <= _LEAST_VARIANCE] = 0
    owner = np.append(np.arange(len(n)), cell)
    return Statistics(
        value=np.append(mean, slopes),
        cell=owner,
        n=n[owner],
        x=np.vstack([centred_means, x_of_slopes]),
        directions=directions,
        residual_sum_sq=np.where(is_real, residual, 0.0),
        residual_df=residual_df,
    )
