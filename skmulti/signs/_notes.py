"""Signs that z-scores, or the prior fitted to them, cannot be trusted."""

from typing import Any

import numpy as np

from ._fitting import Bins

_FEW_EFFECTS = 1000
FALLBACK = 'The signs are therefore those of method="loose", which needs no prior.'


def few_effects_legend(n_effects: int) -> list[str]:
    """The limit of a rule that takes a fitted prior as known."""
    if n_effects >= _FEW_EFFECTS:
        return []
    return [
        f"With under {_FEW_EFFECTS:,} effects the fitted prior is uncertain, and "
        "this rule, which takes it as known, may exceed alpha. The default method "
        "does not."
    ]


def check_symmetric(prior: Any) -> None:
    """Refuse a known prior that leans, which lean=False cannot change."""
    sizes = np.geomspace(0.01, 10, 13)
    if not np.allclose(prior.cdf(-sizes), 1 - prior.cdf(sizes), atol=1e-9):
        raise ValueError(
            "lean=False applies only to a fitted prior, and the given prior is not "
            "symmetric about zero. Pass a symmetric one, or leave lean out."
        )


def noise_notes(bins: Bins) -> list[str]:
    """Effects can only widen the noise, which has 68.3% within 1 of its centre."""
    m = bins.n.sum()
    center = bins.z[np.searchsorted(bins.n.cumsum(), m / 2)]
    share = bins.n[np.abs(bins.z - center) < 1].sum() / m
    if share < 0.69 + 2 / np.sqrt(m):
        return []
    return [
        "The z-scores are packed more tightly than standard normal noise, so they are "
        "not calibrated, and a prior could read a small shift in them as effects that "
        "lean one way."
    ]


def misfit_notes(n_inferred: int, expected: float) -> list[str]:
    """Notice far fewer signs than the prior expects."""
    if n_inferred >= min(expected - 4 * expected**0.5, 0.8 * expected):
        return []
    return [
        f"The prior expects {expected:,.0f} signs but the data give {n_inferred:,}, so "
        "it fits poorly, perhaps because of a few huge z-scores."
    ]
