"""The interaction plot."""

from typing import Any, Self

import numpy as np
import pandas as pd

from .._core.messages import label
from .._core.params import check_choice
from .._linear.marginal import marginal_means
from .._linear.terms import find_factors
from ._axes import add_legend, fitted, get_axes, set_labels

_MARKERS = "osD^vP<X>"


class InteractionDisplay:
    """Observed means against one factor, with a line for each level of another.

    Bars are one standard error, from each cell's own variance. Lines that are not
    parallel suggest an interaction.

    Parameters
    ----------
    mean : DataFrame
        The means, with a row for each position and a column for each line.
    std_error : DataFrame
        Their standard errors, in the same layout.
    title : str, default=""
        The title.

    Attributes
    ----------
    lines_ : list of ErrorbarContainer
        One for each line.
    ax_ : Axes
        The axes.
    figure_ : Figure
        Their figure.

    Examples
    --------
    >>> from skmulti import PBAnova
    >>> from skmulti.datasets import make_heteroscedastic
    >>> from skmulti.plot import InteractionDisplay
    >>> anova = PBAnova().fit(*make_heteroscedastic(random_state=0))
    >>> display = InteractionDisplay.from_estimator(anova, x="B", trace="A")
    """

    def __init__(
        self, mean: pd.DataFrame, std_error: pd.DataFrame, *, title: str = ""
    ) -> None:
        self.mean = mean
        self.std_error = std_error
        self.title = title

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        *,
        x: Any = None,
        trace: Any = None,
        weights: str = "proportional",
        ax: Any = None,
    ) -> Self:
        """Plot the means of a fitted group estimator.

        Parameters
        ----------
        estimator : estimator
            Any fitted estimator with `cells_`.
        x : str, default=None
            The factor along the axis; by default the first that is not `trace`.
        trace : str or list, default=None
            The factors that get a line for each level; by default the first that
            is not `x`. The remaining factors are averaged over.
        weights : {"proportional", "equal"}, default="proportional"
            How to average, as in `PBContrasts`.
        ax : Axes, default=None
            Where to draw; by default, a new figure.

        Returns
        -------
        InteractionDisplay
            The display.
        """
        check_choice("weights", weights, ("proportional", "equal"))
        cells = fitted(estimator, "cells_", "a group estimator")._cells
        along = [] if x is None else find_factors(x, cells.names, "x")
        lines = [] if trace is None else find_factors(trace, cells.names, "trace")
        rest = [j for j in range(len(cells.names)) if j not in along + lines]
        if x is None:
            along, rest = rest[:1], rest[1:]
        if trace is None:
            lines, rest = rest[:1], rest[1:]
        if len(along) != 1 or along[0] in lines:
            raise ValueError("x must name one factor, and trace must name others.")

        marginal = marginal_means(cells, lines + along, weights)
        keys, line = np.unique(marginal.codes[:, :-1], axis=0, return_inverse=True)
        variance = marginal.averager.power(2) @ (cells.var / cells.n)
        values = cells.location(marginal.averager @ cells.mean), np.sqrt(variance)
        grid = np.full((2, cells.sizes[along[0]], len(keys)), np.nan)
        grid[:, marginal.codes[:, -1], line.ravel()] = np.where(
            marginal.complete, values, np.nan
        )
        labels = {
            "index": cells.levels[along[0]].set_names([cells.names[along[0]]]),
            "columns": cells.index(keys, lines) if lines else ["mean"],
        }
        others = ", ".join(str(cells.names[j]) for j in rest)
        return cls(
            pd.DataFrame(grid[0], **labels),
            pd.DataFrame(grid[1] * cells.scale, **labels),
            title=others and f"Averaged over {others}",
        ).plot(ax=ax)

    def plot(self, ax: Any = None) -> Self:
        """Draw the lines.

        Parameters
        ----------
        ax : Axes, default=None
            Where to draw; by default, a new figure.

        Returns
        -------
        InteractionDisplay
            The display.
        """
        ax = get_axes(ax)
        n_positions, n_lines = self.mean.shape
        positions = np.arange(n_positions)
        shifts = (np.arange(n_lines) - (n_lines - 1) / 2) * min(0.04, 0.4 / n_lines)
        self.lines_ = [
            ax.errorbar(
                positions + shift,
                self.mean.iloc[:, j].to_numpy(),
                self.std_error.iloc[:, j].fillna(0).to_numpy(),
                marker=_MARKERS[j % len(_MARKERS)],
                capsize=3,
            )
            for j, shift in enumerate(shifts)
        ]
        texts = [label(level) for level in self.mean.index]
        rotation = 90 if sum(map(len, texts)) > 50 else 0
        ax.set_xticks(positions, texts, parse_math=False, rotation=rotation)
        ax.set_xlim(-0.4, n_positions - 0.6)
        if n_lines > 1:
            names = ", ".join(str(n) for n in self.mean.columns.names if n is not None)
            add_legend(ax, self.lines_, [*map(label, self.mean.columns)], title=names)
        name = "" if self.mean.index.name is None else str(self.mean.index.name)
        set_labels(ax, name, "Mean ± standard error", self.title)
        self.ax_, self.figure_ = ax, ax.figure
        return self
