"""The draws of the parametric bootstrap, and the options that choose them."""

from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ..._core.messages import listing, quote
from ..._core.params import check_choice
from ..._core.typing import Floats, Ints
from ..._data.design import Sample
from ..._model.cells import Cells, Statistics
from ..._model.fitted import CellCoefficients, Draws, FittedModel
from ..._model.linear.weighted import WeightedFit
from ..._model.rows import RowMap, Rows
from ..._model.shape import error_shape
from ..._model.variances import Variances, shares_slopes, with_floors
from ..._numerics.bootstrap import (
    Bootstrap,
    Correction,
    Refit,
    cell_bootstrap,
    wishart_bootstrap,
)
from ..._numerics.resampling import Resampler
from ..._numerics.skew import SkewedT, lognormal_shifts


def _standardised(cells: Cells, row_map: RowMap) -> tuple[Floats, Ints]:
    """The residuals with a mean square of 1 in each cell that can show a shape."""
    statistics = cells.statistics
    residuals = row_map.y - row_map.expand(statistics.value)
    cell = np.repeat(np.arange(len(cells)), cells.n)
    # Residuals on one degree of freedom are the same whatever the errors are.
    shows_shape = (statistics.residual_df > 1) & (statistics.residual_sum_sq > 0)
    kept = shows_shape[cell]
    spread = np.sqrt(statistics.residual_sum_sq / cells.n)
    return residuals[kept] / spread[cell[kept]], cell[kept]


class ResidualPool(NamedTuple):
    """Draws every cell's errors from one pool."""

    pool: Floats  # with mean 0 and variance 1
    n: Ints
    cell: Ints  # of each statistic
    to_slopes: sparse.csr_array  # the weight of each row in each slope statistic

    @classmethod
    def of(cls, cells: Cells, rows: Rows) -> "ResidualPool":
        """Pool the standardised residuals of all cells."""
        row_map, statistics = RowMap(cells, rows), cells.statistics
        pool, _ = _standardised(cells, row_map)
        if len(pool) < 8:
            raise ValueError(
                'resample="residuals" needs at least 8 observations in cells that vary '
                "and have two or more degrees of freedom, and these data have "
                f'{len(pool)}. Use resample="normal".'
            )
        return cls(np.sort(pool), cells.n, statistics.cell, row_map.to_slopes)

    def draw(self, rng: np.random.Generator, size: int) -> tuple[Floats, Floats]:
        """Standardised statistics, and sample variances over true ones, by draws."""
        shape = int(self.n.sum()), size
        # A little noise keeps a small cell from drawing one value over and over.
        blur = len(self.pool) ** -0.5
        errors = rng.choice(self.pool, shape) + blur * rng.standard_normal(shape)
        errors /= np.sqrt(1 + blur**2)
        starts, root_n = np.cumsum(self.n) - self.n, np.sqrt(self.n)[:, None]
        means = np.add.reduceat(errors, starts) / root_n
        slope_cell = self.cell[len(self.n) :]
        slopes = root_n[slope_cell] * (self.to_slopes @ errors)
        residual = np.add.reduceat(errors**2, starts) - means**2
        np.subtract.at(residual, slope_cell, slopes**2)
        own_df = self.n - 1 - np.bincount(slope_cell, minlength=len(self.n))
        ratio = np.maximum(residual / np.maximum(own_df, 1)[:, None], 1e-14)
        return np.vstack([means, slopes]), ratio[self.cell]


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


def _known_variances(z: Floats, ratio: Floats) -> Floats:
    """Normal scores have allowed for the error in the variances already."""
    return np.ones_like(ratio)


@dataclass(frozen=True)
class BootstrapDraws(Draws):
    """Draws of each cell's statistics and of its variance, or covariance."""

    corrects: bool
    pool: ResidualPool | None = None  # of the errors, if they are not normal
    doubts: list[str] = field(default_factory=list)
    sigma: float = 0.0  # the errors' shape as a lognormal, if skew is allowed for

    title = "Parametric bootstrap comparisons, unequal variances"

    @property
    def settings(self) -> dict[str, Any]:
        """What was chosen for the draws."""
        return {"df_correction": self.corrects}

    def facts(self, resampler: Resampler) -> dict[str, str]:
        """What a summary says of the draws."""
        facts = super().facts(resampler)
        if self.pool is not None:
            facts["Resamples"] += ", from the pooled residuals"
        if self.sigma:
            side = "right" if self.sigma > 0 else "left"
            facts["Skew"] = f"to the {side}, lognormal with σ = {abs(self.sigma):g}"
        elif self.corrects:
            facts["df correction"] = "used, for small cells beside large ones"
        return facts

    def notes(self, group_sizes: Ints) -> list[str]:
        """The doubts, which concern the cells however they are grouped."""
        return self.doubts

    def correction(self, variances: Variances) -> Correction | None:
        """The correction for small cells, if it is used."""
        return super().correction(variances) if self.corrects else None

    def scoring(self, variances: Variances) -> Correction | SkewedT | None:
        """The distributions of the cells' t statistics, if the errors are skewed."""
        if not self.sigma:
            return self.correction(variances)
        df = np.maximum(variances.cell_df, 1.0)[variances.cell]
        is_mean = np.arange(len(df)) < len(variances.cell_df)
        return SkewedT.of(partial(lognormal_shifts, self.sigma), df, is_mean)

    def steadied(self, cells: Cells, variances: Variances) -> Variances:
        """Let the cells that cannot tell their own variance borrow from the others."""
        return with_floors(cells, variances, of_pairs=self.corrects)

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
        own = self.of_cells(model.cells, resampler)
        refit = _known_variances if self.sigma else self.refit(model)
        return [own if refit is None else own.with_ratios(refit)]


def _check_options(has_subjects: bool, df_correction: Any, resample: Any) -> None:
    check_choice("resample", resample, ("auto", "normal", "residuals"))
    is_flag = isinstance(df_correction, bool | np.bool_)
    if not (is_flag or (isinstance(df_correction, str) and df_correction == "auto")):
        raise ValueError(
            f'df_correction must be "auto", True or False; got {quote(df_correction)}.'
        )
    if has_subjects and is_flag and df_correction:
        raise ValueError('df_correction=True does not support subject. Use "auto".')
    if has_subjects and resample == "residuals":
        raise ValueError(
            'resample="residuals" does not support subject. Use "normal", and '
            "transform a skewed response first with VarianceStabilizer."
        )


def _borrowing_notes(cells: Cells) -> list[str]:
    lacks = ~(cells.statistics.var > 0)
    if lacks.all() or not lacks.any():
        return []
    return [
        "These cells have too few rows for a variance, or only tied values: "
        f"{listing(cells.labels(lacks))}. They borrow from the other cells' variance, "
        "and their own means count for little."
    ]


def choose_draws(
    sample: Sample, df_correction: bool | str, resample: str
) -> BootstrapDraws:
    """Resolve the two options for some data."""
    _check_options(sample.profiles is not None, df_correction, resample)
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
    notes = _borrowing_notes(cells)
    if resample != "residuals":
        is_auto = resample == "auto" and sample.has_rows
        sigma = error_shape(cells, sample.rows).sigma if is_auto else 0.0
        return BootstrapDraws(corrects, None, notes, sigma)
    if sample.given_rows is None:
        raise ValueError(
            'resample="residuals" needs every observation at once. Call fit, or '
            'use resample="normal", which needs only the cells\' summaries.'
        )
    return BootstrapDraws(corrects, ResidualPool.of(cells, sample.rows), notes)
