"""The power curve."""

from dataclasses import KW_ONLY, dataclass
from typing import Any, Self

import numpy as np

from ..anova import anova_power, anova_sample_size
from ._axes import GREY, series_style
from ._frame import Frame, Key, extent, inner_size

_CURVE, _SIZE = "power curve", "size needed"  # these mark our artists in shared axes
_MOST_STACKED = 5


@dataclass(eq=False, repr=False)
class PowerDisplay:
    """Draw the power of a planned experiment against the size of each group.

    Power is the chance that the test detects an effect of the size that you assume.
    To compare several plans, draw them in the same axes and give each a `label`.

    Read more in :doc:`/guide/planning`.

    Parameters
    ----------
    n, power : array-like
        The sizes of a group, and the power at each size.
    target : float, default=None
        A power to mark, together with the first size that reaches it.

    Attributes
    ----------
    line_ : Line2D
        The curve.
    ax_ : Axes
        The axes that hold the plot.
    figure_ : Figure
        The figure that holds the axes.

    Examples
    --------
    >>> from skmulti.plot import PowerDisplay
    >>> display = PowerDisplay.from_design(effect=0.5, n_groups=3, power=0.9)
    """

    n: Any
    power: Any
    _: KW_ONLY
    target: float | None = None

    @classmethod
    def from_design(
        cls,
        *,
        power: float = 0.8,
        label: str | None = None,
        ax: Any = None,
        **design: Any,
    ) -> Self:
        """Plot the power of a planned one-way F test.

        Parameters
        ----------
        power : float, default=0.8
            The power to reach. The curve runs to twice the size that does.
        label : str, default=None
            The curve's name in the legend, for several curves in the same axes.
        ax : Axes, default=None
            The axes to draw in. By default, a new figure is made.
        **design
            The keyword arguments of :func:`~skmulti.anova.anova_power`.

        Returns
        -------
        PowerDisplay
            The display, which holds the numbers and the artists.
        """
        needed = anova_sample_size(power, **design)
        grid = np.linspace(2, max(2 * needed, 10), 100).round()
        n = np.unique(np.append(grid, needed)).astype(int)
        powers = np.array([anova_power(size, **design) for size in n])
        return cls(n, powers, target=power).plot(ax=ax, label=label)

    def plot(self, ax: Any = None, *, label: str | None = None) -> Self:
        """Draw the curve.

        Parameters
        ----------
        ax : Axes, default=None
            The axes to draw in. By default, a new figure is made.
        label : str, default=None
            The curve's name in a legend.

        Returns
        -------
        PowerDisplay
            The display itself.
        """
        frame = Frame(ax)
        ax = frame.ax
        n, power = np.asarray(self.n), np.asarray(self.power)
        n_earlier = sum(line.get_gid() == _CURVE for line in ax.lines)
        style = series_style(n_earlier) | {"marker": ""}
        (self.line_,) = ax.plot(n, power, label=label, gid=_CURVE, **style)
        if self.target is not None and (power >= self.target).any():
            first = np.argmax(power >= self.target)
            point, color = (n[first], power[first]), self.line_.get_color()
            ax.axhline(self.target, color=GREY, linewidth=0.8, zorder=0)
            ax.scatter(*point, color=color, zorder=3)
            offset = {"xytext": (5, -13), "textcoords": "offset points"}
            ax.annotate(f"n = {n[first]:,}", point, color=color, gid=_SIZE, **offset)
        ax.set_ylim(0, 1.02)
        handles, labels = ax.get_legend_handles_labels()
        key = Key(handles, labels, beside=len(labels) > 4) if labels else None
        frame.finish("Size of each group", "Power", key=key)
        _stack_sizes(ax, inner_size(ax)[0])
        self.ax_, self.figure_ = ax, ax.figure
        return self


def _stack_sizes(ax: Any, width: float) -> None:
    """Move down the sizes that would overlap, and hide those that find no room."""
    notes = [text for text in ax.texts if text.get_gid() == _SIZE]
    points_per_unit = width / np.ptp(ax.get_xlim())
    ends = np.full(_MOST_STACKED, -np.inf)  # of the last note on each line
    for note in sorted(notes, key=lambda note: note.xy[0]):
        start = note.xy[0] * points_per_unit
        free = np.flatnonzero(ends < start)
        note.set(visible=bool(free.size), in_layout=False)
        if free.size:
            note.xyann = (5, -13 - 12 * free[0])
            ends[free[0]] = start + extent(note)[0] + 4
