"""How the rows of a family, and their variances, follow from bootstrap draws.

A draw has a standard normal value for each independent part. It also has their sample
variances over the true ones or, with subjects, each cell's sample covariance of them.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..._core.typing import Floats, Ints
from ..._model.linear.least_squares import MAX_LOADINGS
from ..._model.variances import Variances
from ..._numerics.correction import Correction
from .family import Family

_DENSE_SHARE = 0.2


class RowBlock(NamedTuple):
    """Some rows' weights on what `RowDraws.of_pieces` gives."""

    weights: sparse.csr_array | Floats
    squares: sparse.csr_array | Floats
    fourth_powers: sparse.csr_array | Floats | None = None


class Pieces(NamedTuple):
    """Draws of the pieces, of their variances, and of what gives Satterthwaite's df."""

    means: Floats
    variances: Floats
    instabilities: Floats | None


class RowDraws(NamedTuple):
    """The rows as sums of independent pieces, which are sums of the drawn parts."""

    pieces: sparse.csr_array  # pieces x parts, times the parts' standard errors
    matrix: sparse.csr_array  # rows x pieces
    variances: Variances
    shares_cells: bool  # whether two pieces may come from one cell
    needs_df: bool

    def _cell_shares(self) -> sparse.csr_array:
        """The variance that each piece takes from each cell."""
        return self.pieces.power(2) @ self.variances.by_cell.astype(bool)

    def of_pieces(self, z: Floats, ratio: Floats) -> Pieces:
        """What a block's three matrices multiply, given some draws."""
        if self.variances.rank is not None:
            return Pieces(z, ratio, None)
        instabilities = None
        if self.needs_df:
            df = np.maximum(self.variances.cell_df, 1)
            instabilities = ratio[: len(df)] ** 2 / df[:, None]  # by cell
            if not self.shares_cells:
                instabilities = self._cell_shares().power(2) @ instabilities
        return Pieces(self.pieces @ z, self.pieces.power(2) @ ratio, instabilities)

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
        squares = weights * weights
        if not self.needs_df:
            return RowBlock(weights, squares)
        shares = squares @ self._cell_shares() if self.shares_cells else squares
        return RowBlock(weights, squares, shares * shares)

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


def row_draws(family: Family, rows: Ints, correction: Correction | None) -> RowDraws:
    """Use the groups as pieces if they are independent, and otherwise the parts."""
    variances = family.variances
    std_errors = np.sqrt(np.nan_to_num(variances.values))
    needs_df = correction is not None
    if correction is not None:
        std_errors *= np.sqrt(correction.inflation)
    if variances.rank is not None:
        _check_size(len(rows), len(rows) * len(std_errors) * variances.rank)
    elif family.is_independent:
        pieces = sparse.csr_array(family.means.loadings * std_errors)
        return RowDraws(pieces, family.matrix[rows], variances, False, needs_df)
    blocks, n_entries = [], 0
    for block in family.row_loadings(rows):
        blocks.append(block)
        n_entries += block.nnz
        _check_size(len(rows), n_entries)
    pieces = sparse.diags_array(std_errors, format="csr")
    return RowDraws(
        pieces, sparse.vstack(blocks, format="csr"), variances, True, needs_df
    )
