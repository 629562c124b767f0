"""Neighbour joining (Saitou and Nei, 1987)."""

import numpy as np

from .._core.typing import Floats, Ints


def neighbor_joining(distances: Floats) -> tuple[Ints, Floats]:
    """Join n leaves, and hang the tree from the last.

    Returns the parents and lengths of the other n - 1 leaves, then of the inner nodes.
    The node next to the last leaf has the parent -1, and that edge's length.
    """
    n = len(distances)
    d, totals, ids = distances.astype(float), distances.sum(axis=1), np.arange(n)
    ids[-1] = -1
    edges = []
    for size in range(n, 2, -1):
        view, means = d[:size, :size], totals[:size] / (size - 2)
        criterion = view - means
        np.fill_diagonal(criterion, np.inf)
        nearest = criterion.argmin(axis=1)
        i = int(np.argmin(criterion[np.arange(size), nearest] - means))
        i, j = sorted((i, int(nearest[i])))
        gap, new = view[i, j], 2 * n - 1 - size
        to_i = (gap + means[i] - means[j]) / 2
        edges += [(ids[i], new, to_i), (ids[j], new, gap - to_i)]
        merged = (view[i] + view[j] - gap) / 2
        totals[:size] += merged - view[i] - view[j]
        view[i] = view[:, i] = merged
        totals[i], ids[i] = merged.sum(), new
        view[j], view[:, j] = view[-1], view[-1]
        view[j, j], totals[j], ids[j] = 0, totals[size - 1], ids[size - 1]
    edges.append((ids[0], ids[1], d[0, 1]))
    return hang(edges)


def hang(edges: list[tuple[int, int, float]]) -> tuple[Ints, Floats]:
    """The parents and lengths of a tree that hangs from the node -1."""
    parent, lengths = np.full(len(edges), -1), np.zeros(len(edges))
    neighbours: list[list[tuple[int, float]]] = [[] for _ in range(len(parent) + 1)]
    for a, b, length in edges:
        neighbours[a].append((b, length))
        neighbours[b].append((a, length))
    pending = [(-1, -2)]
    while pending:
        node, above = pending.pop()
        for child, length in neighbours[node]:
            if child != above:
                parent[child], lengths[child] = node, length
                pending.append((child, node))
    return parent, lengths
