"""Trees that the user constrains: by an outgroup, a topology, or all its lengths."""

from typing import NamedTuple

import numpy as np

from ..._core.messages import listing
from ..._core.typing import Bools, Floats
from ..._numerics.solvers import minimize_from_grid
from .._nodes import children_of, find_names, is_leaf, preorder
from .._tree import Tree
from ..traits._branches import rooting_notes
from ._characters import Characters
from ._pruning import Edges, TreeFit


def as_tree(edges: Edges, names: list[str], unit: float = 1.0) -> Tree:
    """Name the taxa, and scale the lengths."""
    inner = [""] * (len(edges.parent) - len(names))
    return Tree(edges.parent, names + inner, edges.lengths * unit)


def as_edges(tree: Tree, names: list[str]) -> Edges:
    """A tree with the taxa first, in the order of their names."""
    position = dict(zip(tree.leaf_names, tree._leaves, strict=True))
    parent = tree.parent
    leaves = [position[name] for name in names]
    order = np.append(leaves, np.flatnonzero(~is_leaf(parent)))
    new_position = np.append(np.argsort(order), -1)
    return Edges(new_position[parent[order]], tree.lengths[order])


def with_even_lengths(edges: Edges) -> Edges:
    """A topology, with lengths from which to start."""
    return edges._replace(lengths=np.full(len(edges.parent), 0.2))


def with_names(topology: Tree, names: list[str], kind: str) -> Tree:
    """A topology with the spelling of X, whose taxa are of some `kind`.

    The two must have the same names.
    """
    leaves = topology.leaf_names
    found = find_names(leaves, names)
    if absent := sorted(names[j] for j in np.flatnonzero(found < 0)):
        raise ValueError(
            f"topology has no leaf for the {kind} {listing(absent)}. Its leaves are "
            f"{listing(leaves)}; name the {kind} to match."
        )
    n_matches = np.bincount(found, minlength=len(leaves))
    if twins := [names[j] for j in np.flatnonzero(n_matches[found] > 1)]:
        raise ValueError(
            f"The {kind} {listing(twins)} spell the name of one leaf in several ways. "
            "Keep one of each, or join them with species_map."
        )
    if extra := sorted(leaves[j] for j in np.flatnonzero(n_matches == 0)):
        raise ValueError(
            f"X has no column for the leaves {listing(extra)}. Remove them with "
            "Tree.prune."
        )
    labels, nodes = list(topology.labels), topology._leaves
    for name, leaf in zip(names, found, strict=True):
        labels[nodes[leaf]] = name
    return topology._with(topology._nodes._replace(labels=labels))


def check_topology_is_rooted(topology: Tree) -> None:
    """Refuse a topology that seems to have no root."""
    has_three_at_top = np.count_nonzero(topology.parent == 0) == 3
    if topology.rooted or (topology.rooted is None and not has_three_at_top):
        return
    if topology.rooted is None:
        has_lengths = not np.isnan(topology.lengths[1:]).any()
        if has_lengths and not rooting_notes(topology, ""):
            return  # it is clock-like
        cause = "topology looks unrooted, since three edges meet at its top"
    else:
        cause = "topology is marked as unrooted"
    raise ValueError(
        f"{cause}, and the ancestral states depend on the root. Pass an outgroup, or "
        "root the tree with reroot_midpoint. If its top is the true root, write [&R] "
        "before it."
    )


def resolved(edges: Edges) -> Edges:
    """Make a tree binary, by new nodes that come last and have a length of zero."""
    parent = edges.parent.tolist()
    for node, children in enumerate(children_of(parent)[:-1]):
        while len(children) > 2:
            parent[children.pop(0)] = parent[children.pop(0)] = len(parent)
            children.append(len(parent))
            parent.append(node)
    n_new = len(parent) - len(edges.parent)
    return Edges(np.array(parent), np.append(edges.lengths, np.zeros(n_new)))


def _numbered(edges: Edges, n_taxa: int) -> Tree:
    return as_tree(edges, [str(taxon) for taxon in range(n_taxa)])


def parts_outgroup(edges: Edges, outgroup: Bools) -> bool:
    """Whether some edge has the outgroup on one side, and the rest on the other."""
    tree = _numbered(edges, len(outgroup))
    marked = tree._mark(map(str, np.flatnonzero(outgroup)))
    return not tree._nearest_edge(marked).n_misplaced


def rooted_on(edges: Edges, outgroup: Bools) -> Edges:
    """A similar tree in which the outgroup and the rest are the root's two sides."""
    n_taxa = len(outgroup)
    tree = _numbered(edges, n_taxa)
    marked = tree._mark(map(str, np.flatnonzero(outgroup)))
    stem = tree.lengths[0]
    tree = tree._rooted_above(tree._nearest_edge(marked).node)
    parent, labels, lengths = [-1], [""], [stem]
    for side in outgroup, ~outgroup:
        subtree = tree.prune(map(str, np.flatnonzero(~side)))
        offset = len(parent)
        parent += [0, *(subtree.parent[1:] + offset)]
        labels += subtree.labels
        lengths += [np.median(edges.lengths), *subtree.lengths[1:]]
    joined = Tree(parent, labels, lengths)
    return as_edges(joined, [str(taxon) for taxon in range(n_taxa)])


_LOG_RATIOS = np.arange(-20.0, 21.0)  # of the variance within species to the tree's


class RateFit(NamedTuple):
    """The fitted tree, and the multiple of the given lengths that it has."""

    fit: TreeFit
    rate: float


def _check_lengths(edges: Edges, names: list[str], data: Characters) -> None:
    if not (edges.lengths >= 0).all() or not edges.lengths.any():
        raise ValueError(
            "X has one character, which cannot estimate branch lengths. Give topology "
            "a length of 0 or more on every edge, some of them positive, or add "
            "characters."
        )
    if data.within.df:
        return
    # Nodes that edges of length zero join have one state, that of the highest.
    parent = edges.parent.tolist()
    highest = list(range(len(parent)))
    for node in preorder(parent):
        if parent[node] >= 0 and not edges.lengths[node]:
            highest[node] = highest[parent[node]]
    observed = np.flatnonzero(data.counts[:, 0])
    states = np.array(highest)[observed]
    is_tied = (np.bincount(states)[states] > 1) | (edges.parent[states] < 0)
    if is_tied.any():
        raise ValueError(
            "In topology, these leaves are at a distance of zero from another leaf or "
            f"from the root: {listing(names[i] for i in observed[is_tied])}. The "
            "likelihood is then undefined. Give their edges a small positive length."
        )


def _scaled(edges: Edges, data: Characters, ratio: float) -> RateFit:
    """The best rate, if the variance within species is `ratio` times as large."""
    unscaled = TreeFit(edges, data._replace(within_variance=ratio))
    squares = unscaled.sum_of_squares
    if data.within.df:
        squares += data.within.sum_of_squares / ratio
    rate = squares / float(data.counts.sum())
    lengths: Floats = edges.lengths * rate
    scaled = data._replace(within_variance=ratio * rate)
    return RateFit(
        TreeFit(Edges(edges.parent, lengths), scaled, unscaled.schedule), rate
    )


def fit_rate(edges: Edges, names: list[str], data: Characters) -> RateFit:
    """Maximise the likelihood over the rate, the root state and any other variance.

    One character cannot tell a stem from the root state, so the stem gets no length.
    The tree of the result has been `resolved`.
    """
    edges = edges._replace(lengths=np.where(edges.parent < 0, 0.0, edges.lengths))
    _check_lengths(edges, names, data)
    unit = float(edges.lengths.mean())
    edges = resolved(edges._replace(lengths=edges.lengths / unit))

    def loss(log_ratio: float) -> float:
        return -_scaled(edges, data, np.exp(log_ratio)).fit.log_likelihood

    ratio = 0.0
    if data.within.df:
        losses = np.array([loss(log_ratio) for log_ratio in _LOG_RATIOS])
        ratio = float(np.exp(minimize_from_grid(loss, _LOG_RATIOS, losses)[0]))
    fit, rate = _scaled(edges, data, ratio)
    return RateFit(fit, rate / unit)
