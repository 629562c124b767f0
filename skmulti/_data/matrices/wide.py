"""Read a matrix of many columns, dense or sparse, a few columns at a time."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.utils.validation import validate_data

from ..._core.params import check_nan_policy
from ..._core.typing import Bools, Floats, Ints
from ..._numerics.arrays import batches
from ..numbers import to_float
from ..tables import annotated_values, check_table_shape, is_annotated, row_index
from .matrix import (
    as_matrix,
    check_finite,
    check_orientation,
    check_stray_labels,
    column_labels,
    matrix_values,
)

_LEAST_WIDTH = 8


def rounding_of(table: Any) -> float:
    """The relative error that a few steps of arithmetic leave in a matrix's numbers."""
    is_frame = isinstance(table, pd.DataFrame)
    dtype = table.iloc[:1].to_numpy().dtype if is_frame else table.dtype
    return 2.0**-22 if dtype == np.float32 else 1e-14


@dataclass(frozen=True)
class WideMatrix:
    """A matrix that is never made dense as a whole."""

    values: Any  # a float64 array, or a CSC matrix of any real type
    names: pd.Index
    rounding: float
    may_have_gaps: bool
    rows: Ints | None = None  # the rows in use, if not all

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of rows in use and of columns."""
        n_rows, n_columns = self.values.shape
        return n_rows if self.rows is None else len(self.rows), n_columns

    def take(self, columns: slice | Ints) -> Floats:
        """Some columns as float64, not to be modified."""
        block = self.values[:, columns]
        if sparse.issparse(block):
            block = block.astype(np.float64).toarray()
        return np.asarray(block if self.rows is None else block[self.rows])

    def blocks(self) -> Iterator[tuple[slice, Floats]]:
        """The positions and values of each run of columns."""
        n_rows, n_columns = self.shape
        for columns in batches(n_columns, n_rows, _LEAST_WIDTH):
            yield columns, self.take(columns)

    def patterns(self) -> tuple[Bools, Ints]:
        """The distinct sets of rows that have values, and each column's set."""
        n_rows, n_columns = self.shape
        if not self.may_have_gaps:
            return np.ones((1, n_rows), dtype=bool), np.zeros(n_columns, dtype=np.intp)
        packed = [np.packbits(~np.isnan(block), axis=0).T for _, block in self.blocks()]
        keys = np.array([row.tobytes() for part in packed for row in part], object)
        pattern, distinct = pd.factorize(keys)
        bits = np.frombuffer(b"".join(distinct), np.uint8).reshape(len(distinct), -1)
        return np.unpackbits(bits, axis=1, count=n_rows).astype(bool), pattern


def _header_of(names: pd.Index) -> pd.DataFrame:
    """A row of zeros under some names, for scikit-learn's checks of them."""
    # Those checks loop over the names, which is slow if Arrow holds them.
    as_objects = pd.Index(np.asarray(names, object), object, tupleize_cols=False)
    return pd.DataFrame(np.zeros((1, len(names))), columns=as_objects)


def annotated_header(X: Any) -> pd.DataFrame:
    """What stands for an AnnData object in the checks of names."""
    return _header_of(X.var_names)


def _sparse_values(matrix: Any, names: pd.Index, nan_policy: str) -> Any:
    by_column = matrix.tocsc()
    if by_column.dtype.kind not in "biuf":
        to_float(by_column.data, "X")  # this says what is wrong with the type

    def columns_of(mask: Bools) -> pd.Index:
        ends = np.searchsorted(by_column.indptr, np.flatnonzero(mask), side="right")
        return names[np.unique(ends) - 1]

    check_finite(by_column.data, columns_of, nan_policy)
    return by_column


def read_wide(
    estimator: Any, X: Any, y: Any, layout: str, nan_policy: str
) -> WideMatrix:
    """Read the X of `fit`, and record its names and width in any estimator."""
    check_nan_policy(nan_policy)
    table = annotated_values(X) if is_annotated(X) else X
    is_sparse = sparse.issparse(table) and table.ndim == 2
    if not is_sparse:
        table = as_matrix(table, layout)
    check_table_shape(table)
    names = (X.var_names if is_annotated(X) else column_labels(table)).to_flat_index()
    check_stray_labels(row_index(X), names)
    check_orientation(table.shape, y)
    has_names = is_annotated(X) or isinstance(table, pd.DataFrame)
    header = _header_of(names) if has_names else table
    if is_annotated(X):
        check_table_shape(header)  # AnnData allows a name to repeat
    if estimator is not None:
        validate_data(estimator, header, skip_check_array=True)
    if is_sparse:
        values = _sparse_values(table, names, nan_policy)
        stored = values.data
    else:
        stored = values = matrix_values(table, nan_policy)
    may_have_gaps = nan_policy == "omit" and bool(np.isnan(stored).any())
    rounding = rounding_of(table)
    return WideMatrix(values, names, rounding, may_have_gaps)
