"""The long-tailed symmetric family, and robust estimates of its parameters."""

from typing import Any

import numpy as np

from .._core.messages import count, warn
from .._core.params import check_choice, check_integer, check_nan_policy
from .._core.typing import Floats, Ints
from .._data.matrices.matrix import as_matrix, matrix_values, read_classes
from .._data.numbers import refuse_missing, to_float
from .._data.tables import unmask
from .._fit.robust.estimators import (
    METHODS,
    check_shape,
    estimate_rows,
    long_tailed,
    order_statistics,
)
from .._fit.robust.shape import shape_of_columns
from .._model.wide.columns import ClassColumns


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


def location_scale(
    x: Any,
    *,
    method: str = "amml",
    shape: float = 3.5,
    axis: int = 0,
    nan_policy: str = "raise",
) -> tuple[Any, Any]:
    """Estimate the centre and spread of samples that may hold extreme values.

    The centre, or location, takes the place of the mean. The spread, or scale, takes
    the place of the standard deviation. Each sample is assumed to come from a symmetric
    distribution.

    Read more in :doc:`/guide/robust`.

    Parameters
    ----------
    x : array-like
        The samples.
    method : {"amml", "mml", "w24", "bs82", "h22", "huber"}, default="amml"
        "mml" is modified maximum likelihood under `lts`. It is precise under long
        tails, but a gross outlier can still move it far. "amml" adapts its weights to
        the data, and resists such outliers. The others are classical M-estimators,
        which also give less weight to distant values: Andrews' wave ("w24"), the
        bisquare ("bs82"), Hampel's ("h22") and Huber's, with c = 1.345.
    shape : float, default=3.5
        The shape that "mml" assumes.
    axis : int, default=0
        The axis along which each sample runs.
    nan_policy : {"raise", "omit"}, default="raise"
        With "raise", a missing value is an error. With "omit", it is skipped.

    Returns
    -------
    location, scale : float or ndarray
        The centre and the spread of each sample. If more than half of a sample's values
        are equal, every method but "mml" gives its median and 0, with a warning.

    References
    ----------
    Ülgen (2010); Tiku and Sürücü (2009).

    Examples
    --------
    >>> from skmulti.robust import location_scale
    >>> print("%.3f %.3f" % location_scale([1, 2, 4, 7, 20]))
    5.322 6.305
    """
    check_choice("method", method, METHODS)
    check_shape(shape)
    check_nan_policy(nan_policy)
    values = np.moveaxis(to_float(np.asarray(unmask(x)), "x"), axis, -1)
    if not values.size or np.isinf(values).any():
        raise ValueError("x is empty or contains infinity. Pass finite samples.")
    if nan_policy == "raise":
        refuse_missing({"x": int(np.isnan(values).sum())})
    result = estimate_rows(values.reshape(-1, values.shape[-1]), method, shape)
    if n_flat := int(np.count_nonzero(~(result[1] > 0))):
        warn(
            [
                f"The scale is 0 or NaN in {count(n_flat, 'sample')}: most values are "
                "tied, or there are under two."
            ]
        )
    location, scale = result[:2].reshape(2, *values.shape[:-1])
    return location, scale


def estimate_shape(X: Any, y: Any = None, *, nan_policy: str = "raise") -> float:
    """Estimate how long the tails of the data are, as the shape of `lts`.

    A shape of 2 means very long tails, and larger shapes are closer to normal. All
    columns are assumed to share one shape. Each column may have its own variance and
    class means, and each class its own spread. The residuals' mean kurtosis, a measure
    of tail length, is matched to its simulated value at the same class sizes. It takes
    some thousands of values to make the estimate precise.

    Read more in :doc:`/guide/robust`.

    Parameters
    ----------
    X : array-like of shape (n_samples, n_features) or (n_samples,)
        The data, for example samples by genes.
    y : array-like of shape (n_samples,), default=None
        The class of each sample; by default there is one.
    nan_policy : {"raise", "omit"}, default="raise"
        With "raise", a missing value is an error. With "omit", it is skipped.

    Returns
    -------
    float
        The shape, from 2 up. It is infinite if the tails are no longer than normal
        ones, or the samples are too small to tell.

    Examples
    --------
    >>> from skmulti.robust import estimate_shape, lts
    >>> round(estimate_shape(lts(3).rvs((20, 5000), random_state=0)))
    3
    """
    check_nan_policy(nan_policy)
    values = matrix_values(
        as_matrix(X, "samples by features", allow_1d=True), nan_policy
    )
    classes: Ints = np.zeros(len(values), dtype=int)
    if y is not None:
        classes = read_classes(X, y, values.shape, nan_policy).codes
    return shape_of_columns(ClassColumns(values, classes))
