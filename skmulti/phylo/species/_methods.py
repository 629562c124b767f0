"""From the table of loci by pairs to a species tree, under any weights of the loci."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.cluster import hierarchy
from scipy.sparse import csgraph
from scipy.spatial.distance import squareform

from ..._core.messages import listing
from ..._core.typing import Bools, Floats, Ints
from ..._numerics.workers import Workers
from .._joining import neighbor_joining
from .._tree import Tree
from ._climbing import QuartetSearch
from ._divergence import COLUMNS, Model, posterior
from ._edges import Evidence, edge_lengths
from ._forest import Forest
from ._quartets import Quartets

_N_REFILLS = 5


def _joined_sets(sets: list[int], n_needed: int) -> list[int]:
    """Merge bit sets for as long as two have enough members in common."""
    joined: list[int] = []
    for members in sorted(set(sets), key=lambda s: (-s.bit_count(), s)):
        while linked := {s for s in joined if (s & members).bit_count() >= n_needed}:
            joined = [s for s in joined if s not in linked]
            for other in linked:
                members |= other
        joined.append(members)
    return joined


def check_overlap(forest: Forest, n_needed: int) -> None:
    """Require that the loci can be joined through the species that they share."""
    sets = zip(forest.species_sets(), forest.weights, strict=True)
    joined = _joined_sets([members for members, weight in sets if weight], n_needed)
    largest = max(joined, key=int.bit_count)
    if apart := [s for i, s in enumerate(forest.species) if not largest >> i & 1]:
        shared = "no species" if n_needed == 1 else f"fewer than {n_needed} species"
        raise ValueError(
            f"The loci fall into sets that share {shared}, so {listing(apart)} cannot "
            f"be joined to the other {largest.bit_count():,}. Add loci that hold "
            "species of both sets, or fit each set alone. A name that is spelt in two "
            "ways can also do this."
        )


def _leaf_distances(parent: np.ndarray, lengths: Floats, n: int) -> Floats:
    """The paths between the leaves of a tree that hangs from the last."""
    graph = np.zeros((len(parent) + 1,) * 2)
    graph[np.arange(len(parent)), parent] = np.maximum(lengths, 1e-6)  # 0 is no edge
    leaves = [*range(n - 1), len(parent)]
    paths = csgraph.dijkstra(graph, directed=False, indices=leaves)[:, leaves]
    return np.asarray(squareform(paths, checks=False))


def fill_by_joining(distances: Floats) -> Floats:
    """Give the pairs without a distance that of their path in a first tree.

    The first tree starts from the shortest detours through other species, which are
    too long, so it is built a few times.
    """
    if not (is_missing := np.isnan(distances)).any():
        return distances
    known = squareform(np.where(is_missing, 0, distances + 1))
    detours = squareform(csgraph.dijkstra(known, directed=False), checks=False)
    filled = np.where(is_missing, np.minimum(detours, known.max()) - 1, distances)
    for _ in range(_N_REFILLS):
        parent, lengths = neighbor_joining(squareform(filled))
        filled[is_missing] = _leaf_distances(parent, lengths, len(known))[is_missing]
    return filled


def fill_by_linkage(heights: Floats) -> Floats:
    """Give the pairs without a height the one at which the known pairs join them."""
    if not (is_missing := np.isnan(heights)).any():
        return heights
    least = np.nanmin(heights)  # linkage takes no negative heights
    shifted = heights - least
    merges = hierarchy.linkage(
        np.where(is_missing, np.nanmax(shifted) + 1, shifted), "single"
    )
    return np.where(is_missing, hierarchy.cophenet(merges) + least, heights)


TOPOLOGICAL = ("quartet", "njst")
BAYESIAN = ("bayes_x", "bayes_tau")
METHODS = (*TOPOLOGICAL, "glass", "genx", "mean_time", *BAYESIAN)


class SpeciesEstimate(NamedTuple):
    """A tree whose first nodes are the species, and what it was built from."""

    parent: Ints
    lengths: Floats
    distances: Floats  # by pair
    evidence: Evidence | None = None  # about the edge above each node
    posterior: Floats | None = None

    def tree(self, species: list[str]) -> Tree:
        """Name the leaves."""
        labels = species + [""] * (len(self.parent) - len(species))
        return Tree(self.parent, labels, self.lengths)


class QuartetScore(NamedTuple):
    """The numbers of gene-tree quartets that agree, that are resolved, and in all."""

    n_agreeing: float
    n_resolved: float
    n_quartets: float

    def facts(self) -> dict[str, str]:
        """Lines for the summary. A quartet that is unresolved does not disagree."""
        facts, n_unresolved = {}, self.n_quartets - self.n_resolved
        has_unresolved = n_unresolved > 1e-9 * self.n_quartets
        if self.n_resolved > 1e-9 * self.n_quartets:
            kind = " resolved" if has_unresolved else ""
            facts["Quartet score"] = (
                f"{self.n_agreeing:,.0f} of {self.n_resolved:,.0f}{kind} "
                f"({self.n_agreeing / self.n_resolved:.1%})"
            )
        elif self.n_quartets:
            facts["Quartet score"] = "0 of 0 resolved"
        if has_unresolved:
            facts["Unresolved"] = f"{n_unresolved:,.0f} more quartets"
        return facts


class _PairColumn(NamedTuple):
    """One pair's values at the loci that hold it, and the weights of those loci."""

    values: Floats
    weights: Floats


@dataclass(frozen=True)
class Method:
    """A method with its data, ready to be applied to resamples."""

    name: str
    table: Floats
    weights: Floats  # as the file gives them
    outgroup: Bools
    quartets: Quartets | None
    model: Model
    skip_zeros: bool
    topology: Ints | None = None  # to score; it hangs from the last species

    def _mean(self, values: Floats, weights: Floats) -> Floats:
        total, count = np.zeros((2, values.shape[1]))
        for rows in np.array_split(np.arange(len(values)), 1 + values.size // 2**20):
            total += weights[rows] @ np.nan_to_num(values[rows])
            count += weights[rows] @ ~np.isnan(values[rows])
        return np.asarray(total / np.where(count, count, np.nan))

    def _columns(self, weights: Floats) -> dict[int, _PairColumn]:
        """Each pair's values and their weights; all of them, if a resample lost it."""
        result = {}
        for pair, values in enumerate(self.table.T):
            seen = ~np.isnan(values) & (self.weights > 0)
            used = seen & (weights > 0)
            if used.any():
                result[pair] = _PairColumn(values[used], weights[used])
            elif seen.any():
                result[pair] = _PairColumn(values[seen], self.weights[seen])
        return result

    def mean(self, values: Floats, weights: Floats) -> Floats:
        """The mean over each pair's loci; over all of them, if a resample lost it."""
        means = self._mean(values, weights)
        if (lost := np.isnan(means)).any():
            means[lost] = self._mean(values[:, lost], self.weights)
        return means

    def __call__(
        self,
        weights: Floats,
        rng: np.random.Generator,
        n_jobs: int | None = None,
        verbose: bool = False,
    ) -> SpeciesEstimate:
        if self.quartets is not None:
            return self._by_quartets(self.quartets, weights)
        fits = None
        if self.name in BAYESIAN:
            columns = self._columns(weights)
            tasks = [(c.values, c.weights, self.model) for c in columns.values()]
            results = Workers(n_jobs, verbose).map(posterior, tasks, "pair")
            fits = np.full((self.table.shape[1], len(COLUMNS)), np.nan)
            fits[list(columns)] = list(results)
            column = "min_x" if self.name == "bayes_x" else "tau"
            heights = fits[:, COLUMNS.index(column)]
        elif self.name == "glass":
            heights = np.full(self.table.shape[1], np.nan)
            for pair, (values, _) in self._columns(weights).items():
                heights[pair] = self._least(values)
        else:
            heights = self.mean(self.table, weights) - 1
        if self.name == "genx":  # the least of n draws is one draw over n
            n_loci = np.maximum(weights @ ~np.isnan(self.table), 1)
            heights += rng.exponential(size=len(heights)) / n_loci
        heights = fill_by_linkage(heights)
        ranks = None
        if self.name == "mean_time":
            ranks = fill_by_linkage(self.mean(np.sqrt(self.table), weights))
        parent, lengths = _cluster(heights, ranks, self.outgroup)
        return SpeciesEstimate(parent, lengths, heights, posterior=fits)

    def quartet_score(self, estimate: SpeciesEstimate) -> QuartetScore:
        """Count the gene-tree quartets, and those that agree with the estimate."""
        if self.quartets is None:
            return QuartetScore(np.nan, 0.0, 0.0)
        return QuartetScore(
            float(self.weights @ self.quartets.n_agreeing(estimate.parent)),
            float(self.weights @ self.quartets.n_resolved()),
            float(self.weights @ self.quartets.n_quartets),
        )

    def _least(self, values: Floats) -> float:
        if self.skip_zeros and values.any():
            values = values[values > 0]
        return float(values.min())

    def _by_quartets(self, quartets: Quartets, weights: Floats) -> SpeciesEstimate:
        distances = fill_by_joining(self.mean(self.table, weights))
        if self.topology is not None:
            search = QuartetSearch(self.topology, quartets, weights)
        else:
            start, _ = neighbor_joining(squareform(distances))
            search = QuartetSearch(start, quartets, weights)
            if self.name == "quartet":
                search.run()

        # Put the last species back, beside the node that hung from it.
        hanging, n = np.array(search.parent), quartets.n_species
        top = int(hanging.argmin())
        renumbered = np.where(hanging >= n - 1, hanging + 1, hanging)
        parent = np.insert(renumbered, n - 1, top + 1)
        if n == 2:
            parent = np.array([2, 2, -1])
        evidence = Evidence.none(len(parent))
        for node in search.inner_edges():
            evidence.counts[node + 1], evidence.votes[node + 1] = search.evidence(node)
            evidence.groups[node + 1] = search.groups(node)
        return SpeciesEstimate(
            parent, edge_lengths(evidence.votes), distances, evidence
        )


def _cluster(
    heights: Floats, ranks: Floats | None, outgroup: Bools
) -> tuple[Ints, Floats]:
    """Single linkage on the heights, or average linkage on other values."""
    n, square = len(outgroup), squareform(heights)
    values = heights - heights.min() if ranks is None else ranks
    crosses_root = squareform(outgroup[:, None] != outgroup)
    values = np.where(crosses_root, values + (2 * values.max() + 1), values)
    merges = hierarchy.linkage(values, "single" if ranks is None else "average")
    parent = np.full(2 * n - 1, -1)
    height = np.zeros(2 * n - 1)
    members = [[i] for i in range(n)]
    for node, (a, b) in enumerate(merges[:, :2].astype(int), n):
        across = square[np.ix_(members[a], members[b])]
        parent[[a, b]] = node
        joined_at = across.min() if ranks is None else across.mean()
        height[node] = max(joined_at, height[a], height[b])
        members.append(members[a] + members[b])
    return parent, np.append((height[parent] - height)[:-1], np.nan)
