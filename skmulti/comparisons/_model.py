"""The linear model whose marginal means are compared."""

from collections.abc import Callable
from typing import Any, NamedTuple

import pandas as pd

from .._core.messages import listing
from .._core.typing import Term
from .._linear.cells import Cells
from .._linear.error_term import error_term
from .._linear.least_squares import WeightedFit
from .._linear.means import fit_model
from .._linear.predictor import Predictor
from .._linear.slopes import slopes_table
from .._linear.terms import model_terms
from .._linear.variances import Variances
from ._contrasts import Contrasts
from ._family import Family, make_family

# Past these, no smaller model is tried for the sake of a suggestion.
_MOST_CELLS = 2_000
_HIGHEST_ORDER = 3


class Model(NamedTuple):
    """A model's terms and fit, or None for the observed means of the cells."""

    terms: list[Term] | None
    fit: WeightedFit | None
    notes: list[str]


def choose_model(
    cells: Cells, specs: Any, max_order: Any, compared: list[int]
) -> Model:
    """Fit the model that `terms`, `max_order` and the covariates ask for."""
    if specs is None and max_order is None and not cells.covariates:
        return Model(None, None, [])
    terms = model_terms(specs, max_order, cells.names, cells.covariates)
    absent = [f for f in compared if not any(f in term for term in terms)]
    notes = []
    if absent:
        terms += [(factor,) for factor in absent]
        notes.append(
            f"terms lacks {listing(cells.names[f] for f in absent)}, whose levels are "
            "compared, so its main effect has been added. Add it to terms."
        )
    return Model(terms, fit_model(cells, terms), notes)


def _predictor(fit: WeightedFit, cells: Cells, pools: bool) -> Predictor:
    if pools:
        error = error_term(cells, fit)
        variance = error.sum_sq / error.df if error.df else cells.total_var
        return Predictor.of(fit, variance)
    variances = cells.statistics.variances(cells.filled_var)
    return Predictor.of(WeightedFit(fit.space, fit.values, fit.weights, variances), 1.0)


def model_attributes(
    model: Model, cells: Cells, variances: Variances, alpha: float
) -> tuple[dict[str, Any], list[str]]:
    """What an estimator keeps of its model, and the notes on the slopes."""
    if model.fit is None:
        return {}, []
    predictor = _predictor(model.fit, cells, pools=variances.pooled_df is not None)
    attributes = {"_means_model": model.terms, "_predictor": dict(vars(predictor))}
    if not cells.covariates:
        return attributes, []
    slopes = slopes_table(model.fit, cells, variances, alpha)
    return {**attributes, "slopes_": slopes.table}, slopes.notes


def unnamed_treatment_notes(model: Model, cells: Cells) -> list[str]:
    """Notice a design in blocks, given that neither `factors` nor `by` was set."""
    if model.terms is None or len(cells.factors) < 2:
        return []
    factors = set(cells.factors)
    if any(len(factors.intersection(term)) > 1 for term in model.terms):
        return []
    return [
        "Every combination of the factors is compared, although the model has no "
        "interaction. For blocks, name the treatment in factors."
    ]


def smaller_model_notes(
    cells: Cells, family: Family, weights: str, build: Callable[[pd.Index], Contrasts]
) -> list[str]:
    """Name the highest `max_order` at which every row could be tested, if any."""
    if len(cells) > _MOST_CELLS or len(cells.factors) > 2 * _HIGHEST_ORDER:
        return []
    for order in range(min(len(cells.factors) - 1, _HIGHEST_ORDER), 0, -1):
        terms = model_terms(None, order, cells.names, cells.covariates)
        try:
            fit = fit_model(cells, terms)
            trial = make_family(cells, fit, family.factors, family.by, weights, build)
        except ValueError:  # past a limit on size
            continue
        if trial.estimable.all() and fit.space.rank < cells.n_rows:
            which = f"interact at most {order} at a time"
            if order == 1:
                which = "do not interact"
            return [f"If the factors {which}, max_order={order} estimates them all."]
    return []
