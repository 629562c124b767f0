"""The residual variance, pooled or by cell, and why there may be none."""

from typing import NamedTuple

import numpy as np

from .._core.messages import listing
from .cells import Cells
from .least_squares import WeightedFit


class ErrorTerm(NamedTuple):
    """A residual sum of squares, in working units."""

    sum_sq: float
    df: int

    @property
    def variance(self) -> float:
        """The mean square; NaN if it is zero or has no df, and so supports no test."""
        return self.sum_sq / self.df if self.df and self.sum_sq else np.nan

    def notes(self) -> list[str]:
        """Say why there is no variance, if so."""
        if not self.df:
            return [
                "The model fits every observation, so no residual degrees of freedom "
                "remain and its tests are NaN. Replicate the cells, or assume that "
                "the factors do not interact with max_order=1."
            ]
        if not self.sum_sq:
            return [
                "The residual variance is zero, so the tests are NaN. Check that y "
                "was not rounded, averaged or copied within cells."
            ]
        return []


def rounding_error(cells: Cells) -> float:
    """A bound on the norm of the responses' rounding errors, in working units."""
    largest = abs(cells.center) / cells.scale + np.abs(cells.mean).max() + 2
    return float(np.sqrt(cells.n_rows) * np.finfo(float).eps * largest)


def error_term(cells: Cells, fit: WeightedFit | None = None) -> ErrorTerm:
    """The variation within cells, plus what a fit weighted by size leaves over."""
    within = float(cells.statistics.residual_sum_sq.sum())
    if fit is None:
        return ErrorTerm(within, int(cells.statistics.residual_df.sum()))
    misfit = float(fit.residuals @ fit.residuals)
    # Cross-products hold only half the digits of the covariates' slopes.
    noise = 16 * rounding_error(cells) + 1e-7 * np.sqrt(cells.sum_sq.sum())
    if not within and np.sqrt(misfit) < noise:
        misfit = 0.0
    return ErrorTerm(within + misfit, cells.n_rows - fit.space.rank)


def variance_notes(cells: Cells) -> list[str]:
    """Name the cells that cannot estimate a variance of their own."""
    if not cells.df_within:
        return [
            f"Every cell has one observation ({listing(cells.labels())}), so no "
            "residual degrees of freedom remain and no cell has a variance. "
            "Replicate the cells, or assume equal variances and additive effects "
            "with Anova(max_order=1)."
        ]
    notes, statistics = [], cells.statistics
    if (single := cells.n == 1).any():
        notes.append(
            f"Cells with one observation have no variance: "
            f"{listing(cells.labels(single))}. Results that need it are NaN; merge "
            "levels or drop those rows to get them."
        )
    has_df = statistics.residual_df > 0
    if (too_few := ~single & ~has_df).any():
        notes.append(
            "A cell needs two more observations than there are covariates to have a "
            f"variance of its own, and these have fewer: "
            f"{listing(cells.labels(too_few))}"
            ". Results that need it are NaN; use fewer covariates, or equal variances."
        )
    if (constant := has_df & (statistics.residual_sum_sq == 0)).any():
        notes.append(
            f"Cells with zero variance: {listing(cells.labels(constant))}. Their "
            "means count as exact, which overstates the evidence if the ties come "
            "from rounding. Results that rest on such cells alone are NaN."
        )
    return notes
