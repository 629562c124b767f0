"""Fixed rules of numerical integration."""

from functools import cache

import numpy as np

from .typing import Floats


@cache
def gauss_panels(n_panels: int, order: int = 8) -> tuple[Floats, Floats]:
    """Gauss-Legendre nodes and weights on equal panels of (0, 1); do not modify."""
    nodes, weights = np.polynomial.legendre.leggauss(order)
    nodes = (np.arange(n_panels)[:, None] + (nodes + 1) / 2) / n_panels
    return nodes.ravel(), np.tile(weights / (2 * n_panels), n_panels)
