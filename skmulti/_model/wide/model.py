"""Least squares for all the columns of a wide matrix, from one factorisation.

A fit is held as coordinates in the design's orthonormal basis. Columns that lack the
same rows share a *pattern*. On the rows of a pattern the basis is no longer
orthonormal, and the eigenvectors of its cross-product say what those rows still
determine.

With 200 patients, each pattern of gaps would need a factorisation of over 200 columns.
But a patient's effect is only a mean. So the other columns are centred within each
block of rows, and they alone are factorised. The results are the same.
"""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, sparse

from ..._core.typing import Bools, Floats, Ints
from ..._numerics.arrays import batches

MAX_PATTERN_ENTRIES = 250_000_000
_LEAST_EIGENVALUE = 1e-10
_ARITHMETIC_ERROR = 1e-12  # in a residual, as a share of its column's spread

Columns = slice | Ints


def apply_by_pattern(matrices: Floats, pattern: Ints, vectors: Floats) -> Floats:
    """Multiply each column of `vectors` by the matrix of its pattern."""
    if len(matrices) == 1:
        return np.asarray(matrices[0] @ vectors)
    result = np.empty((matrices.shape[1], len(pattern)))
    for at in batches(len(pattern), matrices[0].size):
        result[:, at] = np.einsum("gij,jg->ig", matrices[pattern[at]], vectors[:, at])
    return result


def check_patterns(n_patterns: int, entries_per_pattern: int, rank: int) -> None:
    """Refuse more patterns than memory holds."""
    if n_patterns * entries_per_pattern > MAX_PATTERN_ENTRIES:
        raise ValueError(
            f"X has {n_patterns:,} patterns of missing values, which is too many "
            f"for a design of {rank:,} columns. Drop the genes or the samples with "
            "most gaps, or merge levels of the covariates."
        )


def invert_gram(products: Floats) -> tuple[Floats, Floats]:
    """The eigenvectors of cross-products, and the inverse eigenvalues or else 0."""
    eigenvalues, axes = np.linalg.eigh(products)
    return axes, 1 / np.where(eigenvalues > _LEAST_EIGENVALUE, eigenvalues, np.inf)


class WideModel:
    """A design, the class of each row, and the rows that each column has."""

    def __init__(
        self,
        basis: Floats,
        reader: Floats,
        classes: Ints,
        present: Bools,
        pattern: Ints,
    ) -> None:
        """`present` is patterns x rows, and `pattern` gives that of each column."""
        self.basis, self.reader, self.classes = basis, reader, classes
        self.present, self.pattern = present, pattern
        self.has_gaps = not present.all()
        self.indicator = np.eye(classes.max() + 1)[:, classes]  # classes x rows
        self.axes, self.gain, self.leverage = self._decompose()

    @property
    def arrays(self) -> dict[str, Any]:
        """The arguments that make this model again."""
        names = "basis", "reader", "classes", "present", "pattern"
        return {name: getattr(self, name) for name in names}

    def _decompose(self) -> tuple[Floats, Floats, Floats]:
        """By pattern: eigenvectors, inverse eigenvalues or else 0, and leverages."""
        basis, n_patterns, rank = self.basis, len(self.present), self.basis.shape[1]
        if not self.has_gaps:
            return np.eye(rank)[None], np.ones((1, rank)), np.sum(basis**2, 1)[None]
        check_patterns(n_patterns, rank**2, rank)
        axes, gain = np.empty((n_patterns, rank, rank)), np.zeros((n_patterns, rank))
        leverage = np.empty(self.present.shape)
        for at in batches(n_patterns, basis.size):
            rows = self.present[at, :, None] * basis
            axes[at], gain[at] = invert_gram(basis.T @ rows)
            leverage[at] = np.einsum("pij,pj->pi", (rows @ axes[at]) ** 2, gain[at])
        return axes, gain, leverage

    @property
    def freedom(self) -> Floats:
        """By pattern and row, a residual's variance over that of an error."""
        freedom = self.present - self.leverage
        return np.where(freedom > 1e-9, freedom, 0.0)

    def class_totals(self, by_row: Floats | Bools) -> Floats:
        """Add up values by pattern and row into classes x columns."""
        totals = np.round(self.indicator @ by_row.T, 10)
        return np.asarray(totals.take(self.pattern, axis=1))

    def for_columns(self, by_row: Any, columns: Columns) -> Any:
        """Lay out values by pattern and row as rows x columns, or to broadcast so."""
        return by_row.T if len(by_row) == 1 else by_row[self.pattern[columns]].T

    def coordinates(self, values: Floats, columns: Columns) -> Floats:
        """Fit some columns, which hold 0 where a value is missing."""
        products = self.basis.T @ values
        if not self.has_gaps:
            return products
        return self._solve(products, self.pattern[columns])

    def _solve(self, products: Floats, pattern: Ints) -> Floats:
        rotated = apply_by_pattern(self.axes.transpose(0, 2, 1), pattern, products)
        return apply_by_pattern(self.axes, pattern, rotated * self.gain[pattern].T)

    def fitted(self, coordinates: Floats, columns: Columns, like: Floats) -> Floats:
        """The fitted values, in the memory order of `like`; 0 where one is missing."""
        fitted = np.matmul(self.basis, coordinates, out=np.empty_like(like))
        if self.has_gaps:
            fitted *= self.for_columns(self.present, columns)
        return np.asarray(fitted)

    def split_functions(self, weights: Floats) -> tuple[Floats, Floats]:
        """By pattern, a root of the covariance of some functions, and their defect.

        The functions weight the rows of `reader`. The covariance is for errors of
        variance 1. The defect is the part that the pattern leaves undetermined.
        """
        rotated = (weights @ self.reader) @ self.axes
        gain = self.gain[:, None]
        return rotated * np.sqrt(gain), rotated * (gain == 0)

    def loadings(self, root: Floats, patterns: Columns) -> Floats:
        """Given those patterns' roots, the weight of each row in each function."""
        scaled = root * np.sqrt(self.gain[patterns, None])
        directions = scaled @ self.axes[patterns].transpose(0, 2, 1)
        return np.asarray(directions @ self.basis.T * self.present[patterns, None])

    def covariance(self, root: Floats, factors: Floats | None) -> Floats:
        """By pattern, that of some functions, given each class's error variance."""
        if factors is None:
            return np.asarray(root @ root.transpose(0, 2, 1))
        n_patterns, size, _ = root.shape
        covariance = np.empty((n_patterns, size, size))
        for at in batches(n_patterns, len(self.basis) * max(size, self.axes.shape[1])):
            loadings = self.loadings(root[at], at)
            weighted = loadings * factors[self.classes]
            covariance[at] = weighted @ loadings.transpose(0, 2, 1)
        return covariance


class ColumnFits(NamedTuple):
    """Least squares in working units, (value - anchor) / scale."""

    anchor: Floats  # one of each column's own values
    scale: float
    level: Floats  # each column's mean, in the original units
    resolution: Floats  # a deviation this small may be rounding error
    varies: Bools
    location: Floats  # rows of the reader x columns
    n: Floats  # classes x columns, as are the next two
    df: Floats
    sum_sq: Floats

    def pooled(self) -> tuple[Floats, Floats]:
        """Each column's residual sum of squares and degrees of freedom."""
        return self.sum_sq.sum(axis=0), self.df.sum(axis=0).round(6)


def is_rounding(sum_sq: Floats, n: Floats, resolution: Floats) -> Bools:
    """Whether rounding error can explain sums of `n` squares."""
    return np.asarray(np.sqrt(sum_sq / np.maximum(n, 1)) <= resolution)


def working_scale(sample: Floats) -> float:
    """A power of two that keeps the squares of columns like these within range."""
    extent = np.nan_to_num(np.fmax.reduce(sample) - np.fmin.reduce(sample))
    typical = np.median(extent[extent > 0]) if extent.any() else 1.0
    return 1.0 if 1e-20 < typical < 1e20 else float(np.ldexp(0.5, np.frexp(typical)[1]))


def _in_working_units(
    model: WideModel, values: Floats, anchor: Floats, scale: float
) -> Floats:
    deviations = values - anchor
    if scale != 1:
        deviations /= scale
    if model.has_gaps:
        deviations[np.isnan(deviations)] = 0
    return deviations


def residuals_of(
    model: WideModel, fits: ColumnFits, values: Floats, columns: Columns
) -> Floats:
    """The residuals of some columns in working units; 0 where a value is missing."""
    residuals = _in_working_units(model, values, fits.anchor[columns], fits.scale)
    residuals -= model.fitted(model.coordinates(residuals, columns), columns, residuals)
    return residuals


def fit_columns(
    model: WideModel,
    blocks: Iterable[tuple[slice, Floats]],
    scale: float,
    rounding: float,
) -> ColumnFits:
    """Fit every column in one pass. `rounding` is the values' relative error."""
    n_columns = len(model.pattern)
    anchor = np.empty(n_columns)
    coordinates = np.empty((model.basis.shape[1], n_columns))
    sum_sq = np.empty((len(model.indicator), n_columns))
    total, total_sq = np.empty((2, n_columns))
    ones = np.ones(len(model.basis))
    for at, values in blocks:
        anchor[at] = values[0]
        if model.has_gaps:
            anchor[at] = np.nan_to_num(np.fmin.reduce(values))
        work = _in_working_units(model, values, anchor[at], scale)
        total[at] = ones @ work
        coordinates[:, at] = own = model.coordinates(work, at)
        fitted = model.fitted(own, at, work)
        explained = fitted if model.has_gaps else own  # both have the same length
        total_sq[at] = np.einsum("ij,ij->j", explained, explained)
        work -= fitted
        sum_sq[:, at] = model.indicator @ np.square(work, out=work)

    n, df = model.class_totals(model.present), model.class_totals(model.freedom)
    n_values = np.maximum(n.sum(axis=0), 1)
    spread = np.sqrt((total_sq + sum_sq.sum(axis=0)) / n_values)
    resolution = rounding * np.abs(anchor) / scale + _ARITHMETIC_ERROR * spread
    sum_sq[is_rounding(sum_sq, n, resolution) | (df == 0)] = 0
    return ColumnFits(
        anchor=anchor,
        scale=scale,
        level=anchor + scale * total / n_values,
        resolution=resolution,
        varies=spread > resolution,
        location=model.reader @ coordinates,
        n=n,
        df=df,
        sum_sq=sum_sq,
    )


_LEAST_BLOCKS = 8


class AbsorbedModel(WideModel):
    """The basis holds the other columns, and then a unit vector for each block."""

    def __init__(
        self,
        basis: Floats,
        reader: Floats,
        classes: Ints,
        present: Bools,
        pattern: Ints,
        blocks: Ints,
    ) -> None:
        self.blocks = blocks
        self._root_sizes = np.sqrt(np.bincount(blocks))
        indicators = np.eye(len(self._root_sizes))[blocks]
        self._summing = sparse.csr_array(indicators.T)
        block_axes = basis.T @ indicators / self._root_sizes
        other_axes = linalg.null_space(block_axes.T)
        self._others = basis @ other_axes
        rotation = np.hstack([other_axes, block_axes])
        super().__init__(basis @ rotation, reader @ rotation, classes, present, pattern)

    @property
    def arrays(self) -> dict[str, Any]:
        """The arguments that make this model again."""
        return {**super().arrays, "blocks": self.blocks}

    def _centred(self, patterns: Columns) -> Floats:
        """The other columns, as patterns x rows x columns; 0 where a row is missing."""
        centred = self._others - self._means[patterns][:, self.blocks]
        return np.asarray(centred * self.present[patterns, :, None])

    def _decompose(self) -> tuple[Floats, Floats, Floats]:
        n_patterns, width = len(self.present), self._others.shape[1]
        counts = (self._summing @ self.present.T).T
        check_patterns(
            n_patterns, width * (width + counts.shape[1]), self.basis.shape[1]
        )
        self._shares = (counts > 0) / np.maximum(counts, 1)  # patterns x blocks
        self._means = np.empty((*counts.shape, width))
        for j, column in enumerate(self._others.T):
            totals = self._summing @ (self.present * column).T
            self._means[:, :, j] = totals.T * self._shares

        axes, gain = np.empty((n_patterns, width, width)), np.empty((n_patterns, width))
        leverage = self._shares[:, self.blocks] * self.present
        for at in batches(n_patterns, self._others.size):
            rows = self._centred(at)
            axes[at], gain[at] = invert_gram(rows.transpose(0, 2, 1) @ rows)
            leverage[at] += np.einsum("pij,pj->pi", (rows @ axes[at]) ** 2, gain[at])
        return axes, gain, leverage

    def coordinates(self, values: Floats, columns: Columns) -> Floats:
        """Fit some columns, which hold 0 where a value is missing."""
        pattern = self.pattern[columns]
        means, totals = self._means[pattern], self._summing @ values
        products = self._others.T @ values - np.einsum("gbj,bg->jg", means, totals)
        slopes = self._solve(products, pattern)
        levels = totals * self._shares[pattern].T
        levels -= np.einsum("gbj,jg->bg", means, slopes)
        return np.vstack([slopes, levels * self._root_sizes[:, None]])

    def split_functions(self, weights: Floats) -> tuple[Floats, Floats]:
        """By pattern, a root of the covariance of some functions, and their defect."""
        functions, width = weights @ self.reader, self._others.shape[1]
        on_means = functions[:, width:] * self._root_sizes
        on_slopes = (functions[:, :width] - on_means @ self._means) @ self.axes
        gain, shares = self.gain[:, None], self._shares[:, None]
        root = [on_slopes * np.sqrt(gain), on_means * np.sqrt(shares)]
        defect = [on_slopes * (gain == 0), on_means * (shares == 0)]
        return np.concatenate(root, axis=2), np.concatenate(defect, axis=2)

    def loadings(self, root: Floats, patterns: Columns) -> Floats:
        """Given those patterns' roots, the weight of each row in each function."""
        width = self._others.shape[1]
        scaled = root[:, :, :width] * np.sqrt(self.gain[patterns, None])
        directions = scaled @ self.axes[patterns].transpose(0, 2, 1)
        by_slopes = directions @ self._centred(patterns).transpose(0, 2, 1)
        by_block = root[:, :, width:] * np.sqrt(self._shares[patterns, None])
        by_means = by_block[:, :, self.blocks] * self.present[patterns, None]
        return np.asarray(by_slopes + by_means)


def wide_model(
    basis: Floats,
    reader: Floats,
    classes: Ints,
    present: Bools,
    pattern: Ints,
    blocks: Ints | None = None,
) -> WideModel:
    """The quicker of the two models. The basis must span the blocks' indicators."""
    if blocks is None or blocks.max() + 1 < _LEAST_BLOCKS or present.all():
        return WideModel(basis, reader, classes, present, pattern)
    return AbsorbedModel(basis, reader, classes, present, pattern, blocks)
