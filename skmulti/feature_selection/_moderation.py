"""Empirical Bayes variances, and the tests built on them."""

from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from .._core.typing import Bools, Floats
from .._linear.columns import ClassColumns
from ..robust._estimators import sorted_median

_CLIP = 2.0
_N_STEPS = 10
_SHARE_WEIGHT = 5  # in observations


class Squeezed(NamedTuple):
    """Posterior variances and their df, then the prior's."""

    var: Floats
    df: Floats
    prior_var: float = np.nan
    prior_df: float = 0.0


def mean_square(sum_sq: Floats, df: Floats) -> Floats:
    """NaN without degrees of freedom."""
    return sum_sq / np.where(df > 0, df, np.nan)


def squeeze(var: Floats, df: Floats, n_sharing: int = 1) -> Squeezed:
    """Draw variances towards a prior fitted to their log moments (Smyth, 2004).

    A gene that varies much in one class does so in the others. So when `n_sharing`
    classes are squeezed apart, the prior counts once among them all.
    """
    usable = var > 0
    if np.count_nonzero(usable) < 3:
        return Squeezed(var, df)
    counts = df[usable].astype(np.intp)
    half = np.maximum(np.arange(counts.max() + 1), 1) / 2
    logs = np.log(var[usable]) - (special.digamma(half) - np.log(half))[counts]
    excess = logs.var(ddof=1) - special.polygamma(1, half)[counts].mean()
    if excess < 1e-8:
        prior_var, prior_df = float(var[usable].mean()), np.inf
    else:
        a = np.exp(
            optimize.brentq(lambda x: special.zeta(2, np.exp(x)) - excess, -12, 20)
        )
        prior_var, prior_df = (
            np.exp(logs.mean() + special.digamma(a) - np.log(a)),
            2 * a,
        )
    prior_df /= n_sharing
    posterior = prior_var + (var - prior_var) * (df / (df + prior_df))
    return Squeezed(
        posterior, np.minimum(df + prior_df, counts.sum()), prior_var, prior_df
    )


def squeeze_classes(sum_sq: Floats, df: Floats, pooled: bool) -> list[Squeezed]:
    """One result for all classes together, or one for each."""
    if pooled:
        sum_sq, df = sum_sq.sum(axis=0, keepdims=True), df.sum(axis=0, keepdims=True)
    return [
        squeeze(mean_square(s, d), d, 2 - pooled)
        for s, d in zip(sum_sq, df, strict=True)
    ]


def _medians(columns: ClassColumns) -> Floats:
    medians = np.zeros_like(columns.mean)
    for k, at, x in columns.samples():
        x.sort()
        n = columns.n[k, at].astype(int)
        middle = np.take_along_axis(x, np.column_stack([(n - 1) // 2, n // 2]), axis=1)
        medians[k, at] = sorted_median(middle)
    return np.asarray(np.nan_to_num(medians))


def moderated_huber(
    columns: ClassColumns, pooled: bool
) -> tuple[Floats, list[Squeezed]]:
    """Huber locations, with residuals clipped at twice the squeezed scale."""
    shift, n = _medians(columns), np.maximum(columns.n, 1)
    varies = columns.sum_sq.sum(axis=0) > 0
    axis = 0 if pooled else ()
    plain = np.atleast_2d(mean_square(columns.sum_sq.sum(axis), columns.df.sum(axis)))
    start = [np.median(var[var > 0]) if (var > 0).any() else 0.0 for var in plain]
    limit = _CLIP * np.sqrt(np.array(start))[:, None] + np.zeros_like(n)
    sum_sq, n_inside = np.zeros((2, *n.shape))
    for _ in range(_N_STEPS):
        for at, parts in columns.blocks:
            for k, part in enumerate(parts):
                residuals = part - shift[k, at]
                if (at.start, k) in columns.present:
                    residuals *= columns.present[at.start, k]
                clipped = np.minimum(residuals, limit[k, at])
                np.maximum(clipped, -limit[k, at], out=clipped)
                step = clipped.sum(axis=0) / n[k, at]
                shift[k, at] += step
                sum_sq[k, at] = (
                    np.einsum("ij,ij->j", clipped, clipped) - n[k, at] * step**2
                )
                n_inside[k, at] = columns.n[k, at] - (clipped != residuals).sum(axis=0)
        inside = _unclipped_share(n_inside, columns.n, varies, pooled)
        fits = squeeze_classes(np.maximum(sum_sq, 0) / inside**2, columns.df, pooled)
        limit[:] = _CLIP * np.sqrt(np.nan_to_num([fit.var for fit in fits]))
    return columns.mean + shift, fits


def _unclipped_share(
    n_inside: Floats, n: Floats, varies: Bools, pooled: bool
) -> Floats:
    """Each gene's own share, drawn towards that of all genes.

    With the overall share alone, skewed and two-peaked genes are rejected too often.
    """
    overall = max(n_inside[:, varies].sum(), 1) / max(n[:, varies].sum(), 1)
    if pooled:
        n_inside, n = n_inside.sum(axis=0), n.sum(axis=0)
    return np.asarray((n_inside + _SHARE_WEIGHT * overall) / (n + _SHARE_WEIGHT))
