"""What the estimators of factorial models share."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._base.groups import CellEstimator
from .._core.messages import listing
from .._core.typing import Floats, Ints, Term
from .._linear.cells import Cells
from .._linear.design import Design, ModelSpace
from .._linear.least_squares import WeightedFit
from .._linear.marginal import name_empty_cells
from .._linear.terms import parse_terms, term_label


def df_notes(cells: Cells, terms: Sequence[Term]) -> list[str]:
    """Explain why some terms have no degrees of freedom."""
    if not terms:
        return []
    constant = [n for n, size in zip(cells.names, cells.sizes, strict=True) if size < 2]
    cause = f"Factors with one level: {listing(constant)}. " if constant else ""
    labels = [term_label(term, cells.names) for term in terms]
    return [
        f"{cause}{name_empty_cells(cells)}These terms have 0 degrees of freedom, so "
        f"their tests are NaN: {listing(labels)}."
    ]


def predict_cells(fit: WeightedFit, codes: Ints, cell: Ints) -> tuple[Floats, Floats]:
    """The fitted means of rows of codes and their variances; `cell` is -1 if unseen."""
    mean, variance = fit.fitted[cell], fit.fitted_var[cell]
    if (unseen := np.flatnonzero(cell < 0)).size:
        mean[unseen], variance[unseen] = fit.predict(codes[unseen])
    return mean, variance


class LinearCellModel(CellEstimator):
    """An estimator that predicts from `terms_` by weighted least squares."""

    terms_: list[Any]

    def _weighting(self, cells: Cells) -> tuple[Floats, float]:
        """The weight of each cell mean, and the variance at a weight of 1."""
        raise NotImplementedError

    def _estimate(self, cells: Cells, codes: Ints, cell: Ints) -> tuple[Floats, Floats]:
        weights, dispersion = self._weighting(cells)
        space = ModelSpace(Design(cells.codes), parse_terms(self.terms_, cells.names))
        mean, variance = predict_cells(
            WeightedFit(space, cells.mean, weights), codes, cell
        )
        return mean, variance * dispersion
