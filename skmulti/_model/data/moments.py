"""Summarise rows by cell, and pool the summaries of several sets of rows."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._core.typing import Floats, Ints


class CellMoments(NamedTuple):
    """One variable's summaries by cell, in working units: (y - center) / scale."""

    n: Ints
    mean: Floats
    sum_sq: Floats
    center: float
    scale: float
    weight: Any  # the sum of the rows' precisions, which is n if they have none


class RowWeights(NamedTuple):
    """How many times each row counts, and how precise it is; None for all alike."""

    frequency: Floats | None = None
    precision: Floats | None = None

    @property
    def product(self) -> Floats | None:
        """Each row's weight in a mean."""
        if self.frequency is None or self.precision is None:
            return self.precision if self.frequency is None else self.frequency
        return self.frequency * self.precision

    def totals(self, cell: Ints) -> tuple[Any, Any]:
        """Each cell's number of rows, and the sum of their precisions."""
        n = as_counts(np.bincount(cell, self.frequency))
        return n, n if self.precision is None else np.bincount(cell, self.product)


UNWEIGHTED = RowWeights()


def weighted(values: Floats, weights: Floats | None) -> Floats:
    """Multiply by the weights, if there are any."""
    return values if weights is None else values * weights


def as_counts(totals: Any) -> Any:
    """Numbers of rows as integers, unless fractional weights have made them not so."""
    whole = np.rint(totals)
    return whole.astype(np.int64) if np.abs(totals - whole).max() < 1e-9 else totals


def working_units(anchors: Floats, spread: float) -> tuple[float, float]:
    """Choose a center and a scale, given one value from each cell.

    The center is the value nearest zero, so subtracting it never costs a cell
    more than its own rounding. The scale is a power of two, so dividing is exact.
    """
    center = float(anchors[np.argmin(np.abs(anchors))])
    extent = max(float(np.abs(anchors - center).max()), spread)
    if not extent:
        return center, 1.0
    return center, float(np.ldexp(1.0, np.frexp(extent)[1] - 1))


class Centred(NamedTuple):
    """A variable's cell means, and each row's deviation from its own."""

    mean: Floats
    deviations: Floats
    center: float
    scale: float


def centre(
    values: Floats, cell: Ints, members: Ints, weights: Floats | None, total: Any
) -> Centred:
    """Start from one member of each cell, so that a constant cell is exactly so."""
    anchors = values[members]
    deviations = values - anchors[cell]
    center, scale = working_units(anchors, max(deviations.max(), -deviations.min()))
    deviations /= scale
    offset = np.bincount(cell, weighted(deviations, weights)) / total
    deviations -= offset[cell]
    return Centred((anchors - center) / scale + offset, deviations, center, scale)


def summarize(
    y: Floats, cell: Ints, members: Ints, weights: RowWeights = UNWEIGHTED
) -> CellMoments:
    """The size, mean and sum of squares of each cell, in two passes."""
    n, total = weights.totals(cell)
    mean, deviations, center, scale = centre(y, cell, members, weights.product, total)
    squares = weighted(np.square(deviations, out=deviations), weights.product)
    return CellMoments(
        n, mean, np.bincount(cell, squares).astype(float), center, scale, total
    )


class Pooled(NamedTuple):
    """A variable's pooled summaries, and how each chunk's cell relates to them."""

    moments: CellMoments
    gaps: Floats  # its mean less the pooled one
    factors: Floats  # what converts its deviations to the new working units


def pool(chunks: Sequence[CellMoments], cell: Ints, members: Ints) -> Pooled:
    """Combine the summaries of several sets of rows (Chan, Golub and LeVeque, 1983).

    `cell` gives the combined cell of each chunk's cells in turn, and `members` picks
    one of those for each combined cell.
    """
    # A constant chunk has no scale of its own.
    scales = [c.scale for c in chunks if c.mean.any() or c.sum_sq.any()]
    centers = np.array([chunk.center for chunk in chunks])
    center, scale = working_units(centers, max(scales, default=0.0))
    means = np.concatenate(
        [(c.center - center) / scale + c.mean * c.scale / scale for c in chunks]
    )
    factors = np.concatenate(
        [np.full(len(c.n), min(c.scale / scale, 1)) for c in chunks]
    )
    weights = np.concatenate([chunk.weight for chunk in chunks])

    n = as_counts(np.bincount(cell, np.concatenate([chunk.n for chunk in chunks])))
    total = np.bincount(cell, weights)
    deviations = means - means[members][cell]
    offset = np.bincount(cell, weights * deviations) / total
    gaps = deviations - offset[cell]
    within = np.concatenate([chunk.sum_sq for chunk in chunks]) * factors**2
    sum_sq = np.bincount(cell, within + weights * gaps**2).astype(float)
    moments = CellMoments(n, means[members] + offset, sum_sq, center, scale, total)
    return Pooled(moments, gaps, factors)
