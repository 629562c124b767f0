"""The values that a trait had in the ancestors."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from ..._core.messages import warn
from ..._core.params import check_alpha
from ..._core.typing import Floats
from ..._fit.traits.genealogy import Genealogy, TreeContrasts
from .. import _nodes
from .._files import one_tree
from .._tree import Tree
from ._branches import (
    Relatives,
    check_distances,
    check_rooted,
    dominance_notes,
    relatives_of,
    values_at_leaves,
)


class Trait(NamedTuple):
    """The values of some leaves, as (value - center) / scale."""

    relatives: Relatives
    values: Floats
    center: float
    scale: float  # 0 if all the values are equal


def read_trait(tree: Tree, values: Any, least: int) -> Trait:
    """Place a trait on a tree."""
    at_leaves = values_at_leaves(tree, values)
    leaves = np.flatnonzero(~np.isnan(at_leaves))
    relatives, known = relatives_of(tree, leaves, least), at_leaves[leaves]
    center, scale = float(np.median(known)), float(np.ptp(known))
    return Trait(relatives, (known - center) / (scale or 1), center, scale)


def states_on_whole_tree(
    relatives: Relatives,
    values: Floats,
    shared: float = 1.0,
    own: Any = 0.0,
    noise: Any = 0.0,
) -> tuple[Floats, Floats]:
    """The mean and the variance of every node, given the values of some leaves.

    An edge has `shared` variance for each unit of length. Those of the given leaves
    have `own` variance too, and their values are measured with `noise`.
    """
    tree, leaves = relatives.tree, relatives.leaves
    whole = Genealogy.of(tree.parent, tree.lengths / relatives.unit)
    edges = shared * whole.lengths
    edges[leaves] += own
    known, errors = np.zeros(whole.n_leaves), np.full(whole.n_leaves, np.inf)
    known[leaves], errors[leaves] = values, noise
    means, variances = TreeContrasts(whole, edges, errors).states(known)
    return means[whole.lineage], variances[whole.lineage]


def node_states(tree: Tree, values: Any) -> Floats:
    """The expected state of every node, the leaves included."""
    relatives, standard, center, scale = read_trait(tree, values, least=2)
    check_distances(relatives, root=False)
    return center + scale * states_on_whole_tree(relatives, standard)[0]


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

    The trait is assumed to change by Brownian motion, which is a random walk at one
    rate and with no trend. The intervals allow for the error in that rate, by Student's
    t. They take the tree and the species' values as exact.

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
        `df`, and the interval from `lower` to `upper`.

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
    relatives, standard, center, scale = read_trait(tree, values, least=2)
    check_distances(relatives, root=False)
    check_rooted(tree, "which nodes are ancestors depends")
    contrasts = relatives.brownian()
    differences = contrasts.differences(standard[:, None])[:-1, 0]
    rate = float(np.mean(differences**2 / contrasts.variances[:-1]))
    df = len(differences)
    notes = dominance_notes(contrasts, standard, relatives.names)
    if not scale:
        rate = np.nan
        notes.append("All the values are equal, so the intervals are NaN.")

    table = _inner_nodes(tree)
    means, variances = states_on_whole_tree(relatives, standard)
    estimate = center + scale * means[table.index]
    std_error = scale * np.sqrt(rate * variances[table.index])
    margin = stats.t.isf(alpha / 2, df) * std_error
    warn(notes)
    return table.assign(
        estimate=estimate,
        std_error=std_error,
        df=float(df),
        lower=estimate - margin,
        upper=estimate + margin,
    )
