"""The ordinary, FAB and empirical Bayes intervals of many groups.

Each group's prior comes from the groups outside its fold.
"""

from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import special, stats

from .._core.messages import listing
from .._core.typing import Bools, Floats, Ints
from .._model.cells import Cells
from .._numerics.arrays import batches
from .._numerics.skew import SkewedT
from .._numerics.workers import Workers
from ._endpoints import Problems, intervals, normal_upper, t_quantile
from ._heavy import heavy_upper, log_tail_density
from ._hyperparameters import (
    MIN_GROUPS,
    Regressions,
    fit_gamma,
    fit_normal,
    fit_regressions,
    group_design,
    within_slopes,
)
from ._prior_slopes import covariate_notes

MAX_LEAVE_ONE_OUT = 200
MAX_WORK = 100_000_000  # folds times groups
_N_PARTS = 5
# Under the heavy prior, no group counts as further from the rest than this many of its
# standard deviations.
_FARTHEST = 2.5
_N_REFITS = 3
_MOST_ECHO = 0.8


class Settings(NamedTuple):
    """The parameters of `FABInterval` that shape the computation."""

    variance: str
    alpha: float
    n_folds: int | str = "auto"
    workers: Workers = Workers()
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
    fit_block = partial(_fit_block, cells, fold, settings.is_heavy)
    tasks = [(left_out[b], None if within is None else within[b]) for b in blocks]
    sizes = [len(left_out[block]) for block in blocks]
    results = settings.workers.map(fit_block, tasks, "prior", sizes)
    priors, regressions = zip(*results, strict=True)
    prior = Prior(*np.hstack(priors))
    if not cells.covariates:
        return prior, None
    return prior, Regressions(*map(np.concatenate, zip(*regressions, strict=True)))


# The move from each group's own variance to the pooled one starts, and then is
# complete, at these numbers of standard errors. It takes both of the following.
_CORRELATION_SCORES = 1.0, 2.0  # of the means with the variances
_BIAS_SCORES = 0.5, 1.0  # of the shrunken means' average, from the mean of y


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
    pooled_share: float = 0.0  # the pooled variance's part in the shrunken means

    def relative_widths(self) -> Floats:
        """Each FAB interval's width over the ordinary one's; NaN if that has none."""
        with np.errstate(invalid="ignore", divide="ignore"):
            return np.asarray(np.ptp(self.fab, axis=0) / np.ptp(self.ordinary, axis=0))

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


def fit_intervals(
    cells: Cells, settings: Settings, skewed: SkewedT | None = None
) -> GroupIntervals:
    """Fit the priors, and find every group's intervals."""
    variance, df = _own_variance(cells, settings.variance)
    of_means = np.where(variance > 0, variance, np.nan) / cells.n
    ordinary = _symmetric(cells.mean, of_means, df, settings.alpha)
    if skewed is not None:
        scores = np.outer([-1, 1], np.full(len(df), special.ndtri(settings.alpha / 2)))
        ordinary = cells.mean - np.sqrt(of_means) * skewed.quantile(scores)
    ordinary[:, df == 0] = [[-np.inf], [np.inf]]
    notes = _spread_notes(cells, df == 0, variance == 0)

    fold, within = assign_folds(cells.n, settings.n_folds), None
    if settings.variance == "equal":
        lent, kept, kept_df = split_variance(cells, fold)
        within = np.append(lent, cells.pooled_var)
        variance, df = kept[fold], kept_df[fold]
    priors, regressions = fit_priors(cells, fold, within, settings)
    prior = Prior(*(part[fold] for part in priors))
    overall = Prior(*(part[-1:] for part in priors))
    notes += no_prior_notes(cells, np.isnan(prior.mean))
    if regressions is not None:
        # The slopes' error counts as prior variance. Otherwise a group far from the
        # others' covariates would have its interval stretched to a wild guess.
        mean, _, from_slopes = regressions.at(group_design(cells), fold)
        prior = prior._replace(mean=mean, var=prior.var + from_slopes)
        notes += covariate_notes(cells, regressions, fold)
    problems = _problems(cells, variance, df, prior, settings)._replace(skewed=skewed)
    if regressions is not None:
        slopes = regressions.coefficients[fold, 1:]
        problems = _without_own_error(problems, slopes @ within_slopes(cells))
    fab = _fab(problems, ordinary, settings)

    variance, df = _own_variance(cells, settings.variance)
    pooled_share = 0.0
    if settings.variance == "unequal" and not np.isnan(overall.mean[0]):
        variance = moderated_var(cells, overall.shape, overall.within)
        df = 2 * overall.shape + np.where(cells.sum_sq > 0, df, 0)
        pooled_share = _pooled_share(
            cells, variance, _by_group(cells, overall, regressions)
        )
    if pooled_share:
        variance = variance + pooled_share * (cells.pooled_var - variance)
        overall = _refit(cells, variance, overall, regressions, settings)
    bayes = _bayes(
        cells, variance, df, _by_group(cells, overall, regressions), settings
    )
    return GroupIntervals(
        fab=fab,
        ordinary=ordinary,
        bayes=bayes,
        unseen=_unseen(cells, overall, settings.alpha),
        prior=prior,
        overall=overall,
        n_folds=int(fold.max()) + 1,
        notes=notes,
        regressions=regressions,
        pooled_share=pooled_share,
    )


def no_prior_notes(cells: Cells, has_none: Bools) -> list[str]:
    """Name the groups that have too few others to learn from."""
    if not has_none.any():
        return []
    return [
        f"Too few other groups to fit a prior for {listing(cells.labels(has_none))}, "
        f"so they get the ordinary interval. A prior takes {MIN_GROUPS} groups, some "
        "of which vary. Their rows of prior_ are NaN."
    ]


def _by_group(cells: Cells, overall: Prior, regressions: Regressions | None) -> Prior:
    """The overall prior, at each group's covariates."""
    if regressions is None:
        return overall
    mean, mean_var, _ = regressions.at(group_design(cells), -1)
    return overall._replace(mean=mean, mean_var=mean_var)


def _pooled_share(cells: Cells, variance: Floats, prior: Prior) -> float:
    """How far the weights should ignore the groups' own variances, from 0 to 1.

    Under skew a group that is low by chance also looks precise, so weighting by its
    own variance would pull every mean down. That shows as a correlation and a bias.
    """
    varies = cells.sum_sq > 0
    residuals = (cells.mean - prior.mean) / np.sqrt(prior.var + variance / cells.n)
    pairs = np.array([residuals[varies], np.log(variance[varies])])
    if varies.sum() <= 3 or (pairs.std(axis=1) < 1e-10).any():
        return 0.0
    correlation = min(abs(np.corrcoef(pairs)[0, 1]), 0.999)
    score = np.arctanh(correlation) * np.sqrt(varies.sum() - 3)
    pull = variance / (variance + cells.n * prior.var)
    total_bias = np.sum(cells.n * pull * (prior.mean - cells.mean))
    bias_score = abs(total_bias) / np.sqrt(cells.n_rows * cells.pooled_var)
    is_correlated = np.interp(score, _CORRELATION_SCORES, [0, 1])
    return float(is_correlated * np.interp(bias_score, _BIAS_SCORES, [0, 1]))


def _refit(
    cells: Cells,
    variance: Floats,
    overall: Prior,
    regressions: Regressions | None,
    settings: Settings,
) -> Prior:
    """Fit the overall prior again with other variances, and replace its regression."""
    use = np.ones((1, len(cells)), dtype=bool)
    (mean, var, mean_var), refitted = fit_locations(
        cells, variance[None] / cells.n, use, use[:, 0], settings.is_heavy
    )
    if regressions is not None and refitted is not None:
        for by_fit, last in zip(regressions, refitted, strict=True):
            by_fit[-1:] = last
    return overall._replace(mean=mean, var=var, mean_var=mean_var)


def _problems(
    cells: Cells, variance: Floats, df: Floats, prior: Prior, settings: Settings
) -> Problems:
    within = variance if settings.variance == "known" else prior.within
    return Problems(
        mean=cells.mean,
        std_error=np.sqrt(variance / cells.n),
        df=df,
        prior_mean=prior.mean,
        prior_sd=np.sqrt(prior.var),
        prior_error=np.sqrt(within / cells.n),
        prior_shape=prior.shape if settings.variance == "unequal" else None,
    )


def _without_own_error(p: Problems, echo: Floats) -> Problems:
    """Take out of each prior mean the share `echo` of the group's own error.

    A covariate that follows y within a group carries that error into the prior mean.
    At a true mean θ the error is mean - θ, so removing it only rescales distances.
    """
    stretch = 1 / (1 - np.minimum(np.nan_to_num(echo), _MOST_ECHO))
    return p._replace(
        prior_mean=p.prior_mean + (stretch - 1) * (p.prior_mean - p.mean),
        prior_sd=stretch * p.prior_sd,
        prior_error=stretch * p.prior_error,
    )


def _fab(problems: Problems, ordinary: Floats, settings: Settings) -> Floats:
    rows = np.flatnonzero((problems.std_error > 0) & (problems.prior_sd >= 0))
    ends = ordinary.copy()
    upper = heavy_upper if settings.is_heavy else normal_upper
    ends[:, rows] = intervals(
        problems.take(rows), settings.alpha, settings.workers, upper
    )
    return ends


def _bayes(
    cells: Cells, variance: Floats, df: Floats, prior: Prior, settings: Settings
) -> Floats:
    """The posterior mean and interval of each group."""
    if np.isnan(prior.mean[0]):
        estimate = cells.mean
        posterior = np.where(df > 0, variance, cells.filled_var) / cells.n
        df = np.where(df > 0, df, cells.df_within or max(len(cells) - 1, 1))
    else:
        sampling, gap = variance / cells.n, prior.mean - cells.mean
        total = np.where(sampling > 0, sampling + prior.var, 1)
        pull = sampling / total
        posterior = pull * prior.var + pull**2 * prior.mean_var
        if settings.is_heavy:  # a group that belongs to the tails keeps its own mean
            body = stats.norm.logpdf(gap, scale=np.sqrt(total))
            in_body = special.expit(body - log_tail_density(gap, total))
            between = in_body * (1 - in_body) * (pull * gap) ** 2
            posterior = in_body * posterior + (1 - in_body) * sampling + between
            pull = in_body * pull
        estimate = cells.mean + pull * gap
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
