"""The null distribution of the k-sample Anderson-Darling criterion in large samples."""

import numpy as np
from scipy import optimize

from .._core.typing import Floats, Ints
from ._anderson_criterion import Criterion

_MAX_WEIGHTS = 500
_LIMIT_VARIANCE = 2 * (np.pi**2 / 3 - 3)  # for each degree of freedom, without ties


def null_variance(n: Ints) -> float:
    """The criterion's variance without ties (Scholz and Stephens, 1987, equation 4)."""
    k = len(n)
    n_rows = float(n.sum())
    inverse = np.sum(1 / n)
    harmonic_tails = np.cumsum(1 / np.arange(n_rows - 1, 0, -1))
    h = harmonic_tails[-1]
    g = np.sum(harmonic_tails[:-1] / np.arange(2, n_rows))

    cubic = (4 * g - 6) * (k - 1) + (10 - 6 * g) * inverse
    quadratic = (2 * g - 4) * k**2 + 8 * h * k + (2 * g - 14 * h - 4) * inverse
    quadratic += 4 * g - 8 * h - 6
    linear = (6 * h + 2 * g - 2) * k**2 + (4 * h - 4 * g + 6) * k
    linear += (2 * h - 6) * inverse + 4 * h
    constant = (2 * h + 6) * k**2 - 4 * h * k
    numerator = np.polyval([cubic, quadratic, linear, constant], n_rows)
    return float(numerator / ((n_rows - 1) * (n_rows - 2) * (n_rows - 3)))


def chi2_mixture_tail(x: float, weights: Floats, df: int) -> float:
    """P(Σ weights · χ²(df) > x), by a contour integral through the saddle point."""
    x = x / weights.max() / 2
    weights = weights / weights.max()
    if x <= 1e-9:
        return 1.0

    def slope(s: float) -> float:
        return float(df / 2 * np.sum(weights / (1 - weights * s)) - x - 1 / s)

    saddle = optimize.brentq(slope, 1e-12, 1 - 1e-15)
    curvature = df / 2 * np.sum((weights / (1 - weights * saddle)) ** 2) + saddle**-2
    width = curvature**-0.5
    step = 0.04
    u = np.arange(step / 2, 12, step)
    # A hyperbola, on which the integrand decays without crossing a singularity.
    s = saddle + width * (1j * np.sinh(u) + 0.5 * (np.cosh(u) - 1))
    ds = width * (1j * np.cosh(u) + 0.5 * np.sinh(u))
    log_mgf = -df / 2 * np.log(1 - np.outer(s, weights)).sum(axis=1)
    integral = np.sum(np.exp(log_mgf - s * x) * ds / s).imag * step / np.pi
    return float(np.clip(integral, 0, 1))


def _binned(criterion: Criterion) -> Criterion:
    """Merge neighbouring values, leaving each heavy tie a bin of nearly its own."""
    ties = criterion.ties
    angle = np.arcsin(np.sqrt((np.cumsum(ties) - ties / 2) / criterion.n_rows))
    bins = (angle * (2 * _MAX_WEIGHTS) / np.pi).astype(int)
    merged = np.bincount(bins, ties).astype(np.intp)
    return Criterion(merged[merged > 0], criterion.n, criterion.midrank)


def _limit_weights(criterion: Criterion) -> Floats:
    """The weights of the chi-squares in the criterion's limit.

    Without ties they are 1 / (j(j + 1)). With ties they are the eigenvalues of a
    Brownian bridge seen at the distinct values only.
    """
    if not criterion.has_ties:
        j = np.arange(1.0, _MAX_WEIGHTS + 1)
        return np.asarray(1 / (j * (j + 1)))
    if len(criterion.ties) > _MAX_WEIGHTS:
        criterion = _binned(criterion)
    share = criterion.ties / criterion.n_rows
    up_to = np.triu(np.ones((len(share), len(share))))
    np.fill_diagonal(up_to, criterion.own)
    scores = (up_to - criterion.pooled) * np.sqrt(np.outer(share, criterion.weights))
    return np.asarray(np.linalg.svd(scores, compute_uv=False) ** 2)


def limit_tail(criterion: Criterion, value: float, sd: float) -> float:
    """The limit's tail, once it has the criterion's finite-sample mean and spread."""
    df = len(criterion.n) - 1
    mean = float(df)
    if criterion.has_ties:
        finite_sample = criterion.n_rows / (criterion.n_rows - 1)
        mean *= finite_sample * float(criterion.weights @ criterion.variance)
    shrinkage = sd / np.sqrt(df * _LIMIT_VARIANCE)
    weights = _limit_weights(criterion)
    matched_value = df * weights.sum() + (value - mean) / shrinkage
    return chi2_mixture_tail(matched_value, weights, df)
