"""Fit mixtures of normal distributions, on the scale of z or of the effects."""

from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from .._core.typing import Floats
from .._numerics.grouping import group_rows
from ._fitting import LARGEST_Z, Bins
from ._priors import NormalMixture

_NARROWEST = 0.02  # in standard errors
_MAX_SCALES = 64
# The data cannot show a lean in effects smaller than this many standard errors.
_NARROWEST_LEANING = 0.25
_LEAST_SKEW = 0.1
# Stopping short of the full step keeps every density positive.
_STEP_LENGTHS = 0.99 * 0.5 ** np.arange(12)


class Points(NamedTuple):
    """Bins of effects, each with a z-score, a standard error and their number."""

    z: Floats
    std_error: Floats
    n: Floats


def bin_effects(z: Floats, std_error: Floats) -> Points:
    """Bins are 1/32 wide in z near zero, and 10% wide in the standard error."""
    finite = np.isfinite(z)
    z, log_error = np.clip(z[finite], -LARGEST_Z, LARGEST_Z), np.log(std_error[finite])
    keys = np.rint(
        [128 * np.arcsinh(z / 4), 10 * (log_error - log_error.min())]
    ).astype(np.intp)
    which, _ = group_rows([key - key.min() for key in keys], len(z))
    n = np.bincount(which).astype(float)
    return Points(
        np.bincount(which, z) / n, np.exp(np.bincount(which, log_error) / n), n
    )


def of_scores(bins: Bins) -> Points:
    """Bins of z-scores, as effects whose standard errors are all 1."""
    return Points(bins.z, np.ones(len(bins.z)), bins.n)


def log_likelihood(prior: NormalMixture, points: Points) -> float:
    """That of the z-scores, if the prior is in the units of their standard errors."""
    joint = prior._halves(points.z, points.std_error).log_joint()
    return float(np.logaddexp(*joint) @ points.n)


def _ladder(points: Points) -> Floats:
    """Scales that rise by about √2 from next to nothing to twice the largest effect."""
    smallest = _NARROWEST * points.std_error.min()
    largest = np.max((2 * np.abs(points.z) + 1) * points.std_error)
    n_scales = min(int(2 * np.log2(largest / smallest)) + 1, _MAX_SCALES)
    return np.geomspace(smallest, largest, n_scales)


def _best_weights(density: Floats, counts: Floats) -> Floats:
    """The likeliest weights of the columns, by Newton steps (Wang, 2007)."""
    share, size = counts / counts.sum(), density.shape[1]

    def gain(fitted: Floats) -> float:
        return float(share @ np.log(np.maximum(fitted, 1e-300)))

    weights = np.full(size, 1 / size)
    target = np.append(np.zeros(size), 1.0)
    for _ in range(200):
        fitted = density @ weights
        rows = np.sqrt(share)[:, None] * (density / fitted[:, None] - 2)
        values, vectors = np.linalg.eigh(rows.T @ rows)
        root = (vectors * np.sqrt(np.maximum(values, 0))).T
        # The last row holds the sum of the weights at 1.
        system = np.vstack([root, np.ones(size)])
        proposal = optimize.nnls(system, target, maxiter=5000)[0]
        step = proposal / proposal.sum() - weights
        change = density @ step
        gains = [gain(fitted + length * change) for length in _STEP_LENGTHS]
        if max(gains) - gain(fitted) < 1e-12:
            break
        weights = weights + _STEP_LENGTHS[np.argmax(gains)] * step
    return np.where(weights > 1e-3 / counts.sum(), weights, 0.0)


def fit_normal_mixture(
    points: Points, null_count: float, lean: int = 0
) -> NormalMixture:
    """Fit the weights of a fixed ladder of scales.

    The narrowest gets `null_count` pseudo-observations, which err on the safe side.
    With a `lean` of 1 or -1, the wider scales may also favour that sign.
    """
    scales = _ladder(points)
    skews = np.full(len(scales), 0.5)
    if lean:
        typical_error = np.exp(np.average(np.log(points.std_error), weights=points.n))
        wide = scales[scales >= _NARROWEST_LEANING * typical_error]
        scales = np.append(scales, wide)
        skews = np.append(skews, np.full(len(wide), 0.5 - lean * (0.5 - _LEAST_SKEW)))

    z, prior_var = points.z[:, None], (scales / points.std_error[:, None]) ** 2
    log_density = -0.5 * (z**2 / (1 + prior_var) + np.log1p(prior_var))
    density = np.exp(log_density - log_density.max(axis=1, keepdims=True))
    if lean:
        leans = skews != 0.5
        own_share = prior_var[:, leans] / (1 + prior_var[:, leans])
        tilt = special.erf(z * np.sqrt(own_share / 2))
        density[:, leans] *= 1 + (1 - 2 * skews[leans]) * tilt
    density = np.vstack([density, np.eye(1, len(scales))])
    weights = _best_weights(density, np.append(points.n, null_count))
    kept = weights > 0
    return NormalMixture(
        tuple((weights[kept] / weights[kept].sum()).tolist()),
        tuple(scales[kept].tolist()),
        tuple(skews[kept].tolist()) if lean else None,
    )


def on_scale_of_z(prior: NormalMixture, points: Points) -> NormalMixture:
    """The distribution of effect / standard error, over the given standard errors."""
    log_scales = np.log(prior.scales)[:, None] - np.log(points.std_error)
    weights = prior._side_weights[:, :, None] * points.n / points.n.sum()
    # Scales within 10% of each other become one.
    _, which = np.unique(np.rint(10 * log_scales).ravel(), return_inverse=True)
    positive, negative = (np.bincount(which, side.ravel()) for side in weights)
    total = positive + negative
    merged = np.bincount(which, (weights.sum(axis=0) * log_scales).ravel()) / total
    return NormalMixture(
        tuple(total.tolist()),
        tuple(np.exp(merged).tolist()),
        None if prior.skews is None else tuple((negative / total).tolist()),
    )
