"""The interaction plot."""

from typing import Any, Self

import numpy as np
import pandas as pd

from .._core.names import find_factors
from .._core.params import check_choice
from .._inference.means import marginal_means, mean_columns
from .._model.fitted import FittedModel
from ._axes import fitted, group_names, index_title, series_style
from ._frame import Frame, Key

_FEW_LINES = {"capsize": 3}
_MANY_LINES = {"markersize": 4, "linewidth": 1.2, "elinewidth": 0.5}


class InteractionDisplay:
    """Draw the means against one factor, with a line for each level of another.

    Lines that are not parallel suggest an interaction, which means that the effect of
    one factor depends on the other. The means are those of the estimator's fitted
    model, so they agree with `predict`, and each bar reaches one standard error to
    either side. The title says if they are not the observed means, because they are
    robust, or come from a model with covariates or without some interactions. `PBAnova`
    predicts from the terms that it retains. If it has dropped any, open marks show the
    means before that selection, which are those that its `compare` tests.

    Read more in :doc:`/guide/unequal_variances`.

    Parameters
    ----------
    mean : DataFrame
        The means, with a row for each position and a column for each line.
    std_error : DataFrame
        The standard errors of the means, in the same layout.
    title : str, default=""
        The title of the plot.

    Attributes
    ----------
    lines_ : list of ErrorbarContainer
        The lines with their bars, in the order of the columns.
    ax_ : Axes
        The axes that hold the plot.
    figure_ : Figure
        The figure that holds the axes.

    Examples
    --------
    >>> from skmulti import PBAnova
    >>> from skmulti.datasets import make_heteroscedastic
    >>> from skmulti.plot import InteractionDisplay
    >>> anova = PBAnova().fit(*make_heteroscedastic(random_state=0))
    >>> display = InteractionDisplay.from_estimator(anova, x="B", trace="A")
    """

    _before_selection: pd.DataFrame | None = None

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
            A fitted estimator that has `cells_`, such as `Anova` or `PBTukey`.
        x : str, default=None
            The factor along the horizontal axis. By default, it is the first factor
            that is not in `trace`.
        trace : str or list, default=None
            The factors that get a line for each level. By default, it is the first
            factor other than `x`. The remaining factors are averaged over.
        weights : {"proportional", "equal"}, default="proportional"
            Whether the cells that are averaged count by their size, or equally.
        ax : Axes, default=None
            The axes to draw in. By default, a new figure is made.

        Returns
        -------
        InteractionDisplay
            The display, which holds the numbers and the artists.
        """
        check_choice("weights", weights, ("proportional", "equal"))
        estimator = fitted(estimator, "cells_", "a group estimator")
        model, cells = estimator._model, estimator._sample.cells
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

        keys = cells.occurring(lines)  # one empty row, if no lines
        n_positions = cells.sizes[along[0]]
        positions = np.tile(np.arange(n_positions), len(keys))
        codes = np.column_stack([np.repeat(keys, n_positions, axis=0), positions])
        labels = {
            "index": cells.levels[along[0]].set_names([cells.names[along[0]]]),
            "columns": cells.index(keys, lines) if lines else ["mean"],
        }

        def tables(model: FittedModel) -> list[pd.DataFrame]:
            means = marginal_means(model, lines + along, codes, weights)
            columns = mean_columns(model, means, model.variances.spread(means.loadings))
            shown = columns["mean"], columns["std_error"]
            return [pd.DataFrame(c.reshape(len(keys), -1).T, **labels) for c in shown]

        unselected = getattr(estimator, "_model_before_selection", None)
        title = _title(model, rest, is_selected=unselected is not None)
        mean, std_error = tables(model)
        display = cls(mean, std_error, title=title)
        if unselected is not None:
            display._before_selection = tables(unselected)[0]
        return display.plot(ax=ax)

    def plot(self, ax: Any = None) -> Self:
        """Draw the lines.

        Parameters
        ----------
        ax : Axes, default=None
            The axes to draw in. By default, a new figure is made.

        Returns
        -------
        InteractionDisplay
            The display itself.
        """
        frame = Frame(ax)
        ax = frame.ax
        n_positions, n_lines = self.mean.shape
        positions = np.arange(n_positions)
        shifts = (np.arange(n_lines) - (n_lines - 1) / 2) * min(0.04, 0.4 / n_lines)
        self.lines_ = [
            ax.errorbar(
                positions + shift,
                self.mean.iloc[:, j].to_numpy(),
                self.std_error.iloc[:, j].fillna(0).to_numpy(),
                **series_style(j),
                **(_FEW_LINES if n_lines <= 8 else _MANY_LINES),
            )
            for j, shift in enumerate(shifts)
        ]
        if self._before_selection is not None:
            for j, shift in enumerate(shifts):
                style = series_style(j) | {"linestyle": "none", "fillstyle": "none"}
                ax.plot(positions + shift, self._before_selection.iloc[:, j], **style)
        ax.set_xlim(-0.4, n_positions - 0.6)
        key, traces = None, self.mean.columns
        if n_lines > 1:
            handles = [line[0] for line in self.lines_]
            key = Key(handles, group_names(traces), index_title(traces), beside=True)
        frame.finish(
            index_title(self.mean.index),
            "Mean ± standard error",
            self.title,
            key,
            columns=group_names(self.mean.index),
        )
        self.ax_, self.figure_ = ax, ax.figure
        return self


def _title(model: FittedModel, averaged: list[int], is_selected: bool) -> str:
    """Say which means these are, unless they are plainly the observed ones."""
    cells, terms, parts = model.cells, model.terms, []
    if model.robust_method:
        parts.append(f"robust ({model.robust_method}) means")
    if averaged:
        parts.append(f"averaged over {cells.joined_names(averaged)}")
    if is_selected:
        parts.append("from the selected model\n(open marks: before selection)")
    elif terms is not None and (cells.covariates or tuple(cells.factors) not in terms):
        source = "model between subjects" if model.within else "fitted model"
        parts.append(f"from the {source}")
    text = ", ".join(parts)
    return text[:1].upper() + text[1:]
