"""The Brownian likelihood of a binary tree, by pruning (Felsenstein, 1973).

The root state is treated as one more leaf. With N edges, message i runs from node i
towards the root and message N + i runs back. A message is the mean and variance of the
state at its source, given the leaves behind it. It has a mean for each column of the
`Characters`, and a variance for each pattern, so missing cells are integrated out.
"""

from typing import NamedTuple

import numpy as np

from ..._core.typing import Floats, Ints
from .._nodes import children_of, preorder
from ._characters import FLOOR, Characters, is_observed

# The rows of a fork that flow into the messages to its children: itself, and the other.
_INPUTS_DOWN = np.array([[0, 0], [2, 1]])


class Edges(NamedTuple):
    """A tree whose first nodes are the taxa. The top node's length is the stem's."""

    parent: Ints
    lengths: Floats

    def clades(self) -> frozenset[int]:
        """A binary tree's clades, each with a bit for each of its taxa."""
        parent = self.parent.tolist()
        n_taxa = (len(parent) + 1) // 2
        below = [1 << taxon for taxon in range(n_taxa)] + [0] * n_taxa
        for node in reversed(preorder(parent)):
            below[parent[node]] |= below[node]
        return frozenset(below)


class Schedule(NamedTuple):
    """The order in which a binary tree's messages are computed."""

    top: int
    forks: Ints  # three rows: each inner node, and its two children
    levels: list[Ints]  # the forks that can be computed at once, from the leaves up

    @classmethod
    def of(cls, parent: Ints) -> "Schedule":
        """Group the inner nodes by their height."""
        above = parent.tolist()
        children, order = children_of(above), preorder(above)
        height = [0] * len(above)
        levels: list[list[tuple[int, int, int]]] = []
        for node in reversed(order):
            if children[node]:
                left, right = children[node]
                height[node] = 1 + max(height[left], height[right])
                if height[node] > len(levels):
                    levels.append([])
                levels[height[node] - 1].append((node, left, right))
        arrays = [np.array(level).T for level in levels]
        return cls(order[0], np.hstack(arrays), arrays)


class Messages(NamedTuple):
    """The means and variances of all messages."""

    mean: Floats  # messages x columns
    var: Floats  # messages x patterns


class TreeFit:
    """A binary tree with the root state that suits it best."""

    def __init__(
        self, edges: Edges, data: Characters, schedule: Schedule | None = None
    ) -> None:
        n, n_taxa = len(edges.parent), data.n_taxa
        lengths = np.maximum(edges.lengths, FLOOR * (np.arange(n) < n_taxa))
        self.edges, self.data = Edges(edges.parent, lengths), data
        self.schedule = schedule or Schedule.of(edges.parent)
        self._length = np.concatenate([lengths, lengths])[:, None]
        self._mean = mean = np.empty((2 * n, len(data.level)))
        self._var = var = np.empty((2 * n, len(data.weight)))
        self._has_passed_down = False
        mean[:n_taxa], var[:n_taxa] = data.columns, data.leaf_variances()
        for level in self.schedule.levels:
            self._pass(level[0], level[1:])

        top = self.schedule.top
        pull = data.level / data.by_column(var[top] + lengths[top])
        self.root_state = float(pull @ mean[top] / (pull @ data.level))
        mean[n + top], var[n + top] = self.root_state * data.level, 0.0

        # The contrasts at the forks, and the one along the stem, are independent.
        _, left, right = self.schedule.forks
        left, right = np.append(left, top), np.append(right, n + top)
        spread = var[left] + var[right] + self._length[left] + self._length[right]
        spread[-1] -= lengths[top]  # both messages cross the one stem
        log_spread = np.log(2 * np.pi * spread) * is_observed(spread)
        self.sum_of_squares = float(
            np.sum(data.squared_gap(mean[left], mean[right]) / spread)
        )
        deviance = log_spread.sum(axis=0) @ data.weight + self.sum_of_squares
        deviance += data.within.deviance(data.within_variance)
        self.log_likelihood = float(-data.n * deviance / 2)

    def _pass(self, message: Ints, inputs: Ints) -> None:
        """Compute some messages, each from the two that flow into its source."""
        mean, var = self._mean, self._var
        # On a small tree, `take` costs a third as much as indexing.
        arms, ends = var.take(inputs, 0), mean.take(inputs, 0)
        arms += self._length.take(inputs, 0)
        first, second, start = arms[0], arms[1], ends[0]
        share = first / (first + second)
        mean[message] = start + self.data.by_column(share) * (ends[1] - start)
        var[message] = share * second

    def messages(self) -> Messages:
        """All messages. The likelihood needs only those that run towards the root."""
        if not self._has_passed_down:
            n = len(self.edges.parent)
            for level in reversed(self.schedule.levels):
                inputs = level[_INPUTS_DOWN]
                inputs[0] += n
                self._pass(n + level[1:], inputs)
            self._has_passed_down = True
        return Messages(self._mean, self._var)
