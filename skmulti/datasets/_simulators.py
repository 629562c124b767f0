"""Simulate experiments, z-scores and expression studies."""

from collections.abc import Sequence
from string import ascii_uppercase
from typing import Any

import numpy as np
import pandas as pd

from .._core.params import check_between, check_integer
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


def make_effects(
    n_effects: int = 5000,
    *,
    scale: float = 0.15,
    skew: float = 0.3,
    slab: float = 0.0,
    random_state: Seed = None,
) -> tuple[Floats, Floats]:
    """Simulate z-scores of effects that are mostly small, and never exactly zero.

    Read more in :doc:`/guide/signs`.

    Parameters
    ----------
    n_effects : int, default=5000
        The number of effects.
    scale, skew : float, default=0.15 and 0.3
        The parameters of their :class:`~skmulti.signs.AsymmetricLaplace` distribution.
    slab : float, default=0.0
        The chance that an effect is uniform on (2, 4) instead. Its sign is random
        if `skew` is 0.5, and otherwise that of most other effects.
    random_state : int, Generator or RandomState, default=None
        The seed.

    Returns
    -------
    z : ndarray of shape (n_effects,)
        The effects plus standard normal noise.
    effects : ndarray of shape (n_effects,)
        The true effects.

    References
    ----------
    Yu (2018), section 3.3.

    Examples
    --------
    >>> from skmulti.datasets import make_effects
    >>> z, effects = make_effects(100, scale=0.03, slab=0.01, random_state=0)
    >>> z.shape
    (100,)
    """
    check_integer("n_effects", n_effects)
    check_between("scale", scale, 0)
    check_between("skew", skew, 0, 1)
    check_between("slab", slab, 0, 1, ends="both")
    rng = np.random.default_rng(draw_seed(random_state))
    effects = rng.exponential(scale / skew, n_effects)
    effects -= rng.exponential(scale / (1 - skew), n_effects)
    large = np.flatnonzero(rng.random(n_effects) < slab)
    signs = np.sign(0.5 - skew) or rng.choice([-1, 1], len(large))
    effects[large] = signs * rng.uniform(2, 4, len(large))
    return effects + rng.standard_normal(n_effects), effects


def make_expression(
    n: Sequence[int] = (10, 10),
    n_genes: int = 10_000,
    *,
    changed: float = 0.05,
    error_df: float | None = None,
    outliers: float = 0.0,
    spread_ratio: float = 1.0,
    random_state: Seed = None,
) -> tuple[pd.DataFrame, pd.Series, pd.Series]:
    """Simulate log expression in which some genes differ in the last class.

    Gene variances are inverse chi-square on 4 degrees of freedom. A changed gene moves
    up or down by 2 to 6 standard errors of the last class minus the first.

    Read more in :doc:`/guide/expression`.

    Parameters
    ----------
    n : sequence of int, default=(10, 10)
        The number of samples in each class.
    n_genes : int, default=10000
        The number of genes.
    changed : float, default=0.05
        The share of genes that change; they come first.
    error_df : float, default=None
        The degrees of freedom, above 2, of errors from Student's t, which have long
        tails. They are scaled to keep the same variance. By default the errors are
        normal.
    outliers : float, default=0.0
        The chance that an error is five times as large.
    spread_ratio : float, default=1.0
        The standard deviation of the last class over that of the others.
    random_state : int, Generator or RandomState, default=None
        The seed.

    Returns
    -------
    X : DataFrame of shape (sum(n), n_genes)
        The log expression, with a row for each sample and the columns "g1", "g2" and so
        on.
    y : Series
        The class of each sample, which is "c1", "c2" and so on.
    effects : Series
        Each gene's true difference.

    Examples
    --------
    >>> from skmulti.datasets import make_expression
    >>> X, y, effects = make_expression((5, 5), 100, outliers=0.05, random_state=0)
    >>> X.shape, int((effects != 0).sum())
    ((10, 100), 5)
    """
    if np.ndim(n) != 1 or len(n) < 2:
        raise ValueError(f"n must list the sizes of two or more classes; got {n!r}.")
    for size in n:
        check_integer("Each entry of n", size)
    check_integer("n_genes", n_genes)
    check_between("changed", changed, 0, 1, ends="both")
    check_between("outliers", outliers, 0, 1, ends="both")
    check_between("spread_ratio", spread_ratio, 0)
    rng, shape = np.random.default_rng(draw_seed(random_state)), (sum(n), n_genes)
    if error_df is None:
        X = rng.standard_normal(shape)
    else:
        check_between("error_df", error_df, 2)
        X = rng.standard_t(error_df, shape) * np.sqrt(1 - 2 / error_df)
    if outliers:
        X[rng.random(shape) < outliers] *= 5
    sd = 0.3 * np.sqrt(4 / rng.chisquare(4, n_genes))
    effects = rng.choice([-1, 1], n_genes) * rng.uniform(2, 6, n_genes)
    effects *= sd * np.sqrt(1 / n[0] + spread_ratio**2 / n[-1])
    effects[round(changed * n_genes) :] = 0
    X *= sd
    X[-n[-1] :] = spread_ratio * X[-n[-1] :] + effects
    X += rng.normal(8, 1.5, n_genes)
    genes = pd.Index([f"g{j + 1}" for j in range(n_genes)])
    y = pd.Series(np.repeat([f"c{k + 1}" for k in range(len(n))], n), name="class")
    table = pd.DataFrame(X, columns=genes, copy=False)
    return table, y, pd.Series(effects, genes, name="effect")
