"""The distribution of a t statistic under skewed errors, as a normal score.

If cells share the shape of their errors, each one's t statistic has a distribution that
depends on its size alone. That distribution is simulated once, from a fixed seed, and
turns any t into the standard normal value with the same tail.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property, partial
from typing import Any, Self

import numpy as np
from scipy import special

from .._core.typing import Floats, Ints
from .bootstrap import normal_score, t_of_score

Errors = Callable[[np.random.Generator, int], Floats]  # with a mean of zero

# The sizes that are simulated. Beyond the last, the effect of skew falls as 1 / √n.
_SIZES = np.array([2, 3, 4, 5, 6, 8, 11, 15, 22, 32, 50, 90, 200, 500])
_N_DRAWS = 20_000
_SCORES = np.linspace(-2.8, 2.8, 9)  # at which the quantiles are taken
_LEAST_STEP = 0.1  # between two quantiles, which keeps tied values invertible
_FAR = 1e3  # the score to which the two outermost steps are extended
# The standard deviations of the logarithm that are tried. The first is nearly normal.
_SIGMAS = np.array([1e-3, 0.25, 0.5, 0.75, 1, 1.3, 1.6, 2])
_SIGMA_STEP = 0.05
_SKEW_LEVEL = 0.1


def _n_simulated(n: Ints) -> int:
    """How many of the simulated sizes it takes to reach those of some cells."""
    return min(int(np.searchsorted(_SIZES, n.max())) + 1, len(_SIZES))


def _at_sizes(table: Floats, n: Ints) -> Floats:
    """Interpolate a table that has a row for each of the first simulated sizes."""
    known = np.log(_SIZES[: len(table)])
    return np.column_stack([np.interp(np.log(n), known, own) for own in table.T])


def _l_skewness_weights(rank: Ints, n: Ints) -> tuple[Floats, Floats]:
    """The weight of each sorted value in the second and the third L-moment."""
    first = rank / (n - 1)
    second = first * (rank - 1) / (n - 2)
    return 2 * first - 1, 6 * second - 6 * first + 1


@cache
def _l_skewness_moments(n: int) -> Floats:
    """The variance of a normal sample's L-skewness, and its mean at each sigma."""
    size = max(n, 3)
    shape = 500 + 50_000 // size, size
    normal = np.sort(np.random.default_rng(size).standard_normal(shape))
    second, third = _l_skewness_weights(np.arange(size), np.array(size))
    both_ways = np.vstack([normal, -normal[:, ::-1]])
    samples = (np.expm1(sigma * both_ways) for sigma in _SIGMAS)
    ratios = np.array([(own @ third) / (own @ second) for own in samples])
    return np.append(size * ratios[0].var(), ratios.mean(axis=1))


def fit_sigma(residuals: Floats, n: Ints) -> float:
    """The shape of the shifted lognormal that has the cells' L-skewness on average.

    The residuals are sorted within each cell, and every cell has three or more that
    are not all equal. The result is negative for a long left tail, and zero if the
    skewness is not significant. Matching the expected value at these very sizes
    removes the bias of small cells (Hosking, 1990).
    """
    starts = np.cumsum(n) - n
    rank = np.arange(len(residuals)) - np.repeat(starts, n)
    second, third = (
        np.add.reduceat(weights * residuals, starts)
        for weights in _l_skewness_weights(rank, np.repeat(n, n))
    )
    sizes = _SIZES[: _n_simulated(n)].tolist()
    moments = _at_sizes(np.array([_l_skewness_moments(size) for size in sizes]), n)
    precision = n / moments[:, 0]
    observed = np.average(third / second, weights=precision)
    if abs(observed) * np.sqrt(precision.sum()) < -special.ndtri(_SKEW_LEVEL / 2):
        return 0.0
    expected = np.average(moments[:, 1:], axis=0, weights=precision)
    steps = np.round(np.interp(abs(observed), expected, _SIGMAS) / _SIGMA_STEP)
    return float(np.sign(observed) * steps * _SIGMA_STEP)


def simulate_shifts(errors: Errors, n_sizes: int) -> Floats:
    """How far t's quantiles lie from Student's, as normal scores, times √n."""
    rng, shifts = np.random.default_rng(0), []
    total, squares, n_drawn = np.zeros(_N_DRAWS), np.zeros(_N_DRAWS), 0
    for n in _SIZES[:n_sizes]:
        for _ in range(n_drawn, n):
            row = errors(rng, _N_DRAWS)
            total += row
            squares += row * row
        n_drawn, sum_sq = n, squares - total**2 / n
        varies = sum_sq > 1e-12 * squares  # since tied values give no t
        t = total[varies] / np.sqrt(sum_sq[varies] * n / (n - 1))
        quantiles = np.quantile(t, special.ndtr(_SCORES))
        shifts.append(np.sqrt(n) * (normal_score(quantiles, n - 1.0) - _SCORES))
    return np.array(shifts)


def _lognormal(sigma: float, rng: np.random.Generator, size: int) -> Floats:
    centred = np.expm1(sigma * rng.standard_normal(size) - sigma**2 / 2)
    return np.asarray(centred / sigma)


@cache
def lognormal_shifts(sigma: float, n_sizes: int) -> Floats:
    """The shifts of a lognormal, which has a long left tail if sigma is negative."""
    if sigma < 0:
        return -lognormal_shifts(-sigma, n_sizes)[:, ::-1]
    return simulate_shifts(partial(_lognormal, sigma), n_sizes)


def _extended(knots: Floats) -> Floats:
    """Rising knots, with a far one at each end."""
    steps = np.maximum(np.diff(knots), _LEAST_STEP)
    reach = (_FAR - _SCORES[-1]) / np.diff(_SCORES)[0]
    steps = np.hstack([reach * steps[:, :1], steps, reach * steps[:, -1:]])
    rising = np.hstack([np.zeros((len(knots), 1)), np.cumsum(steps, axis=1)])
    middle = len(_SCORES) // 2
    return np.asarray(rising - rising[:, [middle + 1]] + knots[:, [middle]])


def _interpolate(x: Floats, known: Floats, values: Floats) -> Floats:
    """Interpolate each x between its own knots, which lie along the last axis."""
    right = np.sum(x[..., None] > known[..., 1:-1], axis=-1, keepdims=True) + 1
    shape = *right.shape[:-1], known.shape[-1]
    x0, x1, y0, y1 = (
        np.take_along_axis(np.broadcast_to(own, shape), at, axis=-1)[..., 0]
        for own in (known, values)
        for at in (right - 1, right)
    )
    return np.asarray(y0 + (x - x0) * (y1 - y0) / (x1 - x0))


_SCORE_KNOTS = _extended(_SCORES[None])[0]
_STEP = 1.1  # the ratio over which the slope of a score is taken


@dataclass(frozen=True)
class SkewedT:
    """The distributions of some t statistics, which lie along the last axis."""

    knots: Floats  # statistics x knots: Student's normal score of each quantile
    df: Floats

    @classmethod
    def of(cls, shifts: Callable[[int], Floats], df: Floats, is_mean: Any) -> Self:
        """Those of means are shifted. A slope's errors cancel, and so it is not."""
        n = np.rint(df + 1).astype(int)
        own = _at_sizes(shifts(_n_simulated(n)), n) / np.sqrt(n)[:, None]
        return cls(_extended(_SCORES + own * np.reshape(is_mean, (-1, 1))), df)

    def take(self, rows: Ints | slice) -> "SkewedT":
        """Those of some statistics."""
        return SkewedT(self.knots[rows], self.df[rows])

    def mirrored(self, sign: Floats) -> "SkewedT":
        """The distributions of -t, wherever the sign is negative."""
        knots = np.where(sign[:, None] < 0, -self.knots[:, ::-1], self.knots)
        return SkewedT(knots, self.df)

    def score(self, t: Floats) -> Floats:
        """The standard normal value that has the same tail."""
        return _interpolate(normal_score(t, self.df), self.knots, _SCORE_KNOTS)

    def quantile(self, score: Floats) -> Floats:
        """The inverse of `score`."""
        of_student = _interpolate(score, _SCORE_KNOTS, self.knots)
        return t_of_score(of_student, self.df)

    @cached_property
    def median(self) -> Floats:
        """The t whose score is zero."""
        return self.quantile(np.zeros(len(self.df)))

    def linearised(self, distance: Floats) -> tuple[Floats, Floats, Floats]:
        """At a distance from the median: the score, its elasticity, and a variance.

        A normal statistic with that variance would pull on a fit just as hard.
        """
        away = np.copysign(np.maximum(np.abs(distance), 1e-6), distance)
        trials = np.multiply.outer([1, 1 / _STEP, _STEP], away)
        score, nearer, further = self.score(self.median + trials)
        elasticity = np.log(further / nearer) / (2 * np.log(_STEP))
        return score, elasticity, (away / score) ** 2 / elasticity


_MAX_STEPS = 100
_TOLERANCE = 1e-4  # of the logarithm of a variance


def least_squared_scores(t: SkewedT, residuals: Callable[[Floats], Floats]) -> Floats:
    """The squared scores whose sum is least under a hypothesis.

    `residuals` gives each statistic's distance from a fit that obeys the hypothesis,
    when the statistics have the given variances. It is reweighted until it settles.
    """
    variance = np.ones(len(t.df))
    for _ in range(_MAX_STEPS):
        score, _, needed = t.linearised(residuals(variance))
        change = np.log(needed / variance)
        if np.abs(change).max(initial=0) < _TOLERANCE:
            break
        # A short tail would overshoot at full steps.
        variance = variance * np.exp(0.75 * change)
    return score**2
