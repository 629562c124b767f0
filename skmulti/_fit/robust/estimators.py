"""Robust location and scale, along the last axis (Ülgen, 2010, chapters 2 and 3)."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ..._core.typing import Floats
from .distribution import order_statistics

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
