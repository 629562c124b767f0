"""Simulated factorial experiments."""

from collections.abc import Sequence
from string import ascii_uppercase
from typing import Any

import numpy as np
import pandas as pd

from .._core.params import check_integer
from .._core.typing import Floats, Seed
from .._numerics.resampling import draw_seed


def _per_cell(values: Any, name: str, shape: tuple[int, ...]) -> Floats:
    array = np.asarray(values, dtype=float)
    if not np.isfinite(array).all():
        raise ValueError(f"{name} must be finite.")
    if array.shape == (np.prod(shape),):
        return array
    try:
        return np.broadcast_to(array, shape).ravel()
    except ValueError:
        raise ValueError(
            f"{name} must have one value per cell, or broadcast to {shape}; its "
            f"shape is {array.shape}."
        ) from None


def make_heteroscedastic(
    levels: int | Sequence[int] = (2, 2, 2),
    *,
    n: Any = None,
    mean: Any = 0.0,
    sd: Any = None,
    random_state: Seed = None,
) -> tuple[pd.DataFrame, pd.Series]:
    """Simulate a factorial experiment with normal errors of unequal variance.

    A cell is one combination of the levels of the factors. Each of `n`, `mean` and `sd`
    may be one number, an array that broadcasts to the shape `levels`, or a list of all
    the cells in which the last factor varies fastest.

    Read more in :doc:`/guide/unequal_variances`.

    Parameters
    ----------
    levels : int or sequence of int, default=(2, 2, 2)
        The number of levels of each factor.
    n : int or array-like, default=None
        The size of each cell; 0 leaves it empty. By default it rises from 4 in
        the first cell to 20 in the last.
    mean : float or array-like, default=0.0
        The true mean of each cell.
    sd : float or array-like, default=None
        The true standard deviation of each cell. By default it falls from 2 to
        0.5, so that the small cells vary most and the F test rejects too often.
    random_state : int, Generator or RandomState, default=None
        The seed.

    Returns
    -------
    X : DataFrame
        The factors. The columns are "A", "B" and so on, and the levels of "A" are "a1",
        "a2" and so on.
    y : Series
        The response.

    Examples
    --------
    >>> from skmulti.datasets import make_heteroscedastic
    >>> X, y = make_heteroscedastic((2, 3), n=5, mean=[0, 0, 1], random_state=0)
    >>> X.shape, X["B"].unique().tolist()
    ((30, 2), ['b1', 'b2', 'b3'])
    """
    shape = tuple(np.atleast_1d(levels).tolist())
    if not 1 <= len(shape) <= len(ascii_uppercase):
        raise ValueError(f"levels must describe 1 to 26 factors; got {len(shape)}.")
    for size in shape:
        check_integer("Each entry of levels", size)
    n_cells = int(np.prod(shape))
    n = _per_cell(np.linspace(4, 20, n_cells).round() if n is None else n, "n", shape)
    sd = _per_cell(np.geomspace(2, 0.5, n_cells) if sd is None else sd, "sd", shape)
    if (n < 0).any() or (n % 1).any() or (sd < 0).any():
        raise ValueError("n must hold counts, and sd cannot be negative.")

    cell = np.repeat(np.arange(n_cells), n.astype(int))
    rng = np.random.default_rng(draw_seed(random_state))
    y = rng.normal(_per_cell(mean, "mean", shape)[cell], sd[cell])
    X = {}
    for j, codes in enumerate(np.unravel_index(cell, shape)):
        name = ascii_uppercase[j]
        labels = pd.Index([f"{name.lower()}{i + 1}" for i in range(shape[j])])
        X[name] = labels.take(codes)
    return pd.DataFrame(X), pd.Series(y, name="y")
