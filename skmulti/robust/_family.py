"""The long-tailed symmetric family: Student's t, scaled to a variance of 1."""

from typing import Any

from .._core.params import check_integer
from .._core.typing import Floats
from .._fit.robust.distribution import check_shape, long_tailed, order_statistics


def lts(shape: float) -> Any:
    """Make a long-tailed symmetric (LTS) distribution with mean 0 and variance 1.

    This is Student's t distribution on 2p - 1 degrees of freedom, rescaled, where p is
    the `shape`. Its density is proportional to (1 + z²/(2p - 3))^-p. The modified
    maximum likelihood methods use it as their model of the errors.

    Read more in :doc:`/guide/robust`.

    Parameters
    ----------
    shape : float
        The shape p, which is at least 2. At 2 the tails are those of a t distribution
        on 3 degrees of freedom, and at infinity the distribution is normal.

    Returns
    -------
    frozen SciPy distribution
        An object with SciPy's usual methods, such as `pdf`, `cdf` and `rvs`.

    Examples
    --------
    >>> from skmulti.robust import lts
    >>> print(lts(3.5).stats("k"))
    3.0
    """
    check_shape(shape)
    return long_tailed(shape)


def expected_order_statistics(n: int, shape: float) -> Floats:
    """Compute the expected values of a sorted sample from `lts`.

    The first is the average of the smallest value over many samples, the second is that
    of the next smallest, and so on. Modified maximum likelihood takes its weights from
    them. They are found by numerical integration.

    Read more in :doc:`/guide/robust`.

    Parameters
    ----------
    n : int
        The size of the sample.
    shape : float
        The shape of `lts`, from 2 for very long tails to infinity for normal ones.

    Returns
    -------
    ndarray of shape (n,)
        The expected values, from the smallest to the largest.

    Examples
    --------
    >>> from skmulti.robust import expected_order_statistics
    >>> expected_order_statistics(3, float("inf")).round(4)
    array([-0.8463,  0.    ,  0.8463])
    """
    check_integer("n", n)
    check_shape(shape)
    return order_statistics(n, shape)
