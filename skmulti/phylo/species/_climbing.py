"""The search for the tree that most gene-tree quartets agree with.

It first swaps neighbours. Then it opens *regions*: connected sets of doubtful edges.
The subtrees around a region keep their shape, so they can be treated as single leaves,
and a table of their quartets gives the best of all their trees. The regions are small
and overlap. Moving subtrees across larger ones takes several times as long, and finds
trees that score barely higher and are no nearer the truth.

`table[a, b, c, d]` is the weight of ab|cd, and 0 unless the four differ. A tree hangs
from the last group: the other groups are its first nodes, and its top has parent -1.
"""

import heapq
from functools import cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..._core.typing import Floats, Ints
from ._edges import cast_votes
from ._quartets import Quartets, members_below

MAX_EXACT = 10  # subtrees around a region
_MAX_EDGES = MAX_EXACT - 3
_SURE = 3.0  # the lead, in standard errors, from which an edge is not in doubt


class QuartetSearch:
    """A tree that hangs from the last species, as `neighbor_joining` leaves it.

    An edge goes by the node under it, and sets of species are bit sets.
    """

    def __init__(self, parent: Ints, quartets: Quartets, weights: Floats) -> None:
        self.parent: list[int] = parent.tolist()
        self._quartets, self._weights = quartets, weights
        self._n_leaves = quartets.n_species - 1
        self._everything = (1 << quartets.n_species) - 1
        self._below, self._children = members_below(self.parent, self._n_leaves)
        self._known: dict[tuple[int, ...], tuple[Floats, Floats]] = {}
        self._tried: set[frozenset[int]] = set()
        self._covered: set[frozenset[int]] = set()
        # Gains under this could be rounding.
        self._least_gain = 1e-6 * weights.max() + 1e-13 * (
            weights @ quartets.n_quartets
        )

    def inner_edges(self) -> list[int]:
        """The nodes under the inner edges."""
        nodes = range(self._n_leaves, len(self.parent))
        return [node for node in nodes if self.parent[node] >= 0]

    def _sister(self, node: int) -> int:
        first, second = self._children[self.parent[node]]
        return second if first == node else first

    def groups(self, node: int) -> tuple[int, ...]:
        """The four groups of species around an edge."""
        below, (first, second) = self._below, self._children[node]
        with_sister = below[self.parent[node]]
        sister, outside = with_sister ^ below[node], self._everything ^ with_sister
        return below[first], below[second], sister, outside

    def evidence(self, node: int) -> tuple[Floats, Floats]:
        """The quartets, and the votes of loci, for an edge and for its two rivals."""
        groups = self.groups(node)
        if groups not in self._known:
            self._known[groups] = self._weigh(groups)
        return self._known[groups]

    def _weigh(self, groups: tuple[int, ...]) -> tuple[Floats, Floats]:
        """Count the quartets once, for every order of the same four groups."""
        in_order = tuple(sorted(groups))
        if in_order not in self._known:
            counts, n_quartets = self._quartets.around_edge(in_order)
            votes = cast_votes(counts, n_quartets, self._weights)
            self._known[in_order] = counts @ self._weights, votes
        counts, votes = self._known[in_order]
        # Pairing k joins the groups whose positions differ by the bits of k + 1.
        first, *others = map(in_order.index, groups)
        pairings = [(first ^ other) - 1 for other in others]
        return counts[pairings], votes[pairings]

    def run(self) -> None:
        """Improve the tree until no move helps."""
        self.swap_neighbours()
        while self._sweep():
            self.swap_neighbours()

    def swap_neighbours(self) -> None:
        """Make nearest-neighbour interchanges while more quartets agree."""
        has_changed = True
        while has_changed:
            has_changed = False
            for node in self.inner_edges():
                counts, _ = self.evidence(node)
                if counts.max() <= counts[0] + self._least_gain:
                    continue
                stays, goes = self._children[node]
                if counts[2] > counts[1]:
                    stays, goes = goes, stays
                top, sister = self.parent[node], self._sister(node)
                self._children[node] = [stays, sister]
                self._children[top] = [node, goes]
                self.parent[sister], self.parent[goes] = node, top
                self._below[node] = self._below[stays] | self._below[sister]
                has_changed = True

    def _lead(self, node: int) -> float:
        """How far an edge is ahead of its better rival, in standard errors."""
        if self._quartets.n_species <= MAX_EXACT:
            return 0.0  # so that the whole tree is one region
        own, *rivals = self.evidence(node)[1].tolist()
        return float(max(own - max(rivals), 0) / (own + max(rivals) + 1) ** 0.5)

    def _region(self, seed: int) -> list[int]:
        """Doubtful edges, nearest first, with up to MAX_EXACT subtrees around them."""
        edges: list[int] = []
        pending, seen = [(0.0, seed)], {seed}
        while pending and len(edges) < _MAX_EDGES:
            distance, node = heapq.heappop(pending)
            edges.append(node)
            for other in *self._children[node], self._sister(node), self.parent[node]:
                is_inner = other >= self._n_leaves and self.parent[other] >= 0
                if is_inner and other not in seen and self._lead(other) < _SURE:
                    seen.add(other)
                    heapq.heappush(pending, (distance + 1 + self._lead(other), other))
        return edges

    def _sweep(self) -> bool:
        """Open regions at the doubtful edges that are new; say whether any gained."""
        has_gained = False
        for seed in sorted(self.inner_edges(), key=self._lead):
            is_covered = frozenset(self.groups(seed)) in self._covered
            if is_covered or self._lead(seed) >= _SURE:
                continue
            edges = self._region(seed)
            # The edges near a full region's rim get a region of their own.
            is_full = len(edges) == _MAX_EDGES
            for node in edges[: len(edges) * 2 // 3] if is_full else edges:
                self._covered.add(frozenset(self.groups(node)))
            if len(edges) > 1 and self._rearrange(edges):
                has_gained = True
        return has_gained

    def _rearrange(self, edges: list[int]) -> bool:
        (top,) = {self.parent[node] for node in edges}.difference(edges)
        inner = [top, *edges]
        rim = [c for node in inner for c in self._children[node] if c not in inner]
        nodes = rim + inner
        shape = frozenset(self._below[node] for node in nodes)
        if shape in self._tried:
            return False
        self._tried.add(shape)

        groups = [self._below[node] for node in rim]
        groups.append(self._everything ^ self._below[top])
        table = self._quartets.among(groups, self._weights)
        current = [-1 if v == top else nodes.index(self.parent[v]) for v in nodes]
        better = best_tree(table, current, self._least_gain)
        if better is None:
            return False

        # The top keeps its number, so that every other edge stays an inner edge.
        old_top, new_top = len(rim), better.index(-1)
        nodes[old_top], nodes[new_top] = nodes[new_top], nodes[old_top]
        for node, above in zip(nodes, better, strict=True):
            if above >= 0:
                self.parent[node] = nodes[above]
        self._below, self._children = members_below(self.parent, self._n_leaves)
        return True


# A group that a quartet leaves out (0) may be in neither set or in either (1 or 2).
_ONE_DIGIT = np.array([[1.0, 1, 1], [0, 1, 0], [0, 0, 1]])
_TWO_DIGITS = np.kron(_ONE_DIGIT, _ONE_DIGIT)


def _indicators(sets: list[int] | Ints, n: int) -> Floats:
    return np.asarray(np.asarray(sets)[:, None] >> np.arange(n) & 1, dtype=float)


class _Divisions(NamedTuple):
    """Every two disjoint, non-empty subsets, in the order of the sizes of their unions.

    The divisions of one union stand together.
    """

    left: Ints
    right: Ints
    by_size: list[tuple[slice, Ints]]  # the rows of each size, and their unions


@cache
def _divisions(n: int) -> _Divisions:
    left, right = np.zeros((2, 1), dtype=int)
    for bit in 1 << np.arange(n):
        left = np.concatenate([left, left | bit, left])
        right = np.concatenate([right, right, right | bit])
    union = left + right
    sizes = _indicators(union, n).sum(axis=1)
    order = np.lexsort([union, sizes])
    kept = order[((left > 0) & (left < right))[order]]
    ends = np.searchsorted(sizes[kept], np.arange(2, n + 2))
    rows = [slice(start, end) for start, end in pairwise(ends)]
    by_size = [(some, np.unique(union[kept[some]])) for some in rows]
    return _Divisions(left[kept], right[kept], by_size)


@cache
def _ternary(n: int) -> Ints:
    """Each bit set of n things, read as a number in base 3.

    Two disjoint sets x and y then have the *code* ternary[x] + 2 * ternary[y].
    """
    return np.asarray(_indicators(np.arange(1 << n), n) @ 3.0 ** np.arange(n), int)


@cache
def _quartet_codes(n: int) -> tuple[Ints, Ints]:
    """The flat position in the table of each ab|cd, and the code of its two pairs."""
    a, b, c, d = np.indices((n,) * 4).reshape(4, -1)
    is_apart = (a != c) & (a != d) & (b != c) & (b != d)
    positions = np.flatnonzero((a < b) & (c < d) & is_apart)
    return positions, (3**a + 3**b + 2 * (3**c + 3**d))[positions]


def _between_sets(table: Floats) -> Floats:
    """For the code of any two disjoint sets, the quartets with a pair in each."""
    n = len(table)
    positions, codes = _quartet_codes(n)
    sums = np.zeros(3**n)
    sums[codes] = table.take(positions)
    # Sum over subsets. Each product treats the first digits and moves them to the end.
    for step in [_TWO_DIGITS] * (n // 2) + [_ONE_DIGIT] * (n % 2):
        sums = (sums.reshape(len(step), -1).T @ step).ravel()
    return sums


def _node_scores(table: Floats, left: Ints, right: Ints) -> Floats:
    """What nodes with these two sides below them add to a tree's score.

    An agreeing quartet has a path between its two pairs, with one more edge than inner
    nodes. So each node counts the quartets that the edge above it parts, less those
    that have a pair in each of two of its sides.
    """
    between, ternary = _between_sets(table), _ternary(len(table))
    x, y = ternary[left], ternary[right]
    z = ternary[-1] - x - y
    passing = between[x + 2 * y] + between[x + 2 * z] + between[y + 2 * z]
    return np.asarray(between[x + y + 2 * z] - passing)


def best_tree(table: Floats, parent: list[int], least_gain: float) -> list[int] | None:
    """The best of all trees, by dynamic programming over subsets; None if no better."""
    n_leaves = len(table) - 1
    left, right, by_size = _divisions(n_leaves)
    below, children = members_below(parent, n_leaves)
    own = np.array([[below[c] for c in pair] for pair in children[n_leaves:-1]])
    scores = _node_scores(
        table, np.append(left, own[:, 0]), np.append(right, own[:, 1])
    )
    scores, current = scores[: len(left)], scores[len(left) :].sum()

    best = np.zeros(1 << n_leaves)
    for rows, unions in by_size:
        scores[rows] += best[left[rows]] + best[right[rows]]
        best[unions] = scores[rows].reshape(len(unions), -1).max(axis=1)
    if best[-1] <= current + least_gain:
        return None

    union = left | right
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
