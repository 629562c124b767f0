"""The tree type."""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from itertools import islice
from numbers import Integral, Real
from typing import Any, Self

import numpy as np
import pandas as pd

from .._core.messages import InputTypeError, listing, quote
from .._core.params import check_between, check_choice
from .._core.typing import Bools, Floats, Ints
from . import _edit, _nodes
from ._formats.annotations import OF_TIME, values_of, without
from ._formats.nexus import read_text
from ._formats.source import MAX_LEAVES
from ._formats.writing import write_entry, write_newick
from ._nodes import Clades, Entry, Nodes

Support = dict[frozenset[str], float]  # by clade

_MAX_COUNTED = 10  # trees that from_newick reads before it refuses them


class Tree:
    """An immutable tree whose leaves have distinct names.

    Most trees come from :meth:`from_newick`, :func:`read_trees` or an estimator. Newick
    is the usual text format for trees, as in ``((a,b),c);``. A tree whose root has
    three or more children is taken to be unrooted, unless `rooted` says otherwise.

    Two trees are equal if their Newick texts are, whatever their `weight`, `rooted` and
    `annotations`. To ignore the order of the children, use :func:`robinson_foulds`.

    Read more in :doc:`/guide/tree_files`.

    Parameters
    ----------
    parent : sequence of int
        The position of each node's parent, and -1 for the root.
    labels : sequence of str
        The name of each leaf, and "" or any text for the inner nodes.
    lengths : sequence of float, default=None
        The length of the edge above each node; NaN where there is none.
    weight : float, default=1.0
        How much the tree counts among others. It cannot be negative.
    rooted : bool, default=None
        Whether the root is the ancestor of the leaves; None if that is not stated.
    comments : sequence of str, default=None
        The `annotations` of each node as a file has them, such as ``"[&rate=0.5]"``.

    Examples
    --------
    >>> from skmulti.phylo import Tree
    >>> tree = Tree.from_newick("((a:1,b:1)95:2,(c:2,d:2):1);")
    >>> tree.prune("d").reroot("a").to_newick()
    '((c:5.0,b:1.0):0.5,a:0.5);'
    """

    __slots__ = ("_nodes", "_rooted", "_weight")
    _nodes: Nodes
    _weight: float
    _rooted: bool | None

    def __init__(
        self,
        parent: Any,
        labels: Iterable[str],
        lengths: Any = None,
        weight: float = 1.0,
        rooted: bool | None = None,
        comments: Iterable[str] | None = None,
    ) -> None:
        if not isinstance(weight, Real) or not 0 <= weight < math.inf:
            raise ValueError(
                f"weight must be a finite number, 0 or more; got {quote(weight)}."
            )
        if not (rooted is None or isinstance(rooted, bool | np.bool_)):
            raise ValueError(
                f"rooted must be True, False or None; got {quote(rooted)}."
            )
        self._weight = float(weight)
        self._rooted = None if rooted is None else bool(rooted)
        self._nodes = _nodes.from_arrays(parent, labels, lengths, comments)
        counts = Counter(self.leaf_names)
        if bad := [name for name, n in counts.items() if n > 1 or not name]:
            raise ValueError(
                f"Leaf names must be distinct and not empty; got {listing(bad)}."
            )
        if len(counts) > MAX_LEAVES:
            raise ValueError(
                f"The limit is {MAX_LEAVES:,} leaves; got {len(counts):,}."
            )

    @classmethod
    def _of(cls, nodes: Nodes, weight: float = 1.0, rooted: bool | None = None) -> Self:
        """Wrap valid nodes that are in preorder."""
        tree = object.__new__(cls)
        tree._nodes = nodes
        tree._weight = weight
        tree._rooted = rooted
        return tree

    def _with(self, nodes: Nodes) -> Self:
        """An edited tree, which keeps this one's weight and rooting."""
        return self._of(nodes, self._weight, self._rooted)

    @property
    def _entry(self) -> Entry:
        return Entry(self._nodes, self._weight, self._rooted)

    @classmethod
    def from_newick(cls, text: str) -> Self:
        """Read one tree from text.

        Parameters
        ----------
        text : str
            Newick, which is read as :func:`read_trees` reads it.

        Returns
        -------
        Tree
            The tree.
        """
        if not isinstance(text, str):
            raise InputTypeError(
                f"Expected a Tree or Newick text; got {type(text).__name__}. To read a "
                "file, use read_trees."
            )
        return cls._read(text)

    @classmethod
    def _read(cls, text: str, *, repeats: bool = False) -> Self:
        first, *rest = islice(read_text(text, repeats=repeats), _MAX_COUNTED)
        if rest:
            n_trees = len(rest) + 1
            amount = f"{n_trees} or more" if n_trees == _MAX_COUNTED else n_trees
            raise ValueError(f"The text holds {amount} trees. Use read_trees.")
        return cls._of(*first)

    def to_newick(self) -> str:
        """Write the tree as Newick text.

        Returns
        -------
        str
            The text, from which :meth:`from_newick` gives an equal tree of the same
            weight. It begins with ``[&R]`` or ``[&U]`` only if the number of the root's
            children would suggest the opposite, since some programs refuse these marks.
        """
        entry = self._entry
        if self._rooted == _nodes.looks_rooted(self._nodes):
            entry = entry._replace(rooted=None)
        return write_entry(entry)

    @property
    def rooted(self) -> bool | None:
        """True if the tree's file says ``[&R]``, False for ``[&U]``, and else None.

        Rerooting turns False into True. Other edits keep the value.
        """
        return self._rooted

    @property
    def _is_rooted(self) -> bool:
        """What the file said of the root, or else what its children suggest."""
        if self._rooted is None:
            return _nodes.looks_rooted(self._nodes)
        return self._rooted

    @property
    def weight(self) -> float:
        """How much the tree counts among others; 1 unless its file says ``[&W x]``."""
        return self._weight

    @property
    def parent(self) -> Ints:
        """The position of each node's parent. Nodes are in preorder, the root first."""
        return np.array(self._nodes.parent)

    @property
    def lengths(self) -> Floats:
        """The length of the edge above each node; NaN where there is none."""
        return np.array(self._nodes.lengths)

    @property
    def labels(self) -> tuple[str, ...]:
        """Each node's label: a leaf's name, and often an inner node's support."""
        return tuple(self._nodes.labels)

    @property
    def annotations(self) -> pd.DataFrame:
        """What the file's comments say of each node, such as BEAST's intervals of age.

        There is a row for each node and a column for each key. A list in braces is a
        tuple. An edit drops what it makes untrue, such as the rate of a merged edge.
        """
        comments = self._nodes.comments or [""] * len(self._nodes.parent)
        return pd.DataFrame(map(values_of, comments)).rename_axis("node")

    @property
    def _leaves(self) -> list[int]:
        return _nodes.leaves_of(self._nodes)

    @property
    def leaf_names(self) -> tuple[str, ...]:
        """The names of the leaves, in the order in which they are written."""
        return tuple(self._nodes.labels[leaf] for leaf in self._leaves)

    def _node_clades(self) -> Clades:
        return _nodes.node_clades(self.parent, self.leaf_names)

    def _resolved_clades(self) -> set[frozenset[str]]:
        """Those under an edge of positive length; any other just breaks a tie."""
        lengths = self._nodes.lengths
        return {
            clade for node, clade in self._node_clades().items() if lengths[node] > 0
        }

    def clades(self) -> set[frozenset[str]]:
        """Give the clades, which are the sets of leaves under the inner nodes.

        Returns
        -------
        set of frozenset of str
            The names in each clade. The clade of the root, which holds all the leaves,
            is left out.
        """
        return set(self._node_clades().values())

    def splits(self) -> set[frozenset[str]]:
        """Give the splits, which are the ways in which inner edges divide the leaves.

        Unlike the clades, the splits do not depend on where the root is.

        Returns
        -------
        set of frozenset of str
            For each inner edge, the names on one side of it. That is the side without
            the name that sorts first.
        """
        names = self.leaf_names
        if len(names) <= 3:
            return set()
        return self.reroot(min(names)).prune(min(names)).clades()

    def _depths(self) -> Floats:
        lengths = np.append(0.0, self.lengths[1:])
        if np.isnan(lengths).any():
            raise ValueError(
                "Some edges have no length. Use a tree with branch lengths."
            )
        return _nodes.path_sums(self.parent, lengths)

    def distances(self) -> pd.DataFrame:
        """Give the length of the path between each pair of leaves.

        Returns
        -------
        DataFrame of shape (n_leaves, n_leaves)
            The distances, with the names of the leaves as the index and the columns.
        """
        names = list(self.leaf_names)
        _nodes.check_size(len(names) ** 2 / 2, "distances")
        distances = _nodes.leaf_distances(self.parent, self._depths())
        return pd.DataFrame(distances, names, names, copy=False)

    def ages(self) -> Floats:
        """Give the time from each node to the leaf that is farthest from the root.

        Returns
        -------
        ndarray of shape (n_nodes,)
            The ages, in the order of `parent`. On a clock-like tree, the leaves' are 0.
        """
        depths = self._depths()
        return np.asarray(depths[self._leaves].max() - depths)

    def _find(self, names: str | Iterable[str], *, needs_all: bool = True) -> Ints:
        """The position of each name among the leaves, leaving out any that are not."""
        if isinstance(names, str) or not isinstance(names, Iterable):
            names = [names]
        names = list(map(str, names))
        found = _nodes.find_names(self.leaf_names, names)
        unknown = sorted(
            {name for name, at in zip(names, found, strict=True) if at < 0}
        )
        if unknown and (needs_all or (found < 0).all()):
            raise ValueError(
                f"The tree has no leaf named {listing(unknown)}. Its leaves are "
                f"{listing(self.leaf_names, 30)}. Correct those names, or leave them "
                "out."
            )
        return found[found >= 0]

    def _mark(self, names: str | Iterable[str], *, needs_all: bool = True) -> Bools:
        """Whether each leaf is among the names."""
        found = self._find(names, needs_all=needs_all)
        return np.bincount(found, minlength=len(self._leaves)) > 0

    def common_ancestor(self, names: str | Iterable[str]) -> int:
        """Find the last common ancestor of some leaves.

        Parameters
        ----------
        names : str or iterable of str
            The leaves.

        Returns
        -------
        int
            The node, as a position in `parent`, `ages()` and `annotations`.

        Examples
        --------
        >>> from skmulti.phylo import Tree
        >>> tree = Tree.from_newick("((a:1,b:1):2,c:3);")
        >>> float(tree.ages()[tree.common_ancestor(["a", "b"])])
        1.0
        """
        found, (first, end) = self._find(names), _nodes.leaf_ranges(self.parent)
        if not found.size:
            raise ValueError("names is empty. Name at least one leaf.")
        return int(np.flatnonzero((first <= found.min()) & (end > found.max()))[-1])

    def _nearest_edge(self, marked: np.ndarray) -> _edit.Edge:
        return _edit.nearest_edge(self.parent, marked)

    def _rooted_above(self, node: int, share: float = 0.5) -> Self:
        nodes = _nodes.root_above(self._nodes, node, share)
        rooted = None if self._rooted is None else True
        return self._of(_nodes.restrict(nodes, self._leaves), self._weight, rooted)

    def _hung_beside(self, name: str) -> Self:
        """The unrooted tree, with a leaf's neighbour as its root."""
        rooted = self._rooted_above(self._leaves[self.leaf_names.index(name)], 1)
        nodes = _edit.hang_beside(rooted._nodes, name)
        if nodes is None:
            return self
        return self._of(nodes, self._weight, None if self._rooted is None else False)

    def reroot(self, outgroup: str | Iterable[str]) -> Self:
        """Root the tree halfway along the edge that leads to an outgroup.

        Parameters
        ----------
        outgroup : str or iterable of str
            One leaf, or the leaves on one side of an edge. Those that the tree lacks
            are passed over, as a gene tree may lack some.

        Returns
        -------
        Tree
            A tree with the same distances. A support follows its edge. The name of a
            clade stays if the clade does, and is dropped if the root falls inside it.
        """
        marked = self._mark(outgroup, needs_all=False)
        if marked.all() or not marked.any():
            raise ValueError("The outgroup must hold some of the leaves, but not all.")
        edge = self._nearest_edge(marked)
        if edge.n_misplaced:
            names = [name for name, m in zip(self.leaf_names, marked, strict=True) if m]
            raise ValueError(
                f"No edge parts {listing(names)} from the other leaves. Root on fewer "
                "of them, or on one."
            )
        # An old root on this edge may have split it unevenly.
        once = self._rooted_above(edge.node)
        lengths, top = once.lengths, np.flatnonzero(once.parent == 0)
        lengths[top] = _nodes.known_sum(*lengths[top]) / 2
        return once._with(once._nodes._replace(lengths=lengths.tolist()))

    def reroot_midpoint(self) -> Self:
        """Root the tree in the middle of the longest path between two leaves.

        This is the true root if all lineages change at about the same rate.

        Returns
        -------
        Tree
            A tree with the same distances, whose labels move as in :meth:`reroot`.

        Examples
        --------
        >>> from skmulti.phylo import Tree
        >>> print(Tree.from_newick("(a:1,b:2,c:8);").reroot_midpoint())
        ((a:1.0,b:2.0):3.0,c:5.0);
        """
        if len(self._leaves) == 1:
            return self
        if np.isnan(self.lengths[1:]).any():
            raise ValueError(
                "Some edges have no length, so the tree has no midpoint. Root it on an "
                "outgroup with reroot."
            )
        return self._rooted_above(*_edit.midpoint(self._nodes))

    def prune(self, names: str | Iterable[str]) -> Self:
        """Remove some leaves.

        Parameters
        ----------
        names : str or iterable of str
            The leaves to remove.

        Returns
        -------
        Tree
            The tree of the others, with the same distances between them.
        """
        kept = np.array(self._leaves)[~self._mark(names)].tolist()
        if not kept:
            raise ValueError(
                "prune removes the leaves named, and these are all of them."
            )
        return self._with(_edit.keep_leaves(self._nodes, kept))

    def keep(self, names: str | Iterable[str]) -> Self:
        """Remove all the leaves but some.

        Parameters
        ----------
        names : str or iterable of str
            The leaves to keep, such as the index of a table.

        Returns
        -------
        Tree
            Their tree, with the same distances between them.
        """
        kept = np.array(self._leaves)[self._mark(names)].tolist()
        if not kept:
            raise ValueError("names is empty. Name at least one leaf.")
        return self._with(_edit.keep_leaves(self._nodes, kept))

    def rename(
        self, mapping: Mapping[str, str] | pd.Series | Callable[[str], str]
    ) -> Self:
        """Give some leaves other names.

        Parameters
        ----------
        mapping : dict, Series or callable
            The new name of each leaf that changes, or a function of a leaf's name.

        Returns
        -------
        Tree
            The same tree, with those names.
        """
        if callable(mapping):
            mapping = {name: mapping(name) for name in self.leaf_names}
        if not isinstance(mapping, Mapping | pd.Series):
            raise InputTypeError("mapping must be a dict from old names to new ones.")
        labels, leaves = list(self.labels), self._leaves
        pairs = list(mapping.items())
        for leaf, (_, new) in zip(
            self._find(old for old, _ in pairs), pairs, strict=True
        ):
            labels[leaves[leaf]] = "" if pd.isna(new) else str(new)
        uses = Counter(_nodes.name_key(labels[leaf]) for leaf in leaves)
        if bad := [name for name, n in uses.items() if n > 1 or not name]:
            raise ValueError(
                f"Leaves would share a name, or have none: {listing(bad)}. Give each "
                "its own, or prune all but one of them first."
            )
        return self._with(self._nodes._replace(labels=labels))

    def with_lengths(self, lengths: str | float) -> Self:
        """Replace the lengths, for a tree that has none.

        Parameters
        ----------
        lengths : "grafen" or float
            A number is the length of every edge. "grafen" makes the tree clock-like and
            1 deep, with each node's age in proportion to one less than the number of
            its leaves (Grafen, 1989).

        Returns
        -------
        Tree
            The same shape, with those lengths.
        """
        parent = self.parent
        if isinstance(lengths, str):
            check_choice("lengths", lengths, ["grafen"])
            first, end = _nodes.leaf_ranges(parent)
            ages = (end - first - 1) / max(end[0] - 1, 1)
            edges = ages[parent] - ages
        else:
            check_between("lengths", lengths, 0)
            edges = np.full(len(parent), float(lengths))
        edges[0] = np.nan
        comments = without(self._nodes.comments, OF_TIME, range(len(parent)))
        return self._with(
            self._nodes._replace(lengths=edges.tolist(), comments=comments)
        )

    def contract(self, min_support: float, *, part: int = 0) -> Self:
        """Remove the inner edges that have little support.

        An edge's support is the number that labels the node under it. An edge without
        a number stays.

        Parameters
        ----------
        min_support : float
            The least support that an edge needs in order to stay, on the scale of the
            labels: 70 for percentages, or 0.7 for shares.
        part : int, default=0
            Which number of a label such as ``80/99`` is the support: 0 for the first,
            1 for the second, and so on.

        Returns
        -------
        Tree
            A tree in which some nodes may have more than two children. The edges below
            a removed one take up its length, so each leaf stays as far from the root.

        Examples
        --------
        >>> from skmulti.phylo import Tree
        >>> print(Tree.from_newick("((a,b)95,(c,d)40,e);").contract(70))
        ((a,b)95,c,d,e);
        """
        if not isinstance(min_support, Real) or math.isnan(min_support):
            raise ValueError(f"min_support must be a number; got {quote(min_support)}.")
        if isinstance(part, bool) or not isinstance(part, Integral) or part < 0:
            raise ValueError(
                "part must be 0 for the first number of a label, 1 for the second, "
                f"and so on; got {quote(part)}."
            )
        supports = _edit.edge_supports(self._nodes, part)
        _edit.check_part(self._nodes, supports, part)
        _edit.check_scale(supports, min_support, "min_support")
        is_weak = [support < min_support for support in supports]
        return self._with(_edit.contract(self._nodes, is_weak))

    @property
    def _bare_text(self) -> str:
        return write_newick(self._nodes._replace(comments=None))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Tree) and self._bare_text == other._bare_text

    def __hash__(self) -> int:
        return hash(self._bare_text)

    def _edge_table(self, support: "Support") -> pd.DataFrame:
        """The inner edges in preorder, for a summary."""
        clades = self._node_clades()
        table = _nodes.clade_table(clades, self.lengths)
        if support:
            table["support"] = [support[clade] for clade in clades.values()]
        return table

    def __reduce__(self) -> tuple[Any, ...]:
        # The public constructor is the pickle format.
        parent, lengths, labels, comments = self._nodes
        arguments = parent, labels, lengths, self._weight, self._rooted, comments
        return type(self), arguments

    def __str__(self) -> str:
        return self.to_newick()

    def __repr__(self) -> str:
        names = self.leaf_names
        return f"<Tree of {len(names):,} leaves: {listing(names, 5)}>"


def as_tree(tree: Tree | str) -> Tree:
    """A tree, from itself or from Newick text."""
    return tree if isinstance(tree, Tree) else Tree.from_newick(tree)


def with_support(tree: Tree, support: Support) -> Tree:
    """Label the inner nodes with the support of their clades."""
    if not support:
        return tree
    labels = list(tree.labels)
    for node, clade in tree._node_clades().items():
        if not np.isnan(value := support.get(clade, np.nan)):
            labels[node] = f"{value:.3g}"
    return tree._with(tree._nodes._replace(labels=labels))
