"""The area under the ROC curve of each slice, from the placements of its rows.

A row's placement is the share of the other class that it is correctly ranked against,
with half for a tie. The area is the mean placement of either class.
"""

from collections.abc import Iterator

import numpy as np
from scipy import special, stats

from .._core.typing import Bools, Floats, Ints
from ..intervals._conjugates import BetaBinomial
from ._shuffles import InAndOut, ratio
from ._slices import Slices


def _n_below(keys: Ints, others: Ints, span: int) -> Floats:
    """Count the sorted `others` that lie below each key, in the key's own slice.

    A key is its slice times `span`, plus the rank of its score.
    """
    below = (np.searchsorted(others, keys) + np.searchsorted(others, keys, "right")) / 2
    return np.asarray(below - np.searchsorted(others, keys - keys % span))


def _worth(n: Floats) -> Floats:
    """The number of rows whose mean is as precise, given the size of each class."""
    return ratio(n[0] * n[1], n[0] + n[1])


class AucShuffler:
    """Areas under the curve. A shuffle leaves each slice as many rows of each class."""

    def __init__(self, scores: Floats, is_positive: Bools, slices: Slices) -> None:
        rank, self._span = np.unique(scores, return_inverse=True)[1], len(scores)
        self._ranks = [rank[~is_positive], rank[is_positive]]
        self._cells = [slices.cell[~is_positive], slices.cell[is_positive]]
        self._sets = slices.sets
        self._totals = np.array([[len(own)] for own in self._ranks], dtype=float)
        negative, positive = self._ranks
        # How many of the whole other class each row is correctly ranked against.
        self._wins = [
            len(positive) - _n_below(negative, np.sort(positive), self._span),
            _n_below(positive, np.sort(negative), self._span),
        ]
        self.values: Floats = np.hstack(
            [self._wins[0] / len(positive), self._wins[1] / len(negative)]
        )
        self._counts = np.array([self._sums(cells) for cells in self._cells])
        self.n = self._counts.sum(axis=0)

    def _sums(self, cell: Ints, values: Floats | None = None) -> Floats:
        """Add some values of the rows within each slice."""
        of_cells = np.bincount(cell, values, len(self._sets[0]))
        return np.hstack([np.bincount(own, of_cells) for own in self._sets])

    def _placed(self, cells: list[Ints], target: int) -> Iterator[tuple[Ints, Floats]]:
        """The slice of each row of one class, and the other class's rows below it."""
        start = 0
        for of_cells in self._sets:
            keys = [
                np.sort(of_cells[cell] * self._span + rank)
                for cell, rank in zip(cells, self._ranks, strict=True)
            ]
            n_below = _n_below(keys[target], keys[1 - target], self._span)
            yield start + keys[target] // self._span, n_below
            start += of_cells.max() + 1

    def _split(self, cells: list[Ints]) -> InAndOut:
        placed = self._placed(cells, 1)
        inside = np.sum([np.bincount(*own, len(self.n)) for own in placed], axis=0)
        touching = sum(map(self._sums, cells, self._wins))
        outside = self._wins[1].sum() - touching + inside
        n, rest = self._counts, self._totals - self._counts
        areas = ratio(inside, n[0] * n[1]), ratio(outside, rest[0] * rest[1])
        return InAndOut(areas[0], _worth(n), areas[1], _worth(rest))

    def observed(self) -> InAndOut:
        """That of the rows as they are."""
        return self._split(self._cells)

    def shuffled(self, rng: np.random.Generator, size: int) -> Iterator[InAndOut]:
        """One shuffle at a time."""
        for _ in range(size):
            yield self._split([rng.permutation(cell) for cell in self._cells])

    def _variance(self, target: int) -> Floats:
        """One class's part in the variance of DeLong et al. (1988)."""
        of_rows, n_below = map(
            np.hstack, zip(*self._placed(self._cells, target), strict=True)
        )
        n, n_others = self._counts[target], self._counts[1 - target]
        mean = ratio(np.bincount(of_rows, n_below, len(n)), n)
        squares = np.bincount(of_rows, (n_below - mean[of_rows]) ** 2, len(n))
        return ratio(squares, n_others**2 * n * (n - 1))

    def intervals(self, alpha: float) -> Floats:
        """The lower and upper ends, from DeLong's variance on the logit scale.

        Without a variance, the area counts as a proportion of the smaller class. That
        is the least precise that it can be (Birnbaum and Klose, 1957).
        """
        area, fewer = self.observed().inside, self._counts.min(axis=0)
        variance = self._variance(0) + self._variance(1)
        has_variance = variance > 0
        inner = np.where(has_variance, area, np.nan)
        critical = stats.t.isf(alpha / 2, np.maximum(fewer - 1, 1))
        margin = critical * np.sqrt(variance) / (inner * (1 - inner))
        ends = special.expit(special.logit(inner) + np.outer([-1, 1], margin))
        exact = BetaBinomial.usual(area * fewer, fewer, alpha)
        return np.where(has_variance | np.isnan(area), ends, exact)
