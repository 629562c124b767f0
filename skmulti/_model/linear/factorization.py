"""Test every term of a model from one factorisation.

With sum-to-zero coding, each smaller model is a subset of the full model's columns.
What it loses is spanned by the estimable functions of the parameters that it drops, and
those follow from the full model's triangular factor.
"""

from collections.abc import Collection, Sequence

import numpy as np
from scipy import linalg

from ..._core.typing import Floats, Ints, Term
from ..._numerics.factoring import RANK_TOLERANCE, find_pivots, thin_qr
from .design import Design


def _added(columns: Floats, basis: Floats, rank: int) -> Floats:
    """The `rank` orthonormal directions that some columns add to a basis."""
    remainder = columns - basis @ (basis.T @ columns)
    remainder -= basis @ (basis.T @ remainder)
    if rank == columns.shape[1]:
        return thin_qr(remainder)[0]
    return np.asarray(linalg.qr(remainder, mode="economic", pivoting=True)[0][:, :rank])


class Factorization:
    """A weighted model, in coordinates in which its space is orthonormal."""

    def __init__(self, design: Design, terms: Sequence[Term], weights: Floats) -> None:
        """`terms` must hold all of their margins, the intercept too."""
        blocks = [design.sum_to_zero(term) for term in terms]
        ends = np.cumsum([block.shape[1] for block in blocks])
        self._columns_of = {
            term: np.arange(end - block.shape[1], end)
            for term, block, end in zip(terms, blocks, ends, strict=True)
        }
        # Weights are sizes, or near them, so they cannot hide a column's rank.
        root = np.sqrt(weights / weights.min())[:, None]
        self._columns = np.hstack(blocks)
        self._columns *= root
        blocks.clear()
        self._tolerance = RANK_TOLERANCE * float(root.max())
        independent, dependent, _ = find_pivots(self._columns, self._tolerance)
        self.basis, upper = thin_qr(self._columns[:, independent])

        self._dual = np.zeros((self._columns.shape[1], len(upper)))
        self._dual[independent] = linalg.solve_triangular(upper, np.eye(len(upper)))
        undetermined = -self._dual @ (self.basis.T @ self._columns[:, dependent])
        undetermined[dependent] = np.eye(len(dependent))
        self._undetermined = thin_qr(undetermined)[0]

    def _positions(self, terms: Collection[Term]) -> Ints:
        own = [self._columns_of[term] for term in sorted(terms)]
        return np.concatenate([np.arange(0), *own])

    def _lost(self, dropped: Collection[Term]) -> Floats:
        """Independent columns that span what the model loses with some terms."""
        positions = self._positions(dropped)
        functions = self._dual[positions].T
        if not (self._undetermined.size and positions.size):
            return functions
        left, singular, _ = np.linalg.svd(self._undetermined[positions])
        return np.asarray(
            functions @ left[:, np.count_nonzero(singular > RANK_TOLERANCE) :]
        )

    def between(self, small: Collection[Term], big: Collection[Term]) -> Floats:
        """Orthonormal coordinates of what the terms in `big` add to `small`."""
        every = self._columns_of.keys()
        lost_by_big = self._lost(every - set(big))
        lost_by_small = self._lost(every - set(small))
        df = lost_by_small.shape[1] - lost_by_big.shape[1]
        if not self._undetermined.size:  # the rest is in lost_by_big already
            lost_by_small = self._lost(set(big) - set(small))
        return _added(lost_by_small, thin_qr(lost_by_big)[0], df)

    def in_sequence(self, steps: Sequence[Collection[Term]]) -> list[Floats]:
        """Orthonormal coordinates of what each set of terms adds to those before it."""
        basis = np.empty((self.basis.shape[1], 0))
        parts = []
        for terms in steps:
            columns = self.basis.T @ self._columns[:, self._positions(terms)]
            remainder = columns - basis @ (basis.T @ columns)
            singular = np.linalg.svd(remainder, compute_uv=False)
            rank = np.count_nonzero(singular > self._tolerance)
            parts.append(_added(remainder, basis, int(rank)))
            basis = np.hstack([basis, parts[-1]])
        return parts
