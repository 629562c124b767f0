"""Fixed rules of numerical integration."""

from functools import cache

import numpy as np
from scipy import special

from .._core.typing import Floats


@cache
def gauss_panels(n_panels: int, order: int = 8) -> tuple[Floats, Floats]:
    """Gauss-Legendre nodes and weights on equal panels of (0, 1); do not modify."""
    nodes, weights = np.polynomial.legendre.leggauss(order)
    nodes = (np.arange(n_panels)[:, None] + (nodes + 1) / 2) / n_panels
    return nodes.ravel(), np.tile(weights / (2 * n_panels), n_panels)


def gamma_nodes(shape: Floats, n_nodes: int) -> tuple[Floats, Floats]:
    """Nodes of gamma variables with mean 1, nodes x shapes, and their weights.

    This is the Gauss-Hermite rule on the scale of normal scores, where the rule
    needs no more nodes for a small shape than for a large one.
    """
    scores, weights = np.polynomial.hermite_e.hermegauss(n_nodes)
    distinct, inverse = np.unique(np.minimum(shape, 1e12), return_inverse=True)
    nodes = special.gammaincinv(distinct, special.ndtr(scores)[:, None]) / distinct
    return np.maximum(nodes, 1e-100)[:, inverse], weights / weights.sum()
