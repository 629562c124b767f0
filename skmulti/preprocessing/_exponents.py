"""Two estimates of the power that gives groups equal variances."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from .._core.typing import Floats, Ints
from .._model.data.moments import summarize
from .._numerics.grouping import group_rows
from .._numerics.spread import spread_line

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
