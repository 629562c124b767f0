"""Draws of cell means and variances for the parametric bootstrap.

A t statistic on few degrees of freedom has long tails, so a small group dominates the
largest or the sum of several. Wallace's (1959) normal score puts them all on one scale.
"""

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._core.typing import Floats, Ints
from .resampling import Resampler
from .workers import Result

# Draws of a null distribution that an estimator keeps for plotting.
N_KEPT = 10_000

Draw = Callable[[np.random.Generator, int], tuple[Floats, Floats]]
Refit = Callable[[Floats, Floats], Floats]  # gives other ratios for the same draws


def draw_cells(
    df: Ints, rng: np.random.Generator, size: int, cell: Ints | None = None
) -> tuple[Floats, Floats]:
    """Standardised statistics, and sample variances over true ones, each by draws.

    `cell` gives the cell of each statistic; by default every cell has one.
    """
    z = rng.standard_normal((len(df) if cell is None else len(cell), size))
    shape = df[:, None] / 2
    ratio = rng.standard_gamma(shape, (len(df), size))
    ratio /= shape
    # On 1 df, one draw in ten million is small enough to make a solve singular.
    np.maximum(ratio, 1e-14, out=ratio)
    return z, ratio if len(z) == len(df) else ratio[cell]


def _draw_and_apply(
    function: Callable[[Floats, Floats], Result],
    draw: Draw,
    rng: np.random.Generator,
    size: int,
) -> Result:
    return function(*draw(rng, size))


def _refitted(refit: Refit, z: Floats, ratio: Floats) -> tuple[Floats, Floats]:
    return z, refit(z, ratio)


class Bootstrap:
    """One fixed set of draws, to which any number of statistics can be applied.

    Draws that fit in one chunk are kept; more are regenerated from the seed.
    """

    def __init__(self, draw: Draw, width: int, resampler: Resampler) -> None:
        """Take the function that draws, and how many numbers one draw holds."""
        self._draw, self._width, self.resampler = draw, width, resampler
        self._kept: tuple[Floats, Floats] | None = None

    def with_ratios(self, refit: Refit) -> "Bootstrap":
        """The same draws, whose variances are estimated in another way."""
        draw = partial(_draw_and_apply, partial(_refitted, refit), self._draw)
        return Bootstrap(draw, self._width, self.resampler)

    def map(self, function: Callable[[Floats, Floats], Result]) -> Iterator[Result]:
        """Yield `function(z, ratio)` for each chunk. It must not modify them."""
        if len(self.resampler.chunk_sizes(self._width)) > 1:
            task = partial(_draw_and_apply, function, self._draw)
            return self.resampler.map(task, self._width)
        if self._kept is None:
            (self._kept,) = self.resampler.map(self._draw, self._width)
        return iter([function(*self._kept)])


def cell_bootstrap(df: Ints, cell: Ints, resampler: Resampler) -> Bootstrap:
    """Normal draws, given each cell's residual df and the cell of each statistic."""
    # Callers give a cell without a variance no weight, so any df will do for it.
    draw = partial(draw_cells, np.maximum(df, 1), cell=cell)
    return Bootstrap(draw, len(cell), resampler)


def _draw_covariances(
    df: Ints, rank: int, n_parts: int, rng: np.random.Generator, size: int
) -> tuple[Floats, Floats]:
    z = rng.standard_normal((n_parts, size))
    factors = draw_wishart_factors(df, rank, rng, size)
    return z, (factors @ factors.swapaxes(2, 3)).reshape(size, -1).T


def wishart_bootstrap(
    df: Ints, rank: int, n_parts: int, resampler: Resampler
) -> Bootstrap:
    """Draws of standard normal parts, and of each cell's flattened covariance."""
    draw = partial(_draw_covariances, df, rank, n_parts)
    return Bootstrap(draw, n_parts + len(df) * rank**2, resampler)


def draw_wishart_factors(
    df: Ints, width: int, rng: np.random.Generator, size: int
) -> Floats:
    """Triangles T, as draws x cells x width x width, by Bartlett's decomposition.

    TT' is the sample covariance, on each cell's df, of independent standard normals.
    Rows past a cell's df are scaled to keep a mean square of 1. They are only padding,
    unless the df are approximate.
    """
    df = np.maximum(df, 1)
    factors = np.zeros((size, len(df), width, width))
    below, diagonal = np.tril_indices(width, -1), np.arange(width)
    factors[:, :, *below] = rng.standard_normal((size, len(df), len(below[0])))
    squares = rng.chisquare(
        np.maximum(df[:, None] - diagonal, 1), (size, len(df), width)
    )
    factors[:, :, diagonal, diagonal] = np.sqrt(np.maximum(squares, 1e-14))
    return np.asarray(
        factors / np.sqrt(np.maximum(df[:, None], diagonal + 1))[:, :, None]
    )


# A test goes wrong when a small group's variance happens to be underestimated, and then
# the bootstrap would underestimate that group's part in the statistic too. So it draws
# from variances that are larger by exp(_CAUTION / df). The constant was chosen on
# random designs other than those of the calibration study.
_CAUTION = 2.5


def _factor(df: Floats) -> Floats:
    """Wallace's df ((8 df + 1) / (8 df + 3))², with few passes over the draws."""
    factor = df + 1 / 8
    factor /= df + 3 / 8
    factor *= factor
    factor *= df
    return factor


def squared_score(t_squared: Floats, df: Floats) -> Floats:
    """The square of the normal score of t."""
    score = t_squared / df
    np.log1p(score, out=score)
    score *= _factor(df)
    return score


def normal_score(t: Floats, df: Floats) -> Floats:
    """The standard normal value that has about the same tail as t."""
    return np.sign(t) * np.sqrt(squared_score(np.clip(t, -1e150, 1e150) ** 2, df))


def t_of_score(score: float | Floats, df: Floats) -> Floats:
    """The inverse of `normal_score`."""
    with np.errstate(over="ignore"):
        return np.asarray(
            np.sign(score) * np.sqrt(df * np.expm1(score**2 / _factor(df)))
        )


class Correction(NamedTuple):
    """What the correction needs to know of the cells."""

    cell: Ints  # of each statistic; the first are the cells' means, in order
    df: Floats  # of each cell's variance, at least 1

    @property
    def inflation(self) -> Floats:
        """What the bootstrap multiplies each statistic's variance by."""
        return np.asarray(np.exp(_CAUTION / self.df)[self.cell])

    def total_score(self, squares: Floats) -> Floats:
        """Add up the scores of the cells' squared residuals, statistics x draws."""
        if len(self.cell) > len(self.df):
            entries = self.cell, np.arange(len(self.cell))
            squares = sparse.csr_array((np.ones(len(self.cell)), entries)) @ squares
        return np.asarray(squared_score(squares, self.df[:, None]).sum(axis=0))
