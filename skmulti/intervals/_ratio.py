"""The density of a t statistic under the prior, over its density under the null.

Write the standardised mean and the root of the sum of squares in polar form, with
r = t / √(df + t²) the sine of the angle. Given the variance, integrating out the
radius leaves

    c · A^(-m/2) · exp(-λ²/2) · I(cλr / √A),    A = 1 - r² + c²r²,    m = df + 1,

where c² is the sampling share of the mean's predictive variance, λ the predictive
z-score of the prior mean, and I(x) = ∫ ρ^df exp(-ρ²/2 + xρ) dρ. This is a ratio of
noncentral t densities, in a form that stays finite at any noncentrality. It is
convex in r, and so is its mixture over the variance.
"""

from functools import cache

import numpy as np
from numpy.polynomial import chebyshev
from scipy import special

from .._core.typing import Bools, Floats, Ints
from .._numerics.quadrature import gamma_nodes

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
