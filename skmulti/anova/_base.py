"""What the estimators of factorial models share."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._core.messages import listing, quote
from .._core.typing import Term
from .._linear.averaging import find_parents
from .._linear.cells import Cells
from .._linear.design import Design
from .._linear.effects import Effects, effects_table
from .._linear.least_squares import WeightedFit, precisions
from .._linear.marginal import name_empty_cells
from .._linear.predictor import Predictor
from .._linear.spaces import ModelSpace
from .._linear.terms import parse_terms, term_labels, term_spec

DEFAULT_ORDER = 4


def _nesting_hint(cells: Cells, terms: Sequence[Term]) -> str:
    """Suggest the terms of a nested model, if nesting is why a factor has no df."""
    for child, parents in find_parents(cells).items():
        for parent in parents:
            if (parent,) in terms:
                outer, inner = quote(cells.names[parent]), quote(cells.names[child])
                nested = f"[{outer}, ({outer}, {inner})]"
                return f" {inner} is nested in {outer}, so use terms={nested}."
    return ""


def df_notes(cells: Cells, terms: Sequence[Term]) -> list[str]:
    """Explain why some terms have no degrees of freedom."""
    if not terms:
        return []
    constant = [cells.names[j] for j in cells.factors if cells.sizes[j] < 2]
    cause = f"Factors with one level: {listing(constant)}. " if constant else ""
    labels = term_labels(terms, cells.names)
    return [
        f"{cause}{name_empty_cells(cells)}These terms have 0 degrees of freedom, so "
        f"their tests are NaN: {listing(labels)}.{_nesting_hint(cells, terms)}"
    ]


def lists_a_model(estimator: Any) -> bool:
    """Whether the user has chosen the terms, and not left them at their default."""
    return estimator.terms is not None or estimator.max_order != DEFAULT_ORDER


def model_attributes(
    estimator: Any, cells: Cells, listed: list[Term], predictor: Predictor
) -> dict[str, Any]:
    """The fitted attributes for prediction and for marginal means."""
    attributes: dict[str, Any] = {
        "terms_": [term_spec(term, cells.names) for term in listed],
        "_predictor": dict(vars(predictor)),
    }
    is_restricted = lists_a_model(estimator) and tuple(cells.factors) not in listed
    if cells.covariates or is_restricted:
        attributes["_means_model"] = listed
    return attributes


def stored_space(estimator: Any) -> ModelSpace:
    """The model of an estimator of format 1, which kept only its list of terms."""
    cells = estimator._cells
    terms = parse_terms(estimator.terms_, cells.names)
    return ModelSpace(Design.of(cells, max_cells=len(cells)), terms)


def separate_fit(space: ModelSpace, cells: Cells) -> WeightedFit:
    """Fit a model in which every cell has its own variance.

    Means are weighted by their precisions. With covariates they are weighted by size,
    so that the fit has the slopes that are tested.
    """
    statistics = cells.statistics
    variances = statistics.variances(cells.filled_var)
    if cells.covariates:
        return WeightedFit(
            space, statistics.value, statistics.n.astype(float), variances
        )
    return WeightedFit(space, statistics.value, precisions(variances))


def separate_predictor(fit: WeightedFit, cells: Cells) -> Predictor:
    """The predictor of a `separate_fit`."""
    return Predictor.of(fit, 1.0 if cells.total_var > 0 else 0.0)


def separate_effects(fit: WeightedFit, cells: Cells) -> Effects:
    """The effects of a `separate_fit`, on the df of the smallest cell."""
    df = int(cells.statistics.residual_df.min())
    dispersion = 1.0 if cells.total_var > 0 else 0.0
    return effects_table(fit, cells, dispersion if df else np.nan, df)


def refuse_subjects(estimator: Any) -> None:
    """Stop `test_model` from treating repeated measures as independent."""
    if estimator._profile_fields is not None:
        raise ValueError(
            "test_model does not support subject. Read each term's test from table_."
        )
