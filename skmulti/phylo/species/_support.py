"""Root an estimated species tree, and measure the support of its edges."""

from collections import Counter
from functools import partial
from typing import NamedTuple

import numpy as np

from ..._core.messages import count, listing
from ..._core.typing import Bools
from ..._numerics.resampling import Resampler, replicate
from .._tree import Support, Tree
from ._methods import TOPOLOGICAL, Estimate, Method


class NamedTree(NamedTuple):
    """An estimate as users see it, and what they should be warned of."""

    tree: Tree
    quartet_support: Support
    notes: list[str]


def _side(clade: frozenset[str], species: list[str]) -> frozenset[str]:
    """The side by which `Tree.splits` names an edge."""
    return frozenset(species) - clade if min(species) in clade else clade


def _resample(
    method: Method, species: list[str], rng: np.random.Generator
) -> set[frozenset[str]]:
    n = len(method.table)
    weights = np.bincount(rng.integers(n, size=n), minlength=n).astype(float)
    tree = method(weights, rng).tree(species)
    if method.name not in TOPOLOGICAL:
        return tree._resolved_clades()
    # An outgroup of one makes a clade of the rest, which every unrooted tree has.
    clades = [*tree._resolved_clades(), *(frozenset([name]) for name in species)]
    return {_side(clade, species) for clade in clades}


def _shares_by_side(estimate: Estimate, species: list[str]) -> Support:
    """The share of quartets around each inner edge of the unrooted tree."""
    assert estimate.shares is not None
    tree = estimate._replace(lengths=estimate.shares).tree(species)
    shares = tree.lengths.tolist()
    return {
        _side(clade, species): shares[node]
        for node, clade in tree._node_clades().items()
    }


def name_tree(estimate: Estimate, species: list[str], outgroup: Bools) -> NamedTree:
    """Name the leaves, root the tree, and give each clade its share of quartets.

    Without an outgroup, an unrooted tree is drawn from beside its least name.
    """
    tree = estimate.tree(species)
    if estimate.shares is None:  # the clock has rooted it
        return NamedTree(tree, {}, [])

    notes = []
    if names := [species[i] for i in np.flatnonzero(outgroup)]:
        edge = tree._nearest_edge(tree._mark(names))
        tree = tree._rooted_above(edge.node)
        if edge.n_misplaced:
            notes.append(
                f"No edge of the estimate parts the outgroup ({listing(names)}) from "
                "the rest, so the root is on the edge that comes nearest."
            )
    else:
        tree = tree._hung_beside(min(species))

    shares = _shares_by_side(estimate, species)
    if n_blind := int(np.isnan(list(shares.values())).sum()):
        notes.append(
            f"No gene tree resolves a quartet around {count(n_blind, 'edge')}; these "
            "are arbitrary, and their support and length are NaN."
        )
    support = {
        clade: shares.get(_side(clade, species), np.nan)
        for clade in tree._node_clades().values()
    }
    return NamedTree(tree, support, notes)


def bootstrap_support(
    tree: Tree, method: Method, species: list[str], resampler: Resampler
) -> Support:
    """The share of resamples of the loci that have each clade, or its split."""
    n = resampler.n_resamples
    resample = partial(_resample, method, species)
    draws = replicate(resample, n, resampler.seed, resampler.n_jobs, resampler.verbose)
    counts = Counter(group for groups in draws for group in groups)
    clades = tree._node_clades().values()
    if method.name in TOPOLOGICAL:
        return {clade: counts[_side(clade, species)] / n for clade in clades}
    return {clade: counts[clade] / n for clade in clades}
