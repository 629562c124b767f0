"""Estimate and choose the power that gives each column's groups equal variances."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import optimize, special

from .._core.messages import listing
from .._core.typing import Bools, Floats, Ints
from .._model.cells import summarize
from .._numerics.arrays import group_rows, spread_line

# The search goes far past any useful exponent, so that intervals have their true ends.
_SEARCH_LIMIT = 100.0
# The 95% interval holds every λ whose log-likelihood is this close to the maximum.
_LIKELIHOOD_DROP = float(special.chdtri(1, 0.05)) / 2


class SlopeFit(NamedTuple):
    """The slope rule's exponent; NaN without two groups that vary and differ."""

    exponent: float = np.nan
    std_error: float = np.nan


class LikelihoodFit(NamedTuple):
    """Box and Cox's exponent and its 95% interval; NaN if there is no maximum."""

    exponent: float = np.nan
    lower: float = np.nan
    upper: float = np.nan
    df_share: float = np.nan  # residual degrees of freedom per observation


def _observed(values: Floats, groups: Ints) -> tuple[Floats, Ints, Ints]:
    """The values that have a group, the cell of each, and one row of each cell."""
    present = ~np.isnan(values) & (groups >= 0)
    cell, members = group_rows([groups[present]], int(present.sum()))
    return values[present], cell, members


def fit_slope(values: Floats, groups: Ints) -> SlopeFit:
    """One minus the least-squares slope of log sd on log mean."""
    values, cell, members = _observed(values, groups)
    if not len(values):
        return SlopeFit()
    n, mean, sum_sq, center, scale, _ = summarize(values, cell, members)
    mean = center + scale * mean
    sd = scale * np.sqrt(sum_sq / np.maximum(n - 1, 1))
    slope, _ = spread_line(mean, sd)
    if np.isnan(slope):
        return SlopeFit()

    # The line's own residuals say little when groups are few, so the error comes
    # from theory: a normal sample's log sd has variance trigamma(df / 2) / 4.
    usable = (mean > 0) & (sd > 0)
    log_sd_var = special.polygamma(1, (n[usable] - 1) / 2) / 4
    log_mean = np.log(mean[usable])
    deviations = log_mean - log_mean.mean()
    weights = deviations / np.sum(deviations**2)
    return SlopeFit(1 - slope, float(np.sqrt(weights**2 @ log_sd_var)))


def _log_likelihood(logs: Floats, cell: Ints) -> Callable[[float], float]:
    """The profile log-likelihood of λ in the cell-means model, up to a constant.

    The `logs` have mean zero. That divides the values by their geometric mean, which
    removes both their unit and the Jacobian, and leaves -n/2 log(residual SS). This
    is concave in λ, because each squared difference within a cell is log-convex.
    """
    n = np.bincount(cell)
    lowest, highest = np.full(len(n), np.inf), np.full(len(n), -np.inf)
    np.minimum.at(lowest, cell, logs)
    np.maximum.at(highest, cell, logs)
    varies = highest > lowest

    def log_likelihood(exponent: float) -> float:
        # Each cell's largest power is factored out, so that nothing overflows.
        anchors = highest if exponent > 0 else lowest
        offsets = logs - anchors[cell]
        powers = offsets * special.exprel(exponent * offsets)
        residuals = powers - (np.bincount(cell, powers) / n)[cell]
        sum_sq = np.bincount(cell, residuals**2)
        log_sum_sq = np.log(sum_sq[varies]) + 2 * exponent * anchors[varies]
        return float(-len(logs) / 2 * np.logaddexp.reduce(log_sum_sq))

    return log_likelihood


def fit_likelihood(values: Floats, groups: Ints) -> LikelihoodFit:
    """Maximise the likelihood of Box and Cox (1964), for positive values."""
    values, cell, members = _observed(values, groups)
    if not len(values):
        return LikelihoodFit()
    logs = np.log(values)
    logs -= logs.mean()
    if np.array_equal(logs, logs[members][cell]):  # no cell varies
        return LikelihoodFit()

    log_likelihood = _log_likelihood(logs, cell)
    best = optimize.minimize_scalar(
        lambda exponent: -log_likelihood(exponent),
        bounds=(-_SEARCH_LIMIT, _SEARCH_LIMIT),
        method="bounded",
        options={"xatol": 1e-9},
    )
    if abs(best.x) > 0.999 * _SEARCH_LIMIT:
        return LikelihoodFit()
    cutoff = -best.fun - _LIKELIHOOD_DROP

    def excess(exponent: float) -> float:
        return float(log_likelihood(exponent) - cutoff)

    def end_toward(limit: float) -> float:
        if excess(limit) > 0:
            return float(np.copysign(np.inf, limit))
        return float(optimize.brentq(excess, best.x, limit, xtol=1e-10))

    return LikelihoodFit(
        exponent=float(best.x),
        lower=end_toward(-_SEARCH_LIMIT),
        upper=end_toward(_SEARCH_LIMIT),
        df_share=1 - len(members) / len(values),
    )


_MAX_EXPONENT = 5.0
# With a larger standard error, λ's interval is wider than from 1 / x**2 to x**2.
_MAX_STD_ERROR = 1.0
# An interval that holds 1 and is wider than this gives no reason to transform.
_MAX_WIDTH = 2.0
# Below this, cells average under 2.5 rows, and the 95% interval covers under 87%.
_MIN_DF_SHARE = 0.6


class Powers(NamedTuple):
    """The exponent of each column."""

    lambdas: Floats
    intervals: Floats  # columns x 2; NaN where there is none
    notes: list[str]


def _notes(names: pd.Index, problems: dict[str, Bools]) -> list[str]:
    """Fill in each message that applies with the columns that it applies to."""
    return [
        message.format(listing(names[applies]))
        for message, applies in problems.items()
        if applies.any()
    ]


def powers_by_slope(values: Floats, groups: Ints, names: pd.Index) -> Powers:
    """Apply the slope rule to each column."""
    fits = [fit_slope(column, groups) for column in values.T]
    exponents, std_errors = np.array(fits).T
    margins = special.ndtri(0.975) * std_errors
    is_vague = (2 * margins > _MAX_WIDTH) & (np.abs(exponents - 1) < margins)
    is_vague |= std_errors > _MAX_STD_ERROR
    known = (np.abs(exponents) <= _MAX_EXPONENT) & ~is_vague
    problems = {
        "The groups do not determine an exponent for {}, so it is 1. That needs two or "
        "more groups that vary and whose means clearly differ. Otherwise, try "
        'method="box_cox".': ~known,
    }
    no_intervals = np.full((len(names), 2), np.nan)
    return Powers(
        np.where(known, exponents, 1.0), no_intervals, _notes(names, problems)
    )


def powers_by_likelihood(
    values: Floats, groups: Ints, names: pd.Index, *, only_if_needed: bool
) -> Powers:
    """Maximise each column's likelihood.

    With `only_if_needed`, a column keeps the exponent 1, without a note, if its
    interval is wide and holds 1.
    """
    if (has_zero := (values == 0).any(axis=0)).any():
        raise ValueError(
            f"Column {listing(names[has_zero])} holds a zero after the shift, and the "
            'Box-Cox likelihood needs positive values. Pass shift="auto", or a larger '
            "shift."
        )
    fits = [fit_likelihood(column, groups) for column in values.T]
    exponents, lower, upper, df_shares = np.array(fits).T
    is_wide = (lower < -_MAX_EXPONENT) | (upper > _MAX_EXPONENT)
    is_vague = upper - lower > _MAX_WIDTH
    needless = only_if_needed & is_vague & (lower <= 1) & (upper >= 1)
    known = (np.abs(exponents) <= _MAX_EXPONENT) & ~needless
    is_sparse = known & (df_shares < _MIN_DF_SHARE)
    problems = {
        "The data do not determine an exponent within ±5 for {}, so it is 1. That "
        "needs groups with several different values, which are not all close together "
        "relative to their size.": ~known & ~needless,
        "The exponent for {} is poorly determined: its interval runs past ±5. If "
        "lambda_intervals_ holds 1, the column needs no transform.": known
        & is_wide
        & ~is_sparse,
        "Most groups have only one or two values of {}, which is too few for the "
        "exponent's interval, so that is NaN. Pass fewer factors as y.": is_sparse,
    }
    intervals = np.column_stack([lower, upper])
    intervals[is_sparse] = np.nan
    return Powers(np.where(known, exponents, 1.0), intervals, _notes(names, problems))
