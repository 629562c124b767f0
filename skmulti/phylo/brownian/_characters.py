"""Summaries of the characters, in working units."""

from typing import NamedTuple

import numpy as np

from ..._core.typing import Bools, Floats, Ints

# The least variance of a terminal edge, in working units. It keeps the covariance
# invertible when two taxa are identical.
FLOOR = 1e-10

# The variance of a missing cell. It is so large that the cell's weight rounds to zero,
# and being finite it needs no case of its own in the arithmetic.
ABSENT = 1e30


def is_observed(variance: Floats) -> Bools:
    """Whether any data stand behind a variance. Pooling can shrink `ABSENT` a bit."""
    return np.asarray(variance < np.sqrt(ABSENT))


def squared_distances(vectors: Floats) -> Floats:
    """Between the rows."""
    centred = vectors - vectors.mean(axis=0)
    return distances_from_gram(centred @ centred.T)


def distances_from_gram(gram: Floats) -> Floats:
    """Squared distances from inner products."""
    norms = np.diag(gram)
    return np.asarray(np.maximum(norms[:, None] + norms - 2 * gram, 0))


def filled_by_row(values: Floats) -> Floats:
    """Put its character's mean in each missing cell. It serves starts and checks."""
    missing = np.isnan(values)
    if not missing.any():
        return values
    return np.where(missing, np.nanmean(values, axis=1, keepdims=True), values)


def shared_distances(values: Floats) -> Floats:
    """The mean squared difference of two columns, over the rows that have both.

    It is NaN for a pair that shares no row.
    """
    seen = 1.0 - np.isnan(values)
    centred = np.nan_to_num(values - np.nanmean(values, axis=1, keepdims=True))
    squares = (centred**2).T @ seen
    totals = np.maximum(squares + squares.T - 2 * centred.T @ centred, 0)
    np.fill_diagonal(totals, 0)
    with np.errstate(invalid="ignore"):
        return np.asarray(totals / (seen.T @ seen))


class Moments(NamedTuple):
    """The mean and covariance of some complete characters."""

    n: int
    mean: Floats
    factor: Floats  # F'F is the covariance, with divisor n; at most a row per taxon

    @classmethod
    def of(cls, values: Floats) -> "Moments":
        """Summarise characters x taxa."""
        factor = (values - values.mean(axis=0)) / np.sqrt(len(values))
        if len(factor) > factor.shape[1]:
            variances, axes = np.linalg.eigh(factor.T @ factor)
            factor = (axes * np.sqrt(np.maximum(variances, 0))).T
        return cls(len(values), values.mean(axis=0), factor)

    def about(self, root_state: float) -> Floats:
        """A factor of the second moments about a root state."""
        return np.vstack([self.factor, self.mean - root_state])


class WithinSpecies(NamedTuple):
    """How individuals vary about their species' means. Sums are per character."""

    df: float = 0.0
    sum_of_squares: float = 0.0
    log_counts: float = 0.0

    def deviance(self, variance: float) -> float:
        """Minus twice the log-likelihood of the individuals, given those means."""
        if not self.df:
            return 0.0
        spread = self.df * np.log(2 * np.pi * variance) + self.sum_of_squares / variance
        return float(spread + self.log_counts)


class TaxonMeans(NamedTuple):
    """The characters of each taxon, averaged over its individuals."""

    means: Floats  # characters x taxa; NaN where no individual has a value
    counts: Floats
    within: WithinSpecies

    @classmethod
    def of(cls, values: Floats, taxon: Ints | None = None) -> "TaxonMeans":
        """`taxon` gives each column's taxon; by default each is its own."""
        seen = ~np.isnan(values)
        if taxon is None:
            return cls(values, seen, WithinSpecies())
        belongs = np.eye(taxon.max() + 1)[taxon]
        counts = seen @ belongs
        with np.errstate(invalid="ignore"):
            means = np.nan_to_num(values) @ belongs / counts
        sizes, n = counts[counts > 0], len(values)
        within = WithinSpecies(
            df=float(np.sum(sizes - 1)) / n,
            sum_of_squares=float(np.nansum((values - means[:, taxon]) ** 2)) / n,
            log_counts=float(np.log(sizes).sum()) / n,
        )
        return cls(means, counts, within)


class Characters(NamedTuple):
    """All that the likelihood needs of the characters.

    Characters with the same number of values in each taxon form a pattern, and
    complete data are one pattern. A pattern is replaced by columns with the same sums
    of squares and products, of which it takes at most one more than there are taxa.
    """

    n: int
    columns: Floats  # taxa x columns, pattern by pattern
    level: Floats  # the multiple of the root state that each column's mean is
    pattern: Ints  # of each column
    weight: Floats  # each pattern's share of the characters
    counts: Floats  # taxa x patterns
    within: WithinSpecies
    within_variance: float  # the current estimate; 0 without individuals

    @classmethod
    def of(cls, taxa: TaxonMeans) -> "Characters":
        """Sort the characters into patterns, and compress each."""
        n, values = len(taxa.means), np.where(taxa.counts, taxa.means, 0.0)
        patterns = rows_by_pattern(taxa.counts)
        blocks, levels = [], []
        for rows in patterns:
            if len(rows) <= values.shape[1]:
                blocks.append(values[rows] / np.sqrt(n))
                levels.append(np.full(len(rows), 1 / np.sqrt(n)))
            else:
                moments, scale = Moments.of(values[rows]), np.sqrt(len(rows) / n)
                blocks.append(scale * moments.about(0.0))
                levels.append(np.append(np.zeros(len(moments.factor)), scale))
        within = taxa.within
        pooled = max(within.sum_of_squares / within.df, FLOOR) if within.df else 0.0
        return cls(
            n=n,
            columns=np.vstack(blocks).T.copy(),
            level=np.concatenate(levels),
            pattern=np.repeat(np.arange(len(blocks)), [*map(len, blocks)]),
            weight=np.array([*map(len, patterns)]) / n,
            counts=taxa.counts[[rows[0] for rows in patterns]].T.astype(float),
            within=within,
            within_variance=pooled,
        )

    @property
    def n_taxa(self) -> int:
        """The number of leaves."""
        return len(self.columns)

    @property
    def is_plain(self) -> bool:
        """Whether every taxon is one column without a missing cell."""
        return bool((self.counts == 1).all())

    def leaf_variances(self) -> Floats:
        """The variance of each taxon's mean about its true state: taxa x patterns."""
        sampling = self.within_variance / np.maximum(self.counts, 1)
        return np.where(self.counts > 0, sampling, ABSENT)

    def by_column(self, by_pattern: Floats) -> Floats:
        """Repeat each pattern's value, so that it broadcasts over the columns."""
        if len(self.weight) in (1, len(self.pattern)):
            return by_pattern
        return by_pattern[..., self.pattern]

    def squared_gap(self, a: Floats, b: Floats) -> Floats:
        """The sum of squared differences of two arrays, within each pattern."""
        gap = a - b
        if len(self.weight) == 1:
            return np.asarray(np.einsum("ij,ij->i", gap, gap))[:, None]
        gap *= gap
        if len(self.weight) == len(self.pattern):
            return gap
        starts = np.flatnonzero(np.diff(self.pattern, prepend=-1))
        return np.add.reduceat(gap, starts, axis=1)


def rows_by_pattern(table: np.ndarray) -> list[Ints]:
    """The positions of each set of equal rows."""
    if (table == table[0]).all():
        return [np.arange(len(table))]
    positions: dict[bytes, list[int]] = {}
    for position, row in enumerate(table):
        positions.setdefault(row.tobytes(), []).append(position)
    return [np.array(rows) for rows in positions.values()]
