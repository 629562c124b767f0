"""Draws of cell means and variances for the parametric bootstrap."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from .._core.typing import Floats, Ints
from .resampling import Resampler, Result

# Draws of a null distribution that an estimator keeps for plotting.
N_KEPT = 10_000


def draw_cells(df: Ints, rng: np.random.Generator, size: int) -> tuple[Floats, Floats]:
    """Standardised means, and sample variances over true ones: cells x draws."""
    z = rng.standard_normal((len(df), size))
    shape = df[:, None] / 2
    ratio = rng.standard_gamma(shape, z.shape)
    ratio /= shape
    # On 1 df, one draw in ten million is small enough to make a solve singular.
    return z, np.maximum(ratio, 1e-14, out=ratio)


def _draw_and_apply(
    function: Callable[[Floats, Floats], Result],
    df: Ints,
    rng: np.random.Generator,
    size: int,
) -> Result:
    return function(*draw_cells(df, rng, size))


class CellBootstrap:
    """One fixed set of draws, to which any number of statistics can be applied.

    Draws that fit in one chunk are kept; more are regenerated from the seed.
    """

    def __init__(self, n: Ints, resampler: Resampler) -> None:
        self.resampler = resampler
        # Callers give a cell of one no weight, so any df will do for it.
        self._df = np.maximum(n - 1, 1)
        self._kept: tuple[Floats, Floats] | None = None

    def map(self, function: Callable[[Floats, Floats], Result]) -> Iterator[Result]:
        """Yield `function(z, ratio)` for each chunk. It must not modify them."""
        width = len(self._df)
        if len(self.resampler.chunk_sizes(width)) > 1:
            return self.resampler.map(
                partial(_draw_and_apply, function, self._df), width
            )
        if self._kept is None:
            (self._kept,) = self.resampler.map(partial(draw_cells, self._df), width)
        return iter([function(*self._kept)])
