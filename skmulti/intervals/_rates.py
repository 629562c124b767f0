"""The usual, FAB and empirical Bayes intervals of many proportions or rates.

The test of a rate accepts counts in the order of their likelihood over their prior
predictive probability, until it holds a chance of 1 - alpha. That ratio is log-concave
in the count. So as the rate moves away from the observed count, the counts beyond it
overtake it one by one, each at a rate that has a closed form. Between two such rates
lies a *piece*, on which the p-value is a sum of two tails and has no inner maximum.
"""

from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import stats

from .._core.typing import Bools, Floats, Ints
from .._data.design import Sample
from .._model.cells import Cells
from .._numerics.arrays import batches
from .._numerics.solvers import rising_root
from ._analysis import (
    GroupIntervals,
    Prior,
    Settings,
    assign_folds,
    fold_blocks,
    no_prior_notes,
)
from ._conjugates import Conjugate
from ._hyperparameters import (
    MIN_GROUPS,
    Regressions,
    UnseenGroups,
    best_variance,
    choose_columns,
    group_design,
    weighted_fits,
)
from ._prior_slopes import covariate_notes


class Counts(NamedTuple):
    """One count and its prior's two parameters in each position."""

    events: Floats
    size: Floats
    a: Floats
    b: Floats


class _Side:
    """The pieces above the observed counts if `side` is 1, or below them if -1.

    On piece j, the next j counts rank higher than the observed one.
    """

    def __init__(self, family: Conjugate, counts: Counts, side: int) -> None:
        self.family, self.counts, self.side = family, counts, side
        self.own = family.log_marginal(*counts)
        events, size = counts.events, counts.size
        self.last = family.most_events(size) - events if side > 0 else events

    def natural(self, piece: Floats, rows: Ints) -> Floats:
        """The log odds or log rate at which a piece begins."""
        events, size, a, b = (part[rows] for part in self.counts)
        step = self.side * np.minimum(piece, self.last[rows])
        rise = self.family.log_marginal(events + step, size, a, b) - self.own[rows]
        exists = piece <= self.last[rows]
        return np.where(exists, rise / np.where(exists, step, 1), self.side * np.inf)

    def start(self, piece: Floats, rows: Ints) -> Floats:
        """The rate at which a piece begins."""
        return np.asarray(self.family.link.inverse(self.natural(piece, rows)))

    def pvalue(
        self, piece: Floats, near_rate: Floats, far_rate: Floats, rows: Ints
    ) -> Floats:
        """The observed count's tail, plus that beyond the counts which outrank it."""
        events, size = self.counts.events[rows], self.counts.size[rows]
        beyond = events + self.side * (piece + 1)
        near = self.family.tail(events, size, near_rate, -self.side)
        return near + self.family.tail(beyond, size, far_rate, self.side)

    def rejected_piece(self, alpha: float) -> Floats:
        """A piece from which on every rate is rejected.

        A p-value is at most the likelihood over the prior predictive probability, and
        that falls once the rate has passed the observed one.
        """
        events, size = self.counts.events, self.counts.size
        piece, rows = np.ceil(8 * np.sqrt(events + 1)), np.arange(len(events))
        while len(rows := rows[piece[rows] <= self.last[rows]]):
            natural = self.natural(piece[rows], rows)
            log_kernel = self.family.log_kernel(events[rows], size[rows], natural)
            log_ratio = log_kernel - self.own[rows]
            gap = self.family.link.inverse(natural) - events[rows] / size[rows]
            has_passed = self.side * gap > 0
            rows = rows[
                ~has_passed | (log_ratio + self.family.log_mass > np.log(alpha))
            ]
            piece[rows] *= 2
        return np.asarray(np.minimum(piece, self.last + 1))

    def first_rejected_end(self, alpha: float) -> Floats:
        """The first piece whose end is rejected, as are those of all later pieces.

        The p-values need not fall steadily, so this comes in from afar, and skips only
        those runs of pieces whose two tails are at most alpha even at their largest.
        """
        piece = np.minimum(self.rejected_piece(alpha), self.last)
        stride = np.ceil(piece / 4)
        rows = np.flatnonzero(piece > 1)
        outer = np.zeros(len(piece))
        outer[rows] = self.start(piece[rows], rows)
        while len(rows):
            step = np.minimum(stride[rows], piece[rows] - 1)
            trial = piece[rows] - step
            inner = self.start(trial + 1, rows)
            is_rejected = self.pvalue(trial, inner, outer[rows], rows) <= alpha
            stride[rows] = np.where(is_rejected, np.ceil(1.3 * step), step // 2)
            moved = rows[is_rejected]
            piece[moved] = trial[is_rejected]
            outer[moved] = self.start(piece[moved], moved)
            rows = rows[(stride[rows] > 0) & (piece[rows] > 1)]
        return piece

    def endpoint(self, alpha: float) -> Floats:
        """The last rate that is not rejected."""
        ends = np.full(
            len(self.last), self.family.largest_mean if self.side > 0 else 0.0
        )
        open_rows = np.flatnonzero(self.last > 0)
        piece = self.first_rejected_end(alpha)[open_rows]
        start = self.start(piece, open_rows)
        length = self.start(piece + 1, open_rows) - start

        def excess(share: Floats, rows: Ints) -> Floats:
            rate = start[rows] + share * length[rows]
            return alpha - self.pvalue(piece[rows], rate, rate, open_rows[rows])

        share = rising_root(excess, np.zeros(len(piece)), np.ones(len(piece)), 1e-12)
        ends[open_rows] = start + share * length
        return ends


def rate_intervals(family: Conjugate, counts: Counts, alpha: float) -> Floats:
    """The lower and upper endpoints, 2 x counts."""
    return np.array([_Side(family, counts, side).endpoint(alpha) for side in (-1, 1)])


_ENTRIES_PER_GROUP = 8
_N_ROUNDS = 3
_MAX_STEPS = 50
_REACH = 25.0  # of a fitted log odds or log rate, from that of all groups together
_DISPERSION_LEVEL = 0.05  # at which the rows of a group vary more than counts do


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
    family: Conjugate, events: Floats, size: Floats, design: Floats, use: Bools
) -> Regressions:
    """Fit the mean and variance of the rates' links, by marginal quasi-likelihood."""
    fits = use.sum(axis=1) >= MIN_GROUPS
    independent, active = choose_columns(design, use, fits)
    use = use | ~fits[:, None]  # what these fits give is discarded
    # Half an event, shared out among the groups, keeps a fit finite if they have none.
    total = (use @ size)[:, None]
    rate = events / size + 0.5 / total
    rate /= 1 + 1 / (total * family.largest_mean)
    common = family.link.forward(
        np.sum(use * size * rate, axis=1, keepdims=True) / total
    )
    natural = np.broadcast_to(common, use.shape)
    var: Floats = np.zeros(len(use))

    def linearized() -> tuple[Floats, Floats]:
        fitted = family.link.inverse(natural)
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
    family: Conjugate,
    data: tuple[Floats, Floats, Floats],
    fold: Ints,
    settings: Settings,
) -> Regressions:
    left_out, blocks = fold_blocks(fold)
    fit_block = partial(_fit_block, family, *data)
    tasks = [(fold != left_out[block, None],) for block in blocks]
    sizes = [len(left_out[block]) for block in blocks]
    results = settings.workers.map(fit_block, tasks, "prior", sizes)
    return Regressions(*map(np.concatenate, zip(*results, strict=True)))


def _conjugate(family: Conjugate, natural: Floats, variance: Floats) -> Floats:
    """A prior's parameters, kept from extremes that would cost their digits."""
    return family.prior(np.clip(natural, -200, 200), np.clip(variance, 1e-8, 1e4))


def _described(family: Conjugate, a: Floats, b: Floats, alpha: float) -> Floats:
    """The mean, lower and upper of a prior or a posterior."""
    ends = [family.quantile(a, b, below) for below in (alpha / 2, 1 - alpha / 2)]
    return np.array([family.moments(a, b)[0], *ends])


def _as_prior(family: Conjugate, parameters: Floats) -> Prior:
    mean, var = family.moments(*parameters)
    unused = np.full(len(mean), np.nan)
    return Prior(mean, var, unused, unused, unused)


def unseen_rates(family: Conjugate, groups: UnseenGroups, x: Floats) -> Floats:
    """The mean, lower and upper of the new group that each row of covariates is in."""
    a, b = _conjugate(family, *groups.moments(x))
    return _described(family, a, b, groups.alpha).T


def fit_rates(
    family: Conjugate, cells: Cells, settings: Settings, dispersions: Floats | None
) -> GroupIntervals:
    """Fit the priors and find every group's intervals, all as rates."""
    events, size = count_events(cells), cells.weight.astype(float)
    if dispersions is not None:  # the counts are worth as much as these smaller ones
        rate, size = events / size, size / dispersions
        if np.isfinite(family.largest_mean):
            size = np.maximum(np.rint(size), 1)
        events = np.rint(rate * size)
    alpha = settings.alpha
    fold, design = assign_folds(cells.weight, settings.n_folds), group_design(cells)
    regressions = _fit_priors(family, (events, size, design), fold, settings)
    natural, error, _ = regressions.at(design, fold)
    own = _conjugate(family, natural, regressions.var[fold] + error)

    usual = family.usual(events, size, alpha)
    rows = np.flatnonzero(~np.isnan(natural))
    blocks = [rows[at] for at in batches(len(rows), _ENTRIES_PER_GROUP) if rows.size]
    tasks = [(family, Counts(events[b], size[b], *own[:, b]), alpha) for b in blocks]
    sizes = list(map(len, blocks))
    results = settings.workers.map(rate_intervals, tasks, "group", sizes)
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


def dispersions_of(family: Conjugate, sample: Sample, alpha: float) -> Floats | None:
    """How many times a count's variance each group has, if its rows vary too much.

    If each row has its own rate, the excess grows with the size of a row, as in the
    beta-binomial and the negative binomial distribution.
    """
    cells, rows = sample.cells, sample.given_rows
    rate = count_events(cells) / cells.weight
    variance = family.variance(rate)
    shows = (variance > 0) & (cells.n > 1)
    # Given its total, a group's successes are drawn without replacement.
    correction = 1 - 1 / (cells.weight[shows] * family.largest_mean)
    pearson = np.sum(cells.squared(cells.sum_sq[shows]) / variance[shows] * correction)
    df = cells.n[shows] - 1
    if not (shows.any() and stats.chi2.sf(pearson, df.sum()) < _DISPERSION_LEVEL):
        return None
    usual = weighted = cells.weight / cells.n
    if rows is not None:
        squares = rows.sizes**2 * (1 if rows.frequency is None else rows.frequency)
        weighted = np.bincount(rows.cell, squares) / cells.weight
    loads = np.array([usual, weighted])
    loads = loads - 1 if np.isfinite(family.largest_mean) else loads * rate
    excess = (pearson - df.sum()) / (df @ loads[0, shows] or np.inf)
    caution = (stats.t.isf(alpha / 2, df.sum()) / stats.norm.isf(alpha / 2)) ** 2
    return np.asarray(caution * np.maximum(1 + excess * loads[1], pearson / df.sum()))
