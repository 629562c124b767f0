"""The base class of the estimators of a response from columns of labels."""

from abc import ABCMeta, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from sklearn.base import RegressorMixin, TransformerMixin
from sklearn.metrics import r2_score
from sklearn.utils.validation import check_is_fitted, validate_data

from .._core.messages import warn
from .._core.params import check_alpha, check_choice, check_nan_policy
from .._core.summary import Analysis, Summary
from .._core.typing import Floats, Ints
from .._inputs.alignment import check_row_order, row_index
from .._inputs.counts import SIZE_PARAMETERS, code_outcomes, read_sizes
from .._inputs.factors import (
    Factors,
    find_covariates,
    find_precision,
    match_levels,
    read_table,
)
from .._inputs.numbers import as_numbers, refuse_missing
from .._inputs.observations import Observations
from .._inputs.summaries import read_summaries
from .._inputs.tables import as_table
from .._model.data.rows import Rows
from .._model.data.sample import Sample
from .._model.fitted import FittedModel
from .._model.predictor import NewRows
from .._numerics.grouping import find_rows, group_rows
from .._numerics.links import LINKS
from .._numerics.threads import one_blas_thread
from .estimator import Estimator, all_or_nothing, input_names
from .folds import cross_fit
from .samples import (
    counting_of,
    read_chunk,
    read_rows,
    sample_attributes,
    sample_legend,
    sample_of_rows,
    sample_of_summaries,
    size_parameter,
)
from .subjects import subject_of_each_row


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
    """Reads a `Sample`, publishes what `_analyze` makes of it, and predicts.

    Fitted attributes are replaced, never modified in place.
    """

    # The parameters of the design, for the subclasses that lack some of them.
    terms: Any = None
    covariates: Any = None
    subject: Any = None
    between: Any = None
    precision: Any = None
    pos_label: Any = None
    family: str = "normal"
    response_transform: str | None = None

    _sample: Sample  # without its rows, unless `_rows_to_keep` has them
    _model: FittedModel
    _effects: dict[Any, pd.DataFrame]  # of the models that predict random ones
    _outputs: ClassVar[tuple[str, ...]] = ("mean", "std_error")
    # Whether the covariates' slopes come from differences between cells alone.
    _has_slopes_between_cells: ClassVar[bool] = False
    _needs_a_factor: ClassVar[bool] = True
    # If the rows are related, the method that reads how. Each row then counts once.
    _sample_of_related_rows: ClassVar[Callable[[Any, Observations], Sample] | None] = (
        None
    )

    def _check_params(self) -> None:
        """Check the parameters that do not depend on the data."""
        check_alpha(self.alpha)
        check_nan_policy(self.nan_policy)
        if self.response_transform is not None:
            check_choice("response_transform", self.response_transform, list(LINKS))
        if self.subject is None and np.size(self.between) and self.between is not None:
            raise ValueError(
                "between needs subject. Name the column of subjects too, or leave "
                "between out if every row is a different subject."
            )

    @abstractmethod
    def _analyze(self, sample: Sample) -> Analysis:
        """Compute the results, `_model` among them, without changing the estimator."""

    @property
    def _design(self) -> "GroupEstimator":
        """The estimator whose parameters say what the columns of X are."""
        return self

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
            role, column = size_parameter(self._design)
            covariates = find_covariates(
                table, self._design.covariates, self._design._needs_a_factor
            )
            precision = find_precision(table, role, column, covariates)
        else:
            cells = self._sample.cells
            role = SIZE_PARAMETERS.get(self._sample.family, "precision")
            covariates, precision = cells.covariates, cells.precision
        factors = read_table(table, row_index(X), covariates, precision, role)
        if reset:
            factors.check_spelling()
        return factors

    def _store(self, sample: Sample, analysis: Analysis) -> None:
        """Replace every fitted attribute, and raise the fit's one warning."""
        notes, legend = [*sample.notes, *analysis.notes], list(analysis.legend)
        legend += sample_legend(sample)
        for name in list(vars(self)):
            is_result = name.endswith("_") and not name.endswith("_in_")
            if is_result or name in ("_scores", "_critical_score"):
                delattr(self, name)
        facts = sample.facts | analysis.facts
        self._publish(analysis.title, facts, analysis.table, legend + notes)
        self.__dict__.update(sample_attributes(sample), **analysis.attributes)
        self._sample = replace(
            sample,
            given_rows=self._rows_to_keep(sample),
            grouping=None,
            relatives=None,
            notes=[],
            is_partial=False,
        )
        warn(notes)

    def _rows_to_keep(self, sample: Sample) -> Rows | None:
        """Those that later questions may need."""
        return None

    def _fit_rows(self, factors: Factors, y: Any, sample_weight: Any) -> Observations:
        observations = read_rows(self._design, factors, y, sample_weight)
        sample = sample_of_rows(self, observations)
        self._store(sample, self._analyze(sample))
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
            sample = sample_of_summaries(summaries, known)
            self._store(sample, self._analyze(sample))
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
        earlier = getattr(self, "_sample", None)
        with self._fitting():
            self._refuse_subject("partial_fit", "each subject whole", earlier)
            factors = self._read_factors(X, reset=earlier is None)
            sample = read_chunk(self, factors, y, sample_weight, earlier)
            self._store(sample, self._analyze(sample))
        return self

    def _check_summaries_suffice(self, factors: Factors) -> None:
        if (family := self._design.family) != "normal":
            raise ValueError(
                f'fit_summary is for normal data. With family="{family}", call fit '
                "with one row for each cell. Pass its count as y, and name the column "
                f"of totals in {SIZE_PARAMETERS[family]}."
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
            return cross_fit(self, factors, observations)

    def _units(self, factors: Factors) -> Ints | None:
        """Number the sets of rows that a fold must keep whole, if there are any."""
        return subject_of_each_row(self, factors)

    @abstractmethod
    def _fit_without_tests(self, sample: Sample) -> dict[str, Any]:
        """Only those fitted attributes that `_encoded` needs."""

    def _fitted_to_fold(self, sample: Sample) -> Self:
        """A copy that can encode rows from a sample, and nothing else."""
        parameters = self.get_params(deep=False)
        if "resample" in parameters:  # a fold may have too few residuals to draw from
            parameters["resample"] = "normal"
        fold = type(self)(**parameters)
        fold._sample = sample
        fold.__dict__.update(fold._fit_without_tests(sample))
        return fold

    def _locate(self, factors: Factors) -> NewRows:
        """Place rows in the fitted design."""
        cells = self._sample.cells
        factors = factors.setting_aside(cells.set_aside)
        codes = match_levels(factors, cells.levels, self._design.nan_policy)
        groups, members = group_rows(list(codes.T + 1), len(codes))
        x: Floats = np.empty((len(codes), 0))
        if cells.covariates:
            # A value that is missing, and was let through, counts as the mean.
            x = np.nan_to_num(cells.centred(list(factors.covariates.values())))
        return NewRows(
            codes[members], find_rows(cells.codes, codes[members]), groups, x
        )

    def _on_model_scale(self, factors: Factors) -> Floats:
        """Each row's fitted mean and its standard error, before any link is undone."""
        return np.column_stack(self._model.predict(self._locate(factors)))

    def _encoded(self, factors: Factors) -> Floats:
        """The `_outputs` of each row."""
        encoded = self._on_model_scale(factors)
        if (link := self._model.link) is None:
            return encoded
        mean = link.inverse(encoded[:, 0])
        return np.column_stack([mean, link.slope(mean) * encoded[:, 1]])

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
        check_is_fitted(self)
        factors = self._read_factors(X, reset=False)
        means = self._encoded(factors)[:, 0].copy()
        if self._sample.family == "normal":
            return means
        return means * read_sizes(factors, self._sample.family, self._design.nan_policy)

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
        check_is_fitted(self)
        return self._encoded(self._read_factors(X, reset=False))

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """Measure the share of the variance of `y` that `predict` explains (R²).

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
            R², which is 1 for perfect predictions and 0 for ones no better than the
            mean of `y`. It can be negative.
        """
        predicted = self.predict(X)
        check_row_order(X=X, y=y, sample_weight=sample_weight)
        if counting := counting_of(self._sample):
            y, _ = code_outcomes(y, len(predicted), counting)
        observed = as_numbers(y, "y", len(predicted))
        present = ~np.isnan(observed) & ~np.isnan(predicted)
        if self._design.nan_policy == "raise":
            refuse_missing({"y": int(np.count_nonzero(~present))})
        if sample_weight is not None:
            sample_weight = as_numbers(sample_weight, "sample_weight", len(present))
            sample_weight = sample_weight[present]
        scale = self._sample.cells.scale
        pair = observed[present] / scale, predicted[present] / scale
        return float(r2_score(*pair, sample_weight=sample_weight))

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
