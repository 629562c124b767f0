"""The keys under a drawn tree: its scale bar, legends, colour bar and notes.

They hang from the lower left corner of the axes, in points, so that a layout engine
can stretch the tree without crowding them.
"""

from typing import Any

import numpy as np

from .._axes import GREY
from .._frame import LINE_HEIGHT, extent, wrap
from .leaves import Group
from .marks import tip_style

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

    def add_scale_bar(self, length: float, units: str) -> Any:
        """Add a bar that has a length on the tree's own scale."""
        from matplotlib.transforms import blended_transform_factory

        ax = self._ax
        across = blended_transform_factory(ax.transData, self._points)
        middle = self.height + _FONT_SIZE / 2 + 1
        style = {"color": GREY, "linewidth": 2, "solid_capstyle": "butt"}
        (bar,) = ax.plot([0, length], [middle, middle], transform=across, **style)
        ax.annotate(
            f"{length:g} ({units})" if units else f"{length:g}",
            (length, middle),
            xycoords=across,
            xytext=(5, 0),
            textcoords="offset points",
            va="center",
            fontsize=_FONT_SIZE,
            parse_math=False,
        )
        self.height += LINE_HEIGHT * _FONT_SIZE + _SPACING
        return bar
