"""Refuse what is no z-score, and notice z-scores and priors that cannot be trusted."""

from typing import Any

import numpy as np
import pandas as pd

from .._core.typing import Floats
from .._data.matrices.samples import MIN_GENES, labels_samples
from ._fitting import Bins

_MIN_WIDE = 20  # columns, before their outnumbering the rows means anything
_MIN_PVALUES = 8  # so many null z-scores lie between 0 and 1 once in 5,000 times
_MIN_VALUES = 500  # before their distribution means anything


def check_z_scores(values: Floats, names: pd.Index, y: Any) -> None:
    """Say what X seems to be, if not z-scores, and show the right chain."""
    if _is_group_means(values, names):
        raise ValueError(
            "X looks like group means, as a group estimator's transform gives for each "
            "observation. These are not a family of effects. Pass a table of "
            "differences: "
            "SignErrorController().fit(MeanComparisons().fit(X, y).table_)."
        )
    if any(map(_are_pvalues, values.T)):
        raise ValueError(
            "Every value of a column lies between 0 and 1, as p-values do. Pass "
            "z-scores: for two-sided p-values, sign * scipy.stats.norm.isf(p / 2). If "
            "these are z-scores, pass them as the column estimate of a table whose "
            "std_error is 1."
        )
    if cue := _expression_cue(values, y):
        raise ValueError(
            f"X looks like measurements, such as expression, and not z-scores: {cue}. "
            "Test the genes first, and pass their table outside a Pipeline: "
            "SignErrorController().fit(DifferentialExpression().fit(X, y).table_). To "
            'select genes in a Pipeline, use DifferentialExpression(selection="sign"). '
            "If each column is a family of z-scores, fit one at a time, without y."
        )


def _are_pvalues(column: Floats) -> bool:
    present = column[~np.isnan(column)]
    return len(present) >= _MIN_PVALUES and 0 <= present.min() < present.max() <= 1


def _is_group_means(values: Floats, names: pd.Index) -> bool:
    if set(names) >= {"mean", "std_error"} or set(names) >= {"mean", "lower", "upper"}:
        return True
    # Without names, the cue is that all the rows of a group are the same.
    if values.shape[1] == 2:
        has_layout = (values[:, 1] > 0).all()
    elif values.shape[1] == 3:
        mean, lower, upper = values.T
        has_layout = ((lower < mean) & (mean < upper)).all()
    else:
        return False
    return bool(has_layout and len(np.unique(values, axis=0)) <= len(values) / 2)


def _expression_cue(values: Floats, y: Any) -> str:
    """The reason to think that the values are not z-scores, or an empty string."""
    n_rows, n_columns = values.shape
    if labels_samples(y, values):
        return "y gives each row a class, as it would a sample"
    if n_columns > max(n_rows, _MIN_WIDE):
        return f"it has {n_columns:,} columns and only {n_rows:,} rows"
    if n_columns < MIN_GENES:
        return ""
    finite = values[np.isfinite(values)]
    if finite.size < _MIN_VALUES:
        return ""
    if _is_standardised(values) or _is_standardised(values.T):
        return "it was standardised to mean 0 and variance 1"
    if np.median(np.abs(finite)) > 20:
        return "most values are beyond 20 in size"
    if np.mean(finite >= 0) > 0.99:
        return "hardly any value is negative"
    # Noise alone leaves 68% within 1 of the centre, and effects only lower that.
    if np.mean(np.abs(finite - np.median(finite)) < 1) > 0.85:
        return "the values vary much less than standard normal noise"
    return ""


def _is_standardised(values: Floats) -> bool:
    """Whether every column is closer to mean 0 and variance 1 than chance allows."""
    with np.errstate(over="ignore", invalid="ignore"):
        centred = np.abs(values.mean(axis=0)) < 1e-3
        # The variance may have been taken with either n or n - 1.
        scaled = np.abs(values.var(axis=0) - 1) < 1e-3 + 1 / len(values)
    return bool((centred & scaled).all())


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
