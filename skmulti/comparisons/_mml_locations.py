"""Robust locations in the form of cell summaries, and draws of them under the null.

The comparisons of ordinary means apply unchanged to cells whose means are the robust
locations, and whose sums of squares give those locations' variances.
"""

from dataclasses import replace
from functools import lru_cache

import numpy as np
from scipy import optimize, special

from .._core.messages import listing
from .._core.typing import Floats, Term
from .._linear.cells import Cells
from .._linear.error_term import error_term
from .._linear.least_squares import WeightedFit
from .._linear.predictor import Predictor
from .._numerics.bootstrap import Draw
from .._numerics.correction import Correction
from ..robust._cells import CellLikelihood
from ..robust._residual_fit import ResidualLikelihood
from ..robust._shape import shape_of_cells

_LARGE_CELL = 50
_N_SAMPLES = 4000


@lru_cache(maxsize=512)
def _effective_df(n: int, method: str, shape: float) -> float:
    """The df of the sample variance whose log varies as much as a robust one's does.

    The errors are normal, and the seed is fixed so that fits repeat.
    """
    if n > _LARGE_CELL:
        return _effective_df(_LARGE_CELL, method, shape) * (n - 1) / (_LARGE_CELL - 1)
    if n <= 2:
        return 1.0
    errors = np.random.default_rng(0).standard_normal((_N_SAMPLES, n))
    variance = CellLikelihood(np.array([n])).locations(errors, method, shape)[1]
    spread = np.log(variance).var()
    df = optimize.brentq(lambda df: special.polygamma(1, df / 2) - spread, 0.1, 1e3)
    return float(np.clip(df, 1, n - 1))


class CellLocations:
    """Each cell's own location and scale, as in section 2.4.3 of Ülgen (2010)."""

    pools = False

    def __init__(
        self, cells: Cells, y: Floats, method: str, shape: float | str
    ) -> None:
        self._likelihood, self._method = CellLikelihood(cells.n), method
        if isinstance(shape, str):
            shape = shape_of_cells(self._likelihood.samples(y))
        self.shape = float(shape)
        (location,), (variance,) = self._likelihood.locations(
            y[None], method, self.shape
        )

        self.notes = []
        is_tied = (variance == 0) & (cells.n > 1) & (method == "amml")
        if is_tied.any():
            self.notes.append(
                f"Most values are tied in {listing(cells.labels(is_tied))}, so AMML "
                "has no scale there, and results that need it are NaN. Use "
                'method="mml".'
            )
        sum_sq = np.where(is_tied, np.nan, variance * cells.n * (cells.n - 1))
        self.cells = replace(cells, mean=location, sum_sq=sum_sq)
        has_scale = (cells.n > 1) & ~is_tied
        self._variance = np.where(has_scale, variance, cells.filled_var / cells.n)

    def correction(self) -> Correction:
        """What puts the statistics of small and large cells on one scale."""
        sizes, which = np.unique(self.cells.n, return_inverse=True)
        df = [_effective_df(int(n), self._method, self.shape) for n in sizes]
        return Correction(np.arange(len(self.cells)), np.array(df)[which])

    def predictor(self, fit: WeightedFit | None) -> Predictor:
        """The predictor of a model's fit, or without one that of the cells."""
        if fit is None:
            terms: list[Term] = [tuple(self.cells.factors)]
            return Predictor(terms, 1.0, self.cells.mean, self._variance, None)
        return Predictor.of(
            WeightedFit(fit.space, fit.values, fit.weights, self._variance), 1.0
        )

    @property
    def draws(self) -> list[Draw]:
        """The null distributions. Long tails would only lower the critical value."""
        return [self._draw_normal]

    def _draw_normal(
        self, rng: np.random.Generator, size: int
    ) -> tuple[Floats, Floats]:
        """Locations and their variances under normal errors, in units of σ²/n."""
        errors = rng.standard_normal((size, self.cells.n_rows))
        location, variance = self._likelihood.locations(
            errors, self._method, self.shape
        )
        n = self.cells.n[:, None]
        return location.T * np.sqrt(n), variance.T * n


class ModelLocations:
    """A model's locations, with one scale and weights from its residuals."""

    pools = True

    def __init__(
        self,
        cells: Cells,
        y: Floats,
        method: str,
        shape: float | str,
        plain: WeightedFit,
    ) -> None:
        self._likelihood = ResidualLikelihood(plain.space, cells.n, method, shape)
        fits = self._likelihood.fit(y[None])
        self.shape = float(fits.shape[0])
        varies = error_term(cells, plain).sum_sq > 0
        self.notes = fits.notes() if varies else []
        self._dispersion = float(fits.dispersion[0]) if varies else 0.0
        sizes = np.sort(np.abs(y - np.repeat(fits.location[0], cells.n)))
        self._pool = np.append(sizes, -sizes)  # the errors are taken to be symmetric
        # The locations fit the model exactly, so this is all of its error term.
        sum_sq = self._dispersion * self._likelihood.df * cells.n / cells.n_rows
        self.cells = replace(cells, mean=fits.location[0], sum_sq=sum_sq)

    def correction(self) -> None:
        """All statistics have the same degrees of freedom, and so need none."""

    def predictor(self, fit: WeightedFit | None) -> Predictor:
        """The predictor of the model's fit."""
        assert fit is not None
        return Predictor.of(fit, self._dispersion)

    @property
    def draws(self) -> list[Draw]:
        """The null distributions, of which the more cautious one counts.

        Normal errors are the harder case for a few treatments in many blocks. With
        many treatments in few blocks, long tails are.
        """
        return [self._draw_normal, self._draw_residuals]

    def _refit(self, errors: Floats) -> tuple[Floats, Floats]:
        """Locations and their variances, in units of σ²/n."""
        fits = self._likelihood.fit(errors)
        location = fits.location.T * np.sqrt(self.cells.n[:, None])
        return location, np.tile(fits.dispersion, (len(location), 1))

    def _draw_normal(
        self, rng: np.random.Generator, size: int
    ) -> tuple[Floats, Floats]:
        return self._refit(rng.standard_normal((size, self.cells.n_rows)))

    def _draw_residuals(
        self, rng: np.random.Generator, size: int
    ) -> tuple[Floats, Floats]:
        return self._refit(rng.choice(self._pool, (size, self.cells.n_rows)))


Locations = CellLocations | ModelLocations
