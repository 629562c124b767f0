"""The values that a trait had in the ancestors."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from ..._core.messages import listing, warn
from ..._core.params import check_alpha
from ..._core.typing import Floats, Ints
from ..._data.labels.checks import check_spelling
from ..._data.labels.levels import read_factor
from ..._data.numbers import as_numbers
from ..._fit.traits.genealogy import Genealogy, TreeContrasts
from ..._fit.traits.markov import fit_markov
from .. import _nodes
from .._files import one_tree
from .._tree import Tree
from ._branches import (
    KEEP_ONE,
    Relatives,
    check_distances,
    check_lengths,
    check_rooted,
    relatives_of,
    too_close,
    trait_by_leaf,
)

MAX_STATES = 50
_LIKE_A_NUMBER = r"\s*[-+<>]?(?:[\d.,]*\d[\d.,]*(?:[eE][-+]?\d+)?|inf)\s*"
_OWN_COLUMNS = ("clade", "n_leaves", "estimate")


class Trait(NamedTuple):
    """The values of some leaves, as (value - center) / scale."""

    relatives: Relatives
    values: Floats
    center: float
    scale: float  # 0 if all the values are equal


def is_discrete(known: pd.Series) -> bool:
    """Whether a trait holds labels, booleans or just 0 and 1, and no measurements."""
    if isinstance(known.dtype, pd.CategoricalDtype):
        return True
    if known.isin([0, 1]).all():
        return len(known) > 2
    return not known.astype(str).str.fullmatch(_LIKE_A_NUMBER).any()


def read_trait(tree: Tree, by_leaf: pd.Series, least: int) -> Trait:
    """Place a measured trait on a tree."""
    known = as_numbers(by_leaf, "values")
    relatives = relatives_of(tree, by_leaf.index.to_numpy(), least)
    center, scale = float(np.median(known)), float(np.ptp(known))
    return Trait(relatives, (known - center) / (scale or 1), center, scale)


def whole_genealogy(relatives: Relatives) -> Genealogy:
    """That of all the leaves, with or without data."""
    return Genealogy.of(relatives.tree.parent, relatives.tree.lengths / relatives.unit)


def on_whole_tree(
    whole: Genealogy, edges: Floats, leaves: Ints, values: Floats, noise: Any = 0.0
) -> tuple[TreeContrasts, Floats]:
    """The contrasts and the values of all the leaves, of which some were measured."""
    known, errors = np.zeros(whole.n_leaves), np.full(whole.n_leaves, np.inf)
    known[leaves], errors[leaves] = values, noise
    return TreeContrasts(whole, edges, errors), known


def _brownian_states(trait: Trait) -> tuple[Floats, Floats]:
    """The mean and the variance of every node, in the trait's working units."""
    whole, leaves = whole_genealogy(trait.relatives), trait.relatives.leaves
    contrasts, known = on_whole_tree(whole, whole.lengths, leaves, trait.values)
    means, variances = contrasts.states(known)
    return means[whole.lineage], variances[whole.lineage]


def node_states(tree: Tree, by_leaf: pd.Series) -> Floats:
    """The expected state of every node, the leaves included."""
    trait = read_trait(tree, by_leaf, least=2)
    check_distances(trait.relatives, root=False)
    return trait.center + trait.scale * _brownian_states(trait)[0]


def node_probabilities(tree: Tree, by_leaf: pd.Series) -> pd.DataFrame:
    """The chance of each state of a discrete trait, in every node."""
    factor = read_factor(by_leaf, "values")
    check_spelling(factor, "values")
    states, codes = factor.levels_of(factor.codes)
    if not 1 < len(states) <= MAX_STATES:
        raise ValueError(
            f"A discrete trait needs from 2 to {MAX_STATES} states, and values has "
            f"{listing(states, 5)}. Check that it is the right column, and add species "
            "with another state or merge rare ones."
        )
    relatives = relatives_of(tree, by_leaf.index.to_numpy(), least=2)
    whole = whole_genealogy(relatives)
    state = np.full(whole.n_leaves, -1)
    state[relatives.leaves] = codes
    fit = fit_markov(whole, state, len(states))
    table = pd.DataFrame(
        fit.probabilities[whole.lineage], columns=states.astype(object)
    )
    table.attrs = {
        "rate": fit.rate / relatives.unit,
        "log_likelihood": fit.log_likelihood,
    }
    return table


def _discrete_ancestors(tree: Tree, by_leaf: pd.Series) -> pd.DataFrame:
    nodes, chances = _inner_nodes(tree), node_probabilities(tree, by_leaf)
    if taken := [state for state in chances if state in _OWN_COLUMNS]:
        raise ValueError(
            f"The result has its own column {listing(taken)}. Rename that state."
        )
    table = nodes.assign(estimate=chances.idxmax(axis=1)).join(chances)
    table.attrs = chances.attrs
    return table


def _inner_nodes(tree: Tree) -> pd.DataFrame:
    """Each inner node, described by the first and the last leaf under it."""
    inner = np.flatnonzero(~_nodes.is_leaf(tree.parent))
    first, end = (ends[inner] for ends in _nodes.leaf_ranges(tree.parent))
    names = tree.leaf_names
    clades = [
        names[i] if j - i == 1 else f"{names[i]} to {names[j - 1]}"
        for i, j in zip(first, end, strict=True)
    ]
    return pd.DataFrame(
        {"clade": clades, "n_leaves": end - first}, pd.Index(inner, name="node")
    )


def ancestral_states(tree: Any, values: Any, *, alpha: float = 0.05) -> pd.DataFrame:
    """Estimate the value that a trait had in each ancestor, with an interval.

    A measured trait is assumed to change by Brownian motion, which is a random walk at
    one rate and with no trend. The intervals allow for the error in that rate, by
    Student's t. Labels, booleans, and values that are all 0 or 1 follow the Mk model of
    Lewis (2001), in which every change has the same rate and every state of the root
    is equally likely. Both models take the tree and the species' values as exact.

    Read more in :doc:`/guide/traits`.

    Parameters
    ----------
    tree : Tree, str, path or fitted tree estimator
        A rooted tree with lengths. It may have polytomies, and need not be clock-like.
    values : Series or dict
        The trait of each species, by its name. A leaf without a value adds no
        information, and its ancestors stay in the table.
    alpha : float, default=0.05
        The chance that one interval misses.

    Returns
    -------
    DataFrame
        A row for each inner node, the root first, indexed by its position in
        `tree.parent`. `clade` names the first and the last of the `n_leaves` under it,
        whose last common ancestor it is. Then come the `estimate`, its `std_error` and
        `df`, and the interval from `lower` to `upper`. For a discrete trait, `estimate`
        is the likeliest state, a column for each state gives its probability, and
        ``attrs`` holds the "rate" and the "log_likelihood".

    Examples
    --------
    >>> from skmulti.phylo import ancestral_states
    >>> mass = {"a": 1, "b": 2, "c": 3, "d": 5}
    >>> states = ancestral_states("((a:1,b:1):1,(c:1,d:1):1);", mass)
    >>> states[["clade", "estimate", "std_error"]].round(2)
           clade  estimate  std_error
    node
    0     a to d      2.75       1.07
    1     a to b      1.92       0.80
    4     c to d      3.58       0.80
    """
    check_alpha(alpha)
    tree = one_tree(tree, "tree")
    by_leaf = trait_by_leaf(tree, values)
    check_lengths(tree)
    check_rooted(tree, "which nodes are ancestors depends")
    if is_discrete(by_leaf):
        return _discrete_ancestors(tree, by_leaf)
    trait = relatives, standard, center, scale = read_trait(tree, by_leaf, least=2)
    check_distances(relatives, root=False)
    if problem := too_close(relatives, standard):
        raise ValueError(f"{problem} {KEEP_ONE}")
    contrasts = relatives.brownian()
    differences = contrasts.differences(standard[:, None])[:-1, 0]
    rate = float(np.mean(differences**2 / contrasts.variances[:-1]))
    df = len(differences)
    if not scale:
        rate = np.nan
        warn(["All the values are equal, so the intervals are NaN."])

    table = _inner_nodes(tree)
    means, variances = _brownian_states(trait)
    estimate = center + scale * means[table.index]
    std_error = scale * np.sqrt(rate * variances[table.index])
    margin = stats.t.isf(alpha / 2, df) * std_error
    return table.assign(
        estimate=estimate,
        std_error=std_error,
        df=float(df),
        lower=estimate - margin,
        upper=estimate + margin,
    )
