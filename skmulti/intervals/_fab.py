"""Intervals for many groups that borrow strength and keep their coverage."""

import numpy as np
import pandas as pd
from scipy import stats

from .._base.groups import Analysis
from .._base.results import in_original_order
from .._base.summarized import CellEstimator
from .._core.messages import listing
from .._core.params import check_choice, check_integer, check_parallel
from .._core.typing import Bools, Floats, Ints
from .._linear.cells import Cells, Rows
from ._endpoints import Problems, intervals, t_quantile
from ._folds import (
    MIN_GROUPS,
    Prior,
    assign_folds,
    fit_priors,
    moderated_var,
    split_variance,
)

_LEGEND = (
    "lower and upper cover each group's mean at the stated level, one group at a time; "
    "so do t_lower and t_upper. The Bayes interval does so only on average over groups."
)


class FABInterval(CellEstimator):
    """A confidence interval for each group's mean, narrowed by the other groups.

    The others give a prior, which decides how each test spends its error between
    the two tails ("frequentist, assisted by Bayes"). Under normal errors coverage
    is exact for every group, whether or not the prior is right. Read more in
    :doc:`/guide/intervals`.

    Parameters
    ----------
    variance : {"unequal", "equal", "known"}, default="unequal"
        Whether each group has its own variance, all share one, or the `sd` or `var`
        given to `fit_summary` is exact. For estimates with known standard errors,
        pass those as `sd` with ``n=1``.
    n_folds : "auto" or int, default="auto"
        Each group's prior leaves out its fold. "auto" leaves out one group at a
        time up to 200 groups, and uses 10 folds past that.
    alpha : float, default=0.05
        The chance that an interval misses its group's mean.
    n_jobs : int, default=None
        The number of joblib workers.
    verbose : bool, default=False
        Whether to show progress bars.
    nan_policy : {"raise", "omit"}, default="raise"
        Whether a missing value is an error, or its row is left out.

    Attributes
    ----------
    table_ : DataFrame
        By group: `n`, `mean`, the FAB `lower` and `upper`, the ordinary `t_lower` and
        `t_upper`, and the empirical Bayes `shrunken`, `bayes_lower` and
        `bayes_upper`. `predict` gives `shrunken`. `transform` gives it as `mean`,
        with `lower` and `upper`, or the Bayes interval where those are not finite.
    prior_ : DataFrame
        The prior of each group's interval: `prior_mean`, `prior_var` and, under
        unequal variances, `prior_shape` and `prior_rate`. NaN where too few other
        groups remain; the interval is then the ordinary one.
    overall_prior_ : Series
        The same from all groups, which the empirical Bayes columns use.
    cells_ : DataFrame
        The `n`, `mean` and `var` of each group.
    n_omitted_ : int
        The number of rows left out for missing values.
    n_features_in_ : int
        The number of factors. Each combination of their levels is a group.
    feature_names_in_ : ndarray of str
        Their names, if `X` has names that are all strings.

    References
    ----------
    Yu (2018), chapter 2; Yu and Hoff (2018).

    Examples
    --------
    >>> from skmulti import FABInterval
    >>> from skmulti.datasets import make_heteroscedastic
    >>> X, y = make_heteroscedastic(50, n=4, random_state=0)
    >>> table = FABInterval().fit(X, y).table_
    >>> print(table.eval("upper - lower < t_upper - t_lower").mean() > 0.8)
    True
    """

    _outputs = ("mean", "lower", "upper")
    _unseen: Floats  # the outputs for a group that was not in the data
    _prior_mean: float

    def __init__(
        self,
        *,
        variance: str = "unequal",
        n_folds: int | str = "auto",
        alpha: float = 0.05,
        n_jobs: int | None = None,
        verbose: bool = False,
        nan_policy: str = "raise",
    ) -> None:
        self.variance = variance
        self.n_folds = n_folds
        self.alpha = alpha
        self.n_jobs = n_jobs
        self.verbose = verbose
        self.nan_policy = nan_policy

    @property
    def _takes_known_variances(self) -> bool:
        return self.variance == "known"

    def _check_params(self) -> None:
        super()._check_params()
        check_choice("variance", self.variance, ("unequal", "equal", "known"))
        check_parallel(self.n_jobs, self.verbose)
        if isinstance(self.n_folds, str):
            check_choice("n_folds", self.n_folds, ["auto"])
        else:
            check_integer("n_folds", self.n_folds, 2)

    def _migrate(self, format_version: int) -> None:
        super()._migrate(format_version)
        if format_version < 2 and hasattr(self, "table_"):
            self._report.table = in_original_order(self.table_, self._cells.labels())
            self._prior_mean = vars(self)["overall_prior_"]["prior_mean"]

    def _own_variance(self, cells: Cells) -> tuple[Floats, Floats]:
        """The variance and df of each group's ordinary interval."""
        if self.variance == "equal":
            ones = np.ones(len(cells))
            return cells.pooled_var * ones, cells.df_within * ones
        if self.variance == "unequal":
            return cells.var, cells.n - 1.0
        if cells.known_var is None:
            raise ValueError(
                'variance="known" takes the variances from fit_summary(X, n=, mean=, '
                'sd=). To estimate them from rows, use "unequal" or "equal".'
            )
        return cells.known_var, np.full(len(cells), np.inf)

    def _analyze(self, cells: Cells, rows: Rows | None) -> Analysis:
        variance, df = self._own_variance(cells)
        of_means = np.where(variance > 0, variance, np.nan) / cells.n
        ordinary = _symmetric(cells.mean, of_means, df, self.alpha)
        ordinary[:, df == 0] = [[-np.inf], [np.inf]]
        notes = _spread_notes(cells, df == 0, variance == 0)

        fold, within = assign_folds(cells.n, self.n_folds), None
        if self.variance == "equal":
            lent, kept, kept_df = split_variance(cells, fold)
            within = np.append(lent, cells.pooled_var)
            variance, df = kept[fold], kept_df[fold]
        priors = fit_priors(cells, fold, within, self.n_jobs, self.verbose)
        prior = Prior(*(part[fold] for part in priors))
        overall = Prior(*(part[-1:] for part in priors))
        fab = self._fab(cells, variance, df, prior, ordinary)
        if np.isnan(prior.mean).any():
            notes.append(
                "Too few other groups to fit a prior for "
                f"{listing(cells.labels(np.isnan(prior.mean)))}, so they get the "
                f"ordinary interval. A prior takes {MIN_GROUPS} groups, some of which "
                "vary."
            )

        bayes, unseen = self._bayes(cells, overall)
        names = "mean lower upper t_lower t_upper shrunken bayes_lower bayes_upper"
        values = cells.location(np.vstack([cells.mean, fab, ordinary, bayes]))
        columns = {"n": cells.n, **dict(zip(names.split(), values, strict=True))}
        table = pd.DataFrame(columns, index=cells.labels())
        overall_prior = self._prior_table(cells, overall).iloc[0].rename(None)
        attributes = {
            "prior_": self._prior_table(cells, prior).set_index(table.index.copy()),
            "overall_prior_": overall_prior,
            "_prior_mean": overall_prior["prior_mean"],
            "_unseen": cells.location(unseen),
        }

        n_folds = fold.max() + 1
        left_out = "the group" if n_folds == len(cells) else f"its fold, of {n_folds}"
        facts = {
            "Variances": self.variance,
            "Level": f"{self.alpha:g} for each group",
            "Prior leaves out": left_out,
        }
        if (finite := np.isfinite(ordinary[0])).any():
            ratio = np.ptp(ordinary[:, finite], axis=0) / np.ptp(fab[:, finite], axis=0)
            facts["Narrower than t"] = f"{np.sum(ratio > 1):,} of {len(ratio):,}"
        return Analysis("FAB intervals", facts, table, attributes, notes, [_LEGEND])

    def _fab(
        self, cells: Cells, variance: Floats, df: Floats, prior: Prior, ordinary: Floats
    ) -> Floats:
        within = variance if self.variance == "known" else prior.within
        problems = Problems(
            mean=cells.mean,
            std_error=np.sqrt(variance / cells.n),
            df=df,
            prior_mean=prior.mean,
            prior_sd=np.sqrt(prior.var),
            prior_error=np.sqrt(within / cells.n),
            prior_shape=prior.shape if self.variance == "unequal" else None,
        )
        rows, ends = np.flatnonzero((variance > 0) & (prior.var >= 0)), ordinary.copy()
        ends[:, rows] = intervals(
            problems.take(rows), self.alpha, self.n_jobs, self.verbose
        )
        return ends

    def _bayes(self, cells: Cells, prior: Prior) -> tuple[Floats, Floats]:
        """The posterior mean and interval of each group, and of an unseen one."""
        variance, df = self._own_variance(cells)
        if np.isnan(prior.mean[0]):
            mean, spread = np.array([cells.grand_mean]), np.array([cells.total_var])
            estimate = cells.mean
            posterior = np.where(df > 0, variance, cells.filled_var) / cells.n
            df = np.where(df > 0, df, cells.df_within or max(len(cells) - 1, 1))
        else:
            if self.variance == "unequal":
                variance = moderated_var(cells, prior.shape, prior.within)
                df = 2 * prior.shape + df * (cells.sum_sq > 0)
            sampling = variance / cells.n
            pull = sampling / np.where(sampling > 0, sampling + prior.var, 1)
            mean, spread = prior.mean, prior.var + prior.mean_var
            estimate = cells.mean + pull * (mean - cells.mean)
            posterior = pull * prior.var + pull**2 * prior.mean_var
        margin = stats.norm.isf(self.alpha / 2) * np.sqrt(spread)
        seen = np.vstack([estimate, _symmetric(estimate, posterior, df, self.alpha)])
        return seen, mean + margin * [0, -1, 1]

    def _prior_table(self, cells: Cells, prior: Prior) -> pd.DataFrame:
        columns = {
            "prior_mean": cells.location(prior.mean),
            "prior_var": cells.squared(prior.var),
        }
        if self.variance == "unequal":
            columns["prior_shape"] = prior.shape
            columns["prior_rate"] = cells.squared(prior.shape * prior.within)
        return pd.DataFrame(columns)

    def _encode(self, cells: Cells, codes: Ints, cell: Ints) -> Floats:
        own = self._table[["shrunken", "lower", "upper"]].to_numpy()[cell]
        bayes = self._table[["shrunken", "bayes_lower", "bayes_upper"]].to_numpy()[cell]
        seen = np.where(np.isfinite(own), own, bayes)
        return np.where(cell[:, None] >= 0, seen, self._unseen)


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
