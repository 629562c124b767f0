"""Robust location and scale of samples and of cells (Ülgen, 2010, chapters 2 and 3).

The errors are long-tailed and symmetric: Student's t, scaled to a variance of 1.
"""

from collections.abc import Callable
from functools import lru_cache, partial
from numbers import Real
from typing import Any

import numpy as np
from scipy import interpolate, special, stats

from ..._core.messages import quote
from ..._core.typing import Floats, Ints


def check_shape(shape: Any, *, allow_auto: bool = False) -> None:
    """Require a shape at which the family has a variance."""
    if allow_auto and isinstance(shape, str) and shape == "auto":
        return
    if not (isinstance(shape, Real) and float(shape) >= 2):
        auto = '"auto" or ' * allow_auto
        raise ValueError(
            f"shape must be {auto}a number of at least 2 (inf is the normal); got "
            f"{quote(shape)}."
        )


def long_tailed(shape: float) -> Any:
    """The frozen SciPy distribution of a shape."""
    if np.isinf(shape):
        return stats.norm()
    return stats.t(2 * shape - 1, scale=np.sqrt((2 * shape - 3) / (2 * shape - 1)))


@lru_cache(maxsize=512)
def _lower_half(n: int, shape: float) -> Floats:
    ranks = np.arange(1.0, n // 2 + 1)
    exact = ranks
    if len(ranks) > 400:  # the curve is smooth enough to interpolate
        exact = np.unique(np.append(ranks[:100], np.geomspace(100, ranks[-1], 300)))
    a, b = exact[:, None], n + 1 - exact[:, None]
    # The logit of a uniform order statistic, on nodes that thin out in its tails.
    u = np.arange(-4.5, 4.6, 0.1)
    x = np.log(a / b) + np.sqrt(1 / a + 1 / b) * np.sinh(u)
    weights = a * special.log_expit(x) + b * special.log_expit(-x)
    weights = np.exp(weights - weights.max(axis=1, keepdims=True)) * np.cosh(u)
    quantiles = np.sign(x) * long_tailed(shape).isf(special.expit(-np.abs(x)))
    means: Floats = np.sum(weights * quantiles, axis=1) / weights.sum(axis=1)
    if exact is ranks:
        return means
    return np.asarray(interpolate.CubicSpline(np.log(exact), means)(np.log(ranks)))


def order_statistics(n: int, shape: float) -> Floats:
    """The expected values of a sorted sample."""
    lower = _lower_half(int(n), float(shape))
    return np.concatenate([lower, np.zeros(n % 2), -lower[::-1]])


METHODS = ("mml", "amml", "w24", "bs82", "h22", "huber")
AMML_SHAPE = 16.5
_HUBER_CLIP = 1.345
_HUGE = 1e60


def sorted_median(x: Floats) -> Floats:
    """The median of values that are already sorted."""
    return (x[..., (x.shape[-1] - 1) // 2] + x[..., x.shape[-1] // 2]) / 2


def _standardize(x: Floats) -> tuple[Floats, Floats, Floats]:
    """The median, the raw MAD, and the deviations in MADs, huge where that is 0."""
    median = sorted_median(x)
    deviations = x - median[..., None]
    mad = sorted_median(np.sort(np.abs(deviations)))
    with np.errstate(over="ignore"):
        z = deviations / np.maximum(mad, np.finfo(float).tiny)[..., None]
    return median, mad, np.clip(z, -_HUGE, _HUGE, out=z)


def likelihood_parts(x: Floats, method: str, shape: float) -> Floats:
    """The location, M, B and C of the modified likelihood, for sorted samples."""
    if method == "amml":
        shape, (median, _, z) = AMML_SHAPE, _standardize(x)
        q, t = 2 * shape - 3, z / 1.483
        delta = (np.abs(z) < _HUGE) / (1 + t * t / q) ** 2
        alpha = delta * t / q
    else:
        median, q = sorted_median(x), 2 * shape - 3
        t = order_statistics(x.shape[-1], shape)
        damping = 1 / (1 + t * t / q) ** 2
        alpha, delta = 2 * t**3 / q * damping, (1 - t * t / q) * damping
        if delta.min() < 0:  # the starred coefficients, which keep C positive
            alpha, delta = alpha / 2, damping
    dot = partial(np.einsum, "...i,...i->...")
    residuals, total = x - median[..., None], delta.sum(axis=-1)
    shift = dot(delta, residuals) / total
    residuals -= shift[..., None]
    sums = total + 0 * shift, dot(alpha, residuals), dot(delta * residuals, residuals)
    return np.array([median + shift, *((1 + 3 / q) * part for part in sums)])


def likelihood_scale(b: Any, c: Any, n: Any, df: int) -> Any:
    """The scale from B and C. The thesis prints -B, which shrinks it by up to 60%."""
    return (b + np.sqrt(b * b + 4 * n * c)) / (2 * np.sqrt(n * df) if df else np.nan)


def _wave(z: Floats) -> tuple[Floats, Floats]:
    inside = np.abs(z) < np.pi
    return np.sin(z * inside), np.cos(z * inside) * inside


def _bisquare(z: Floats) -> tuple[Floats, Floats]:
    room = np.maximum(1 - z * z, 0)
    return z * room**2, room * (5 * room - 4)


def _hampel(z: Floats) -> tuple[Floats, Floats]:
    a, b, c, size = 2.25, 3.75, 15.0, np.abs(z)
    slope = (size < a) - a / (c - b) * ((b <= size) & (size < c))
    return np.sign(z) * np.interp(size, [0, a, b, c], [0, a, a, 0]), slope


def _huber(z: Floats) -> tuple[Floats, Floats]:
    return np.clip(z, -_HUBER_CLIP, _HUBER_CLIP), 1.0 * (np.abs(z) <= _HUBER_CLIP)


# ψ with its derivative, and the unit of z in MADs.
_M_ESTIMATORS: dict[str, tuple[Callable[[Floats], tuple[Floats, Floats]], float]] = {
    "w24": (_wave, 2.4),
    "bs82": (_bisquare, 8.2),
    "h22": (_hampel, 1.0),
    "huber": (_huber, 1 / 0.6745),
}


def m_estimate(x: Floats, method: str) -> tuple[Floats, Floats]:
    """One Newton step from the median; Huber's estimator goes on to converge."""
    (psi, unit), n = _M_ESTIMATORS[method], x.shape[-1]
    median, mad, z = _standardize(x)
    z /= unit
    shift = np.zeros(median.shape)
    values, slopes = psi(z)
    for _ in range(500 if method == "huber" else 0):
        step = values.sum(axis=-1) / n
        shift += step
        values, slopes = psi(z - shift[..., None])
        if np.abs(step).max(initial=0) < 1e-14:
            break
    slope = slopes.sum(axis=-1)
    slope = np.where(slope != 0, slope, np.nan)
    step = values.sum(axis=-1) / slope
    shift += np.arctan(step) if method == "w24" else step
    scale = np.sqrt(n * np.sum(values**2, axis=-1)) / np.abs(slope)
    return median + unit * mad * shift, unit * mad * scale


def _estimate_sorted(x: Floats, method: str, shape: float) -> Floats:
    n = x.shape[-1]
    if method in _M_ESTIMATORS:
        location, scale = m_estimate(x, method)
        return np.array(
            [location, scale if n > 1 else scale * np.nan, 0 * location + n]
        )
    # A power of two for each sample keeps C within range at no cost in rounding.
    unit = np.ldexp(1.0, np.frexp(x[:, -1] - x[:, 0])[1] - 1)
    location, m, b, c = likelihood_parts(x / unit[:, None], method, shape)
    return np.array([location * unit, likelihood_scale(b, c, n, n - 1) * unit, m])


def estimate_rows(x: Floats, method: str, shape: float) -> Floats:
    """Each row's location, scale, and scale² over the location's variance.

    NaN values are skipped.
    """
    x = np.sort(x)
    sizes = x.shape[1] - np.isnan(x).sum(axis=1)
    result = np.full((3, len(x)), np.nan)
    for n in np.unique(sizes[sizes > 0]):
        result[:, sizes == n] = _estimate_sorted(x[sizes == n, :n], method, shape)
    return result


class CellLikelihood:
    """Robust fits of responses that are sorted by cell, one data set in each row."""

    def __init__(self, n: Ints) -> None:
        self.n, starts = n, np.cumsum(n) - n
        self._by_size = [
            (at := np.flatnonzero(n == size), starts[at, None] + np.arange(size))
            for size in np.unique(n)
        ]

    def samples(self, y: Floats) -> list[Floats]:
        """The cells of each size, as ... x cells x size."""
        return [np.take(y, positions, axis=-1) for _, positions in self._by_size]

    def parts(self, y: Floats, method: str, shape: float) -> Floats:
        """The location, M, B and C, each data sets x cells."""
        parts = np.empty((4, len(y), len(self.n)))
        for (cells, _), x in zip(self._by_size, self.samples(y), strict=True):
            x.sort()
            parts[:, :, cells] = likelihood_parts(x, method, shape)
        return parts

    def locations(self, y: Floats, method: str, shape: float) -> tuple[Floats, Floats]:
        """Each cell's location, and its variance σ²/M from the cell's own scale.

        Both are data sets x cells. A cell of one gets a variance of 0.
        """
        if method == "w24":
            found = np.empty((2, len(y), len(self.n)))
            for (cells, _), x in zip(self._by_size, self.samples(y), strict=True):
                found[:, :, cells] = m_estimate(np.sort(x), method)
            return found[0], found[1] ** 2 / np.maximum(self.n - 1, 1)
        location, m, b, c = self.parts(y, method, shape)
        df = np.maximum(self.n - 1, 1)
        variance = likelihood_scale(b, c, self.n, 1) ** 2 / df / m
        return location, variance
