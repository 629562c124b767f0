"""Draws of cell means and variances for the parametric bootstrap."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from .._core.typing import Floats, Ints
from .resampling import Resampler, Result
from .wishart import draw_wishart_factors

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
