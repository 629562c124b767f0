"""The sandwich covariance of any weighted linear model, by rows or by clusters.

It is HC2 for rows and CR2 for clusters, in the model whose rows have been scaled to one
working variance. Every sum runs over the *units*, which are the design's distinct rows.
"""

from typing import NamedTuple, Self

import numpy as np
from scipy import sparse, special

from .._core.typing import Bools, Floats, Ints
from .._data.design import Sample
from .._model.fitted import CellCoefficients, Coding, FittedModel, Predictor
from .._model.leverages import LEAST_SPREAD, Leverages
from .._model.linear.weighted import WeightedFit
from .._model.variances import Variances

_MOST_DENSE = 200  # coefficients
_WHOLE = 1 - 1e-7  # a leverage that leaves no residual
# The df rest on every cluster, or else on the heavy ones and a sample of the others.
_FEW_CLUSTERS, _FEW_ENTRIES = 5_000, 2e6
_HEAVY = 2e-3, 2e-2


class WorkingRows(NamedTuple):
    """The rows of a weighted linear model, each of which may occur several times."""

    unit: Ints
    weight: Floats
    score: Floats  # the residual times the weight
    frequency: Floats

    @classmethod
    def of(cls, sample: Sample, unit: Ints, mean: Floats, variance: Floats) -> Self:
        """From each unit's fitted mean, in the response's units, and its variance."""
        rows, cells = sample.given_rows, sample.cells
        if rows is None:  # then the rows are alike in size, and so can be pooled
            size = cells.weight / cells.n
            misfit = (cells.location(cells.mean) - mean) ** 2
            squares = cells.squared(cells.sum_sq) / cells.weight + misfit
            score = size * np.sqrt(squares)
            return cls(np.arange(len(cells)), size * variance, score, cells.n * 1.0)
        frequency = np.ones(len(unit)) if rows.frequency is None else rows.frequency
        size = rows.sizes
        return cls(unit, size * variance[unit], size * (rows.y - mean[unit]), frequency)

    @property
    def tails(self) -> float:
        """The variance of a squared residual, over what normal errors would give it."""
        squares = self.score**2 / self.weight
        mean = np.average(squares, weights=self.frequency)
        return max(
            float(np.average((squares / mean - 1) ** 2, weights=self.frequency)) / 2, 1
        )

    def totals(self, values: Floats) -> Floats:
        """Add up some values of the rows in each unit."""
        return np.bincount(self.unit, self.frequency * values).astype(float)


class _RowSpread(NamedTuple):
    """What independent rows show of their own variances."""

    variance: Floats  # of each unit's score
    cautious: Floats  # the same by HC3, which no pattern of variances biases downwards
    leverage: Floats  # of each row
    dispersion: float  # which is borrowed by those that show none
    df: float  # of that

    @classmethod
    def of(
        cls, rows: WorkingRows, lengths: Floats, cell: Ints, separated: Bools
    ) -> Self:
        """`lengths` are the variances of the units' fitted values under the model."""
        leverage = rows.weight * lengths[rows.unit]
        is_alone = leverage > _WHOLE
        inflation = 1 / np.where(is_alone, np.inf, 1 - leverage)
        own, weight = rows.totals(rows.score**2 * inflation), rows.totals(rows.weight)
        of_cells = np.bincount(cell, own) / np.bincount(cell, weight)
        borrows = separated | (of_cells <= 1e-14 * of_cells.max())[cell]
        shown = rows.frequency * leverage * ~(is_alone | borrows[rows.unit])
        dispersion = float((own * ~borrows) @ lengths / shown.sum())
        df = shown.sum() ** 2 / np.sum(shown * leverage * inflation)
        alone = rows.totals(rows.weight * is_alone)
        variance = np.where(borrows, dispersion * weight, own + dispersion * alone)
        variance[separated] = max(dispersion, 1) * weight[separated]
        extra = rows.totals(rows.score**2 * inflation * (inflation - 1))
        return cls(
            variance, variance + extra, leverage, dispersion, max(float(df), 1.0)
        )


def _thin(leverage: Floats, counts: Floats, key: Floats, n_entries: float) -> Floats:
    """How many clusters each stands for in the df, which is 0 for most light ones.

    They are picked in proportion to their leverage, at even steps of a key that does
    not depend on their order. Any function that rests on them has 50 df or more.
    """
    if len(leverage) <= _FEW_CLUSTERS:
        return counts
    chance = np.minimum(leverage / np.clip(n_entries / _FEW_ENTRIES, *_HEAVY), 1)
    light = np.flatnonzero((chance > 0) & (chance < 1))
    light = light[np.argsort(key[light])]
    picks = np.diff(np.rint(np.cumsum((counts * chance)[light])), prepend=0)
    thinned = counts * (chance > 0)
    thinned[light] = picks / chance[light]
    return np.asarray(thinned)


def _generic(basis: Floats) -> Floats:
    """A number for each unit, which only equal units share."""
    return np.asarray((basis @ np.sqrt(np.arange(2, basis.shape[1] + 2))) ** 2)


class _Filling(NamedTuple):
    """The covariance of the scores, and the factors of the clusters that are kept."""

    meat: Floats
    dispersion: float
    factors: Floats
    owner: Ints
    counts: Floats  # by owner
    pooled_df: float
    cautious: Floats
    unseen: Floats | None = None  # as in `Leverages`, if there are clusters


def _by_rows(
    basis: Floats, rows: WorkingRows, cell: Ints, separated: Bools
) -> _Filling:
    spread = _RowSpread.of(rows, np.sum(basis**2, axis=1), cell, separated)
    key = rows.weight * _generic(basis)[rows.unit]
    counts = _thin(spread.leverage, rows.frequency, key, basis.shape[1] ** 2)
    kept = np.flatnonzero(counts)
    factors = basis[rows.unit[kept]] * np.sqrt(rows.weight[kept, None])
    meat, cautious = ((basis.T * own) @ basis for own in spread[:2])
    of_kept = factors, np.arange(len(kept)), counts[kept]
    return _Filling(meat, spread.dispersion, *of_kept, spread.df, cautious)


def _factorize(basis: Floats, weights: sparse.csr_array) -> tuple[Floats, Ints]:
    """The factors of some clusters, with those of one size taken together."""
    sizes, factors, owners = np.diff(weights.indptr), [], []
    for size in np.unique(sizes):
        members = np.flatnonzero(sizes == size)
        at = weights.indptr[members, None] + np.arange(size)
        blocks = basis[weights.indices[at]] * np.sqrt(weights.data[at])[..., None]
        _, lengths, axes = np.linalg.svd(blocks, full_matrices=False)
        is_real = lengths > 1e-7 * lengths[:, :1]
        factors.append((axes * lengths[..., None])[is_real])
        owners.append(members[np.nonzero(is_real)[0]])
    return np.vstack(factors), np.concatenate(owners)


def _gains(leverage: Floats) -> Floats:
    return np.asarray(np.where(leverage > _WHOLE, np.inf, 1 - leverage) ** -0.5)


def _adjust_light(
    scores: Floats, basis: Floats, weights: sparse.csr_array, largest: float
) -> Floats:
    """Multiply each score by (I - M)^-½ as a series, where M is its cluster's share."""
    units, sizes = basis[weights.indices], np.diff(weights.indptr)
    adjusted, power = scores.copy(), scores
    for order in range(1, int(np.log(1e-8) / np.log(largest)) + 1):
        loads = np.einsum("ij,ij->i", units, np.repeat(power, sizes, axis=0))
        parts = weights.data * loads, weights.indices, weights.indptr
        power = sparse.csr_array(parts, shape=weights.shape) @ basis
        adjusted += abs(special.binom(-0.5, order)) * power
    return adjusted


def _by_clusters(
    basis: Floats, rows: WorkingRows, clusters: Ints, separated: Bools
) -> _Filling:
    # The weights and the scores are summed in one pass, as complex numbers.
    entries = rows.frequency * (rows.weight + 1j * rows.score)
    both = sparse.csr_array((entries, (clusters, rows.unit)))
    weights, scores = both.real, both.imag @ basis
    leverage = weights @ np.einsum("ij,ij->i", basis, basis)
    n_clusters, rank = scores.shape
    n_entries = rank**2 * min(rank, weights.nnz / n_clusters)
    counts = _thin(leverage, np.ones(n_clusters), weights @ _generic(basis), n_entries)
    kept, light = np.flatnonzero(counts), np.flatnonzero((counts == 0) & (leverage > 0))

    factors, owner = _factorize(basis, weights[kept])
    shares = np.sum(factors**2, axis=1)
    loads = np.sum(factors * scores[kept[owner]], axis=1)
    rises = (_gains(shares) - 1) / np.maximum(shares, 1e-300) * loads
    np.add.at(scores, kept[owner], factors * rises[:, None])
    if light.size:
        largest = leverage[light].max()
        scores[light] = _adjust_light(scores[light], basis, weights[light], largest)

    # Whatever shows no variance takes the largest design effect of the rest.
    meat = scores.T @ scores
    dispersion = float(np.linalg.eigvalsh(meat)[-1])
    alone, at_ends = factors[shares > _WHOLE], basis[separated]
    information = (at_ends.T * weights.sum(axis=0)[separated]) @ at_ends
    meat += dispersion * alone.T @ alone + max(dispersion, 1) * information
    # At worst, all the rows of a cluster move together.
    size = weights.sum(axis=1)
    risk = np.maximum(np.bincount(clusters, rows.frequency), size / size.mean())
    unseen = alone * np.sqrt(risk[kept[owner[shares > _WHOLE]], None])
    of_kept = factors, owner, counts[kept]
    return _Filling(meat, dispersion, *of_kept, n_clusters - 1, meat, unseen)


def _leverages(filling: _Filling, spreads: Floats, axes: Floats) -> Leverages:
    """Put the factors on the axes. Those that borrow a variance share its df."""
    factors = filling.factors @ axes
    gains = _gains(np.sum(factors**2, axis=1))
    owner = np.where(gains > 0, filling.owner, len(filling.counts))
    order = np.argsort(owner, kind="stable")
    owners, starts = np.unique(owner[order], return_index=True)
    counts = np.append(filling.counts, 1 / filling.pooled_df)[owners]
    unseen = factors[:0] if filling.unseen is None else filling.unseen @ axes
    arrays = factors[order], gains[order], starts, counts, unseen
    return Leverages(filling.unseen is not None, spreads, *arrays)


class Sandwich(NamedTuple):
    """A model with a sandwich covariance."""

    model: FittedModel
    dispersion: float  # what multiplies the variance of a group that shows none
    # On the axes or by cell: design effects for tests of many contrasts at once.
    cautious: Floats


class DenseDesign(NamedTuple):
    """Coefficients, with a root of their covariance that may have further rows."""

    coding: Coding
    cell: Ints  # of each unit
    matrix: Floats
    estimate: Floats
    root: Floats

    def sandwich(
        self,
        rows: WorkingRows,
        clusters: Ints | None,
        separated: Bools,
        tails: float = 1.0,
    ) -> Sandwich:
        """The model whose covariance comes from the residuals."""
        basis = self.matrix @ self.root
        if clusters is None:
            filling = _by_rows(basis, rows, self.cell, separated)
        else:
            filling = _by_clusters(basis, rows, clusters, separated)
        spreads, axes = np.linalg.eigh(filling.meat)
        spreads = np.maximum(spreads, max(LEAST_SPREAD * spreads[-1], 1e-300))
        root = self.root[: len(self.estimate)] @ axes * np.sqrt(spreads)
        leverages = _leverages(filling, spreads, axes)._replace(tails=tails)
        model = FittedModel.of(self.coding, self.estimate, root, leverages)
        return Sandwich(model, filling.dispersion, axes.T @ filling.cautious @ axes)


def fits_on_cells(sample: Sample, rank: int) -> bool:
    """Whether a model is too wide for a dense matrix, and can do without one."""
    is_of_factors = not sample.cells.covariates and sample.clusters is None
    return is_of_factors and rank > _MOST_DENSE


def model_of_cells(coefficients: CellCoefficients, variances: Variances) -> FittedModel:
    """A model of factors alone, whose independent parts are the cells."""
    plain, terms = coefficients.fit, coefficients.terms
    fit = WeightedFit(plain.space, plain.values, plain.weights, variances.values)
    predictor = Predictor(terms, 1.0, plain.fitted, fit.fitted_var, None)
    return FittedModel(coefficients.cells, terms, coefficients, variances, predictor)


def sandwich_of_cells(
    coefficients: CellCoefficients, rows: WorkingRows, separated: Bools
) -> Sandwich:
    """The same covariance without a dense matrix, and df that add up over the cells."""
    cell, weight = np.arange(len(coefficients.cells)), coefficients.weights
    spread = _RowSpread.of(rows, coefficients.fit.fitted_var, cell, separated)
    gains = _gains(spread.leverage)
    noise = rows.totals(rows.weight**2 * np.where(gains > 0, gains**2, 1 / spread.df))
    df = np.maximum(weight**2 / noise, 1)
    variances = Variances(spread.variance / weight**2, cell, df, [])
    model = model_of_cells(coefficients, variances)
    return Sandwich(model, spread.dispersion, spread.cautious / weight)
