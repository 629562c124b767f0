"""Tests and lopsided intervals of contrasts between the means of skewed cells.

A contrast is as far from a value as the least sum of the cells' squared normal scores
that would put it there. The signed root of that sum is about standard normal.
"""

from collections.abc import Callable, Iterator

import numpy as np
from scipy import sparse

from ..._core.typing import Floats, Ints
from ..._numerics.skew import SkewedT, least_squared_scores
from .questions import ContrastFamily


class _SkewedRows:
    """Some contrasts in their standard errors, with an entry for each part in each."""

    def __init__(self, loadings: sparse.csr_array, variances: Floats, t: SkewedT):
        self.row = np.repeat(np.arange(loadings.shape[0]), np.diff(loadings.indptr))
        self.t = t.take(loadings.indices)
        weights = loadings.data * np.sqrt(variances[loadings.indices])
        self.weights = weights / np.sqrt(self.total(weights**2))[self.row]
        # The parts' medians cancel as their skewness does, so by their cubed weights.
        self.median = self.total(self.weights**3 * self.t.median)

    def total(self, entries: Floats) -> Floats:
        """The sum over each row."""
        return np.asarray(np.bincount(self.row, entries), dtype=float)

    def _distances(self, variance: Floats, gap: Floats) -> Floats:
        """Share out each row's gap among its parts, which have these variances."""
        multiplier = gap / self.total(self.weights**2 * variance)
        return np.asarray(multiplier[self.row] * self.weights * variance)

    def score(self, statistic: Floats) -> Floats:
        """The normal score of each row's t statistic."""
        gap = statistic - self.median
        squares = least_squared_scores(self.t, lambda v: self._distances(v, gap))
        return np.asarray(np.sign(gap) * np.sqrt(self.total(squares)))

    def quantile(self, score: float) -> Floats:
        """The t statistic that has this score."""
        gap = np.full(len(self.median), score)

        def distances(variance: Floats) -> Floats:
            """Take one step of Newton's method, in logarithms, towards the score."""
            own, elasticity, _ = self.t.linearised(self._distances(variance, gap))
            total = self.total(own**2)
            excess = np.log(total / score**2) / 2
            step = excess * total / self.total(own**2 * elasticity)
            gap[:] = np.clip(gap * np.exp(-np.clip(step, -2, 2)), -1e50, 1e50)
            return self._distances(variance, gap)

        least_squared_scores(self.t, distances)
        return np.asarray(gap + self.median)


def _blocks(family: ContrastFamily, rows: Ints) -> Iterator[sparse.csr_array]:
    if family.is_independent:
        loadings = sparse.csr_array(family.matrix[rows] @ family.means.loadings)
        loadings.eliminate_zeros()
        return iter([loadings])
    return family.row_loadings(rows)


def _for_rows(
    family: ContrastFamily,
    rows: Ints,
    t: SkewedT,
    answer: Callable[[_SkewedRows, Ints], Floats],
) -> Floats:
    result, start = np.full(family.matrix.shape[0], np.nan), 0
    for block in _blocks(family, rows):
        own = rows[start : start + block.shape[0]]
        result[own] = answer(
            _SkewedRows(block / family.unit, family.variances.values, t), own
        )
        start += len(own)
    return result


def contrast_scores(
    family: ContrastFamily, rows: Ints, t: SkewedT, statistic: Floats
) -> Floats:
    """The normal scores of some rows' t statistics; NaN for the other rows."""
    return _for_rows(family, rows, t, lambda block, own: block.score(statistic[own]))


def contrast_margins(
    family: ContrastFamily, rows: Ints, t: SkewedT, critical: float
) -> Floats:
    """How many standard errors each interval reaches down, and how many up."""
    if not np.isfinite(critical):
        return np.full((2, family.matrix.shape[0]), critical)
    below = _for_rows(family, rows, t, lambda block, _: block.quantile(critical))
    above = _for_rows(family, rows, t, lambda block, _: -block.quantile(-critical))
    return np.array([below, above])
