"""Many one-dimensional roots at once."""

from collections.abc import Callable

import numpy as np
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
