"""Summarise rows by cell, and pool the summaries of several sets of rows."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._core.typing import Floats, Ints


class CellMoments(NamedTuple):
    """One variable's summaries by cell, in working units: (y - center) / scale."""

    n: Ints
    mean: Floats
    sum_sq: Floats
    center: float
    scale: float


class CovariateMoments(NamedTuple):
    """Summaries in working units, (x - center) / scale, with q covariates."""

    center: Floats  # q
    scale: Floats  # q
    mean: Floats  # cells x q
    cross: Floats  # cells x q x q, about each cell's means
    with_y: Floats  # cells x q, likewise, with y in its own working units

    def overall_mean(self, n: Ints) -> Floats:
        """The mean over all rows, in working units."""
        return np.asarray(n @ self.mean / n.sum())

    def centred(self, x: Floats, n: Ints) -> Floats:
        """Convert rows of raw values to working units about the overall mean."""
        return np.asarray((x - self.center) / self.scale - self.overall_mean(n))


def cross_products(
    deviations: Sequence[Floats], y_deviations: Floats, cell: Ints
) -> tuple[Floats, Floats]:
    """The `cross` and `with_y` of each row's deviations from its cell's means."""
    with_y = np.column_stack([np.bincount(cell, x * y_deviations) for x in deviations])
    cross = np.empty((len(with_y), len(deviations), len(deviations)))
    for j, first in enumerate(deviations):
        for k, second in enumerate(deviations[: j + 1]):
            cross[:, j, k] = cross[:, k, j] = np.bincount(cell, first * second)
    return cross, with_y.astype(float)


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


class _Centred(NamedTuple):
    """A variable's cell means, and each row's deviation from its own."""

    mean: Floats
    deviations: Floats
    center: float
    scale: float


def _centre(values: Floats, cell: Ints, members: Ints, n: Ints) -> _Centred:
    """Start from one member of each cell, so that a constant cell is exactly so."""
    anchors = values[members]
    deviations = values - anchors[cell]
    center, scale = working_units(anchors, max(deviations.max(), -deviations.min()))
    deviations /= scale
    offset = np.bincount(cell, deviations) / n
    deviations -= offset[cell]
    return _Centred((anchors - center) / scale + offset, deviations, center, scale)


def summarize(y: Floats, cell: Ints, members: Ints) -> CellMoments:
    """The size, mean and sum of squares of each cell, in two passes."""
    n = np.bincount(cell)
    mean, deviations, center, scale = _centre(y, cell, members, n)
    sum_sq = np.bincount(cell, np.square(deviations, out=deviations)).astype(float)
    return CellMoments(n, mean, sum_sq, center, scale)


def _without_rounding(values: Floats) -> Floats:
    """Make a covariate constant if it is so apart from rounding."""
    low, high = values.min(), values.max()
    is_constant = high - low <= 4 * np.finfo(float).eps * abs(high)
    return np.full(len(values), low) if is_constant else values


def summarize_with_covariates(
    y: Floats, x: Sequence[Floats], cell: Ints, members: Ints
) -> tuple[CellMoments, CovariateMoments]:
    """The summaries of y, and those of some columns of covariates."""
    n = np.bincount(cell)
    response = _centre(y, cell, members, n)
    columns = [_centre(_without_rounding(values), cell, members, n) for values in x]
    deviations = [column.deviations for column in columns]
    cross, with_y = cross_products(deviations, response.deviations, cell)
    sum_sq = np.bincount(cell, response.deviations**2).astype(float)
    covariates = CovariateMoments(
        center=np.array([column.center for column in columns]),
        scale=np.array([column.scale for column in columns]),
        mean=np.column_stack([column.mean for column in columns]),
        cross=cross,
        with_y=with_y,
    )
    moments = CellMoments(n, response.mean, sum_sq, response.center, response.scale)
    return moments, covariates


class _Pooled(NamedTuple):
    """A variable's pooled summaries, and how each chunk's cell relates to them."""

    moments: CellMoments
    gaps: Floats  # its mean less the pooled one
    factors: Floats  # what converts its deviations to the new working units


def _pool(chunks: Sequence[CellMoments], cell: Ints, members: Ints) -> _Pooled:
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
    counts = np.concatenate([chunk.n for chunk in chunks])

    n = np.bincount(cell, counts).astype(np.int64)
    deviations = means - means[members][cell]
    offset = np.bincount(cell, counts * deviations) / n
    gaps = deviations - offset[cell]
    within = np.concatenate([chunk.sum_sq for chunk in chunks]) * factors**2
    sum_sq = np.bincount(cell, within + counts * gaps**2).astype(float)
    moments = CellMoments(n, means[members] + offset, sum_sq, center, scale)
    return _Pooled(moments, gaps, factors)


def pool(chunks: Sequence[CellMoments], cell: Ints, members: Ints) -> CellMoments:
    """Combine the summaries of several sets of rows (Chan, Golub and LeVeque, 1983).

    `cell` gives the combined cell of each chunk's cells in turn, and `members` picks
    one of those for each combined cell.
    """
    return _pool(chunks, cell, members).moments


def pool_covariates(
    responses: Sequence[CellMoments],
    chunks: Sequence[CovariateMoments],
    cell: Ints,
    members: Ints,
) -> CovariateMoments:
    """Combine the covariates' summaries, as `pool` does those of the `responses`."""

    def alone(k: int) -> list[CellMoments]:
        return [
            CellMoments(y.n, x.mean[:, k], x.cross[:, k, k], x.center[k], x.scale[k])
            for y, x in zip(responses, chunks, strict=True)
        ]

    y = _pool(responses, cell, members)
    columns = [_pool(alone(k), cell, members) for k in range(len(chunks[0].center))]
    gaps = np.column_stack([column.gaps for column in columns])
    factors = np.column_stack([column.factors for column in columns])
    weighted_gaps = np.concatenate([chunk.n for chunk in responses])[:, None] * gaps

    own_cross = np.concatenate([chunk.cross for chunk in chunks])
    own_cross = own_cross * factors[:, :, None] * factors[:, None]
    own_with_y = np.concatenate([chunk.with_y for chunk in chunks])
    own_with_y = own_with_y * factors * y.factors[:, None]
    cross = np.zeros((len(members), *own_cross.shape[1:]))
    np.add.at(cross, cell, own_cross + weighted_gaps[:, :, None] * gaps[:, None])
    with_y = np.zeros(cross.shape[:2])
    np.add.at(with_y, cell, own_with_y + weighted_gaps * y.gaps[:, None])
    return CovariateMoments(
        center=np.array([column.moments.center for column in columns]),
        scale=np.array([column.moments.scale for column in columns]),
        mean=np.column_stack([column.moments.mean for column in columns]),
        cross=cross,
        with_y=with_y,
    )
