"""Intervals for many groups that borrow strength and keep their coverage."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._base.estimator import estimator_class
from .._base.groups import GroupEstimator
from .._core.params import check_choice, check_integer, check_parallel
from .._core.summary import Analysis
from .._core.typing import Floats
from .._fit.unequal.fitter import fit_unequal_variances
from .._model.data.cells import Cells
from .._model.data.sample import Sample
from .._model.fitted import FittedModel
from .._model.predictor import NewRows
from ._analysis import GroupIntervals, Settings, fit_intervals
from ._covariates import slopes_table
from ._folds import Prior
from ._regression import UnseenGroups

_COLUMNS = (
    "mean",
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


@estimator_class
class FABInterval(GroupEstimator):
    """A confidence interval for each group's mean, narrowed by the other groups.

    FAB stands for "frequentist, assisted by Bayes". The other groups give a prior,
    which is a distribution that says where this group's mean is likely to be. The prior
    decides how the error rate is divided between the two ends of the interval. If the
    observations are independent and normal, each interval holds its group's true mean
    with probability 1 - `alpha`, whether or not the prior is right.

    Most groups get a narrower interval than the t interval, but a group far from the
    rest gets a wider one. The intervals hold one at a time, so use
    :class:`~skmulti.MeanComparisons` to ask which groups differ.

    Read more in :doc:`/guide/intervals`.

    Parameters
    ----------
    variance : {"unequal", "equal", "known"}, default="unequal"
        With "unequal", each group has its own variance. With "equal", all the groups
        share one. With "known", the `sd` or `var` given to `fit_summary` is taken as
        exact. If you have estimates with known standard errors, pass those as `sd` with
        ``n=1``.
    covariates : str or list, default=None
        The names or positions of the numeric columns of `X` that help to predict a
        group's mean. Its prior mean then comes from a regression on them. The interval
        is still for the group's own mean, not an adjusted one. Coverage stays exact
        unless a covariate varies within groups and is correlated with `y` there.
        Covariates need the individual rows, so they cannot go with
        ``variance="known"``.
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

    variance: str = "unequal"
    covariates: Any = None
    n_folds: int | str = "auto"
    alpha: float = 0.05
    n_jobs: int | None = None
    verbose: bool = False
    nan_policy: str = "raise"

    _outputs = ("mean", "lower", "upper")

    def _check_params(self) -> None:
        super()._check_params()
        check_choice("variance", self.variance, ("unequal", "equal", "known"))
        check_parallel(self.n_jobs, self.verbose)
        if isinstance(self.n_folds, str):
            check_choice("n_folds", self.n_folds, ["auto"])
        else:
            check_integer("n_folds", self.n_folds, 2)

    def _analyze(self, sample: Sample) -> Analysis:
        cells = sample.cells
        if cells.covariates and self.variance == "known":
            raise ValueError(
                'variance="known" needs fit_summary, which takes no covariates. With '
                'covariates, use "unequal" or "equal".'
            )
        settings = Settings(
            self.variance, self.alpha, self.n_folds, self.n_jobs, self.verbose
        )
        fit = fit_intervals(cells, settings)
        values = np.vstack([cells.mean, fit.fab, fit.ordinary, fit.bayes])
        columns = dict(zip(_COLUMNS, cells.location(values), strict=True))
        table = pd.DataFrame({"n": cells.n, **columns}, index=cells.labels())
        overall_prior = self._prior_table(cells, fit.overall).iloc[0].rename(None)
        attributes = {
            "prior_": self._prior_table(cells, fit.prior).set_index(table.index.copy()),
            "overall_prior_": overall_prior,
            "_prior_mean": overall_prior["prior_mean"],
            "_unseen": cells.location(fit.unseen),
            **self._covariate_attributes(cells, fit),
        }

        leaves_one_out = fit.n_folds == len(cells)
        left_out = "the group" if leaves_one_out else f"its fold, of {fit.n_folds}"
        facts = {
            "Variances": self.variance,
            "Level": f"{self.alpha:g} for each group",
            "Prior leaves out": left_out,
        }
        if (finite := np.isfinite(fit.ordinary[0])).any():
            ordinary_width = np.ptp(fit.ordinary[:, finite], axis=0)
            narrower = np.ptp(fit.fab[:, finite], axis=0) < ordinary_width
            facts["Narrower than t"] = f"{narrower.sum():,} of {len(narrower):,}"
        return Analysis("FAB intervals", facts, table, attributes, fit.notes, [_LEGEND])

    def _covariate_attributes(
        self, cells: Cells, fit: GroupIntervals
    ) -> dict[str, Any]:
        regressions = fit.regressions
        if regressions is None:
            return {"_group_prior_means": None, "_regression": None}
        unseen = UnseenGroups(
            regressions.coefficients[-1].copy(),
            regressions.root[-1].copy(),
            float(regressions.var[-1]),
            self.alpha,
        )
        return {
            "slopes_": slopes_table(cells, regressions, self.alpha),
            "_group_prior_means": cells.location(fit.prior.mean),
            "_regression": None if np.isnan(unseen.var) else unseen._asdict(),
        }

    def _prior_table(self, cells: Cells, prior: Prior) -> pd.DataFrame:
        columns = {
            "prior_mean": cells.location(prior.mean),
            "prior_var": cells.squared(prior.var),
        }
        if self.variance == "unequal":
            columns["prior_shape"] = prior.shape
            columns["prior_rate"] = cells.squared(prior.shape * prior.within)
        return pd.DataFrame(columns)

    @property
    def _model(self) -> FittedModel:  # type: ignore[override]
        """The groups' observed means, which no covariate adjusts."""
        cells = self._sample.cells
        plain = replace(cells, covariates=[], set_aside=cells.covariates)
        return fit_unequal_variances(Sample(plain), None)

    def _encode(self, rows: NewRows) -> Floats:
        cells, cell = self._sample.cells, rows.cell
        own = self._table[["shrunken", "lower", "upper"]].to_numpy()[cell]
        bayes = self._table[["shrunken", "bayes_lower", "bayes_upper"]].to_numpy()[cell]
        seen = np.where(np.isfinite(own), own, bayes)
        encoded = np.where(cell[:, None] >= 0, seen, self._unseen)[rows.which]
        if self._regression is not None:
            is_new = cell[rows.which] < 0
            predicted = UnseenGroups(**self._regression).predict(rows.x[is_new])
            encoded[is_new] = cells.location(predicted)
        return np.asarray(encoded)
