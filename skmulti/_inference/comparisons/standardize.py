"""Cohen's d: a contrast in standard deviations of the response."""

import numpy as np

from ..._core.typing import Floats
from ..._model.fitted import CellCoefficients
from ..._model.variances import error_term
from ..fit import Fit


def _standard_deviation(fit: Fit) -> tuple[float, float]:
    """That of a row about the fixed terms, and its degrees of freedom."""
    if fit.deviation is not None:
        return fit.deviation
    model, cells = fit.model, fit.sample.cells
    has_sizes = cells.precision is not None or cells.stands_for is not None
    if fit.sample.family.link.name or has_sizes or not fit.has_one_spread:
        raise ValueError(
            "standardize=True divides by the standard deviation of a row, and this "
            "model has no such number. Leave it out, and report the differences or "
            "ratios."
        )
    error = error_term(cells, CellCoefficients.of(cells, model.terms).fit)
    df = float(error.df)
    if model.within is not None:  # a subject's rows count as one, which is cautious
        df = float(model.within.profiles.between.df_within)
    elif model.separates_cells:
        statistics = cells.statistics
        squares = statistics.residual_sum_sq**2 / np.maximum(statistics.residual_df, 1)
        df = min(df, statistics.residual_sum_sq.sum() ** 2 / (squares.sum() or np.nan))
    return float(cells.scale * np.sqrt(error.variance)), df


def cohens_d(fit: Fit, found: dict[str, Floats]) -> tuple[dict[str, Floats], str]:
    """The columns of d, and what it was divided by.

    Each end of the contrast's own interval moves out by the error in that divisor.
    """
    sd, df = _standard_deviation(fit)
    text = f"the residual standard deviation, {sd:.4g}"
    if fit.deviation is not None or fit.model.within is not None:
        text = f"the total standard deviation, between and within subjects, {sd:.4g}"
    estimate, std_error = found["estimate"], found["std_error"]
    ratio = estimate / np.where(std_error > 0, std_error, np.nan)
    # With clusters, the contrast's own df are the fewer.
    df_of_sd = np.fmin(df, found["df"]) if "Clusters" in fit.sample.facts else df
    widening = np.sqrt(1 + ratio**2 / (2 * df_of_sd))
    columns = {"cohens_d": estimate / sd}
    for end in "lower", "upper":
        columns[f"cohens_d_{end}"] = (
            estimate + (found[end] - estimate) * widening
        ) / sd
    return columns, f"the contrast over {text}"
