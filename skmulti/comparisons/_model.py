"""The linear model whose marginal means are compared."""

from collections.abc import Callable
from typing import Any, NamedTuple

import pandas as pd

from .._core.messages import listing
from .._core.typing import Term
from .._linear.cells import Cells
from .._linear.least_squares import WeightedFit
from .._linear.means import fit_model
from .._linear.predictor import Predictor, pooled_predictor
from .._linear.profiles import Profiles
from .._linear.sources import MeanSource, mean_source
from .._linear.strata import repeated_terms
from .._linear.terms import model_terms
from ._contrasts import Contrasts
from ._family import Family, make_family

# Past these, no smaller model is tried for the sake of a suggestion.
_MOST_CELLS = 2_000
_HIGHEST_ORDER = 3


class Model(NamedTuple):
    """A model's terms, or None for the observed cells, and the means that it gives."""

    terms: list[Term] | None
    source: MeanSource
    notes: list[str]


def _listed_terms(
    cells: Cells, profiles: Profiles | None, specs: Any, max_order: Any
) -> list[Term]:
    if profiles is None:
        return model_terms(specs, max_order, cells.names, cells.covariates)
    return repeated_terms(specs, max_order, cells, profiles.within)


def choose_model(
    cells: Cells,
    profiles: Profiles | None,
    specs: Any,
    max_order: Any,
    compared: list[int],
    pools: bool,
) -> Model:
    """Fit the model that `terms`, `max_order` and the covariates ask for."""
    if specs is None and max_order is None and not cells.covariates:
        return Model(None, mean_source(cells, profiles, None, pools), [])
    terms = _listed_terms(cells, profiles, specs, max_order)
    absent = [f for f in compared if not any(f in term for term in terms)]
    notes = []
    if absent:
        terms += [(factor,) for factor in absent]
        notes.append(
            f"terms lacks {listing(cells.names[f] for f in absent)}, whose levels are "
            "compared, so its main effect has been added. Add it to terms."
        )
    return Model(terms, mean_source(cells, profiles, terms, pools), notes)


def _predictor(fit: WeightedFit, cells: Cells, pools: bool) -> Predictor:
    if pools:
        return pooled_predictor(fit, cells)
    variances = cells.statistics.variances(cells.filled_var)
    return Predictor.of(WeightedFit(fit.space, fit.values, fit.weights, variances), 1.0)


def model_attributes(
    model: Model, cells: Cells, alpha: float
) -> tuple[dict[str, Any], list[str]]:
    """What an estimator keeps of its model, and the notes on the slopes."""
    source = model.source
    if model.terms is None or source.fit is None:
        return {}, []
    # With subjects, the source has fitted only the between factors.
    fit = source.fit if source.cells is cells else fit_model(cells, model.terms)
    predictor = _predictor(fit, cells, source.pools)
    attributes = {"_means_model": model.terms, "_predictor": dict(vars(predictor))}
    if not cells.covariates:
        return attributes, []
    slopes = source.slopes(alpha)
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
    cells: Cells,
    profiles: Profiles | None,
    family: Family,
    weights: str,
    build: Callable[[pd.Index], Contrasts],
) -> list[str]:
    """Name the highest `max_order` at which every row could be tested, if any."""
    if len(cells) > _MOST_CELLS or len(cells.factors) > 2 * _HIGHEST_ORDER:
        return []
    for order in range(min(len(cells.factors) - 1, _HIGHEST_ORDER), 0, -1):
        terms = _listed_terms(cells, profiles, None, order)
        try:
            source = mean_source(cells, profiles, terms, pools=True)
            trial = make_family(
                cells, source, family.factors, family.by, weights, build
            )
        except ValueError:  # past a limit on size
            continue
        if trial.estimable.all() and source.variances.pooled_df:
            which = f"interact at most {order} at a time"
            if order == 1:
                which = "do not interact"
            return [f"If the factors {which}, max_order={order} estimates them all."]
    return []
