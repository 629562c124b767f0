"""Fit the across-group model by marginal likelihood, to many subsets at once.

Each row of `use` marks the groups that one fit may see. Starting values and
bounds come from those groups alone, so nothing leaks in from the others.

As in `_prior`, each row of `use` marks the groups that one fit may see. A design has
a row for each group: a one, and then its covariate means.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special, stats

from .._core.typing import Bools, Floats, Ints
from .._model.cells import Cells
from .._numerics.solvers import rising_root

MIN_GROUPS = 3  # and one more for each slope
# The shape runs to infinity when the variances are alike. At this cap they vary by 1%.
SHAPES = 0.05, 1e4
_GRID = np.linspace(0, 1, 12)
_SERIES_FROM = 100  # past this, four terms give the digamma function to rounding


def _best_rate(shape: Floats, half_df: Floats, half_ss: Floats, use: Bools) -> Floats:
    """Solve Σ(a + h)x/(b + x) = Σh for b.

    The reciprocal of the left side is concave, so Newton's method on it rises to
    the root from zero without overshooting.
    """
    weights, target = (shape[:, None] + half_df) * half_ss * use, use @ half_df
    rate = np.zeros(len(use))
    for _ in range(200):
        inverse = 1 / (rate[:, None] + half_ss)
        terms = weights * inverse
        total = terms.sum(axis=1)
        step = total * (total / target - 1) / np.einsum("ij,ij->i", terms, inverse)
        rate += step
        if (step <= 1e-9 * rate).all():  # the next would be its square
            break
    return rate


def _digamma_rise(start: Floats, step: Floats) -> Floats:
    """ψ(start + step) − ψ(start), without losing digits when `start` is large.

    The likelihood is then so flat that the lost digits would move its maximum, by
    an amount that depends on the processor.
    """

    def log_less_digamma(x: Floats) -> Floats:
        return 1 / (2 * x) + 1 / (12 * x**2) - 1 / (120 * x**4) + 1 / (252 * x**6)

    end = start + step
    by_series = np.log1p(step / start) + log_less_digamma(start) - log_less_digamma(end)
    directly = special.digamma(end) - special.digamma(start)
    return np.where(start > _SERIES_FROM, by_series, directly)


def fit_gamma(df: Ints, sum_sq: Floats, use: Bools) -> tuple[Floats, Floats]:
    """The shape and rate of the groups' precisions; sums of squares are positive."""
    half_df, half_ss = df / 2, sum_sq / 2
    distinct, inverse = np.unique(half_df, return_inverse=True)

    def falling(log_shape: Floats, rows: Ints) -> Floats:
        shape = np.exp(log_shape)[:, None]
        rate = _best_rate(shape[:, 0], half_df, half_ss, use[rows])
        gain = _digamma_rise(shape, distinct)[:, inverse]
        slope = np.sum((gain - np.log1p(half_ss / rate[:, None])) * use[rows], axis=1)
        return np.asarray(-slope * shape[:, 0] * (1 + shape[:, 0]) ** 0.5)

    low, high = (np.full(len(use), np.log(bound)) for bound in SHAPES)
    shape = np.exp(rising_root(falling, low, high))
    return shape, _best_rate(shape, half_df, half_ss, use)


def fit_normal(
    mean: Floats, variance: Floats, use: Bools
) -> tuple[Floats, Floats, Floats]:
    """The mean and variance of the true means, and the variance of that mean.

    `variance` holds the sampling variances, fits x groups.
    """

    def fitted(weights: Floats, rows: Ints) -> Floats:
        return np.asarray(weights @ mean / weights.sum(axis=1))[:, None]

    var, weights = best_variance(mean, variance, use, fitted)
    total = weights.sum(axis=1)
    return weights @ mean / total, var, 1 / total


def best_variance(
    mean: Floats, variance: Floats, use: Bools, fitted: Callable[[Floats, Ints], Floats]
) -> tuple[Floats, Floats]:
    """The likeliest variance of the true means, and the groups' weights under it.

    `fitted` takes the weights and positions of some fits, and gives their prior means.
    """
    mean = np.broadcast_to(mean, use.shape)
    # Searching in log(1 + prior variance / floor) keeps zero within reach.
    floor = np.where(use, variance, np.inf).min(axis=1)
    extent = np.where(use, mean, -np.inf).max(1) - np.where(use, mean, np.inf).min(1)
    top = np.log1p(extent**2 / floor)

    def fit(x: Floats, rows: Ints) -> tuple[Floats, Floats]:
        weights = use[rows] / (variance[rows] + (floor[rows] * np.expm1(x))[:, None])
        return weights, weights * (mean[rows] - fitted(weights, rows)) ** 2

    def deviance(x: Floats) -> Floats:
        weights, squares = fit(x, every)
        return np.asarray(np.sum(squares - np.log(np.where(use, weights, 1)), axis=1))

    def falling(x: Floats, rows: Ints) -> Floats:
        weights, squares = fit(x, rows)
        shares = weights / weights.sum(axis=1, keepdims=True)
        return np.asarray(1 - np.einsum("ij,ij->i", shares, squares))

    # One very precise group can make a local maximum at zero.
    every = np.arange(len(use))
    best = _GRID[np.argmin([deviance(point * top) for point in _GRID], axis=0)]
    low, high = (np.clip(best + step, 0, 1) * top for step in (-_GRID[1], _GRID[1]))
    x = rising_root(falling, low, high)
    var = floor * np.expm1(x)
    return var, use / (variance + var[:, None])


# In working units, a smaller spread of a covariate is taken for rounding.
TOLERANCE = 1e-7
_LEAST_CORRELATION = 0.1
_CORRELATION_LEVEL = 0.001


class Regressions(NamedTuple):
    """Fits in working units. The first axis of each array runs over the fits."""

    coefficients: Floats  # the intercept, then the slopes; 0 for those left out
    root: Floats  # upper triangular; times its transpose, their covariance
    var: Floats  # of the true means about the regression
    misfit: Floats  # the weighted residual sum of squares
    independent: Bools  # the covariates that add to those before them
    active: Bools  # those that have a slope

    def at(self, design: Floats, fit: Ints | int) -> tuple[Floats, Floats, Floats]:
        """Each row's fitted mean, its variance, and the slopes' part in that."""
        mean = np.sum(design * self.coefficients[fit], axis=1)
        parts = np.einsum("...i,...ij->...j", design, self.root[fit]) ** 2
        return mean, parts.sum(axis=1), parts[:, 1:].sum(axis=1)


class UnseenGroups(NamedTuple):
    """The overall regression, as stored to predict groups that were not in the data."""

    coefficients: Floats
    root: Floats
    var: float
    alpha: float

    def moments(self, x: Floats) -> tuple[Floats, Floats]:
        """The mean and variance of the true mean, for each row of covariates."""
        design = _with_intercept(x)
        return design @ self.coefficients, self.var + np.sum(
            (design @ self.root) ** 2, axis=1
        )

    def predict(self, x: Floats) -> Floats:
        """The mean, lower and upper of the group that each row of covariates is in."""
        mean, spread = self.moments(x)
        margin = stats.norm.isf(self.alpha / 2) * np.sqrt(spread)
        return np.column_stack([mean, mean - margin, mean + margin])


def _with_intercept(x: Floats) -> Floats:
    """The design of some rows of covariates."""
    return np.column_stack([np.ones(len(x)), x])


def clear_correlations(cells: Cells) -> Floats:
    """Each covariate's correlation with y within groups; 0 unless sizeable and clear.

    The group means of such a covariate carry the error of the mean responses.
    """
    df = cells.df_within - 1
    if df < 1 or cells.sum_sq.sum() == 0:
        return np.zeros(len(cells.covariates))
    rows = cells.covariate_moments.triangles.rows
    sum_sq, with_y = np.sum(rows[:, :-1] ** 2, axis=0), rows[:, -1] @ rows[:, :-1]
    varies = sum_sq > cells.n_rows * TOLERANCE**2
    spread = np.sqrt(np.where(varies, sum_sq, np.inf) * cells.sum_sq.sum())
    correlations = with_y / spread
    critical_t = stats.t.isf(_CORRELATION_LEVEL / 2, df)
    limit = max(critical_t / np.sqrt(df + critical_t**2), _LEAST_CORRELATION)
    return np.where(np.abs(correlations) > limit, correlations, 0.0)


def within_slopes(cells: Cells) -> Floats:
    """How far each covariate moves with y within the groups, in working units."""
    rows = cells.covariate_moments.triangles.rows
    return np.asarray(rows[:, -1] @ rows[:, :-1] / (cells.sum_sq.sum() or np.inf))


def group_design(cells: Cells) -> Floats:
    """The groups' design, with each covariate about its mean over all rows."""
    if not cells.covariates:
        return np.ones((len(cells), 1))
    moments = cells.covariate_moments
    is_safe = clear_correlations(cells) == 0
    return _with_intercept(is_safe * (moments.mean - moments.overall_mean))


def _independent_columns(design: Floats, use: Bools) -> Bools:
    """For each fit, the columns that are not combinations of those before them."""
    least_norm = TOLERANCE * np.sqrt(use.sum(axis=1))
    basis: list[Floats] = []
    found = []
    for column in design.T:
        rest = column * use
        for unit in basis:
            rest = rest - unit * np.sum(unit * rest, axis=1, keepdims=True)
        norm = np.linalg.norm(rest, axis=1)
        found.append(norm > least_norm)
        basis.append(rest / np.where(found[-1], norm, np.inf)[:, None])
    return np.column_stack(found)


def weighted_fits(
    design: Floats, mean: Floats, weights: Floats, active: Bools
) -> tuple[Floats, Floats]:
    """The coefficients of each weighted fit, and the root of their covariance."""
    size = design.shape[1]
    kept = np.column_stack([active, np.ones(len(active))])[:, None, :]
    weighted = np.empty((*weights.shape, size + 1))
    weighted[:, :, :size], weighted[:, :, size] = design, mean
    weighted *= np.sqrt(weights)[:, :, None]
    weighted *= kept
    # A column that is left out gets a row of its own, which pins its slope at zero.
    pins = np.eye(size, size + 1) * (1 - kept)
    stacked = np.concatenate([weighted, pins], axis=1)
    triangle: Floats = np.asarray(np.linalg.qr(stacked, mode="r"))
    root = np.linalg.inv(triangle[:, :size, :size]) * active[:, :, None]
    return np.einsum("fij,fj->fi", root, triangle[:, :size, size]), root


def choose_columns(design: Floats, use: Bools, fits: Bools) -> tuple[Bools, Bools]:
    """For each fit, the independent columns and those that get a coefficient.

    The choice ignores the responses. A fit with too few groups for its slopes has none.
    """
    independent = _independent_columns(design, use)
    enough = use.sum(axis=1) >= MIN_GROUPS + independent[:, 1:].sum(axis=1)
    active = independent & (enough & fits)[:, None]
    active[:, 0] = True
    return independent, active


def fit_regressions(
    design: Floats, mean: Floats, variance: Floats, use: Bools, fits: Bools
) -> Regressions:
    """Fit by marginal likelihood where `fits` is true, and give NaN elsewhere.

    `variance` holds the sampling variances, fits x groups.
    """
    independent, active = choose_columns(design, use, fits)
    mean = np.broadcast_to(mean, use.shape)[fits]
    columns = active[fits]

    def fitted(weights: Floats, rows: Ints) -> Floats:
        return weighted_fits(design, mean[rows], weights, columns[rows])[0] @ design.T

    n_fits, size = active.shape
    coefficients = np.full((n_fits, size), np.nan)
    root = np.full((n_fits, size, size), np.nan)
    var, misfit = np.full((2, n_fits), np.nan)
    var[fits], weights = best_variance(mean, variance[fits], use[fits], fitted)
    coefficients[fits], root[fits] = weighted_fits(design, mean, weights, columns)
    misfit[fits] = np.sum(weights * (mean - coefficients[fits] @ design.T) ** 2, axis=1)
    return Regressions(
        coefficients, root, var, misfit, independent[:, 1:], active[:, 1:]
    )
