"""A drawing of a tree."""

from typing import Any, NamedTuple, Self

import numpy as np

from .._core.params import check_flag
from .._core.typing import Bools, Floats
from ..phylo._tree import Tree, as_tree
from ..phylo.species import SpeciesTree
from ._axes import GREY, fitted, get_axes, ink
from ._tree_labels import fit_labels, write_labels
from ._tree_layout import Layout, lay_out

_MAX_NAMES = 400
_FIGURE_WIDTH = 7  # in inches
_NOTE_SIZE = 8  # this and the following are in points
_NOTE_HEIGHT = 13
_MARGIN = 3


class _Room(NamedTuple):
    """The size of the axes, in points."""

    width: float
    height: float


class TreeDisplay:
    """A tree from left to right, with its inner labels and a scale bar.

    The support of an edge stands to the right of the node that the edge leads to, where
    no line crosses it. Text is sized to fit the axes, so set their size first. Edges
    without a length are dotted. Past 400 leaves, no labels are drawn.

    Parameters
    ----------
    tree : Tree or str
        The tree.
    units : str, default=""
        The units of its lengths.
    rooted : bool, default=None
        Whether the tree's root is real. By default it is, unless it has three or more
        children. An unrooted tree is drawn from its centre, and a note says so.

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

    rooted: bool | None = None  # for displays that release 0.1.0 pickled

    _support_kind = ""  # a species tree has three kinds, which look alike

    def __init__(
        self, tree: Tree | str, *, units: str = "", rooted: bool | None = None
    ) -> None:
        self.tree = tree
        self.units = units
        self.rooted = rooted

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
        if isinstance(model, SpeciesTree):
            display = cls(model.tree_, units="coalescent units")
            display._support_kind = model._report.facts.get("Support", "")
        else:
            display = cls(model.tree_, units="variance", rooted=True)
        return display.plot(ax=ax, show_support=show_support)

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
        is_rooted = self._is_rooted(tree)
        n_leaves = len(tree.leaf_names)
        owns_figure = ax is None
        ax = get_axes(ax, (_FIGURE_WIDTH, _figure_height(n_leaves)))
        ax.set_axis_off()
        room = _room(ax, owns_figure)

        lengths = np.append(0, tree.lengths[1:])
        known = lengths[lengths > 0]
        stand_in = np.median(known) if known.size else 1
        drawn = np.where(np.isnan(lengths), stand_in, np.maximum(lengths, 0))
        is_dotted = np.isnan(lengths) & bool(known.size)
        names, supports = _labels(tree, show_support)
        layout = lay_out(tree, drawn, centred=not is_rooted, in_gaps=bool(supports))
        self.edges_ = _draw_edges(ax, layout, drawn, is_dotted)

        notes = []
        if not is_rooted:
            notes.append("Unrooted tree")
        if is_dotted.any():
            notes.append("Dotted edges are of unknown length")
        if supports and self._support_kind:
            notes.append(f"Support: {self._support_kind}")
        n_lines = len(notes) + bool(known.size)
        footer = min(n_lines * _NOTE_HEIGHT + _MARGIN, room.height / 2)
        row_height = (room.height - footer) / (n_leaves + 0.4)
        bottom = n_leaves - 0.3
        ax.set_ylim(bottom + footer / row_height, -0.7)

        labels = write_labels(ax, layout, names, supports, row_height)
        self.names_, self.supports_ = labels.names, labels.supports
        scale = fit_labels(labels, room.width - 2 * _MARGIN, layout.x.max() or 1.0)
        ax.set_xlim(-_MARGIN / scale, (room.width - _MARGIN) / scale)

        line_height = footer / max(n_lines, 1) / row_height
        lines = iter(bottom + line_height * (np.arange(n_lines) + 0.6))
        self.scale_bar_ = None
        if known.size:
            self.scale_bar_ = self._draw_scale_bar(ax, layout.x.max(), next(lines))
        for note, row in zip(notes, lines, strict=True):
            ax.text(0, row, note, fontsize=_NOTE_SIZE, va="center")
        self.ax_, self.figure_ = ax, ax.figure
        return self

    def _is_rooted(self, tree: Tree) -> bool:
        if self.rooted is None:
            return bool(np.count_nonzero(tree.parent == 0) < 3)
        check_flag("rooted", self.rooted)
        return self.rooted

    def _draw_scale_bar(self, ax: Any, width: float, row: float) -> Any:
        length = 10 ** np.floor(np.log10(width / 3))
        (bar,) = ax.plot([0, length], [row, row], color=GREY, linewidth=2)
        text = f"{length:g} ({self.units})" if self.units else f"{length:g}"
        place = {"xytext": (5, 0), "textcoords": "offset points", "va": "center"}
        ax.annotate(text, (length, row), fontsize=_NOTE_SIZE, parse_math=False, **place)
        return bar


def _figure_height(n_leaves: int) -> float:
    """In inches. The rows of a larger tree are closer together."""
    if n_leaves > _MAX_NAMES:
        return 9
    return 1.3 + min(0.3 * n_leaves, 2.5 + 0.105 * n_leaves)


def _room(ax: Any, owns_figure: bool) -> _Room:
    if owns_figure:
        # The axes will fill the figure, but for its padding and perhaps a title.
        width, height = 72 * ax.figure.get_size_inches()
        return _Room(width - 10, height - 28)
    figure = ax.figure.figure  # the whole figure, if the axes are in a subfigure
    if engine := figure.get_layout_engine():
        engine.execute(figure)
    box = ax.get_window_extent()
    return _Room(72 * box.width / figure.dpi, 72 * box.height / figure.dpi)


def _labels(tree: Tree, show_support: bool) -> tuple[dict[int, str], dict[int, str]]:
    """The labels to draw at the leaves and at the inner nodes, by node."""
    names = dict(zip(tree._leaves, tree.leaf_names, strict=True))
    if len(names) > _MAX_NAMES:
        return {}, {}
    if not show_support:
        return names, {}
    labels = enumerate(tree.labels)
    return names, {node: text for node, text in labels if text and node not in names}


def _draw_edges(ax: Any, layout: Layout, lengths: Floats, is_dotted: Bools) -> Any:
    """Draw every line, and return the horizontal ones."""
    is_inner = layout.n_children > 0
    n_leaves = np.count_nonzero(~is_inner)
    style = {"colors": ink(), "linewidth": 1.2 if n_leaves <= 50 else 0.7}
    ends, rows = layout.x[layout.lower], layout.row[layout.lower]
    dashes = [":" if dotted else "-" for dotted in is_dotted]
    edges = ax.hlines(rows, ends - lengths, ends, linestyles=dashes, **style)
    spans = layout.first_row[is_inner], layout.last_row[is_inner]
    ax.vlines(layout.x[is_inner], *spans, capstyle="projecting", **style)
    return edges
