"""Count gene-tree quartets from leaf sets.

A gene tree resolves ab|cd if a path parts a and b from c and d, and that path has one
more edge than inner nodes. So the quartets are counted at every edge that has a pair of
leaves on each side, and taken away again at every node that has the pairs in two of its
branches. That needs only the numbers of leaves below each node.

Every count concerns some disjoint *groups* of species. A subtree with leaves of only
one group acts as a star whatever its shape, and most nodes lie in such subtrees, so
they are set aside first.
"""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from scipy import special

from ..._core.typing import Bools, Floats, Ints
from ..._numerics.arrays import BATCH_ENTRIES
from .._nodes import children_of, is_leaf, leaf_ranges, preorder
from ._forest import Forest

_BLOCK_NODES = 2**16  # so that a block's counts stay small
_PAIRS_OF_FOUR = np.triu_indices(4, 1)  # read backwards, they are their complements


class _LocusBlock:
    """The inner nodes of some gene trees, in preorder.

    Individuals share their species' weight, so every quartet of species counts once a
    locus.
    """

    def __init__(self, forest: Forest) -> None:
        home, _ = forest.contracted()
        is_inner = (home == np.arange(len(home))) & ~is_leaf(forest.parent)
        nodes, position = np.flatnonzero(is_inner), np.cumsum(is_inner) - 1
        self._is_root = forest.parent[nodes] < 0
        above = np.where(self._is_root, nodes, home[forest.parent[nodes]])
        self._parent = position[above]  # a root is its own parent
        self._first, self._end = (ends[nodes] for ends in leaf_ranges(forest.parent))
        self._locus, self._n_loci = forest.locus[nodes], forest.n_loci
        self._bounds = np.append(forest.first_leaf, len(forest.leaves))
        self._species, n_species = forest.leaf_species, len(forest.species)
        key = forest.locus[forest.leaves] * n_species + self._species
        _, inverse, counts = np.unique(key, return_inverse=True, return_counts=True)
        self._weight = 1 / counts[inverse]
        self._repeated = np.unique(self._species[self._weight < 1]).tolist()

    def _count(self, members: Bools, nodes: Ints) -> tuple[Floats, Floats, Floats]:
        """The species of each group below and above some nodes, and at each locus.

        `members` has a row for each group, and says which leaves are in it.
        """
        running = np.zeros((len(members), len(self._species) + 1))
        np.cumsum(members * self._weight, axis=1, out=running[:, 1:])
        at_bounds = running.take(self._bounds, axis=1)
        total = (at_bounds[:, 1:] - at_bounds[:, :-1]).round()
        below = running.take(self._end[nodes], axis=1)
        below -= running.take(self._first[nodes], axis=1)
        return below, total.take(self._locus[nodes], axis=1) - below, total

    def _is_mixed(self, of_leaf: Ints) -> Bools:
        """Whether each node has leaves of several groups below it."""
        n_changes = np.zeros(len(of_leaf), dtype=np.intp)
        np.cumsum(of_leaf[1:] != of_leaf[:-1], out=n_changes[1:])
        return np.asarray(n_changes[self._end - 1] > n_changes[self._first])

    def _factors(
        self, nodes: Ints, below: Floats, above: Floats
    ) -> tuple[Floats, Floats]:
        """Two arrays whose products count the quartets, given the pairs at each node.

        `below` and `above` have a row for each kind of pair, and the nodes include
        their own parents. The quartets that part a pair of kind i from one of kind j
        number left[i] @ right[j] + left[j] @ right[i].
        """
        below *= ~self._is_root[nodes]  # a root has no edge above it
        parent = nodes.searchsorted(self._parent[nodes])
        keys = parent + len(nodes) * np.arange(len(below))[:, None]
        in_children = np.bincount(keys.ravel(), below.ravel(), below.size)
        in_children = in_children.reshape(below.shape)
        return below - in_children, above + (below + in_children) / 2

    def _by_locus(self, nodes: Ints, values: Floats) -> Floats:
        totals = np.bincount(self._locus[nodes], values, self._n_loci)
        return np.asarray(totals, dtype=float)

    def around_edge(self, group: Ints) -> Floats:
        """Each locus's quartets ab|cd, ac|bd and ad|bc, and then all such quartets."""
        of_leaf = group[self._species]
        (nodes,) = self._is_mixed(of_leaf).nonzero()
        below, above, total = self._count(of_leaf == np.arange(4)[:, None], nodes)
        a, b = _PAIRS_OF_FOUR
        left, right = self._factors(nodes, below[a] * below[b], above[a] * above[b])
        found = left * right[::-1]
        counts = [self._by_locus(nodes, found[k] + found[5 - k]) for k in range(3)]
        return np.array([*counts, total.prod(axis=0)])

    def has_groups(self, group: Ints) -> Bools:
        """Whether each locus has a leaf of each of four groups."""
        seen = np.bitwise_or.reduceat((1 << group)[self._species], self._bounds[:-1])
        return np.asarray(seen == 0b1111)

    def has_split(self, is_member: Bools) -> Bools:
        """Whether each locus has an edge that parts some species from the rest."""
        signs = np.where(is_member, 1, -1)[self._species]
        running = np.concatenate([[0], np.cumsum(signs)])
        n_leaves = self._bounds[1:] - self._bounds[:-1]
        excess = running[self._bounds[1:]] - running[self._bounds[:-1]]
        # Only a whole side, and nothing else, has so many more of one kind of leaf.
        n_members, n_others = (n_leaves + excess) // 2, (n_leaves - excess) // 2
        below = running[self._end] - running[self._first]
        is_side = (below == n_members[self._locus]) | (-below == n_others[self._locus])
        return np.bincount(self._locus[is_side], minlength=self._n_loci) > 0

    def among_pairs(
        self, group: Ints, pairs: tuple[Ints, ...], weights: Floats
    ) -> Floats:
        """The quartets that part each pair of groups from each other pair."""
        of_leaf = group[self._species]
        (nodes,) = self._is_mixed(of_leaf).nonzero()
        members = of_leaf == np.arange(group.max() + 1)[:, None]
        below, above, _ = self._count(members, nodes)
        a, b = pairs
        table = np.zeros((len(a), len(a)))
        loci = self._locus[nodes]
        step = max(BATCH_ENTRIES // len(a), 1)
        starts = np.unique(loci.searchsorted(loci[::step])).tolist()
        for start, end in pairwise([*starts, len(nodes)]):
            lower, upper = below[:, start:end], above[:, start:end]
            left, right = self._factors(
                nodes[start:end], lower[a] * lower[b], upper[a] * upper[b]
            )
            table += (left * weights[loci[start:end]]) @ right.T
        return table + table.T

    def at_node(self, group: Ints) -> Floats:
        """The agreeing quartets that meet at a node with these three sides."""
        of_leaf = group[self._species]
        (nodes,) = self._is_mixed(of_leaf)[self._parent].nonzero()
        counts = np.array(self._count(of_leaf == np.arange(3)[:, None], nodes)[:2])
        within = counts * (counts - 1)
        for species in self._repeated:  # two individuals of a species are no pair
            own = np.array(self._count(self._species[None] == species, nodes)[:2])
            within[:, group[species]] += (own * (1 - own))[:, 0]
        across = counts[:, [0, 0, 1]] * counts[:, [1, 2, 2]]
        left, right = self._factors(nodes, *np.concatenate([within / 2, across], 1))
        return self._by_locus(nodes, np.einsum("kn,kn->n", left, right[::-1]))

    def n_quartets(self) -> Floats:
        n_species = np.add.reduceat(self._weight, self._bounds[:-1]).round()
        return np.asarray(special.comb(n_species, 4))

    def _facing(self) -> tuple[Ints, Ints, Ints]:
        """The two sides of each inner edge, and each two inner branches of a node.

        A side is the leaves below a node, or if the number of nodes is added to it,
        those above. The last array is 1 for an edge, and -1 for a node.
        """
        n, (lower,) = len(self._parent), np.nonzero(~self._is_root)
        lower = lower[np.argsort(self._parent[lower], kind="stable")]
        parent = self._parent[lower]
        first, second = [lower, lower], [lower + n, parent + n]
        for gap in range(1, np.bincount(parent).max(initial=0)):
            (siblings,) = np.nonzero(parent[gap:] == parent[:-gap])
            first.append(lower[siblings])
            second.append(lower[siblings + gap])
        signs = np.where(np.arange(sum(map(len, first))) < len(lower), 1, -1)
        return np.concatenate(first), np.concatenate(second), signs

    def n_resolved(self) -> Floats:
        """Each locus's quartets that it resolves in any way."""
        nodes = np.arange(len(self._parent))
        first, second, signs = self._facing()

        def on_sides(members: Bools) -> Floats:
            below, above, _ = self._count(members[None], nodes)
            return np.asarray(np.append(below, above)[np.array([first, second])])

        # The pairs are ordered. A species on both sides cannot serve in both pairs.
        sizes = on_sides(np.ones(len(self._species), dtype=bool))
        n_pairs = sizes * (sizes - 1)
        one_shared, shared, shared_squares = np.zeros((3, len(first)))
        for species in self._repeated:
            own = on_sides(self._species == species)
            n_pairs += own * (1 - own)
            on_both = own.prod(axis=0)
            one_shared += on_both * (sizes - own).prod(axis=0)
            shared += on_both
            shared_squares += on_both**2
        two_shared = shared**2 - shared_squares
        n_distinct = n_pairs.prod(axis=0) - 4 * one_shared + 2 * two_shared
        return self._by_locus(first, signs * n_distinct / 4)


class Quartets:
    """The quartets of all loci. Groups of species are given as bit sets."""

    def __init__(self, forest: Forest) -> None:
        self.n_species = len(forest.species)
        self._blocks = [
            (loci, _LocusBlock(part)) for loci, part in forest.blocks(_BLOCK_NODES)
        ]
        self.n_quartets = np.concatenate([b.n_quartets() for _, b in self._blocks])

    def _group_of(self, groups: Sequence[int]) -> Ints:
        n_bytes = self.n_species // 8 + 1
        data = b"".join(members.to_bytes(n_bytes, "little") for members in groups)
        bits = np.unpackbits(np.frombuffer(data, np.uint8), bitorder="little")
        group: Ints = bits.reshape(len(groups), -1)[:, : self.n_species].argmax(axis=0)
        return group

    def around_edge(self, groups: Sequence[int]) -> tuple[Floats, Floats]:
        """The numbers of quartets ab|cd, ac|bd and ad|bc (rows) at each locus.

        Then the number of such quartets in all, the unresolved ones included.
        """
        group = self._group_of(groups)
        counts = np.concatenate([b.around_edge(group) for _, b in self._blocks], axis=1)
        return np.maximum(counts[:3].round(6), 0), counts[3]

    def holding_edge(self, groups: Sequence[int]) -> tuple[Bools, Bools]:
        """Whether each locus has all four groups, and whether it also has their edge.

        That edge parts every leaf of the first two groups from every other leaf.
        """
        group = self._group_of(groups)
        has_groups = np.concatenate([b.has_groups(group) for _, b in self._blocks])
        has_split = np.concatenate([b.has_split(group < 2) for _, b in self._blocks])
        return has_groups, has_groups & has_split

    def among(self, groups: Sequence[int], weights: Floats) -> Floats:
        """The weighted numbers of quartets ab|cd, indexed by four different groups."""
        group, n = self._group_of(groups), len(groups)
        a, b = np.triu_indices(n, 1)
        by_pair = np.zeros((len(a), len(a)))
        for loci, block in self._blocks:
            by_pair += block.among_pairs(group, (a, b), weights[loci])
        pair = np.zeros((n, n), dtype=int)
        pair[a, b] = pair[b, a] = np.arange(len(a))
        table: Floats = by_pair.take(pair, axis=0).take(pair, axis=2)
        i = np.arange(n)
        table[i, i] = table[:, :, i, i] = 0
        table[i, :, i] = table[i, :, :, i] = table[:, i, i] = table[:, i, :, i] = 0
        return table

    def n_agreeing(self, parent: Ints) -> Floats:
        """Each locus's quartets that a binary tree resolves the same way.

        The tree's first nodes are the species.
        """
        below, children = members_below(parent.tolist(), self.n_species)
        everything = (1 << self.n_species) - 1
        total = np.zeros(len(self.n_quartets))
        for node in range(self.n_species, len(parent)):
            sides = [below[child] for child in children[node]]
            if len(sides) == 2:
                sides.append(everything ^ below[node])
            if all(sides):  # a root with two children is no node of the unrooted tree
                group = self._group_of(sides)
                total += np.concatenate([b.at_node(group) for _, b in self._blocks])
        return np.clip(total / 2, 0, self.n_quartets)  # each meets at two nodes

    def n_resolved(self) -> Floats:
        """Each locus's quartets that meet at no polytomy."""
        found = np.concatenate([block.n_resolved() for _, block in self._blocks])
        return np.asarray(np.clip(found, 0, self.n_quartets))

    def agreement(self, parent: Ints) -> Floats:
        """The same as a share of each locus's quartets; NaN if it has none."""
        n_quartets = np.where(self.n_quartets, self.n_quartets, np.nan)
        return np.asarray(self.n_agreeing(parent) / n_quartets)


def members_below(
    parent: list[int], n_leaves: int
) -> tuple[list[int], list[list[int]]]:
    """The leaves under each node as a bit set, and its children. Leaves come first."""
    below = [1 << node if node < n_leaves else 0 for node in range(len(parent) + 1)]
    for node in reversed(preorder(parent)):
        below[parent[node]] |= below[node]
    return below, children_of(parent)
