"""The usual, FAB and empirical Bayes intervals of many proportions or rates."""

from functools import partial

import numpy as np
from scipy import stats

from .._core.typing import Bools, Floats, Ints
from .._model.data.cells import Cells
from .._numerics.families import Family
from .._numerics.grouping import batches
from .._numerics.resampling import run_tasks
from ._analysis import GroupIntervals, no_prior_notes
from ._covariates import covariate_notes
from ._folds import Prior, Settings, assign_folds, fold_blocks
from ._prior import MIN_GROUPS, best_variance
from ._rate_endpoints import Counts, rate_intervals
from ._regression import (
    Regressions,
    UnseenGroups,
    choose_columns,
    group_design,
    weighted_fits,
)

_ENTRIES_PER_GROUP = 8
_N_ROUNDS = 3
_MAX_STEPS = 50
_REACH = 25.0  # of a fitted log odds or log rate, from that of all groups together
# Rows of one group get a warning if they vary both much and clearly more than counts
# do.
_LEAST_DISPERSION = 1.3
_DISPERSION_LEVEL = 0.001


def count_events(cells: Cells) -> Floats:
    """The number of events in each group."""
    events = cells.location(cells.mean) * cells.weight
    whole = np.rint(events)
    if np.abs(events - whole).max() > 0.01 + 1e-12 * whole.max():
        raise ValueError(
            "Exact intervals need whole counts, but sample_weight makes fractions of "
            "them. Use weights that are whole numbers."
        )
    return np.asarray(whole + 0.0)  # without negative zeros


def _fit_block(
    family: Family, events: Floats, size: Floats, design: Floats, use: Bools
) -> Regressions:
    """Fit the mean and variance of the rates' links, by marginal quasi-likelihood."""
    fits = use.sum(axis=1) >= MIN_GROUPS
    independent, active = choose_columns(design, use, fits)
    use = use | ~fits[:, None]  # what these fits give is discarded
    # Half an event, shared out among the groups, keeps a fit finite if they have none.
    total = (use @ size)[:, None]
    rate = events / size + 0.5 / total
    rate /= 1 + 1 / (total * family.largest_rate)
    common = family.link(np.sum(use * size * rate, axis=1, keepdims=True) / total)
    natural = np.broadcast_to(common, use.shape)
    var: Floats = np.zeros(len(use))

    def linearized() -> tuple[Floats, Floats]:
        fitted = family.rate(natural)
        slope = np.maximum(family.variance(fitted), 1e-300)
        return natural + (rate - fitted) / slope, 1 / (size * slope)

    for round_number in range(_N_ROUNDS + 1):
        if round_number:
            working, sampling = linearized()
            var, _ = best_variance(
                working - natural, sampling, use, lambda *_: np.zeros(1)
            )
        for _ in range(_MAX_STEPS):
            working, sampling = linearized()
            weights = use / (sampling + var[:, None])
            coefficients, root = weighted_fits(design, working, weights, active)
            target = np.clip(coefficients @ design.T, common - _REACH, common + _REACH)
            change = np.max(np.abs(target - natural) * use, axis=1, keepdims=True)
            natural = natural + (target - natural) / np.maximum(change / 2, 1)
            if change.max() < 1e-9:
                break
    misfit = np.sum(weights * (working - natural) ** 2, axis=1)
    for part in coefficients, root, var, misfit:
        part[~fits] = np.nan
    return Regressions(
        coefficients, root, var, misfit, independent[:, 1:], active[:, 1:]
    )


def _fit_priors(
    family: Family, cells: Cells, events: Floats, fold: Ints, settings: Settings
) -> Regressions:
    left_out, blocks = fold_blocks(fold)
    results = run_tasks(
        partial(
            _fit_block, family, events, cells.weight.astype(float), group_design(cells)
        ),
        [(fold != left_out[block, None],) for block in blocks],
        [len(left_out[block]) for block in blocks],
        n_jobs=settings.n_jobs,
        verbose=settings.verbose,
        unit="prior",
    )
    return Regressions(*map(np.concatenate, zip(*results, strict=True)))


def _conjugate(family: Family, natural: Floats, variance: Floats) -> Floats:
    """A prior's parameters, kept from extremes that would cost their digits."""
    return family.prior(np.clip(natural, -200, 200), np.clip(variance, 1e-8, 1e4))


def _described(family: Family, a: Floats, b: Floats, alpha: float) -> Floats:
    """The mean, lower and upper of a prior or a posterior."""
    ends = [family.quantile(a, b, below) for below in (alpha / 2, 1 - alpha / 2)]
    return np.array([family.moments(a, b)[0], *ends])


def _as_prior(family: Family, parameters: Floats) -> Prior:
    mean, var = family.moments(*parameters)
    unused = np.full(len(mean), np.nan)
    return Prior(mean, var, unused, unused, unused)


def unseen_rates(family: Family, groups: UnseenGroups, x: Floats) -> Floats:
    """The mean, lower and upper of the new group that each row of covariates is in."""
    a, b = _conjugate(family, *groups.moments(x))
    return _described(family, a, b, groups.alpha).T


def fit_rates(family: Family, cells: Cells, settings: Settings) -> GroupIntervals:
    """Fit the priors and find every group's intervals, all as rates."""
    events, size, alpha = (
        count_events(cells),
        cells.weight.astype(float),
        settings.alpha,
    )
    fold, design = assign_folds(cells.weight, settings.n_folds), group_design(cells)
    regressions = _fit_priors(family, cells, events, fold, settings)
    natural, error, _ = regressions.at(design, fold)
    own = _conjugate(family, natural, regressions.var[fold] + error)

    usual = family.usual(events, size, alpha)
    rows = np.flatnonzero(~np.isnan(natural))
    blocks = [rows[at] for at in batches(len(rows), _ENTRIES_PER_GROUP) if rows.size]
    results = run_tasks(
        partial(rate_intervals, family),
        [(Counts(events[b], size[b], *own[:, b]), alpha) for b in blocks],
        [len(block) for block in blocks],
        n_jobs=settings.n_jobs,
        verbose=settings.verbose,
        unit="group",
    )
    fab = usual.copy()
    for block, ends in zip(blocks, results, strict=True):
        fab[:, block] = ends

    center, error, _ = regressions.at(np.eye(1, design.shape[1]), -1)
    overall = _conjugate(family, center, regressions.var[-1] + error)
    if np.isnan(regressions.var[-1]):
        bayes = np.vstack([events / size, usual])
        unseen = np.array([events.sum() / size.sum(), usual[0].min(), usual[1].max()])
    else:
        fitted, error, _ = regressions.at(design, -1)
        by_group = _conjugate(family, fitted, regressions.var[-1] + error)
        a, b = family.posterior(events, size, *by_group)
        bayes = _described(family, a, b, alpha)
        unseen = _described(family, overall[0], overall[1], alpha)[:, 0]
    notes = no_prior_notes(cells, np.isnan(natural))
    notes += _dispersion_notes(family, cells, events)
    if cells.covariates:
        notes += covariate_notes(cells, regressions, fold)
    return GroupIntervals(
        fab=fab,
        ordinary=usual,
        bayes=bayes,
        unseen=unseen,
        prior=_as_prior(family, own),
        overall=_as_prior(family, overall),
        n_folds=int(fold.max()) + 1,
        notes=notes,
        regressions=regressions if cells.covariates else None,
    )


def _dispersion_notes(family: Family, cells: Cells, events: Floats) -> list[str]:
    """Notice rows of one group that cannot share one rate."""
    variance = family.variance(events / cells.weight)
    shows = (variance > 0) & (cells.n > 1)
    if not shows.any():
        return []
    # Given its total, a group's successes are drawn without replacement.
    correction = 1 - 1 / (cells.weight[shows] * family.largest_rate)
    pearson = np.sum(cells.squared(cells.sum_sq[shows]) / variance[shows] * correction)
    df = np.sum(cells.n[shows] - 1)
    if pearson < max(_LEAST_DISPERSION * df, stats.chi2.isf(_DISPERSION_LEVEL, df)):
        return []
    return [
        f"The rows within a group vary {pearson / df:.3g} times as much as counts with "
        "one rate would, so the intervals are too narrow. Pass each row's own rate as "
        'y with family="normal", or add the factor that tells the rows apart.'
    ]
