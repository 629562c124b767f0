"""Test every term of a model from one factorisation.

With sum-to-zero coding, each smaller model is a subset of the full model's columns.
What it loses is spanned by the estimable functions of the parameters that it drops, and
those follow from the full model's triangular factor.
"""

from collections.abc import Collection, Sequence
from functools import cached_property

import numpy as np
from scipy import linalg

from .._core.typing import Floats, Ints, Term
from .blocks import RANK_TOLERANCE
from .design import Design


def _orthonormal(columns: Floats) -> Floats:
    """An orthonormal basis, for columns that are independent."""
    return np.linalg.qr(columns)[0] if columns.shape[1] else columns


def _added(columns: Floats, basis: Floats, rank: int) -> Floats:
    """The `rank` orthonormal directions that some columns add to a basis."""
    remainder = columns - basis @ (basis.T @ columns)
    remainder -= basis @ (basis.T @ remainder)
    if rank == columns.shape[1]:
        return _orthonormal(remainder)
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
        q, upper, order = linalg.qr(
            np.hstack(blocks) * root, mode="economic", pivoting=True
        )
        rank = int(np.sum(np.abs(np.diag(upper)) > RANK_TOLERANCE * root.max()))
        self.basis: Floats = q[:, :rank]
        self._coordinates = upper[:rank, np.argsort(order)]

        self._dual = np.zeros((len(order), rank))
        self._dual[order[:rank]] = linalg.solve_triangular(
            upper[:rank, :rank], np.eye(rank)
        )
        undetermined = -self._dual @ upper[:rank, rank:]
        undetermined[order[rank:]] = np.eye(len(order) - rank)
        self._undetermined = _orthonormal(undetermined)

    def _positions(self, terms: Collection[Term]) -> Ints:
        own = [self._columns_of[term] for term in self._columns_of if term in terms]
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
        return _added(lost_by_small, _orthonormal(lost_by_big), df)

    def in_sequence(self, steps: Sequence[Collection[Term]]) -> list[Floats]:
        """Orthonormal coordinates of what each set of terms adds to those before it."""
        basis = np.empty((self.basis.shape[1], 0))
        parts = []
        for terms in steps:
            columns = self._coordinates[:, self._positions(terms)]
            remainder = columns - basis @ (basis.T @ columns)
            singular = np.linalg.svd(remainder, compute_uv=False)
            rank = np.count_nonzero(singular > RANK_TOLERANCE * self._largest)
            parts.append(_added(remainder, basis, int(rank)))
            basis = np.hstack([basis, parts[-1]])
        return parts

    @cached_property
    def _largest(self) -> float:
        """The typical size of an entry in the heaviest column."""
        norms = np.linalg.norm(self._coordinates, axis=0)
        return float(norms.max() / np.sqrt(len(self.basis)))
