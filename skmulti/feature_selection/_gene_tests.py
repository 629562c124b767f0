"""Each method's location and variance for every class and gene, and their contrasts."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from .._core.typing import Floats
from .._linear.columns import ClassColumns
from .._numerics.studentized import LargestT
from ..robust._estimators import estimate_rows
from ..robust._shape import shape_of_columns
from ..signs import t_to_z
from ._moderation import (
    Squeezed,
    mean_square,
    moderated_huber,
    squeeze,
    squeeze_classes,
)
from ._nulls import robust_null, sam_null, sam_offset

_CALIBRATED = ("w24", "mml", "amml")
METHODS = (
    "auto",
    "t",
    "welch",
    "moderated_t",
    "huber",
    "sam",
    "bayes_t",
    "anova",
    *_CALIBRATED,
)
_WINDOW = 101


class Plan(NamedTuple):
    """The method to run, once "auto" is resolved."""

    method: str
    pooled: bool
    shape: float


class ClassFits(NamedTuple):
    """Each class's location and effective size, classes x genes, and the variances."""

    location: Floats
    n: Floats
    variances: list[Squeezed]  # one set if they are pooled, or one for each class


def make_plan(columns: ClassColumns, method: str, shape: float | str) -> Plan:
    """Choose Huber for long tails, and separate variances for unlike spreads."""
    if isinstance(shape, str):
        shape = shape_of_columns(columns) if method in ("auto", "mml") else np.nan
    if method != "auto":
        return Plan(method, method not in ("welch", "bayes_t", *_CALIBRATED), shape)
    spread, error = columns.class_spread()
    alike = np.ptp(np.log(spread)) < max(np.log(1.1), 8 * error)
    pooled = bool(alike or np.median(columns.n, axis=1).min() < 2)
    return Plan("moderated_t" if shape > 5 else "huber", pooled, shape)


def _local_prior(var: Floats, df: Floats, level: Floats) -> Squeezed:
    """Squeeze towards genes of similar level (Baldi and Long, 2001)."""
    logs = pd.Series(np.log(np.where(var > 0, var, np.nan))).iloc[np.argsort(level)]
    window = logs.rolling(_WINDOW, min_periods=1, center=True).mean()
    trend = np.exp(window.sort_index().to_numpy())
    relative = squeeze(var / trend, df, 2)
    return Squeezed(relative.var * trend, relative.df, np.nan, relative.prior_df)


def fit_classes(columns: ClassColumns, plan: Plan) -> ClassFits:
    """Fit every gene within each class."""
    sum_sq, df, location = columns.sum_sq, columns.df, columns.mean
    n: Floats = np.where(columns.n > 0, columns.n, np.nan)
    if plan.method == "huber":
        location, variances = moderated_huber(columns, plan.pooled)
    elif plan.method in ("moderated_t", "sam"):
        variances = squeeze_classes(sum_sq, df, plan.pooled)
    elif plan.method == "bayes_t":
        by_class = zip(mean_square(sum_sq, df), df, strict=True)
        variances = [_local_prior(*pair, columns.level) for pair in by_class]
    elif plan.method in _CALIBRATED:
        fits: Floats = np.empty((3, *n.shape))
        for k, at, x in columns.samples():
            fits[:, k, at] = estimate_rows(x, plan.method, plan.shape)
        location, n = location + fits[0], fits[2]
        scales = np.where(fits[1] > 0, fits[1], np.nan)
        variances = [Squeezed(s**2, d) for s, d in zip(scales, df, strict=True)]
    else:
        if plan.pooled:
            sum_sq, df = sum_sq.sum(axis=0)[None], df.sum(axis=0)[None]
        if plan.method == "anova":
            sum_sq, df = (np.full_like(x, x[sum_sq > 0].sum()) for x in (sum_sq, df))
        variances = [
            Squeezed(*pair) for pair in zip(mean_square(sum_sq, df), df, strict=True)
        ]
    return ClassFits(location, n, variances)


def _contrast(
    columns: ClassColumns,
    plan: Plan,
    fit: ClassFits,
    pair: list[int],
) -> Floats:
    """The estimate, standard error, statistic, df and z of one difference."""
    location, n, variances = fit
    estimate = location[pair[1]] - location[pair[0]]
    own = [variances[0 if plan.pooled else k] for k in pair]
    parts = np.array([v.var for v in own]) / n[pair]
    std_error = np.sqrt(parts.sum(axis=0))
    tested = (std_error > 0) & columns.varies
    usable = np.where(tested, std_error, np.nan)
    statistic, df = estimate / usable, np.where(tested, own[0].df, np.nan)
    if not plan.pooled:
        df = 1 / np.sum(
            (parts / usable**2) ** 2 / np.maximum([v.df for v in own], 1), 0
        )
    z = t_to_z(statistic, df)

    if plan.method in _CALIBRATED:
        sizes = np.sort(columns.n[pair], axis=0).astype(int)
        for n1, n2 in np.unique(sizes[:, tested], axis=1).T.tolist():
            rows = tested & (sizes[0] == n1) & (sizes[1] == n2)
            null = robust_null(
                plan.method, plan.shape if plan.method == "mml" else 0, n1, n2
            )
            z[rows] = np.sign(statistic[rows]) * null(np.abs(statistic[rows]))
    elif plan.method == "sam" and tested.any():
        plain = mean_square(columns.sum_sq.sum(axis=0), columns.df.sum(axis=0))
        plain = np.sqrt(plain * np.sum(1 / n[pair], axis=0))
        std_error = plain + sam_offset(estimate[tested], plain[tested])
        statistic = np.where(tested, estimate / std_error, np.nan)
        null = sam_null((std_error / usable)[tested], df[tested])
        z = np.sign(statistic) * null(np.abs(statistic))
    return np.array([estimate, std_error, statistic, df, z])


def compare_classes(
    columns: ClassColumns, plan: Plan, fit: ClassFits
) -> dict[str, Floats]:
    """Columns of pairs x genes. P-values allow for all the pairs within a gene."""
    pairs = np.transpose(np.triu_indices(len(columns.n), 1)).tolist()
    results = np.array([_contrast(columns, plan, fit, pair) for pair in pairs])
    estimate, std_error, statistic, df, z = results.transpose(1, 0, 2)
    log_tail = special.log_ndtr(-np.abs(z))
    n_classes = np.count_nonzero(columns.n, axis=0)
    for k in np.unique(n_classes[n_classes > 2]):
        if (at := (n_classes == k) & ~np.isnan(z)).any():
            # The t that has the same tail, for the statistics that do not follow t.
            t = -special.stdtrit(df[at], np.exp(np.maximum(log_tail[at], -200)))
            log_tail[at] += np.log(LargestT.of_pairs([k]).multiplicity(t, df[at]))
    if len(pairs) > 1:
        log_tail = np.minimum(log_tail, np.log(0.5))
        z = -np.sign(z) * special.ndtri_exp(log_tail)
    if plan.method in ("sam", *_CALIBRATED):
        df = df * np.nan
    return {
        "estimate": estimate * columns.scale,
        "std_error": std_error * columns.scale,
        "statistic": statistic,
        "df": df,
        "pvalue": np.minimum(2 * np.exp(log_tail), 1.0),
        "z": z,
    }
