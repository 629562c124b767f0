"""The likelihood from the covariance matrix, for small trees of complete characters.

It leads to the same steps as the messages do. Its work is cubic in the number of taxa,
but it makes far fewer calls to NumPy, and those are what a small tree costs.
"""

import math

import numpy as np
from scipy.linalg import lapack

from ..._core.typing import Bools, Floats
from .._nodes import preorder
from ._characters import FLOOR, Characters, distances_from_gram
from ._pruning import Edges, TreeFit

MAX_TAXA = 64  # near 80, the two ways take equally long
_LEAST_PIVOT = 1e-3  # of the Cholesky factor, in working units


class IllConditionedError(Exception):
    """The matrices would lose digits that the messages keep."""


def suits(data: Characters) -> bool:
    """Whether these characters are fitted faster here than by messages."""
    return data.n_taxa <= MAX_TAXA and data.is_plain


def _ancestry(edges: Edges) -> Floats:
    """1 where a node (columns) is another (rows) or above it. The last row is 0."""
    parent = edges.parent.tolist()
    above = np.zeros((len(parent) + 1, len(parent)))
    for node in preorder(parent):
        above[node] = above[parent[node]]
        above[node, node] = 1
    return above


class DenseFit:
    """A tree with the root state that suits it best, as `Fit` is."""

    def __init__(
        self, edges: Edges, data: Characters, above: Floats | None = None
    ) -> None:
        n_taxa, lengths = data.n_taxa, np.maximum(edges.lengths, 0)
        np.maximum(lengths[:n_taxa], FLOOR, out=lengths[:n_taxa])
        self.edges, self.data = Edges(edges.parent, lengths), data
        self._above = _ancestry(edges) if above is None else above
        self._below = below = self._above[:n_taxa]
        lower, failed = lapack.dpotrf((below * lengths) @ below.T, lower=True)
        pivots = lower.diagonal()
        if failed or pivots.min() < _LEAST_PIVOT:
            raise IllConditionedError
        self._whitener = lapack.dtrtri(lower, lower=True)[0]

        ones, whitened = self._whitener.sum(axis=1), self._whitener @ data.columns
        # The squares of `level` add up to 1.
        root_state = ones @ whitened @ data.level / (ones @ ones)
        whitened -= ones[:, None] * (root_state * data.level)
        self._whitened = whitened
        log_determinant = 2 * np.log(pivots).sum()
        squares = np.vdot(whitened, whitened)
        deviance = n_taxa * math.log(2 * math.pi) + log_determinant + squares
        self.log_likelihood = float(-data.n * deviance / 2)

    def moved(self, step: Floats) -> "DenseFit":
        """The tree after a step in its lengths."""
        edges = Edges(self.edges.parent, self.edges.lengths + step)
        return DenseFit(edges, self.data, self._above)

    def scoring_step(self, bound: Bools, held: Bools) -> tuple[Floats, float]:
        """The step to the best lengths of 0 or more, and the gain that it promises."""
        paths = self._whitener @ self._below
        precision = paths.T @ paths
        unit = precision.diagonal()
        information = precision * precision / (unit[:, None] * unit)
        pulls = paths.T @ self._whitened
        target = (pulls * pulls).sum(axis=1) / unit
        step = _nonnegative(information, target, bound, held) / unit
        step -= self.edges.lengths
        return step, float((target - 1) * unit @ step / 2)

    def expected_distances(self) -> Floats:
        """Between the states of all nodes given the data; the root state comes last."""
        covariance = (self._above * self.edges.lengths) @ self._above.T
        slopes = covariance[:, : self.data.n_taxa] @ self._whitener.T
        means = slopes @ self._whitened
        return distances_from_gram(covariance - slopes @ slopes.T + means @ means.T)


def with_messages(fit: TreeFit | DenseFit) -> TreeFit:
    """The same tree, as a `Fit`."""
    return fit if isinstance(fit, TreeFit) else TreeFit(fit.edges, fit.data)


def _nonnegative(matrix: Floats, target: Floats, bound: Bools, held: Bools) -> Floats:
    """Minimise x'Ax/2 - b'x over x ≥ 0, updating `bound`, the entries at zero."""
    pivoting = Pivoting(bound, held)
    for _ in range(100):
        (free,) = (~bound).nonzero()
        if not free.size:
            raise IllConditionedError
        block = matrix.take(free, 0).take(free, 1)
        factor, solution, failed = lapack.dposv(block, target[free])
        if failed or factor.diagonal().min() < _LEAST_PIVOT:
            raise IllConditionedError
        point = np.zeros(len(target))
        point[free] = solution
        slack = matrix @ point - target
        slack[free] = solution
        if pivoting.is_settled(slack):
            break
    return np.maximum(point, 0)


class Pivoting:
    """Block pivoting (Kim and Park, 2011), which updates `bound`, the entries at zero.

    The entries that are `held` stay there.
    """

    def __init__(self, bound: Bools, held: Bools) -> None:
        self._bound, self._may_move = bound, ~held
        self._least_wrong, self._chances = len(bound) + 1, 3

    def is_settled(self, slack: Floats) -> bool:
        """Tell whether no slack is negative, and otherwise exchange some entries.

        The slack of a free entry is its value, and that of a bound one is the force
        that presses it to zero.
        """
        (wrong,) = ((slack < -1e-11) & self._may_move).nonzero()
        if not wrong.size:
            return True
        if len(wrong) < self._least_wrong:
            self._least_wrong, self._chances = len(wrong), 3
        else:
            self._chances -= 1
        # Exchanging one at a time is slow, but it cannot go round in a circle.
        self._bound[wrong if self._chances > 0 else wrong[-1]] ^= True
        return False
