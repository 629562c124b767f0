"""Empirical Bayes variances, and how much more one class varies than another."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import interpolate, optimize, special

from .._core.typing import Bools, Floats, Ints

_WINDOW = 101
_LEAST_RATIO = 1e-5


class Squeezed(NamedTuple):
    """Posterior variances and their df, then the prior's."""

    var: Floats
    df: Floats
    prior_var: Any = np.nan  # with a trend, one for each gene
    prior_df: float = 0.0


def mean_square(sum_sq: Floats, df: Floats) -> Floats:
    """NaN without degrees of freedom."""
    return sum_sq / np.where(df > 0, df, np.nan)


def informs_prior(var: Floats, df: Floats) -> Bools:
    """Leave out the variances that are too far below the others to be chance.

    The prior is fitted to logarithms, so a few nearly constant genes would flatten it.
    """
    positive = var > 0
    if not positive.any():
        return positive
    varying = var[positive]
    # A median of positive numbers is at most twice their mean, and that is quick.
    if varying.min() > _LEAST_RATIO * 2 * varying.mean():
        return positive
    # On one or two degrees of freedom, chance alone gives far smaller ratios.
    least_ratio = np.select([df < 2, df < 3], [1e-14, 1e-7], _LEAST_RATIO)
    return np.asarray(var > least_ratio * np.median(varying))


def trend_basis(level: Floats) -> Floats:
    """Natural cubic splines in the genes' mean levels, with up to four knots."""
    n_knots = int(np.searchsorted([3, 6, 30], len(level), side="right")) + 1
    standard = (level - level.min()) / (np.ptp(level) or 1.0)
    knots = np.unique(np.quantile(standard, np.linspace(0, 1, n_knots)).round(12))
    if len(knots) < 2:
        return np.ones((len(level), 1))
    splines = interpolate.CubicSpline(knots, np.eye(len(knots)), bc_type="natural")
    return np.asarray(splines(standard))


def _log_chi2_moments(df: Floats) -> tuple[Floats, float]:
    """The mean of each log(χ²/df), and the average of their variances."""
    if np.ptp(df) == 0:
        distinct, which = df[:1], np.zeros(len(df), dtype=np.intp)
    else:
        distinct, which = np.unique(df, return_inverse=True)
    half = distinct / 2
    means = special.digamma(half) - np.log(half)
    return means[which], float(special.polygamma(1, half)[which].mean())


def _center_and_spread(
    logs: Floats, usable: Bools, level: Floats | None
) -> tuple[Any, float]:
    """The mean or the trend of the usable genes' logs, and the variance about it."""
    if level is None:
        return logs.mean(), float(logs.var(ddof=1))
    basis = trend_basis(level[usable])
    coefficients, _, rank, _ = np.linalg.lstsq(basis, logs, rcond=None)
    center = np.empty(len(level))
    center[usable] = fitted = basis @ coefficients
    if not usable.all():
        order = np.argsort(level[usable])
        center[~usable] = np.interp(level[~usable], level[usable][order], fitted[order])
    return center, float(np.sum((logs - fitted) ** 2) / (len(logs) - rank))


def squeeze(
    var: Floats, df: Floats, n_sharing: int = 1, level: Floats | None = None
) -> Squeezed:
    """Draw variances towards a prior fitted to their log moments (Smyth, 2004).

    A gene that varies much in one class does so in the others. So when `n_sharing`
    classes are squeezed apart, the prior counts once among them all. Given each gene's
    `level`, the prior variance is a smooth function of it (Law et al., 2014).
    """
    usable = informs_prior(var, df)
    if np.count_nonzero(usable) < 3:
        return Squeezed(var, df)
    bias, noise = _log_chi2_moments(df[usable])
    center, spread = _center_and_spread(np.log(var[usable]) - bias, usable, level)
    excess = spread - noise
    if excess < 1e-8:
        prior_df = np.inf
        prior_var = var[usable].mean() if level is None else np.exp(center)
    else:
        root = optimize.brentq(lambda x: special.zeta(2, np.exp(x)) - excess, -12, 20)
        prior_df = 2 * np.exp(root)
        prior_var = np.exp(center + special.digamma(prior_df / 2) - root)
    prior_df /= n_sharing
    posterior = prior_var + (var - prior_var) * (df / (df + prior_df))
    posterior_df = np.minimum(df + prior_df, df[usable].sum())
    return Squeezed(posterior, posterior_df, prior_var, prior_df)


def pool_classes(sum_sq: Floats, df: Floats, pooled: bool) -> tuple[Floats, Floats]:
    """Variances and their df: one row for all the classes, or one for each."""
    if pooled:
        sum_sq = sum_sq.sum(axis=0, keepdims=True)
        df = df.sum(axis=0, keepdims=True).round(6)
    return mean_square(sum_sq, df), df


def squeeze_pooled(
    sum_sq: Floats, df: Floats, factors: Floats | None, level: Floats | None
) -> Squeezed:
    """Pool the classes, each over its variance factor, and squeeze the result."""
    if factors is not None:
        sum_sq = sum_sq / factors[:, None]
    var, pooled_df = pool_classes(sum_sq, df, pooled=True)
    return squeeze(var[0], pooled_df[0], level=level)


def squeeze_locally(var: Floats, df: Floats, level: Floats) -> Squeezed:
    """Squeeze towards genes of similar level (Baldi and Long, 2001)."""
    logs = pd.Series(np.log(np.where(informs_prior(var, df), var, np.nan)))
    window = logs.iloc[np.argsort(level)].rolling(_WINDOW, min_periods=1, center=True)
    trend = np.exp(window.mean().sort_index().to_numpy())
    relative = squeeze(var / trend, df, 2)
    return Squeezed(relative.var * trend, relative.df, np.nan, relative.prior_df)


_N_ROUNDS = 30
_PRIOR_GENES = 10  # that many genes with equal variances are added to the evidence
_LEAST_QUIET_CLASS = 5
_HALF_WEIGHT_SCORE = 2.0  # in standard errors


def _fit_factors(sum_sq: Floats, df: Floats) -> Floats:
    """Make each class's share of the genes' scaled squares equal its share of the df.

    That is the equation of restricted likelihood. A gene's shares add up to one, so
    neither its scale nor an outlier gives it a larger say.
    """
    expected = df / df.sum(axis=0)
    prior = _PRIOR_GENES * expected.mean(axis=1)
    target = expected.sum(axis=1) + prior
    factors = np.ones(len(df))
    for _ in range(_N_ROUNDS):
        scaled = sum_sq / factors[:, None]
        prior_shares = prior / factors / np.sum(prior / factors) * _PRIOR_GENES
        factors *= (scaled @ (1 / scaled.sum(axis=0)) + prior_shares) / target
    return factors


def raw_factors(sum_sq: Floats, df: Floats) -> Floats:
    """Each class's variance over that of the median sample's class.

    The arguments are classes x genes. A class without residuals gets the factor 1.
    """
    factors = np.ones(len(df))
    is_known = sum_sq.any(axis=1)
    if is_known.sum() < 2:
        return factors
    own_df = df[is_known].mean(axis=1)
    estimates = _fit_factors(sum_sq[is_known], df[is_known])
    order = np.argsort(estimates)
    share_below = np.cumsum(own_df[order]) / own_df.sum()
    median = estimates[order[np.argmax(share_below > 0.5 - 1e-9)]]
    factors[is_known] = estimates / median
    return factors


def _sample_variance(logs: Floats, classes: Ints) -> float:
    """How much the log of a sample's mean square varies within its class."""
    n = np.bincount(classes)
    means = np.bincount(classes, logs) / np.maximum(n, 1)
    # A sample's noise enters its class's mean, and so the other residuals too. That
    # shrinks the differences within a class by (n - 2) / (n - 1).
    stretch = np.where(n > 2, (n - 1) / np.maximum(n - 2, 1), 0)
    sum_sq = np.sum(((logs - means[classes]) * stretch[classes]) ** 2)
    df = np.sum(n[n > 2] - 1)
    return float(sum_sq / df) if df else np.inf


def shrunken_factors(factors: Floats, standardized: Floats, classes: Ints) -> Floats:
    """Draw the factors towards 1, by as much as the choice of samples can explain.

    Genes are correlated, and one noisy sample is noisy in them all. So the replicates
    here are the samples. `standardized` holds their residuals, given the factors.
    """
    n_genes = np.count_nonzero(~np.isnan(standardized), axis=1)
    mean_squares = np.nansum(standardized**2, axis=1) / np.maximum(n_genes, 1)
    usable = mean_squares > 1e-12
    sizes = np.bincount(classes[usable], minlength=len(factors))
    df = np.maximum(sizes - 1, 1)
    per_sample = _sample_variance(np.log(mean_squares[usable]), classes[usable])
    variance = per_sample * (1 / df + 1 / df.max())
    logs = np.log(factors)
    evidence, doubt = logs**4, (_HALF_WEIGHT_SCORE**2 * variance) ** 2
    logs *= evidence / np.maximum(evidence + doubt, np.finfo(float).tiny)
    # A few samples are often alike by chance, and to pool them is the cautious error.
    is_small = sizes < _LEAST_QUIET_CLASS
    return np.exp(np.where(is_small, np.maximum(logs, 0), logs))
