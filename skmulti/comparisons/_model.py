"""The linear model whose marginal means are compared."""

from collections.abc import Callable
from typing import Any, NamedTuple

import pandas as pd

from .._core.messages import listing
from .._core.typing import Term
from .._linear.cells import Cells
from .._linear.least_squares import WeightedFit
from .._linear.means import fit_model
from .._linear.terms import model_terms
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
            which = (
                "do not interact"
                if order == 1
                else f"interact at most {order} at a time"
            )
            return [f"If the factors {which}, max_order={order} estimates them all."]
    return []
