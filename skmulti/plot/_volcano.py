"""The volcano plot."""

from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import special

from .._core.messages import label
from .._core.params import check_integer
from ._axes import BLUE, GREY, ORANGE, add_legend, fitted, get_axes, set_labels


class VolcanoDisplay:
    """Each gene's evidence against its estimated difference.

    Parameters
    ----------
    table : DataFrame
        Columns `estimate`, `z` and `selected`, indexed by gene.
    xlabel : str, default="Estimate"
        The label of the horizontal axis.

    Attributes
    ----------
    points_ : PathCollection
        The genes that were tested.
    labels_ : list of Annotation
        The names shown.
    ax_ : Axes
        The axes.
    figure_ : Figure
        Their figure.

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
            Where to draw; by default, a new figure.

        Returns
        -------
        VolcanoDisplay
            The display.
        """
        model = fitted(estimator, "_effects", "a DifferentialExpression")
        table, which = model._effects(contrast)
        display = cls(table, xlabel=f"Estimate, {which}")
        return display.plot(ax=ax, n_labels=n_labels)

    def plot(self, ax: Any = None, *, n_labels: int = 8) -> Self:
        """Draw the genes.

        Parameters
        ----------
        ax : Axes, default=None
            Where to draw; by default, a new figure.
        n_labels : int, default=8
            How many of the best selected genes to name, where there is room.

        Returns
        -------
        VolcanoDisplay
            The display.
        """
        check_integer("n_labels", n_labels, 0)
        ax, table = get_axes(ax, (6.4, 4.8)), self.table.dropna(subset="z")
        x, selected = table["estimate"].to_numpy(), table["selected"].to_numpy()
        y = -(special.log_ndtr(-np.abs(table["z"].to_numpy())) + np.log(2)) / np.log(10)
        colors = np.where(selected, np.where(x > 0, ORANGE, BLUE), GREY)
        self.points_ = ax.scatter(
            x, y, s=9, c=colors, alpha=0.7, lw=0, rasterized=len(x) > 5000
        )
        width, height = 1.25 * np.abs(x).max(initial=0) or 1, 1.08 * y.max(initial=1)
        ax.set(xlim=(-width, width), ylim=(0, height))

        self.labels_: list[Any] = []
        for i in [i for i in np.argsort(-y) if selected[i]][:n_labels]:
            gaps = [np.abs(np.subtract(text.xy, (x[i], y[i]))) for text in self.labels_]
            if not any((gap < (0.35 * width, 0.03 * height)).all() for gap in gaps):
                place = {
                    "xytext": (0, 3),
                    "textcoords": "offset points",
                    "ha": "center",
                }
                style = {"fontsize": "x-small", "parse_math": False, **place}
                self.labels_.append(
                    ax.annotate(label(table.index[i]), (x[i], y[i]), **style)
                )
        handles = [ax.plot([], [], "o", color=c, ms=4)[0] for c in (BLUE, ORANGE)]
        counts = np.sum(selected & (x <= 0)), np.sum(selected & (x > 0))
        add_legend(
            ax, handles, [f"{counts[0]:,} down", f"{counts[1]:,} up"], loc="lower right"
        )
        set_labels(ax, self.xlabel, "-log10 p")
        self.ax_, self.figure_ = ax, ax.figure
        return self
