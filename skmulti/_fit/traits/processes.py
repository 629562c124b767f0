"""How a trait may evolve: the variance that each edge adds, given one parameter.

Every process has leaves at a mean height of 1.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from ..._core.typing import Floats
from .genealogy import Genealogy

# The likelihood may have several peaks, and near λ = 1 it changes fast.
_LAMBDAS = np.array([0, 0.05, 0.2, 0.4, 0.6, 0.8, 0.9, 0.97, 0.99, 0.999, 0.99999, 1])
_PULLS = np.array([0, 0.1, 0.3, 1, 2, 4, 8, 16, 50, 150, 500])
_NO_PULL = 1e-6


class Pagel(NamedTuple):
    """Brownian motion, of which a share 1 - λ belongs to each species alone."""

    tree: Genealogy
    heights: Floats  # of the leaves

    @property
    def grid(self) -> Floats:
        """Values that span the parameter's range."""
        return _LAMBDAS

    def edges(self, pagel: float) -> Floats:
        """The variance that arises on each edge."""
        edges = pagel * self.tree.lengths
        edges[: self.tree.n_leaves] += (1 - pagel) * self.heights
        return edges

    def directions(self, pagel: float) -> list[Floats]:
        """Variances of the edges that span any change in the scale and in λ."""
        return [self.edges(1), self.edges(0)]


class OrnsteinUhlenbeck(NamedTuple):
    """A walk from a fixed root that is pulled towards its mean, on a clock-like tree.

    The pull is α times the tree's height. It wears away what arose long ago.
    """

    tree: Genealogy
    ages: Floats  # of the lower end of each edge

    @classmethod
    def of(cls, tree: Genealogy) -> "OrnsteinUhlenbeck":
        """Put all the leaves at the age 0, which they miss only by rounding."""
        ages, lengths = [0.0] * tree.n_leaves, tree.lengths.tolist()
        for left, right in zip(tree.left.tolist(), tree.right.tolist(), strict=True):
            ages.append(max(ages[left] + lengths[left], ages[right] + lengths[right]))
        return cls(tree, np.array(ages))

    @property
    def grid(self) -> Floats:
        """Values that span the parameter's range."""
        return _PULLS

    def edges(self, pull: float) -> Floats:
        """The variance that arises on each edge, and is left at the leaves."""
        lengths = self.tree.lengths
        gained = lengths * special.exprel(-2 * pull * lengths)
        return np.asarray(gained * np.exp(-2 * pull * self.ages) / self.left(pull))

    @staticmethod
    def left(pull: float) -> float:
        """The share of Brownian motion's variance that a leaf is left with."""
        return float(special.exprel(-2 * pull))

    def directions(self, pull: float) -> list[Floats]:
        """Variances of the edges that span any change in the scale and in the pull."""
        edges, pull = self.edges(pull), max(pull, _NO_PULL)
        within_edge = (1 - 1 / special.exprel(2 * pull * self.tree.lengths)) / pull
        return [edges, edges * (2 * self.ages + within_edge)]


Process = Pagel | OrnsteinUhlenbeck
