"""Tell the copies of a duplicated gene from the individuals of a species.

Both repeat a species in a gene tree. But a duplication leaves two subtrees side by
side, with one leaf each of the same species, which individuals seldom form by chance.
"""

from itertools import combinations

import numpy as np

from ..._core.messages import count
from .._nodes import children_of
from ._forest import Forest

_LEAST_SHARED = 4  # species; individuals often mirror fewer by chance
_LEAST_OVERLAP = 2 / 3  # of the species in either copy, as genes are also lost
_LEAST_SHARE = 1 / 4  # of the trees with repeats; chance gives under a tenth


def _are_copies(first: int, second: int) -> bool:
    n_shared = (first & second).bit_count()
    return n_shared >= max(_LEAST_SHARED, _LEAST_OVERLAP * (first | second).bit_count())


def _has_duplication(parent: list[int], leaf_species: list[int]) -> bool:
    """Whether two copies meet at a node or an edge of a tree, wherever its root is."""
    children, n = children_of(parent), len(parent)
    below, n_below = [0] * (n + 1), [0] * (n + 1)
    in_two_children = [0] * (n + 1)
    species = reversed(leaf_species)
    for node in reversed(range(n)):
        if not children[node]:
            below[node], n_below[node] = 1 << next(species), 1
        in_two_children[parent[node]] |= below[parent[node]] & below[node]
        below[parent[node]] |= below[node]
        n_below[parent[node]] += n_below[node]

    def single_copy(members: int, n_leaves: int) -> int:
        return members if members.bit_count() == n_leaves >= _LEAST_SHARED else 0

    above = [0] * n
    for node in range(n):
        if not children[node]:
            continue
        for child in children[node]:
            beside = below[node] & ~below[child] | in_two_children[node]
            above[child] = above[node] | beside
        upper = single_copy(above[node], n_below[0] - n_below[node])
        lower = single_copy(below[node], n_below[node])
        branches = [upper, *(single_copy(below[c], n_below[c]) for c in children[node])]
        pairs = [(upper, lower), *combinations(filter(None, branches), 2)]
        if any(_are_copies(*pair) for pair in pairs):
            return True
    return False


def check_orthologs(forest: Forest) -> None:
    """Refuse the trees if many of those that repeat a species are gene families."""
    repeating = np.flatnonzero(forest.has_repeats() & (forest.weights > 0)).tolist()
    if not repeating:
        return
    parents = np.maximum(forest.parent - forest.roots[forest.locus], -1)
    by_locus = np.split(parents, forest.roots[1:])
    species = np.split(forest.leaf_species, forest.first_leaf[1:])
    families = [
        locus
        for locus in repeating
        if _has_duplication(by_locus[locus].tolist(), species[locus].tolist())
    ]
    if len(families) > _LEAST_SHARE * len(repeating):
        raise ValueError(
            "The repeated species look like gene duplications in "
            f"{count(len(families), 'gene tree')}, first in tree {families[0] + 1}. "
            "There is no method for trees with paralogs. Keep one set of orthologs "
            "from each gene family."
        )
