"""The long-tailed symmetric family: Student's t, scaled to a variance of 1."""

from functools import lru_cache
from numbers import Real
from typing import Any

import numpy as np
from scipy import interpolate, special, stats

from ..._core.messages import quote
from ..._core.typing import Floats


def check_shape(shape: Any, *, allow_auto: bool = False) -> None:
    """Require a shape at which the family has a variance."""
    if allow_auto and isinstance(shape, str) and shape == "auto":
        return
    if not (isinstance(shape, Real) and float(shape) >= 2):
        auto = '"auto" or ' * allow_auto
        raise ValueError(
            f"shape must be {auto}a number of at least 2 (inf is the normal); got "
            f"{quote(shape)}."
        )


def long_tailed(shape: float) -> Any:
    """The frozen SciPy distribution of a shape."""
    if np.isinf(shape):
        return stats.norm()
    return stats.t(2 * shape - 1, scale=np.sqrt((2 * shape - 3) / (2 * shape - 1)))


@lru_cache(maxsize=512)
def _lower_half(n: int, shape: float) -> Floats:
    ranks = np.arange(1.0, n // 2 + 1)
    exact = ranks
    if len(ranks) > 400:  # the curve is smooth enough to interpolate
        exact = np.unique(np.append(ranks[:100], np.geomspace(100, ranks[-1], 300)))
    a, b = exact[:, None], n + 1 - exact[:, None]
    # The logit of a uniform order statistic, on nodes that thin out in its tails.
    u = np.arange(-4.5, 4.6, 0.1)
    x = np.log(a / b) + np.sqrt(1 / a + 1 / b) * np.sinh(u)
    weights = a * special.log_expit(x) + b * special.log_expit(-x)
    weights = np.exp(weights - weights.max(axis=1, keepdims=True)) * np.cosh(u)
    quantiles = np.sign(x) * long_tailed(shape).isf(special.expit(-np.abs(x)))
    means: Floats = np.sum(weights * quantiles, axis=1) / weights.sum(axis=1)
    if exact is ranks:
        return means
    return np.asarray(interpolate.CubicSpline(np.log(exact), means)(np.log(ranks)))


def order_statistics(n: int, shape: float) -> Floats:
    """The expected values of a sorted sample."""
    lower = _lower_half(int(n), float(shape))
    return np.concatenate([lower, np.zeros(n % 2), -lower[::-1]])
