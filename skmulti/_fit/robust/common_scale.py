"""Robust locations with one scale for all cells, and the W tests of their terms."""

from functools import partial
from typing import NamedTuple

import numpy as np

from ..._core.messages import listing
from ..._core.typing import Floats, Ints, Term
from ..._model.coefficients import CellCoefficients
from ..._model.data.cells import Cells
from ..._model.fitted import FittedModel
from ..._model.linear.design import Design
from ..._model.linear.hypotheses import NestedFits, terms_before
from ..._model.linear.least_squares import WeightedFit
from ..._model.linear.spaces import ModelSpace
from ..._model.predictor import Predictor
from ..._model.terms import maximal
from ..._model.variances import ErrorTerm, Variances, error_term
from ..._model.wide.columns import ClassColumns
from ..._numerics.resampling import Resampler
from ..permutation import PermutationTest
from .cell_fit import CellLikelihood
from .residual_fit import ResidualLikelihood
from .shape import shape_of_cells, shape_of_columns
from .w_tests import (
    CellW,
    ResidualW,
    WStatistic,
    whole_samples_test,
    within_strata_test,
)


class Matrix(NamedTuple):
    """The labelled rows of an expression matrix, sorted by class."""

    values: Floats
    classes: Ints


def _choose_statistic(
    cells: Cells,
    y: Floats,
    terms: list[Term],
    method: str,
    shape: float | str,
    matrix: Matrix | None,
) -> WStatistic:
    """Weight rows within their cells or, if most are alone there, in the model."""
    if np.mean(cells.n == 1) > 0.5:
        space = ModelSpace(Design(cells.codes), terms)
        if not space.is_saturated:
            return ResidualW(ResidualLikelihood(space, cells.n, method, shape), y)
    if isinstance(shape, str) and matrix is None:
        shape = shape_of_cells(CellLikelihood(cells.n).samples(y))
    elif isinstance(shape, str) and matrix is not None:
        shape = shape_of_columns(ClassColumns(*matrix))
    return CellW(cells.n, y, method, float(shape))


class CommonScaleFit:
    """The fit of some terms to responses that are sorted by cell."""

    def __init__(
        self,
        cells: Cells,
        y: Floats,
        terms: list[Term],
        method: str,
        shape: float | str,
        matrix: Matrix | None,
    ) -> None:
        self.cells, self.y, self.terms, self.method = cells, y, terms, method
        self.w = _choose_statistic(cells, y, terms, method, shape, matrix)
        self.coefficients = CellCoefficients(
            cells, maximal(terms), self.w.location, self.w.weights
        )
        self.full = self.coefficients.fit
        self.scale = self.w.scale(self.full)
        self.varies = self.scale > 0 and self._has_residuals()
        self.error = ErrorTerm(float(self.varies), cells.n_rows - self.full.space.rank)
        self._fits = NestedFits(self.full)
        self.hypotheses = self._fits.hypotheses(terms, 2)

    def _has_residuals(self) -> bool:
        """Whether the model leaves more than rounding error."""
        cells, fit = self.cells, self.full
        if isinstance(self.w, ResidualW):
            fit = WeightedFit(fit.space, cells.mean, cells.n.astype(float))
        return error_term(cells, fit).sum_sq > 0

    def model(self, terms: list[Term] | None) -> FittedModel:
        """The model, whose `terms` are None if they only span the cells."""
        cells, error = self.cells, self.error
        dispersion = cells.total_var if np.isnan(self.scale) else self.scale**2
        values = self.scale**2 / self.w.weights
        variances = Variances(
            values, np.arange(len(cells)), cells.n - 1, error.notes(), error.df
        )
        predictor = Predictor.of(self.full, dispersion)
        return FittedModel(
            cells,
            terms,
            self.coefficients,
            variances,
            predictor,
            robust_method=self.method.upper(),
        )

    def notes(self) -> list[str]:
        """Why the weights may not be what the method intends."""
        if isinstance(self.w, ResidualW):
            return self.w.observed.notes() if self.varies else []
        tied = (self.w.parts[3, 0] == 0) & (self.cells.n > 1)
        if self.method != "amml" or not tied.any():
            return []
        return [
            f"Most values are tied in {listing(self.cells.labels(tied))}, so AMML "
            "takes their median and ignores their spread."
        ]

    def is_testable(self, term: Term) -> bool:
        """Whether a term has degrees of freedom, and an error to be tested against."""
        return bool(self.varies and self.hypotheses[term].df)

    def statistic(self, term: Term) -> float:
        """A term's W, or NaN."""
        if not self.is_testable(term):
            return np.nan
        return float(self.w(self.hypotheses[term], self.full, self.y[None])[0])

    def permute(
        self, term: Term, matrix: Matrix | None, resampler: Resampler
    ) -> PermutationTest:
        """Permute what a term's reduced model leaves: rows, or whole samples."""
        cells, statistic = self.cells, partial(self.w, self.hypotheses[term], self.full)
        nuisance = self.w.nuisance(self._fits.fit(terms_before(self.terms, term, 2)))
        if matrix is None:
            residuals = self.y - np.repeat(nuisance, cells.n)
            return within_strata_test(statistic, residuals, cells, term, resampler)
        residuals = (
            cells.working(matrix.values) - nuisance.reshape(cells.sizes)[matrix.classes]
        )
        sizes = np.bincount(matrix.classes).tolist()
        is_gene_term = term == (1,)
        return whole_samples_test(statistic, residuals, sizes, is_gene_term, resampler)
