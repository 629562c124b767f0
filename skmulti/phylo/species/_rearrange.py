"""Better trees for a few groups of species, from a table of all their quartets.

`table[a, b, c, d]` is the weight of ab|cd, and 0 unless the four differ. A tree hangs
from the last group: the other groups are its first nodes, and its top has parent -1.
"""

from functools import cache

import numpy as np

from ..._core.typing import Floats, Ints
from .._joining import hang
from ._quartets import members_below


def _indicators(sets: list[int] | Ints, n: int) -> Floats:
    return np.asarray(np.asarray(sets)[:, None] >> np.arange(n) & 1, dtype=float)


@cache
def _divisions(n: int) -> tuple[Ints, Ints]:
    """Every two disjoint, non-empty subsets of n things, each pair once."""
    left, right = np.zeros((2, 1), dtype=int)
    for bit in 1 << np.arange(n):
        left = np.concatenate([left, left | bit, left])
        right = np.concatenate([right, right, right | bit])
    kept = (left > 0) & (left < right)
    return left[kept], right[kept]


def _node_scores(table: Floats, left: Ints, right: Ints) -> Floats:
    """The agreeing quartets at nodes with these sides; a tree scores their sum."""
    n = len(table)
    members = _indicators(np.arange(1 << n), n)
    pairs = (members[:, :, None] * members[:, None, :]).reshape(1 << n, n * n)
    within = pairs @ table.reshape(n * n, n * n) @ pairs.T
    # This gives the quartets xx|yy. Those xx|yz follow by joining y and z.
    sides = left, right, ((1 << n) - 1) ^ left ^ right
    scores = np.zeros(len(left))
    for k in range(3):
        x, y, z = sides[k], sides[k - 1], sides[k - 2]
        scores += within[x, y | z] - within[x, y] - within[x, z]
    return scores / 8


def best_tree(table: Floats, parent: list[int], least_gain: float) -> list[int] | None:
    """The best of all trees, by dynamic programming over subsets; None if no better."""
    n_leaves = len(table) - 1
    left, right = _divisions(n_leaves)
    below, children = members_below(parent, n_leaves)
    own = np.array([[below[c] for c in pair] for pair in children[n_leaves:-1]])
    scores = _node_scores(
        table, np.append(left, own[:, 0]), np.append(right, own[:, 1])
    )
    scores, current = scores[: len(left)], scores[len(left) :].sum()

    union = left | right
    sizes = _indicators(np.arange(1 << n_leaves), n_leaves).sum(axis=1)[union]
    best = np.zeros(1 << n_leaves)
    for size in range(2, n_leaves + 1):
        rows = np.flatnonzero(sizes == size)
        scores[rows] += best[left[rows]] + best[right[rows]]
        np.maximum.at(best, union[rows], scores[rows])
    if best[-1] <= current + least_gain:
        return None

    result, pending = [-1] * n_leaves, [(len(best) - 1, -1)]
    while pending:
        subset, above = pending.pop()
        if subset.bit_count() == 1:
            result[subset.bit_length() - 1] = above
            continue
        row = np.where(union == subset, scores, -np.inf).argmax()
        pending += [(int(left[row]), len(result)), (int(right[row]), len(result))]
        result.append(above)
    return result


class _Regrafts:
    """The gain of every way to cut off a subtree and attach it to another edge."""

    def __init__(self, table: Floats) -> None:
        self._table, self._n = table, len(table)
        self._known: dict[tuple[int, int], Floats] = {}

    def _around(self, b: int, c: int) -> Floats:
        """For each two groups s and a, the weights of sa|bc, sb|ac and sc|ab."""
        if (b, c) not in self._known:
            in_b, in_c = _indicators([b, c], self._n)
            with_b = np.tensordot(in_b, self._table, 1)
            crossed = with_b @ in_c
            together = np.tensordot(in_c, with_b, 1)
            self._known[b, c] = np.array([together, crossed, crossed.T])
        return self._known[b, c]

    def gains(self, parent: list[int]) -> Floats:
        """Rows are the subtrees under the nodes, then those above; columns are edges.

        Take a subtree out, and an inner node has three sides. The quartets with a leaf
        in each side and one in the subtree depend only on the side that the subtree
        returns to, and every quartet that can change belongs to just one node.
        """
        n, n_nodes = self._n, len(parent)
        below, children = members_below(parent, n - 1)
        everything = (1 << n) - 1
        under = np.array(below[:n_nodes])
        subtrees = np.append(under, everything ^ under)
        in_subtree = _indicators(subtrees, n)
        scores = np.zeros((2 * n_nodes, n_nodes))
        for node in range(n - 1, n_nodes):
            first, second = (below[child] for child in children[node])
            sides = first, second, everything ^ below[node]
            side_of_edge = np.full(n_nodes, 2)
            side_of_edge[under & first == under] = 0
            side_of_edge[under & second == under] = 1
            by_side = np.zeros((2 * n_nodes, 3))
            for k, side in enumerate(sides):
                rows = np.flatnonzero(subtrees & side == subtrees)
                moved = in_subtree[rows]
                staying = _indicators([side], n) - moved
                around = self._around(sides[k - 1], sides[k - 2])
                weights = (moved @ around * staying).sum(axis=2)
                by_side[rows, k - 1] = weights[1] - weights[0]
                by_side[rows, k - 2] = weights[2] - weights[0]
            scores += by_side[:, side_of_edge]
        return scores


def _regraft(parent: list[int], subtree: int, target: int) -> list[int]:
    """Make the move in this row and column of `_Regrafts.gains`."""
    cut = subtree % len(parent)
    joint = parent[cut] if subtree < len(parent) else cut
    edges = dict(enumerate(map(set, enumerate(parent))))
    beside = [node for node, ends in edges.items() if joint in ends and node != cut]
    first, second = edges.pop(beside[0]) ^ edges.pop(beside[1])
    lower, upper = edges.pop(target)
    links = [*map(sorted, edges.values()), [first, second], [lower, joint]]
    links.append([joint, upper])
    return list(map(int, hang([(a, b, 0.0) for a, b in links])[0]))


def regrafted(table: Floats, parent: list[int], least_gain: float) -> list[int] | None:
    """Move subtrees until no move gains; None if none does at the start."""
    moves, result = _Regrafts(table), None
    while (gains := moves.gains(parent)).max() > least_gain:
        subtree, target = divmod(int(gains.argmax()), len(parent))
        result = parent = _regraft(parent, subtree, target)
    return result
