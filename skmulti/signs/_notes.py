"""Signs that z-scores, or the prior fitted to them, cannot be trusted."""

from typing import Any

import numpy as np

from .._core.typing import Floats
from ._fitting import Bins

_FEW_EFFECTS = 1000


def pvalue_notes(z: Floats) -> list[str]:
    """Notice p-values that were passed in place of z-scores."""
    if len(z) < 8 or not 0 <= z.min() < z.max() <= 1:
        return []
    return [
        "Every value lies between 0 and 1, as p-values do. Pass z-scores: for "
        "two-sided p-values, sign * scipy.stats.norm.isf(p / 2)."
    ]


def few_effects_notes(n_effects: int) -> list[str]:
    """Warn a rule that takes a fitted prior as known, if it rests on few effects."""
    if n_effects >= _FEW_EFFECTS:
        return []
    return [
        f"With under {_FEW_EFFECTS:,} effects the fitted prior is uncertain, and "
        "this rule, which takes it as known, may exceed alpha. The default method "
        "does not."
    ]


def given_lean_notes(prior: Any) -> list[str]:
    """Notice a known prior that leans, which lean=False cannot change."""
    sizes = np.geomspace(0.01, 10, 13)
    if np.allclose(prior.cdf(-sizes), 1 - prior.cdf(sizes), atol=1e-9):
        return []
    return [
        "lean=False applies only to a fitted prior. The given prior is not symmetric "
        "about zero, and was used as it is. Pass a symmetric one, or the name of a "
        "prior to fit."
    ]


def noise_notes(bins: Bins) -> list[str]:
    """Effects can only widen the noise, which has 68.3% within 1 of its centre."""
    m = bins.n.sum()
    center = bins.z[np.searchsorted(bins.n.cumsum(), m / 2)]
    share = bins.n[np.abs(bins.z - center) < 1].sum() / m
    if share < 0.69 + 2 / np.sqrt(m):
        return []
    return [
        "The z-scores are packed more tightly than standard normal noise, so they are "
        "not calibrated, and a small shift in them may be read as effects that lean "
        "one way. Correct them, or use the default method."
    ]


def misfit_notes(n_inferred: int, expected: float, prior: Any) -> list[str]:
    """Notice far fewer signs than the prior expects."""
    if n_inferred >= min(expected - 4 * expected**0.5, 0.8 * expected):
        return []
    is_chosen = isinstance(prior, str) and prior == "auto"
    remedy = 'method="loose"' if is_chosen else 'prior="auto" or method="loose"'
    return [
        f"The prior expects {expected:,.0f} signs but the data give {n_inferred:,}, so "
        "it fits poorly, perhaps because of a few huge z-scores, and the error rate "
        f"may be far above alpha. Use {remedy}."
    ]
