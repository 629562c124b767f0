"""The multivariate normal distribution that a fitted tree gives the columns of X."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import linalg

from ..._core.typing import Floats, Ints
from .._nodes import preorder
from ._characters import rows_by_pattern
from ._pruning import Edges


class Normal(NamedTuple):
    """The matrices from which every method of a fitted estimator is computed."""

    covariance: Floats
    whitener: Floats  # the inverse of its lower Cholesky factor
    ancestry: Floats  # the regression of the inner nodes, in preorder, on the columns

    @classmethod
    def of(cls, edges: Edges, taxon: Ints, within_variance: float) -> "Normal":
        """`taxon` gives the leaf of each column."""
        parent, lengths = edges
        order, n_taxa = preorder(parent.tolist()), taxon.max() + 1
        below = np.zeros((len(parent) + 1, len(taxon)))
        below[taxon, np.arange(len(taxon))] = 1
        for node in reversed(order):
            below[parent[node]] += below[node]
        shared = np.zeros_like(below)  # each node's covariance with each column
        for node in order:
            shared[node] = shared[parent[node]] + lengths[node] * below[node]

        covariance = shared[taxon] + within_variance * np.eye(len(taxon))
        whitener = linalg.lapack.dtrtri(np.linalg.cholesky(covariance), lower=True)[0]
        inner = [node for node in order if node >= n_taxa]
        return cls(covariance, whitener, whitener.T @ (whitener @ shared[inner].T))


class _Gap(NamedTuple):
    """Some rows that lack the same cells."""

    rows: Ints
    cells: Ints
    factor: Floats  # the lower Cholesky factor of the cells' precision, given the rest


def _gaps(deviations: Floats, precision: Floats) -> Iterator[_Gap]:
    missing = np.isnan(deviations)
    for rows in rows_by_pattern(missing):
        cells = np.flatnonzero(missing[rows[0]])
        if cells.size:
            yield _Gap(rows, cells, np.linalg.cholesky(precision[np.ix_(cells, cells)]))


def filled(deviations: Floats, whitener: Floats) -> Floats:
    """Put in each missing cell its expected value, given the rest of its row."""
    if not np.isnan(deviations).any():
        return deviations
    precision, complete = whitener.T @ whitener, np.nan_to_num(deviations)
    for rows, cells, factor in _gaps(deviations, precision):
        pull = precision[cells] @ complete[rows].T
        complete[np.ix_(rows, cells)] = -linalg.cho_solve((factor, True), pull).T
    return complete


def log_density(deviations: Floats, whitener: Floats) -> Floats:
    """The log-density of the cells that each row has."""
    root_two_pi = np.sqrt(2 * np.pi)
    whitened = filled(deviations, whitener) @ whitener.T
    constant = np.log(np.diag(whitener) / root_two_pi).sum()
    density = constant - np.sum(whitened**2, axis=1) / 2
    if np.isnan(deviations).any():
        # Divide by the missing cells' conditional density, which is at its peak.
        for rows, _, factor in _gaps(deviations, whitener.T @ whitener):
            density[rows] -= np.log(np.diag(factor) / root_two_pi).sum()
        density[np.isnan(deviations).all(axis=1)] = 0.0
    return np.asarray(density)


class Levels(NamedTuple):
    """Each row's mean by generalised least squares, from the cells that it has."""

    precision: Floats
    mean: Floats  # NaN for an empty row

    @classmethod
    def of(cls, deviations: Floats, whitener: Floats) -> "Levels":
        """The means are deviations too."""
        is_missing = np.isnan(deviations)
        ones = np.where(is_missing, np.nan, 1.0)
        if not is_missing.any():
            ones = ones[:1]  # every row has the same weights
        weights = filled(ones, whitener) @ whitener.T @ whitener
        weights = np.where(is_missing, 0, weights)
        precision = np.where(is_missing.all(axis=1), np.nan, weights.sum(axis=1))
        total = np.einsum("ij,ij->i", weights, np.where(is_missing, 0, deviations))
        return cls(precision, total / precision)


def from_the_others(deviations: Floats, whitener: Floats) -> Floats:
    """Each cell's expected value, given the other cells that its row has."""
    precision, complete = whitener.T @ whitener, filled(deviations, whitener)
    own_precision = np.tile(np.diag(precision), (len(deviations), 1))
    for rows, cells, factor in _gaps(deviations, precision):
        lost = linalg.solve_triangular(factor, precision[cells], lower=True)
        own_precision[rows] -= np.sum(lost**2, axis=0)
    own_precision[np.isnan(deviations)] = np.inf
    return np.asarray(complete - complete @ precision / own_precision)
