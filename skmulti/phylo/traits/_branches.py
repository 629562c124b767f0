"""Check that a tree can carry a trait, and cut it down to the species with data."""

from typing import NamedTuple

import numpy as np

from ..._core.messages import listing, quote
from ..._core.typing import Floats, Ints
from ..._fit.traits.genealogy import Contrasts, Genealogy
from .. import _nodes
from .._tree import Tree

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

    def brownian(self) -> Contrasts:
        """The contrasts of values that have no error."""
        no_noise = np.zeros(len(self.leaves))
        return Contrasts(self.genealogy, self.genealogy.lengths, no_noise)


def check_lengths(tree: Tree) -> None:
    """Refuse lengths that cannot be variances."""
    lengths = tree.lengths[1:]
    if n_missing := np.count_nonzero(np.isnan(lengths)):
        raise ValueError(
            f"{n_missing:,} of the tree's {len(lengths):,} edges have no length, and a "
            "trait's variance grows with length. Use a dated tree, or one with lengths "
            "in substitutions."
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
            f"{listing(pairs, 5)}. Keep one of each pair, or give their edges a "
            f"length. {remedy}".strip()
        )
    if root and not contrasts.variances[-1]:
        name = names[int(relatives.heights.argmin())]
        raise ValueError(
            f"The leaf {quote(name)} is at distance zero from the root, so its value "
            "would have no variance. Root the tree in the middle of an edge with "
            "reroot, or leave that species out."
        )


def dominance_notes(
    contrasts: Contrasts, residuals: Floats, names: list[str]
) -> list[str]:
    """Point out two very close relatives whose difference decides the variance."""
    squares = contrasts.differences(residuals[:, None])[:-1, 0] ** 2
    squares /= contrasts.variances[:-1]
    join = int(squares.argmax())
    is_short = contrasts.variances[join] < 0.01 * np.median(contrasts.variances)
    if not (is_short and squares[join] > 0.8 * squares.sum() and len(squares) >= 8):
        return []
    first, second = (quote(names[leaf]) for leaf in contrasts.leaves_of(join))
    return [
        f"{first} and {second} are very close on the tree but differ in the trait, and "
        f"that makes up {squares[join] / squares.sum():.0%} of the estimated variance. "
        "Check their values and their edges, or keep one of them."
    ]


def check_rooted(tree: Tree, what: str) -> None:
    """Refuse a tree that seems to have no root, on which something depends."""
    if notes := rooting_notes(tree, what):
        raise ValueError(*notes)


def rooting_notes(tree: Tree, what: str) -> list[str]:
    """Say so if the tree seems to have no root, on which something depends."""
    if tree.rooted is None:
        heights = tree._depths()[tree._leaves]
        is_clock_like = np.ptp(heights) <= _CLOCK_TOLERANCE * heights.max()
        if is_clock_like or np.count_nonzero(tree.parent == 0) != 3:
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
