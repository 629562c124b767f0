"""Fit a sample on its tree, and predict each species from its relatives."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ..._core.messages import listing
from ..._core.summary import Analysis
from ..._core.typing import Floats, Ints
from ..._data.design import Sample
from ..._data.factors import Factors
from ..._data.observations import Observations
from ..._data.planned import Draw
from ..._data.relations import HOW_TO_NAME_SPECIES, species_names
from ..._fit.least_squares import least_squares_model
from ..._fit.traits.optimum import TraitOptimum, TraitProblem, fit_traits, trait_problem
from ..._inference.fit import Fit, NormalFit
from ..._inference.term_tests import hypothesis_fact, level_fact, wald_table
from ..._model.fitted import FittedModel
from ..._storage.plain import stored_as
from .._files import one_tree
from .._tree import Tree
from ._branches import (
    Relatives,
    check_distances,
    check_rooted,
    dominance_notes,
    find_names,
    relatives_of,
    require_leaves,
    rooting_notes,
)
from ._states import states_on_whole_tree

_TITLE = "Phylogenetic generalised least squares"
_AS_REPLICATES = "If they are one species, give their rows one name."
_COPIES = (
    "The rows of each species are copies of each other, so each species counts once. "
    "For a variance within species, pass the individuals' own values."
)
_NO_LAMBDA = (
    "Every λ fits equally well, so lambda_ is NaN. The species share no history beyond "
    'what the terms explain. Give a tree that has some, or leave out "pagel".'
)


@stored_as("species_fit", "deviations has_tree")
@dataclass(frozen=True)
class SpeciesFit(NormalFit):
    """A fit that adds to each row what its species' relatives say of it."""

    deviations: pd.Series  # of every leaf from its fixed part
    has_tree: bool  # otherwise a new species is simply unrelated

    def predict(self, factors: Factors) -> Floats:
        """Each row's mean, and the standard error of its fixed part."""
        predicted = super().predict(factors)
        names = species_names(factors, next(iter(self.sample.cells.set_aside), None))
        if names is None:
            names = pd.RangeIndex(factors.n_rows)
        leaf = find_names(self.deviations.index.tolist(), names)
        if self.has_tree and (leaf < 0).any():
            raise ValueError(
                f"The tree has no leaf for {listing(names[leaf < 0].unique(), 8)}. "
                "Check those names, and that X gives the species as it did in fit. To "
                "predict a new species, fit with a tree that holds it."
            )
        predicted[:, 0] += np.append(self.deviations, 0.0)[leaf]
        return predicted

    def residuals(self, observations: Observations) -> tuple[Floats, Floats]:
        """Those of the fixed part, since the whole predicts each species by itself."""
        return Fit(self.sample, self.model).residuals(observations)


def _report(found: Analysis, fit: Fit, alpha: float, ss_type: int) -> Analysis:
    """Add the tests of the terms to what was found of the variances."""
    terms = fit.sample.listed_terms
    table, notes = wald_table(fit.model, terms, ss_type, alpha)
    facts = level_fact(alpha) | found.facts | hypothesis_fact(terms, ss_type)
    return found._replace(facts=facts, table=table, notes=[*notes, *found.notes])


def _components(variances: dict[str, float]) -> pd.DataFrame:
    index = pd.Index(list(variances), name="component", dtype=object)
    return pd.DataFrame({"estimate": list(variances.values())}, index, dtype=float)


def _fit_independent(sample: Sample, model: FittedModel, fits_lambda: bool) -> Fit:
    """Least squares, if there is no tree or no residual for it."""
    variance = float(model.cells.squared(np.array(model.predictor.dispersion)))
    if model.variances.notes:
        variance = np.nan
    attributes = {"variance_components_": _components({"residual": variance})}
    if fits_lambda:
        attributes |= {"lambda_": np.nan, "lambda_interval_": (np.nan, np.nan)}
    facts, notes = {}, []
    if sample.species is None:
        facts["Correlation"] = "none, since there is no tree"
        notes = [_NO_LAMBDA] if fits_lambda else []
    found = Analysis(_TITLE, facts, None, attributes, notes)
    return NormalFit(sample, model, tester=partial(_report, found))


def _effects(
    relatives: Relatives, problem: TraitProblem, fit: TraitOptimum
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


def fit_on_tree(sample: Sample, tree: Any, fits_lambda: bool, alpha: float) -> Fit:
    """Fit a sample whose `species` are leaves of a tree, or else share no history."""
    placed = None if sample.species is None else _place(tree, sample.species)
    plain = least_squares_model(sample, sample.listed_terms or [()])
    if placed is None or plain.variances.notes:
        return _fit_independent(sample, plain, fits_lambda)
    relatives, leaf = placed
    problem = trait_problem(sample, relatives.genealogy, relatives.heights, leaf)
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
    attributes["variance_components_"] = _components(variances)
    legend += _pruning_legend(effects)
    tester = partial(_report, Analysis(_TITLE, facts, None, attributes, notes, legend))
    has_tree = tree is not None
    return SpeciesFit(sample, fit.model, effects["estimate"], has_tree, tester=tester)


def _star(names: pd.Index) -> Tree:
    """Species that share no history."""
    return Tree([-1, *[0] * len(names)], ["", *names], np.ones(len(names) + 1))


def _place(source: Any, names: pd.Index) -> tuple[Relatives, Ints]:
    """The species that have data, and which of them each row is."""
    if names.hasnans:
        raise ValueError(
            "The index of X lacks the species of some rows. Name them, or drop them."
        )
    tree = _star(names.unique()) if source is None else one_tree(source, "tree")
    found = require_leaves(tree, names, HOW_TO_NAME_SPECIES)
    leaves, leaf = np.unique(found, return_inverse=True)
    return relatives_of(tree, leaves, least=2), leaf


def _evolve(
    parent: Ints, spreads: Floats, node: Ints, rng: np.random.Generator
) -> Floats:
    """Add up normal steps from the root, doubling the stretch of each sum in turn."""
    totals, above = np.append(spreads * rng.normal(size=len(spreads)), 0), parent
    while (above >= 0).any():
        totals[:-1] += totals[above]
        above = np.append(above, -1)[above]
    return np.asarray(totals[node])


def evolution(tree: Any, species: pd.Index, rate: float, pagel: float) -> Draw:
    """What draws a trait for each row, by Brownian motion with Pagel's λ."""
    relatives, leaf = _place(tree, species)
    whole, nodes = relatives.tree, np.take(relatives.tree._leaves, relatives.leaves)
    lengths = pagel * np.where(whole.parent < 0, 0, whole.lengths)
    lengths[nodes] += (1 - pagel) * relatives.heights * relatives.unit
    return partial(_evolve, whole.parent, np.sqrt(rate * lengths), nodes[leaf])
