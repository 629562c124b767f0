"""Resample characters that may be correlated, and count the edges that recur."""

from collections import Counter

import numpy as np
from scipy import stats

from ..._core.typing import Floats, Ints
from .._nodes import side_of
from .._tree import Support
from ._normal import Normal, filled
from ._pruning import Edges
from ._rooting import as_tree

_LEAST_DRAWN = 2
_LEVEL = 0.01  # at which the characters are taken to be correlated


def whitened_means(
    deviations: Floats, normal: Normal, taxon: Ints, rng: np.random.Generator
) -> Floats:
    """Each character's mean in each taxon, with the tree's covariance taken out.

    How the individuals of one taxon differ from each other says nothing of the tree.
    """
    # Missing cells get a draw, since their expected values would vary too little.
    noise = np.linalg.solve(normal.whitener, rng.normal(size=deviations.shape[::-1])).T
    complete = filled(deviations - noise, normal.whitener) + noise
    averager = np.eye(taxon.max() + 1)[taxon] / np.bincount(taxon)
    factor = np.linalg.cholesky(averager.T @ normal.covariance @ averager)
    return np.linalg.solve(factor, (complete @ averager).T).T


def n_independent(whitened: Floats, n_fitted: int) -> int:
    """How many independent characters would say as much about the tree as these do.

    The tree rests on their products. If p characters have a mean squared correlation
    of ρ², those products vary 1 + (p - 1)ρ² times as much as they would by chance. That
    shows in the part of their covariance that the tree's `n_fitted` variances miss.
    """
    lengths = np.linalg.norm(whitened, axis=1, keepdims=True)
    directions = whitened / np.where(lengths > 0, lengths, 1)
    n, n_columns = directions.shape
    misfit = np.sum((directions.T @ directions) ** 2) / n - n / n_columns
    n_entries = n_columns * (n_columns + 1) // 2
    df = n_entries - n_fitted
    statistic = misfit / (1 - 1 / n_columns) * (n_entries - 1)
    if df < 1 or stats.chi2.sf(statistic, df) > _LEVEL:
        return int(n)
    return max(round(n * df / statistic), _LEAST_DRAWN)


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
