"""Fit Laplace priors to z-scores, binned so that their number costs nothing."""

from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from .._core.typing import Floats
from .._numerics.roots import minimize_from_grid
from ._priors import AsymmetricLaplace, log_exponential_part

LARGEST_Z = 1e6
_SMALLEST_MEAN = 1e-3
_GRID = 24


class Bins(NamedTuple):
    """The mean and number of the finite z-scores in each occupied bin."""

    z: Floats
    n: Floats


def bin_scores(z: Floats) -> Bins:
    """Bins are 1/64 wide near zero, and 0.4% of z far from it."""
    z = np.clip(z[np.isfinite(z)], -LARGEST_Z, LARGEST_Z)
    if not z.size:
        return Bins(np.zeros(1), np.ones(1))
    key = np.rint(256 * np.arcsinh(z / 4)).astype(np.intp)
    key -= key.min()
    count, total = np.bincount(key), np.bincount(key, z)
    return Bins(total[count > 0] / count[count > 0], count[count > 0].astype(float))


def _laplace(up: float, down: float) -> AsymmetricLaplace:
    return AsymmetricLaplace(float(up * down / (up + down)), float(down / (up + down)))


def _log_likelihood(bins: Bins, up: Floats, down: Floats) -> Floats:
    """For every pair of mean sizes of the positive and the negative effects."""
    above = log_exponential_part(bins.z, up[:, None, None])
    below = log_exponential_part(-bins.z, down[:, None])
    normaliser = bins.n.sum() * np.log(up[:, None] + down)
    return np.asarray(np.logaddexp(above, below) @ bins.n - normaliser)


def _log_range(bins: Bins) -> tuple[float, float]:
    return np.log(_SMALLEST_MEAN), np.log(4 * np.abs(bins.z).max() + 4)


def fit_laplace(bins: Bins) -> AsymmetricLaplace:
    """Maximise the marginal likelihood, from the best point of a coarse grid."""
    bounds = _log_range(bins)
    axis = np.exp(np.linspace(*bounds, 12))
    start = np.divmod(_log_likelihood(bins, axis, axis).argmax(), len(axis))

    def loss(x: Floats) -> tuple[float, Floats]:
        means, z = np.exp(x)[:, None], np.outer([1, -1], bins.z)
        parts = log_exponential_part(z, means)
        total = np.logaddexp(*parts)
        # The slope in a log mean is the effect's posterior size over that mean.
        density = np.exp(-(z**2) / 2 - total) / np.sqrt(2 * np.pi)
        sizes = (z - 1 / means) * np.exp(parts - total) + density
        slope = (means / means.sum() - sizes / means) @ bins.n
        return float(bins.n @ (np.log(means.sum()) - total)), slope

    options = {"ftol": 1e-13, "gtol": 1e-7}
    best = optimize.minimize(
        loss, np.log(axis[list(start)]), jac=True, bounds=[bounds] * 2, options=options
    )
    return _laplace(*np.exp(best.x))


def match_laplace_moments(z: Floats) -> AsymmetricLaplace | None:
    """Solve mean = up - down and variance = 1 + up² + down², if that can be done."""
    z = np.clip(z[np.isfinite(z)], -LARGEST_Z, LARGEST_Z)
    if len(z) < 2 or (excess := z.var(ddof=1) - 1) <= z.mean() ** 2:
        return None
    total = np.sqrt(2 * excess - z.mean() ** 2)
    return _laplace((total + z.mean()) / 2, (total - z.mean()) / 2)


def averaged_log_odds(bins: Bins, z: Floats) -> Floats:
    """The log odds that effects are positive, averaged over Laplace priors.

    The priors count by their posterior probability, on a grid that zooms in on it.
    The hyperprior is flat in the log of the effects' size, and Beta(2, 2) in their
    skew: a flat one lets the error pass alpha with a hundred effects.
    """
    bounds = np.array([_log_range(bins)] * 2)
    for _ in range(8):
        up, down = np.exp(axes := np.linspace(bounds[:, 0], bounds[:, 1], _GRID).T)
        hyperprior = 2 * np.log(up[:, None] * down / (up[:, None] + down) ** 2)
        weight = _log_likelihood(bins, up, down) + hyperprior
        weight -= special.logsumexp(weight)
        kept = np.argwhere(weight > weight.max() - 9).T
        ends = np.clip([kept.min(axis=1) - 1, kept.max(axis=1) + 1], 0, _GRID - 1).T
        if (np.ptp(ends, axis=1) >= _GRID // 2).all():
            break
        bounds = np.take_along_axis(axes, ends, axis=1)
    return _mean_log_odds(z, up[kept[0]], down[kept[1]], np.exp(weight[tuple(kept)]))


def _mean_log_odds(z: Floats, up: Floats, down: Floats, share: Floats) -> Floats:
    """Average the chance of each sign over Laplace priors with the given shares."""
    above = log_exponential_part(z, up[:, None])
    below = log_exponential_part(-z, down[:, None])
    odds = np.clip(above - below, -600, 600)
    positive, negative = share @ special.expit(odds), share @ special.expit(-odds)
    return np.asarray(np.log(positive) - np.log(negative))


def _symmetric_log_likelihood(bins: Bins, log_means: Floats) -> Floats:
    """For each log of the effects' mean size."""
    means = np.exp(log_means)[..., None]
    above = log_exponential_part(bins.z, means)
    below = log_exponential_part(-bins.z, means)
    return np.asarray((np.logaddexp(above, below) - np.log(2 * means)) @ bins.n)


def fit_symmetric_laplace(bins: Bins) -> AsymmetricLaplace:
    """Maximise the marginal likelihood, around the best point of a coarse grid."""
    axis = np.linspace(*_log_range(bins), _GRID)

    def loss(log_means: Floats) -> Floats:
        return -_symmetric_log_likelihood(bins, log_means)

    log_mean, _ = minimize_from_grid(loss, axis, loss(axis))
    return _laplace(np.exp(log_mean), np.exp(log_mean))


def match_symmetric_moments(z: Floats) -> AsymmetricLaplace | None:
    """Solve mean square = 1 + 2 size², if that can be done."""
    z = np.clip(z[np.isfinite(z)], -LARGEST_Z, LARGEST_Z)
    if len(z) < 2 or (excess := np.mean(z**2) - 1) <= 0:
        return None
    size = np.sqrt(excess / 2)
    return _laplace(size, size)


def symmetric_log_odds(bins: Bins, z: Floats) -> Floats:
    """As `averaged_log_odds`, over the symmetric Laplace priors alone."""
    low, high = _log_range(bins)
    for _ in range(8):
        axis = np.linspace(low, high, 2 * _GRID)
        weight = _symmetric_log_likelihood(bins, axis)
        kept = np.flatnonzero(weight > weight.max() - 9)
        if len(kept) >= _GRID:
            break
        low, high = axis[np.clip([kept[0] - 1, kept[-1] + 1], 0, len(axis) - 1)]
    means = np.exp(axis[kept])
    return _mean_log_odds(z, means, means, special.softmax(weight[kept]))
