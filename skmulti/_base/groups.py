"""The base class of the group estimators."""

from abc import ABCMeta, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
import pandas as pd
from sklearn.base import RegressorMixin, TransformerMixin
from sklearn.metrics import r2_score
from sklearn.utils.validation import check_is_fitted, validate_data

from .._core.messages import count, warn
from .._core.params import check_alpha, check_nan_policy
from .._core.summary import Summary
from .._core.typing import Floats, Term
from .._inputs.alignment import order_notes, row_index
from .._inputs.factors import Factors, find_covariates, match_levels, read_table
from .._inputs.numbers import as_numbers, refuse_missing
from .._inputs.observations import Observations, read_observations
from .._inputs.tables import as_table
from .._linear.cells import Cells, Rows
from .._linear.design import Design
from .._linear.predictor import NewRows, Predictor
from .._linear.profiles import Profiles
from .._linear.spaces import ModelSpace
from .._numerics.grouping import find_rows, group_rows
from .._numerics.threads import one_blas_thread
from .estimator import all_or_nothing, input_names
from .reading import label_notes, summarize_rows
from .results import TableEstimator, independent_copy
from .subjects import RepeatedMeasures, suggest_subject, summarize_subjects

# Fitted attributes that only some settings give, and so a new fit must clear.
_OPTIONAL_ATTRIBUTES = (
    "letters_",
    "null_distribution_",
    "slopes_",
    "within_",
    "between_",
    "_profile_fields",
    "_predictor",
    "_scores",
    "_critical_score",
    "_means_model",
    "_pools_variance",
)
_MAX_OWN_WEIGHT = 0.05
_LEAK = (
    "On average a row's own y makes up {weight:.0%} of its encoding, so a model that "
    "is trained on these encodings will overfit. In a pipeline, use FABEncoder() to "
    "encode each column, or CrossFitEncoder({name}(...)) to keep this model. To see "
    "the fitted means alone, call fit and then transform."
)


class Analysis(NamedTuple):
    """Everything that an estimator makes of the data."""

    title: str
    facts: dict[str, str]
    table: pd.DataFrame
    attributes: Mapping[str, Any]  # the other fitted attributes, by name
    notes: Sequence[str]  # what deserves a warning
    legend: Sequence[str] = ()  # how to read the table


def _describe_covariates(cells: Cells) -> str:
    moments = cells.covariate_moments
    means = moments.center + moments.scale * moments.overall_mean(cells.n)
    pairs = zip(cells.covariates, means, strict=True)
    return ", ".join(f"{cells.names[k]} (mean {mean:.6g})" for k, mean in pairs)


class GroupEstimator(
    RegressorMixin, TransformerMixin, TableEstimator, metaclass=ABCMeta
):
    """An estimator of a numeric response from columns of labels.

    A subclass implements `_analyze`. If that fits a linear model, it stores the
    `_predictor`; otherwise `_encode` gives the observed cell means. Fitted attributes
    are replaced, never modified in place.
    """

    alpha: float
    nan_policy: str
    covariates: Any = None  # a parameter of the subclasses that take any
    subject: Any = None  # likewise

    _predictor: dict[str, Any] | None = None  # the fields of a `Predictor`
    _means_model: list[Term] | None = None  # the terms behind marginal means, if any
    _pools_variance = False
    _profile_fields: dict[str, Any] | None = None  # those of `Profiles`, with subjects

    _outputs: ClassVar[tuple[str, ...]] = ("mean", "std_error")

    def _check_params(self) -> None:
        """Check the parameters that do not depend on the data."""
        check_alpha(self.alpha)
        check_nan_policy(self.nan_policy)

    @abstractmethod
    def _analyze(self, cells: Cells, rows: Rows | None) -> Analysis:
        """Compute the results, without changing the estimator."""

    def _analyze_subjects(self, cells: Cells, profiles: Profiles) -> Analysis:
        """Do the same for repeated measures, in a subclass that takes `subject`."""
        raise NotImplementedError

    def _encode(self, cells: Cells, rows: NewRows) -> Floats:
        """The `_outputs` of each row."""
        if self._predictor is not None:
            mean, variance = Predictor(**self._predictor).predict(cells, rows)
        else:
            pools = self._pools_variance and cells.df_within
            of_means = (cells.pooled_var if pools else cells.filled_var) / cells.n
            mean = np.append(cells.mean, np.nan)[rows.cell][rows.which]
            variance = of_means[rows.cell][rows.which]
        unknown = np.isnan(mean)
        mean = np.where(unknown, cells.grand_mean, mean)
        variance = np.where(unknown, cells.total_var, variance)
        return np.column_stack([cells.location(mean), cells.scale * np.sqrt(variance)])

    @property
    def _cells(self) -> Cells:
        return Cells(**self._cell_fields)

    def _read_factors(self, X: Any, *, reset: bool) -> Factors:
        """Read X, and record its columns or check them against those recorded."""
        table = as_table(X)
        validate_data(self, table, reset=reset, skip_check_array=True)
        if reset:
            return read_table(
                table, row_index(X), find_covariates(table, self.covariates)
            )
        return read_table(table, row_index(X), self._cells.covariates)

    def _store(self, cells: Cells, analysis: Analysis, input_notes: list[str]) -> None:
        """Set every fitted attribute, and raise the fit's one warning."""
        notes = [*input_notes, *label_notes(cells), *analysis.notes]
        legend = list(analysis.legend)
        could_take_subject = self.__dict__.get("subject", "no such parameter") is None
        if could_take_subject and (hint := suggest_subject(cells, bool(notes))):
            (notes if hint.is_urgent else legend).append(hint.text)
        used = f"{cells.n_rows:,} in {count(len(cells), 'cell')}"
        if cells.n_omitted:
            used += f"; {cells.n_omitted:,} with missing values omitted"
        facts = {"Rows used": used}
        if cells.covariates:
            facts["Covariates"] = _describe_covariates(cells)
        facts |= analysis.facts
        self._publish(analysis.title, facts, analysis.table, legend + notes)
        for name in _OPTIONAL_ATTRIBUTES:
            self.__dict__.pop(name, None)
        self.__dict__.update(analysis.attributes)
        self._cell_fields = cells.to_fields()
        self.cells_ = cells.to_frame()
        self.n_omitted_ = cells.n_omitted
        warn(notes)

    def _migrate(self, format_version: int) -> None:
        super()._migrate(format_version)
        if format_version < 2 and hasattr(self, "_cell_fields"):
            categories = self._cell_fields["categories"]
            ordered = [order is not None for order in categories]
            self._cell_fields = {**self._cell_fields, "ordered": ordered}
            title, facts, notes = vars(self)["_report"]
            self._report = Summary(title, facts, independent_copy(self.table_), notes)

    def _fit_rows(self, X: Any, y: Any) -> Observations:
        self._check_params()
        with all_or_nothing(self), one_blas_thread():
            factors = self._read_factors(X, reset=True)
            unit = "rows" if self.subject is None else "whole subjects"
            observations = read_observations(factors, y, self.nan_policy, unit)
            if self.subject is None:
                cells, rows = summarize_rows(observations)
                self._store(cells, self._analyze(cells, rows), observations.notes)
            else:
                self._fit_subjects(summarize_subjects(self, observations))
        return observations

    def _fit_subjects(self, measures: RepeatedMeasures) -> None:
        analysis = self._analyze_subjects(measures.cells, measures.profiles)
        described = analysis._replace(
            facts=measures.facts | analysis.facts,
            attributes={**measures.attributes, **analysis.attributes},
        )
        self._store(measures.cells, described, measures.notes)

    def fit(self, X: Any, y: Any = None) -> Self:
        """Analyse data that have one row for each observation.

        The results are stored in `table_` and the other attributes whose names end in
        an underscore. Read more in :doc:`/guide/tables`.

        Parameters
        ----------
        X : DataFrame, Series or array of shape (n_samples, n_factors)
            One column for each factor. Numbers are labels too, unless `covariates`
            names their column. Levels keep the order of a categorical column, and are
            otherwise sorted so that "d2" comes before "d10".
        y : array-like of shape (n_samples,)
            The response, matched to `X` by position.

        Returns
        -------
        self
            The fitted estimator.
        """
        self._fit_rows(X, y)
        return self

    def fit_transform(self, X: Any, y: Any = None) -> Floats:
        """Fit the model, and then encode the same rows as `transform` does.

        Each row's encoding then holds some of its own `y`, so a model that is trained
        on it overfits. You get a warning if that share is large. In a pipeline, use
        `FABEncoder` or `CrossFitEncoder` instead. Read more in :doc:`/guide/pipelines`.

        Parameters
        ----------
        X : DataFrame, Series or array of shape (n_samples, n_factors)
            One column per factor.
        y : array-like of shape (n_samples,)
            The response.

        Returns
        -------
        ndarray of shape (n_samples, n_outputs)
            The encoded rows, as `transform` returns them.
        """
        with all_or_nothing(self):
            encoded = self._encode_rows(self._fit_rows(X, y).factors)
            cells = self._cells
            own_weight = self._n_parameters(cells) / cells.n_rows
            if own_weight > _MAX_OWN_WEIGHT:
                warn([_LEAK.format(weight=own_weight, name=type(self).__name__)])
        return encoded

    def _n_parameters(self, cells: Cells) -> int:
        """The sum over the rows of each one's weight in its own encoding."""
        if self._predictor is None:
            return len(cells)
        design = Design.of(cells, max_cells=len(cells))
        return ModelSpace(design, self._predictor["terms"]).rank

    def _encode_rows(self, factors: Factors) -> Floats:
        cells = self._cells
        factors = factors.setting_aside(cells.set_aside)
        codes, notes = match_levels(factors, cells.levels, self.nan_policy)
        warn(notes)
        groups, members = group_rows(list(codes.T + 1), len(codes))
        distinct = codes[members]
        x: Floats = np.empty((len(codes), 0))
        if cells.covariates:
            raw = np.column_stack(list(factors.covariates.values()))
            # A value that is missing, and was let through, counts as the mean.
            x = np.nan_to_num(cells.covariate_moments.centred(raw, cells.n))
        rows = NewRows(distinct, find_rows(cells.codes, distinct), groups, x)
        return self._encode(cells, rows)

    def _transform(self, X: Any) -> Floats:
        check_is_fitted(self)
        return self._encode_rows(self._read_factors(X, reset=False))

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
            The fitted means.
        """
        return self._transform(X)[:, 0].copy()

    def transform(self, X: Any) -> Floats:
        """Replace each row's labels by its fitted mean and that mean's uncertainty.

        This turns factors into numbers that another model can use. The numbers are
        computed from `y`, so a model that is trained on the encoded training rows
        overfits. `CrossFitEncoder` prevents that. Read more in :doc:`/guide/pipelines`.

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
        return self._transform(X)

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
        observed = as_numbers(y, "y", len(predicted))
        warn(order_notes(X=X, y=y, sample_weight=sample_weight))
        present = ~np.isnan(observed)
        if self.nan_policy == "raise":
            refuse_missing({"y": int(np.count_nonzero(~present))})
        if sample_weight is not None:
            sample_weight = as_numbers(sample_weight, "sample_weight", len(present))
            sample_weight = sample_weight[present]
        scale = self._cells.scale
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
        tags.input_tags.allow_nan = self.nan_policy == "omit"
        return tags
