"""Tests of a model's residuals: for normality, and for constant variance."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import special, stats

from .._core.descriptions import documented
from .._core.params import check_choice
from .._core.typing import Floats, Seed
from .._data.design import Sample
from .._data.reading import list_terms
from .._fit.permutation import sampled_test
from .._model.cells import Cells
from .._model.fitted import CellCoefficients
from .._model.linear.spaces import check_n_cells
from .._model.linear.weighted import WeightedFit
from .._model.rows import RowMap, Rows
from .._model.variances import error_term
from .._numerics.resampling import Resampler, draw_seed, lower_for_ties
from ._result import (
    GroupTestResult,
    read_groups,
    resampled_result,
    takes_long_form,
    undefined,
)

_MAX_SHAPIRO = 5_000
# Residuals that share fitted parameters push the Breusch-Pagan statistic above its
# chi-square mean. Past this many standard deviations, the level at 0.05 nears 0.1.
_MAX_BIAS = 0.33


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


class _ResidualMaker(NamedTuple):
    """Takes the residuals of one model from any number of data sets."""

    row_map: RowMap
    fit: WeightedFit | None  # None gives each cell its own mean
    df: int

    def of(self, y: Floats) -> Floats:
        """Those of each row of y, which is sorted by cell."""
        fitted = self.row_map.statistics(y)
        if self.fit is not None:
            root_weights = np.sqrt(self.fit.weights)[:, None]
            fitted = fitted - self.fit.residuals_of(fitted) / root_weights
        return np.asarray(y - self.row_map.expand(fitted))


_NO_RESIDUALS = (
    "The residuals are all zero or have under two degrees of freedom (for an "
    "unreplicated design, pass max_order=1)"
)


def _fit_residuals(
    cells: Cells, rows: Rows, terms: Any, max_order: int | None
) -> _ResidualMaker | None:
    """Fit the model, unless it leaves too little to test."""
    fit = None
    if terms is not None or max_order is not None or cells.covariates:
        check_n_cells(cells)
        listed = list_terms(Sample(cells), terms, max_order)
        fit = CellCoefficients.of(cells, listed).fit
    error = error_term(cells, fit)
    if error.df < 2 or not error.sum_sq:
        return None
    return _ResidualMaker(RowMap(cells, rows), fit, error.df)


def _residual_distance(distance: _Distance, model: _ResidualMaker, y: Floats) -> Floats:
    residuals = np.sort(model.of(y), axis=1)
    sd = np.sqrt(np.sum(residuals**2, axis=1, keepdims=True) / model.df)
    return distance(residuals / sd, (np.arange(y.shape[1]) + 0.5) / y.shape[1])


def _draw_measure(
    measure: Callable[[Floats], Floats],
    n_rows: int,
    rng: np.random.Generator,
    size: int,
) -> Floats:
    return measure(rng.standard_normal((size, n_rows)))


def _simulate(
    measure: Callable[[Floats], Floats],
    y: Floats,
    resampler: Resampler,
    df: int | None = None,
) -> GroupTestResult:
    """Compare a statistic of the residuals with its values under normal errors."""
    statistic = float(measure(y[None])[0])
    draw = partial(_draw_measure, measure, len(y))
    test = sampled_test(draw, len(y), float(lower_for_ties(statistic)), resampler)
    return resampled_result(statistic, test, test.null, df)


def _shapiro_wilk(model: _ResidualMaker) -> GroupTestResult:
    residuals = model.of(model.row_map.y[None])[0]
    if len(residuals) > _MAX_SHAPIRO:
        raise ValueError(
            f'method="shapiro" has a p-value for at most {_MAX_SHAPIRO:,} rows, and '
            f'these data have {len(residuals):,}. Use method="ad".'
        )
    return GroupTestResult(*map(float, stats.shapiro(residuals / residuals.std())))


@takes_long_form
@documented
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
    """Test whether the errors are normal, with one variance.

    A small p-value says that they are not. The test looks at the residuals, which are
    the observations minus their fitted means. Residuals are correlated and their scale
    is estimated, so the usual tables do not apply. By default, the p-value comes from
    simulating this very design instead.

    Read more in :doc:`/guide/classical`.

    Parameters
    ----------
    %(groups)s
    y : array-like of shape (n_samples,)
        The response.
    method : {"ad", "cvm", "ks", "shapiro"}, default="ad"
        The first three measure how far the standardised residuals are from the normal
        distribution, by the Anderson-Darling ("ad"), Cramér-von Mises ("cvm") or
        Kolmogorov-Smirnov ("ks") distance. "shapiro" is the Shapiro-Wilk test, for up
        to 5,000 rows. It simulates nothing, and gives the p-value of R's
        ``shapiro.test``, which is a little too large in small cells.
    %(terms_of_residuals)s
    %(max_order_of_residuals)s
    %(covariates)s
    %(n_simulations)s
    %(random_state)s
    %(n_jobs)s
    %(verbose)s
    %(nan_policy)s

    Returns
    -------
    GroupTestResult
        The distance or W as `statistic`, with `pvalue` and `mc_error`.

    Examples
    --------
    >>> from skmulti.anova import residual_normality_test
    >>> from skmulti.datasets import load_coagulation
    >>> data = load_coagulation()
    >>> residual_normality_test(data["diet"], data["time"]).pvalue > 0.05
    True
    """
    check_choice("method", method, [*_DISTANCES, "shapiro"])
    resampler = Resampler(n_resamples, draw_seed(random_state), n_jobs, verbose)
    cells, rows = read_groups(X, y, nan_policy, covariates, terms)
    model = _fit_residuals(cells, rows, terms, max_order)
    if model is None:
        return undefined(_NO_RESIDUALS)
    if method == "shapiro":
        return _shapiro_wilk(model)
    measure = partial(_residual_distance, _DISTANCES[method], model)
    return _simulate(measure, model.row_map.y, resampler)


def _breusch_pagan(model: _ResidualMaker, y: Floats) -> Floats:
    """The number of rows, times the R² of the model for the squared residuals."""
    squares = model.of(y) ** 2
    squares = squares / squares.mean(axis=1, keepdims=True) - 1
    explained = np.sum((squares - model.of(squares)) ** 2, axis=1)
    # Squares that differ by rounding alone have nothing to explain.
    total = np.maximum(np.sum(squares**2, axis=1), 1e-12)
    return np.asarray(y.shape[1] * explained / total)


@takes_long_form
@documented
def breusch_pagan_test(
    X: Any,
    y: Any,
    *,
    method: str = "auto",
    terms: Any = None,
    max_order: int | None = None,
    covariates: Any = None,
    n_resamples: int = 9999,
    random_state: Seed = None,
    n_jobs: int | None = None,
    verbose: bool = False,
    nan_policy: str = "raise",
) -> GroupTestResult:
    """Test whether the variance changes with the factors or covariates.

    A small p-value says that it does. This is Koenker's studentised form of the
    Breusch-Pagan test. It asks how well the model explains its own squared residuals,
    so unlike `levene_test` it can see a variance that grows with a covariate.

    Read more in :doc:`/guide/classical`.

    Parameters
    ----------
    X : array-like or DataFrame
        The factors and covariates.
    y : array-like of shape (n_samples,)
        The response.
    method : {"auto", "asymptotic", "simulation"}, default="auto"
        "asymptotic" refers the statistic to chi-square, as R's ``bptest`` does. That
        rejects far too often when there are many small cells. "simulation" draws its
        null distribution for this design, under normal errors. "auto" simulates when
        chi-square cannot be trusted.
    %(terms_of_residuals)s
    %(max_order_of_residuals)s
    %(covariates)s
    %(n_simulations)s
    %(random_state)s
    %(n_jobs)s
    %(verbose)s
    %(nan_policy)s

    Returns
    -------
    GroupTestResult
        The `statistic`, with `pvalue`, `mc_error` and `df`.

    References
    ----------
    Breusch and Pagan (1979); Koenker (1981).

    Examples
    --------
    >>> from skmulti.anova import breusch_pagan_test
    >>> from skmulti.datasets import load_coagulation
    >>> data = load_coagulation()
    >>> result = breusch_pagan_test(data["diet"], data["time"])
    >>> result.df, result.pvalue > 0.05
    (3, True)
    """
    check_choice("method", method, ("auto", "asymptotic", "simulation"))
    resampler = Resampler(n_resamples, draw_seed(random_state), n_jobs, verbose)
    cells, rows = read_groups(X, y, nan_policy, covariates, terms)
    model = _fit_residuals(cells, rows, terms, max_order)
    if model is None:
        return undefined(_NO_RESIDUALS)
    n_parameters = cells.n_rows - model.df
    df = n_parameters - 1
    if not df:
        return undefined("The model has one mean and no term")

    measure = partial(_breusch_pagan, model)
    is_biased = n_parameters / cells.n_rows * np.sqrt(df / 2) > _MAX_BIAS
    if method == "simulation" or (method == "auto" and is_biased):
        return _simulate(measure, model.row_map.y, resampler, df)
    statistic = float(measure(model.row_map.y[None])[0])
    return GroupTestResult(statistic, float(stats.chi2.sf(statistic, df)), df=df)
