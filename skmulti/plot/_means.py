"""Plots of the groups that were compared: their means and letters, or their ranks."""

import math
from dataclasses import KW_ONLY, dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from .._core.messages import InputTypeError
from .._inference.fit import ComparedMeans
from ._axes import (
    GREY,
    color,
    fit_of,
    group_names,
    index_title,
    interval_scope,
    response_label,
    separate_blocks,
)
from ._frame import Frame, rows_size

_ON_RESPONSE = {
    "mean": "response",
    "lower": "response_lower",
    "upper": "response_upper",
}


@dataclass(eq=False, repr=False)
class MeansDisplay:
    """Draw each group's mean, with its confidence interval and its letters.

    Each bar is a two-sided t interval for one mean alone. It shows how well that mean
    is known, and whether two bars overlap does not tell whether the means differ. The
    letters tell that: two means that share a letter do not differ significantly. Use
    `IntervalDisplay` to draw the differences themselves.

    Read more in :doc:`/guide/classical`.

    Parameters
    ----------
    table : DataFrame
        It has one row for each group, which the index names, and the columns `mean`,
        `lower` and `upper`. A column `letters` is optional. The table that
        `from_estimator` makes also has `std_error` and `df`.
    xlabel : str, default="Mean"
        The label of the horizontal axis.
    title : str, default=""
        The text above the plot, which says how to read it.

    Attributes
    ----------
    points_ : PathCollection
        The means.
    intervals_ : LineCollection
        The confidence intervals.
    letters_ : list of Annotation
        The letters at the right of each row. The list is empty if there are none.
    ax_ : Axes
        The axes that hold the plot.
    figure_ : Figure
        The figure that holds the axes.

    Examples
    --------
    >>> from skmulti import MeanComparisons
    >>> from skmulti.datasets import load_coagulation
    >>> from skmulti.plot import MeansDisplay
    >>> data = load_coagulation()
    >>> tukey = MeanComparisons().fit(data["diet"], data["time"])
    >>> display = MeansDisplay.from_estimator(tukey)
    >>> display.table[["mean", "lower", "upper", "letters"]].round(1)
          mean  lower  upper letters
    diet...
    A     61.0   58.5   63.5       a
    B     66.0   64.0   68.0       b
    C     68.0   66.0   70.0       b
    D     61.0   59.3   62.7       a
    """

    table: pd.DataFrame
    _: KW_ONLY
    xlabel: str = "Mean"
    title: str = ""

    @classmethod
    def from_estimator(
        cls, estimator: Any, *, sort: bool = False, ax: Any = None
    ) -> Self:
        """Plot the means that a fitted estimator compared.

        The intervals have the level 1 - `alpha`. Their degrees of freedom are those of
        the pooled variance if the estimator pools, and otherwise Satterthwaite's.
        Letters are drawn if all pairs were compared. A mean that cannot be estimated
        keeps its row, and is marked as such. With a link or a transform, the means are
        drawn on the response's scale.

        Parameters
        ----------
        estimator : estimator
            What a model's `compare` returns, or a fitted `MeanComparisons`, `PBTukey`,
            `PBDunnett`, `PBContrasts` or `MMLContrasts`.
        sort : bool, default=False
            Whether to put the highest mean first, within each level of `by`.
        ax : Axes, default=None
            The axes to draw in. By default, a new figure is made.

        Returns
        -------
        MeansDisplay
            The display, which holds the numbers and the artists.
        """
        _, fit = fit_of(estimator)
        means, model = fit.means, fit.model
        if means is None:
            raise InputTypeError(
                "MeansDisplay needs an estimator that compares means; got "
                f"{type(estimator).__name__}. For a model, pass the result of its "
                "compare(). For FABInterval, use IntervalDisplay."
            )
        table = pd.DataFrame(means.columns, index=means.groups.copy())
        if model.link is not None and not means.slope:
            for name, source in _ON_RESPONSE.items():
                table[name] = table.pop(source)
        if sort:
            table = table.iloc[_in_order(-table["mean"], means.within)]
        what = fit.mean_name
        if what == "Mean" and model.cells.covariates:
            what = "Adjusted mean"
        if model.cells.response:
            what += f" of {model.cells.response}"
        if means.slope:
            response = response_label(model.cells.response or "y", model.cells.link)
            what = f"Slope of {response} in {means.slope}"
        xlabel = (
            f"{what}, with individual {100 * (1 - means.alpha):g}% confidence intervals"
        )
        title = _reading_guide(means)
        return cls(table, xlabel=xlabel, title=title).plot(ax=ax)

    def plot(self, ax: Any = None) -> Self:
        """Draw the means, from top to bottom in the order of the table.

        Parameters
        ----------
        ax : Axes, default=None
            The axes to draw in. By default, a new figure is made.

        Returns
        -------
        MeansDisplay
            The display itself.
        """
        table = self.table
        frame = Frame(ax, rows_size(len(table)))
        ax, rows = frame.ax, np.arange(len(table))
        mean, lower, upper = table[["mean", "lower", "upper"]].to_numpy(dtype=float).T
        finite = np.append(mean, [lower, upper])
        upper = np.minimum(upper, finite[np.isfinite(finite)].max(initial=-np.inf))
        self.intervals_ = ax.hlines(rows, lower, upper, colors=color(0), linewidth=1.8)
        size = 36 if len(table) <= 20 else 18
        self.points_ = ax.scatter(mean, rows, s=size, c=color(0), lw=0, zorder=3)
        ax.set_ylim(len(table) - 0.4, -0.6)
        separate_blocks(ax, table.index)

        style = {"color": GREY, "fontsize": "small", "va": "center"}
        for row in rows[np.isnan(mean)]:
            across = ax.get_yaxis_transform()
            ax.text(0.02, row, "not estimable", transform=across, **style)
        for row in rows[~np.isnan(mean) & np.isnan(upper - lower)]:
            is_at_left = mean[row] < np.mean(ax.get_xlim())
            side = {"ha": "left" if is_at_left else "right"}
            ax.text(mean[row], row, "   no interval   ", **side, **style)

        letters = table["letters"].fillna("").tolist() if "letters" in table else []
        self.letters_ = frame.name_rows(rows, group_names(table.index), letters)
        frame.finish(
            self.xlabel, index_title(table.index), self.title, title_size="small"
        )
        self.ax_, self.figure_ = ax, ax.figure
        return self


@dataclass(eq=False, repr=False)
class RankDisplay:
    """Draw each group's rank, with the ranks that it could truly have.

    The intervals hold together, so you may read any number of them. With dozens of
    groups this is easier to read than letters are.

    Read more in :doc:`/guide/evaluation`.

    Parameters
    ----------
    table : DataFrame
        It has one row for each group, which the index names, and the columns `rank`,
        `lower` and `upper`, as `ranks_` has.
    xlabel : str, default="Rank"
        The label of the horizontal axis.

    Attributes
    ----------
    points_ : PathCollection
        The observed ranks.
    intervals_ : LineCollection
        The intervals.
    ax_ : Axes
        The axes that hold the plot.
    figure_ : Figure
        The figure that holds the axes.

    Examples
    --------
    >>> from skmulti import Anova
    >>> from skmulti.datasets import load_coagulation
    >>> from skmulti.plot import RankDisplay
    >>> data = load_coagulation()
    >>> pairs = Anova().fit(data["diet"], data["time"]).compare()
    >>> RankDisplay.from_estimator(pairs).table.loc["C"].to_dict()
    {'rank': 1, 'lower': 1, 'upper': 2}
    """

    table: pd.DataFrame
    _: KW_ONLY
    xlabel: str = "Rank"

    @classmethod
    def from_estimator(cls, estimator: Any, *, ax: Any = None) -> Self:
        """Plot an estimator's `ranks_` from the first, within each level of `by`.

        Parameters
        ----------
        estimator : estimator
            A fitted comparison of all pairs, or the result of
            :func:`~skmulti.evaluation.compare_models`.
        ax : Axes, default=None
            The axes to draw in. By default, a new figure is made.

        Returns
        -------
        RankDisplay
            The display, which holds the numbers and the artists.
        """
        estimator, fit = fit_of(estimator)
        if fit.means is None or (ranks := fit.means.ranks) is None:
            raise InputTypeError(
                "RankDisplay needs a comparison of all pairs, with no control, null or "
                "margin. For a model, pass the result of its compare()."
            )
        level = f"{100 * (1 - fit.means.alpha):g}%"
        xlabel = f"Rank, with {interval_scope(estimator)} {level} intervals"
        table = ranks.iloc[_in_order(ranks["rank"], fit.means.within)].copy()
        return cls(table, xlabel=xlabel).plot(ax=ax)

    def plot(self, ax: Any = None) -> Self:
        """Draw the ranks, from top to bottom in the order of the table.

        Parameters
        ----------
        ax : Axes, default=None
            The axes to draw in. By default, a new figure is made.

        Returns
        -------
        RankDisplay
            The display itself.
        """
        table = self.table
        frame = Frame(ax, rows_size(len(table)))
        ax, rows = frame.ax, np.arange(len(table))
        rank, lower, upper = table[["rank", "lower", "upper"]].to_numpy(dtype=float).T
        self.intervals_ = ax.hlines(rows, lower, upper, colors=color(0), linewidth=1.8)
        self.points_ = ax.scatter(rank, rows, s=24, c=color(0), lw=0, zorder=3)
        last = int(np.nanmax(upper, initial=1))
        step = 1 if last <= 12 else 5 * math.ceil(last / 50)
        ax.set_xticks(sorted({1, *range(step, last + 1, step)}))
        ax.set(xlim=(0.5 - last / 100, last + 0.5), ylim=(len(table) - 0.4, -0.6))
        separate_blocks(ax, table.index)
        frame.name_rows(rows, group_names(table.index))
        frame.finish(self.xlabel, index_title(table.index))
        self.ax_, self.figure_ = ax, ax.figure
        return self


def _in_order(values: pd.Series, within: str) -> Any:
    """The order that puts the lowest value first in each stratum."""
    index = values.index
    names = [str(name) for name in index.names]
    n_outer = next(k for k in range(len(names)) if ", ".join(names[:k]) == within)
    strata = [pd.factorize(index.get_level_values(k))[0] for k in range(n_outer)]
    return np.lexsort([values.to_numpy(), *strata[::-1]])


def _reading_guide(means: ComparedMeans) -> str:
    """Say what the letters mean, if there are any."""
    if "letters" not in means.columns:
        return ""
    subject = "In each block, groups" if means.within else "Groups"
    return f"{subject} that share a letter do not differ at α = {means.alpha:g}"
