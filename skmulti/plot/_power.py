"""The power curve."""

from typing import Any, Self

import numpy as np

from ..anova import anova_power, anova_sample_size
from ._axes import GREY, add_legend, get_axes, set_labels


class PowerDisplay:
    """Power against the size of each group.

    Parameters
    ----------
    n, power : array-like
        The sizes, and the power at each.
    target : float, default=None
        A power to mark, with the first size that reaches it.

    Attributes
    ----------
    line_ : Line2D
        The curve.
    ax_ : Axes
        The axes.
    figure_ : Figure
        Their figure.

    Examples
    --------
    >>> from skmulti.plot import PowerDisplay
    >>> display = PowerDisplay.from_design(effect=0.5, n_groups=3, power=0.9)
    """

    def __init__(self, n: Any, power: Any, *, target: float | None = None) -> None:
        self.n = n
        self.power = power
        self.target = target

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
            The power to reach; the curve runs to twice the size that does.
        label : str, default=None
            The curve's name, for several curves on one set of axes.
        ax : Axes, default=None
            Where to draw; by default, a new figure.
        **design
            The keyword arguments of :func:`~skmulti.anova.anova_power`.

        Returns
        -------
        PowerDisplay
            The display.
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
            Where to draw; by default, a new figure.
        label : str, default=None
            The curve's name in a legend.

        Returns
        -------
        PowerDisplay
            The display.
        """
        ax = get_axes(ax)
        n, power = np.asarray(self.n), np.asarray(self.power)
        (self.line_,) = ax.plot(n, power, label=label)
        if self.target is not None and (power >= self.target).any():
            first = np.argmax(power >= self.target)
            point, color = (n[first], power[first]), self.line_.get_color()
            ax.axhline(self.target, color=GREY, linewidth=0.8, zorder=0)
            ax.scatter(*point, color=color, zorder=3)
            offset = {"xytext": (5, -13), "textcoords": "offset points"}
            ax.annotate(f"n = {n[first]:,}", point, color=color, **offset)
        if label is not None:
            add_legend(ax, *ax.get_legend_handles_labels(), loc="lower right")
        ax.set_ylim(0, 1.02)
        set_labels(ax, "Size of each group", "Power")
        self.ax_, self.figure_ = ax, ax.figure
        return self
