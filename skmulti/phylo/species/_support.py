"""Root an estimated species tree, and measure the support of its edges."""

from collections import Counter
from functools import partial

import numpy as np

from ..._core.messages import count, listing
from ..._numerics.resampling import replicate
from .._tree import Tree
from ._methods import TOPOLOGICAL, Estimate, Method

Support = dict[frozenset[str], float]


def _side(clade: frozenset[str], species: list[str]) -> frozenset[str]:
    """The side by which `Tree.splits` names an edge."""
    return frozenset(species) - clade if min(species) in clade else clade


def _resample(
    method: Method, species: list[str], rng: np.random.Generator
) -> set[frozenset[str]]:
    n = len(method.table)
    tree = method(1.0 * np.bincount(rng.integers(n, size=n), minlength=n), rng).tree(
        species
    )
    if method.name not in TOPOLOGICAL:
        return tree._resolved_clades()
    # An outgroup of one makes a clade of the rest, which every unrooted tree has.
    return {_side(clade, species) for clade in tree._resolved_clades()} | {
        _side(frozenset([name]), species) for name in species
    }


def root(tree: Tree, outgroup: list[str], notes: list[str]) -> Tree:
    """Root on the outgroup, or else draw the tree from beside its least name."""
    if not outgroup:
        return tree._hung_beside(min(tree.leaf_names))
    node, n_misplaced = tree._nearest_edge(tree._mark(outgroup))
    if n_misplaced:
        notes.append(
            f"No edge of the estimate parts the outgroup ({listing(outgroup)}) from "
            "the rest, so the root is on the edge that comes nearest."
        )
    return tree._rooted_above(node)


def quartet_support(
    tree: Tree, estimate: Estimate, species: list[str], notes: list[str]
) -> Support:
    """The share of quartets around the edge above each clade."""
    assert estimate.shares is not None
    shares = estimate._replace(lengths=estimate.shares).tree(species)
    values = shares.lengths.tolist()
    by_side = {
        _side(c, species): values[node] for node, c in shares._node_clades().items()
    }
    if n_blind := int(np.isnan(list(by_side.values())).sum()):
        notes.append(
            f"No gene tree resolves a quartet around {count(n_blind, 'edge')}; these "
            "are arbitrary, and their support and length are NaN."
        )
    return {
        c: by_side.get(_side(c, species), np.nan) for c in tree._node_clades().values()
    }


def bootstrap_support(
    tree: Tree,
    method: Method,
    species: list[str],
    n: int,
    seed: int,
    workers: tuple[int | None, bool],
) -> Support:
    """The share of n resamples of the loci that have each clade, or its split."""
    draws = replicate(partial(_resample, method, species), n, seed, *workers)
    counts = Counter(group for groups in draws for group in groups)
    unrooted = method.name in TOPOLOGICAL
    return {
        clade: counts[_side(clade, species) if unrooted else clade] / n
        for clade in tree._node_clades().values()
    }
