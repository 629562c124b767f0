"""Predict from a fitted linear model, without fitting it again."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .._core.typing import Floats, Ints, Term
from .._numerics.grouping import find_rows
from .data.cells import Cells
from .linear.design import Design
from .linear.least_squares import WeightedFit, precisions
from .linear.parameters import N_PROBES, Parameters, is_estimable
from .linear.spaces import ModelSpace

_BLOCK_ENTRIES = 2**18


class NewRows(NamedTuple):
    """Rows to predict, by the distinct combinations of levels that they hold."""

    codes: Ints  # of each combination; -1 is an unseen level
    cell: Ints  # the fitted cell that it is, or -1
    which: Ints  # the combination of each row
    x: Floats  # rows x covariates, in working units about their overall means


@dataclass(frozen=True)
class Predictor:
    """What prediction needs of a fit."""

    terms: list[Term]
    dispersion: float  # what every variance is multiplied by
    fitted: Floats | None  # by cell; None with covariates
    fitted_var: Floats | None
    parameters: Parameters | None

    @classmethod
    def of(cls, fit: WeightedFit, dispersion: float) -> "Predictor":
        """Keep what prediction needs."""
        space = fit.space
        terms = [term for term in space.terms if term]
        if space.design.covariates:
            return cls(terms, dispersion, None, None, fit.parameters)
        # A model that gives each cell its own mean may have very many parameters, and
        # almost never determines another cell's.
        parameters = None if space.is_plainly_saturated else fit.parameters
        return cls(terms, dispersion, fit.fitted, fit.fitted_var, parameters)

    @classmethod
    def of_cells(
        cls, cells: Cells, means: Floats, variances: Floats, dispersion: float = 1.0
    ) -> "Predictor":
        """Predict each cell by its own mean."""
        return cls([tuple(cells.factors)], dispersion, means, variances, None)

    def predict(self, cells: Cells, rows: NewRows) -> tuple[Floats, Floats]:
        """Each row's mean and its variance in working units; NaN if not estimable."""
        if self.fitted is None or self.fitted_var is None:
            mean, variance = _at_rows(self._parameters(cells), rows)
            return mean, variance * self.dispersion
        is_seen = rows.cell >= 0
        mean = np.where(is_seen, self.fitted[rows.cell], np.nan)
        variance = np.where(is_seen, self.fitted_var[rows.cell], np.nan)
        unseen = self._within_reach(cells, rows.codes, np.flatnonzero(~is_seen))
        if unseen.size:
            no_x = np.empty((len(unseen), 0))
            each = NewRows(rows.codes[unseen], unseen, np.arange(len(unseen)), no_x)
            mean[unseen], variance[unseen] = _at_rows(self._parameters(cells), each)
        return mean[rows.which], variance[rows.which] * self.dispersion

    def _within_reach(self, cells: Cells, codes: Ints, rows: Ints) -> Ints:
        """Those of the rows in which every term has a combination that occurred."""
        for term in sorted(self.terms, key=len, reverse=True) if rows.size else ():
            rows = rows[find_rows(cells.codes[:, term], codes[rows][:, term]) >= 0]
            if not rows.size:
                break
        return rows

    def _parameters(self, cells: Cells) -> Parameters:
        if self.parameters is not None:
            return self.parameters
        assert self.fitted is not None
        assert self.fitted_var is not None
        space = ModelSpace(Design(cells.codes), self.terms)
        return WeightedFit(space, self.fitted, precisions(self.fitted_var)).parameters


def _triangles(roots: list[sparse.csr_array], root: Floats, chosen: slice) -> Floats:
    """For some combinations, R with R'R as the covariance of their mean and slopes."""
    stack = np.stack([weights[chosen] @ root for weights in roots], axis=2)
    return np.asarray(np.linalg.qr(stack, mode="r")) if stack.size else stack


def _at_rows(parameters: Parameters, rows: NewRows) -> tuple[Floats, Floats]:
    """A row's mean is that of its cell, plus each slope there times its covariate."""
    if not parameters.covariates:
        means = parameters.at_cells(rows.codes)
        root = means.weights @ parameters.root
        variance = means.weights.power(2) @ parameters.own_var + np.einsum(
            "ij,ij->i", root, root
        )
        mask = np.where(is_estimable(means.defect), 1.0, np.nan)
        return (mask * means.estimate)[rows.which], (mask * variance)[rows.which]

    parts = [parameters.at_cells(rows.codes, k) for k in [None, *parameters.covariates]]
    amounts = np.column_stack([np.ones(len(rows.which)), rows.x])
    mean, defect = np.zeros(len(amounts)), np.zeros((len(amounts), N_PROBES))
    for amount, part in zip(amounts.T, parts, strict=True):
        mean += amount * part.estimate[rows.which]
        defect += amount[:, None] * part.defect.take(rows.which, axis=0)

    # A sum of squares keeps the digits that nearly collinear slopes would cancel.
    variance = (parts[0].weights.power(2) @ parameters.own_var)[rows.which]
    step = max(_BLOCK_ENTRIES // (len(parts) * parameters.root.shape[1] + 1), 1)
    for start in range(0, len(rows.codes), step):
        own: Any = slice(None)
        if step < len(rows.codes):
            own = np.flatnonzero(rows.which // step == start // step)
        weights = [part.weights for part in parts]
        triangles = _triangles(weights, parameters.root, slice(start, start + step))
        own_amounts, which = amounts[own], rows.which[own] - start
        loadings = (
            np.einsum("ij,ij->i", row.take(which, axis=0), own_amounts)
            for row in triangles.swapaxes(0, 1)
        )
        variance[own] += sum(loading**2 for loading in loadings)
    estimable = is_estimable(defect, 1 + np.abs(rows.x).sum(axis=1))
    mask = np.where(estimable, 1.0, np.nan)
    return mean * mask, variance * mask
