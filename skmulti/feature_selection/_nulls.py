"""Null distributions for the statistics that do not follow t."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np
from scipy import interpolate, optimize, special, stats

from .._core.typing import Floats
from .._fit.robust.estimators import estimate_rows
from ..signs import t_to_z

_N_SAMPLES = 20_000
_SMALLEST_TAIL = 3e-5

# Turns the size of a statistic into that of the z-score with the same tail.
ToZ = Callable[[Floats], Floats]


@lru_cache(maxsize=64)
def _simulate(method: str, shape: float, n: int) -> tuple[Floats, Floats]:
    """The location less the mean, and its estimated variance, in normal samples."""
    rng = np.random.default_rng(n)
    x = rng.standard_normal((min(_N_SAMPLES, max(1_000_000 // n, 2000)), n))
    location, scale, size = estimate_rows(x, method, shape)
    return location - x.mean(axis=1), scale**2 / size


@lru_cache(maxsize=1024)
def robust_null(method: str, shape: float, n1: int, n2: int) -> ToZ:
    """The null of a difference of robust locations, under normal errors.

    The sample means are independent of everything else in the statistic, so their
    part is integrated exactly. Past what the simulation resolves, the tail is a scaled
    t.
    """
    (a1, v1), (a2, v2) = _simulate(method, shape, n1), _simulate(method, shape, n2)
    # Small samples have their far tail where both scales are tiny, so pair them often.
    size = _N_SAMPLES * (8 if n2 < 10 else 1) // (1 if n1 < 30 else 5)
    first = np.arange(size)
    i, j = first % len(a1), (first + 1 + first // _N_SAMPLES) % len(a2)
    sd = np.sqrt(1 / n1 + 1 / n2)
    offset, std_error = (a1[i] - a2[j]) / sd, np.sqrt(v1[i] + v2[j]) / sd

    knots, tails = [0.0], [1.0]
    while tails[-1] > _SMALLEST_TAIL and len(knots) < 60:
        knots.append(max(knots[-1] + 0.6, 1.2 * knots[-1]))
        reach = knots[-1] * std_error
        tails.append(
            np.nanmean(special.ndtr(offset - reach) + special.ndtr(-offset - reach))
        )
    halves = np.array(tails) / 2
    curve = interpolate.PchipInterpolator(knots, -special.ndtri(halves))
    anchor = int(np.argmax(halves < 2e-3)) - 1

    def mismatch(log_df: float) -> float:
        near, far = stats.t.isf(halves[[anchor, -1]], np.exp(log_df))
        return float(far / near - knots[-1] / knots[anchor])

    most = np.log(n1 + n2 - 2)
    df = np.exp(optimize.brentq(mismatch, -1, most) if mismatch(most) < 0 else most)
    factor = stats.t.isf(halves[-1], df) / knots[-1]
    return lambda t: np.where(
        t < knots[-1], curve(np.minimum(t, knots[-1])), t_to_z(factor * t, df)
    )


def sam_offset(difference: Floats, std_error: Floats) -> float:
    """The s0 that best evens out the spread of d (Tusher et al., 2001)."""
    order = np.argsort(std_error)
    difference, std_error = difference[order], std_error[order]
    n_windows = min(100, len(order) // 10)
    candidates = np.quantile(std_error[std_error > 0], np.linspace(0, 1, 21))
    if n_windows < 2:
        return float(candidates[10])
    size = len(order) // n_windows
    starts = np.linspace(0, len(order) - size, n_windows).astype(int)
    windows = starts[:, None] + np.arange(size)
    ratios = (difference[windows] / (std_error[windows] + s0) for s0 in candidates)
    spreads = np.array([stats.median_abs_deviation(own, axis=1) for own in ratios])
    return float(
        candidates[np.argmin(spreads.std(axis=1) / (spreads.mean(axis=1) + 1e-300))]
    )


def sam_null(ratio: Floats, df: Floats) -> ToZ:
    """The null of d pooled over genes, each of whose moderated t is `ratio` times d."""
    order = np.argsort(ratio)
    # The genes with the least ratios make the tail, so they are taken one by one.
    edges = np.unique(np.geomspace(1, len(order) + 1, 200).round().astype(int)) - 1
    chosen = order[(edges[:-1] + edges[1:] - 1) // 2]
    share = np.diff(edges) / len(order)
    knots = np.sinh(np.linspace(0, 12, 120)) / np.median(ratio)
    log_tails = special.log_ndtr(-t_to_z(knots[:, None] * ratio[chosen], df[chosen]))
    z = -special.ndtri_exp(special.logsumexp(log_tails, b=share, axis=1))
    curve = interpolate.PchipInterpolator(knots, z)
    return lambda d: np.asarray(curve(np.minimum(d, knots[-1])))
