"""Roots, minima and integrals in one dimension."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from scipy import optimize, special
from scipy.optimize import elementwise

from .._core.typing import Floats, Ints


def rising_root(
    function: Callable[[Floats, Ints], Floats],
    low: Floats,
    high: Floats,
    tolerance: float = 1e-10,
) -> Floats:
    """Where `function(x, rows)` rises through zero, or else the nearer bound.

    `rows` holds the positions of the problems that are still being solved.
    """
    rows = np.arange(len(low))
    if not len(rows):
        return np.array(low, dtype=float)
    result = elementwise.find_root(
        function,
        (low, high),
        args=(rows,),
        tolerances={"xatol": tolerance, "xrtol": 1e-14},
    )
    bound = np.where(result.f_bracket[0] >= 0, low, high)
    return np.where(result.status == -1, bound, result.x)


def minimize_from_grid(
    function: Callable[[Any], Any], grid: Floats, values: Floats
) -> tuple[float, float]:
    """The place and the size of a minimum, refined from the least of a grid's values.

    The grid keeps Brent's method from a local minimum, and lets it end at a bound.
    """
    best = int(values.argmin())
    low, high = grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)]
    found = optimize.minimize_scalar(
        function, bounds=(low, high), options={"xatol": 1e-7 * (high - low)}
    )
    if found.fun < values[best] - 1e-11:
        return float(found.x), float(found.fun)
    return float(grid[best]), float(values[best])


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
