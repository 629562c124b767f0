"""Least squares level by level, for a model in which one factor has many levels.

The terms that hold that factor fit a small model of their own within each of its
levels, a *block*. Only the few columns of the other terms are *shared* by all blocks.
The work therefore grows with the number of blocks, and not with its cube.
"""

from functools import cached_property

import numpy as np
from scipy import sparse

from ..._core.typing import Bools, Floats, Ints
from ..._numerics.arrays import RANK_TOLERANCE, find_pivots, thin_qr


def _rows_by_block(block: Ints) -> Ints:
    """The rows of each block, padded to one length with the position past the last."""
    sizes = np.bincount(block)
    rows = np.full((len(sizes), sizes.max()), len(block))
    rows[np.arange(sizes.max()) < sizes[:, None]] = np.argsort(block, kind="stable")
    return rows


def by_block(values: Floats, rows: Ints) -> Floats:
    """Arrange rows x columns as blocks x rows x columns, with zeros as padding."""
    padding = np.zeros((1, values.shape[1]))
    return np.concatenate([values, padding])[rows]


def _as_sparse(local: Floats, rows: Ints, n_rows: int) -> sparse.csr_array:
    """The block-diagonal matrix that holds each block's columns."""
    block, row, column = np.nonzero(local)
    entries = rows[block, row], block * local.shape[2] + column
    shape = n_rows, local.shape[0] * local.shape[2]
    return sparse.csr_array((local[block, row, column], entries), shape=shape)


class BlockSpace:
    """The span of `local` columns within each block, and of `shared` ones."""

    def __init__(self, block: Ints, local: Floats, shared: Floats) -> None:
        self.rows = _rows_by_block(block)
        left, singular, _ = np.linalg.svd(
            by_block(local, self.rows), full_matrices=False
        )
        # Blocks may differ in rank, so some have columns of zeros at the end.
        width = int(np.count_nonzero(singular > RANK_TOLERANCE, axis=1).max())
        self.in_use: Bools = singular[:, :width] > RANK_TOLERANCE
        is_real = (self.rows < len(block))[:, :, None]
        self.local = left[:, :, :width] * self.in_use[:, None] * is_real

        self.shared = shared
        if shared.shape[1]:
            basis = _as_sparse(self.local, self.rows, len(block))
            remainder = shared - basis @ (basis.T @ shared)
            self.shared = shared[:, find_pivots(remainder).independent]
        self.rank: int = int(self.in_use.sum()) + self.shared.shape[1]


class BlockBasis:
    """Orthonormal columns for a block space, once rows are scaled by root weights."""

    def __init__(self, space: BlockSpace, weights: Floats) -> None:
        self.rows, self.in_use = space.rows, space.in_use
        root = np.sqrt(weights)[:, None]
        padded_root = by_block(root, self.rows)
        orthonormal = np.linalg.qr(space.local * padded_root)[0]
        self.local = orthonormal * self.in_use[:, None] * (padded_root > 0)
        self._n_rows = len(weights)
        self.shared = thin_qr(self._outside_blocks(space.shared * root))[0]

    @cached_property
    def _local_matrix(self) -> sparse.csr_array:
        return _as_sparse(self.local, self.rows, self._n_rows)

    def _outside_blocks(self, scaled: Floats) -> Floats:
        return np.asarray(scaled - self._local_matrix @ (self._local_matrix.T @ scaled))

    def residuals_of(self, scaled: Floats) -> Floats:
        """What the space leaves of values that have been scaled by root weights."""
        outside = self._outside_blocks(scaled)
        return np.asarray(outside - self.shared @ (self.shared.T @ outside))
