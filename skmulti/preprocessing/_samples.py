"""Read a matrix of samples by genes, to be worked on one sample at a time."""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.utils.validation import validate_data

from .._core.messages import count, listing
from .._core.typing import Bools, Floats
from .._inputs.annotated import annotated_values, is_annotated
from .._inputs.matrices.count_tables import check_stray_labels
from .._inputs.matrices.matrix import (
    as_matrix,
    check_finite,
    check_orientation,
    column_labels,
    matrix_values,
)
from .._inputs.matrices.wide import annotated_header
from .._inputs.numbers import to_float
from .._inputs.tables import check_table_shape

TRANSPOSE = "Samples go in rows: if the rows are genes, transpose X with X.T."


class Samples(NamedTuple):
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


def read_samples(estimator: Any, X: Any, *, reset: bool, y: Any = None) -> Samples:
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
    return Samples(values, names, genes, is_annotated(X))
