"""Robust fits of a linear model, with weights from the model's own residuals.

A cell of one has nothing to down-weight, so here all rows are judged together. MML
linearises the likelihood equations at expected order statistics, which leaves a gross
outlier enough weight to swamp the scale. These fits linearise at the residuals instead,
and repeat, which leads to the maximum likelihood fit under `lts`.
"""

from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

from ..._core.typing import Floats, Ints
from ..._model.linear.spaces import ModelSpace
from ..._model.linear.weighted import WeightedFit
from ..._model.terms import maximal
from .estimators import AMML_SHAPE
from .shape import shapes_of_residuals

# The counts are fixed so that the data and every resample get the very same statistic.
_N_STEPS = 30
_N_AMML_STEPS = 6
# AMML's unit of 1.483 MADs, in scales of the fitted t on 3 degrees of freedom. It is
# 1.13 under that distribution and about 1.25 under the normal.
_AMML_UNIT = 1.2
_LONGEST_TAILS = 2.0
_LEAST_VARIANCE = 1e-60
_SETTLED = 0.9  # the last step leaves at least this share of the squared scale


class ResidualFits(NamedTuple):
    """The fits to several data sets, which run along the first axis."""

    location: Floats  # of each cell
    scale: Floats  # the standard deviation of the errors
    dispersion: Floats  # what takes the place of σ² in the least-squares variances
    shape: Floats
    is_settled: np.ndarray

    def notes(self) -> list[str]:
        """Say so if the fit to the first data set cannot be trusted."""
        if self.is_settled[0]:
            return []
        return [
            "The robust scale was still shrinking when the fit ended, so the results "
            "are doubtful. Either most values are tied, or an outlier is too large "
            "for so few residual degrees of freedom. Check y for both."
        ]


class ResidualLikelihood:
    """Fits one model to responses that are sorted by cell."""

    def __init__(
        self, space: ModelSpace, n: Ints, method: str, shape: float | str
    ) -> None:
        self.space, self.n, self.method, self.shape = space, n, method, shape
        self.df = int(n.sum()) - space.rank
        self._starts = np.cumsum(n) - n
        self._cell = np.repeat(np.arange(len(n)), n)
        self._plain = WeightedFit(space, np.zeros(len(n)), n.astype(float))
        self._groupings = []
        # Terms with the most groups go first, whatever the order of the columns.
        terms = maximal(space.terms) or [()]
        for term in sorted(terms, key=lambda t: -len(space.design.combinations(t))):
            groups = space.design.groups(term)[self._cell]
            entries = groups, np.arange(len(groups))
            adder = sparse.csr_array((np.ones(len(groups)), entries))
            self._groupings.append((groups, adder))

    def for_space(self, space: ModelSpace) -> Self:
        """The same method for another model."""
        return type(self)(space, self.n, self.method, self.shape)

    def plain_residuals(self, y: Floats) -> Floats:
        """The least-squares residuals of rows x data sets."""
        n = self.n[:, None]
        means = np.add.reduceat(y, self._starts) / n
        fitted = means - self._plain.residuals_of(means) / np.sqrt(n)
        return np.asarray(y - fitted[self._cell])

    def _sweep(self, residuals: Floats, weights: Floats) -> None:
        """Move towards the weighted fit, by taking out each term's means in place."""
        for groups, adder in self._groupings:
            means = (adder @ (weights * residuals)) / (adder @ weights)
            residuals -= means[groups]

    def _sum_sq(self, residuals: Floats, weights: Floats) -> Floats:
        total = np.einsum("ij,ij,ij->j", weights, residuals, residuals)
        return np.asarray(np.maximum(total, _LEAST_VARIANCE))

    def _fit_t(self, residuals: Floats, inverse_df: Floats) -> tuple[Floats, Floats]:
        """Fit Student's t in place. Give its squared scale, and the one before."""
        variance = previous = self._sum_sq(residuals, np.ones_like(residuals)) / self.df
        for _ in range(_N_STEPS):
            weights = residuals * residuals
            weights *= inverse_df / variance
            weights += 1
            np.divide(1 + inverse_df, weights, out=weights)
            self._sweep(residuals, weights)
            previous, variance = variance, self._sum_sq(residuals, weights) / self.df
        return variance, previous

    def _fit_amml(self, residuals: Floats, unit_sq: Floats) -> tuple[Floats, Floats]:
        """Apply AMML's weights once, in place. Give σ² and the dispersion."""
        q = 2 * AMML_SHAPE - 3
        weights = 1 / (1 + residuals**2 / (q * unit_sq)) ** 2
        for _ in range(_N_AMML_STEPS):
            self._sweep(residuals, weights)
        mean_square = self._sum_sq(residuals, weights) / self.df
        return (1 + 3 / q) * mean_square, mean_square / weights.mean(axis=0)

    def fit(self, y: Floats) -> ResidualFits:
        """Fit each row of `y`, with its own shape if that is "auto"."""
        columns = np.ascontiguousarray(y.T)
        residuals = self.plain_residuals(columns)
        if isinstance(self.shape, str):
            shape = shapes_of_residuals(residuals, self.df)
        else:
            shape = np.full(len(y), float(self.shape))

        # AMML needs a start that resists outliers, as the median does in a cell.
        fitted_shape = (
            np.full(len(y), _LONGEST_TAILS) if self.method == "amml" else shape
        )
        inverse_df = 1 / (2 * fitted_shape - 1)
        t_variance, previous = self._fit_t(residuals, inverse_df)
        if self.method == "amml":
            variance, dispersion = self._fit_amml(residuals, _AMML_UNIT**2 * t_variance)
        else:
            variance = t_variance / (1 - 2 * inverse_df)
            information = (1 + inverse_df) / (1 + 3 * inverse_df)
            dispersion = t_variance / information
        return ResidualFits(
            location=(columns - residuals)[self._starts].T,
            scale=np.sqrt(variance),
            dispersion=dispersion,
            shape=shape,
            is_settled=t_variance >= _SETTLED * previous,
        )
