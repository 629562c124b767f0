"""Fit Laplace priors and normal mixtures, to z-scores that are binned for speed."""

from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from .._core.typing import Floats
from .._numerics.arrays import group_rows
from .._numerics.solvers import minimize_from_grid
from ._priors import AsymmetricLaplace, Halves, NormalMixture, log_exponential_part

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


class LaplaceAverage(NamedTuple):
    """The Laplace priors that the data allow, each with its posterior probability."""

    up: Floats  # the mean sizes of the positive effects
    down: Floats
    share: Floats  # up x down

    def halves(self, z: Floats) -> Halves:
        """The average of the posteriors of some effects."""
        (i, j), means = (
            np.nonzero(self.share),
            np.array([self.up, self.down])[..., None],
        )
        signed = np.multiply.outer([[1.0], [-1.0]], z)
        parts = log_exponential_part(signed, means)
        log_weight = np.log(self.share[i, j])[:, None]
        log_weight = log_weight - np.logaddexp(parts[0, i], parts[1, j])
        # The priors that agree on one side share that side's half.
        by_mean = np.full(parts.shape, -np.inf)
        for side, which in enumerate((i, j)):
            for own in np.unique(which):
                by_mean[side, own] = np.logaddexp.reduce(log_weight[which == own])
        by_mean += 0.5 / means**2 - signed / means
        return Halves(by_mean, signed - 1 / means, np.ones((1, 1, len(z))))


def average_laplace(bins: Bins, lean: bool, size_power: float) -> LaplaceAverage:
    """Weigh the priors on a grid that zooms in on those that the data allow.

    The hyperprior has the density size^`size_power` in the log of the effects' size.
    It is Beta(2, 2) in their skew, since a flat one lets the error pass alpha with a
    hundred effects.
    """
    size = _GRID if lean else 2 * _GRID
    bounds = np.array([_log_range(bins)] * 2)
    for _ in range(8):
        up, down = np.exp(axes := np.linspace(bounds[:, 0], bounds[:, 1], size).T)
        total = up[:, None] + down
        if lean:
            weight = _log_likelihood(bins, up, down)
            weight += 2 * np.log(up[:, None] * down / total**2)
        else:
            weight = np.full((size, size), -np.inf)
            np.fill_diagonal(weight, _symmetric_log_likelihood(bins, axes[0]))
        weight += size_power * np.log(total)
        is_kept = weight > weight.max() - 9
        kept = np.argwhere(is_kept).T
        ends = np.clip([kept.min(axis=1) - 1, kept.max(axis=1) + 1], 0, size - 1).T
        if (np.ptp(ends, axis=1) >= size // 2).all():
            break
        bounds = np.take_along_axis(axes, ends, axis=1)
    return LaplaceAverage(up, down, special.softmax(np.where(is_kept, weight, -np.inf)))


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
