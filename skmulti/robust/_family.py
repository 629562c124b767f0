"""The long-tailed symmetric family: Student's t, scaled to a variance of 1."""

from functools import lru_cache
from numbers import Real
from typing import Any

import numpy as np
from scipy import interpolate, special, stats

from .._core.messages import quote
from .._core.params import check_integer
from .._core.typing import Floats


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


def lts(shape: float) -> Any:
    """Give the long-tailed symmetric distribution with mean 0 and variance 1.

    Its density is proportional to (1 + z²/(2p - 3))^-p.

    Parameters
    ----------
    shape : float
        p, at least 2. At 2 it is a scaled t on 3 degrees of freedom, and at
        infinity the normal.

    Returns
    -------
    frozen SciPy distribution
        The distribution.

    Examples
    --------
    >>> from skmulti.robust import lts
    >>> print(lts(3.5).stats("k"))
    3.0
    """
    check_shape(shape)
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
    quantiles = np.sign(x) * lts(shape).isf(special.expit(-np.abs(x)))
    means: Floats = np.sum(weights * quantiles, axis=1) / weights.sum(axis=1)
    if exact is ranks:
        return means
    return np.asarray(interpolate.CubicSpline(np.log(exact), means)(np.log(ranks)))


def expected_order_statistics(n: int, shape: float) -> Floats:
    """Give the means of the sorted values of a sample from `lts`, by quadrature.

    Parameters
    ----------
    n : int
        The size of the sample.
    shape : float
        The shape of the family.

    Returns
    -------
    ndarray of shape (n,)
        The means, rising.

    Examples
    --------
    >>> from skmulti.robust import expected_order_statistics
    >>> expected_order_statistics(3, float("inf")).round(4)
    array([-0.8463,  0.    ,  0.8463])
    """
    check_integer("n", n)
    check_shape(shape)
    lower = _lower_half(int(n), float(shape))
    return np.concatenate([lower, np.zeros(n % 2), -lower[::-1]])
