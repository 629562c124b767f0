"""Trees that the user constrains, by an outgroup or by a whole topology."""

import numpy as np

from ..._core.messages import listing
from ..._core.typing import Bools
from .._nodes import children_of, is_leaf
from .._tree import Tree
from ..traits._branches import rooting_notes
from ..traits._names import find_names
from ._model import Edges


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
