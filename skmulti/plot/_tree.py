"""A drawing of a tree."""

from typing import Any, Self

import numpy as np

from .._core.params import check_flag
from .._core.typing import Floats
from ..phylo._nodes import is_leaf, path_sums
from ..phylo._tree import Tree, as_tree
from ._axes import BLUE, GREY, fitted, get_axes

_MAX_NAMES = 400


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
        units = "coalescent units" if hasattr(model, "distances_") else "variance"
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
        parent, lengths, leaf = (
            tree.parent,
            np.append(0, tree.lengths[1:]),
            is_leaf(tree.parent),
        )
        n, unknown = int(leaf.sum()), np.isnan(lengths)
        ax = get_axes(
            ax, (7, 0.9 + min(0.3 * n, 2.5 + 0.105 * n) if n <= _MAX_NAMES else 9)
        )
        known = lengths[lengths > 0]
        drawn = np.where(
            unknown, np.median(known) if known.size else 1, np.maximum(lengths, 0)
        )
        x, (y, low, high) = path_sums(parent, drawn), _rows(tree)
        width, style = (
            x.max() or 1.0,
            {"colors": "black", "linewidth": 1.2 if n <= 50 else 0.7},
        )
        dashes = [":" if missing and known.size else "-" for missing in unknown]
        self.edges_ = ax.hlines(y, x - drawn, x, linestyles=dashes, **style)
        ax.vlines(x[~leaf], low[~leaf], high[~leaf], **style)

        box = ax.get_window_extent()
        size = float(np.clip(0.85 * box.height * 72 / ax.figure.dpi / (n + 2), 5, 10))

        def write(node: Any, **options: Any) -> Any:
            place = {"xy": (x[node], y[node]), "textcoords": "offset points"}
            return ax.annotate(tree_labels[node], parse_math=False, **place, **options)

        tree_labels = tree.labels if n <= _MAX_NAMES else [""] * len(x)
        labelled = np.array([bool(text) for text in tree_labels])
        self.names_ = [
            write(i, xytext=(3, 0), va="center", fontsize=size)
            for i in np.flatnonzero(leaf & labelled)
        ]
        small = {"xytext": (-1, 1), "ha": "right", "va": "bottom", "color": BLUE}
        self.supports_ = [
            write(i, fontsize=0.8 * size, **small)
            for i in np.flatnonzero(~leaf & labelled & show_support)
        ]
        self.scale_bar_, bottom = None, n - 0.5 + max(0.6, 0.01 * n)
        if known.size:
            bar = 10 ** np.floor(np.log10(width / 3))
            (self.scale_bar_,) = ax.plot(
                [0, bar], [bottom] * 2, color=GREY, linewidth=2
            )
            place = {"xytext": (5, 0), "textcoords": "offset points", "va": "center"}
            ax.annotate(
                f"{bar:g}" + f" ({self.units})" * bool(self.units),
                (bar, bottom),
                fontsize="small",
                parse_math=False,
                **place,
            )
        ax.set(xlim=(-0.04 * width, 1.02 * width), ylim=(bottom + 0.5, -0.7))
        ax.set_axis_off()
        self.ax_, self.figure_ = ax, ax.figure
        return self


def _rows(tree: Tree) -> tuple[Floats, Floats, Floats]:
    """Each node's row, and those of its first and last child."""
    parent, leaf = tree.parent, is_leaf(tree.parent)
    y = np.cumsum(leaf) - 1.0
    low, high = np.where(leaf, y, np.inf), np.where(leaf, y, -np.inf)
    for node in range(len(y) - 1, -1, -1):
        y[node] = (low[node] + high[node]) / 2
        if node:
            low[parent[node]], high[parent[node]] = (
                y[node],
                max(high[parent[node]], y[node]),
            )
    return y, low, high
