"""How the rows of a family, and their variances, follow from bootstrap draws.

A draw has a standard normal value for each independent part. It also has their sample
variances over the true ones or, with subjects, each cell's sample covariance of them.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._core.typing import Floats, Ints
from .._linear.least_squares import MAX_LOADINGS
from .._linear.variances import Variances
from .._numerics.bootstrap import Bootstrap, cell_bootstrap, wishart_bootstrap
from .._numerics.resampling import Resampler
from ._family import Family

_DENSE_SHARE = 0.2


class RowBlock(NamedTuple):
    """Some rows' weights on the pieces, and those that give their variances."""

    weights: sparse.csr_array | Floats
    squares: sparse.csr_array | Floats


class RowDraws(NamedTuple):
    """The rows as sums of independent pieces, which are sums of the drawn parts."""

    pieces: sparse.csr_array  # pieces x parts, times the parts' standard errors
    matrix: sparse.csr_array  # rows x pieces
    variances: Variances

    def of_pieces(self, z: Floats, ratio: Floats) -> tuple[Floats, Floats]:
        """What a block's `weights` and `squares` multiply, given some draws."""
        if self.variances.rank is not None:
            return z, ratio
        return self.pieces @ z, self.pieces.power(2) @ ratio

    def block(self, rows: Ints) -> RowBlock:
        """Prepare some of the rows."""
        weights = self.matrix[rows]
        # The statistic has no scale, and this keeps its square within range.
        largest = np.maximum.reduceat(np.abs(weights.data), weights.indptr[:-1])
        weights.data /= np.repeat(largest, np.diff(weights.indptr))
        if self.variances.rank is not None:
            return self._covariance_block((weights @ self.pieces).toarray())
        if weights.nnz > _DENSE_SHARE * math.prod(weights.shape) > 100:
            weights = weights.toarray()
        return RowBlock(weights, weights * weights)

    def _covariance_block(self, weights: Floats) -> RowBlock:
        """A row's variance is a quadratic form in each cell's covariance."""
        rank, n_cells = self.variances.rank or 1, len(self.variances.cell_df)
        vectors = weights.reshape(len(weights), -1, rank)
        squares = np.zeros((n_cells, len(weights), rank, rank))
        outer = np.einsum("bsi,bsj->sbij", vectors, vectors)
        np.add.at(squares, self.variances.cell[::rank], outer)
        return RowBlock(weights, squares.swapaxes(0, 1).reshape(len(weights), -1))


def _check_size(n_rows: int, n_entries: int) -> None:
    if n_entries > MAX_LOADINGS:
        raise ValueError(
            f"These {n_rows:,} comparisons draw on too many cells each; the limit on "
            f"comparisons × cells is {MAX_LOADINGS:,}. Compare with a control, or use "
            "MeanComparisons(pooled=False)."
        )


def row_draws(family: Family, rows: Ints) -> RowDraws:
    """Use the groups as pieces if they are independent, and otherwise the parts."""
    variances = family.variances
    std_errors = np.sqrt(np.nan_to_num(variances.values))
    if variances.rank is not None:
        _check_size(len(rows), len(rows) * len(std_errors) * variances.rank)
    elif family.is_independent:
        pieces = sparse.csr_array(family.means.loadings * std_errors)
        return RowDraws(pieces, family.matrix[rows], variances)
    blocks, n_entries = [], 0
    for block in family.row_loadings(rows):
        blocks.append(block)
        n_entries += block.nnz
        _check_size(len(rows), n_entries)
    pieces = sparse.diags_array(std_errors, format="csr")
    return RowDraws(pieces, sparse.vstack(blocks, format="csr"), variances)


def bootstrap_of(variances: Variances, resampler: Resampler) -> Bootstrap:
    """The draws that go with some variances."""
    if variances.rank is None:
        return cell_bootstrap(variances.cell_df, variances.cell, resampler)
    n_parts = len(variances.values)
    return wishart_bootstrap(variances.cell_df, variances.rank, n_parts, resampler)
