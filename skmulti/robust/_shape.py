"""How long the tails of some data are."""

from typing import Any

import numpy as np

from .._core.params import check_nan_policy
from .._core.typing import Ints
from .._fit.robust.shape import shape_of_columns
from .._inputs.matrices.matrix import as_matrix, matrix_values, read_classes
from .._model.wide.columns import ClassColumns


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
