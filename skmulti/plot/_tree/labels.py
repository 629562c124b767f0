"""The text and the keys of a drawn tree, placed so that all of it can be read.

Sizes and widths are in points.

They hang from the lower left corner of the axes, in points, so that a layout engine
can stretch the tree without crowding them.
"""

from collections import defaultdict
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from .._axes import GREY, pale
from .._frame import LINE_HEIGHT, extent, wrap
from .layout import NodePlaces
from .marks import PIE_GAP, Group, tip_style

PAD = 2.5
_MOST_FOR_TEXT = 0.65  # of the width of the axes
_LONGEST_UNGUIDED = 30  # from a leaf to its name


class Sizes(NamedTuple):
    """The heights of what is drawn in a row, and of the row."""

    row: float
    name: float
    support: float
    tip: float
    pie: float

    @classmethod
    def of(cls, row: float, *, has_tips: bool, has_pies: bool) -> "Sizes":
        """The largest that fit a row, up to those of ordinary print."""
        tip = float(np.clip(0.6 * row, 2, 6)) if has_tips else 0.0
        pie = min(0.8 * row, 18) if has_pies else 0.0
        return cls(row, min(0.8 * row, 10), min(0.66 * row, 8), tip, pie)

    @property
    def is_crowded(self) -> bool:
        """Whether what stands between two rows is in the way of their names."""
        return self.row < 1.2 * (self.name + max(self.support, self.pie))


class Labels(NamedTuple):
    """The annotations of the leaves and of the inner nodes, and the places of pies."""

    names: list[Any]
    supports: list[Any]
    pies: list[tuple[float, float]]
    sizes: Sizes


def write_labels(
    ax: Any,
    layout: NodePlaces,
    names: dict[int, str],
    supports: dict[int, str],
    pies: Iterable[int],
    sizes: Sizes,
) -> Labels:
    """Write each label to the right of its node, and of any marker or pie there."""

    def write(text: str, node: int, indent: float, size: float) -> Any:
        return ax.annotate(
            text,
            (layout.x[node], layout.row[node]),
            xytext=(indent + PAD, 0),
            textcoords="offset points",
            va="center",
            fontsize=size,
            parse_math=False,
            annotation_clip=False,
        )

    with_pie = {layout.lower[edge] for edge in pies}
    places = [(layout.x[node], layout.row[node]) for node in with_pie]
    labels = Labels([], [], places, sizes)
    for node, text in names.items():
        labels.names.append(write(text, node, sizes.tip / 2, sizes.name))
    for edge, text in supports.items():
        node = layout.lower[edge]
        indent = PIE_GAP + sizes.pie if node in with_pie else 0
        support = write(text, node, indent, sizes.support)
        if layout.n_children[node] == 1:  # the edge goes straight on, behind the label
            support.set_bbox({"facecolor": pale(0), "edgecolor": "none", "pad": 0.5})
        labels.supports.append(support)
    return labels


def text_width(text: Any) -> float:
    """The larger of a text's widths on a screen and in a vector file."""
    from matplotlib.textpath import text_to_path

    on_screen = text.get_window_extent().width * 72 / text.figure.dpi
    font = text.get_fontproperties()
    lines = text.get_text().splitlines()
    in_file = max(
        text_to_path.get_text_width_height_descent(line, font, ismath=False)[0]
        for line in lines
    )
    return 1.03 * float(max(on_screen, in_file))


def _reach(text: Any) -> float:
    """From a node to the end of its label."""
    return float(text.xyann[0] + text_width(text))


def _obstacles(labels: Labels) -> list[list[tuple[float, float]]]:
    """For each name, the place and the reach of the inner labels and pies beside it."""
    by_row = defaultdict(list)
    clearance = 0.7 * labels.sizes.tip  # half of the widest marker
    for support in labels.supports:
        x, row = support.xy
        by_row[row].append((x, _reach(support) + clearance))
    for x, row in labels.pies:
        by_row[row].append((x, PIE_GAP + labels.sizes.pie + clearance))
    steps = (-0.5, 0, 0.5) if labels.sizes.is_crowded else (0,)
    rows = [name.xy[1] for name in labels.names]
    return [[label for step in steps for label in by_row[row + step]] for row in rows]


def _needs(
    labels: Labels, obstacles: list[list[tuple[float, float]]]
) -> list[tuple[float, float]]:
    """Places on the tree, each with the room that text needs to its right."""
    needs = [(text.xy[0], _reach(text)) for text in labels.supports]
    for name, beside in zip(labels.names, obstacles, strict=True):
        name_width = _reach(name)
        needs.append((name.xy[0], name_width))
        needs += [(x, width + name_width) for x, width in beside]
    return needs


def _move_name(name: Any, offset: float, longest_unguided: float) -> None:
    name.xyann = (offset + name.xyann[0], 0)
    if offset > longest_unguided:
        guide = {"arrowstyle": "-", "color": GREY, "linewidth": 0.3}
        guide |= {"shrinkA": 0, "shrinkB": 0}
        place = {"xytext": (offset, 0), "textcoords": "offset points"}
        name.axes.annotate("", name.xy, arrowprops=guide, zorder=2, **place)


def fit_labels(labels: Labels, width: float, depth: float) -> float:
    """Keep the labels apart and within a width. Return the points per unit of length.

    `depth` is the length from the left of the tree to its farthest leaf.
    """
    obstacles = _obstacles(labels)
    needs = _needs(labels, obstacles)
    widest = max((need for _, need in needs), default=0.0)
    if widest > _MOST_FOR_TEXT * width:
        for text in labels.names + labels.supports:
            text.set_fontsize(text.get_fontsize() * _MOST_FOR_TEXT * width / widest)
        obstacles = _obstacles(labels)
        needs = _needs(labels, obstacles)

    # The tree keeps a tenth of the width even if the smallest font is too large.
    scales = [max(width - need, width / 10) / x for x, need in needs if x > 0]
    scale, tip = min([width / depth, *scales]), labels.sizes.tip
    for name, beside in zip(labels.names, obstacles, strict=True):
        overlaps = [(x - name.xy[0]) * scale + reach for x, reach in beside]
        # A marker moves with its name, and a line always leads to it.
        _move_name(name, max([0.0, *overlaps]), 0 if tip else _LONGEST_UNGUIDED)
    return float(scale)


def tip_shifts(labels: Labels) -> list[float]:
    """How far each name, and so its marker, was moved from its leaf."""
    return [name.xyann[0] - PAD - labels.sizes.tip / 2 for name in labels.names]


MARGIN = 3  # this and the following are in points
_FONT_SIZE = 8
_SPACING = 4
_BAR_WIDTH, _BAR_HEIGHT = 170, 7
_PIE_NAMES = ["This edge", "Commoner rival", "Rarer rival"]


class Keys:
    """A stack of keys at the foot of some axes. Each is added above the earlier."""

    def __init__(self, ax: Any, width: float) -> None:
        from matplotlib.transforms import Affine2D, ScaledTranslation

        self._ax, self._width = ax, width - 2 * MARGIN
        self.height = 0.0
        inches = Affine2D().scale(1 / 72) + ax.figure.dpi_scale_trans
        self._points = inches + ScaledTranslation(0, 0, ax.transAxes)

    def add_note(self, note: str, indent: float = 0) -> None:
        """Write a line of text, or several if it is too long."""
        text = self._ax.text(
            MARGIN + indent,
            self.height,
            note,
            transform=self._points,
            fontsize=_FONT_SIZE,
            va="bottom",
            parse_math=False,
        )
        wrap(text, self._width - indent)
        self.height += extent(text)[1] + _SPACING

    def add_groups(self, groups: list[Group], title: str) -> Any:
        """Add the legend of the leaves' groups, if they have names."""
        from matplotlib.lines import Line2D

        named = [group for group in groups if group.name]
        if not named:
            return None
        handles = [Line2D([], [], **tip_style(group, 6)) for group in named]
        return self._add_legend(handles, [group.name for group in named], title)

    def add_pies(self, colors: list[Any]) -> None:
        """Add the legend of the slices."""
        from matplotlib.patches import Patch

        handles = [Patch(facecolor=color, linewidth=0) for color in colors]
        self._add_legend(handles, _PIE_NAMES, "Shares of quartets")

    def _add_legend(self, handles: list[Any], names: list[str], title: str) -> Any:
        """Add a legend with as few rows as the width allows."""
        from matplotlib.legend import Legend

        n_columns = len(names)
        while True:
            legend = Legend(
                self._ax,
                handles,
                names,
                ncols=n_columns,
                title=title,
                loc="lower left",
                bbox_to_anchor=(MARGIN, self.height),
                bbox_transform=self._points,
                alignment="left",
                frameon=False,
                fontsize=_FONT_SIZE,
                title_fontsize=_FONT_SIZE,
                borderpad=0,
                borderaxespad=0,
                handlelength=1,
                handletextpad=0.4,
                columnspacing=1.3,
            )
            for text in *legend.get_texts(), legend.get_title():
                text.set_parse_math(False)
                wrap(text, self._width - 2 * _FONT_SIZE)
            width, height = extent(legend)
            room = 0.97 * self._width  # text is a little wider in some formats
            if width <= room or n_columns == 1:
                break
            n_columns = max(min(int(n_columns * room / width) + 1, n_columns - 1), 1)
        self.height += height + 2 * _SPACING
        return self._ax.add_artist(legend)

    def add_colorbar(self, states: Any, title: str) -> Any:
        """Add a bar of the colours that some states have, under a title."""
        from matplotlib.cm import ScalarMappable

        indent = 1.5 * _FONT_SIZE  # for half of the first tick's label
        width = min(_BAR_WIDTH, self._width - 2 * indent)
        self.height += LINE_HEIGHT * _FONT_SIZE + _SPACING
        bounds = MARGIN + indent, self.height, width, _BAR_HEIGHT
        cax = self._ax.inset_axes(bounds, transform=self._points)
        cax.tick_params(labelsize=_FONT_SIZE, length=2, pad=1.5)
        colors = ScalarMappable()
        low, high = states.min(), states.max()
        is_constant = high - low <= 1e-12 * abs(high)  # but for rounding
        colors.set_clim(low, low if is_constant else high)
        bar = self._ax.figure.colorbar(colors, cax=cax, orientation="horizontal")
        bar.outline.set_visible(False)
        # Few ticks, with no offset that would need a line of its own.
        ticks = bar.locator.tick_values(bar.vmin, bar.vmax)
        ticks = ticks[(ticks >= bar.vmin) & (ticks <= bar.vmax)]
        labels = [f"{tick:.10g}" for tick in ticks]
        needed = len(ticks) * (max(map(len, labels)) + 2) * 0.65 * _FONT_SIZE
        step = int(np.ceil(needed / width))
        bar.set_ticks(ticks[::step], labels=labels[::step])
        self.height += _BAR_HEIGHT + _SPACING / 2
        self.add_note(title, indent)
        self.height += _SPACING
        return bar

    def add_time_axis(self, present: float, units: str) -> None:
        """Add an axis of ages, which run leftwards from the present."""
        from matplotlib.ticker import MaxNLocator
        from matplotlib.transforms import blended_transform_factory

        self.add_note(f"Age ({units})" if units else "Age")
        across = blended_transform_factory(self._ax.transData, self._points)
        ages = np.asarray(MaxNLocator(6, steps=[1, 2, 5, 10]).tick_values(0, present))
        ages = ages[(ages >= 0) & (ages <= present)]
        line = self.height + LINE_HEIGHT * _FONT_SIZE + _SPACING
        style = {"color": GREY, "linewidth": 0.8, "transform": across, "clip_on": False}
        self._ax.plot([0, present], [line, line], **style)
        self._ax.plot(present - ages, np.full(len(ages), line), marker=3, **style)
        for age in ages:
            text = {"ha": "center", "va": "bottom", "fontsize": _FONT_SIZE}
            self._ax.text(
                present - age, self.height, f"{age:g}", transform=across, **text
            )
        self.height = line + _SPACING

    def add_scale_bar(self, length: float, units: str, start: float = 0.0) -> Any:
        """Add a bar that has a length on the tree's own scale."""
        from matplotlib.transforms import blended_transform_factory

        ax = self._ax
        across = blended_transform_factory(ax.transData, self._points)
        middle = self.height + _FONT_SIZE / 2 + 1
        style = {"color": GREY, "linewidth": 2, "solid_capstyle": "butt"}
        (bar,) = ax.plot(
            [start, start + length], [middle, middle], transform=across, **style
        )
        ax.annotate(
            f"{length:g} ({units})" if units else f"{length:g}",
            (start + length, middle),
            xycoords=across,
            xytext=(5, 0),
            textcoords="offset points",
            va="center",
            fontsize=_FONT_SIZE,
            parse_math=False,
        )
        self.height += LINE_HEIGHT * _FONT_SIZE + _SPACING
        return bar
