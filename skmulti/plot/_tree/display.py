"""A drawing of a tree."""

from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from ..._core.messages import listing, warn
from ..._core.params import check_between, check_flag
from ..._core.typing import Bools, Floats
from ..._storage.state import with_defaults
from ...phylo._files import one_tree
from ...phylo._tree import Tree
from ...phylo.species import SpeciesTree
from ...phylo.traits._branches import trait_by_leaf
from ...phylo.traits._states import is_discrete, node_probabilities, node_states
from .._axes import color, fitted, get_axes
from .._frame import inner_size
from . import fan, marks
from .labels import MARGIN, Keys, Sizes, fit_labels, tip_shifts, write_labels
from .layout import NodePlaces, lay_out
from .marks import Group, by_leaf, read_groups, title_of
from .supports import Supports, edges_by_node, quartet_shares, read_supports

_MAX_NAMES = 400
_FIGURE_WIDTH, _FAN_WIDTH = 7, 9  # in inches
_PADDING = 10, 28  # the points of a figure that its axes leave, perhaps for a title


class _Options(NamedTuple):
    """The keywords of a display, as they stand for one drawing."""

    units: str
    rooted: bool | None
    ladderize: bool
    colors: Any
    support: str | int | None
    pies: bool
    scale_bar: bool | float
    trait: Any
    time_axis: bool | None
    fan: bool

    def check(self) -> None:
        if self.rooted is not None:
            check_flag("rooted", self.rooted)
        check_flag("ladderize", self.ladderize)
        check_flag("pies", self.pies)
        check_flag("fan", self.fan)
        if self.time_axis is not None:
            check_flag("time_axis", self.time_axis)
        if self.fan and self.time_axis:
            raise ValueError("A fan has no time axis. Leave out fan or time_axis.")
        if not isinstance(self.scale_bar, bool | np.bool_):
            check_between("scale_bar", self.scale_bar, 0)

    @property
    def may_need_edges(self) -> bool:
        return self.pies or (isinstance(self.support, str) and self.support != "label")


class _Content(NamedTuple):
    """All that is drawn, by node. It is checked before any figure is made."""

    tree: Tree
    is_rooted: bool
    lengths: Floats  # as they are drawn
    is_dotted: Bools
    has_lengths: bool
    names: dict[int, str]
    supports: Supports
    shares: dict[int, Floats]
    groups: list[Group]
    states: Floats | None
    chances: dict[int, Floats]  # of the states of a discrete trait
    state_groups: list[Group]
    ages: pd.Series | None  # their intervals, if there is a time axis

    @property
    def has_tips(self) -> bool:
        return bool(self.groups or self.chances)

    @property
    def is_colored(self) -> bool:
        return self.has_tips or self.states is not None


class TreeDisplay:
    """A tree from left to right, with its supports, groups, a trait and their keys.

    The support of an edge stands to the right of the node that the edge leads to, where
    no line crosses it. Text is sized to fit the axes, so set their size first. Edges
    without a length are dotted. Past 400 leaves, no labels and no pies are drawn.

    Parameters
    ----------
    tree : Tree, str, path or fitted estimator
        The tree. An estimator brings its units and the table of its edges.
    units : str, default=""
        The units of its lengths.
    rooted : bool, default=None
        Whether the tree's root is real. By default it is what `Tree.rooted` says, or
        else real unless it has three or more children. An unrooted tree is drawn from
        its centre, and a note says so.
    ladderize : bool, default=False
        Whether to draw the smaller clade above the larger at every node.
    colors : dict or Series, default=None
        The group of each leaf, which gives it a colour and a marker. The name of a
        Series is the title of the legend. If every group is a colour, such as "green"
        or "#0072B2", those colours are used. Leaves without a group stay plain.
    support : str, int or None, default="label"
        What to print at the inner nodes. "label" is the tree's own labels. Another
        string is a column of a species tree's `edges_`, such as "posterior" or
        "concordance". An integer picks one number of labels such as ``20/98``,
        counting from 0. None prints nothing.
    pies : bool, default=False
        Whether to draw the shares of quartets for each edge and for its two rivals.
        They come from a species tree's `edges_`, or from ASTRAL's annotations.
    scale_bar : bool or float, default=True
        Whether to draw a scale bar if the tree has lengths, or the length of the bar.
    trait : dict or Series, default=None
        A value for each leaf, or for some, whose ancestral states are drawn as
        :func:`~skmulti.phylo.ancestral_states` estimates them. Numbers colour the
        edges, and labels give each node a pie. The name of a Series is the title of the
        key.
    time_axis : bool, default=None
        Whether to draw an axis of ages in place of the scale bar, with any intervals of
        age in `Tree.annotations`. By default it is drawn if there are such intervals.
    fan : bool, default=False
        Whether to draw the tree around a circle, which suits hundreds of leaves.

    Attributes
    ----------
    edges_ : LineCollection
        The horizontal line above each node, in preorder.
    names_, supports_ : list of Annotation
        The labels of the leaves and of the inner nodes.
    pies_ : PathCollection or None
        The slices of all the pies.
    ages_ : LineCollection or None
        The intervals of age, if there is a time axis.
    scale_bar_ : Line2D or None
        The scale bar, if the tree has lengths.
    legend_ : Legend or None
        The legend of `colors`.
    colorbar_ : Colorbar or None
        The colour bar of `trait`.
    ax_ : Axes
        The axes.
    figure_ : Figure
        Their figure.

    Examples
    --------
    >>> from skmulti.plot import TreeDisplay
    >>> tree = "((a:1,b:1)80/95:2,c:3);"
    >>> habitat = {"a": "forest", "b": "forest", "c": "desert"}
    >>> display = TreeDisplay(tree, ladderize=True, colors=habitat, support=1).plot()
    >>> [text.get_text() for text in display.supports_]
    ['95']
    """

    _support_kind = ""  # a species tree has three kinds, which look alike
    _edges: pd.DataFrame | None = None

    def __init__(
        self,
        tree: Any,
        *,
        units: str = "",
        rooted: bool | None = None,
        ladderize: bool = False,
        colors: Any = None,
        support: str | int | None = "label",
        pies: bool = False,
        scale_bar: bool | float = True,
        trait: Any = None,
        time_axis: bool | None = None,
        fan: bool = False,
    ) -> None:
        self.tree = tree
        self.units = units
        self.rooted = rooted
        self.ladderize = ladderize
        self.colors = colors
        self.support = support
        self.pies = pies
        self.scale_bar = scale_bar
        self.trait = trait
        self.time_axis = time_axis
        self.fan = fan
        if hasattr(tree, "fit"):
            self._take_from(fitted(tree, "tree_", "an estimator of a tree"))

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(with_defaults(type(self), state))

    def _take_from(self, model: Any) -> None:
        """Keep the tree of an estimator, with what the estimator knows of it."""
        self.tree = model.tree_
        if isinstance(model, SpeciesTree):
            self.units = self.units or "coalescent units"
            self._support_kind = model._report.facts.get("Support", "")
            self._edges = model.edges_.copy()
        else:
            self.units = self.units or "variance"
            self.rooted = True if self.rooted is None else self.rooted

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        *,
        show_support: bool = True,
        ax: Any = None,
        **options: Any,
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
        **options : dict
            Any keyword of the class.

        Returns
        -------
        TreeDisplay
            The display.
        """
        model = fitted(estimator, "tree_", "an estimator of a tree")
        return cls(model, **options).plot(ax=ax, show_support=show_support)

    def plot(
        self, ax: Any = None, *, show_support: bool = True, **options: Any
    ) -> Self:
        """Draw the tree.

        Parameters
        ----------
        ax : Axes, default=None
            Where to draw; by default, a new figure.
        show_support : bool, default=True
            Whether to write the inner labels.
        **options : dict
            Any keyword of the class, to replace its value in this drawing alone.

        Returns
        -------
        TreeDisplay
            The display.
        """
        check_flag("show_support", show_support)
        own = {name: getattr(self, name) for name in _Options._fields}
        if unknown := sorted(options.keys() - own.keys()):
            raise TypeError(
                f"TreeDisplay has no option {listing(unknown)}. Its options are "
                f"{listing(own)}."
            )
        chosen = _Options(**own | options)
        if not show_support:
            chosen = chosen._replace(support=None)
        self.pies_: Any = None
        self.ages_: Any = None
        draw = self._draw_fan if chosen.fan else self._draw
        draw(ax, self._read(chosen), chosen)
        return self

    def _read(self, options: _Options) -> _Content:
        tree = one_tree(self.tree, "tree")
        options.check()
        edges = None
        if self._edges is not None and options.may_need_edges:
            edges = edges_by_node(tree, self._edges)
        names = dict(zip(tree._leaves, tree.leaf_names, strict=True))
        supports = read_supports(tree, options.support, edges, self._support_kind)
        shares = quartet_shares(tree, edges) if options.pies else {}
        if len(names) > _MAX_NAMES:
            if shares:
                warn([f"Pies do not fit past {_MAX_NAMES} leaves, so none is drawn."])
            names, supports, shares = {}, Supports({}), {}
        states = None
        chances: dict[int, Floats] = {}
        state_groups: list[Group] = []
        if options.trait is not None:
            trait = by_leaf(options.trait, "trait")
            known = trait_by_leaf(tree, trait)
            if not is_discrete(known):
                states = node_states(tree, known)
            else:
                chances, state_groups = _read_states(tree, known)
        ages = (
            None
            if options.fan or options.time_axis is False
            else marks.age_intervals(tree)
        )
        is_rooted = _is_rooted(tree, options.rooted)
        if options.time_axis:
            tree.ages()  # which refuses missing lengths
            is_rooted = True
        elif ages is not None and (ages.empty or not is_rooted):
            ages = None

        lengths = np.append(0, tree.lengths[1:])
        positive = lengths[lengths > 0]
        stand_in = np.median(positive) if positive.size else 1
        return _Content(
            tree=tree,
            is_rooted=is_rooted,
            lengths=np.where(np.isnan(lengths), stand_in, np.maximum(lengths, 0)),
            is_dotted=np.isnan(lengths) & bool(positive.size),
            has_lengths=bool(positive.size),
            names=names,
            supports=supports,
            shares=shares,
            groups=read_groups(tree, options.colors),
            states=states,
            chances=chances,
            state_groups=state_groups,
            ages=ages,
        )

    def _draw_fan(self, ax: Any, content: _Content, options: _Options) -> None:
        layout, owns_figure = _lay_out(content, options, in_gaps=False), ax is None
        depth = layout.x.max() or 1.0
        bar_length = _bar_length(content, options, depth)
        ax = get_axes(ax, (_FAN_WIDTH, _FAN_WIDTH))
        ax.set_axis_off()
        width, height = inner_size(ax)
        keys = Keys(ax, width)
        self._draw_keys(keys, content, options, bar_length, start=-depth)
        if owns_figure:
            ax.figure.set_figheight(_FAN_WIDTH + keys.height / 72)
            height += keys.height
        radius = max(min(width, height - keys.height) / 2, height / 8)
        pitch = 4 * radius / len(content.tree.leaf_names)  # about, at the leaves
        sizes = Sizes.of(pitch, has_tips=content.has_tips, has_pies=True)
        self.names_, reach = fan.write_names(
            ax, layout, content.names, radius, sizes.tip
        )
        unit = depth / reach  # the length of a point
        ax.set(xlim=(-width / 2 * unit, width / 2 * unit), aspect="equal")
        ax.set_ylim((radius - height) * unit, radius * unit)
        norm = None if content.states is None else self.colorbar_.norm
        lines = content.lengths, content.is_dotted, content.states
        self.edges_ = fan.draw_lines(ax, layout, *lines, norm, sizes)
        x, y = fan.around(layout, layout.x, layout.row).T
        placed = layout._replace(x=x, row=y)
        self._draw_pies(ax, placed, content, sizes)
        self.supports_ = write_labels(
            ax, placed, {}, content.supports.texts, content.shares, sizes
        ).supports
        self._color_labels(content)
        marks.draw_tips(ax, x, y, content.state_groups or content.groups, sizes.tip)
        self.ax_, self.figure_ = ax, ax.figure

    def _draw(self, ax: Any, content: _Content, options: _Options) -> None:
        n_leaves = len(content.tree.leaf_names)
        in_gaps = bool(content.supports.texts or content.shares)
        layout = _lay_out(content, options, in_gaps=in_gaps)
        if content.ages is not None:  # the root may be older than it is drawn
            oldest = max(map(max, content.ages), default=0)
            layout = layout._replace(x=layout.x + max(oldest - layout.x.max(), 0))
        depth = layout.x.max() or 1.0
        bar_length = _bar_length(content, options, depth)

        owns_figure = ax is None
        inches = (
            _FIGURE_WIDTH,
            _tree_height(n_leaves, bool(content.shares or content.chances)),
        )
        ax = get_axes(ax, inches)
        ax.set_axis_off()
        width, height = (
            72 * np.array(inches) - _PADDING if owns_figure else inner_size(ax)
        )
        keys_height = self._draw_keys(Keys(ax, width), content, options, bar_length)
        if owns_figure:
            ax.figure.set_figheight(inches[1] + keys_height / 72)
        else:
            height = max(height - keys_height, height / 4)
        row_height = height / (n_leaves + 0.4)
        ax.set_ylim(n_leaves - 0.3 + keys_height / row_height, -0.7)

        sizes = Sizes.of(
            row_height,
            has_tips=content.has_tips,
            has_pies=bool(content.shares or content.chances),
        )
        self._draw_marks(ax, layout, content, sizes)
        texts = content.names, content.supports.texts
        labels = write_labels(ax, layout, *texts, content.shares, sizes)
        self.names_, self.supports_ = labels.names, labels.supports
        self._color_labels(content)
        scale = fit_labels(labels, width - 2 * MARGIN, depth)
        left = MARGIN + (sizes.pie / 2 if content.chances else 0)
        scale *= 1 - (left - MARGIN) / (scale * depth)
        ax.set_xlim(-left / scale, (width - left) / scale)
        tip_x = layout.x.copy()
        tip_x[list(content.names)] += np.divide(tip_shifts(labels), scale)
        marks.draw_tips(
            ax, tip_x, layout.row, content.state_groups or content.groups, sizes.tip
        )
        self.ax_, self.figure_ = ax, ax.figure

    def _draw_keys(
        self,
        keys: Keys,
        content: _Content,
        options: _Options,
        bar_length: float,
        start: float = 0.0,
    ) -> float:
        """Draw the keys from the bottom up, and return their height."""
        if content.supports.texts and content.supports.meaning:
            keys.add_note(f"Support: {content.supports.meaning}")
        if content.is_dotted.any():
            keys.add_note("Dotted edges are of unknown length")
        if not content.is_rooted:
            keys.add_note("Unrooted tree")
        if content.shares:
            keys.add_pies(marks.pie_colors(in_grey=content.is_colored))
        self.legend_ = keys.add_groups(content.groups, title_of(options.colors))
        if content.chances:
            self.legend_ = keys.add_groups(
                content.state_groups, title_of(options.trait)
            )
        self.colorbar_: Any = None
        self.scale_bar_ = None
        if content.states is not None:
            title = title_of(options.trait) or "Trait"
            self.colorbar_ = keys.add_colorbar(content.states, title)
        if content.ages is not None:
            keys.add_time_axis(bar_length, options.units)
        elif bar_length:
            self.scale_bar_ = keys.add_scale_bar(bar_length, options.units, start)
        return keys.height

    def _draw_marks(
        self, ax: Any, layout: NodePlaces, content: _Content, sizes: Sizes
    ) -> None:
        lines = ax, layout, content.lengths, content.is_dotted
        if content.states is None:
            self.edges_ = marks.draw_edges(*lines)
        else:
            norm = self.colorbar_.norm
            self.edges_ = marks.draw_states(*lines, content.states, norm, sizes.row)
        if content.ages is not None:
            self.ages_ = marks.draw_ages(ax, layout, content.ages, sizes.row)
        self._draw_pies(ax, layout, content, sizes)

    def _draw_pies(
        self, ax: Any, layout: NodePlaces, content: _Content, sizes: Sizes
    ) -> None:
        if content.shares:
            colors = marks.pie_colors(in_grey=content.is_colored)
            self.pies_ = marks.draw_pies(ax, layout, content.shares, sizes.pie, colors)
        if content.chances:
            colors = [group.color for group in content.state_groups]
            self.pies_ = marks.draw_pies(
                ax, layout, content.chances, sizes.pie, colors, on_nodes=True
            )

    def _color_labels(self, content: _Content) -> None:
        """Colour the names by group. Supports are blue if no colour means anything."""
        name_of = dict(zip(content.names, self.names_, strict=True))
        for group in content.groups:
            for node in name_of.keys() & group.nodes:
                name_of[node].set_color(group.color)
        if not (content.is_colored or content.shares) and content.ages is None:
            for support in self.supports_:
                support.set_color(color(0))


def _lay_out(content: _Content, options: _Options, *, in_gaps: bool) -> NodePlaces:
    order = {"in_gaps": in_gaps, "ladderize": options.ladderize}
    return lay_out(
        content.tree, content.lengths, centred=not content.is_rooted, **order
    )


def _read_states(tree: Tree, known: pd.Series) -> tuple[dict[int, Floats], list[Group]]:
    """The chances of the states in each inner node, and the leaves that have each."""
    table = node_probabilities(tree, known)
    inner = table.drop(tree._leaves)
    names = np.array(tree.leaf_names, dtype=object)[known.index]
    states = pd.Categorical(
        table.idxmax(axis=1).iloc[tree._leaves].iloc[known.index], table.columns
    )
    groups = read_groups(tree, pd.Series(states, names))
    return dict(zip(inner.index, inner.to_numpy(), strict=True)), groups


def _is_rooted(tree: Tree, rooted: bool | None) -> bool:
    if rooted is None:
        rooted = tree.rooted
    if rooted is None:
        return bool(np.count_nonzero(tree.parent == 0) < 3)
    return rooted


def _bar_length(content: _Content, options: _Options, depth: float) -> float:
    """That of the time axis, or else of the scale bar."""
    if content.ages is not None:
        return depth
    scale_bar = content.has_lengths and options.scale_bar
    if isinstance(scale_bar, bool | np.bool_):
        return float(10 ** np.floor(np.log10(depth / 3))) if scale_bar else 0.0
    if scale_bar > depth:
        raise ValueError(
            f"scale_bar={scale_bar:g} is longer than the tree, which is drawn "
            f"{depth:.3g} deep. Choose a shorter bar, or True."
        )
    return scale_bar


def _tree_height(n_leaves: int, has_pies: bool) -> float:
    """In inches. The rows of a larger tree are closer together."""
    if n_leaves > _MAX_NAMES:
        return 8.5
    rows = min(0.3 * n_leaves, 2.5 + (0.15 if has_pies else 0.105) * n_leaves)
    return 0.9 + rows
