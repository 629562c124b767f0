"""Robust location and scale of samples."""

from typing import Any

import numpy as np

from .._core.messages import count, warn
from .._core.params import check_choice, check_nan_policy
from .._fit.robust.distribution import check_shape
from .._fit.robust.estimators import METHODS, estimate_rows
from .._inputs.numbers import refuse_missing, to_float
from .._inputs.tables import unmask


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
