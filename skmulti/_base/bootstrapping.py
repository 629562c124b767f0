"""The options that the bootstrap estimators share, and how a fit resolves them."""

from typing import Any, NamedTuple

import numpy as np

from .._core.messages import listing, quote
from .._core.params import check_choice, check_resampling
from .._linear.cells import Cells, Rows
from .._linear.residual_pool import ResidualPool, clear_skewness
from .._numerics.bootstrap import Bootstrap, cell_bootstrap
from .._numerics.correction import Correction
from .._numerics.resampling import Resampler, draw_seed

# "auto" corrects when a cell is under this size, and another is this many times as big.
_SMALL_CELL = 8
_SIZE_RATIO = 3


def check_bootstrap_params(estimator: Any) -> None:
    """Check the parameters of the draws."""
    check_resampling(
        estimator.n_resamples,
        estimator.random_state,
        estimator.n_jobs,
        estimator.verbose,
    )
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


class BootstrapPlan(NamedTuple):
    """How one fit resamples. Its attributes let `test_model` do the same."""

    resampler: Resampler
    corrects: bool
    pool: ResidualPool | None
    notes: list[str]

    def bootstrap(self, cells: Cells) -> Bootstrap:
        """The draws for independent rows."""
        if self.pool is not None:
            return Bootstrap(self.pool.draw, cells.n_rows, self.resampler)
        statistics = cells.statistics
        return cell_bootstrap(statistics.residual_df, statistics.cell, self.resampler)

    def correction(self, cells: Cells) -> Correction | None:
        """The correction for small cells, if it is used."""
        if not self.corrects:
            return None
        statistics = cells.statistics
        return Correction(statistics.cell, np.maximum(statistics.residual_df, 1.0))

    def facts(self) -> dict[str, str]:
        """What the summary says of it."""
        facts = {"Resamples": f"{self.resampler.n_resamples:,}"}
        if self.pool is not None:
            facts["Resamples"] += ", from the pooled residuals"
        if self.corrects:
            facts["df correction"] = "used, for small cells beside large ones"
        return facts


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


def _skew_notes(cells: Cells, rows: Rows) -> list[str]:
    skewness = clear_skewness(cells, rows)
    if skewness is None:
        return []
    return [
        f"The residuals are clearly skewed (skewness {skewness:.1f}), so a bootstrap "
        "from the normal distribution may reject far too often. Transform y with "
        'VarianceStabilizer, or pass resample="residuals".'
    ]


def plan_bootstrap(estimator: Any, cells: Cells, rows: Rows | None) -> BootstrapPlan:
    """Resolve an estimator's options for some data."""
    seed = draw_seed(estimator.random_state)
    resampler = Resampler(
        estimator.n_resamples, seed, estimator.n_jobs, estimator.verbose
    )
    notes = resampler.notes(estimator.alpha)
    if estimator.subject is not None:
        return BootstrapPlan(resampler, False, None, notes)

    corrects = estimator.df_correction
    if isinstance(corrects, str):
        df = cells.statistics.residual_df
        sizes = df[df > 0] + 1
        smallest = sizes.min(initial=_SMALL_CELL)
        corrects = smallest < _SMALL_CELL and sizes.max() >= _SIZE_RATIO * smallest
    notes += _size_notes(cells)
    pool = None
    if estimator.resample == "residuals":
        if rows is None:
            raise ValueError(
                'resample="residuals" needs every observation at once. Call fit, or '
                'use resample="normal", which needs only the cells\' summaries.'
            )
        pool = ResidualPool.of(cells, rows)
    elif rows is not None:
        notes += _skew_notes(cells, rows)
    return BootstrapPlan(resampler, bool(corrects), pool, notes)
