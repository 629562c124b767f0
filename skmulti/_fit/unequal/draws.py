"""The draws of the parametric bootstrap, and the options that choose them."""

from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from ..._core.messages import listing, quote
from ..._core.params import check_choice, check_resampling_of
from ..._core.typing import Floats, Ints
from ..._model.coefficients import CellCoefficients
from ..._model.data.cells import Cells
from ..._model.data.sample import Sample
from ..._model.data.statistics import Statistics
from ..._model.fitted import FittedModel
from ..._model.linear.least_squares import WeightedFit
from ..._model.variances import Variances, shares_slopes
from ..._numerics.bootstrap import Bootstrap, Refit, cell_bootstrap, wishart_bootstrap
from ..._numerics.correction import Correction
from ..._numerics.resampling import Resampler
from .residual_pool import ResidualPool, clear_skewness

# "auto" corrects when a cell is under this size, and another is this many times as big.
_SMALL_CELL = 8
_SIZE_RATIO = 3


def _about_model(
    fit: WeightedFit,
    statistics: Statistics,
    drawn: Floats,
    df: Floats,
    z: Floats,
    ratio: Floats,
) -> Floats:
    """Add each draw's misfit to its variances, as `residual_variances` does the data's.

    `drawn` holds the variances that the statistics are drawn with.
    """
    n_cells, cell = len(df), statistics.cell
    of_rows = (drawn * statistics.weight)[:n_cells]
    squares = fit.residuals_of(np.sqrt(drawn)[:, None] * z) ** 2
    adder = sparse.csr_array(
        (1 / np.where(of_rows > 0, of_rows, np.inf)[cell], (cell, np.arange(len(cell))))
    )
    sum_sq = statistics.residual_df[:, None] * ratio[:n_cells] + adder @ squares
    return np.asarray(np.maximum(sum_sq / df[:, None], 1e-14)[cell])


@dataclass(frozen=True)
class BootstrapDraws:
    """Draws of each cell's statistics and of its variance, or covariance."""

    corrects: bool
    pool: ResidualPool | None = None  # of the errors, if they are not normal
    doubts: list[str] = field(default_factory=list)

    title = "Parametric bootstrap comparisons, unequal variances"

    @property
    def settings(self) -> dict[str, Any]:
        """What was chosen for the draws."""
        return {"df_correction": self.corrects}

    def facts(self, resampler: Resampler) -> dict[str, str]:
        """What a summary says of the draws."""
        facts = {"Resamples": f"{resampler.n_resamples:,}"}
        if self.pool is not None:
            facts["Resamples"] += ", from the pooled residuals"
        if self.corrects:
            facts["df correction"] = "used, for small cells beside large ones"
        return facts

    def can_judge(self, group_sizes: Ints) -> bool:
        """Groups of any size get results."""
        return True

    def notes(self, group_sizes: Ints) -> list[str]:
        """The doubts, which concern the cells however they are grouped."""
        return self.doubts

    def correction(self, variances: Variances) -> Correction | None:
        """The correction for small cells, if it is used."""
        if not self.corrects:
            return None
        return Correction(variances.cell, np.maximum(variances.cell_df, 1.0))

    def of_cells(self, cells: Cells, resampler: Resampler) -> Bootstrap:
        """Draws of the statistics, and of the variances about each cell's own fit."""
        if self.pool is not None:
            return Bootstrap(self.pool.draw, cells.n_rows, resampler)
        return cell_bootstrap(
            cells.statistics.residual_df, cells.statistics.cell, resampler
        )

    def refit(self, model: FittedModel) -> Refit | None:
        """What turns those variances into the model's, if its cells share slopes."""
        cells, variances = model.cells, model.variances
        assert isinstance(model.coefficients, CellCoefficients)
        if not (cells.covariates and shares_slopes(cells, model.coefficients.fit)):
            return None
        drawn = np.nan_to_num(variances.values)
        if (correction := self.correction(variances)) is not None:
            drawn = drawn * correction.inflation
        fit, df = model.coefficients.fit, np.maximum(variances.cell_df, 1)
        return partial(_about_model, fit, cells.statistics, drawn, df)

    def bootstraps(self, model: FittedModel, resampler: Resampler) -> list[Bootstrap]:
        """The one null distribution."""
        variances = model.variances
        if variances.rank is not None:
            n_parts = len(variances.cell)
            return [
                wishart_bootstrap(variances.cell_df, variances.rank, n_parts, resampler)
            ]
        own, refit = self.of_cells(model.cells, resampler), self.refit(model)
        return [own if refit is None else own.with_ratios(refit)]


def check_bootstrap_params(estimator: Any) -> None:
    """Check the parameters of the draws."""
    check_resampling_of(estimator)
    check_choice("resample", estimator.resample, ("normal", "residuals"))
    correction = estimator.df_correction
    is_flag = isinstance(correction, bool | np.bool_)
    if not (is_flag or (isinstance(correction, str) and correction == "auto")):
        raise ValueError(
            f'df_correction must be "auto", True or False; got {quote(correction)}.'
        )
    if estimator.subject is not None:
        if is_flag and correction:
            raise ValueError('df_correction=True does not support subject. Use "auto".')
        if estimator.resample == "residuals":
            raise ValueError(
                'resample="residuals" does not support subject. Use "normal", and '
                "transform a skewed response first with VarianceStabilizer."
            )


def _size_notes(cells: Cells) -> list[str]:
    df = cells.statistics.residual_df
    if not ((df == 1).any() and df.max() + 1 >= 2 * _SIZE_RATIO):
        return []
    return [
        "These cells estimate their variance on one degree of freedom, beside much "
        f"larger cells: {listing(cells.labels(df == 1))}. The level cannot be held "
        f"then, "
        "and a test at 0.05 may reject a true hypothesis about twice as often. Add "
        "observations, or merge those cells with others."
    ]


def _skew_notes(sample: Sample) -> list[str]:
    skewness = clear_skewness(sample)
    if skewness is None:
        return []
    return [
        f"The residuals are clearly skewed (skewness {skewness:.1f}), so a bootstrap "
        "from the normal distribution may reject far too often. There is no method "
        "here for the means of small, skewed cells. If y is positive and ratios are of "
        "interest, fit its logarithm."
    ]


def choose_draws(
    sample: Sample, df_correction: bool | str, resample: str
) -> BootstrapDraws:
    """Resolve the two options for some data."""
    cells = sample.cells
    if sample.profiles is not None:
        return BootstrapDraws(corrects=False)

    corrects = bool(df_correction)
    if isinstance(df_correction, str):
        df = cells.statistics.residual_df
        sizes = df[df > 0] + 1
        smallest = sizes.min(initial=_SMALL_CELL)
        corrects = bool(
            smallest < _SMALL_CELL and sizes.max() >= _SIZE_RATIO * smallest
        )
    notes = _size_notes(cells)
    if resample == "normal":
        notes += _skew_notes(sample)
        return BootstrapDraws(corrects, None, notes)
    if sample.given_rows is None:
        raise ValueError(
            'resample="residuals" needs every observation at once. Call fit, or '
            'use resample="normal", which needs only the cells\' summaries.'
        )
    return BootstrapDraws(corrects, ResidualPool.of(cells, sample.rows), notes)
