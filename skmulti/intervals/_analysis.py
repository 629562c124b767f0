"""The ordinary, FAB and empirical Bayes intervals of many groups."""

from typing import NamedTuple

import numpy as np
from scipy import stats

from .._core.messages import listing
from .._core.typing import Bools, Floats
from .._model.data.cells import Cells
from ._covariates import covariate_notes
from ._endpoints import Problems, intervals, t_quantile
from ._folds import (
    Prior,
    assign_folds,
    fit_priors,
    moderated_var,
    split_variance,
)
from ._prior import MIN_GROUPS
from ._regression import Regressions, group_design


class Settings(NamedTuple):
    """The parameters of `FABInterval` that shape the computation."""

    variance: str
    alpha: float
    n_folds: int | str = "auto"
    n_jobs: int | None = None
    verbose: bool = False


class GroupIntervals(NamedTuple):
    """Results in working units. Arrays have a column for each group."""

    fab: Floats  # lower and upper
    ordinary: Floats  # the same
    bayes: Floats  # mean, lower and upper
    unseen: Floats  # the same, for one group that is not in the data
    prior: Prior  # of each group's FAB interval
    overall: Prior  # from all the groups
    n_folds: int
    notes: list[str]
    regressions: Regressions | None  # without each fold, and last from all groups

    def encodings(self) -> Floats:
        """A finite mean and interval for each group, and last for an unseen one."""
        own = np.vstack([self.bayes[0], self.fab])
        return np.vstack([np.where(np.isfinite(own), own, self.bayes).T, self.unseen])


def _own_variance(cells: Cells, kind: str) -> tuple[Floats, Floats]:
    """The variance and df of each group's ordinary interval."""
    if kind == "equal":
        ones = np.ones(len(cells))
        return cells.pooled_var * ones, cells.df_within * ones
    if kind == "unequal":
        return cells.var, cells.n - 1.0
    if cells.known_var is None:
        raise ValueError(
            'variance="known" takes the variances from fit_summary(X, n=, mean=, '
            'sd=). To estimate them from rows, use "unequal" or "equal".'
        )
    return cells.known_var, np.full(len(cells), np.inf)


def fit_intervals(cells: Cells, settings: Settings) -> GroupIntervals:
    """Fit the priors, and find every group's intervals."""
    variance, df = _own_variance(cells, settings.variance)
    of_means = np.where(variance > 0, variance, np.nan) / cells.n
    ordinary = _symmetric(cells.mean, of_means, df, settings.alpha)
    ordinary[:, df == 0] = [[-np.inf], [np.inf]]
    notes = _spread_notes(cells, df == 0, variance == 0)

    fold, within = assign_folds(cells.n, settings.n_folds), None
    if settings.variance == "equal":
        lent, kept, kept_df = split_variance(cells, fold)
        within = np.append(lent, cells.pooled_var)
        variance, df = kept[fold], kept_df[fold]
    priors, regressions = fit_priors(
        cells, fold, within, settings.n_jobs, settings.verbose
    )
    prior = Prior(*(part[fold] for part in priors))
    overall = Prior(*(part[-1:] for part in priors))
    if np.isnan(prior.mean).any():
        notes.append(
            "Too few other groups to fit a prior for "
            f"{listing(cells.labels(np.isnan(prior.mean)))}, so they get the "
            f"ordinary interval. A prior takes {MIN_GROUPS} groups, some of which "
            "vary. Their rows of prior_ are NaN."
        )
    overall_by_group = overall
    if regressions is not None:
        design = group_design(cells)
        # The slopes' error counts as prior variance. Otherwise a group far from the
        # others' covariates would have its interval stretched to a wild guess.
        mean, _, from_slopes = regressions.at(design, fold)
        prior = prior._replace(mean=mean, var=prior.var + from_slopes)
        mean, mean_var, _ = regressions.at(design, -1)
        overall_by_group = overall._replace(mean=mean, mean_var=mean_var)
        notes += covariate_notes(cells, regressions, fold)
    fab = _fab(cells, variance, df, prior, ordinary, settings)
    bayes = _bayes(cells, overall_by_group, settings)
    unseen = _unseen(cells, overall, settings.alpha)
    n_folds = int(fold.max()) + 1
    return GroupIntervals(
        fab, ordinary, bayes, unseen, prior, overall, n_folds, notes, regressions
    )


def _fab(
    cells: Cells,
    variance: Floats,
    df: Floats,
    prior: Prior,
    ordinary: Floats,
    settings: Settings,
) -> Floats:
    within = variance if settings.variance == "known" else prior.within
    problems = Problems(
        mean=cells.mean,
        std_error=np.sqrt(variance / cells.n),
        df=df,
        prior_mean=prior.mean,
        prior_sd=np.sqrt(prior.var),
        prior_error=np.sqrt(within / cells.n),
        prior_shape=prior.shape if settings.variance == "unequal" else None,
    )
    rows, ends = np.flatnonzero((variance > 0) & (prior.var >= 0)), ordinary.copy()
    ends[:, rows] = intervals(
        problems.take(rows), settings.alpha, settings.n_jobs, settings.verbose
    )
    return ends


def _bayes(cells: Cells, prior: Prior, settings: Settings) -> Floats:
    """The posterior mean and interval of each group."""
    variance, df = _own_variance(cells, settings.variance)
    if np.isnan(prior.mean[0]):
        estimate = cells.mean
        posterior = np.where(df > 0, variance, cells.filled_var) / cells.n
        df = np.where(df > 0, df, cells.df_within or max(len(cells) - 1, 1))
    else:
        if settings.variance == "unequal":
            variance = moderated_var(cells, prior.shape, prior.within)
            df = 2 * prior.shape + np.where(cells.sum_sq > 0, df, 0)
        sampling = variance / cells.n
        pull = sampling / np.where(sampling > 0, sampling + prior.var, 1)
        estimate = cells.mean + pull * (prior.mean - cells.mean)
        posterior = pull * prior.var + pull**2 * prior.mean_var
    return np.vstack([estimate, _symmetric(estimate, posterior, df, settings.alpha)])


def _unseen(cells: Cells, prior: Prior, alpha: float) -> Floats:
    """The mean and interval of a group that is not in the data."""
    mean, spread = prior.mean, prior.var + prior.mean_var
    if np.isnan(mean[0]):
        mean, spread = np.array([cells.grand_mean]), np.array([cells.total_var])
    margin = stats.norm.isf(alpha / 2) * np.sqrt(spread)
    return np.asarray(mean + margin * [0, -1, 1])


def _symmetric(center: Floats, variance: Floats, df: Floats, alpha: float) -> Floats:
    margin = -t_quantile(df, alpha / 2) * np.sqrt(variance)
    return np.array([center - margin, center + margin])


def _spread_notes(cells: Cells, no_df: Bools, constant: Bools) -> list[str]:
    notes = []
    if no_df.all():
        notes.append(
            "Every group has one observation, so no residual degrees of freedom remain "
            'and the intervals are infinite. Pass standard errors with variance="known"'
            " or, for crossed factors, use Anova(max_order=1)."
        )
    elif no_df.any():
        notes.append(
            "Groups of one have no variance, so their intervals are infinite: "
            f"{listing(cells.labels(no_df))}. "
            'variance="equal" gives them finite ones.'
        )
    if constant.any():
        notes.append(
            "Groups with zero variance have no interval, and are NaN: "
            f"{listing(cells.labels(constant))}."
        )
    return notes
