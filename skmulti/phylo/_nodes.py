"""Operations on trees held as arrays of parents, with -1 at a root."""

import math
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._core.messages import listing
from .._core.typing import Bools, Floats, Ints
from ._formats.annotations import OF_EDGES, OF_TIME, without


class Nodes(NamedTuple):
    """Each node's parent, the length of the edge above it, and its label."""

    parent: list[int]
    lengths: list[float]
    labels: list[str]
    comments: list[str] | None = None  # which hold the annotations, as a file has them


class Entry(NamedTuple):
    """A tree in a file: its nodes, its weight, and what is said of its root."""

    nodes: Nodes
    weight: float
    rooted: bool | None


def looks_rooted(nodes: Nodes) -> bool:
    """By custom, an unrooted tree is written with a root of three or more children."""
    return nodes.parent.count(0) <= 2


def children_of(parent: list[int]) -> list[list[int]]:
    """Each node's children; one more list, the last, holds the roots."""
    children: list[list[int]] = [[] for _ in range(len(parent) + 1)]
    for node, above in enumerate(parent):
        children[above].append(node)
    return children


def preorder(parent: list[int]) -> list[int]:
    """The nodes that a root reaches, each before its descendants."""
    children, order = children_of(parent), []
    pending = children[-1][::-1]
    while pending:
        order.append(node := pending.pop())
        pending += children[node][::-1]
    return order


def in_order(nodes: Nodes, order: list[int]) -> Nodes:
    """Keep and renumber some nodes, among which are all their parents."""
    position = {node: i for i, node in enumerate(order)} | {-1: -1}
    return Nodes(
        [position[nodes.parent[node]] for node in order],
        [nodes.lengths[node] for node in order],
        [nodes.labels[node] for node in order],
        nodes.comments and [nodes.comments[node] for node in order],
    )


def from_arrays(
    parent: Any, labels: Iterable[str], lengths: Any, comments: Any
) -> Nodes:
    """Check the arrays that a user gives for a tree, and put them in preorder."""
    above = np.asarray(parent)
    names = [str(label) for label in labels]
    edges: Floats
    if lengths is None:
        edges = np.full(above.shape, np.nan)
    else:
        edges = np.asarray(lengths, float)
    notes = None if comments is None else [str(text) for text in comments]
    one_per_node = above.shape == edges.shape == (len(names),) == (len(notes or names),)
    if above.dtype.kind not in "iu" or not one_per_node:
        raise ValueError(
            "parent, labels, lengths and comments must have one entry per node, and "
            "parent must hold integers."
        )
    in_range = ((above >= -1) & (above < len(above))).all()
    has_one_root = np.count_nonzero(above < 0) == 1
    order = preorder(above.tolist()) if in_range and has_one_root else []
    if len(order) != len(above) or np.isinf(edges).any():
        raise ValueError(
            "parent must join all the nodes to one root, marked -1, and lengths "
            "must be finite or NaN."
        )
    return in_order(Nodes(above.tolist(), edges.tolist(), names, notes), order)


def leaves_of(nodes: Nodes) -> list[int]:
    """The leaves among nodes that are in preorder."""
    following = [*nodes.parent[1:], -1]
    return [node for node, above in enumerate(following) if above != node]


def known_sum(first: float, second: float) -> float:
    """The length of two edges end to end; NaN only if neither has one."""
    if math.isnan(first):
        return second
    return first if math.isnan(second) else first + second


def restrict(nodes: Nodes, leaves: list[int]) -> Nodes:
    """The tree that joins some leaves, in preorder; chains of edges become one."""
    order = preorder(nodes.parent)
    n_live, wanted = [0] * (len(nodes.parent) + 1), set(leaves)
    for node in reversed(order):
        n_live[nodes.parent[node]] += bool(n_live[node]) or node in wanted
    parent, lengths, labels = nodes.parent[:], nodes.lengths[:], nodes.labels[:]
    kept = []
    for node in order:
        if (above := parent[node]) >= 0 and n_live[above] == 1:
            parent[node] = parent[above]
            if parent[node] < 0 and math.isnan(lengths[above]):
                lengths[node] = math.nan  # a root without a stem gets none
            else:
                lengths[node] = known_sum(lengths[node], lengths[above])
            labels[node] = labels[node] or labels[above]
        if n_live[node] > 1 or node in wanted:
            kept.append(node)
    merged = (node for node in kept if parent[node] != nodes.parent[node])
    comments = without(nodes.comments, OF_EDGES, merged)
    return in_order(Nodes(parent, lengths, labels, comments), kept)


def root_above(nodes: Nodes, node: int, share: float = 0.5) -> Nodes:
    """Add a root, `share` of the way up an edge of a tree that is in preorder.

    Supports move with their edges. The clades between the two roots cease to be, so
    their names are dropped. So is every annotation that may rest on the root.
    """

    def support_above(lower: int) -> str:
        label = nodes.labels[lower]
        return "" if is_name(label) else label

    root_name = nodes.labels[0] if is_name(nodes.labels[0]) else ""
    parent = [*nodes.parent, -1]
    lengths = [*nodes.lengths, np.nan]
    labels = [*nodes.labels, root_name]
    is_inner = node in nodes.parent
    below, current = len(nodes.parent), nodes.parent[node]
    length = nodes.lengths[node] * (1 - share)
    label = support_above(node) if is_inner else ""
    parent[node], lengths[node] = below, nodes.lengths[node] * share
    while current >= 0:
        parent[current], lengths[current], labels[current] = below, length, label
        length, label = nodes.lengths[current], support_above(current)
        below, current = current, nodes.parent[current]
    comments = without(nodes.comments, OF_TIME, range(len(nodes.parent)))
    if comments:
        inner = set(parent)
        comments = [
            "" if own in inner else text for own, text in enumerate([*comments, ""])
        ]
    return Nodes(parent, lengths, labels, comments)


def is_leaf(parent: Ints) -> Bools:
    """Whether each node has no child."""
    return np.asarray(np.bincount(parent + 1, minlength=len(parent) + 1)[1:] == 0)


def path_sums(parent: Ints, values: Any) -> Floats:
    """The sum of the values of each node and its ancestors, by pointer doubling."""
    total, above = np.append(values, 0.0), np.append(parent, -1)
    while (above >= 0).any():
        total, above = total + total[above], above[above]
    return total[:-1]


def leaf_ranges(parent: Ints) -> tuple[Ints, Ints]:
    """For nodes in preorder, the first leaf under each and one past the last."""
    leaf, last = is_leaf(parent), np.arange(len(parent) + 1)
    np.maximum.at(last, parent, np.arange(len(parent)))
    last = last[:-1]
    while not leaf[last].all():
        last = last[last]
    seen: Ints = np.cumsum(leaf, dtype=np.intp)
    return seen - leaf, seen[last]


def common_ancestors(parent: Ints, leaves: Ints) -> Ints:
    """The last common ancestor of each pair of leaves, ... x leaves x leaves.

    In preorder it is the earliest of the ancestors of neighbouring leaves between them.
    """
    n = leaves.shape[-1]
    steps = np.concatenate([leaves[..., :1], parent[leaves[..., :-1] + 1]], axis=-1)
    later = np.arange(n)[:, None] < np.arange(n)
    upper = np.where(later, steps[..., None, :].astype(np.int32), np.int32(len(parent)))
    np.minimum.accumulate(upper, axis=-1, out=upper)
    ancestors: Ints = np.minimum(upper, np.swapaxes(upper, -1, -2))
    ancestors[..., np.arange(n), np.arange(n)] = leaves
    return ancestors


MAX_PAIRWISE = 6_000  # leaves

Clades = dict[int, frozenset[str]]  # by node


def check_size(size: float, what: str) -> None:
    """Refuse a result with more entries than the limit has pairs."""
    if size > MAX_PAIRWISE**2 / 2:
        raise ValueError(
            f"This tree is too large to list its {what}; any tree of up to "
            f"{MAX_PAIRWISE:,} leaves fits. Prune it first."
        )


def node_clades(parent: Ints, names: tuple[str, ...]) -> Clades:
    """The leaves under each inner node, unless they are one or all."""
    first, end = leaf_ranges(parent)
    sizes = end - first
    inner = np.flatnonzero((sizes > 1) & (sizes < len(names))).tolist()
    check_size(sizes[inner].sum(), "clades")
    return {node: frozenset(names[first[node] : end[node]]) for node in inner}


def side_of(clade: frozenset[str], names: list[str]) -> frozenset[str]:
    """The side by which `Tree.splits` names the edge above a clade."""
    return frozenset(names) - clade if min(names) in clade else clade


def clade_table(clades: Clades, lengths: Floats) -> pd.DataFrame:
    """The size of each clade, and the length of the edge above it."""
    # Quotes keep the names apart, and no two clades share a size and a least name.
    labels = [listing(sorted(clade), 4) for clade in clades.values()]
    return pd.DataFrame(
        {"n_leaves": [*map(len, clades.values())], "length": lengths[list(clades)]},
        index=pd.Index(labels, name="clade"),
    )


def leaf_distances(parent: Ints, depth: Floats) -> Floats:
    """The length of the path between each pair of leaves."""
    leaves = np.flatnonzero(is_leaf(parent))
    down = depth[leaves] - depth[common_ancestors(parent, leaves)]
    return down + down.T


NUMBER = r"[+-]?(?:[0-9]++\.?[0-9]*+|\.[0-9]++)(?:[eE][+-]?[0-9]++)?"

_SUPPORT = re.compile(rf"\s*+({NUMBER})\s*+%?\s*+(?:/.*+)?")
_ASTRAL_POSTERIOR = re.compile(rf"[\[;](?:pp1|localPP)=({NUMBER})")
# Supports without a first number, such as *, -/95 and NA, and ASTRAL's annotations.
_OTHER_SUPPORT = re.compile(r"(?>(?:[\W\d_]|NaN|nan|NA)*)|\[\w++=.*+")


def name_key(name: str) -> str:
    """The form in which names are compared, whichever way their accents are stored."""
    return unicodedata.normalize("NFC", name)


def spelled_as(names: Iterable[str], known: Iterable[str]) -> list[str]:
    """Each name as `known` spells it, or unchanged if it is not among them."""
    known = list(known)
    spellings = {name_key(name): name for name in known}
    exact = set(known)
    return [
        name if name in exact else spellings.get(name_key(name), name) for name in names
    ]


def _loosely(name: str) -> str:
    return " ".join(name_key(name).replace("_", " ").split())


def find_names(leaves: Sequence[str], names: Iterable[Any]) -> Ints:
    """The position of each name among those of some leaves, or -1.

    An underscore matches a space, unless that would fit two leaves.
    """
    texts = [str(name) for name in names]
    exact = {name: position for position, name in enumerate(leaves)}
    found = np.array([exact.get(text, -1) for text in texts], dtype=np.intp)
    if (found < 0).any():
        keys = [_loosely(name) for name in leaves]
        counts = Counter(keys)
        loose = {key: position for position, key in enumerate(keys) if counts[key] == 1}
        for row in np.flatnonzero(found < 0):
            found[row] = loose.get(_loosely(texts[row]), -1)
    return found


def support_of(label: str, part: int = 0) -> float:
    """The number in one part of an inner label such as 20/98; NaN if it has none."""
    if part:
        parts = label.split("/")
        if part >= len(parts) or is_name(parts[0]):
            return math.nan
        label = parts[part]
    match = _SUPPORT.fullmatch(label) or _ASTRAL_POSTERIOR.search(label)
    return float(match[1]) if match else math.nan


def is_name(label: str) -> bool:
    """Whether an inner label names a clade."""
    return not (_SUPPORT.fullmatch(label) or _OTHER_SUPPORT.fullmatch(label))
