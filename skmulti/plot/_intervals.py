"""A forest plot of confidence intervals."""

from typing import Any, Self

import numpy as np
import pandas as pd

from .._core.messages import InputTypeError, label, listing, quote
from .._core.names import level_texts
from .._core.typing import Floats
from .._inference.fit import RandomEffects
from .._model.family import LINKS
from ..evaluation._audit import SliceAudit
from ..intervals._fab import IntervalFit
from ._axes import (
    GREY,
    color,
    fit_of,
    index_title,
    ink,
    interval_scope,
    pale,
    response_label,
)
from ._frame import Frame, Key, rows_size

_MAX_LABELS = 100
_QUANTITIES = {"normal": "Group mean", "binomial": "Proportion", "poisson": "Rate"}


class IntervalDisplay:
    """Draw estimates with their confidence intervals, one in each row.

    For comparisons, each row is a difference between means, and its colour tells
    whether it is significant. For `FABInterval`, each row is a group's mean, and the
    ordinary t interval is drawn behind. An end that is infinite or very distant runs
    off the edge. With more than 100 rows, the rows are numbered and not named.

    Read more in :doc:`/guide/unequal_variances` and :doc:`/guide/intervals`.

    Parameters
    ----------
    table : DataFrame
        It needs the columns `estimate`, `lower` and `upper`, and its index names the
        rows. If they are present, `reject` sets the colours, `t_lower` and `t_upper`
        are drawn behind, and `shrunken` and `prior_mean` are marked.
    reference : float, default=None
        The value at which to draw a vertical line.
    xlabel : str, default=""
        The label of the horizontal axis.

    Attributes
    ----------
    intervals_ : LineCollection
        The intervals.
    t_intervals_ : LineCollection or None
        The ordinary intervals behind them, if there are any.
    points_ : PathCollection
        The estimates.
    shrunken_ : PathCollection or None
        The marks at the shrunken means, if there are any.
    prior_means_ : PathCollection or None
        The marks at the prior means, if there are any.
    ax_ : Axes
        The axes that hold the plot.
    figure_ : Figure
        The figure that holds the axes.

    Examples
    --------
    >>> from skmulti import PBTukey
    >>> from skmulti.datasets import make_heteroscedastic
    >>> from skmulti.plot import IntervalDisplay
    >>> X, y = make_heteroscedastic(4, mean=[0, 0, 1, 2], random_state=0)
    >>> display = IntervalDisplay.from_estimator(PBTukey().fit(X, y))
    """

    _is_of_ratios = False
    _margin: float | None = None
    _claims = "Significant", "Not significant"

    def __init__(
        self, table: pd.DataFrame, *, reference: float | None = None, xlabel: str = ""
    ) -> None:
        self.table = table
        self.reference = reference
        self.xlabel = xlabel

    @classmethod
    def from_estimator(
        cls, estimator: Any, *, random: Any = None, ax: Any = None
    ) -> Self:
        """Plot an estimator's intervals.

        To plot a sorted or filtered `table_`, pass it to the constructor instead.

        Parameters
        ----------
        estimator : estimator
            A fitted estimator of comparisons, or a `FABInterval`, whose groups are
            ranked by their shrunken means, since raw means put the smallest groups at
            both ends. A line shows its prior mean or, with covariates, a mark shows
            each group's. For a `MixedAnova`, the predicted random effects are drawn.
            For the result of :func:`~skmulti.evaluation.audit_slices`, each row is a
            slice, and a line shows the metric of all the rows.
        random : label, default=None
            The entry of a `MixedAnova`'s `random` to draw. By default, it is the first.
        ax : Axes, default=None
            The axes to draw in. By default, a new figure is made.

        Returns
        -------
        IntervalDisplay
            The display, which holds the numbers and the artists.
        """
        if isinstance(estimator, SliceAudit):
            return cls._of_audit(estimator).plot(ax=ax)
        estimator, fit = fit_of(estimator)
        table, level = estimator._table.copy(), f"{100 * (1 - estimator.alpha):g}%"
        response = fit.sample.cells.response
        if fit.effects and fit.means is None:
            xlabel = f"Random effect, with {level} prediction intervals"
            ranked = _ranked_effects(fit.effects, random)
            return cls(ranked, reference=0.0, xlabel=xlabel).plot(ax=ax)
        if isinstance(fit, IntervalFit):
            table, center = table.rename(columns={"mean": "estimate"}), fit.prior_means
            quantity = _QUANTITIES[fit.sample.family.name]
            if response:
                quantity += f" of {response}"
            if np.ndim(fit.prior_means):
                table["prior_mean"], center = fit.prior_means, np.nan
            return cls(
                table.sort_values(["shrunken", "estimate"], ascending=False),
                reference=None if np.isnan(center) else center,
                xlabel=f"{quantity}, with {level} intervals",
            ).plot(ax=ax)
        if fit.means is None:
            raise InputTypeError(
                "This display needs an estimator of intervals; got "
                f"{type(estimator).__name__}."
            )

        if estimator.margin is not None:
            level = f"{100 * (1 - 2 * estimator.alpha):g}%"
        what, null, link = "Estimate", estimator.null or 0.0, fit.model.cells.link
        if fit.means.slope:
            what = f"Difference of slopes in {fit.means.slope}"
        elif fit.means.scale is not None and fit.means.scale != link:
            what, link = f"Difference in {fit.mean_name.lower()}", fit.means.scale
        if "ratio" in table:
            what, null, link = LINKS[link].ratio.capitalize(), float(np.exp(null)), ""
            ratios = table[["ratio", "ratio_lower", "ratio_upper"]]
            table[["estimate", "lower", "upper"]] = ratios
        if response:
            what += f" for {response_label(response, link)}"
        xlabel = f"{what}, with {interval_scope(estimator)} {level} intervals"
        display = cls(table, reference=null, xlabel=xlabel)
        display._is_of_ratios, display._margin = "ratio" in table, estimator.margin
        if estimator.margin is not None:
            display._claims = "Shown equivalent", "Not shown equivalent"
        return display.plot(ax=ax)

    @classmethod
    def _of_audit(cls, audit: SliceAudit) -> Self:
        table = audit._table.rename(columns={"worse": "reject"})
        facts = audit._report.facts
        level = f"{100 * (1 - audit.alpha):g}%"
        xlabel = f"{facts['Metric']}, with {level} intervals"
        display = cls(table, reference=audit.overall_, xlabel=xlabel)
        display._claims = "Worse than the rest", "Not shown to be worse"
        return display

    def plot(self, ax: Any = None) -> Self:
        """Draw the intervals.

        Parameters
        ----------
        ax : Axes, default=None
            The axes to draw in. By default, a new figure is made.

        Returns
        -------
        IntervalDisplay
            The display itself.
        """
        table, size = self.table, len(self.table)
        labelled = size <= _MAX_LABELS
        frame = Frame(ax, rows_size(size) if labelled else (6.4, 7.0))
        ax = frame.ax
        rows, limits = np.arange(1, size + 1), self._limits()
        if self._is_of_ratios:
            ax.set_xscale("log")
            ax.set_xticks(_ratio_ticks(*limits), minor=False)
            ax.xaxis.set_major_formatter("{x:g}")
            ax.minorticks_off()
        reject = np.asarray(table.get("reject", np.zeros(size)), dtype=bool)
        colors = np.where(reject, color(1), color(0))
        width = 1.8 if labelled else max(200 / size, 0.3)

        self.t_intervals_ = self.prior_means_ = self.shrunken_ = None
        legend = {}
        if "t_lower" in table:
            ends = np.clip(table[["t_lower", "t_upper"]].to_numpy(dtype=float), *limits)
            thick = 5.0 if labelled else 450 / size
            self.t_intervals_ = ax.hlines(rows, *ends.T, colors=pale(), linewidth=thick)
            legend["FAB"] = ax.plot([], [], c=color(0), lw=2)[0]
            legend["Ordinary"] = ax.plot([], [], c=pale(), lw=5)[0]
        if self.reference is not None:
            line = ax.axvline(self.reference, color=GREY, linewidth=0.8, zorder=0)
            if "t_lower" in table:
                legend["Prior mean"] = line
        if len(band := self._band()):
            legend["Margin"] = ax.axvspan(*band, color=pale(0.1), zorder=0)
        if "prior_mean" in table:
            marks = {"marker": "|", "s": 40 if labelled else 4, "color": GREY}
            self.prior_means_ = ax.scatter(table["prior_mean"], rows, zorder=4, **marks)
            legend["Prior mean"] = self.prior_means_
        ends = np.clip(table[["lower", "upper"]].to_numpy(dtype=float), *limits)
        self.intervals_ = ax.hlines(rows, *ends.T, colors=colors, linewidth=width)
        dots = {"s": max(2.4 * width, 1.5) ** 2, "c": colors if labelled else ink()}
        self.points_ = ax.scatter(table["estimate"], rows, zorder=3, lw=0, **dots)
        if "shrunken" in table:
            marks = {
                "marker": "D",
                "s": 12 if labelled else 2,
                "color": ink() if reject.any() else color(1),
                "lw": 0,
            }
            self.shrunken_ = ax.scatter(table["shrunken"], rows, zorder=5, **marks)
            legend |= {"Observed": self.points_, "Shrunken": self.shrunken_}
        if reject.any():
            for name, shade in zip(self._claims, (color(1), color(0)), strict=True):
                (legend[name],) = ax.plot([], [], "o-", color=shade, ms=4)
        ax.set(xlim=limits, ylim=(size + 0.7, 0.3))
        names = index_title(table.index).replace(", contrast", ": contrast")
        names = str(table.index.names[-1] or "") if "label" in table else names
        if labelled:
            texts = table["label"] if "label" in table else _row_labels(table.index)
            frame.name_rows(rows, list(texts))
        else:
            names = f"{names} (row number)"
        frame.finish(self.xlabel, names, key=Key.of(legend) if legend else None)
        self.ax_, self.figure_ = ax, ax.figure
        return self

    def _band(self) -> Floats:
        """The ends of the margin of equivalence, if there is one."""
        if self._margin is None or self.reference is None:
            return np.empty(0)
        ends = self._margin * np.array([-1.0, 1.0])
        if self._is_of_ratios:
            return np.asarray(self.reference * np.exp(ends))
        return np.asarray(self.reference + ends)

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
        values = np.append(values, self._band())
        values = values[np.isfinite(values)]
        if self._is_of_ratios:
            logs = np.log(values[values > 0])
            room = 0.05 * np.ptp(logs) + 0.02
            return float(np.exp(logs.min() - room)), float(np.exp(logs.max() + room))
        low, high = (values.min(), values.max()) if values.size else (0.0, 0.0)
        margin = 0.05 * (high - low) or 0.5 * abs(high) or 1.0
        return low - margin, high + margin


def _ratio_ticks(low: float, high: float) -> list[float]:
    """Round values that are about evenly spaced on a log scale."""
    powers = 10.0 ** np.arange(np.floor(np.log10(low)), np.log10(high) + 1)
    for steps in (
        [1],
        [1, 2, 5],
        [1, 1.5, 2, 3, 5, 7],
        [1, 1.1, 1.2, 1.5, 2, 5, 6, 7, 8, 9],
    ):
        ticks = [
            tick for tick in np.outer(powers, steps).ravel() if low <= tick <= high
        ]
        if len(ticks) >= 4:
            break
    return ticks[:: len(ticks) // 9 + 1]


def _ranked_effects(effects: dict[Any, RandomEffects], key: Any) -> pd.DataFrame:
    """One random term's levels from the highest, with each slope's rows together."""
    if key is not None and key not in effects:
        raise ValueError(f"random is {quote(key)}; choose from {listing(effects)}.")
    table = effects[next(iter(effects)) if key is None else key].table
    kind = np.zeros(len(table))
    if table.index.nlevels > 1 and table.index.names[-1] == "effect":
        kind = pd.factorize(table.index.get_level_values(-1))[0]
    return table.iloc[np.lexsort((-table["estimate"].to_numpy(), kind))].copy()


def _row_labels(index: pd.Index) -> list[str]:
    if index.nlevels == 1 or index.names[-1] != "contrast":
        return level_texts(index)
    return [f"{', '.join(map(label, row[:-1]))}: {row[-1]}" for row in index]
