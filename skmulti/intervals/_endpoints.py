"""FAB intervals and p-values on flat, valid arrays (Yu, 2018, chapter 2).

The test of θ spends a share w(θ) of alpha on the lower tail. A candidate upper
endpoint fixes w, since the data must then sit on the edge of the acceptance
region. So each endpoint is one root, which lies between the prior mean and the
ordinary endpoint, and never inside the one-sided bound.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from .._core.typing import Floats, Ints
from .._numerics.grouping import batches
from .._numerics.resampling import run_tasks
from .._numerics.roots import rising_root
from ._ratio import DensityRatio, is_far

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

    def take(self, rows: Ints) -> "Problems":
        """Some of the problems."""
        parts: list[Any] = [None if part is None else part[rows] for part in self]
        return Problems(*parts)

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
            tilt = _tilt((target[rows] - x) * unit[rows], p.relative_var[rows])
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
            df, gap = p.df[rows], (target[rows] - x) * unit[rows]
            other_end = -t_quantile(df, alpha - t_cdf(df, -x))
            return ratio(-x, gap, rows) - ratio(other_end, gap, rows)

    one_sided, ordinary = -t_quantile(p.df, alpha), -t_quantile(p.df, alpha / 2)
    low = np.maximum(np.minimum(target, ordinary), one_sided)
    root = rising_root(rejects, low, np.maximum(target, ordinary), 1e-9)
    root = np.where(p.prior_sd > 0, root, np.maximum(target, one_sided))
    return np.where(np.isinf(p.prior_sd), ordinary, root)


def _interval(p: Problems, alpha: float, upper: Upper) -> Floats:
    size = len(p.mean)
    both = p.take(np.tile(np.arange(size), 2))
    sign = np.repeat([-1.0, 1.0], size)
    mirrored = both._replace(mean=sign * both.mean, prior_mean=sign * both.prior_mean)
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
    p: Problems,
    alpha: float,
    n_jobs: int | None = None,
    verbose: bool = False,
    upper: Upper = normal_upper,
) -> Floats:
    """The lower and upper endpoints, 2 x problems."""
    blocks = _blocks(p, (p.prior_mean - p.mean) / p.prior_error)
    results = run_tasks(
        _interval,
        [(p.take(rows), alpha, upper) for rows in blocks],
        [len(rows) for rows in blocks],
        n_jobs=n_jobs,
        verbose=verbose,
        unit="group",
    )
    ends = np.empty((2, len(p.mean)))
    for result, rows in zip(results, blocks, strict=True):
        ends[:, rows] = result
    return ends


def _equally_extreme(p: Problems, t: Floats, gap: Floats) -> Floats:
    """The other t at which the density ratio is the same; infinite if there is none."""
    assert p.prior_shape is not None
    ratio, rows = (
        DensityRatio(p.df, p.relative_var, p.prior_shape, gap),
        np.arange(len(t)),
    )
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
