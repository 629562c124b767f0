"""The shell that every model estimator shares."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from .._base.estimator import estimator_class
from .._base.group_estimator import GroupEstimator
from .._core.messages import warn
from .._core.params import check_alpha
from .._core.summary import Analysis
from .._core.typing import Term
from .._data.design import Sample
from .._fit.pooling import WHY_SEPARATE
from .._inference.coefficients import coefficients_table
from .._inference.fit import Fit
from .._inference.follow_ups import effect_sizes, simple_effects
from .._inference.means import slopes_table
from .._model.linear.spaces import MAX_CELLS, check_n_cells
from .._model.terms import model_label, parse_terms, term_specs
from .._numerics.workers import one_blas_thread
from ..comparisons._mean_comparisons import MeanComparisons, compare_fitted

SANDWICH_NEEDS_ROWS = (
    "With clusters, or rows that differ in size or weight, the sandwich covariance "
    "needs every observation at once. Call fit. If the rows are independent and equal "
    "in size, {} needs only the cells' summaries."
)


@estimator_class
class ModelEstimator(GroupEstimator):
    """Fits one model, tests its terms, and compares its means.

    A subclass has its own parameters, a docstring and `_fit`.
    """

    terms: Any = None
    max_order: int | str | None = "auto"
    alpha: float = 0.05
    nan_policy: str = "raise"

    _most_cells: ClassVar[int] = MAX_CELLS

    def _sandwich_columns(self, *others: str) -> list[str]:
        """Which are given, of the parameters that need a sandwich and some others."""
        names = "cluster", "survey_weight", *others
        return [name for name in names if vars(self).get(name) is not None]

    def _analyze(self, sample: Sample, **options: Any) -> tuple[Fit, Analysis]:
        cells = sample.cells
        terms = term_specs(sample.listed_terms, cells.term_names)
        attributes: dict[str, Any] = {"terms_": terms}
        check_n_cells(cells, self._most_cells)
        fit = self._fit(sample, **options)
        analysis = fit.test_terms(self.alpha, vars(self).get("ss_type", 2))
        attributes |= analysis.attributes
        notes, legend = list(analysis.notes), list(analysis.legend)
        if cells.covariates:
            attributes["slopes_"], slope_notes = slopes_table(fit, self.alpha)
            notes = slope_notes + notes
        if not sample.family.link.name and _has_two_values(sample):
            remedy = _USE_BINOMIAL if sample.is_independent else _USE_CLUSTERS
            remedy = remedy if sample.species is None else _NO_BINOMIAL
            legend.append(f"{_TWO_VALUES} {remedy}")
        if fit.full_likelihood is not None:
            full, n_parameters = fit.full_likelihood()
            shown = full if np.isnan(fit.log_likelihood) else fit.log_likelihood
            fit = replace(fit, log_likelihood=shown, aic=2 * (n_parameters - full))
        if not np.isnan(fit.log_likelihood):
            attributes["log_likelihood_"] = fit.log_likelihood
        return fit, analysis._replace(attributes=attributes, notes=notes, legend=legend)

    def __dir__(self) -> list[str]:
        """Leave out `coefficients_`, which a notebook would compute to show a model."""
        names = set(object.__dir__(self)) - {"coefficients_"}
        return [name for name in names if hasattr(self, name)]

    @property
    def coefficients_(self) -> pd.DataFrame:
        """The intercept, the slopes, and the effects against each first level.

        They are those that R prints, on the scale of any link. Each has its own t test
        and interval, which are not adjusted. One that the data leave open is NaN.
        """
        check_is_fitted(self)
        with one_blas_thread():
            return coefficients_table(self._fitted.for_comparisons(), self.alpha)

    @property
    def aic_(self) -> float:
        """Akaike's criterion, by the full likelihood. The lower one is the better.

        It compares models of the same rows and the same response, whatever their terms.
        """
        check_is_fitted(self)
        if np.isnan(self._fitted.aic):
            raise AttributeError(
                "This fit has no likelihood, and so no aic_. Compare models with Anova "
                "for independent rows, with random terms for related ones, and with "
                'family="negative_binomial" for overdispersed counts. If it was stored '
                "by an earlier release, fit it again."
            )
        return float(self._fitted.aic)

    def compare(self, factors: Any = None, **options: Any) -> MeanComparisons:
        """Find which means of the fitted model differ, without fitting it again.

        The means are those of the model's terms, covariates and subjects, and the
        adjustment suits the model. It is Tukey's or Dunnett's after `Anova`, the
        bootstrap of `PBContrasts` after `PBAnova`, and the simulation of
        `MMLContrasts` after `MMLAnova`. Read more in :doc:`/guide/classical`.

        Parameters
        ----------
        factors : str or list, default=None
            The columns whose levels are compared. The means are averaged over the
            other factors. By default, all of the model's factors that are not in `by`
            are compared.
        **options
            `contrasts`, `control`, `by`, `weights`, `alternative`, `method`, `pooled`,
            `step_down`, `at`, `effect`, `slope`, `standardize`, `null`, `margin` and
            `alpha`, as in :class:`~skmulti.MeanComparisons`. `alpha` is the model's by
            default. A simulation follows the model's `n_resamples`, `random_state`,
            `n_jobs` and `verbose`, unless you give them here.

        Returns
        -------
        MeanComparisons
            A fitted estimator, with the comparisons in `table_`, the means in `means_`
            and, for all pairs, their `letters_` and `ranks_`.
        """
        check_is_fitted(self)
        return compare_fitted(
            self, {"alpha": self.alpha, "factors": factors, **options}
        )

    def simple_effects(self, factor: Any, *, by: Any) -> pd.DataFrame:
        """Test whether one factor matters at each level of another.

        Each test uses the variances of the whole model. The p-values are not adjusted
        for their number. Any further factors are averaged over in proportion to their
        sizes, and covariates are at their means. Read more in :doc:`/guide/reporting`.

        Parameters
        ----------
        factor : str
            The column whose levels are tested for equal means.
        by : str or list
            The columns at each of whose levels the test is made.

        Returns
        -------
        DataFrame
            For each level of `by`, the F `statistic`, `df`, `df_error`, `pvalue` and
            `reject`.
        """
        check_is_fitted(self)
        with one_blas_thread():
            table, notes = simple_effects(
                self._fitted.for_comparisons(), factor, by, self.alpha
            )
        warn(notes)
        return table

    def effect_sizes(self, alpha: float | None = None) -> pd.DataFrame:
        """Estimate how much of the variance each term explains, with an interval.

        A *partial* size is the term's share of its own variance and its error's. The
        intervals come from the noncentral F distribution. In a mixed model, the sizes
        are those that each F and its degrees of freedom imply, and so are approximate.
        Read more in :doc:`/guide/reporting`.

        Parameters
        ----------
        alpha : float, default=None
            The chance that an interval misses. By default it is the model's. At twice
            that, an interval leaves out zero exactly if the term is significant.

        Returns
        -------
        DataFrame
            For each term, `partial_eta_sq`, the less biased `partial_omega_sq`, and the
            `lower` and `upper` ends for the share that both estimate.
        """
        check_is_fitted(self)
        alpha = self.alpha if alpha is None else alpha
        check_alpha(alpha)
        if reason := self._fitted.why_no_effect_sizes:
            has_switched = self._fitted.model.facts.get("Variances") == WHY_SEPARATE
            pooling = ', or pool with method="f"' if has_switched else ""
            raise ValueError(
                f"This model has no shares of variance, because {reason}. Report the "
                f"differences or ratios from compare instead{pooling}."
            )
        return effect_sizes(self._table, alpha)

    def _planned_spread(self) -> tuple[Any, Any, dict[Any, Any]]:
        """The `sd`, `covariance` and `variances` that `simulate_power` would take."""
        estimates = self.variance_components_["estimate"]
        if self._design.known_variance is not None:
            return estimates.item() ** 0.5, None, {}
        over_time, variances = dict(self.covariances_), {}
        for key, own in self._fitted.effects.items():
            name = self._fitted.sample.cells.joined_names(own.layout.columns, ":")
            variances[key] = (
                over_time.pop(key) if own.layout.slopes else estimates[name]
            )
        if self._fitted.sample.family.link.name:
            return None, None, variances | dict(estimates.filter(["Residual"]))
        if len(over_time) == 1:
            return None, over_time.popitem()[1], variances
        is_shared = not over_time and "Residual" in estimates
        return estimates["Residual"] ** 0.5 if is_shared else None, None, variances

    def _test_smaller(
        self, terms: Any, test: Callable[[list[Term]], dict[str, Any]]
    ) -> pd.Series:
        """Read the argument of `test_model`, and label the result of its test."""
        check_is_fitted(self)
        sample = self._fitted.sample
        if sample.profiles is not None:
            raise ValueError(
                "test_model does not support subject. Read each term's test from "
                "table_."
            )
        cells = sample.cells
        smaller = parse_terms(terms, cells.names, cells.covariates, cells.degrees)
        row, name = test(smaller), model_label(smaller or [()], cells.term_names)
        return pd.Series({**row, "reject": row["pvalue"] <= self.alpha}, name=name)


_TWO_VALUES = "y has only two values, so its errors cannot be normal."
_USE_BINOMIAL = 'For yes-or-no outcomes, use GLMAnova(family="binomial").'
_USE_CLUSTERS = f"{_USE_BINOMIAL} Name any related rows in its subject or cluster."
_NO_BINOMIAL = "The tests allow for the tree, and the effects are changes in a share."


def _has_two_values(sample: Sample) -> bool:
    rows = sample.given_rows
    if rows is None or len(rows.y) < 8 or len(np.unique(rows.y[:100])) > 2:
        return False
    low, high = rows.y.min(), rows.y.max()
    return bool(low < high and ((rows.y == low) | (rows.y == high)).all())
