"""Root an estimated species tree, and measure the support of its edges."""

from collections import Counter
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ..._core.messages import listing
from ..._core.typing import Bools, Floats
from ..._numerics.resampling import Resampler, replicate
from .._tree import Support, Tree
from ._edges import Evidence
from ._methods import TOPOLOGICAL, Estimate, Method


class NamedTree(NamedTuple):
    """An estimate as users see it, and what they should be warned of."""

    tree: Tree
    evidence: Evidence | None  # for each clade, in preorder
    notes: list[str]


def _side(clade: frozenset[str], species: list[str]) -> frozenset[str]:
    """The side by which `Tree.splits` names an edge."""
    return frozenset(species) - clade if min(species) in clade else clade


def _resampled_weights(weights: Floats, rng: np.random.Generator) -> Floats:
    """Draw as many loci as the trees count for."""
    if (weights == 1).all():
        n = len(weights)
        return np.bincount(rng.integers(n, size=n), minlength=n).astype(float)
    n_loci = max(round(weights.sum()), 1)
    return rng.multinomial(n_loci, weights / weights.sum()).astype(float)


def _resample(
    method: Method, species: list[str], rng: np.random.Generator
) -> set[frozenset[str]]:
    tree = method(_resampled_weights(method.weights, rng), rng).tree(species)
    if method.name not in TOPOLOGICAL:
        return tree._resolved_clades()
    # An outgroup of one makes a clade of the rest, which every unrooted tree has.
    clades = [*tree._resolved_clades(), *(frozenset([name]) for name in species)]
    return {_side(clade, species) for clade in clades}


def _evidence_by_clade(tree: Tree, estimate: Estimate, species: list[str]) -> Evidence:
    """Follow each inner edge of the estimate into the same tree, rooted elsewhere."""
    assert estimate.evidence is not None
    n_nodes = len(estimate.parent)
    numbered = estimate._replace(lengths=np.arange(n_nodes, dtype=float)).tree(species)
    numbers = numbered.lengths.astype(int)
    by_side = {
        _side(clade, species): numbers[node]
        for node, clade in numbered._node_clades().items()
    }
    # All but one species are parted from it by a leaf's edge, such as that of node 0.
    nodes = [
        by_side.get(_side(clade, species), 0) for clade in tree._node_clades().values()
    ]
    return Evidence(*(values[nodes] for values in estimate.evidence))


def name_tree(estimate: Estimate, species: list[str], outgroup: Bools) -> NamedTree:
    """Name the leaves, root the tree, and give each clade its quartets.

    Without an outgroup, an unrooted tree is drawn from beside its least name.
    """
    tree = estimate.tree(species)
    if estimate.evidence is None:  # the clock has rooted it
        return NamedTree(tree, None, [])

    names = [species[i] for i in np.flatnonzero(outgroup)]
    edge = tree._nearest_edge(tree._mark(names)) if names else None
    notes = []
    if edge is not None and not edge.n_misplaced:
        tree = tree._rooted_above(edge.node)
    else:
        tree = tree._hung_beside(min(species))
    if edge is not None and edge.n_misplaced:
        notes.append(
            f"No edge of the estimate parts the outgroup ({listing(names)}) from the "
            "rest, so the tree is left unrooted. Root it on fewer species."
        )
    return NamedTree(tree, _evidence_by_clade(tree, estimate, species), notes)


def bootstrap_support(
    tree: Tree, method: Method, species: list[str], resampler: Resampler
) -> Support:
    """The share of resamples of the loci that have each clade, or its split."""
    n = resampler.n_resamples
    resample = partial(_resample, replace(method, topology=None), species)
    draws = replicate(resample, n, resampler.seed, resampler.n_jobs, resampler.verbose)
    counts = Counter(group for groups in draws for group in groups)
    clades = tree._node_clades().values()
    if method.name in TOPOLOGICAL:
        return {clade: counts[_side(clade, species)] / n for clade in clades}
    return {clade: counts[clade] / n for clade in clades}
