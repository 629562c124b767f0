"""Simulated expression matrices."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from .._core.params import check_between, check_integer
from .._core.typing import Seed
from .._numerics.resampling import draw_seed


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
    return (
        pd.DataFrame(X, columns=genes, copy=False),
        y,
        pd.Series(effects, genes, name="effect"),
    )
