"""The base class of the estimators of a response from columns of labels."""

import math
from abc import ABCMeta, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, RegressorMixin, TransformerMixin
from sklearn.metrics import d2_absolute_error_score, r2_score
from sklearn.utils.validation import check_is_fitted, validate_data

from .._core.messages import warn
from .._core.params import (
    check_alpha,
    check_choice,
    check_integer,
    check_nan_policy,
    check_resampling,
)
from .._core.summary import Analysis, Summary
from .._core.typing import Floats
from .._data.design import Design, Sample
from .._data.factors import Factors
from .._data.numbers import as_numbers, refuse_missing
from .._data.observations import Observations
from .._data.outcomes import check_family, code_outcomes, read_sizes
from .._data.reading import (
    read_as_fitted,
    read_chunk,
    read_design,
    read_rows,
    sample_attributes,
    sample_legend,
    sample_of_rows,
    sample_of_summaries,
)
from .._data.summaries import read_summaries
from .._data.tables import as_table, check_row_order, row_index
from .._inference.fit import Fit
from .._inference.term_tests import SS_TYPES
from .._model.family import LINKS
from .._numerics.workers import one_blas_thread
from .._storage.state import write_state
from .estimator import Estimator, all_or_nothing, input_names
from .folds import cross_fit

_SHARED_CHOICES: dict[str, Sequence[Any]] = {
    "family": ["normal", "binomial", "poisson"],
    "ss_type": list(SS_TYPES),
}


class _UnavailableError(AttributeError, ValueError):
    """Makes `hasattr` false, and unlike `available_if` keeps its own message."""


class _UnlessRowsAreNeeded:
    """A method that an estimator lacks if it needs every observation at once."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self.function = function

    def __get__(self, instance: Any, owner: Any = None) -> Any:
        reason = (owner if instance is None else instance)._why_rows_are_needed
        if isinstance(reason, str):
            raise _UnavailableError(reason)
        return self.function.__get__(instance, owner)


class GroupEstimator(RegressorMixin, TransformerMixin, Estimator, metaclass=ABCMeta):
    """Reads a `Sample`, has it fitted, publishes the results, and predicts.

    Fitted attributes are replaced, never modified in place.
    """

    _fitted: Fit
    _outputs: ClassVar[tuple[str, ...]] = ("mean", "std_error")
    # The values that each parameter of a few choices may have.
    _choices: ClassVar[Mapping[str, Sequence[Any]]] = {}
    # Whether the covariates' slopes come from differences between cells alone.
    _has_slopes_between_cells: ClassVar[bool] = False
    # Whether `score` takes absolute errors, since squares favour the plain mean.
    _is_robust: ClassVar[bool] = False

    def _check_params(self) -> None:
        """Check those parameters that the estimator has, and that need no data."""
        given = vars(self)
        check_alpha(self.alpha)
        check_nan_policy(self.nan_policy)
        for name, choices in {**_SHARED_CHOICES, **self._choices}.items():
            if name in given:
                check_choice(name, given[name], choices)
        if given.get("response_transform") is not None:
            check_choice("response_transform", self.response_transform, list(LINKS))
        if "family" in given:
            check_family(given)
        if isinstance(given.get("max_order"), str):
            check_choice("max_order", self.max_order, ["auto"])
        elif given.get("max_order") is not None:
            check_integer("max_order", self.max_order)
        if "n_resamples" in given:
            check_resampling(
                self.n_resamples, self.random_state, self.n_jobs, self.verbose
            )
        between = given.get("between")
        if between is not None and np.size(between) and self.subject is None:
            raise ValueError(
                "between needs subject. Name the column of subjects too, or leave "
                "between out if every row is a different subject."
            )

    @abstractmethod
    def _fit(self, sample: Sample) -> Fit:
        """Call a fitter, without changing the estimator."""

    @abstractmethod
    def _analyze(self, sample: Sample) -> tuple[Fit, Analysis]:
        """Fit a sample and ask for the results, without changing the estimator."""

    @property
    def _design(self) -> Design:
        return Design.of(vars(self))

    @property
    def _why_rows_are_needed(self) -> str | None:
        """Why the cells' summaries are not enough, if they are not."""
        return None

    @contextmanager
    def _fitting(self) -> Iterator[None]:
        self._check_params()
        with all_or_nothing(self), one_blas_thread():
            yield

    def _read_factors(self, X: Any, *, reset: bool) -> Factors:
        """Read X, and record its columns or check them against those recorded."""
        table = as_table(X)
        validate_data(self, table, reset=reset, skip_check_array=True)
        if reset:
            return read_design(self._design, table, row_index(X))
        return read_as_fitted(self._fitted.sample, table, row_index(X))

    def _read_new_rows(self, X: Any) -> Factors:
        """Read rows to predict."""
        check_is_fitted(self)
        factors = self._read_factors(X, reset=False)
        needed = factors.setting_aside(self._fitted.sample.cells.set_aside)
        needed.complete_rows({}, self._design.nan_policy)
        return factors

    def _store(self, fit: Fit, analysis: Analysis) -> None:
        """Replace every fitted attribute, and raise the fit's one warning."""
        sample = fit.sample
        notes = [*sample.notes, *analysis.notes]
        legend = [*analysis.legend, *sample_legend(sample)]
        for name in list(vars(self)):
            if name.endswith("_") and not name.endswith("_in_"):
                delattr(self, name)
        facts = sample.facts | analysis.facts
        self._publish(analysis.title, facts, analysis.table, legend + notes)
        self.__dict__.update(sample_attributes(sample), **analysis.attributes)
        fit = replace(fit, **analysis.for_plots)
        self._fitted = fit.kept(may_keep_rows=hasattr(self, "compare"))
        warn(notes)

    def __getstate__(self) -> dict[str, Any]:
        """Leave out the rows that are kept for `compare`, since pickles are shared."""
        state = dict(BaseEstimator.__getstate__(self))
        if "_fitted" in state:
            state["_fitted"] = self._fitted.for_pickles()
        return write_state(type(self), state)

    def _fit_rows(self, factors: Factors, y: Any, sample_weight: Any) -> Observations:
        observations = read_rows(self._design, factors, y, sample_weight)
        self._store(*self._analyze(sample_of_rows(self._design, observations)))
        return observations

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> Self:
        """Analyse data that have one row for each observation.

        The results are stored in `table_` and the other attributes whose names end in
        an underscore. Read more in :doc:`/guide/tables`.

        Parameters
        ----------
        X : DataFrame, Series or array of shape (n_samples, n_factors)
            One column for each factor. Numbers are labels too, unless `covariates`
            names their column, and those that look measured are refused. Levels keep
            the order of a categorical column, and are otherwise sorted so that "d2"
            comes before "d10".
        y : array-like of shape (n_samples,)
            The response, matched to `X` by position. An index that holds the row
            labels of `X` in another order is refused.
        sample_weight : array-like of shape (n_samples,), default=None
            How many times each row counts. The results are those of the repeated rows,
            and 0 leaves a row out. For rows that differ in how precise they are, use
            `precision` in :class:`~skmulti.Anova` instead.

        Returns
        -------
        self
            The fitted estimator.
        """
        with self._fitting():
            self._fit_rows(self._read_factors(X, reset=True), y, sample_weight)
        return self

    @_UnlessRowsAreNeeded
    def fit_summary(
        self, X: Any, *, n: Any, mean: Any, var: Any = None, sd: Any = None
    ) -> Self:
        """Analyse a table of sizes, means and spreads, as papers print them.

        The table has one row for each cell, or combination of factor levels. A Series
        or dict that is indexed by the levels is matched to the cells by label, unless
        its index is that of `X`. Anything else is matched by position. Read more in
        :doc:`/guide/tables`.

        Parameters
        ----------
        X : DataFrame, Series or array of shape (n_cells, n_factors)
            The levels of each cell. For `FABInterval`, it may also hold `covariates`
            that describe a whole group.
        n : int or array-like of shape (n_cells,)
            The number of observations. A row with 0 is an empty cell.
        mean : array-like of shape (n_cells,)
            The sample mean.
        var, sd : float or array-like of shape (n_cells,)
            The sample variance (divisor n - 1) or standard deviation of the
            observations, not of their mean. Give one of the two. It may be
            missing where n is 1.

        Returns
        -------
        self
            The fitted estimator.
        """
        with self._fitting():
            self._refuse_subject(
                "fit_summary", "how measurements of one subject go together"
            )
            factors = self._read_factors(X, reset=True)
            self._check_summaries_suffice(factors)
            known = getattr(self, "variance", None) == "known"
            summaries = read_summaries(
                factors, n, mean, var, sd, self._design.nan_policy, known
            )
            sample = sample_of_summaries(self._design, summaries, known)
            self._store(*self._analyze(sample))
        return self

    @_UnlessRowsAreNeeded
    def partial_fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> Self:
        """Add a chunk of rows to those that were analysed before.

        The results are those of one `fit` on all the rows so far. Use this for data
        that are too large to load at once, because memory grows with the number of
        cells and not of rows. If the call fails, the estimator is left as it was. Read
        more in :doc:`/guide/scale`.

        Parameters
        ----------
        X : DataFrame, Series or array of shape (n_samples, n_factors)
            The factors. New levels may appear in any chunk.
        y : array-like of shape (n_samples,)
            The response.
        sample_weight : array-like of shape (n_samples,), default=None
            How many times each row counts, as in `fit`.

        Returns
        -------
        self
            The fitted estimator.
        """
        earlier = self._fitted.sample if "_fitted" in vars(self) else None
        with self._fitting():
            self._refuse_subject("partial_fit", "each subject whole", earlier)
            factors = self._read_factors(X, reset=earlier is None)
            sample = read_chunk(self._design, factors, y, sample_weight, earlier)
            self._store(*self._analyze(sample))
        return self

    def _check_summaries_suffice(self, factors: Factors) -> None:
        if (family := self._design.family).counts_events:
            raise ValueError(
                f'fit_summary is for normal data. With family="{family.name}", call '
                "fit with one row for each cell. Pass its count as y, and name the "
                f"column of totals in {family.size_name}."
            )
        if self._design.response_transform is not None:
            raise ValueError(
                "fit_summary cannot take response_transform, because a mean of y does "
                "not give the mean of its transform. Call fit with the rows, or pass "
                "the summaries of the transformed values."
            )
        if factors.covariates and not self._has_slopes_between_cells:
            raise ValueError(
                "fit_summary cannot take covariates, because a table of means does "
                "not hold their slopes. Call fit or partial_fit with the rows."
            )

    def _refuse_subject(
        self, method: str, needed: str, earlier: Sample | None = None
    ) -> None:
        if self._design.subject is not None or (earlier and earlier.profiles):
            raise ValueError(
                f"{method} does not support subject, because the analysis needs to see "
                f"{needed}. Call fit with all the rows."
            )

    def fit_transform(self, X: Any, y: Any = None, sample_weight: Any = None) -> Floats:
        """Fit the model, and encode each row from the other rows.

        The rows are divided into five folds, and each fold is encoded by a fit to the
        other four, so that no row's features hold its own `y`. The folds keep subjects
        whole. The result therefore differs from ``fit(X, y).transform(X)``, which gives
        the fitted means. For other folds, use `CrossFitEncoder`. Read more in
        :doc:`/guide/pipelines`.

        Parameters
        ----------
        X : DataFrame, Series or array of shape (n_samples, n_factors)
            One column per factor.
        y : array-like of shape (n_samples,)
            The response.
        sample_weight : array-like of shape (n_samples,), default=None
            How many times each row counts, as in `fit`.

        Returns
        -------
        ndarray of shape (n_samples, n_outputs)
            The encoded rows, in the columns of `transform`.
        """
        with self._fitting():
            factors = self._read_factors(X, reset=True)
            observations = self._fit_rows(factors, y, sample_weight)
            return cross_fit(
                self._fitted, self._fit_fold, self._design, factors, observations
            )

    def _fit_fold(self, sample: Sample) -> Fit:
        """Fit part of the rows. Any draws are few, seeded and normal.

        A fold may have too few residuals to draw from. It needs draws only to choose
        its terms, since a choice made on all the rows would carry each row's y.
        """
        parameters = self.get_params(deep=False)
        if "n_resamples" in parameters:
            enough = min(self.n_resamples, math.ceil(10 / self.alpha) - 1)
            parameters |= {"n_resamples": enough, "random_state": 0, "verbose": False}
        if "resample" in parameters:
            parameters["resample"] = "normal"
        return type(self)(**parameters)._fit(sample)

    def predict(self, X: Any) -> Floats:
        """Predict each row's response by the fitted mean of its cell.

        A cell is one combination of factor levels. One that `fit` did not see gets the
        model's value if the model determines one, and otherwise the overall mean.

        Parameters
        ----------
        X : DataFrame, Series or array of shape (n_samples, n_factors)
            The same factors as in `fit`.

        Returns
        -------
        ndarray of shape (n_samples,)
            The fitted means. With `trials` or `exposure`, they are expected counts,
            which are the fitted rates times each row's own size.
        """
        factors = self._read_new_rows(X)
        means, family = self._fitted.encode(factors)[:, 0], self._fitted.sample.family
        if not family.counts_events:
            return means.copy()
        return means * read_sizes(factors, family, self._design.nan_policy)

    def transform(self, X: Any) -> Floats:
        """Replace each row's labels by its fitted mean and that mean's uncertainty.

        This turns factors into numbers that another model can use. The numbers are
        computed from `y`, so encode the training rows with `fit_transform`, as a
        pipeline does. Read more in :doc:`/guide/pipelines`.

        Parameters
        ----------
        X : DataFrame, Series or array of shape (n_samples, n_factors)
            The same factors as in `fit`.

        Returns
        -------
        ndarray of shape (n_samples, n_outputs)
            The encoded rows, which are always finite. `get_feature_names_out` names the
            columns.
        """
        factors = self._read_new_rows(X)
        return self._fitted.encode(factors)

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """Measure the share of the variance of `y` that `predict` explains (R²).

        `MMLAnova` and `MMLContrasts` measure the share of the absolute error instead,
        by :func:`~sklearn.metrics.d2_absolute_error_score`, because squared errors
        would always favour the plain mean.

        Parameters
        ----------
        X : DataFrame, Series or array of shape (n_samples, n_factors)
            The same factors as in `fit`.
        y : array-like of shape (n_samples,)
            The response. With ``nan_policy="omit"``, missing values are skipped.
        sample_weight : array-like of shape (n_samples,), optional
            The weight of each row in the score.

        Returns
        -------
        float
            The share, which is 1 for perfect predictions and 0 for ones no better than
            a constant. It can be negative.
        """
        predicted = self.predict(X)
        check_row_order(X=X, y=y, sample_weight=sample_weight)
        y, _ = code_outcomes(y, len(predicted), self._fitted.sample.outcome)
        observed = as_numbers(y, "y", len(predicted))
        present = ~np.isnan(observed) & ~np.isnan(predicted)
        if self._design.nan_policy == "raise":
            refuse_missing({"y": int(np.count_nonzero(~present))})
        if sample_weight is not None:
            sample_weight = as_numbers(sample_weight, "sample_weight", len(present))
            sample_weight = sample_weight[present]
        scale = self._fitted.sample.cells.scale
        pair = observed[present] / scale, predicted[present] / scale
        measure = d2_absolute_error_score if self._is_robust else r2_score
        return float(measure(*pair, sample_weight=sample_weight))

    def get_feature_names_out(self, input_features: Any = None) -> np.ndarray:
        """Return the names of the columns that `transform` produces.

        Parameters
        ----------
        input_features : array-like of str, optional
            The names of the input columns. They are only checked against those seen in
            `fit`.

        Returns
        -------
        ndarray of str
            The names.
        """
        check_is_fitted(self)
        input_names(self, input_features)
        return np.array(self._outputs, dtype=object)

    def summary(self) -> Summary:
        """Report the results, with the method, the rows used and any warnings.

        Returns
        -------
        Summary
            An object that prints as text and shows as HTML in a notebook.
        """
        check_is_fitted(self)
        return self._summarize(self._summary_table())

    def _summary_table(self) -> pd.DataFrame:
        return self._table.copy()

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.categorical = True
        tags.input_tags.allow_nan = self._design.nan_policy == "omit"
        return tags
