"""Lewis's (2001) Mk model of a discrete trait, with equal rates, fitted by pruning."""

import math
from typing import NamedTuple

import numpy as np

from ..._core.typing import Floats, Ints
from ..._numerics.solvers import minimize_from_grid
from .genealogy import Genealogy

_SHORTEST = 1e-9  # so that a change on an edge of length zero is possible
_MOST_CHANGES = 1e4  # from the root to a leaf


class MarkovFit(NamedTuple):
    """The rate of each kind of change, and the chance of each lineage's states."""

    rate: float
    log_likelihood: float
    probabilities: Floats


def _generations(tree: Genealogy) -> list[Ints]:
    """The joins, in sets that need only the leaves and the earlier sets."""
    order = [0] * tree.n_leaves
    for left, right in zip(tree.left.tolist(), tree.right.tolist(), strict=True):
        order.append(1 + max(order[left], order[right]))
    of_joins = np.array(order[tree.n_leaves :])
    return np.split(np.argsort(of_joins), np.cumsum(np.bincount(of_joins))[1:-1])


def _along(beliefs: Floats, kept: Floats) -> Floats:
    """Carry beliefs that sum to 1 along edges. A state that is not kept is redrawn."""
    return np.asarray(kept * beliefs + (1 - kept) / beliefs.shape[1])


def _normalized(weights: Floats) -> Floats:
    return np.asarray(weights / weights.sum(axis=1, keepdims=True))


def fit_markov(tree: Genealogy, state: Ints, n_states: int) -> MarkovFit:
    """Fit the state of each leaf, which is -1 if unknown. The root's prior is flat."""
    generations, is_known = _generations(tree), state >= 0
    lengths = np.maximum(tree.lengths, _SHORTEST)[:, None]
    below = np.full((len(lengths), n_states), 1 / n_states)  # given the leaves below
    below[np.flatnonzero(is_known)] = np.eye(n_states)[state[is_known]]
    # Each unknown leaf was divided by the number of states, and the root must be.
    constant = (tree.n_leaves - is_known.sum() - 1) * math.log(n_states)

    def prune(log_rate: float) -> float:
        """Fill in `below`, and give minus the log-likelihood."""
        kept, total = np.exp(-n_states * math.exp(log_rate) * lengths), constant
        for joins in generations:
            left, right = tree.left[joins], tree.right[joins]
            both = _along(below[left], kept[left]) * _along(below[right], kept[right])
            sums = both.sum(axis=1, keepdims=True)
            below[tree.n_leaves + joins] = both / sums
            total += np.log(sums).sum()
        return float(-total)

    grid = np.log(np.geomspace(0.1 / lengths.sum(), _MOST_CHANGES, 15) / n_states)
    log_rate, _ = minimize_from_grid(prune, grid, np.array([*map(prune, grid)]))
    log_likelihood, rate = -prune(log_rate), math.exp(log_rate)

    kept = np.exp(-n_states * rate * lengths)
    outside = np.full(below.shape, 1 / n_states)  # given all the other leaves
    for joins in reversed(generations):
        left, right = tree.left[joins], tree.right[joins]
        for child, sibling in (left, right), (right, left):
            at_join = outside[tree.n_leaves + joins] * _along(
                below[sibling], kept[sibling]
            )
            outside[child] = _along(_normalized(at_join), kept[child])
    return MarkovFit(rate, log_likelihood, _normalized(below * outside))
