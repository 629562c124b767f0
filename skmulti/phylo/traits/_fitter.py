"""Fit a sample on its tree, and predict each species from its relatives."""

from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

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
from ..._fit.least_squares import least_squares_model, with_normal_likelihood
from ..._fit.traits.genealogy import Genealogy
from ..._fit.traits.optimum import (
    Peak,
    TraitOptimum,
    TraitProblem,
    fit_traits,
    full_log_likelihood,
    trait_problem,
)
from ..._fit.traits.processes import OrnsteinUhlenbeck, Pagel, Process
from ..._inference.fit import Fit, NormalFit
from ..._inference.term_tests import hypothesis_fact, level_fact, wald_table
from ..._model.fitted import FittedModel
from ..._storage.plain import stored_as
from .._files import one_tree
from .._nodes import find_names
from .._tree import Tree
from ._branches import (
    KEEP_ONE,
    Relatives,
    check_distances,
    check_rooted,
    is_clock_like,
    relatives_of,
    require_leaves,
    rooting_notes,
    too_close,
)
from ._states import on_whole_tree, whole_genealogy

_TITLE = "Phylogenetic generalised least squares"
_AS_REPLICATES = "If they are one species, give their rows one name."
_COPIES = (
    "The rows of each species are copies of each other, so each species counts once. "
    "For a variance within species, pass the individuals' own values."
)
_NO_HISTORY = (
    "Every value of {name}_ fits equally well, so it is NaN. The species share no "
    'history beyond what the terms explain. Pass correlation="brownian".'
)


class Evolution(NamedTuple):
    """One choice of `correlation`."""

    title: str
    name: str  # of the parameter that it estimates, if any
    brownian: float  # the value of the parameter that gives Brownian motion


CORRELATIONS = {
    "pagel": Evolution("Pagel's λ", "lambda", 1.0),
    "brownian": Evolution("Brownian motion", "", 1.0),
    "ou": Evolution("Ornstein-Uhlenbeck α", "pull", 0.0),
}


def _process(correlation: str, tree: Genealogy, heights: Floats) -> Process:
    return OrnsteinUhlenbeck.of(tree) if correlation == "ou" else Pagel(tree, heights)


@stored_as("species_fit", "deviations has_tree")
@dataclass(frozen=True)
class SpeciesFit(NormalFit):
    """A fit that adds to each row what its species' relatives say of it."""

    deviations: pd.Series  # of every leaf from its fixed part, judging by the others
    has_tree: bool  # otherwise a new species is simply unrelated

    has_one_spread = False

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
        """Those about the terms, as a correction for size needs."""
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


def _parameter_attributes(name: str, values: Any) -> dict[str, Any]:
    estimate, lower, upper = map(float, values)
    return {f"{name}_": estimate, f"{name}_interval_": (lower, upper)} if name else {}


def _fit_independent(sample: Sample, model: FittedModel, name: str) -> Fit:
    """Least squares, if there is no tree or no residual for it."""
    variance = float(model.cells.squared(np.array(model.predictor.dispersion)))
    if model.variances.notes:
        variance = np.nan
    attributes = {"variance_components_": _components({"residual": variance})}
    attributes |= _parameter_attributes(name, [np.nan] * 3)
    facts = {}
    if sample.species is None:
        facts["Correlation"] = "none, since there is no tree"
    found = Analysis(_TITLE, facts, None, attributes, [])
    return with_normal_likelihood(
        NormalFit(sample, model, tester=partial(_report, found))
    )


def _effects(
    relatives: Relatives, correlation: str, sizes: Ints, peak: Peak, fit: TraitOptimum
) -> pd.DataFrame:
    """The deviation of every leaf from its fixed part, as the other leaves suggest."""
    whole, leaves = whole_genealogy(relatives), relatives.leaves
    heights = np.zeros(whole.n_leaves)
    heights[leaves] = relatives.heights
    process = _process(correlation, whole, heights)
    edges = (1 - peak.within) * process.edges(peak.parameter)
    contrasts, known = on_whole_tree(
        whole, edges, leaves, fit.residuals, peak.within / sizes
    )
    names = pd.Index(relatives.tree.leaf_names, dtype=object)
    estimate = contrasts.from_the_others(known)[: len(names)]
    was_seen = np.isin(np.arange(len(names)), leaves)
    return pd.DataFrame({"estimate": estimate, "was_seen": was_seen}, names)


def _pruning_legend(effects: pd.DataFrame) -> list[str]:
    pruned = effects.index[~effects["was_seen"]]
    if pruned.empty:
        return []
    return [
        f"The tree has no data at {len(pruned):,} of its {len(effects):,} leaves, "
        f"which were pruned: {listing(pruned, 5)}."
    ]


def _check_tree(relatives: Relatives, correlation: str) -> list[str]:
    """Refuse a tree that the process cannot use, or say what rests on its root."""
    tree = relatives.tree
    if correlation == "ou" and not is_clock_like(tree):
        raise ValueError(
            'correlation="ou" needs a clock-like tree, and these leaves are not '
            'equally far from the root. Use a dated tree, or correlation="pagel".'
        )
    if correlation != "brownian":
        check_rooted(tree, f'correlation="{correlation}", unlike "brownian", depends')
    return rooting_notes(tree, "the means, though not their differences, depend")


def _peak(problem: TraitProblem, way: Evolution, restricted: bool) -> tuple[Peak, bool]:
    """The best point, and whether its parameter could be estimated."""
    likelihood = problem.likelihood
    estimate = likelihood.best_parameter(restricted) if way.name else np.nan
    is_estimated = not np.isnan(estimate)
    parameter = estimate if is_estimated else way.brownian
    return likelihood.profile(parameter, restricted), is_estimated


def _full_likelihood(problem: TraitProblem, way: Evolution) -> tuple[float, int]:
    peak, is_estimated = _peak(problem, way, restricted=False)
    likelihood = problem.likelihood
    n_parameters = likelihood.n_fixed + 1 + is_estimated + bool(likelihood.within_df)
    return full_log_likelihood(problem, peak), n_parameters


def fit_on_tree(
    sample: Sample, tree: Any, correlation: str, restricted: bool, alpha: float
) -> Fit:
    """Fit a sample whose `species` are leaves of a tree, or else share no history."""
    placed = None if sample.species is None else _place(tree, sample.species)
    plain = least_squares_model(sample, sample.listed_terms or [()])
    way = CORRELATIONS[correlation]
    if placed is None or plain.variances.notes:
        return _fit_independent(sample, plain, way.name)
    relatives, leaf = placed
    legend = _check_tree(relatives, correlation)
    process = _process(correlation, relatives.genealogy, relatives.heights)
    problem = trait_problem(sample, process, leaf)
    likelihood = problem.likelihood
    if not likelihood.within_df:
        check_distances(relatives, _AS_REPLICATES)
    peak, is_estimated = _peak(problem, way, restricted)
    fit = fit_traits(problem, peak, is_estimated)
    noise = peak.within / likelihood.sizes
    if correlation != "pagel" and (close := too_close(relatives, fit.residuals, noise)):
        raise ValueError(
            f'{close} {KEEP_ONE} Or use correlation="pagel", which allows it.'
        )

    facts = {"Species": f"{len(relatives.leaves):,}", "Correlation": "Brownian motion"}
    notes, values = [_COPIES] if problem.has_copies else [], np.full(3, np.nan)
    rate = fit.variance * (1 - peak.within) / relatives.unit
    if is_estimated:
        ends = likelihood.interval(peak.parameter, alpha, restricted)
        values = np.array([peak.parameter, *ends])
        if isinstance(process, OrnsteinUhlenbeck):
            values[2] = np.inf if ends[1] == process.grid[-1] else ends[1]
            values, rate = values / relatives.unit, rate / process.left(peak.parameter)
        facts["Correlation"] = "{} {:.3g}, from {:.3g} to {:.3g}".format(
            way.title, *values
        )
    elif way.name and tree is not None:
        notes.append(_NO_HISTORY.format(name=way.name))

    variances = {"tree": rate}
    if likelihood.within_df:
        variances["within species"] = fit.variance * peak.within
    facts["Variances"] = "; ".join(f"{name} {v:.4g}" for name, v in variances.items())
    attributes = {"variance_components_": _components(variances)}
    attributes |= _parameter_attributes(way.name, values)
    effects = _effects(relatives, correlation, likelihood.sizes, peak, fit)
    legend += _pruning_legend(effects)
    tester = partial(_report, Analysis(_TITLE, facts, None, attributes, notes, legend))
    return SpeciesFit(
        sample,
        fit.model,
        effects["estimate"],
        tree is not None,
        tester=tester,
        full_likelihood=partial(_full_likelihood, problem, way),
    )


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
