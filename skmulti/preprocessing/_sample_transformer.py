"""What the transformers that make samples comparable have in common."""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.base import OneToOneFeatureMixin, TransformerMixin
from sklearn.utils.validation import check_is_fitted, validate_data

from .._base.estimator import Estimator, all_or_nothing
from .._core.messages import count, listing, warn
from .._core.params import check_nan_policy
from .._core.typing import Bools, Floats
from .._data.matrices.matrix import (
    as_matrix,
    check_finite,
    check_orientation,
    check_stray_labels,
    column_labels,
    matrix_values,
)
from .._data.matrices.wide import annotated_header
from .._data.numbers import to_float
from .._data.tables import annotated_values, check_table_shape, is_annotated

TRANSPOSE = "Samples go in rows: if the rows are genes, transpose X with X.T."


class SampleRows(NamedTuple):
    """Checked values, which are not to be modified, and their labels."""

    values: Any  # an array, or a sparse matrix stored by rows
    names: pd.Index
    genes: pd.Index
    is_annotated: bool  # whether they came as AnnData

    def rows(self) -> Iterator[Floats]:
        """Give each sample's values in turn, without a dense copy of the whole."""
        matrix = self.values
        if not sparse.issparse(matrix):
            yield from map(np.ascontiguousarray, matrix)
            return
        for start, stop in pairwise(matrix.indptr):
            row = np.zeros(len(self.genes))
            np.add.at(row, matrix.indices[start:stop], matrix.data[start:stop])
            yield row

    def describe(self, chosen: Bools) -> str:
        """Count and name some of the samples."""
        names = self.names[chosen]
        return f"{count(len(names), 'sample')} ({listing(names, 5)})"


def _sparse_rows(matrix: Any, genes: pd.Index, nan_policy: str) -> Any:
    by_row = matrix.tocsr()

    def columns_of(mask: Bools) -> pd.Index:
        return genes[np.unique(by_row.indices[mask])]

    check_finite(to_float(by_row.data, "X"), columns_of, nan_policy)
    return by_row


def read_samples(estimator: Any, X: Any, *, reset: bool, y: Any = None) -> SampleRows:
    """Check an array, a table, a sparse matrix or AnnData against an estimator."""
    table = annotated_values(X) if is_annotated(X) else X
    if not (sparse.issparse(table) and table.ndim == 2):
        table = as_matrix(table, "samples by genes")
    header = annotated_header(X) if is_annotated(X) else table
    check_table_shape(table)
    check_table_shape(header)
    check_orientation(table.shape, y)
    genes = column_labels(table)
    if is_annotated(X):
        names, genes = pd.Index(X.obs_names), pd.Index(X.var_names)
    elif isinstance(table, pd.DataFrame):
        names = table.index
    else:
        names = pd.RangeIndex(table.shape[0])
    try:
        validate_data(estimator, header, reset=reset, skip_check_array=True)
    except ValueError as error:
        if not reset and len(names) == estimator.n_features_in_ != len(genes):
            raise ValueError(f"{error} {TRANSPOSE}") from None
        raise
    if reset:
        check_stray_labels(names, genes)
    if sparse.issparse(table):
        values = _sparse_rows(table, genes, estimator.nan_policy)
    else:
        values = matrix_values(table, estimator.nan_policy)
    return SampleRows(values, names, genes, is_annotated(X))


# Fewer genes than this say nothing about what kind of values a matrix holds.
MIN_GENES_TO_JUDGE = 50


class Normalized(NamedTuple):
    """The new values, and what deserves a warning."""

    values: Floats
    notes: list[str]


def _check_is_not_tall(samples: SampleRows) -> None:
    """Refuse the shape of a matrix that has its genes in rows, as files often do."""
    n_rows, n_columns = samples.values.shape
    is_tall = n_rows >= max(1000, 10 * n_columns) and n_columns <= 500
    if is_tall and not samples.is_annotated:
        raise ValueError(
            f"X has {n_rows:,} rows and only {count(n_columns, 'column')}. {TRANSPOSE} "
            "If the rows are samples, say so by passing any y with a label for each, "
            "as in fit(X, X.index)."
        )


def _labelled(values: Floats, samples: SampleRows) -> Any:
    # scikit-learn's set_output cannot see the sample names of AnnData.
    if not samples.is_annotated:
        return values
    return pd.DataFrame(values, samples.names.copy(), samples.genes.copy(), copy=False)


class SampleTransformer(OneToOneFeatureMixin, TransformerMixin, Estimator):
    """Learn a reference in `fit`, and bring each sample to it on its own."""

    nan_policy: str

    def _check_params(self) -> None:
        raise NotImplementedError

    def _learn(self, samples: SampleRows) -> list[str]:
        """Set the fitted attributes, and say what deserves a warning."""
        raise NotImplementedError

    def _apply(self, samples: SampleRows) -> Normalized:
        raise NotImplementedError

    def _fit(self, X: Any, y: Any) -> tuple[SampleRows, list[str]]:
        self._check_params()
        check_nan_policy(self.nan_policy)
        samples = read_samples(self, X, reset=True, y=y)
        if y is None:  # a label for each row settles which way the matrix lies
            _check_is_not_tall(samples)
        return samples, self._learn(samples)

    def fit(self, X: Any, y: Any = None) -> Self:
        """Learn the reference from the training samples.

        Parameters
        ----------
        X : array-like, sparse matrix or AnnData of shape (n_samples, n_genes)
            The values, with one sample in each row.
        y : array-like of shape (n_samples,), default=None
            It plays no part in the fit. Its length shows whether `X` is transposed.

        Returns
        -------
        self
            The fitted transformer.
        """
        with all_or_nothing(self):
            _, notes = self._fit(X, y)
            warn(notes)
        return self

    def transform(self, X: Any) -> Any:
        """Bring each sample to the reference, whatever other samples come with it.

        Parameters
        ----------
        X : array-like, sparse matrix or AnnData of shape (n_samples, n_genes)
            The same genes as in `fit`.

        Returns
        -------
        ndarray or DataFrame of shape (n_samples, n_genes)
            The normalised values. They are dense, because zeros do not stay zero.
            AnnData gives a DataFrame, which keeps the names of samples and genes.
        """
        check_is_fitted(self)
        check_nan_policy(self.nan_policy)
        samples = read_samples(self, X, reset=False)
        values, notes = self._apply(samples)
        warn(notes)
        return _labelled(values, samples)

    def fit_transform(self, X: Any, y: Any = None) -> Any:
        """Learn the reference, and bring the same samples to it.

        Parameters
        ----------
        X : array-like, sparse matrix or AnnData of shape (n_samples, n_genes)
            The values, with one sample in each row.
        y : array-like of shape (n_samples,), default=None
            As in `fit`.

        Returns
        -------
        ndarray or DataFrame of shape (n_samples, n_genes)
            As `transform`.
        """
        with all_or_nothing(self):
            samples, fit_notes = self._fit(X, y)
            values, notes = self._apply(samples)
            warn(list(dict.fromkeys(fit_notes + notes)))
        return _labelled(values, samples)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = self.nan_policy == "omit"
        tags.input_tags.sparse = True
        return tags
