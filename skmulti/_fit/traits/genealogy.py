"""Brownian motion on a tree, in time that is linear in the number of leaves.

The tree is read as a series of joins, each of two lineages. A join averages their
values, and their difference is a *contrast*. The contrasts are independent
(Felsenstein, 1985), so the covariance matrix of the leaves is never needed.
"""

import math
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve_triangular

from ..._core.typing import Floats, Ints


class Genealogy(NamedTuple):
    """A binary tree. Its lineages are the leaves, and then the joins, the root last."""

    left: Ints  # of each join
    right: Ints
    lengths: Floats  # of the edge above each lineage
    lineage: Ints  # of each node of the tree that this was made from

    @classmethod
    def of(cls, parent: Ints, lengths: Floats) -> Self:
        """Resolve a tree in preorder, with edges of length 0 inside each polytomy.

        A node with one child gets an empty leaf as its second. Those leaves come last.
        """
        n_children = np.bincount(parent[1:], minlength=len(parent))
        ends = np.append(
            np.flatnonzero(n_children == 0), np.flatnonzero(n_children == 1)
        )
        n_leaves, leaf_at = len(ends), np.full(len(parent), -1)
        leaf_at[ends] = np.arange(n_leaves)
        lineage = leaf_at.tolist()
        left: list[int] = []
        right: list[int] = []
        own_lengths = [0.0] * (2 * n_leaves - 1)

        def join(first: int, second: int) -> int:
            left.append(first)
            right.append(second)
            return n_leaves + len(left) - 1

        edges = zip(range(len(parent)), parent.tolist(), lengths.tolist(), strict=True)
        for node, above, length in reversed(list(edges)[1:]):
            own_lengths[lineage[node]] = length
            sibling = lineage[above]
            lineage[above] = (
                lineage[node] if sibling < 0 else join(lineage[node], sibling)
            )
        joins = np.array([left, right], dtype=np.intp)
        return cls(joins[0], joins[1], np.array(own_lengths), np.array(lineage))

    @property
    def n_leaves(self) -> int:
        """How many there are."""
        return len(self.left) + 1

    def downward(self) -> list[tuple[int, int]]:
        """Each lineage but the root with its parent, and each parent first."""
        children = np.column_stack([self.left, self.right]).ravel()
        parents = np.arange(self.n_leaves, len(self.lengths)).repeat(2)
        return list(zip(children[::-1].tolist(), parents[::-1].tolist(), strict=True))

    def leaf_below(self, lineage: int, shares: Floats) -> int:
        """The leaf that weighs most on the way down from a lineage."""
        while lineage >= self.n_leaves:
            join = lineage - self.n_leaves
            lineage = (self.left if shares[join] >= 0.5 else self.right)[join]
        return int(lineage)


class TreeContrasts:
    """The contrasts of a tree whose edges have some variances.

    `noise` is the variance of each leaf's measurement, and infinite if there is none.
    """

    def __init__(self, tree: Genealogy, edges: Floats, noise: Floats) -> None:
        self.tree, self.edges = tree, edges
        errors, above, shares = noise.tolist(), edges.tolist(), []
        for left, right in zip(tree.left.tolist(), tree.right.tolist(), strict=True):
            first, second = errors[left] + above[left], errors[right] + above[right]
            if first == math.inf:
                shares.append(0.0)
                errors.append(second)
                continue
            is_decided = second == math.inf or first == 0
            shares.append(1.0 if is_decided else second / (first + second))
            errors.append(first * shares[-1])
        self.shares = np.array(shares)  # of the left lineage in each join's average
        self.errors = np.array(errors)  # the variance of each average about its state
        total = self.errors + edges
        # That of each join's contrast, and lastly that of the root's average.
        self.variances: Floats = np.append(
            total[tree.left] + total[tree.right], total[-1]
        )

    def averages(self, values: Floats) -> Floats:
        """Each lineage's estimate from the leaves below it, for columns of values."""
        tree, size = self.tree, len(self.edges)
        n_leaves, joins = tree.n_leaves, np.arange(tree.n_leaves, size)
        rows = np.concatenate([np.arange(size), joins, joins])
        columns = np.concatenate([np.arange(size), tree.left, tree.right])
        entries = np.concatenate([np.ones(size), -self.shares, self.shares - 1])
        # The solver of SciPy 1.15 takes only 32-bit indices.
        positions = rows.astype(np.intc), columns.astype(np.intc)
        system = sparse.csc_array((entries, positions), shape=(size, size))
        known = np.zeros((size, values.shape[1]), order="F")
        known[:n_leaves] = values
        options = {"unit_diagonal": True, "overwrite_A": True, "overwrite_b": True}
        return np.asarray(spsolve_triangular(system, known, **options))

    def differences(self, values: Floats) -> Floats:
        """The contrasts, and lastly the root's average."""
        averages = self.averages(values)
        contrasts = averages[self.tree.left] - averages[self.tree.right]
        return np.vstack([contrasts, averages[-1]])

    def whiten(self, values: Floats) -> Floats:
        """Make values with the leaves' covariance independent, with variance 1."""
        return np.asarray(self.differences(values) / np.sqrt(self.variances)[:, None])

    def states(self, values: Floats) -> tuple[Floats, Floats]:
        """Each lineage's mean and variance given all the leaves, for any root state."""
        means = self.averages(values[:, None])[:, 0].tolist()
        variances, edges = self.errors.tolist(), self.edges.tolist()
        for child, parent in self.tree.downward():
            error, edge = variances[child], edges[child]
            if not error:
                continue
            pull = 1.0 if error == math.inf else error / (error + edge)
            means[child] += pull * (means[parent] - means[child])
            variances[child] = pull * edge + pull**2 * variances[parent]
        return np.array(means), np.array(variances)

    def from_the_others(self, values: Floats) -> Floats:
        """Each leaf's expected value given the other leaves alone.

        The state is 0 in the last common ancestor of the leaves that have values.
        """
        tree, below = self.tree, self.averages(values[:, None])[:, 0].tolist()
        totals, edges = (self.errors + self.edges).tolist(), self.edges.tolist()
        means, variances = [0.0] * len(edges), [0.0] * len(edges)
        joins = list(
            enumerate(zip(tree.left.tolist(), tree.right.tolist(), strict=True))
        )
        for join, (left, right) in reversed(joins):
            mean, variance = (
                means[tree.n_leaves + join],
                variances[tree.n_leaves + join],
            )
            for child, sibling in (left, right), (right, left):
                pull = variance and variance / (variance + totals[sibling])
                means[child] = mean + pull * (below[sibling] - mean)
                if variance or totals[sibling] < math.inf:
                    variances[child] = (1 - pull) * variance + edges[child]
        return np.array(means[: tree.n_leaves])

    def leaves_of(self, join: int) -> tuple[int, int]:
        """The leaf on each side of a join that weighs most in its contrast."""
        tree = self.tree
        left = tree.leaf_below(tree.left[join], self.shares)
        return left, tree.leaf_below(tree.right[join], self.shares)
