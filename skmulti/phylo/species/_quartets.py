"""Count gene-tree quartets from leaf sets, and climb to the tree that most agree with.

A gene-tree node parts the leaves into *branches*: one for each child, and one for the
rest. A quartet ab|cd has just one node where a and b are in different branches while c
and d share a third, so counts of leaves by branch give the number of such quartets.
"""

import numpy as np
from scipy import sparse, special

from ..._core.typing import Floats, Ints
from .._nodes import children_of, leaf_ranges, preorder
from ._forest import Forest

_Sets = tuple[int, int, int, int]  # species, as bit sets


_BLOCK_NODES = 2**14  # so that a block's counts stay in the cache


class _Branches:
    """The branches of every gene-tree node.

    Individuals share their species' weight, so every quartet of species counts once a
    locus.
    """

    def __init__(self, forest: Forest) -> None:
        home, edges = forest.contracted()
        first, end = leaf_ranges(forest.parent)
        inner = edges[~np.isin(edges, forest.leaves)]
        # A branch is a range of leaves; the one towards the root wraps around its tree.
        owner = np.append(home[forest.parent[edges]], inner)
        order = np.argsort(owner, kind="stable")
        owner = owner[order]
        node = np.append(edges, inner)[order]
        self._upward = (order >= len(edges)).astype(float)
        self._first = np.where(self._upward, end[node], first[node])
        self._end = np.where(self._upward, first[node], end[node])
        self._node = np.unique(owner, return_inverse=True)[1]
        self._by_node = sparse.csr_array(
            (np.ones(len(node)), (self._node, np.arange(len(node)))),
            shape=(self._node.max(initial=-1) + 1, len(node)),
        )
        self.locus = forest.locus[node]
        self._node_locus = forest.locus[np.unique(owner)]
        self._bounds = np.append(forest.first_leaf, len(forest.leaves))
        self._species, self.n_species = forest.leaf_species, len(forest.species)
        key = forest.locus[forest.leaves] * self.n_species + self._species
        _, inverse, counts = np.unique(key, return_inverse=True, return_counts=True)
        self._weight = 1 / counts[inverse]
        self._repeated = np.unique(self._species[self._weight < 1]).tolist()

    def _count(self, members: int) -> tuple[Floats, Floats]:
        """The leaves of some species inside each branch, and outside it."""
        data = np.frombuffer(
            members.to_bytes(self.n_species // 8 + 1, "little"), np.uint8
        )
        chosen = np.unpackbits(data, bitorder="little")[self._species]
        running = np.append(0, np.cumsum(chosen * self._weight))
        total = np.diff(running[self._bounds])[self.locus]
        inside = running[self._end] - running[self._first] + self._upward * total
        return inside, total - inside

    def around_edge(self, sets: _Sets, weights: Floats) -> Floats:
        counts, totals = [self._count(members) for members in sets], np.empty(3)
        by_branch, by_node = weights[self.locus], weights[self._node_locus]
        for k in range(3):
            (a, not_a), (b, not_b) = counts[0], counts[k + 1]
            (c, _), (d, _) = (counts[i] for i in (1, 2, 3) if i != k + 1)
            ab, cd = a * b, c * d
            together = (self._by_node @ ab) * (self._by_node @ cd)
            totals[k] = (cd * (not_a * not_b + ab)) @ by_branch - together @ by_node
        return totals

    def agreement(self, parent: Ints) -> Floats:
        """The tree's first nodes are the species."""
        below, children = _members(parent.tolist(), self.n_species)
        everything, n_loci = (1 << self.n_species) - 1, len(self._bounds) - 1
        agreeing = np.zeros(n_loci)
        for node in range(self.n_species, len(parent)):
            sets = [below[child] for child in children[node]]
            if len(sets) == 2:
                sets.append(everything ^ below[node])
            counts = [self._count(members) for members in sets]
            for k in range(3):
                (a, not_a), (b, not_b), (c, _) = counts[k - 2], counts[k - 1], counts[k]
                pairs = c * (c - 1)
                for species in self._repeated:
                    if sets[k] >> species & 1:
                        own = self._count(1 << species)[0]
                        pairs += own * (1 - own)
                apart = not_a * not_b + a * b - (self._by_node @ (a * b))[self._node]
                agreeing += np.bincount(self.locus, pairs * apart, n_loci) / 4
        n_quartets = special.comb(
            np.add.reduceat(self._weight, self._bounds[:-1]).round(), 4
        )
        return np.clip(agreeing / np.where(n_quartets, n_quartets, np.nan), 0, 1)


class Quartets:
    """The quartets of all loci."""

    def __init__(self, forest: Forest) -> None:
        self.n_species = len(forest.species)
        self._blocks = [
            (loci, _Branches(part)) for loci, part in forest.blocks(_BLOCK_NODES)
        ]

    def around_edge(self, sets: _Sets, weights: Floats) -> Floats:
        """The weighted numbers of quartets ab|cd, ac|bd and ad|bc."""
        parts = [block.around_edge(sets, weights[loci]) for loci, block in self._blocks]
        return np.asarray(np.maximum(np.sum(parts, axis=0).round(6), 0))

    def agreement(self, parent: Ints) -> Floats:
        """Each locus's share of quartets that a binary tree resolves the same way."""
        return np.concatenate([block.agreement(parent) for _, block in self._blocks])


def _members(parent: list[int], n_leaves: int) -> tuple[list[int], list[list[int]]]:
    below = [1 << node if node < n_leaves else 0 for node in range(len(parent) + 1)]
    for node in reversed(preorder(parent)):
        below[parent[node]] |= below[node]
    return below, children_of(parent)


def climb(
    parent: Ints, quartets: Quartets, weights: Floats, interchange: bool
) -> tuple[Ints, Floats]:
    """Swap neighbours while more quartets agree; give the tree and each edge's share.

    The tree hangs from the last species, as `neighbor_joining` leaves it.
    """
    above, n_leaves = parent.tolist(), quartets.n_species - 1
    below, children = _members(above, n_leaves)
    everything, known = (1 << quartets.n_species) - 1, dict[_Sets, Floats]()
    shares, changed = np.full(len(above), np.nan), True
    while changed:
        changed = False
        for node in range(n_leaves, len(above)):
            if (top := above[node]) < 0:
                continue
            (sister,) = set(children[top]) - {node}
            a, b = children[node]
            sets = below[a], below[b], below[sister], everything ^ below[top]
            if sets not in known:
                known[sets] = quartets.around_edge(sets, weights)
            counts = known[sets]
            shares[node] = counts[0] / (counts.sum() or np.nan)
            if interchange and counts.max() > counts[0] + 1e-4:
                stays, goes = (a, b) if counts[1] >= counts[2] else (b, a)
                children[node], children[top] = [stays, sister], [node, goes]
                above[sister], above[goes] = node, top
                below[node], changed = below[stays] | below[sister], True
    return np.array(above), shares
