"""A prior with polynomial tails, after Cortinovis and Caron (2024).

A small share of the prior is a wide Cauchy distribution, which is taken as flat over
the few standard errors that one test spans. Far from the other groups it outweighs the
normal part, so the test spends alike on both tails, as the t test does.
"""

from collections.abc import Callable

import numpy as np
from scipy import special, stats

from .._core.typing import Floats, Ints
from .._numerics.solvers import rising_root
from ._endpoints import DensityRatio, Problems, t_cdf, t_quantile

_TAIL_SHARE = 0.02
_TAIL_SCALE = 3.0  # in standard deviations of an observed mean about the prior's
# Only one arm of an interval is ever longer than those of the t interval. At this
# multiple of them, the whole is at most 1.6 times as wide.
_LONGEST_ARM = 2.2
_N_STEPS = 12


def log_tail_density(gap: Floats, variance: Floats) -> Floats:
    """That of the tails, relative to the normal part's share, away from its centre."""
    scale = _TAIL_SCALE * np.sqrt(variance)
    log_density = np.log(scale / np.pi) - 2 * np.log(np.hypot(scale, gap))
    return np.asarray(special.logit(_TAIL_SHARE) + log_density)


def _log_ratio(
    p: Problems, farthest_gap: Floats
) -> Callable[[Floats, Floats, Ints], Floats]:
    """The prior's density over the null's, at a t statistic and a prior mean's gap."""
    variance = 1 + p.relative_var
    if p.prior_shape is None:

        def of_normal_scores(t: Floats, gap: Floats, rows: Ints) -> Floats:
            z = np.sign(t) * -special.ndtri(t_cdf(p.df[rows], -np.abs(t)))
            body = stats.norm.logpdf(
                z, np.clip(gap, -1e100, 1e100), np.sqrt(variance[rows])
            )
            tails = log_tail_density(gap, variance[rows])
            return np.asarray(np.logaddexp(body, tails) - stats.norm.logpdf(z))

        return of_normal_scores

    ratio = DensityRatio(p.df, p.relative_var, p.prior_shape, farthest_gap)
    constant = ratio.log_constant

    def of_t(t: Floats, gap: Floats, rows: Ints) -> Floats:
        tails = log_tail_density(gap, variance[rows]) - stats.t.logpdf(t, p.df[rows])
        return np.asarray(np.logaddexp(ratio(t, gap, rows) - constant[rows], tails))

    return of_t


def heavy_upper(p: Problems, alpha: float) -> Floats:
    """The upper endpoints, in standard errors above the mean."""
    target = (p.prior_mean - p.mean) / p.std_error
    unit = p.std_error / p.prior_error
    ordinary = -t_quantile(p.df, alpha / 2)
    longest = _LONGEST_ARM * ordinary
    shortest = -t_quantile(p.df, alpha - t_cdf(p.df, -longest))
    log_ratio = _log_ratio(p, target * unit)

    def rejects(x: Floats, rows: Ints) -> Floats:
        df, gap = p.df[rows], (target[rows] - p.distance(x, rows)) * unit[rows]
        other_end = -t_quantile(df, alpha - t_cdf(df, -x))
        other_end = np.minimum(other_end, longest[rows])
        return log_ratio(-x, gap, rows) - log_ratio(other_end, gap, rows)

    # The values that are not rejected may have a hole, so look for the last of them.
    at_prior = p.as_student(target)
    low = np.clip(at_prior, shortest, ordinary)
    high = np.clip(at_prior, ordinary, longest)
    steps, every = np.linspace(low, high, _N_STEPS + 1), np.arange(len(target))
    last = np.zeros(len(target), dtype=int)
    for step in range(1, _N_STEPS):
        last[rejects(steps[step], every) < 0] = step
    root = rising_root(rejects, steps[last, every], steps[last + 1, every], 1e-9)
    return p.distance(root)
