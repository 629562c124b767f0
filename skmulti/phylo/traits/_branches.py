"""Match species to a tree's leaves, and cut it down to those with data."""

from collections.abc import Iterable, Mapping
from difflib import get_close_matches
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._core.messages import InputTypeError, listing, quote, warn
from ..._core.typing import Floats, Ints
from ..._data.tables import to_pandas
from ..._fit.traits.genealogy import Genealogy, TreeContrasts
from .. import _nodes
from .._nodes import find_names
from .._tree import Tree

_MAX_SEARCHED = 20_000  # leaves, for a name that is nearly right


def find_leaves(tree: Tree, names: Iterable[Any]) -> Ints:
    """The position of each name among the leaves of a tree, or -1."""
    return find_names(tree.leaf_names, names)


def require_leaves(tree: Tree, names: pd.Index, numbered_remedy: str) -> Ints:
    """The position of each name among the leaves, all of which must be there."""
    found = find_leaves(tree, names)
    unknown = names[found < 0].unique()
    if unknown.empty:
        return found
    leaves = tree.leaf_names
    remedy = "Correct those names, or leave their rows out."
    if names.dtype.kind in "iu" and not all(leaf.isdigit() for leaf in leaves):
        remedy = f"These look like row numbers. {numbered_remedy}"
    elif close := get_close_matches(str(unknown[0]), leaves[:_MAX_SEARCHED], 1):
        remedy = f"Is {quote(unknown[0])} meant to be {quote(close[0])}? {remedy}"
    raise ValueError(
        f"The tree has no leaf for {listing(unknown, 8)}. Its leaves are "
        f"{listing(leaves, 4)}. {remedy}"
    )


def trait_by_leaf(tree: Tree, values: Any) -> pd.Series:
    """The known values of one trait, by the positions of their leaves."""
    given = (
        pd.Series(dict(values)) if isinstance(values, Mapping) else to_pandas(values)
    )
    if isinstance(given, pd.DataFrame) and given.shape[1] == 1:
        given = given.iloc[:, 0]
    how = 'Pass one column by name, as in table.set_index("species")["mass"].'
    if not isinstance(given, pd.Series):
        raise InputTypeError(
            "values must be a Series or a dict from each species to one value; got "
            f"{type(values).__name__}. {how}"
        )
    leaf = require_leaves(tree, given.index, how)
    if (is_repeated := np.bincount(leaf)[leaf] > 1).any():
        raise ValueError(
            f"These species have several values: "
            f"{listing(given.index[is_repeated].unique())}. Pass their means, or use "
            "PhyloAnova, which fits a variance within species."
        )
    if (is_missing := given.isna()).any():
        names = listing(given.index[is_missing])
        warn([f"These species have a missing value, and are left out: {names}."])
    return given.set_axis(leaf).dropna().sort_index()


KEEP_ONE = "Keep one of each pair."
# A contrast is almost at distance zero under this share of the median variance.
_ALMOST_ZERO = 1e-3
_CLOCK_TOLERANCE = 0.01


class Relatives(NamedTuple):
    """Some leaves of a tree, joined at their common ancestor."""

    tree: Tree  # the whole of it
    leaves: Ints  # their positions among its leaves, in rising order
    genealogy: Genealogy  # of these alone, in units of their mean height
    heights: Floats
    unit: float

    @property
    def names(self) -> list[str]:
        """Those of the leaves."""
        names = self.tree.leaf_names
        return [names[leaf] for leaf in self.leaves]

    def brownian(self) -> TreeContrasts:
        """The contrasts of values that have no error."""
        no_noise = np.zeros(len(self.leaves))
        return TreeContrasts(self.genealogy, self.genealogy.lengths, no_noise)


def check_lengths(tree: Tree) -> None:
    """Refuse lengths that cannot be variances."""
    lengths = tree.lengths[1:]
    if n_missing := np.count_nonzero(np.isnan(lengths)):
        raise ValueError(
            f"{n_missing:,} of the tree's {len(lengths):,} edges have no length, and a "
            "trait's variance grows with length. Use a dated tree, or give it lengths "
            'with tree.with_lengths("grafen").'
        )
    if n_negative := np.count_nonzero(lengths < 0):
        raise ValueError(
            f"{n_negative:,} of the tree's edges have a negative length, which cannot "
            "be a variance. Neighbour joining can give those. Set them to zero with "
            "Tree(tree.parent, tree.labels, tree.lengths.clip(0))."
        )


def relatives_of(tree: Tree, leaves: Ints, least: int) -> Relatives:
    """Cut a tree down to some of its leaves, of which there must be `least` or more."""
    check_lengths(tree)
    if len(leaves) < least:
        raise ValueError(
            f"This needs data for at least {least} species of the tree; got "
            f"{len(leaves)}. Add species."
        )
    cut = tree
    if len(tree.parent) != 2 * len(leaves) - 1 or len(leaves) != len(tree._leaves):
        kept = np.array(tree._leaves)[leaves].tolist()
        cut = Tree._of(_nodes.restrict(tree._nodes, kept))
    heights = cut._depths()[cut._leaves]
    unit = float(heights.mean())
    if not unit:
        raise ValueError(
            "Every edge between these species has length zero. Use a tree with lengths."
        )
    genealogy = Genealogy.of(cut.parent, cut.lengths / unit)
    return Relatives(tree, leaves, genealogy, heights / unit, unit)


def check_distances(relatives: Relatives, remedy: str = "", root: bool = True) -> None:
    """Refuse leaves whose values would have to equal another's, or the root's."""
    contrasts, names = relatives.brownian(), relatives.names
    joins = np.flatnonzero(contrasts.variances[:-1] == 0)
    if joins.size:
        pairs = (
            tuple(names[leaf] for leaf in contrasts.leaves_of(j))
            for j in joins.tolist()
        )
        raise ValueError(
            "These leaves are at distance zero, so the tree allows no difference: "
            f"{listing(pairs, 5)}. {KEEP_ONE} {remedy}".strip()
        )
    if root and not contrasts.variances[-1]:
        name = names[int(relatives.heights.argmin())]
        raise ValueError(
            f"The leaf {quote(name)} is at distance zero from the root, so its value "
            "would have no variance. Root the tree in the middle of an edge with "
            "reroot, or leave that species out."
        )


def too_close(relatives: Relatives, values: Floats, within: Any = 0.0) -> str:
    """Name any leaves that are almost at distance zero, if they decide the rate.

    `within` is the variance of the values' own errors.
    """
    tree = relatives.genealogy
    contrasts = TreeContrasts(tree, tree.lengths, np.broadcast_to(within, len(values)))
    variances = contrasts.variances[:-1]
    squares = contrasts.differences(values[:, None])[:-1, 0] ** 2 / variances
    is_short = variances < _ALMOST_ZERO * np.median(variances)
    # Under Brownian motion a short contrast is no larger than any other.
    joins = np.flatnonzero(is_short & (squares > 25 * squares[~is_short].mean()))
    if squares[joins].sum() <= squares.sum() / 5:
        return ""
    names = relatives.names
    pairs = (
        tuple(names[leaf] for leaf in contrasts.leaves_of(j)) for j in joins.tolist()
    )
    return (
        "These leaves are almost at distance zero but differ in the trait, which would "
        f"decide the rate of the whole tree: {listing(pairs, 5)}."
    )


def is_clock_like(tree: Tree) -> bool:
    """Whether all the leaves are about equally far from the root."""
    heights = tree._depths()[tree._leaves]
    return bool(np.ptp(heights) <= _CLOCK_TOLERANCE * heights.max())


def check_rooted(tree: Tree, what: str) -> None:
    """Refuse a tree that seems to have no root, on which something depends."""
    if notes := rooting_notes(tree, what):
        raise ValueError(*notes)


def rooting_notes(tree: Tree, what: str) -> list[str]:
    """Say so if the tree seems to have no root, on which something depends."""
    if tree.rooted is None:
        if is_clock_like(tree) or np.count_nonzero(tree.parent == 0) != 3:
            return []
        cause = "The tree looks unrooted, since three edges meet at its top"
    elif tree.rooted:
        return []
    else:
        cause = "The tree is marked as unrooted"
    return [
        f"{cause}, and {what} on the root. Root it with tree.reroot(outgroup) or "
        "tree.reroot_midpoint(). If its top is the true root, write [&R] before it."
    ]
