"""What the estimators of factorial models share."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .._base.summarized import CellEstimator
from .._core.messages import listing
from .._core.typing import Floats, Ints, Term
from .._linear.cells import Cells
from .._linear.design import Design, ModelSpace
from .._linear.least_squares import Effects, WeightedFit, effects_table, precisions
from .._linear.marginal import name_empty_cells
from .._linear.terms import parse_terms, term_labels, term_spec


def df_notes(cells: Cells, terms: Sequence[Term]) -> list[str]:
    """Explain why some terms have no degrees of freedom."""
    if not terms:
        return []
    constant = [n for n, size in zip(cells.names, cells.sizes, strict=True) if size < 2]
    cause = f"Factors with one level: {listing(constant)}. " if constant else ""
    labels = term_labels(terms, cells.names)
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


def model_attributes(terms: Sequence[Term], cells: Cells) -> dict[str, Any]:
    """The fitted attributes that hold a model: the user's list, and our own."""
    specs = [term_spec(term, cells.names) for term in terms]
    return {"terms_": specs, "_terms": list(terms)}


def migrate_terms(estimator: Any, format_version: int) -> None:
    """Give a fitted model of format 1 its own list of terms."""
    if format_version < 2 and hasattr(estimator, "terms_"):
        estimator._terms = parse_terms(estimator.terms_, estimator._cells.names)


class Weighting(NamedTuple):
    """The weight of each cell mean, and the variance at a weight of 1."""

    weights: Floats
    dispersion: float


def separate_weighting(cells: Cells) -> Weighting:
    """Weigh each mean by its own precision."""
    dispersion = 1.0 if cells.total_var > 0 else 0.0
    return Weighting(precisions(cells.filled_var / cells.n), dispersion)


def separate_effects(space: ModelSpace, cells: Cells) -> Effects:
    """The effects of a model in which every cell has its own variance."""
    weights, dispersion = separate_weighting(cells)
    if cells.n.min() == 1:
        dispersion = np.nan
    return effects_table(WeightedFit(space, cells.mean, weights), cells, dispersion)


class LinearCellModel(CellEstimator):
    """An estimator that predicts from `terms_` by weighted least squares."""

    terms_: list[Any]
    _terms: list[Term]

    def _weighting(self, cells: Cells) -> Weighting:
        return separate_weighting(cells)

    def _migrate(self, format_version: int) -> None:
        super()._migrate(format_version)
        migrate_terms(self, format_version)

    def _n_parameters(self, cells: Cells) -> int:
        return ModelSpace(Design(cells.codes), self._terms).rank

    def _estimate(self, cells: Cells, codes: Ints, cell: Ints) -> tuple[Floats, Floats]:
        weights, dispersion = self._weighting(cells)
        space = ModelSpace(Design(cells.codes), self._terms)
        fit = WeightedFit(space, cells.mean, weights)
        mean, variance = predict_cells(fit, codes, cell)
        return mean, variance * dispersion
