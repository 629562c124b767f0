"""A forest plot of confidence intervals."""

from typing import Any, Self

import numpy as np
import pandas as pd

from .._core.labels import level_texts
from .._core.messages import InputTypeError, label
from ._axes import BLUE, GREY, ORANGE, add_legend, fitted, get_axes, set_labels

_MAX_LABELS = 100
_PALE = "#C8C8C8"


class IntervalDisplay:
    """One interval per row, from top to bottom.

    An infinite or outsized end runs off the edge. Past 100 rows, the labels give
    way to row numbers.

    Parameters
    ----------
    table : DataFrame
        Columns `estimate`, `lower` and `upper`; optionally `reject`, `t_lower` and
        `t_upper` to draw behind, and `prior_mean` to mark. The index labels the rows.
    reference : float, default=None
        Where to draw a vertical line.
    xlabel : str, default=""
        The label of the horizontal axis.

    Attributes
    ----------
    intervals_ : LineCollection
        The intervals.
    t_intervals_ : LineCollection or None
        The intervals behind them.
    points_ : PathCollection
        The estimates.
    prior_means_ : PathCollection or None
        The marks at the prior means.
    ax_ : Axes
        The axes.
    figure_ : Figure
        Their figure.

    Examples
    --------
    >>> from skmulti import PBTukey
    >>> from skmulti.datasets import make_heteroscedastic
    >>> from skmulti.plot import IntervalDisplay
    >>> X, y = make_heteroscedastic(4, mean=[0, 0, 1, 2], random_state=0)
    >>> display = IntervalDisplay.from_estimator(PBTukey().fit(X, y))
    """

    def __init__(
        self, table: pd.DataFrame, *, reference: float | None = None, xlabel: str = ""
    ) -> None:
        self.table = table
        self.reference = reference
        self.xlabel = xlabel

    @classmethod
    def from_estimator(cls, estimator: Any, *, ax: Any = None) -> Self:
        """Plot an estimator's intervals.

        To plot a sorted or filtered `table_`, pass it to the constructor instead.

        Parameters
        ----------
        estimator : estimator
            A fitted estimator of comparisons, or a `FABInterval`, whose groups are
            sorted by their means. A line shows its prior mean or, with covariates, a
            mark shows each group's.
        ax : Axes, default=None
            Where to draw; by default, a new figure.

        Returns
        -------
        IntervalDisplay
            The display.
        """
        estimator = fitted(estimator, "_table", "an estimator of intervals")
        table = estimator._table.copy()
        if "lower" not in table:
            raise InputTypeError(
                "This display needs an estimator of intervals; got "
                f"{type(estimator).__name__}."
            )
        level = f"{100 * (1 - estimator.alpha):g}%"
        if "t_lower" in table:
            table = table.rename(columns={"mean": "estimate"})
            center = estimator._prior_mean
            if estimator._group_prior_means is not None:
                table["prior_mean"] = estimator._group_prior_means
                center = np.nan
            return cls(
                table.sort_values("estimate", ascending=False),
                reference=None if np.isnan(center) else center,
                xlabel=f"Group mean, with {level} intervals",
            ).plot(ax=ax)
        alone = getattr(estimator, "method_", None) in ("lsd", "none")
        scope = "unadjusted" if alone else "simultaneous"
        xlabel = f"Estimate, with {scope} {level} intervals"
        return cls(table, reference=0.0, xlabel=xlabel).plot(ax=ax)

    def plot(self, ax: Any = None) -> Self:
        """Draw the intervals.

        Parameters
        ----------
        ax : Axes, default=None
            Where to draw; by default, a new figure.

        Returns
        -------
        IntervalDisplay
            The display.
        """
        table, size = self.table, len(self.table)
        labelled = size <= _MAX_LABELS
        height = 1.4 + min(0.3 * size, 2 + 0.125 * size) if labelled else 7.0
        ax = get_axes(ax, (6.4, height))
        rows, limits = np.arange(1, size + 1), self._limits()
        reject = np.asarray(table.get("reject", np.zeros(size)), dtype=bool)
        colors = np.where(reject, ORANGE, BLUE)
        width = 1.8 if labelled else max(200 / size, 0.3)

        if self.reference is not None:
            ax.axvline(self.reference, color=GREY, linewidth=0.8, zorder=0)
        self.t_intervals_ = self.prior_means_ = None
        legend = {}
        if "t_lower" in table:
            ends = np.clip(table[["t_lower", "t_upper"]].to_numpy(dtype=float), *limits)
            thick = 5.0 if labelled else 450 / size
            self.t_intervals_ = ax.hlines(rows, *ends.T, colors=_PALE, linewidth=thick)
            legend["FAB"] = ax.plot([], [], c=BLUE, lw=2)[0]
            legend["Ordinary"] = ax.plot([], [], c=_PALE, lw=5)[0]
        if "prior_mean" in table:
            marks = {"marker": "|", "s": 40 if labelled else 4, "color": ORANGE}
            self.prior_means_ = ax.scatter(table["prior_mean"], rows, zorder=4, **marks)
            legend["Prior mean"] = self.prior_means_
        if legend:
            self._legend(ax, list(legend.values()), list(legend))
        ends = np.clip(table[["lower", "upper"]].to_numpy(dtype=float), *limits)
        self.intervals_ = ax.hlines(rows, *ends.T, colors=colors, linewidth=width)
        dots = {"s": max(2.4 * width, 1.5) ** 2, "c": colors if labelled else "black"}
        self.points_ = ax.scatter(table["estimate"], rows, zorder=3, lw=0, **dots)
        if reject.any():
            handles = [ax.plot([], [], "o-", color=c, ms=4)[0] for c in (ORANGE, BLUE)]
            self._legend(ax, handles, ["Significant", "Not significant"])
        if labelled:
            labels = _row_labels(table.index)
            fontsize = "medium" if size <= 20 else "x-small"
            ax.set_yticks(rows, labels, parse_math=False, fontsize=fontsize)
        ax.set(xlim=limits, ylim=(size + 0.7, 0.3))
        names = ", ".join(str(name) for name in table.index.names if name is not None)
        names = names.replace(", contrast", ": contrast")
        set_labels(ax, self.xlabel, names if labelled else f"{names} (row number)")
        self.ax_, self.figure_ = ax, ax.figure
        return self

    @staticmethod
    def _legend(ax: Any, handles: list[Any], labels: list[str]) -> None:
        place = {"loc": "lower right", "bbox_to_anchor": (1, 1), "borderaxespad": 0}
        add_legend(ax, handles, labels, ncols=len(labels), frameon=False, **place)

    def _limits(self) -> tuple[float, float]:
        values = self.table[["estimate", "lower", "upper"]].to_numpy(dtype=float)
        if "t_lower" in self.table:
            # A few groups of two would otherwise squeeze all the rest.
            ends = self.table[["lower", "upper", "t_lower", "t_upper"]].to_numpy(float)
            widths = ends[:, 3] - ends[:, 2]
            typical = np.median(widths[np.isfinite(widths)].tolist() or [0])
            reach = values[:, 0].min() - 2 * typical, values[:, 0].max() + 2 * typical
            values = np.append(values[:, 0], np.clip(ends[np.isfinite(ends)], *reach))
            if "prior_mean" in self.table:
                values = np.append(values, np.clip(self.table["prior_mean"], *reach))
        values = np.append(values, np.nan if self.reference is None else self.reference)
        values = values[np.isfinite(values)]
        low, high = (values.min(), values.max()) if values.size else (0.0, 0.0)
        margin = 0.05 * (high - low) or 0.5 * abs(high) or 1.0
        return low - margin, high + margin


def _row_labels(index: pd.Index) -> list[str]:
    if index.nlevels == 1 or index.names[-1] != "contrast":
        return level_texts(index)
    return [f"{', '.join(map(label, row[:-1]))}: {row[-1]}" for row in index]
