"""Resample characters that may be correlated, and count the edges that recur."""

from collections import Counter

import numpy as np

from ..._core.typing import Floats, Ints
from .._nodes import side_of
from .._tree import Support
from ._normal import Normal, filled
from ._pruning import Edges
from ._rooting import as_tree

_LEAST_DRAWN = 2


def n_independent(deviations: Floats, normal: Normal, rng: np.random.Generator) -> int:
    """How many independent characters would say as much about the tree as these do.

    The tree rests on their products, which are correlated by ρ² if they are by ρ.
    """
    # Missing cells get a draw, since their expected values would vary too little.
    noise = np.linalg.solve(normal.whitener, rng.normal(size=deviations.shape[::-1])).T
    whitened = (filled(deviations - noise, normal.whitener) + noise) @ normal.whitener.T
    lengths = np.linalg.norm(whitened, axis=1, keepdims=True)
    directions = whitened / np.where(lengths > 0, lengths, 1)
    n, n_columns = directions.shape
    sum_of_squared_correlations = np.sum((directions.T @ directions) ** 2) - n
    excess = sum_of_squared_correlations / (n * (n - 1)) - 1 / n_columns
    return max(round(n / (1 + (n - 1) * max(excess, 0))), _LEAST_DRAWN)


def draw_characters(n_rows: int, n_drawn: int, rng: np.random.Generator) -> Ints:
    """Some rows, drawn with replacement."""
    return rng.integers(n_rows, size=n_drawn)


def draw_groups(groups: Ints, rng: np.random.Generator) -> Ints:
    """The rows of whole groups. One fewer than there are gives the right variance."""
    n_groups = groups.max() + 1
    n_draws = np.bincount(rng.integers(n_groups, size=n_groups - 1), minlength=n_groups)
    return np.repeat(np.arange(len(groups)), n_draws[groups])


def count_support(
    edges: Edges, resampled: list[Edges], names: list[str], outgroup: list[str]
) -> Support:
    """The share of the resampled trees that have each edge, wherever their root is.

    It is NaN for an edge that they all must have: a leaf's, or the outgroup's.
    """
    counts: Counter[frozenset[str]] = Counter()
    for other in resampled:
        clades = as_tree(other, names)._resolved_clades()
        counts.update({side_of(clade, names) for clade in clades})
    imposed, support = side_of(frozenset(outgroup), names), {}
    for clade in as_tree(edges, names)._node_clades().values():
        side = side_of(clade, names)
        is_certain = side == imposed or len(clade) == len(names) - 1
        support[clade] = np.nan if is_certain else counts[side] / len(resampled)
    return support
