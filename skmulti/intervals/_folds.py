"""Each group's prior, from the groups outside its fold."""

from functools import partial
from typing import NamedTuple

import numpy as np

from .._core.typing import Bools, Floats, Ints
from .._model.data.cells import Cells
from .._numerics.grouping import batches
from .._numerics.resampling import run_tasks
from ._prior import MIN_GROUPS, fit_gamma, fit_normal
from ._regression import Regressions, fit_regressions, group_design

MAX_LEAVE_ONE_OUT = 200
MAX_WORK = 100_000_000  # folds times groups
_N_PARTS = 5
# Under the heavy prior, no group counts as further from the rest than this many of its
# standard deviations.
_FARTHEST = 2.5
_N_REFITS = 3


class Settings(NamedTuple):
    """The parameters of `FABInterval` that shape the computation."""

    variance: str
    alpha: float
    n_folds: int | str = "auto"
    n_jobs: int | None = None
    verbose: bool = False
    is_heavy: bool = False


class Prior(NamedTuple):
    """Fitted priors in working units, NaN where there were too few groups."""

    mean: Floats
    var: Floats
    mean_var: Floats  # the sampling variance of `mean`
    shape: Floats
    within: Floats  # the variance of one observation: rate over shape


def assign_folds(n: Ints, n_folds: int | str) -> Ints:
    """Deal the groups out by size, so that folds are alike and ignore y."""
    if isinstance(n_folds, str):
        n_folds = len(n) if len(n) <= MAX_LEAVE_ONE_OUT else 10
    if min(n_folds, len(n)) * len(n) > MAX_WORK:
        raise ValueError(
            f"n_folds={n_folds:,} on {len(n):,} groups is too much work; the limit on "
            f'their product is {MAX_WORK:,}. Use n_folds="auto".'
        )
    return np.asarray(np.argsort(np.argsort(-n, kind="stable")) % n_folds)


def split_variance(cells: Cells, fold: Ints) -> tuple[Floats, Floats, Floats]:
    """By fold: a variance for the prior, an independent one, and the latter's df.

    A fifth of the groups, never the fold's own, lend the first. The rest are pooled
    for the second.
    """
    folds = np.arange(fold.max() + 1)
    n_parts = min(_N_PARTS, len(folds), int(np.count_nonzero(cells.n > 1)))
    if n_parts < 2:
        lent, kept, df = np.outer(
            [np.nan, cells.pooled_var, cells.df_within], np.ones(len(folds))
        )
        return lent, kept, df
    weights: Floats = np.array([cells.sum_sq, cells.n - 1])
    sum_sq, df = (np.bincount(fold % n_parts, x).astype(float) for x in weights)
    lender, rest = (folds + 1) % n_parts, 1 - np.eye(n_parts)
    kept = (rest @ sum_sq) / (rest @ df)
    return (sum_sq / df)[lender], kept[lender], (rest @ df)[lender]


def moderated_var(cells: Cells, shape: Floats, within: Floats) -> Floats:
    """Each group's variance, drawn towards the prior's; that alone if it has none."""
    df = np.where(cells.sum_sq > 0, cells.n - 1, 0)
    return (2 * shape * within + cells.sum_sq) / (2 * shape + df)


def _fit_means(
    cells: Cells, sampling: Floats, use: Bools, fits: Bools
) -> tuple[Floats, Regressions | None]:
    if not cells.covariates:
        result = np.full((3, len(use)), np.nan)
        result[:, fits] = fit_normal(cells.mean, sampling[fits], use[fits])
        return result, None
    regressions = fit_regressions(group_design(cells), cells.mean, sampling, use, fits)
    mean_var = np.sum(regressions.root[:, 0] ** 2, axis=1)
    return np.array(
        [regressions.coefficients[:, 0], regressions.var, mean_var]
    ), regressions


def fit_locations(
    cells: Cells, sampling: Floats, use: Bools, fits: Bools, is_heavy: bool
) -> tuple[Floats, Regressions | None]:
    """The first three fields of some priors, given the sampling variances of the means.

    The heavy prior leaves far groups to its tails, so they must not widen its body.
    """
    result, regressions = _fit_means(cells, sampling, use, fits)
    for _ in range(_N_REFITS if is_heavy else 0):
        fitted = result[0][:, None]
        if regressions is not None:
            fitted = regressions.coefficients @ group_design(cells).T
        needed = ((cells.mean - fitted) / _FARTHEST) ** 2 - result[1][:, None]
        result, regressions = _fit_means(cells, np.maximum(sampling, needed), use, fits)
    return result, regressions


def _fit_block(
    cells: Cells, fold: Ints, is_heavy: bool, left_out: Ints, within: Floats | None
) -> tuple[Floats, Regressions | None]:
    use: Bools = fold != left_out[:, None]
    result = np.full((len(Prior._fields), len(use)), np.nan)
    prior = Prior(*result)
    if cells.known_var is not None:
        use &= cells.known_var > 0
        variance = np.broadcast_to(
            np.where(cells.known_var > 0, cells.known_var, 1), use.shape
        )
    elif within is not None:
        prior.within[:] = np.where(within > 0, within, np.nan)
        variance = np.broadcast_to(prior.within[:, None], use.shape)
    else:
        # A constant group would make the gamma likelihood unbounded.
        varies = cells.sum_sq > 0
        fits = use[:, varies].sum(axis=1) >= 2
        shape, rate = fit_gamma(
            cells.n[varies] - 1, cells.sum_sq[varies], use[fits][:, varies]
        )
        prior.shape[fits], prior.within[fits] = shape, rate / shape
        variance = moderated_var(cells, prior.shape[:, None], prior.within[:, None])
    fits = (use.sum(axis=1) >= MIN_GROUPS) & ~np.isnan(variance[:, 0])
    result[:3], regressions = fit_locations(
        cells, variance / cells.n, use, fits, is_heavy
    )
    result[:, ~fits] = np.nan
    return result, regressions


def fold_blocks(fold: Ints) -> tuple[Ints, list[slice]]:
    """The fold that each fit leaves out, last none, and blocks of bounded memory."""
    left_out = np.append(np.arange(fold.max() + 1), -1)
    return left_out, batches(len(left_out), len(fold))


def fit_priors(
    cells: Cells, fold: Ints, within: Floats | None, settings: Settings
) -> tuple[Prior, Regressions | None]:
    """One prior without each fold, and a last from all groups.

    Under equal variances, `within` gives each of these its variance. With covariates,
    the priors are those at the overall means, and the regressions give the rest.
    """
    left_out, blocks = fold_blocks(fold)
    results = run_tasks(
        partial(_fit_block, cells, fold, settings.is_heavy),
        [(left_out[b], None if within is None else within[b]) for b in blocks],
        [len(left_out[b]) for b in blocks],
        n_jobs=settings.n_jobs,
        verbose=settings.verbose,
        unit="prior",
    )
    priors, regressions = zip(*results, strict=True)
    prior = Prior(*np.hstack(priors))
    if not cells.covariates:
        return prior, None
    return prior, Regressions(*map(np.concatenate, zip(*regressions, strict=True)))
