"""Fit a sample on its tree, and label what `PhyloAnova` reports beside its tests."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._core.messages import listing
from ..._core.typing import Term
from ..._fit.traits.fitter import TraitFit, TraitProblem, fit_traits, trait_problem
from ..._model.data.sample import Sample
from ..._model.fitted import FittedModel
from ._branches import (
    Relatives,
    check_distances,
    check_rooted,
    dominance_notes,
    rooting_notes,
)
from ._states import states_on_whole_tree

_AS_REPLICATES = "If they are one species, give their rows one name."
_COPIES = (
    "The rows of each species are copies of each other, so each species counts once. "
    "For a variance within species, pass the individuals' own values."
)
_NO_LAMBDA = (
    "Every λ fits equally well, so lambda_ is NaN. The species share no history beyond "
    'what the terms explain. Give a tree that has some, or leave out "pagel".'
)


class Fitted(NamedTuple):
    """The parts of an `Analysis` that do not depend on the tests."""

    attributes: dict[str, Any]
    facts: dict[str, str]
    notes: list[str]
    legend: list[str]


def _components(variances: dict[str, float]) -> pd.DataFrame:
    index = pd.Index(list(variances), name="component", dtype=object)
    return pd.DataFrame({"estimate": list(variances.values())}, index, dtype=float)


def describe_independent(
    model: FittedModel, sample: Sample, fits_lambda: bool
) -> Fitted:
    """The results of least squares, if there is no tree or no residual for it."""
    variance = float(model.cells.squared(np.array(model.predictor.dispersion)))
    if model.variances.notes:
        variance = np.nan
    attributes = {
        "_model": model,
        "_effects": {},
        "variance_components_": _components({"residual": variance}),
    }
    if fits_lambda:
        attributes |= {"lambda_": np.nan, "lambda_interval_": (np.nan, np.nan)}
    if sample.relatives is not None:
        return Fitted(attributes, {}, [], [])
    facts = {"Correlation": "none, since there is no tree"}
    return Fitted(attributes, facts, [_NO_LAMBDA] if fits_lambda else [], [])


def _effects(
    relatives: Relatives, problem: TraitProblem, fit: TraitFit
) -> pd.DataFrame:
    """The predicted deviation of every leaf from its fixed part."""
    tree, (shared, own, within) = relatives.tree, fit.mixture
    noise = within / problem.likelihood.sizes
    states, _ = states_on_whole_tree(
        relatives, fit.residuals, shared, own * relatives.heights, noise
    )
    estimate = states[tree._leaves]
    was_seen = np.zeros(len(estimate), dtype=bool)
    was_seen[relatives.leaves] = True
    names = pd.Index(tree.leaf_names, dtype=object)
    return pd.DataFrame({"estimate": estimate, "was_seen": was_seen}, names)


def _pruning_legend(effects: pd.DataFrame) -> list[str]:
    pruned = effects.index[~effects["was_seen"]]
    if pruned.empty:
        return []
    return [
        f"The tree has no data at {len(pruned):,} of its {len(effects):,} leaves, "
        f"which were pruned: {listing(pruned, 5)}."
    ]


def fit_on_tree(
    sample: Sample, terms: list[Term], fits_lambda: bool, alpha: float
) -> Fitted:
    """Fit a sample that has `relatives`, and whose least squares leave a residual."""
    relatives, leaf = sample.relatives
    problem = trait_problem(sample, terms, relatives.genealogy, relatives.heights, leaf)
    likelihood = problem.likelihood
    if not likelihood.within_df:
        check_distances(relatives, _AS_REPLICATES)
    attributes: dict[str, Any] = {}
    facts = {"Species": f"{len(relatives.leaves):,}", "Correlation": "Brownian motion"}
    notes, legend = [_COPIES] if problem.has_copies else [], []

    pagel = np.nan
    if fits_lambda:
        check_rooted(relatives.tree, "λ depends")
        pagel = likelihood.best_lambda()
        lower, upper = likelihood.lambda_interval(pagel, alpha)
        attributes |= {"lambda_": pagel, "lambda_interval_": (lower, upper)}
        if np.isnan(pagel):
            notes.append(_NO_LAMBDA)
        else:
            facts["Correlation"] = (
                f"Pagel's λ {pagel:.3g}, from {lower:.3g} to {upper:.3g}"
            )
    else:
        legend += rooting_notes(
            relatives.tree, "the means, though not their differences, depend"
        )
    fit = fit_traits(problem, None if np.isnan(pagel) else pagel)

    variances = {"tree": fit.variance * (1 - fit.mixture.within) / relatives.unit}
    if likelihood.within_df:
        variances["within species"] = fit.variance * fit.mixture.within
    facts["Variances"] = "; ".join(f"{name} {v:.4g}" for name, v in variances.items())
    contrasts = likelihood.contrasts(fit.mixture)
    notes += dominance_notes(contrasts, fit.residuals, relatives.names)
    effects = _effects(relatives, problem, fit)
    attributes |= {
        "_model": fit.model,
        "_effects": {"species": effects},
        "variance_components_": _components(variances),
    }
    return Fitted(attributes, facts, notes, legend + _pruning_legend(effects))
