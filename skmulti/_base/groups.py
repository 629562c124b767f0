"""The base classes of the group estimators."""

from abc import ABCMeta, abstractmethod
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, RegressorMixin, TransformerMixin
from sklearn.metrics import r2_score
from sklearn.utils.validation import check_is_fitted, validate_data

from .._core.messages import count, warn
from .._core.params import check_alpha, check_nan_policy
from .._core.summary import Summary
from .._core.typing import Floats, Ints
from .._inputs.numbers import as_numbers, refuse_missing
from .._inputs.tables import as_table
from .._linear.cells import Cells
from .._numerics.grouping import find_rows, group_rows
from .._numerics.threads import one_blas_thread
from .estimator import all_or_nothing
from .reading import (
    AllMissingError,
    Rows,
    label_notes,
    read_codes,
    read_rows,
    read_summary,
)
from .streaming import merge


class GroupEstimator(
    RegressorMixin, TransformerMixin, BaseEstimator, metaclass=ABCMeta
):
    """An estimator of a numeric response from columns of labels.

    A subclass implements `_analyze`, and `_encode` if it fits anything other than
    the observed cell means. Fitted attributes are replaced, never modified in
    place, and hold no instance of a private class, so that pickles outlive
    changes to this package's internals.
    """

    alpha: float
    nan_policy: str
    table_: pd.DataFrame

    _outputs: ClassVar[tuple[str, ...]] = ("mean", "std_error")

    def _check_params(self) -> None:
        """Check the parameters that do not depend on the data."""
        check_alpha(self.alpha)
        check_nan_policy(self.nan_policy)

    @abstractmethod
    def _analyze(
        self, cells: Cells, rows: Rows | None, notes: list[str]
    ) -> tuple[str, dict[str, str], list[str]]:
        """Set the results, adding to `notes` whatever deserves a warning.

        Returns the title, facts and legend of the summary.
        """

    def _encode(self, cells: Cells, codes: Ints, cell: Ints) -> Floats:
        """The `_outputs` of distinct rows of codes; `cell` is -1 where unseen."""
        mean, variance = self._estimate(cells, codes, cell)
        unknown = np.isnan(mean)
        mean = np.where(unknown, cells.grand_mean, mean)
        variance = np.where(unknown, cells.total_var, variance)
        return np.column_stack([cells.location(mean), cells.scale * np.sqrt(variance)])

    def _estimate(self, cells: Cells, codes: Ints, cell: Ints) -> tuple[Floats, Floats]:
        """Means and their variances in working units; NaN where not estimable."""
        mean = np.where(cell >= 0, cells.mean[cell], np.nan)
        return mean, (cells.filled_var / cells.n)[cell]

    @property
    def _cells(self) -> Cells:
        return Cells(**self._cell_fields)

    def _read_table(self, X: Any, *, reset: bool) -> Any:
        table = as_table(X)
        validate_data(self, table, reset=reset, skip_check_array=True)
        return table

    def _fit_cells(self, cells: Cells, rows: Rows | None, analyze: Any = None) -> None:
        notes = label_notes(cells)
        with one_blas_thread():
            title, facts, legend = (analyze or self._analyze)(cells, rows, notes)
        used = f"{cells.n_rows:,} in {count(len(cells), 'cell')}"
        if cells.n_omitted:
            used += f"; {cells.n_omitted:,} with missing values omitted"
        self._report = title, {"Rows used": used, **facts}, legend + notes
        self._cell_fields = dict(vars(cells))
        self.cells_ = cells.to_frame()
        self.n_omitted_ = cells.n_omitted
        warn(notes)

    def fit(self, X: Any, y: Any) -> Self:
        """Fit from one row per observation.

        Parameters
        ----------
        X : DataFrame, Series or array of shape (n_samples, n_factors)
            One column per factor. Numbers are labels too, never slopes. Levels
            keep a categorical's order, and otherwise sort naturally.
        y : array-like of shape (n_samples,)
            The response, matched to `X` by position.

        Returns
        -------
        self
            The fitted estimator.
        """
        self._check_params()
        with all_or_nothing(self):
            table = self._read_table(X, reset=True)
            self._fit_cells(*read_rows(table, y, self.nan_policy))
        return self

    def _transform(self, X: Any) -> Floats:
        check_is_fitted(self)
        cells = self._cells
        codes = read_codes(self._read_table(X, reset=False), cells, self.nan_policy)
        groups, members = group_rows(list(codes.T + 1), len(codes))
        distinct = codes[members]
        return self._encode(cells, distinct, find_rows(cells.codes, distinct))[groups]

    def predict(self, X: Any) -> Floats:
        """Give the fitted mean of each row's cell.

        An unseen cell gets the model's value if the model determines one, and
        otherwise the overall mean.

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
        """Encode each row by its cell's fitted mean and that mean's uncertainty.

        The encoding is computed from `y`, so a model trained on the encoded
        training rows overfits. The guide to pipelines shows cross-fitting.

        Parameters
        ----------
        X : DataFrame, Series or array of shape (n_samples, n_factors)
            The same factors as in `fit`.

        Returns
        -------
        ndarray of shape (n_samples, n_outputs)
            The columns of `get_feature_names_out`, always finite.
        """
        return self._transform(X)

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """Give the R² of `predict`.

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
            The coefficient of determination.
        """
        predicted = self.predict(X)
        observed = as_numbers(y, "y", len(predicted))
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
        """Name the columns of `transform`.

        Parameters
        ----------
        input_features : array-like of str, optional
            Only checked against the columns seen in `fit`.

        Returns
        -------
        ndarray of str
            The names.
        """
        check_is_fitted(self)
        if input_features is not None:
            known = getattr(self, "feature_names_in_", input_features)
            if not np.array_equal(known, input_features):
                raise ValueError("input_features is not equal to feature_names_in_.")
            if len(input_features) != self.n_features_in_:
                raise ValueError(
                    "input_features should have length equal to number of features "
                    f"({self.n_features_in_}), got {len(input_features)}."
                )
        return np.array(self._outputs, dtype=object)

    def summary(self) -> Summary:
        """Report the results with the method, the level and the rows used.

        Returns
        -------
        Summary
            An object that prints as text and shows as HTML in a notebook.
        """
        check_is_fitted(self)
        title, facts, notes = self._report
        return Summary(title, dict(facts), self._summary_table(), notes)

    def _summary_table(self) -> pd.DataFrame:
        return self.table_.copy()

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.categorical = True
        tags.input_tags.allow_nan = self.nan_policy == "omit"
        return tags


class CellEstimator(GroupEstimator):
    """A group estimator that needs only each cell's size, mean and variance."""

    @property
    def _takes_known_variances(self) -> bool:
        return False

    def fit_summary(
        self, X: Any, *, n: Any, mean: Any, var: Any = None, sd: Any = None
    ) -> Self:
        """Fit from a table with one row per cell, as papers print them.

        Parameters
        ----------
        X : DataFrame, Series or array of shape (n_cells, n_factors)
            The levels of each cell.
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
        self._check_params()
        with all_or_nothing(self):
            table = self._read_table(X, reset=True)
            known = self._takes_known_variances
            cells = read_summary(table, n, mean, var, sd, self.nan_policy, known)
            self._fit_cells(cells, None)
        return self

    def partial_fit(self, X: Any, y: Any) -> Self:
        """Add a chunk of rows, giving the results of one `fit` on all so far.

        Memory grows with the cells, not the rows. If the call fails, the
        estimator is left as it was.

        Parameters
        ----------
        X : DataFrame, Series or array of shape (n_samples, n_factors)
            The factors. New levels may appear in any chunk.
        y : array-like of shape (n_samples,)
            The response.

        Returns
        -------
        self
            The fitted estimator.
        """
        self._check_params()
        with all_or_nothing(self):
            first = not hasattr(self, "cells_")
            table = self._read_table(X, reset=first)
            try:
                cells, _ = read_rows(table, y, self.nan_policy)
            except AllMissingError:
                if first:
                    raise
                n_omitted = self.n_omitted_ + len(table)
                cells = Cells(**{**self._cell_fields, "n_omitted": n_omitted})
            else:
                cells = cells if first else merge(self._cells, cells)
            self._fit_stream(cells)
        return self

    def _fit_stream(self, cells: Cells) -> None:
        """Fit cells that later chunks may add to."""
        self._fit_cells(cells, None)
