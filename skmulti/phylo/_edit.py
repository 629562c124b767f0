"""Edit a tree: contract its weak edges, prune it, and find where to root it."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._core.messages import listing
from .._core.typing import Bools, Ints
from ._formats.annotations import OF_EDGES, without
from ._nodes import (
    Nodes,
    children_of,
    in_order,
    is_name,
    leaf_ranges,
    leaves_of,
    preorder,
    restrict,
    support_of,
)


class Point(NamedTuple):
    """A place `share` of the way up the edge above a node."""

    node: int
    share: float


class Edge(NamedTuple):
    """The node under an edge, and how many leaves are on the wrong side of it."""

    node: int
    n_misplaced: int


def edge_supports(nodes: Nodes, part: int = 0) -> list[float]:
    """The support of the edge above each node; NaN at the leaves and the root."""
    inner = set(nodes.parent) - {0}
    supports = [
        support_of(label, part) if node in inner else math.nan
        for node, label in enumerate(nodes.labels)
    ]
    top = [node for node, above in enumerate(nodes.parent) if above == 0]
    if len(top) == 2 and inner.issuperset(top):
        # These are halves of one edge, and many programs label only one of them.
        for node, other in top, top[::-1]:
            if not nodes.labels[node]:
                supports[node] = supports[other]
    return supports


def check_scale(supports: Sequence[float], threshold: float, name: str) -> None:
    """Refuse a threshold in percent for supports that are shares, and the reverse."""
    largest = max((value for value in supports if not math.isnan(value)), default=0)
    if 0 < largest <= 1 and 2 <= threshold < math.inf:
        raise ValueError(
            f"The supports are at most 1, so {name}={threshold:g} would remove every "
            f"edge that has one. For {threshold:g}%, pass {name}={threshold / 100:g}."
        )
    if largest >= 2 and 0 < threshold < 1:
        raise ValueError(
            f"The supports reach {largest:g}, so they are not shares, and "
            f"{name}={threshold:g} would remove almost nothing. For {threshold:.0%}, "
            f"pass {name}={threshold * 100:g}."
        )


def check_part(nodes: Nodes, supports: list[float], part: int) -> None:
    """Refuse a part at which no label has a number, if the labels hold any."""
    if not all(map(math.isnan, supports)):
        return
    inner_labels = [nodes.labels[node] for node in sorted(set(nodes.parent) - {-1, 0})]
    unnamed = [label for label in inner_labels if not is_name(label)]
    numeric = [label for label in unnamed if any(map(str.isdigit, label))]
    with_numbers = [label for label in numeric if part or "/" in label]
    if with_numbers:
        raise ValueError(
            f"No label has a number at part={part}. The labels are "
            f"{listing(with_numbers, 3)}. Pass another part; they count from 0."
        )


def contract(nodes: Nodes, is_weak: list[bool]) -> Nodes:
    """Remove some inner edges. The edges below them take up their lengths."""
    parent = nodes.parent[:]
    lengths = nodes.lengths[:]
    for node, above in enumerate(nodes.parent):
        if above < 0 or not is_weak[above]:
            continue
        parent[node] = parent[above]
        if not math.isnan(lengths[above]):
            lengths[node] += lengths[above]
    kept = [node for node, weak in enumerate(is_weak) if not weak]
    longer = (node for node in kept if parent[node] != nodes.parent[node])
    comments = without(nodes.comments, OF_EDGES, longer)
    return in_order(Nodes(parent, lengths, nodes.labels, comments), kept)


def keep_leaves(nodes: Nodes, leaves: list[int]) -> Nodes:
    """The tree of some leaves, with the same distances between them."""
    pruned = restrict(nodes, leaves)
    # An inner edge's length must not pass for that of a leaf that has none.
    for old, new in zip(leaves, leaves_of(pruned), strict=True):
        if math.isnan(nodes.lengths[old]):
            pruned.lengths[new] = math.nan
    return pruned


def nearest_edge(parent: Ints, marked: Bools) -> Edge:
    """The edge that best parts the marked leaves from the others."""
    first, end = leaf_ranges(parent)
    seen = np.append(0, marked.cumsum())
    n_below = end - first
    n_marked_below = seen[end] - seen[first]
    wrong = n_below + marked.sum() - 2 * n_marked_below
    wrong = np.minimum(wrong, len(marked) - wrong)  # either side may hold them
    wrong[n_below == len(marked)] = len(marked)
    return Edge(node=int(wrong.argmin()), n_misplaced=int(wrong.min()))


def hang_beside(nodes: Nodes, name: str) -> Nodes | None:
    """Make a leaf of the root a child of its sibling; None if that is a leaf too."""
    parent, lengths, labels = nodes.parent[:], nodes.lengths[:], nodes.labels
    leaf, other = sorted(children_of(parent)[0], key=lambda i: labels[i] != name)
    if other not in parent:
        return None
    parent[leaf] = other
    parent[other] = -1
    parent[0] = leaf  # the old root drops out below the leaf
    lengths[other] = math.nan
    order = [node for node in preorder(parent) if node]
    return in_order(Nodes(parent, lengths, labels, nodes.comments), order)


def midpoint(nodes: Nodes) -> Point:
    """The middle of the longest path between two leaves. Every edge needs a length."""
    parent, lengths = nodes.parent, nodes.lengths
    # Children come before their parents here, and each offers its farthest leaf.
    farthest: dict[int, tuple[float, int]] = {}
    longest, far_leaf, turn = -math.inf, 0, 0
    for node in range(len(parent) - 1, 0, -1):
        height, leaf = farthest.get(node, (0.0, node))
        offer = height + lengths[node], leaf
        above = parent[node]
        if above not in farthest:
            farthest[above] = offer
            continue
        path_length = offer[0] + farthest[above][0]
        farthest[above] = max(farthest[above], offer)
        if path_length > longest:
            longest, far_leaf, turn = path_length, farthest[above][1], above

    node, remaining = far_leaf, longest / 2
    while remaining > lengths[node] and parent[node] != turn:
        remaining -= lengths[node]
        node = parent[node]
    share = remaining / lengths[node] if lengths[node] else 0.0
    return Point(node, min(max(share, 0.0), 1.0))
