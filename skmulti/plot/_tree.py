"""A drawing of a tree."""

from typing import Any, NamedTuple, Self

import numpy as np

from .._core.params import check_flag
from .._core.typing import Floats
from ..phylo._nodes import is_leaf, path_sums
from ..phylo._tree import Tree, as_tree
from ..phylo.species import SpeciesTree
from ._axes import BLUE, GREY, fitted, get_axes

_MAX_NAMES = 400


class _Rows(NamedTuple):
    """Each node's row, and those of its first and last child."""

    own: Floats
    first: Floats
    last: Floats


class TreeDisplay:
    """A tree from left to right, with its inner labels and a scale bar.

    Edges without a length are dotted. Past 400 leaves, no text is drawn.

    Parameters
    ----------
    tree : Tree or str
        The tree.
    units : str, default=""
        The units of its lengths.

    Attributes
    ----------
    edges_ : LineCollection
        The horizontal line above each node, in preorder.
    names_, supports_ : list of Annotation
        The labels of the leaves and of the inner nodes.
    scale_bar_ : Line2D or None
        The scale bar, if the tree has lengths.
    ax_ : Axes
        The axes.
    figure_ : Figure
        Their figure.

    Examples
    --------
    >>> from skmulti.plot import TreeDisplay
    >>> display = TreeDisplay("((a:1,b:1)95:2,c:3);").plot()
    """

    def __init__(self, tree: Tree | str, *, units: str = "") -> None:
        self.tree = tree
        self.units = units

    @classmethod
    def from_estimator(
        cls, estimator: Any, *, show_support: bool = True, ax: Any = None
    ) -> Self:
        """Plot the `tree_` of a fitted estimator.

        Parameters
        ----------
        estimator : estimator
            A fitted estimator of a tree, or a pipeline that ends in one.
        show_support : bool, default=True
            Whether to write the inner labels.
        ax : Axes, default=None
            Where to draw; by default, a new figure.

        Returns
        -------
        TreeDisplay
            The display.
        """
        model = fitted(estimator, "tree_", "an estimator of a tree")
        units = "coalescent units" if isinstance(model, SpeciesTree) else "variance"
        return cls(model.tree_, units=units).plot(ax=ax, show_support=show_support)

    def plot(self, ax: Any = None, *, show_support: bool = True) -> Self:
        """Draw the tree.

        Parameters
        ----------
        ax : Axes, default=None
            Where to draw; by default, a new figure.
        show_support : bool, default=True
            Whether to write the inner labels.

        Returns
        -------
        TreeDisplay
            The display.
        """
        check_flag("show_support", show_support)
        tree = as_tree(self.tree)
        leaf = is_leaf(tree.parent)
        n_leaves = int(leaf.sum())
        ax = get_axes(ax, (7, _figure_height(n_leaves)))

        lengths = np.append(0, tree.lengths[1:])
        unknown = np.isnan(lengths)
        known = lengths[lengths > 0]
        stand_in = np.median(known) if known.size else 1
        drawn = np.where(unknown, stand_in, np.maximum(lengths, 0))
        x = path_sums(tree.parent, drawn)
        rows = _rows(tree)
        style = {"colors": "black", "linewidth": 1.2 if n_leaves <= 50 else 0.7}
        dashes = [":" if missing and known.size else "-" for missing in unknown]
        self.edges_ = ax.hlines(rows.own, x - drawn, x, linestyles=dashes, **style)
        ax.vlines(x[~leaf], rows.first[~leaf], rows.last[~leaf], **style)

        height_in_points = ax.get_window_extent().height * 72 / ax.figure.dpi
        size = float(np.clip(0.85 * height_in_points / (n_leaves + 2), 5, 10))
        labels = tree.labels if n_leaves <= _MAX_NAMES else [""] * len(x)

        def write(node: Any, **options: Any) -> Any:
            place = {"xy": (x[node], rows.own[node]), "textcoords": "offset points"}
            return ax.annotate(labels[node], parse_math=False, **place, **options)

        labelled = np.array([bool(text) for text in labels])
        self.names_ = [
            write(i, xytext=(3, 0), va="center", fontsize=size)
            for i in np.flatnonzero(leaf & labelled)
        ]
        small = {"xytext": (-1, 1), "ha": "right", "va": "bottom", "color": BLUE}
        self.supports_ = [
            write(i, fontsize=0.8 * size, **small)
            for i in np.flatnonzero(~leaf & labelled & show_support)
        ]

        width = x.max() or 1.0
        bottom = n_leaves - 0.5 + max(0.6, 0.01 * n_leaves)
        self.scale_bar_ = None
        if known.size:
            self.scale_bar_ = self._draw_scale_bar(ax, width, bottom)
        ax.set(xlim=(-0.04 * width, 1.02 * width), ylim=(bottom + 0.5, -0.7))
        ax.set_axis_off()
        self.ax_, self.figure_ = ax, ax.figure
        return self

    def _draw_scale_bar(self, ax: Any, width: float, row: float) -> Any:
        length = 10 ** np.floor(np.log10(width / 3))
        (bar,) = ax.plot([0, length], [row, row], color=GREY, linewidth=2)
        text = f"{length:g} ({self.units})" if self.units else f"{length:g}"
        place = {"xytext": (5, 0), "textcoords": "offset points", "va": "center"}
        ax.annotate(text, (length, row), fontsize="small", parse_math=False, **place)
        return bar


def _figure_height(n_leaves: int) -> float:
    """In inches. The rows of a larger tree are closer together."""
    if n_leaves > _MAX_NAMES:
        return 9
    return 0.9 + min(0.3 * n_leaves, 2.5 + 0.105 * n_leaves)


def _rows(tree: Tree) -> _Rows:
    parent, leaf = tree.parent, is_leaf(tree.parent)
    own = np.cumsum(leaf) - 1.0
    first = np.where(leaf, own, np.inf)
    last = np.where(leaf, own, -np.inf)
    for node in reversed(range(len(own))):
        own[node] = (first[node] + last[node]) / 2
        if node:
            first[parent[node]] = own[node]
            last[parent[node]] = max(last[parent[node]], own[node])
    return _Rows(own, first, last)
