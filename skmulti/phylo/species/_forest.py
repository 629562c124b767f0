"""Many gene trees in one set of arrays."""

import copy
from collections.abc import Iterator, Mapping, Sequence
from itertools import chain, pairwise
from typing import Any

import numpy as np
import pandas as pd

from ..._core.messages import listing, quote
from ..._core.typing import Floats, Ints
from ..._inputs.levels import natural_order
from .._nodes import common_ancestors, is_leaf, path_sums
from .._tree import Tree

MAX_SPECIES = 1000
MAX_LEAVES = 5000
MAX_ENTRIES = 100_000_000
_BLOCK_ENTRIES = 2**19


def read_species_map(species_map: Any) -> dict[str, str] | None:
    """Each leaf's species, as text."""
    if species_map is None:
        return None
    is_mapping = isinstance(species_map, Mapping | pd.Series)
    pairs = list(species_map.items()) if is_mapping else []
    if not pairs or not all(np.isscalar(s) and not pd.isna(s) for _, s in pairs):
        raise ValueError(
            "species_map must map each leaf's name to one species, as a dict or a "
            "Series; for a table of two columns, pass dict(table.values)."
        )
    return {str(leaf): str(species) for leaf, species in pairs}


class Forest:
    """The nodes of all loci, each tree in preorder, with the species of each leaf."""

    def __init__(
        self,
        trees: Sequence[Tree],
        species_map: dict[str, str] | None,
        species: list[str] | None = None,
    ) -> None:
        sizes = [len(tree._nodes.parent) for tree in trees]
        self.n_loci, self.locus = len(trees), np.repeat(np.arange(len(trees)), sizes)
        self.roots = np.cumsum(sizes) - sizes
        parent, lengths, labels = (
            list(chain(*part)) for part in zip(*(t._nodes for t in trees), strict=True)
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
        species_map: dict[str, str] | None,
        species: list[str] | None,
    ) -> None:
        codes, distinct = pd.factorize(names)

        def refuse(bad: list[int], problem: str) -> None:
            if not bad:
                return
            number = self.locus[self.leaves[np.argmax(codes == bad[0])]] + 1
            message = f"Leaf {quote(distinct[bad[0]])} of tree {number} {problem}."
            if len(bad) > 1:
                message += f" The same holds for {listing(distinct[bad[1:]], 5)}."
            raise ValueError(message)

        mapped = [
            name if species_map is None else species_map.get(name) for name in distinct
        ]
        refuse(
            [i for i, name in enumerate(mapped) if name is None],
            "is not in species_map. Add it, or prune it",
        )
        if species is None:
            found = pd.Index(mapped, dtype=object).unique()
            species = found[natural_order(found)].tolist()
        positions = pd.Index(species).get_indexer(mapped)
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
            part.lengths = self.lengths[nodes]
            part.roots = self.roots[loci] - nodes.start
            part.leaves = self.leaves[leaves] - nodes.start
            part.n_leaves = self.n_leaves[loci]
            part.first_leaf = self.first_leaf[loci] - leaves.start
            part.leaf_species = self.leaf_species[leaves]
            yield loci, part

    def _pair_means(self, depth: Floats, own: Floats) -> Floats:
        """Sum values along each path, and average by pair of species: loci x pairs.

        `depth` sums the values down to each node, and `own` is what the turning node
        adds.
        """
        n_species = len(self.species)
        n_pairs = n_species * (n_species - 1) // 2
        width = n_pairs + 1  # the last column is for one species with itself
        pair = np.full((n_species, n_species), n_pairs)
        pair[np.triu_indices(n_species, 1)] = np.arange(n_pairs)
        pair = np.minimum(pair, pair.T)
        table = np.empty((self.n_loci, n_pairs))
        turn = own - 2 * depth
        for n in np.unique(self.n_leaves):
            same, (i, j) = np.flatnonzero(self.n_leaves == n), np.triu_indices(n, 1)
            step = max(_BLOCK_ENTRIES // max(n * n, width), 1)
            for loci in np.split(same, np.arange(step, len(same), step)):
                at = self.first_leaf[loci, None] + np.arange(n)
                leaves, species = self.leaves[at], self.leaf_species[at]
                ends = depth[leaves]
                paths = (
                    ends[:, i]
                    + ends[:, j]
                    + turn[common_ancestors(self.parent, leaves)[:, i, j]]
                )
                keys = (
                    pair[species[:, i], species[:, j]]
                    + width * np.arange(len(loci))[:, None]
                ).ravel()
                total = np.bincount(keys, paths.ravel(), width * len(loci))
                count = np.bincount(keys, minlength=width * len(loci))
                means = total / np.where(count, count, np.nan)
                table[loci] = means.reshape(-1, width)[:, :-1]
        return table

    def path_lengths(self) -> Floats:
        """The distance between each pair of species at each locus; NaN if absent."""
        depth = path_sums(self.parent, self.lengths)
        table = self._pair_means(depth, np.zeros(len(depth)))
        table[table < 1e-12 * depth.max()] = 0.0  # rounding must not hide a zero
        return table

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

    def node_counts(self) -> Floats:
        """The number of nodes between each pair of species, in the unrooted trees.

        A polytomy counts for the nodes that a path would pass in a random resolution.
        """
        home, edges = self.contracted()
        n_children = np.bincount(home[self.parent[edges]], minlength=len(home))
        degree = n_children + (self.parent >= 0)
        d = np.arange(3, degree.max() + 3)
        weight = np.append([0, 0, 0], np.cumprod(1 + 1 / (2 * d - 5)) - 1)[degree]
        return self._pair_means(path_sums(self.parent, weight), weight[home])
