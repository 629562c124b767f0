"""The volcano plot."""

from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import special

from .._core.messages import label
from .._core.params import check_integer
from ._axes import GREY, color, fitted
from ._frame import Frame, Key, name_points


class VolcanoDisplay:
    """Draw each gene's evidence against its estimated difference.

    The higher a gene lies, the smaller is its p-value. Selected genes are orange if
    they go up and blue if they go down, and the others are grey.

    Read more in :doc:`/guide/expression`.

    Parameters
    ----------
    table : DataFrame
        It has one row for each gene, which the index names, and the columns
        `estimate`, `z` and `selected`.
    xlabel : str, default="Estimate"
        The label of the horizontal axis.

    Attributes
    ----------
    points_ : PathCollection
        The genes that were tested.
    labels_ : list of Annotation
        The names of genes that are shown.
    ax_ : Axes
        The axes that hold the plot.
    figure_ : Figure
        The figure that holds the axes.

    Examples
    --------
    >>> from skmulti import DifferentialExpression
    >>> from skmulti.datasets import make_expression
    >>> from skmulti.plot import VolcanoDisplay
    >>> X, y, _ = make_expression(n_genes=2000, random_state=0)
    >>> display = VolcanoDisplay.from_estimator(DifferentialExpression().fit(X, y))
    """

    def __init__(self, table: pd.DataFrame, *, xlabel: str = "Estimate") -> None:
        self.table = table
        self.xlabel = xlabel

    @classmethod
    def from_estimator(
        cls, estimator: Any, *, contrast: Any = None, n_labels: int = 8, ax: Any = None
    ) -> Self:
        """Plot the genes of a fitted `DifferentialExpression`.

        Parameters
        ----------
        estimator : DifferentialExpression
            The fitted selector.
        contrast : str, default=None
            The name of a contrast in `contrasts_`, such as "b - a", to draw with its
            own p-values and selection. By default, the tests of `table_` are drawn
            against the estimate of each gene's most significant contrast.
        n_labels : int, default=8
            How many of the best selected genes to name, where there is room.
        ax : Axes, default=None
            The axes to draw in. By default, a new figure is made.

        Returns
        -------
        VolcanoDisplay
            The display, which holds the numbers and the artists.
        """
        model = fitted(estimator, "scores_", "a DifferentialExpression")
        table, which = model._effects(contrast)
        display = cls(table, xlabel=f"Estimate, {which}")
        return display.plot(ax=ax, n_labels=n_labels)

    def plot(self, ax: Any = None, *, n_labels: int = 8) -> Self:
        """Draw the genes.

        Parameters
        ----------
        ax : Axes, default=None
            The axes to draw in. By default, a new figure is made.
        n_labels : int, default=8
            How many of the best selected genes to name, where there is room.

        Returns
        -------
        VolcanoDisplay
            The display itself.
        """
        check_integer("n_labels", n_labels, 0)
        frame = Frame(ax, (6.4, 4.8))
        ax, table = frame.ax, self.table.dropna(subset="z")
        x, selected = table["estimate"].to_numpy(), table["selected"].to_numpy()
        y = -(special.log_ndtr(-np.abs(table["z"].to_numpy())) + np.log(2)) / np.log(10)
        colors = np.where(selected, np.where(x > 0, color(1), color(0)), GREY)
        self.points_ = ax.scatter(
            x, y, s=9, c=colors, alpha=0.7, lw=0, rasterized=len(x) > 5000
        )
        width, height = 1.25 * np.abs(x).max(initial=0) or 1, 1.12 * y.max(initial=1)
        ax.set(xlim=(-width, width), ylim=(0, height))

        handles = [ax.plot([], [], "o", color=c, ms=4)[0] for c in (color(0), color(1))]
        counts = np.sum(selected & (x <= 0)), np.sum(selected & (x > 0))
        key = Key(handles, [f"{counts[0]:,} down", f"{counts[1]:,} up"])
        frame.finish(self.xlabel, "-log10 p", key=key)

        order = np.argsort(-y)
        best = order[selected[order].astype(bool)][:n_labels]
        names = {int(row): label(table.index[row]) for row in best}
        self.labels_ = name_points(ax, np.column_stack([x, y]), names)
        self.ax_, self.figure_ = ax, ax.figure
        return self
