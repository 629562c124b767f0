"""The interaction plot."""

from typing import Any, Self

import numpy as np
import pandas as pd

from .._core.messages import label
from .._core.names import find_factors
from .._core.params import check_choice
from ._axes import add_legend, fitted, get_axes, set_labels
from ._marginal import marginal_estimates

_MARKERS = "osD^vP<X>"


class InteractionDisplay:
    """Means against one factor, with a line for each level of another.

    Lines that are not parallel suggest an interaction. By default the means are the
    observed ones, and bars are one standard error from each cell's own variance. If the
    estimator has covariates or leaves out interactions, both come from its model.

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
        model = fitted(estimator, "cells_", "a group estimator")
        cells = model._cells
        along = [] if x is None else find_factors(x, cells.names, "x")
        lines = [] if trace is None else find_factors(trace, cells.names, "trace")
        rest = [j for j in cells.factors if j not in along + lines]
        if x is None:
            along, rest = rest[:1], rest[1:]
        if trace is None:
            lines, rest = rest[:1], rest[1:]
        has_covariate = any(j in cells.covariates for j in along + lines)
        if len(along) != 1 or along[0] in lines or has_covariate:
            raise ValueError("x must name one factor, and trace must name others.")

        keys = np.unique(cells.codes[:, lines], axis=0)  # one empty row, if no lines
        n_positions = cells.sizes[along[0]]
        positions = np.tile(np.arange(n_positions), len(keys))
        codes = np.column_stack([np.repeat(keys, n_positions, axis=0), positions])
        mean, std_error = marginal_estimates(model, lines + along, codes, weights)
        labels = {
            "index": cells.levels[along[0]].set_names([cells.names[along[0]]]),
            "columns": cells.index(keys, lines) if lines else ["mean"],
        }
        title = []
        if rest:
            averaged = ", ".join(str(cells.names[j]) for j in rest)
            title.append(f"averaged over {averaged}")
        if model._means_model is not None:
            has_subjects = model._profile_fields is not None
            which = "model between subjects" if has_subjects else "fitted model"
            title.append(f"from the {which}")
        text = ", ".join(title)
        return cls(
            pd.DataFrame(mean.reshape(len(keys), -1).T, **labels),
            pd.DataFrame(std_error.reshape(len(keys), -1).T, **labels),
            title=text[:1].upper() + text[1:],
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
