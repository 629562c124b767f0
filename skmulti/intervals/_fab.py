"""Intervals for many groups that borrow strength and keep their coverage."""

from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from .._base.estimator import estimator_class
from .._base.group_estimator import GroupEstimator
from .._core.messages import listing
from .._core.params import check_choice, check_flag, check_integer, check_parallel
from .._core.summary import Analysis
from .._core.typing import Floats
from .._data.design import Sample
from .._data.factors import Factors
from .._fit.unequal.welch import observed_means
from .._inference.fit import Fit
from .._model.cells import Cells, as_counts
from .._model.shape import error_shape
from .._numerics.skew import SkewedT
from .._numerics.workers import Workers
from .._storage.plain import stored_as
from ._analysis import GroupIntervals, Prior, Settings, fit_intervals
from ._conjugates import CONJUGATES
from ._hyperparameters import Regressions, UnseenGroups
from ._prior_slopes import slopes_table
from ._rates import count_events, dispersions_of, fit_rates, unseen_rates

_COLUMNS = (
    "lower",
    "upper",
    "t_lower",
    "t_upper",
    "shrunken",
    "bayes_lower",
    "bayes_upper",
)
_LEGEND = (
    "lower and upper cover each group's mean at the stated level, one group at a time; "
    "so do t_lower and t_upper. The Bayes interval does so only on average over groups."
)
_POOLED_LEGEND = (
    "The groups' means and variances are correlated, as skewed data make them, so the "
    "shrunken means rest {share:.0%} on the pooled variance."
)
_HEAVY_LEGEND = (
    "The interval is more than twice as wide as the t interval for {groups}, far from "
    'the other groups. With prior="heavy", none is more than 1.6 times as wide.'
)
_RATE_LEGEND = (
    "mean is events / n, where n is the group's {size}. t_lower and t_upper are the "
    "{usual} interval. Counts are whole, so coverage is at least the stated level."
)


@stored_as("interval_fit", "of_groups unseen regression prior_means")
@dataclass(frozen=True)
class IntervalFit(Fit):
    """Predicts shrunken means and intervals. Its model has the observed means."""

    of_groups: Floats  # the mean and the two ends, for each cell
    unseen: Floats  # the same for a new group
    regression: dict[str, Any] | None  # which predicts a new group from its covariates
    prior_means: Any  # one for all groups or, with covariates, one for each

    def predict(self, factors: Factors) -> Floats:
        """Each row's mean and the ends of its interval."""
        rows, family = self.locate(factors), self.sample.family
        is_seen = rows.cell[:, None] >= 0
        encoded = np.where(is_seen, self.of_groups[rows.cell], self.unseen)[rows.which]
        if self.regression is not None:
            is_new = rows.cell[rows.which] < 0
            groups, x = UnseenGroups(**self.regression), rows.x[is_new]
            if family.counts_events:
                encoded[is_new] = unseen_rates(CONJUGATES[family.name], groups, x)
            else:
                encoded[is_new] = self.sample.cells.location(groups.predict(x))
        return np.asarray(encoded)


@estimator_class
class FABInterval(GroupEstimator):
    """A confidence interval for each group's mean, narrowed by the other groups.

    FAB stands for "frequentist, assisted by Bayes". The other groups give a prior,
    which is a distribution that says where this group's mean is likely to be. The prior
    decides how the error rate is divided between the two ends of the interval. If the
    observations are independent and normal, each interval holds its group's true mean
    with probability 1 - `alpha`, whether or not the prior is right. For
    proportions and rates it does so with at least that probability.

    Most groups get a narrower interval than the t interval, but a group far from the
    rest gets a wider one. The intervals hold one at a time, so use
    :class:`~skmulti.MeanComparisons` to ask which groups differ.

    Read more in :doc:`/guide/intervals`.

    Parameters
    ----------
    family : {"normal", "binomial", "poisson"}, default="normal"
        With "binomial", `y` holds 0 and 1, two labels, or the successes out of
        `trials`. With "poisson", it holds counts. The intervals are then for each
        group's proportion or rate, and one row may hold a whole group. If a group's
        rows vary more than counts do, the intervals widen to allow for that.
    trials, exposure : str or int, default=None
        The column of `X` with each row's number of trials, for "binomial", or with its
        time or size, for "poisson". By default, every row has 1.
    %(pos_label)s
    prior : {"normal", "heavy"}, default="normal"
        The shape of the prior. "heavy" has long tails, so that a group far from the
        rest gets about its t interval, and none gets more than 1.6 times its width.
        The FAB intervals of proportions and rates always have such a prior.
    variance : {"unequal", "equal", "known"}, default="unequal"
        With "unequal", each group has its own variance. With "equal", all the groups
        share one. With "known", the `sd` or `var` given to `fit_summary` is taken as
        exact. If you have estimates with known standard errors, pass those as `sd` with
        ``n=1``. This parameter is for the normal family alone.
    allow_skew : bool, default=True
        Whether to allow for skewed errors, if the rows given to `fit` show any and the
        variances are unequal. The intervals, the ordinary one too, then reach further
        towards the long tail. False gives the method as it was published.
    covariates : str or list, default=None
        The names or positions of the numeric columns of `X` that help to predict a
        group's mean. Its prior mean then comes from a regression on them. The interval
        is still for the group's own mean, not an adjusted one. A covariate that clearly
        follows `y` within the groups is left out, since it would spoil the coverage.
        For proportions and rates, the regression is of the log odds or the log rate.
    n_folds : "auto" or int, default="auto"
        The number of sets, or folds, into which the groups are divided. Each group's
        prior is fitted without its fold. "auto" leaves out one group at a time for up
        to 200 groups, and uses 10 folds for more.
    alpha : float, default=0.05
        The chance that an interval misses its group's mean.
    n_jobs : int, default=None
        The number of processor cores to use. None means one, and -1 means all.
    verbose : bool, default=False
        Whether to show progress bars.
    nan_policy : {"raise", "omit"}, default="raise"
        Whether a missing value is an error, or its row is left out.

    Attributes
    ----------
    table_ : DataFrame
        One row for each group, with its size `n` and its `mean`. `lower` and `upper`
        are the FAB interval, and `t_lower` and `t_upper` are the ordinary one.
        `shrunken` is the empirical Bayes estimate, which is the mean pulled towards the
        other groups, and `bayes_lower` and `bayes_upper` are its interval. `predict`
        gives `shrunken`. `transform` gives it as `mean`, together with the FAB
        interval, or with the Bayes interval where that is not finite.

        For proportions and rates, `n` is the total of the trials or the exposure, and
        `events` is the total of `y`. The ordinary interval is Clopper and Pearson's, or
        Garwood's. `predict` multiplies `shrunken` by each row's trials or exposure.
    prior_ : DataFrame
        The prior that each group's interval used. `prior_mean` and `prior_var` describe
        the true mean. Under unequal variances, `prior_shape` and `prior_rate` give a
        gamma distribution for 1 over the group's variance. A row is NaN if too few
        other groups remain, and the interval is then the ordinary one. With covariates,
        `prior_var` includes the error that the slopes bring to `prior_mean`.
    overall_prior_ : Series
        The prior fitted to all the groups, which the empirical Bayes columns use. With
        covariates, `prior_mean` is the value at their means over all rows, and
        `prior_var` is the variance about the regression.
    slopes_ : DataFrame
        With covariates, each slope of the overall prior: its `estimate`, `std_error`,
        t `statistic`, `df`, `lower`, `upper` and `pvalue`. These are slopes between
        groups, and their intervals are approximate.
    cells_ : DataFrame
        The `n`, `mean` and `var` of each group.
    n_omitted_ : int
        The number of rows left out for missing values.
    n_features_in_ : int
        The number of columns. Each combination of the factors' levels is a group.
    feature_names_in_ : ndarray of str
        Their names, if `X` has names that are all strings.

    References
    ----------
    Yu (2018), chapter 2; Yu and Hoff (2018); Cortinovis and Caron (2024).

    Examples
    --------
    >>> from skmulti import FABInterval
    >>> from skmulti.datasets import make_heteroscedastic
    >>> X, y = make_heteroscedastic(50, n=4, random_state=0)
    >>> table = FABInterval().fit(X, y).table_
    >>> print(table.eval("upper - lower < t_upper - t_lower").mean() > 0.8)
    True
    """

    family: str = "normal"
    trials: Any = None
    exposure: Any = None
    pos_label: Any = None
    prior: str = "normal"
    variance: str = "unequal"
    allow_skew: bool = True
    covariates: Any = None
    n_folds: int | str = "auto"
    alpha: float = 0.05
    n_jobs: int | None = None
    verbose: bool = False
    nan_policy: str = "raise"

    _outputs = ("mean", "lower", "upper")
    _choices: ClassVar = {
        "variance": ("unequal", "equal", "known"),
        "prior": ("normal", "heavy"),
    }
    _has_slopes_between_cells = True

    def _check_params(self) -> None:
        super()._check_params()
        if self.family != "normal" and self.variance != "unequal":
            raise ValueError(
                f'With family="{self.family}", the variance follows from the rate. '
                "Leave variance out."
            )
        check_flag("allow_skew", self.allow_skew)
        check_parallel(self.n_jobs, self.verbose)
        if isinstance(self.n_folds, str):
            check_choice("n_folds", self.n_folds, ["auto"])
        else:
            check_integer("n_folds", self.n_folds, 2)

    def _fit(self, sample: Sample) -> Fit:
        return self._analyze(sample)[0]  # the intervals are among its predictions

    def _analyze(self, sample: Sample) -> tuple[Fit, Analysis]:
        cells = sample.cells
        workers, is_heavy = Workers(self.n_jobs, self.verbose), self.prior == "heavy"
        settings = Settings(self.variance, self.alpha, self.n_folds, workers, is_heavy)
        if self.family == "normal":
            may_skew = self.allow_skew and self.variance == "unequal"
            skewed = _skewed_t(sample) if may_skew else None
            fit = fit_intervals(cells, settings, skewed)
            observed = {"n": cells.n, "mean": cells.location(cells.mean)}
            facts = {"Variances": self.variance}
            if skewed is not None:
                facts["Skew"] = "allowed for, in the t interval too"
            if settings.is_heavy:
                facts["Prior"] = "heavy tails"
        else:
            dispersions = dispersions_of(CONJUGATES[self.family], sample, self.alpha)
            fit = fit_rates(CONJUGATES[self.family], cells, settings, dispersions)
            events = count_events(cells)
            observed = {
                "n": as_counts(cells.weight) if self.exposure is None else cells.weight,
                "events": as_counts(events),
                "mean": events / cells.weight,
            }
            facts = {"Family": self.family}
            if dispersions is not None:
                facts["Dispersion"] = f"about {np.median(dispersions):.3g}, allowed for"
            cells = replace(cells, center=0.0, scale=1.0)  # the results are rates
        values = cells.location(np.vstack([fit.fab, fit.ordinary, fit.bayes]))
        columns = observed | dict(zip(_COLUMNS, values, strict=True))
        table = pd.DataFrame(columns, index=cells.labels())
        overall_prior = self._prior_table(cells, fit.overall).iloc[0].rename(None)
        attributes = {
            "prior_": self._prior_table(cells, fit.prior).set_index(table.index.copy()),
            "overall_prior_": overall_prior,
        }
        prior_means, regression = overall_prior["prior_mean"], None
        if (regressions := fit.regressions) is not None:
            attributes["slopes_"] = slopes_table(cells, regressions, self.alpha)
            prior_means = cells.location(fit.prior.mean)
            regression = _unseen_groups(regressions, self.alpha)
        # A group that has no interval of its own takes the Bayes one.
        own = table[["shrunken", "lower", "upper"]].to_numpy()
        bayes = table[["shrunken", "bayes_lower", "bayes_upper"]].to_numpy()
        predictor = IntervalFit(
            sample,
            observed_means(sample.cells),
            np.where(np.isfinite(own), own, bayes),
            cells.location(fit.unseen),
            regression,
            prior_means,
        )
        facts |= self._facts(cells, fit)
        legend = self._legend(cells, fit)
        title = "FAB intervals"
        return predictor, Analysis(title, facts, table, attributes, fit.notes, legend)

    def _facts(self, cells: Cells, fit: GroupIntervals) -> dict[str, str]:
        leaves_one_out = fit.n_folds == len(cells)
        left_out = "the group" if leaves_one_out else f"its fold, of {fit.n_folds}"
        facts = {
            "Level": f"{self.alpha:g} for each group",
            "Prior leaves out": left_out,
        }
        if (finite := np.isfinite(fit.ordinary[0])).any():
            narrower = fit.relative_widths()[finite] < 1
            usual = "t"
            if self.family in CONJUGATES:
                usual = CONJUGATES[self.family].usual_interval
            facts[f"Narrower than {usual}"] = f"{narrower.sum():,} of {len(narrower):,}"
        return facts

    def _legend(self, cells: Cells, fit: GroupIntervals) -> list[str]:
        legend = [_LEGEND]
        if self.family != "normal":
            family = CONJUGATES[self.family]
            size = family.size_name
            legend.append(_RATE_LEGEND.format(size=size, usual=family.usual_interval))
            if cells.covariates:
                legend.append(f"The slopes are those of the {family.scale_name}.")
        elif (is_wide := fit.relative_widths() > 2).any():
            legend.append(
                _HEAVY_LEGEND.format(groups=listing(cells.labels(is_wide), 5))
            )
        if fit.pooled_share:
            legend.append(_POOLED_LEGEND.format(share=fit.pooled_share))
        return legend

    def _prior_table(self, cells: Cells, prior: Prior) -> pd.DataFrame:
        columns = {
            "prior_mean": cells.location(prior.mean),
            "prior_var": cells.squared(prior.var),
        }
        if self.family == "normal" and self.variance == "unequal":
            columns["prior_shape"] = prior.shape
            columns["prior_rate"] = cells.squared(prior.shape * prior.within)
        return pd.DataFrame(columns)


def _skewed_t(sample: Sample) -> SkewedT | None:
    """The distributions of the groups' t statistics, if the errors are skewed."""
    if not sample.has_rows:
        return None
    cells = replace(sample.cells, covariates=[])  # which do not adjust the means
    shape = error_shape(cells, sample.rows._replace(x=[]))
    return shape.of_means(np.maximum(cells.n - 1.0, 1))


def _unseen_groups(regressions: Regressions, alpha: float) -> dict[str, Any] | None:
    """The regression of all the groups, unless they are too few for one."""
    coefficients, root = regressions.coefficients[-1], regressions.root[-1]
    unseen = UnseenGroups(coefficients.copy(), root.copy(), regressions.var[-1], alpha)
    return None if np.isnan(unseen.var) else unseen._asdict()
