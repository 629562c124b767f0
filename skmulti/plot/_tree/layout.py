"""Where the nodes of a tree are drawn."""

from typing import NamedTuple

import numpy as np

from ..._core.typing import Floats, Ints
from ...phylo._nodes import children_of, is_name, leaf_ranges, path_sums, preorder
from ...phylo._tree import Tree


class NodePlaces(NamedTuple):
    """The place of each node, in the order of the tree's own nodes.

    `lower` is the node at the right end of each of the tree's edges. It is the node
    under the edge, unless the drawing starts from somewhere below that edge. `upper` is
    the node at its left end.
    """

    x: Floats
    row: Floats
    first_row: Floats  # of the node's first child
    last_row: Floats
    n_children: Ints
    lower: Ints
    upper: Ints


def _path_to_centre(tree: Tree) -> list[int]:
    """The nodes from the root to the one that parts the leaves most evenly."""
    first, end = leaf_ranges(tree.parent)
    n_leaves = end[0]
    path = np.flatnonzero((2 * (end - first) > n_leaves) & (end - first > 1)).tolist()
    labels = tree.labels
    # The name of a clade says that the root is outside it.
    for step, node in enumerate(path[1:], 1):
        if is_name(labels[node]):
            return path[:step]
    return path or [0]


def _ladderize(parent: list[int], children: list[list[int]]) -> None:
    """Sort each node's children by their number of leaves, the fewest first."""
    n_leaves = [0] * len(parent)
    for node in reversed(preorder(parent)):
        children[node].sort(key=n_leaves.__getitem__)
        n_leaves[node] = sum(n_leaves[child] for child in children[node]) or 1


def _top_down(root: int, children: list[list[int]]) -> list[int]:
    """The nodes in preorder, with the children in the order given."""
    order, pending = [], [root]
    while pending:
        order.append(node := pending.pop())
        pending += children[node][::-1]
    return order


def lay_out(
    tree: Tree, lengths: Floats, *, centred: bool, in_gaps: bool, ladderize: bool
) -> NodePlaces:
    """Give each leaf a row, and each node a distance from the left.

    With `centred`, the drawing starts from the tree's centre and not from its root.
    With `in_gaps`, each inner node lies in the gap between the leaves of two of its
    children. No edge enters that gap to the right of the node, so a label fits there.
    """
    parent = tree.parent
    lower = np.arange(len(parent))
    if centred:
        path = _path_to_centre(tree)
        parent[path] = [*path[1:], -1]
        lower[path] = np.roll(path, 1)
    drawn_lengths = np.empty(len(parent))
    drawn_lengths[lower] = lengths

    *children, (root,) = children_of(parent.tolist())
    if ladderize:
        _ladderize(parent.tolist(), children)
    order = _top_down(root, children)
    leaves = [node for node in order if not children[node]]
    row = np.zeros(len(parent))
    row[leaves] = np.arange(len(leaves))
    first_row, last_row, last_leaf = row.copy(), row.copy(), row.copy()
    for node in reversed(order):
        if not (below := children[node]):
            continue
        first_row[node], last_row[node] = row[below[0]], row[below[-1]]
        last_leaf[node] = last_leaf[below[-1]]
        row[node] = (first_row[node] + last_row[node]) / 2
        if in_gaps and len(below) > 1:
            gaps = last_leaf[below[:-1]] + 0.5
            row[node] = gaps[np.abs(gaps - row[node]).argmin()]
    n_children = np.array([len(below) for below in children])
    x = path_sums(parent, drawn_lengths)
    upper = np.where(lower == root, root, parent[lower])
    return NodePlaces(x, row, first_row, last_row, n_children, lower, upper)
