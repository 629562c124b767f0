"""FAB intervals and p-values on flat, valid arrays (Yu, 2018, chapter 2).

The test of θ spends a share w(θ) of alpha on the lower tail. A candidate upper
endpoint fixes w, since the data must then sit on the edge of the acceptance
region. So each endpoint is one root, which lies between the prior mean and the
ordinary endpoint, and never inside the one-sided bound.

Write the standardised mean and the root of the sum of squares in polar form, with
r = t / √(df + t²) the sine of the angle. Given the variance, integrating out the
radius leaves

    c · A^(-m/2) · exp(-λ²/2) · I(cλr / √A),    A = 1 - r² + c²r²,    m = df + 1,

where c² is the sampling share of the mean's predictive variance, λ the predictive
z-score of the prior mean, and I(x) = ∫ ρ^df exp(-ρ²/2 + xρ) dρ. This is a ratio of
noncentral t densities, in a form that stays finite at any noncentrality. It is
convex in r, and so is its mixture over the variance.
"""

from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import chebyshev
from scipy import special

from .._core.typing import Bools, Floats, Ints
from .._numerics.arrays import batches
from .._numerics.skew import SkewedT
from .._numerics.solvers import gamma_nodes, rising_root
from .._numerics.workers import Workers

_NEAR_ENTRIES, _FAR_ENTRIES = 32, 128  # that one problem takes


class Problems(NamedTuple):
    """One mean and its prior in each position."""

    mean: Floats
    std_error: Floats
    df: Floats  # infinite for a known standard error
    prior_mean: Floats
    prior_sd: Floats
    prior_error: Floats  # the standard error that the prior expects
    prior_shape: Floats | None  # None takes `prior_error` as known
    skewed: SkewedT | None = None  # the distribution of t, if it is not Student's

    def distance(self, x: Floats, rows: Ints | slice = slice(None)) -> Floats:
        """The standard errors above the mean that leave the tail of Student's x."""
        if self.skewed is None:
            return x
        own = self.skewed.take(rows)
        tail = np.maximum(t_cdf(own.df, -x), 1e-300)
        return -own.quantile(special.ndtri(tail))

    def as_student(self, distance: Floats) -> Floats:
        """The inverse of `distance`."""
        if self.skewed is None:
            return distance
        score = self.skewed.score(-distance)
        tail = np.maximum(special.ndtr(-np.abs(score)), 1e-100)
        return np.asarray(np.sign(score) * t_quantile(self.df, tail))

    def take(self, rows: Ints) -> "Problems":
        """Some of the problems."""
        parts: list[Any] = [None if part is None else part[rows] for part in self[:-1]]
        return Problems._make([*parts, self.skewed and self.skewed.take(rows)])

    @property
    def relative_var(self) -> Floats:
        """The prior variance over the expected sampling variance."""
        return np.minimum(self.prior_sd / self.prior_error, 1e50) ** 2


Upper = Callable[[Problems, float], Floats]


def t_cdf(df: Floats, t: Floats) -> Floats:
    """The t distribution function, which is the normal one at infinite df."""
    return np.asarray(special.ndtr(t) if np.isinf(df).all() else special.stdtr(df, t))


def t_quantile(df: Floats, probability: Floats | float) -> Floats:
    """The inverse of `t_cdf`, for probabilities in [0, 1)."""
    finite = special.stdtrit(np.minimum(df, 1e18), np.maximum(probability, 1e-100))
    return np.where(np.greater(probability, 0), finite, -np.inf)


def _tilt(gap: Floats, relative_var: Floats) -> Floats:
    """The difference between the normal scores of the two tails that a test spends."""
    return 2 * np.clip(gap, -1e100, 1e100) / np.maximum(relative_var, 1e-200)


def normal_upper(p: Problems, alpha: float) -> Floats:
    """The upper endpoints under a normal prior, in standard errors above the mean."""
    target = (p.prior_mean - p.mean) / p.std_error
    unit = p.std_error / p.prior_error
    rejects: Callable[[Floats, Ints], Floats]
    if p.prior_shape is None:

        def rejects(x: Floats, rows: Ints) -> Floats:
            tail = t_cdf(p.df[rows], -x)
            tilt = _tilt(
                (target[rows] - p.distance(x, rows)) * unit[rows], p.relative_var[rows]
            )
            # Normal scores, since the tail itself underflows for a far prior mean.
            own = (
                -x if np.isinf(p.df).all() else special.ndtri(np.maximum(tail, 1e-300))
            )
            return np.asarray(
                special.ndtri(np.maximum(alpha - tail, 1e-300)) - own - tilt
            )

    else:
        ratio = DensityRatio(p.df, p.relative_var, p.prior_shape, target * unit)

        def rejects(x: Floats, rows: Ints) -> Floats:
            df, gap = p.df[rows], (target[rows] - p.distance(x, rows)) * unit[rows]
            other_end = -t_quantile(df, alpha - t_cdf(df, -x))
            return ratio(-x, gap, rows) - ratio(other_end, gap, rows)

    one_sided, ordinary = -t_quantile(p.df, alpha), -t_quantile(p.df, alpha / 2)
    at_prior = p.as_student(target)
    low = np.maximum(np.minimum(at_prior, ordinary), one_sided)
    root = rising_root(rejects, low, np.maximum(at_prior, ordinary), 1e-9)
    root = np.where(p.prior_sd > 0, root, np.maximum(at_prior, one_sided))
    return p.distance(np.where(np.isinf(p.prior_sd), ordinary, root))


def _interval(p: Problems, alpha: float, upper: Upper) -> Floats:
    size = len(p.mean)
    both = p.take(np.tile(np.arange(size), 2))
    sign = np.repeat([-1.0, 1.0], size)
    mirrored = both._replace(mean=sign * both.mean, prior_mean=sign * both.prior_mean)
    mirrored = mirrored._replace(skewed=both.skewed and both.skewed.mirrored(sign))
    ends: Floats = both.mean + sign * both.std_error * upper(mirrored, alpha)
    if upper is not normal_upper:
        return ends.reshape(2, size)
    # Rounding must not push out a prior mean that is itself the endpoint.
    at_prior = sign * np.maximum(sign * ends, sign * both.prior_mean)
    return np.asarray(np.where(both.prior_sd > 0, ends, at_prior).reshape(2, size))


def _blocks(p: Problems, gap: Floats) -> list[Ints]:
    """Positions in blocks of bounded memory, with the costly far problems apart."""
    far = np.zeros(len(gap), dtype=bool)
    if p.prior_shape is not None:
        far = is_far(gap, p.relative_var, p.prior_shape)
    kinds = (np.flatnonzero(~far), _NEAR_ENTRIES), (np.flatnonzero(far), _FAR_ENTRIES)
    return [rows[at] for rows, n in kinds if rows.size for at in batches(len(rows), n)]


def intervals(
    p: Problems, alpha: float, workers: Workers, upper: Upper = normal_upper
) -> Floats:
    """The lower and upper endpoints, 2 x problems."""
    blocks = _blocks(p, (p.prior_mean - p.mean) / p.prior_error)
    tasks = [(p.take(rows), alpha, upper) for rows in blocks]
    results = workers.map(_interval, tasks, "group", list(map(len, blocks)))
    ends = np.empty((2, len(p.mean)))
    for result, rows in zip(results, blocks, strict=True):
        ends[:, rows] = result
    return ends


def _equally_extreme(p: Problems, t: Floats, gap: Floats) -> Floats:
    """The other t at which the density ratio is the same; infinite if there is none."""
    assert p.prior_shape is not None
    ratio = DensityRatio(p.df, p.relative_var, p.prior_shape, gap)
    rows = np.arange(len(t))
    # Far out the ratio is flat to rounding, so its slope is read further in.
    near = np.arcsinh(np.clip(t, -100 * np.sqrt(p.df), 100 * np.sqrt(p.df)))
    before, after = (ratio(np.sinh(near + step), gap, rows) for step in (-1e-5, 1e-5))
    away, level = np.where(after > before, -1.0, 1.0), ratio(t, gap, rows)

    def excess(x: Floats, rows: Ints) -> Floats:
        return ratio(away[rows] * np.sinh(x), gap[rows], rows) - level[rows]

    far = np.full(len(t), 300.0)
    root = rising_root(excess, away * near + 1e-5, far)
    return away * np.where(root < far, np.sinh(root), np.inf)


def pvalues(p: Problems, null: Floats) -> Floats:
    """The level at which `null` is on the edge of the interval."""
    t, gap = (p.mean - null) / p.std_error, (p.prior_mean - null) / p.prior_error
    if p.prior_shape is None:
        other = -t - _tilt(gap, p.relative_var)
    else:
        other = np.empty(len(t))
        for rows in _blocks(p, gap):
            other[rows] = _equally_extreme(p.take(rows), t[rows], gap[rows])
    other = np.where((gap == 0) | np.isinf(p.prior_sd), -t, other)
    tails = t_cdf(p.df, np.minimum(t, other)) + t_cdf(p.df, -np.maximum(t, other))
    return np.minimum(tails, 1.0)


_N_NODES, _MAX_NODES = 20, 1024
_DEGREE = 14


@cache
def _laplace_error() -> Floats:
    """The log of I over its Laplace approximation in log ρ, as a Chebyshev series.

    Its variables are 2/m and the share ρ²/(ρ² + m) at the mode, both in (0, 1).
    """
    points = chebyshev.chebpts1(_DEGREE + 1)
    m, share = 4 / (points[:, None, None] + 1), (points[:, None] + 1) / 2
    step = 0.1
    v = np.arange(-40, 10, step) * np.sqrt((1 - share) / m)
    grown = np.expm1(v)
    exponent = -m * (grown - v + share / (1 - share) * grown**2 / 2)
    values = np.log(step * np.exp(exponent).sum(axis=2))
    inverse = np.linalg.inv(chebyshev.chebvander(points, _DEGREE))
    return np.asarray(inverse @ values @ inverse.T)


def is_far(gap: Floats, prior_var: Floats, prior_shape: Floats) -> Bools:
    """Whether variances in the prior's far tails matter at such a gap."""
    reach = np.minimum(2 * prior_shape, 3) * np.sqrt(1 + prior_var)
    return (np.abs(gap) > reach) | (prior_shape < 0.7)


def _wide_nodes(
    df: Floats, prior_var: Floats, shape: Floats, gap: Floats
) -> tuple[Floats, Floats]:
    """Precisions, equally spaced in their log, and the logs of their weights."""
    shape, gap = np.minimum(shape, 1e12), np.clip(gap, -1e50, 1e50)
    sd = shape**-0.5
    widest = np.minimum(0.8 * sd, 0.5)
    top = np.minimum(np.log1p(7 * sd + (16 + df) / shape), _MAX_NODES / 4 * widest)
    bottom = -7 * sd - 16 / (shape + 0.5) - 2 * np.log(np.hypot(1, gap * sd))
    # A large t from a large sample pins down the precision that would explain it.
    peak = np.sqrt(2 / df + 4 / (1 + gap**2 / (1 + prior_var)))
    needed = np.max((top - bottom) / np.minimum(widest, 0.7 * peak))
    n_nodes = min(int(needed) + 1, _MAX_NODES)
    u = top - np.minimum((top - bottom) / n_nodes, widest) * np.arange(n_nodes)[:, None]
    return np.exp(u), shape * (u - np.expm1(u))


class DensityRatio:
    """The log ratio, up to a constant, for many groups.

    Lengths are in units of the standard error at the prior's mean precision. `gap`
    is how far from the prior mean the ratio will be needed.
    """

    def __init__(
        self, df: Floats, prior_var: Floats, prior_shape: Floats, gap: Floats
    ) -> None:
        if is_far(gap, prior_var, prior_shape).any():
            precision, log_weight = _wide_nodes(df, prior_var, prior_shape, gap)
        else:
            precision, weights = gamma_nodes(prior_shape, _N_NODES)
            log_weight = np.log(weights)[:, None]
        self.df = df
        self._share = 1 / (1 + prior_var * precision)
        self._root_precision = np.sqrt(precision)
        self._log_weight = log_weight + np.log(self._share) / 2
        self._error = chebyshev.chebval(4 / (df + 1) - 1, _laplace_error())

    @property
    def log_constant(self) -> Floats:
        """What the values exceed the true log ratio by."""
        total_weight = special.logsumexp(
            self._log_weight - np.log(self._share) / 2, axis=0
        )
        at_null = chebyshev.chebval(0.0, self._error) + (self.df + 1 - np.log(2)) / 2
        return np.asarray(total_weight + at_null)

    def __call__(self, t: Floats, gap: Floats, rows: Ints) -> Floats:
        """The ratio at t, when the prior mean is `gap` above the null value."""
        df, share = self.df[rows], self._share[:, rows]
        t = np.clip(t, -1e150, 1e150)
        m, cosine2, r = df + 1, df / (df + t * t), t / np.sqrt(df + t * t)
        a = cosine2 + share * (r * r)
        shift = np.clip(gap, -1e50, 1e50) * self._root_precision[:, rows]
        y = np.arcsinh(share * shift * (r / np.sqrt(4 * m)) / np.sqrt(a))
        mode2 = np.exp(2 * y)  # ρ²/m
        terms = m * (y - np.log(a) / 2) + (m * mode2 - share * shift**2) / 2
        terms += self._log_weight[:, rows] - np.log1p(mode2) / 2
        terms += chebyshev.chebval(np.tanh(y), self._error[:, rows], tensor=False)
        largest = terms.max(axis=0)
        return np.asarray(largest + np.log(np.exp(terms - largest).sum(axis=0)))
