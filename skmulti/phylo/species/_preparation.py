"""From gene trees and the estimator's parameters to a method that is ready to run.

Both repeat a species in a gene tree. But a duplication leaves two subtrees side by
side, with one leaf each of the same species, which individuals seldom form by chance.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.spatial.distance import squareform

from ..._core.messages import count, listing, quote
from ..._core.typing import Bools, Floats, Ints
from ..._data.labels.checks import lookalikes
from .._tree import Tree
from . import _clock
from ._divergence import Model
from ._forest import Forest, contract_weak_edges
from ._methods import BAYESIAN, TOPOLOGICAL, Method, check_overlap
from ._quartets import Quartets
from ._support import read_outgroup, read_topology

# How much further apart than from the next species individuals may be: always, and by
# chance at one locus.
_MOST_SPREAD, _BY_CHANCE = 1.1, 0.5
_KEEP_ORTHOLOGS = (
    "There is no method for paralogs, so keep one set of orthologs from each family."
)


def _spread_of_copies(forest: Forest, locus: Ints, species: Ints) -> float:
    """The nodes between a species' leaves, over those from them to the next species.

    Under the coalescent that is at most 1, however short the species tree's edges are.
    """
    counts = pd.DataFrame(forest.node_counts(within=True))
    pair = squareform(np.arange(counts.shape[1] - 1))
    mean = squareform(
        counts.iloc[np.unique(locus), :-1].mean().fillna(np.inf), checks=False
    )
    np.fill_diagonal(mean, np.inf)
    to_next = counts.to_numpy()[locus, pair[species, mean.argmin(axis=1)[species]]]
    is_known = ~np.isnan(to_next)
    within = counts.to_numpy()[locus[is_known], -1]
    return float(within.sum() / (to_next[is_known].sum() or np.inf))


def check_orthologs(forest: Forest) -> None:
    """Refuse repeated species, unless they are stated to be individuals and look so."""
    locus, species = forest.repeats()
    is_counted = forest.weights[locus] > 0
    locus, species = locus[is_counted], species[is_counted]
    if not locus.size:
        return
    if forest.species_of is None:
        raise ValueError(
            f"Tree {locus[0] + 1} has several leaves named "
            f"{quote(forest.species[species[0]])}, which may be individuals or "
            f"paralogs. For individuals, pass species_map=str. {_KEEP_ORTHOLOGS}"
        )
    spread = _spread_of_copies(forest, locus, species)
    if spread > _MOST_SPREAD + _BY_CHANCE / np.sqrt(len(np.unique(locus))):
        raise ValueError(
            f"The leaves of one species are {spread:.1f} times as far from each other "
            "as from the next species, so they look like gene duplications and not "
            f"individuals. Check species_map. {_KEEP_ORTHOLOGS}"
        )


class SpeciesProblem(NamedTuple):
    """A method with its data, and what the summary should say about them."""

    method: Method
    species: list[str]
    species_of: dict[str, str] | None  # of each leaf
    theta: float
    facts: dict[str, str]
    notes: list[str]


class _Distances(NamedTuple):
    """The table of loci by pairs of species, and what was learnt in making it."""

    table: Floats
    theta: float
    censor: float
    facts: dict[str, str]
    notes: list[str]


class _Shape(NamedTuple):
    """What the user has fixed about the tree."""

    outgroup: Bools
    topology: Ints | None
    root: str  # for the summary


def pair_index(species: list[str]) -> pd.MultiIndex:
    """The pairs of species, in the order of the columns of `transform`."""
    codes = np.triu_indices(len(species), 1)
    return pd.MultiIndex([species] * 2, codes, names=["first", "second"])


def _node_counts(model: Any, forest: Forest, trees: list[Tree]) -> _Distances:
    facts, notes = {}, forest.negative_edge_notes()
    if model.theta == "auto":
        theta, doubts = _clock.try_theta(forest, model.n_sites, model.clock_tolerance)
        notes += doubts
    else:
        theta = float(model.theta or np.nan)
    if model.contract_below is not None:
        supports = contract_weak_edges(
            forest, trees, model.contract_below, model.support_part
        )
        if np.isnan(supports).all():
            raise ValueError(
                "contract_below needs support values on the gene trees' inner nodes, "
                f"and no label has a number at support_part={model.support_part}. In a "
                "label such as 20/98, the parts are 0 and 1. Pass another part, or "
                "leave contract_below out."
            )
        n_weak = int(np.count_nonzero(supports < model.contract_below))
        facts["Contracted"] = count(n_weak, "gene-tree edge")
    return _Distances(forest.node_counts(), theta, 0.0, facts, notes)


def _coalescence_times(model: Any, forest: Forest) -> _Distances:
    _clock.check_clock(forest, model.method, model.clock_tolerance)
    _clock.check_theta_given(model.theta, model.method)
    if model.theta == "auto":
        theta, notes = _clock.estimate_theta(forest, model.n_sites)
    else:
        theta, notes = float(model.theta or np.nan), []
    times = forest.path_lengths() / theta
    censor, prior = 0.0, None
    if model.method in BAYESIAN:
        censor = _clock.censoring_point(times, theta, model.n_sites)
        prior = model.tau_prior
    _clock.check_theta_fits(times, prior)
    return _Distances(times, theta, censor, {}, notes)


def _shape(model: Any, species: list[str]) -> _Shape:
    outgroup, topology = read_outgroup(model.outgroup, species), None
    if model.topology is not None:
        topology, root_side = read_topology(model.topology, species)
        if root_side.any() and not outgroup.any():
            return _Shape(root_side, topology, "as given")
    if outgroup.any():
        return _Shape(outgroup, topology, "by the outgroup")
    root = "none (unrooted)" if model.method in TOPOLOGICAL else "by the clock"
    return _Shape(outgroup, topology, root)


def _facts(model: Any, forest: Forest, theta: float) -> dict[str, str]:
    facts = {"Rows used": count(forest.n_loci, "gene tree")}
    if (forest.weights != 1).any():
        facts["Weights"] = f"the trees count as {forest.weights.sum():,.6g} loci"
    facts["Species"] = f"{len(forest.species):,}"
    facts["Method"] = model.method
    if model.topology is not None:
        facts["Method"] = "the given topology, without a search"
    if model.theta == "auto" and not np.isnan(theta):
        facts["Theta"] = f"{theta:.3g}, estimated"
    return facts


def _check_inputs(model: Any, trees: list[Tree], forest: Forest, shape: _Shape) -> None:
    if alike := lookalikes(forest.species):
        raise ValueError(
            f"Some species' names differ only in case or spaces: {listing(alike, 5)}. "
            "Use species_map to join them, or to give them names that differ more."
        )
    check_orthologs(forest)
    if not any(tree.weight for tree in trees):
        raise ValueError(
            "Every gene tree has the weight 0, so none counts. Correct the [&W] "
            "comments, or remove them."
        )
    if model.support_part and model.contract_below is None:
        raise ValueError(
            "support_part has no effect without contract_below. Set that too, or leave "
            "support_part out."
        )
    if isinstance(model.outgroup, Iterator) and shape.root != "by the outgroup":
        raise ValueError(
            "outgroup is an iterator with no names left, as after an earlier fit. Pass "
            "a list."
        )


def prepare(model: Any, trees: list[Tree]) -> SpeciesProblem:
    """Check the gene trees against the parameters, and tabulate them."""
    forest = Forest(trees, model.species_map)
    species, is_topological = forest.species, model.method in TOPOLOGICAL
    if len(species) < 2:
        raise ValueError(f"The only species is {listing(species)}. A tree takes two.")
    if is_topological:
        distances = _node_counts(model, forest, trees)
    else:
        distances = _coalescence_times(model, forest)
    shape = _shape(model, species)
    facts = _facts(model, forest, distances.theta) | distances.facts
    _check_inputs(model, trees, forest, shape)

    unseen = np.isnan(distances.table)[forest.weights > 0].all(axis=0)
    if unseen.any():
        if model.topology is None or model.n_bootstrap:
            check_overlap(forest, n_needed=3 if is_topological else 1)
        facts["Never in one tree"] = f"{count(unseen.sum(), 'pair')} of species"
        if not is_topological:
            _clock.refuse_unseen_pairs(pair_index(species)[unseen])
    facts |= {"Root": shape.root, "Lengths": "coalescent units"}

    method = Method(
        name=model.method,
        table=distances.table,
        weights=forest.weights,
        outgroup=shape.outgroup,
        quartets=Quartets(forest) if is_topological else None,
        model=Model(model.tau_prior, model.beta_prior, distances.censor),
        skip_zeros=model.skip_zeros,
        topology=shape.topology,
    )
    return SpeciesProblem(
        method, species, forest.species_of, distances.theta, facts, distances.notes
    )
