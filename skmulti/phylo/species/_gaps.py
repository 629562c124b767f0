"""Sparse data, in which some pairs of species never share a locus."""

import numpy as np
from scipy.cluster import hierarchy
from scipy.sparse import csgraph
from scipy.spatial.distance import squareform

from ..._core.messages import listing
from ..._core.typing import Floats
from .._joining import neighbor_joining
from ._forest import Forest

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
