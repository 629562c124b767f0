"""Many gene trees in one set of arrays."""

import copy
from collections.abc import Iterator, Sequence
from itertools import chain, pairwise
from typing import Any

import numpy as np
import pandas as pd

from ..._core.messages import count, listing, quote
from ..._core.typing import Floats, Ints
from ..._data.labels.levels import natural_order
from ..._numerics.arrays import batches
from .._edit import check_scale, edge_supports
from .._files import original_name
from .._nodes import common_ancestors, is_leaf, path_sums, spelled_as
from .._species_map import read_species_map
from .._tree import Tree

MAX_SPECIES = 1000
MAX_LEAVES = 5000
MAX_ENTRIES = 100_000_000


class Forest:
    """The nodes of all loci, each tree in preorder, with the species of each leaf."""

    def __init__(
        self,
        trees: Sequence[Tree],
        species_map: Any,
        species: list[str] | None = None,
    ) -> None:
        sizes = [len(tree._nodes.parent) for tree in trees]
        self.n_loci, self.locus = len(trees), np.repeat(np.arange(len(trees)), sizes)
        self.weights = np.array([tree.weight for tree in trees])
        if not self.weights.any():
            self.weights = np.ones(self.n_loci)
        self.roots = np.cumsum(sizes) - sizes
        parent, lengths, labels = (
            list(chain(*part))
            for part in zip(*(t._nodes[:3] for t in trees), strict=True)
        )
        self.parent = np.array(parent) + self.roots[self.locus]
        self.lengths = np.array(lengths)
        self.parent[self.roots], self.lengths[self.roots] = -1, 0.0
        self.leaves = np.flatnonzero(is_leaf(self.parent))
        self.n_leaves = np.bincount(self.locus[self.leaves])
        self.first_leaf = np.cumsum(self.n_leaves) - self.n_leaves
        self._name_species(
            np.array(labels, dtype=object)[self.leaves], species_map, species
        )
        n_pairs = len(self.species) * (len(self.species) - 1) // 2
        if (
            len(self.species) > MAX_SPECIES
            or self.n_leaves.max() > MAX_LEAVES
            or n_pairs * self.n_loci > MAX_ENTRIES
        ):
            raise ValueError(
                f"There are {len(self.species):,} species in {self.n_loci:,} loci. The "
                f"limits are {MAX_SPECIES:,} species, {MAX_LEAVES:,} leaves a tree and "
                f"{MAX_ENTRIES:,} loci × pairs. If the leaves are individuals or "
                "genes, pass species_map."
            )

    def _name_species(
        self,
        names: np.ndarray,
        species_map: Any,
        species: list[str] | None,
    ) -> None:
        codes, distinct = pd.factorize(names)
        originals = np.array([original_name(name) for name in distinct], dtype=object)
        codes, distinct = pd.factorize(originals[codes])
        self.species_of = species_of = read_species_map(species_map, distinct)

        def refuse(bad: list[int], problem: str) -> None:
            if not bad:
                return
            number = self.locus[self.leaves[np.argmax(codes == bad[0])]] + 1
            message = f"Leaf {quote(distinct[bad[0]])} of tree {number} {problem}."
            if len(bad) > 1:
                message += f" The same holds for {listing(distinct[bad[1:]], 5)}."
            raise ValueError(message)

        mapped: list[Any] = [
            name if species_of is None else species_of.get(name) for name in distinct
        ]
        refuse(
            [i for i, name in enumerate(mapped) if name is None],
            "is not in species_map. Add it, or prune it",
        )
        if species is None:
            found = pd.Index(mapped, dtype=object).unique()
            species = found[natural_order(found)].tolist()
        positions = pd.Index(species).get_indexer(spelled_as(mapped, species))
        refuse(
            np.flatnonzero(positions < 0).tolist(),
            "is of a species not seen in fit. Prune it",
        )
        self.species: list[str] = species
        self.leaf_species: Ints = positions[codes]

    def blocks(self, n_nodes: int) -> Iterator[tuple[slice, "Forest"]]:
        """Runs of loci with about this many nodes, each as a forest of its own."""
        firsts = np.unique(self.locus[::n_nodes]).tolist()
        node_ends = np.append(self.roots, len(self.parent))
        leaf_ends = np.append(self.first_leaf, len(self.leaves))
        for first, end in pairwise([*firsts, self.n_loci]):
            loci, part = slice(first, end), copy.copy(self)
            nodes, leaves = (slice(x[first], x[end]) for x in (node_ends, leaf_ends))
            part.n_loci, part.locus = end - first, self.locus[nodes] - first
            part.parent = np.maximum(self.parent[nodes] - nodes.start, -1)
            part.weights = self.weights[loci]
            part.lengths = self.lengths[nodes]
            part.roots = self.roots[loci] - nodes.start
            part.leaves = self.leaves[leaves] - nodes.start
            part.n_leaves = self.n_leaves[loci]
            part.first_leaf = self.first_leaf[loci] - leaves.start
            part.leaf_species = self.leaf_species[leaves]
            yield loci, part

    def _pair_means(
        self, depth: Floats, own: Floats, power: int = 1, within: bool = False
    ) -> Floats:
        """Sum values along each path, and average by pair of species: loci x pairs.

        `depth` sums the values down to each node, and `own` is what the turning node
        adds. Each sum is raised to `power` before the individuals are averaged.
        """
        n_species = len(self.species)
        n_pairs = n_species * (n_species - 1) // 2
        width = n_pairs + 1  # the last column is for one species with itself
        pair = np.full((n_species, n_species), n_pairs)
        pair[np.triu_indices(n_species, 1)] = np.arange(n_pairs)
        pair = np.minimum(pair, pair.T)
        table = np.empty((self.n_loci, n_pairs + within))
        turn = own - 2 * depth
        for n in np.unique(self.n_leaves):
            same, (i, j) = np.flatnonzero(self.n_leaves == n), np.triu_indices(n, 1)
            for run in batches(len(same), max(n * n, width)):
                loci = same[run]
                at = self.first_leaf[loci, None] + np.arange(n)
                leaves, species = self.leaves[at], self.leaf_species[at]
                ends = depth[leaves]
                ancestors = common_ancestors(self.parent, leaves)[:, i, j]
                paths = ends[:, i] + ends[:, j] + turn[ancestors]
                starts = width * np.arange(len(loci))[:, None]
                keys = (pair[species[:, i], species[:, j]] + starts).ravel()
                total = np.bincount(keys, paths.ravel() ** power, width * len(loci))
                n_paths = np.bincount(keys, minlength=width * len(loci))
                means = total / np.where(n_paths, n_paths, np.nan)
                table[loci] = means.reshape(-1, width)[:, : n_pairs + within]
        return table

    def path_lengths(self) -> Floats:
        """The distance between each pair of species at each locus; NaN if absent."""
        depth = path_sums(self.parent, self.lengths)
        table = self._pair_means(depth, np.zeros(len(depth)))
        table[table < 1e-12 * depth.max()] = 0.0  # rounding must not hide a zero
        return table

    def squared_path_lengths(self) -> Floats:
        """The mean square of those distances, over the pairs of individuals."""
        depth = path_sums(self.parent, self.lengths)
        return self._pair_means(depth, np.zeros(len(depth)), power=2)

    def species_sets(self) -> list[int]:
        """The species of each locus, as a bit set."""
        by_locus = np.split(self.leaf_species, self.first_leaf[1:])
        return [sum(1 << code for code in set(codes.tolist())) for codes in by_locus]

    def repeats(self) -> tuple[Ints, Ints]:
        """The locus and the species, wherever a species has several leaves."""
        n_species = len(self.species)
        keys = self.locus[self.leaves] * n_species + self.leaf_species
        present, n_copies = np.unique(keys, return_counts=True)
        return np.divmod(present[n_copies > 1], n_species)

    def negative_edge_notes(self) -> list[str]:
        """Count the inner edges that `contracted` removes for a negative length."""
        is_negative = self.lengths < 0
        is_negative[self.leaves] = False
        if not is_negative.any():
            return []
        loci = np.unique(self.locus[is_negative])
        return [
            f"A negative length was found on {count(is_negative.sum(), 'inner edge')} "
            f"in {count(len(loci), 'gene tree')}, first in tree {loci[0] + 1}. Such "
            "edges were contracted, as those of length zero are. To keep them, save "
            "the trees without lengths."
        ]

    def clock_errors(self) -> Floats:
        """How far each tree's leaves are from one depth, as a share of its height."""
        depth = path_sums(self.parent, self.lengths)[self.leaves]
        high = np.maximum.reduceat(depth, self.first_leaf)
        low = np.minimum.reduceat(depth, self.first_leaf)
        return np.asarray((high - low) / np.where(high > 0, high, 1))

    def contracted(self) -> tuple[Ints, Ints]:
        """Merge across inner edges of length zero.

        Returns the node that each has become, and the nodes that keep an edge above
        them.
        """
        merged = (self.lengths <= 0) & (self.parent >= 0)
        merged[self.leaves] = False
        home = np.where(merged, self.parent, np.arange(len(merged)))
        while merged[home].any():
            home = home[home]
        return home, np.flatnonzero(~merged & (self.parent >= 0))

    def node_counts(self, within: bool = False) -> Floats:
        """The number of nodes between each pair of species, in the unrooted trees.

        With `within`, a last column has that between the leaves of one species.

        A polytomy counts for the nodes that a path would pass in a random resolution.
        """
        home, edges = self.contracted()
        n_children = np.bincount(home[self.parent[edges]], minlength=len(home))
        degree = n_children + (self.parent >= 0)
        d = np.arange(3, degree.max() + 3)
        weight = np.append([0, 0, 0], np.cumprod(1 + 1 / (2 * d - 5)) - 1)[degree]
        return self._pair_means(
            path_sums(self.parent, weight), weight[home], within=within
        )


def contract_weak_edges(
    forest: Forest, trees: Sequence[Tree], min_support: float, part: int
) -> Floats:
    """Give the edges with less support no length, and return every edge's support.

    `Tree.contract` would pass their lengths down, and so revive edges of length zero.
    """
    supports = np.concatenate([edge_supports(tree._nodes, part) for tree in trees])
    check_scale(supports.tolist(), min_support, "contract_below")
    forest.lengths[supports < min_support] = 0.0
    return supports
