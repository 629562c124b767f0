"""Tests of equal variances and of normal errors."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import special, stats

from .._core.messages import listing, warn
from .._core.params import check_choice
from .._core.typing import Floats, Ints, Seed
from .._linear.error_term import error_term, rounding_error
from .._linear.least_squares import WeightedFit
from .._linear.means import fit_model
from .._linear.row_map import RowMap
from .._linear.terms import model_terms
from .._numerics.resampling import Resampler, draw_seed, lower_for_ties
from ._permutation import sampled_test
from ._result import (
    GroupTestResult,
    nothing_to_compare,
    read_groups,
    takes_long_form,
    undefined,
)


@takes_long_form
def levene_test(
    X: Any, y: Any, *, center: str = "median", nan_policy: str = "raise"
) -> GroupTestResult:
    """Test for equal variances by an F test of absolute deviations.

    It tolerates non-normal errors, and is conservative in groups of under ten.

    Parameters
    ----------
    X : array-like or DataFrame
        Each row's group. With several columns, each combination is a group.
    y : array-like of shape (n_samples,)
        The response.
    center : {"median", "mean"}, default="median"
        What deviations are taken from. "median" is Brown and Forsythe's form.
    nan_policy : {"raise", "omit"}, default="raise"
        Whether a missing value is an error, or its row is left out.

    Returns
    -------
    GroupTestResult
        The `statistic` F, with its `pvalue` and `df`.

    Examples
    --------
    >>> from skmulti.anova import levene_test
    >>> from skmulti.datasets import load_coagulation
    >>> data = load_coagulation()
    >>> round(levene_test(data["diet"], data["time"]).pvalue, 3)
    0.593
    """
    check_choice("center", center, ("median", "mean"))
    cells, rows = read_groups(X, y, nan_policy)
    if reason := nothing_to_compare(cells):
        return undefined(reason)
    values, cell = rows.sorted(cells), np.repeat(np.arange(len(cells)), cells.n)
    deviations = (values - pd.Series(values).groupby(cell).transform(center)).abs()
    within = deviations - deviations.groupby(cell).transform("mean")
    if np.linalg.norm(within) < 4 * rounding_error(cells):
        return undefined(
            "The absolute deviations are constant within every group, as in groups "
            "of one or two"
        )
    if (single := cells.n == 1).any():
        warn(
            [
                f"Groups of one count as having no spread: "
                f"{listing(cells.labels(single))}. Drop them for a fair test."
            ]
        )
    samples = np.split(values, np.cumsum(cells.n)[:-1])
    statistic, pvalue = map(float, stats.levene(*samples, center=center))
    return GroupTestResult(statistic, pvalue, df=(len(cells) - 1, cells.df_within))


def _draw_fmin(df: Ints, rng: np.random.Generator, size: int) -> Floats:
    variances = rng.chisquare(df, (size, len(df))) / df
    return np.asarray(-variances.min(axis=1) / variances.max(axis=1))


@takes_long_form
def fmin_test(
    X: Any,
    y: Any,
    *,
    n_resamples: int = 9999,
    random_state: Seed = None,
    n_jobs: int | None = None,
    verbose: bool = False,
    nan_policy: str = "raise",
) -> GroupTestResult:
    """Test for equal variances by the smallest over the largest.

    The null distribution is simulated for the groups' own sizes. It assumes normal
    errors, and long tails alone make it reject; `levene_test` does not.

    Parameters
    ----------
    X : array-like or DataFrame
        Each row's group. With several columns, each combination is a group.
    y : array-like of shape (n_samples,)
        The response.
    n_resamples : int, default=9999
        The number of simulated data sets.
    random_state : int, Generator or RandomState, default=None
        An integer gives the same results for any `n_jobs`.
    n_jobs : int, default=None
        The number of joblib workers.
    verbose : bool, default=False
        Whether to show a progress bar.
    nan_policy : {"raise", "omit"}, default="raise"
        Whether a missing value is an error, or its row is left out.

    Returns
    -------
    GroupTestResult
        The `statistic`, which is small when variances differ, with `pvalue` and
        `mc_error`.

    Examples
    --------
    >>> from skmulti.anova import fmin_test
    >>> from skmulti.datasets import load_coagulation
    >>> data = load_coagulation()
    >>> round(fmin_test(data["diet"], data["time"]).statistic, 2)
    0.35
    """
    resampler = Resampler(n_resamples, draw_seed(random_state), n_jobs, verbose)
    cells, _ = read_groups(X, y, nan_policy)
    if reason := nothing_to_compare(cells):
        return undefined(reason)
    if (single := cells.n == 1).any():
        return undefined(
            f"Groups of one have no variance: {listing(cells.labels(single))}"
        )
    if not cells.sum_sq.any():
        return undefined("Every group is constant")
    statistic = float(cells.var.min() / cells.var.max())
    draw = partial(_draw_fmin, np.sort(cells.n) - 1)
    test = sampled_test(draw, len(cells), -statistic, resampler)
    return GroupTestResult(statistic, test.pvalue, test.mc_error)


def _kolmogorov_smirnov(z: Floats, midpoints: Floats) -> Floats:
    return np.asarray(np.abs(special.ndtr(z) - midpoints).max(axis=1) + midpoints[0])


def _cramer_von_mises(z: Floats, midpoints: Floats) -> Floats:
    return np.asarray(np.sum((special.ndtr(z) - midpoints) ** 2, 1) + midpoints[0] / 6)


def _anderson_darling(z: Floats, midpoints: Floats) -> Floats:
    logs = special.log_ndtr(z) + special.log_ndtr(-z[:, ::-1])
    return np.asarray(-len(midpoints) - 2 * logs @ midpoints)


_Distance = Callable[[Floats, Floats], Floats]
_DISTANCES = {
    "ad": _anderson_darling,
    "cvm": _cramer_von_mises,
    "ks": _kolmogorov_smirnov,
}


def _residual_distance(
    distance: _Distance, row_map: RowMap, fit: WeightedFit | None, df: int, y: Floats
) -> Floats:
    """The distance from normality of each row of y, which is sorted by cell."""
    fitted = row_map.statistics(y)
    if fit is not None:
        fitted = fitted - fit.residuals_of(fitted) / np.sqrt(fit.weights)[:, None]
    residuals = np.sort(y - row_map.expand(fitted), axis=1)
    sd = np.sqrt(np.sum(residuals**2, axis=1, keepdims=True) / df)
    return distance(residuals / sd, (np.arange(y.shape[1]) + 0.5) / y.shape[1])


def _draw_distance(
    measure: Callable[[Floats], Floats],
    n_rows: int,
    rng: np.random.Generator,
    size: int,
) -> Floats:
    return measure(rng.standard_normal((size, n_rows)))


@takes_long_form
def residual_normality_test(
    X: Any,
    y: Any,
    *,
    method: str = "ad",
    terms: Any = None,
    max_order: int | None = None,
    covariates: Any = None,
    n_resamples: int = 9999,
    random_state: Seed = None,
    n_jobs: int | None = None,
    verbose: bool = False,
    nan_policy: str = "raise",
) -> GroupTestResult:
    """Test that the errors are normal with one variance.

    Residuals are correlated and their scale is estimated, so the usual tables do
    not apply. The null distribution is simulated for this design instead.

    Parameters
    ----------
    X : array-like or DataFrame
        Each row's group. With several columns, each combination is a group.
    y : array-like of shape (n_samples,)
        The response.
    method : {"ad", "cvm", "ks"}, default="ad"
        The Anderson-Darling, Cramér-von Mises or Kolmogorov-Smirnov distance
        between the standardised residuals and the normal distribution.
    terms : list, default=None
        With `max_order`, the model whose residuals are tested, as in `Anova`. By
        default each group has its own mean.
    max_order : int, default=None
        Use 1 for an additive or blocked design.
    covariates : str or list, default=None
        The names or positions of the columns of `X` that are numbers with a slope.
        Each gets one common slope, unless `terms` crosses it with a factor.
    n_resamples : int, default=9999
        The number of simulated data sets.
    random_state : int, Generator or RandomState, default=None
        An integer gives the same results for any `n_jobs`.
    n_jobs : int, default=None
        The number of joblib workers.
    verbose : bool, default=False
        Whether to show a progress bar.
    nan_policy : {"raise", "omit"}, default="raise"
        Whether a missing value is an error, or its row is left out.

    Returns
    -------
    GroupTestResult
        The distance as `statistic`, with `pvalue` and `mc_error`.

    Examples
    --------
    >>> from skmulti.anova import residual_normality_test
    >>> from skmulti.datasets import load_coagulation
    >>> data = load_coagulation()
    >>> residual_normality_test(data["diet"], data["time"]).pvalue > 0.05
    True
    """
    check_choice("method", method, list(_DISTANCES))
    resampler = Resampler(n_resamples, draw_seed(random_state), n_jobs, verbose)
    cells, rows = read_groups(X, y, nan_policy, covariates)
    fit = None
    if terms is not None or max_order is not None or cells.covariates:
        fit = fit_model(
            cells, model_terms(terms, max_order, cells.names, cells.covariates)
        )
    error = error_term(cells, fit)
    if error.df < 2 or not error.sum_sq:
        return undefined(
            "The residuals are all zero or have under two degrees of freedom (for an "
            "unreplicated design, pass max_order=1)"
        )
    row_map = RowMap(cells, rows)
    measure = partial(_residual_distance, _DISTANCES[method], row_map, fit, error.df)
    statistic = float(measure(row_map.y[None])[0])
    draw = partial(_draw_distance, measure, cells.n_rows)
    test = sampled_test(draw, cells.n_rows, float(lower_for_ties(statistic)), resampler)
    return GroupTestResult(statistic, test.pvalue, test.mc_error)
