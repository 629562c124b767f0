"""Exact FAB intervals for counts.

The test of a rate accepts counts in the order of their likelihood over their prior
predictive probability, until it holds a chance of 1 - alpha. That ratio is log-concave
in the count. So as the rate moves away from the observed count, the counts beyond it
overtake it one by one, each at a rate that has a closed form. Between two such rates
lies a *piece*, on which the p-value is a sum of two tails and has no inner maximum.
"""

from typing import NamedTuple

import numpy as np

from .._core.typing import Floats, Ints
from .._numerics.families import Family
from .._numerics.roots import rising_root


class Counts(NamedTuple):
    """One count and its prior's two parameters in each position."""

    events: Floats
    size: Floats
    a: Floats
    b: Floats


class _Side:
    """The pieces above the observed counts if `side` is 1, or below them if -1.

    On piece j, the next j counts rank higher than the observed one.
    """

    def __init__(self, family: Family, counts: Counts, side: int) -> None:
        self.family, self.counts, self.side = family, counts, side
        self.own = family.log_marginal(*counts)
        events, size = counts.events, counts.size
        self.last = family.most_events(size) - events if side > 0 else events

    def natural(self, piece: Floats, rows: Ints) -> Floats:
        """The log odds or log rate at which a piece begins."""
        events, size, a, b = (part[rows] for part in self.counts)
        step = self.side * np.minimum(piece, self.last[rows])
        rise = self.family.log_marginal(events + step, size, a, b) - self.own[rows]
        exists = piece <= self.last[rows]
        return np.where(exists, rise / np.where(exists, step, 1), self.side * np.inf)

    def start(self, piece: Floats, rows: Ints) -> Floats:
        """The rate at which a piece begins."""
        return np.asarray(self.family.rate(self.natural(piece, rows)))

    def pvalue(
        self, piece: Floats, near_rate: Floats, far_rate: Floats, rows: Ints
    ) -> Floats:
        """The observed count's tail, plus that beyond the counts which outrank it."""
        events, size = self.counts.events[rows], self.counts.size[rows]
        beyond = events + self.side * (piece + 1)
        near = self.family.tail(events, size, near_rate, -self.side)
        return near + self.family.tail(beyond, size, far_rate, self.side)

    def rejected_piece(self, alpha: float) -> Floats:
        """A piece from which on every rate is rejected.

        A p-value is at most the likelihood over the prior predictive probability, and
        that falls once the rate has passed the observed one.
        """
        events, size = self.counts.events, self.counts.size
        piece, rows = np.ceil(8 * np.sqrt(events + 1)), np.arange(len(events))
        while len(rows := rows[piece[rows] <= self.last[rows]]):
            natural = self.natural(piece[rows], rows)
            log_ratio = (
                self.family.log_kernel(events[rows], size[rows], natural)
                - self.own[rows]
            )
            has_passed = (
                self.side * (self.family.rate(natural) - events[rows] / size[rows]) > 0
            )
            rows = rows[
                ~has_passed | (log_ratio + self.family.log_mass > np.log(alpha))
            ]
            piece[rows] *= 2
        return np.asarray(np.minimum(piece, self.last + 1))

    def first_rejected_end(self, alpha: float) -> Floats:
        """The first piece whose end is rejected, as are those of all later pieces.

        The p-values need not fall steadily, so this comes in from afar, and skips only
        those runs of pieces whose two tails are at most alpha even at their largest.
        """
        piece = np.minimum(self.rejected_piece(alpha), self.last)
        stride = np.ceil(piece / 4)
        rows = np.flatnonzero(piece > 1)
        outer = np.zeros(len(piece))
        outer[rows] = self.start(piece[rows], rows)
        while len(rows):
            step = np.minimum(stride[rows], piece[rows] - 1)
            trial = piece[rows] - step
            inner = self.start(trial + 1, rows)
            is_rejected = self.pvalue(trial, inner, outer[rows], rows) <= alpha
            stride[rows] = np.where(is_rejected, np.ceil(1.3 * step), step // 2)
            moved = rows[is_rejected]
            piece[moved] = trial[is_rejected]
            outer[moved] = self.start(piece[moved], moved)
            rows = rows[(stride[rows] > 0) & (piece[rows] > 1)]
        return piece

    def endpoint(self, alpha: float) -> Floats:
        """The last rate that is not rejected."""
        ends = np.full(
            len(self.last), self.family.largest_rate if self.side > 0 else 0.0
        )
        open_rows = np.flatnonzero(self.last > 0)
        piece = self.first_rejected_end(alpha)[open_rows]
        start = self.start(piece, open_rows)
        length = self.start(piece + 1, open_rows) - start

        def excess(share: Floats, rows: Ints) -> Floats:
            rate = start[rows] + share * length[rows]
            return alpha - self.pvalue(piece[rows], rate, rate, open_rows[rows])

        share = rising_root(excess, np.zeros(len(piece)), np.ones(len(piece)), 1e-12)
        ends[open_rows] = start + share * length
        return ends


def rate_intervals(family: Family, counts: Counts, alpha: float) -> Floats:
    """The lower and upper endpoints, 2 x counts."""
    return np.array([_Side(family, counts, side).endpoint(alpha) for side in (-1, 1)])
