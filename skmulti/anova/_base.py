"""The shell that every model estimator shares."""

from copy import deepcopy
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from .._base.groups import GroupEstimator
from .._base.storage.state import write_state
from .._core.messages import warn
from .._core.params import check_alpha
from .._core.summary import Analysis
from .._core.typing import Term
from .._inference.effect_sizes import effect_sizes
from .._inference.simple_effects import simple_effects
from .._inference.slopes import slopes_table
from .._inference.terms import hidden_term_legend, wald_table
from .._model.data.rows import Rows
from .._model.data.sample import Sample
from .._model.fitted import FittedModel
from .._model.linear.design import check_n_cells
from .._model.terms import DEFAULT_ORDER, model_label, parse_terms, term_specs
from .._numerics.threads import one_blas_thread
from ..comparisons._mean_comparisons import MeanComparisons, compare_fitted

MAX_KEPT_ROWS = 2_000
MAX_KEPT_COVARIATES = 5


class ModelEstimator(GroupEstimator):
    """Fits one model, tests its terms, and compares its means.

    A subclass needs only `_fit_model`. It may bring its own `_test_terms` or, if its
    tests need more of the fit than the model holds, its own `_fit_and_test` and
    `_fit_for_prediction`.
    """

    max_order: int | None = DEFAULT_ORDER

    _can_permute: ClassVar[bool] = False
    _stated_terms: list[Term] | None  # as `_fit_model` takes them
    _seed: int | None = None  # of the fit's draws, if it made any

    def _fit_model(self, sample: Sample, terms: list[Term] | None) -> FittedModel:
        """Fit some terms, or with None give each cell its own mean."""
        raise NotImplementedError

    def _test_terms(
        self, sample: Sample, model: FittedModel, terms: list[Term]
    ) -> Analysis:
        """Test each term, by default from the covariance of the coefficients."""
        table, notes = wald_table(
            model, terms, self._type_of_tests(sample) or 2, self.alpha
        )
        return Analysis("Wald tests", self._level, table, {}, notes)

    def _model_to_compare(self, pools: bool) -> FittedModel:
        """The model behind `compare`, which may ask for a variance for each cell."""
        if not (pools or self._model.separates_cells):
            raise ValueError(
                f"{type(self).__name__} has no variance for each cell, which "
                'pooled=False and method="games_howell" need. Leave them out.'
            )
        return self._model

    @property
    def _level(self) -> dict[str, str]:
        return {"Level": f"{self.alpha:g} for each test"}

    @property
    def _lists_a_model(self) -> bool:
        """Whether the user has chosen the terms, and not left them at their default."""
        return self.terms is not None or self.max_order != DEFAULT_ORDER

    def _type_of_tests(self, sample: Sample) -> int | None:
        """The type of the sums of squares; None if no row can take in another term."""
        return 2

    def _fit_and_test(
        self, sample: Sample, terms: list[Term], stated: list[Term] | None
    ) -> Analysis:
        check_n_cells(sample.cells)
        model = self._fit_model(sample, stated)
        analysis = self._test_terms(sample, model, terms)
        return analysis._replace(attributes={"_model": model, **analysis.attributes})

    def _fit_for_prediction(
        self, sample: Sample, terms: list[Term], stated: list[Term] | None
    ) -> dict[str, Any]:
        """Those attributes of `_fit_and_test` that predictions need."""
        return {"_model": self._fit_model(sample, stated)}

    def _list_terms(self, sample: Sample) -> tuple[list[Term], list[Term] | None]:
        """The terms to test, and the same as `_fit_model` takes them."""
        terms = sample.list_terms(self.terms, self.max_order)
        return terms, sample.stated_terms(terms, self.terms, self.max_order)

    def _fit_without_tests(self, sample: Sample) -> dict[str, Any]:
        terms, stated = self._list_terms(sample)
        attributes = self._fit_for_prediction(sample, terms, stated)
        return {"_stated_terms": stated, **attributes}

    def _analyze(self, sample: Sample, **options: Any) -> Analysis:
        cells = sample.cells
        terms, stated = self._list_terms(sample)
        analysis = self._fit_and_test(sample, terms, stated, **options)

        attributes = {
            "terms_": term_specs(terms, cells.names),
            "_stated_terms": stated,
            **analysis.attributes,
        }
        notes, legend = list(analysis.notes), list(analysis.legend)
        if cells.covariates:
            attributes["slopes_"], slope_notes = slopes_table(
                analysis.attributes["_model"], self.alpha
            )
            notes = slope_notes + notes
        if self.terms is not None and (ss_type := self._type_of_tests(sample)):
            legend += hidden_term_legend(cells, terms, ss_type)
        if self.family == "normal" and _has_two_values(sample):
            is_independent = not sample.layouts and self.subject is None
            is_independent &= sample.relatives is None
            remedy = _USE_BINOMIAL if is_independent else _NO_BINOMIAL
            legend.append(f"{_TWO_VALUES} {remedy}")
        return analysis._replace(attributes=attributes, notes=notes, legend=legend)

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
            `step_down`, `at`, `null`, `margin` and `alpha`, as in
            :class:`~skmulti.MeanComparisons`. `alpha` is the model's by default. A
            simulation follows the model's `n_resamples`, `random_state`, `n_jobs` and
            `verbose`, unless you give them here.

        Returns
        -------
        MeanComparisons
            A fitted estimator, with the comparisons in `table_`, the means in `means_`
            and, for all pairs, their `letters_`.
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
                self._model_to_compare(True), factor, by, self.alpha
            )
        warn(notes)
        return table

    @property
    def _why_no_effect_sizes(self) -> str | None:
        """Why the terms have no share of one residual variance, if they have none."""
        if self._model.robust_method:
            return "robust statistics do not follow the noncentral F distribution"
        if self._sample.family != "normal":
            return "the variance of a count follows from its mean"
        if self._model.separates_cells:
            return "each cell has its own variance"
        return None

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
        if reason := self._why_no_effect_sizes:
            raise ValueError(
                f"This model has no shares of variance, because {reason}. Report the "
                "differences or ratios from compare instead."
            )
        return effect_sizes(self._table, alpha)

    def _rows_to_keep(self, sample: Sample) -> Rows | None:
        """A copy of a few rows, if `compare` could permute them."""
        rows = sample.given_rows
        if rows is None or not self._can_permute:
            return None
        if len(rows.y) > MAX_KEPT_ROWS or len(rows.x) > MAX_KEPT_COVARIATES:
            return None
        return deepcopy(rows._replace(used=np.ones(len(rows.y), dtype=bool)))

    def __getstate__(self) -> dict[str, Any]:
        """Leave out the rows that are kept for `compare`, since pickles are shared."""
        state = dict(BaseEstimator.__getstate__(self))
        if "_sample" in state:
            state["_sample"] = replace(state["_sample"], given_rows=None)
        return write_state(type(self), state)

    def _smaller_model(self, terms: Any) -> tuple[list[Term], str]:
        """Read the argument of `test_model`, and name that model."""
        check_is_fitted(self)
        cells = self._sample.cells
        if self._sample.profiles is not None:
            raise ValueError(
                "test_model does not support subject. Read each term's test from "
                "table_."
            )
        model = parse_terms(terms, cells.names, cells.covariates)
        return model, model_label(model or [()], cells.names)


FITS_EXACTLY = "This model fits every cell exactly, so its test is NaN on 0 df."
_TWO_VALUES = "y has only two values, so its errors cannot be normal."
_USE_BINOMIAL = 'For yes-or-no outcomes, use GLMAnova(family="binomial").'
_NO_BINOMIAL = "There is no method here for yes-or-no outcomes of related rows."


def _has_two_values(sample: Sample) -> bool:
    rows = sample.given_rows
    if rows is None or len(rows.y) < 8 or len(np.unique(rows.y[:100])) > 2:
        return False
    low, high = rows.y.min(), rows.y.max()
    return bool(low < high and ((rows.y == low) | (rows.y == high)).all())
