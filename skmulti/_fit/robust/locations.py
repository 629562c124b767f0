"""Robust locations for comparisons, and draws of them under the null hypothesis."""

from dataclasses import dataclass, replace
from functools import lru_cache, partial
from typing import Any

import numpy as np
from scipy import optimize, special

from ..._core.messages import listing
from ..._core.typing import Floats, Ints, Term
from ..._data.design import Sample
from ..._inference.fit import Fit
from ..._inference.term_tests import WaldTest
from ..._model.cells import Cells
from ..._model.fitted import CellCoefficients, Draws, FittedModel, Predictor
from ..._model.linear.hypotheses import NestedFits
from ..._model.terms import maximal
from ..._model.variances import (
    ErrorTerm,
    Variances,
    cell_variances,
    error_term,
    pooled_variances,
)
from ..._numerics.bootstrap import Bootstrap
from ..._numerics.resampling import Resampler
from ..pooling import CellErrors, is_balanced
from ..unequal.welch import separate_predictor
from .estimators import CellLikelihood, long_tailed
from .residual_fit import ResidualLikelihood
from .shape import shape_of_cells

ROBUST_NEEDS_ROWS = "A robust fit needs every observation at once. Call fit."

# A smaller cell cannot tell which of its values is the outlier.
_LEAST_ROBUST_CELL = 3
_MANY_GROUPS = 6
_LONG_TAILS = 5  # a shape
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


@dataclass(frozen=True)
class Locations(Draws):
    """What a robust fit keeps of the rows. It makes the model, and is its `Draws`."""

    coefficients: CellCoefficients  # least squares on the cells' locations
    terms: list[Term] | None
    method: str
    shape: float
    doubts: list[str]

    @property
    def title(self) -> str:
        """The name of the comparisons."""
        return f"{self.method.upper()} comparisons, long-tailed errors"

    @property
    def settings(self) -> dict[str, Any]:
        """What was chosen for the draws."""
        return {"shape": self.shape}

    def _model(
        self, variances: Variances, predictor: Predictor, scale: str
    ) -> FittedModel:
        return FittedModel(
            self.coefficients.cells,
            self.terms,
            self.coefficients,
            variances,
            predictor,
            draws=self,
            facts={"Shape": f"{self.shape:.4g}", "Scale": scale},
        )


@dataclass(frozen=True)
class CellLocations(Locations):
    """Each cell's own location and scale, as in section 2.4.3 of Ülgen (2010)."""

    variance: Floats  # of each location; NaN if ties leave it no scale

    def model(self) -> FittedModel:
        """The model of these locations."""
        cells, n = self.coefficients.cells, self.coefficients.cells.n
        sizes, which = np.unique(n, return_inverse=True)
        df = [_effective_df(int(size), self.method, self.shape) for size in sizes]
        as_sums = cell_variances(cells, self.variance * n * (n - 1))
        variances = replace(as_sums, cell_df=np.array(df)[which])
        filled = np.where(np.isnan(as_sums.values), cells.filled_var / n, self.variance)
        predictor = separate_predictor(self.coefficients, self.terms, filled)
        return self._model(variances, predictor, "each cell's own")

    def notes(self, group_sizes: Ints) -> list[str]:
        """The doubts, which concern the cells however they are grouped."""
        return self.doubts

    def bootstraps(self, model: FittedModel, resampler: Resampler) -> list[Bootstrap]:
        """Normal errors, since long tails would only lower the critical value."""
        cells = self.coefficients.cells
        draw = partial(_draw_cells, CellLikelihood(cells.n), self.method, self.shape)
        return [Bootstrap(draw, cells.n_rows, resampler)]


def _draw_cells(
    likelihood: CellLikelihood,
    method: str,
    shape: float,
    rng: np.random.Generator,
    size: int,
) -> tuple[Floats, Floats]:
    """Locations and their variances under normal errors, in units of σ²/n."""
    errors = rng.standard_normal((size, likelihood.n.sum()))
    location, variance = likelihood.locations(errors, method, shape)
    n = likelihood.n[:, None]
    return location.T * np.sqrt(n), variance.T * n


@dataclass(frozen=True)
class ModelLocations(Locations):
    """A model's locations, with one scale and weights from its residuals."""

    given_shape: float | str  # each draw estimates its own if this is "auto"
    dispersion: float
    residual_sizes: Floats  # sorted

    def model(self) -> FittedModel:
        """The model of these locations."""
        cells, fit = self.coefficients.cells, self.coefficients.fit
        df = cells.n_rows - fit.space.rank
        by_cell = self.dispersion * df * cells.n / cells.n_rows
        variances = pooled_variances(cells, ErrorTerm(float(by_cell.sum()), df))
        scale = "one, with weights from the residuals of the model"
        return self._model(variances, Predictor.of(fit, self.dispersion), scale)

    def can_judge(self, group_sizes: Ints) -> bool:
        """Many groups with little replication err two or three times too often."""
        is_many = len(group_sizes) > _MANY_GROUPS
        is_thin = is_many and np.median(group_sizes) < _LEAST_ROBUST_CELL
        return not (is_thin and self.shape < _LONG_TAILS)

    def notes(self, group_sizes: Ints) -> list[str]:
        """The doubts, and the reason if the groups cannot be judged."""
        if self.can_judge(group_sizes):
            return self.doubts
        return [
            *self.doubts,
            "The errors have long tails, and most groups have under three "
            "observations, which is too few to tell an outlier from an effect. The "
            "p-values and intervals are therefore NaN. Add replicates.",
        ]

    def bootstraps(self, model: FittedModel, resampler: Resampler) -> list[Bootstrap]:
        """Normal errors, and the residuals with either sign.

        Normal errors are the harder case for a few treatments in many blocks. With
        many treatments in few blocks, long tails are.
        """
        cells, space = self.coefficients.cells, self.coefficients.fit.space
        likelihood = ResidualLikelihood(space, cells.n, self.method, self.given_shape)
        symmetric = np.append(self.residual_sizes, -self.residual_sizes)
        draws = [partial(_draw_model, likelihood, pool) for pool in (None, symmetric)]
        return [Bootstrap(draw, cells.n_rows, resampler) for draw in draws]


def _draw_model(
    likelihood: ResidualLikelihood,
    pool: Floats | None,
    rng: np.random.Generator,
    size: int,
) -> tuple[Floats, Floats]:
    """Locations and their variances in units of σ²/n; normal without a pool."""
    shape = size, int(likelihood.n.sum())
    errors = rng.standard_normal(shape) if pool is None else rng.choice(pool, shape)
    fits = likelihood.fit(errors)
    location = fits.location.T * np.sqrt(likelihood.n[:, None])
    return location, np.tile(fits.dispersion, (len(location), 1))


def _locate_in_cells(
    plain: CellCoefficients,
    terms: list[Term] | None,
    y: Floats,
    method: str,
    shape: Any,
) -> CellLocations:
    cells, likelihood = plain.cells, CellLikelihood(plain.cells.n)
    if isinstance(shape, str):
        shape = shape_of_cells(likelihood.samples(y))
    (location,), (variance,) = likelihood.locations(y[None], method, float(shape))
    notes = []
    is_tied = (variance == 0) & (cells.n > 1) & (method != "mml")
    if is_tied.any():
        notes.append(
            f"Most values are tied in {listing(cells.labels(is_tied))}, so "
            f"{method.upper()} has no scale there, and results that need it are NaN. "
            'Use method="mml".'
        )
    variance = np.where(is_tied, np.nan, variance)
    located = replace(plain, values=location)
    return CellLocations(located, terms, method, float(shape), notes, variance)


def _locate_in_model(
    plain: CellCoefficients, y: Floats, method: str, shape: float | str
) -> ModelLocations:
    cells = plain.cells
    fits = ResidualLikelihood(plain.fit.space, cells.n, method, shape).fit(y[None])
    varies = error_term(cells, plain.fit).sum_sq > 0
    return ModelLocations(
        coefficients=replace(plain, values=fits.location[0]),
        terms=plain.terms,
        method=method,
        shape=float(fits.shape[0]),
        doubts=fits.notes() if varies else [],
        given_shape=shape,
        dispersion=float(fits.dispersion[0]) if varies else 0.0,
        residual_sizes=np.sort(np.abs(y - np.repeat(fits.location[0], cells.n))),
    )


def fit_locations(
    cells: Cells, y: Floats, terms: list[Term] | None, method: str, shape: float | str
) -> CellLocations | ModelLocations:
    """Weight sorted rows within their cells or, if any is too small, in the model."""
    plain = CellCoefficients.of(cells, terms)
    has_small_cell = cells.n.min() < _LEAST_ROBUST_CELL
    if method == "w24" and has_small_cell:
        raise ValueError(
            'method="w24" needs three observations in each cell to tell which is far '
            "out, and these have fewer: "
            f'{listing(cells.labels(cells.n < _LEAST_ROBUST_CELL))}. Use method="amml".'
        )
    if terms is not None and has_small_cell and not plain.fit.space.is_saturated:
        return _locate_in_model(plain, y, method, shape)
    return _locate_in_cells(plain, terms, y, method, shape)


def separate_tests(locations: Locations, terms: list[Term]) -> list[WaldTest]:
    """Tests with each cell's own scale, if a common one would mislead; else none."""
    cells = locations.coefficients.cells
    if not isinstance(locations, CellLocations) or is_balanced(cells):
        return []
    own = locations.model().variances
    is_known = np.isfinite(own.values)
    if not is_known.any():
        return []
    df = np.where(cells.n > 1, own.cell_df, 0)
    pooled = np.average((own.values * cells.n)[is_known], weights=df[is_known])
    errors = CellErrors.of_rows(cells, replace(own, cell_df=df), pooled, df.sum())
    if not errors.differ():
        return []
    fit = replace(locations.coefficients, terms=maximal(terms)).fit
    hypotheses = NestedFits(fit).hypotheses(terms, 2).values()
    if not errors.exceed_pooled(hypotheses):
        return []
    return [errors.test(hypothesis, fit.values) for hypothesis in hypotheses]


@dataclass(frozen=True)
class RobustFit(Fit):
    """Robust locations, which may be tested with one scale and compared with many."""

    method: str
    shape: float
    locations: CellLocations | ModelLocations

    has_one_spread = False
    follows_t = False
    can_permute = False
    why_no_effect_sizes = (
        "robust statistics do not follow the noncentral F distribution"
    )

    def for_comparisons(self, pools: bool = True) -> Fit:
        """The fit whose statistics are simulated."""
        if self.model.draws is not None:
            return self
        return replace(self, model=self.locations.model(), shape=self.locations.shape)

    @property
    def mean_name(self) -> str:
        """What the locations are called."""
        return f"Robust ({self.method.upper()}) mean"

    @property
    def error_distribution(self) -> Any:
        """That of the standardised errors."""
        return long_tailed(self.shape)


def fit_for_contrasts(sample: Sample, method: str, shape: float | str) -> Fit:
    """Fit the locations that comparisons use."""
    y = sample.rows.sorted(sample.cells)
    locations = fit_locations(sample.cells, y, sample.terms, method, shape)
    return RobustFit(sample, locations.model(), method, locations.shape, locations)
