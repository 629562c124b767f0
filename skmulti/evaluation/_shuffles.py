"""Test every slice against the other rows, by shuffling the rows over the slices.

The largest statistic of each shuffle adjusts for all the slices, however they overlap.
Under a plain t, one rare loss in a tiny slice would nearly always be that largest, and
would hide every real finding. So the statistic is the signed root of a likelihood
ratio, in the exponential family that the pooled losses generate. For a rate, that is
the G test.
"""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple, Protocol

import numpy as np
from scipy import sparse, special

from .._core.typing import Floats, Ints
from .._numerics.resampling import Resampler, lower_for_ties
from ._slices import Slices

_N_BINS = 2_000
_TILTS = np.sinh(np.linspace(-9, 9, 361)) / 10  # in inverse standard deviations


class InAndOut(NamedTuple):
    """The metric within each slice and in the other rows, with their worth in rows."""

    inside: Floats
    n_inside: Floats
    outside: Floats
    n_outside: Floats


class Shuffler(Protocol):
    """A metric that can be worked out again for shuffled rows."""

    values: Floats  # whose mean is the metric of all the rows
    n: Floats  # the rows that it counts in each slice

    def observed(self) -> InAndOut:
        """That of the rows as they are."""

    def shuffled(self, rng: np.random.Generator, size: int) -> Iterator[InAndOut]:
        """Those of some shuffles, which may be stacked along a first axis."""


def ratio(total: Floats | Ints, n: Floats) -> Floats:
    """NaN where nothing is counted."""
    return np.asarray(total / np.where(n > 0, n, np.nan))


class MeanShuffler:
    """Means of the rows that a metric counts."""

    def __init__(self, values: Floats, cell: Ints, slices: Slices) -> None:
        cells = np.arange(len(slices.sets[0]))
        blocks = [
            sparse.csr_array((np.ones(len(cells)), (own, cells))) for own in slices.sets
        ]
        occupied, self._sizes = np.unique(cell, return_counts=True)
        self._members = sparse.vstack(blocks, format="csr")[:, occupied]
        self._starts = np.cumsum(self._sizes) - self._sizes
        self.values: Floats = values[np.argsort(cell, kind="stable")]
        self._is_binary = bool(np.isin(values, (0, 1)).all())
        self._total = values.sum()
        self.n = self._members @ self._sizes

    def _split(self, of_cells: Floats | Ints) -> InAndOut:
        totals, n_outside = (self._members @ of_cells.T).T, len(self.values) - self.n
        outside = ratio(self._total - totals, n_outside)
        return InAndOut(ratio(totals, self.n), self.n, outside, n_outside)

    def observed(self) -> InAndOut:
        """That of the rows as they are."""
        return self._split(np.add.reduceat(self.values, self._starts))

    def shuffled(self, rng: np.random.Generator, size: int) -> Iterator[InAndOut]:
        """Events need no shuffle of the rows, since their counts can be drawn."""
        if self._is_binary:
            n_events = int(self._total)
            of_cells = rng.multivariate_hypergeometric(self._sizes, n_events, size)
        else:
            rows = rng.permuted(np.tile(self.values, (size, 1)), axis=1)
            of_cells = np.add.reduceat(rows, self._starts, axis=1)
        yield self._split(of_cells)


class SignedRoot(NamedTuple):
    """The signed root of the log likelihood ratio of one row, against a mean."""

    means: Floats
    roots: Floats

    @classmethod
    def of(cls, values: Floats) -> "SignedRoot":
        """Tabulate it by tilting the distribution of some values that vary."""
        center, spread = values.mean(), values.std()
        standard = (values - center) / spread
        bins = np.rint((standard - standard.min()) / np.ptp(standard) * _N_BINS)
        _, member, counts = np.unique(bins, return_inverse=True, return_counts=True)
        points = np.bincount(member, standard) / counts
        logs = np.outer(_TILTS, points) + np.log(counts / len(values))
        means = np.maximum.accumulate(special.softmax(logs, axis=1) @ points)
        divergence = np.maximum(_TILTS * means - special.logsumexp(logs, axis=1), 0)
        return cls(center + spread * means, np.sign(_TILTS) * np.sqrt(2 * divergence))

    def statistic(self, split: InAndOut) -> Floats:
        """About a normal score, which is positive if the slice's mean is the higher."""
        inside = np.interp(split.inside, self.means, self.roots)
        outside = np.interp(split.outside, self.means, self.roots)
        size = np.sqrt(split.n_inside * inside**2 + split.n_outside * outside**2)
        return np.asarray(np.sign(split.inside - split.outside) * size)


def _largest(
    shuffler: Shuffler,
    root: SignedRoot,
    worse: int,
    rng: np.random.Generator,
    size: int,
) -> Floats:
    statistics = [worse * root.statistic(own) for own in shuffler.shuffled(rng, size)]
    return np.asarray(np.fmax.reduce(np.vstack(statistics), axis=1))


def adjusted_pvalues(
    shuffler: Shuffler, worse: int, resampler: Resampler
) -> tuple[Floats, Floats]:
    """The chance that some slice would look so much worse, and its standard error."""
    observed = shuffler.observed()
    is_tested = ~np.isnan(observed.inside - observed.outside)
    hits = np.full(len(is_tested), resampler.n_resamples)
    if is_tested.any() and np.ptp(shuffler.values):
        root = SignedRoot.of(shuffler.values)
        draw = partial(_largest, shuffler, root, worse)
        null = np.sort(np.hstack(list(resampler.map(draw, len(shuffler.values)))))
        hits -= np.searchsorted(null, lower_for_ties(worse * root.statistic(observed)))
    return resampler.pvalue(np.where(is_tested, hits, np.nan))
