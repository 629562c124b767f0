"""Root a species tree or take the user's, and measure the support of its edges."""

from collections import Counter
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._core.messages import listing
from ..._core.typing import Bools, Floats, Ints
from ..._numerics.resampling import Resampler, replicate
from .._edit import contract
from .._files import one_tree
from .._nodes import children_of, restrict, side_of, spelled_as
from .._tree import Support, Tree
from ._edges import Evidence
from ._methods import TOPOLOGICAL, Method, SpeciesEstimate


def read_outgroup(outgroup: Any, species: list[str]) -> Bools:
    """Whether each species is in the outgroup."""
    if outgroup is None:
        return np.zeros(len(species), dtype=bool)
    given = [outgroup] if np.isscalar(outgroup) else outgroup
    names = set(spelled_as(map(str, given), species))
    if not names < set(species):
        raise ValueError(
            "outgroup must name some of the species, not all; got "
            f"{listing(sorted(names))}. The species are {listing(species, 30)}."
        )
    return np.array([name in names for name in species])


def _cut_down(tree: Tree, species: list[str]) -> Tree:
    """The tree of the species alone, with their names as the gene trees spell them."""
    leaf_of = dict(zip(tree.leaf_names, tree._leaves, strict=True))
    spellings = spelled_as(species, leaf_of)
    if absent := [name for name in spellings if name not in leaf_of]:
        raise ValueError(
            f"topology lacks the species {listing(absent)}. Add them to it, or prune "
            f"them from the gene trees. Its leaves are {listing(tree.leaf_names, 30)}."
        )
    leaves = [leaf_of[name] for name in spellings]
    labels = list(tree.labels)
    for leaf, name in zip(leaves, species, strict=True):
        labels[leaf] = name
    return Tree._of(restrict(tree._nodes._replace(labels=labels), leaves))


def read_topology(topology: Any, species: list[str]) -> tuple[Ints, Bools]:
    """The tree as the search holds one, and the species on one side of its root.

    An unrooted tree has no species on that side.
    """
    given = one_tree(topology, "topology")
    tree = _cut_down(given, species)
    n = len(species)
    hanging = tree.reroot(species[-1]).prune(species[-1])
    if len(hanging.parent) != 2 * n - 3:
        raise ValueError(
            "topology has a node with more than three edges, and quartets can score "
            "only a fully resolved tree. Resolve that node, or prune some species."
        )
    position = {name: i for i, name in enumerate(species)}
    leaves = hanging._leaves
    number = np.full(2 * n - 3, -1)
    number[leaves] = [position[name] for name in hanging.leaf_names]
    number[number < 0] = np.arange(n - 1, 2 * n - 3)
    parent = np.empty_like(number)
    parent[number] = np.append(number, -1)[hanging.parent]

    top = children_of(tree._nodes.parent)[0]
    side = set()
    if len(top) == 2 and given.rooted is not False:
        # In preorder, the second child's subtree comes last.
        side = {tree._nodes.labels[leaf] for leaf in tree._leaves if leaf >= top[1]}
    return parent, np.array([name in side for name in species])


class NamedTree(NamedTuple):
    """An estimate as users see it, and what they should be warned of."""

    tree: Tree
    evidence: Evidence | None  # for each clade, in preorder
    notes: list[str]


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
    return {side_of(clade, species) for clade in clades}


def _evidence_by_clade(
    tree: Tree, estimate: SpeciesEstimate, species: list[str]
) -> Evidence:
    """Follow each inner edge of the estimate into the same tree, rooted elsewhere."""
    assert estimate.evidence is not None
    n_nodes = len(estimate.parent)
    numbered = estimate._replace(lengths=np.arange(n_nodes, dtype=float)).tree(species)
    numbers = numbered.lengths.astype(int)
    by_side = {
        side_of(clade, species): numbers[node]
        for node, clade in numbered._node_clades().items()
    }
    # All but one species are parted from it by a leaf's edge, such as that of node 0.
    nodes = [
        by_side.get(side_of(clade, species), 0)
        for clade in tree._node_clades().values()
    ]
    return Evidence(*(values[nodes] for values in estimate.evidence))


def name_tree(
    estimate: SpeciesEstimate, species: list[str], outgroup: Bools
) -> NamedTree:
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


def without_blind_edges(
    named: NamedTree, edges: pd.DataFrame
) -> tuple[NamedTree, pd.DataFrame]:
    """Leave unresolved the edges that no locus informs, unless they hold the root."""
    tree, evidence, notes = named
    if evidence is None:
        return named, edges
    nodes = np.array(list(tree._node_clades()), dtype=int)
    holds_root = (tree.parent[nodes] == 0) & tree._is_rooted
    is_kept = (edges["n_loci"].to_numpy() != 0) | holds_root
    is_blind = np.isin(np.arange(len(tree.parent)), nodes[~is_kept])
    tree = tree._with(contract(tree._nodes, is_blind.tolist()))
    evidence = Evidence(*(values[is_kept] for values in evidence))
    return NamedTree(tree, evidence, notes), edges[is_kept]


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
        return {clade: counts[side_of(clade, species)] / n for clade in clades}
    return {clade: counts[clade] / n for clade in clades}
