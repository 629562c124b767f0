"""How much more one class varies than another, in all the genes alike."""

import numpy as np

from .._core.typing import Floats, Ints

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
