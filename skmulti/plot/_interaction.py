"""The interaction plot."""

from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import stats

from .._core.names import find_factors
from .._core.params import check_choice
from .._data.factors import Factors, match_levels
from .._data.observations import read_observations
from .._inference.fit import Fit
from .._inference.means import marginal_means, mean_columns
from .._inference.standardised import StandardisedFit
from .._inference.unbounded import HUGE_ERROR
from .._model.fitted import FittedModel
from .._numerics.arrays import find_rows
from ._axes import fit_of, group_names, index_title, input_of_last_step, series_style
from ._frame import Frame, Key

_N_POINTS = 30  # along a covariate
_FEW_LINES = {"capsize": 3}
_MANY_LINES = {"markersize": 4, "linewidth": 1.2, "elinewidth": 0.5}


class InteractionDisplay:
    """Draw the means against one factor, with a line for each level of another.

    Lines that are not parallel suggest an interaction, which means that the effect of
    one factor depends on the other. The means are those of the estimator's fitted
    model, so they agree with `predict`, and by default each bar reaches one standard
    error to either side. The title says if they are not the observed means, because
    they are robust, or come from a model with covariates or without some interactions.
    `PBAnova` predicts from the terms that it retains. If it has dropped any, open marks
    show the means before that selection, which are those that its `compare` tests.

    Levels that are numbers are spaced by their values. Against a covariate, the fitted
    lines are drawn, with bands of one standard error. With a link or a transform, all
    is drawn on the response's scale.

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
    lines_ : list of ErrorbarContainer or Line2D
        The lines with any bars, in the order of the columns.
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
    # The ends of bars that are not symmetric.
    _ends: tuple[pd.DataFrame, pd.DataFrame] | None = None
    _is_continuous = False
    _quantity, _bars = "Mean", " ± standard error"
    _rows: pd.DataFrame | None = None  # the `line`, `x` and `y` of each observation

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
        X: Any = None,
        y: Any = None,
        *,
        x: Any = None,
        trace: Any = None,
        weights: str = "proportional",
        bars: str = "std_error",
        ax: Any = None,
    ) -> Self:
        """Plot the means of a fitted group estimator.

        Parameters
        ----------
        estimator : estimator
            A fitted estimator that has `cells_`, such as `Anova` or `PBTukey`.
        X, y : array-like, default=None
            The rows, as in `fit`. If they are given, each is drawn as a faint dot.
        x : str, default=None
            The factor or covariate along the horizontal axis. By default, it is the
            first factor that is not in `trace`.
        trace : str or list, default=None
            The factors that get a line for each level. By default, it is the first
            factor other than `x`. The remaining factors are averaged over.
        weights : {"proportional", "equal"}, default="proportional"
            Whether the cells that are averaged count by their size, or equally.
        bars : {"std_error", "interval"}, default="std_error"
            Whether a bar reaches one standard error to either side, or is its mean's
            own confidence interval, at the estimator's level.
        ax : Axes, default=None
            The axes to draw in. By default, a new figure is made.

        Returns
        -------
        InteractionDisplay
            The display, which holds the numbers and the artists.
        """
        check_choice("weights", weights, ("proportional", "equal"))
        check_choice("bars", bars, ("std_error", "interval"))
        fitted, fit = fit_of(estimator)
        model, cells = fit.model, fit.sample.cells
        along = [] if x is None else find_factors(x, cells.names, "x")
        lines = [] if trace is None else find_factors(trace, cells.names, "trace")
        rest = [j for j in cells.factors if j not in along + lines]
        if x is None:
            along, rest = rest[:1], rest[1:]
        if trace is None:
            lines, rest = rest[:1], rest[1:]
        if x is None and not along:
            along = cells.covariates[:1]
        if len(along) != 1 or along[0] in lines or set(lines) - set(cells.factors):
            raise ValueError(
                "x must name one factor or covariate, and trace other factors."
            )

        grid = _LineGrid(model, along[0], lines, weights)
        unselected = fit.before_selection()
        title = _title(model, rest, is_selected=unselected is not None)
        mean, std_error, df = grid.tables(fit)
        reach = 1.0
        if bars == "interval":
            reach = stats.t.isf(fitted.alpha / 2, df)
        display = cls(mean, std_error, title=title)
        display._is_continuous = along[0] in cells.covariates
        if unselected is not None and not display._is_continuous:
            display._before_selection = grid.tables(unselected)[0]
        display._ends = mean - reach * std_error, mean + reach * std_error
        if (link := model.link) is not None:
            is_shown = std_error < (HUGE_ERROR if link.ratio else np.inf)
            finite = std_error.where(is_shown, 0)
            display._ends = (
                link.inverse(mean - reach * finite),
                link.inverse(mean + reach * finite),
            )
            display.mean = link.inverse(mean)
            display.std_error = link.slope(display.mean) * finite
            if display._before_selection is not None:
                display._before_selection = link.inverse(display._before_selection)
        display._quantity = fit.mean_name
        if cells.response:
            display._quantity += f" of {cells.response}"
        if bars == "interval":
            display._bars = f", with {100 * (1 - fitted.alpha):g}% intervals"
        if X is not None:
            factors = fitted._read_new_rows(input_of_last_step(estimator, X))
            display._rows = grid.place(fit, factors, y, fitted._design.nan_policy)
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
        levels, n_lines = self.mean.index, self.mean.shape[1]
        is_numeric = levels.dtype.kind in "iuf" and len(levels) > 1
        positions = levels.to_numpy(float) if is_numeric else np.arange(len(levels))
        pitch = np.ptp(positions) / (len(levels) - 1) if is_numeric else 1.0
        bars = self.std_error.fillna(0)
        lower, upper = self._ends or (self.mean - bars, self.mean + bars)
        shifts = (
            (np.arange(n_lines) - (n_lines - 1) / 2) * min(0.04, 0.4 / n_lines) * pitch
        )
        self.lines_ = []
        for j, shift in enumerate(shifts):
            mean, low, high = (
                own.iloc[:, j].to_numpy() for own in (self.mean, lower, upper)
            )
            style = series_style(j)
            if self._rows is not None:
                own = self._rows[self._rows["line"] == j]
                at = own["x"] if self._is_continuous else positions[own["x"]] + shift
                dots = {"s": 10, "alpha": 0.35, "lw": 0, "rasterized": len(own) > 5000}
                ax.scatter(at, own["y"], color=style["color"], **dots)
            if self._is_continuous:
                ax.fill_between(
                    positions, low, high, color=style["color"], alpha=0.2, lw=0
                )
                self.lines_ += ax.plot(positions, mean, **style | {"marker": ""})
                continue
            lengths = np.nan_to_num(np.abs([mean - low, high - mean]))
            sizes: dict[str, Any] = _FEW_LINES if n_lines <= 8 else _MANY_LINES
            self.lines_.append(
                ax.errorbar(positions + shift, mean, lengths, **style, **sizes)
            )
            if self._before_selection is not None:
                style |= {"linestyle": "none", "fillstyle": "none"}
                ax.plot(positions + shift, self._before_selection.iloc[:, j], **style)
        if self._rows is None or not self._is_continuous:
            ax.set_xlim(positions.min() - 0.4 * pitch, positions.max() + 0.4 * pitch)
        if is_numeric and np.diff(np.sort(positions)).min() > np.ptp(positions) / 15:
            ax.set_xticks(positions, group_names(levels))
        key, traces = None, self.mean.columns
        if n_lines > 1:
            handles = [line if self._is_continuous else line[0] for line in self.lines_]
            key = Key(handles, group_names(traces), index_title(traces), beside=True)
        frame.finish(
            index_title(levels),
            self._quantity + self._bars,
            self.title,
            key,
            columns=() if is_numeric else group_names(levels),
        )
        self.ax_, self.figure_ = ax, ax.figure
        return self


class _LineGrid:
    """The positions along the axis, repeated for each line."""

    def __init__(
        self, model: FittedModel, along: int, lines: list[int], weights: str
    ) -> None:
        cells = (
            model.coefficients.cells if along in model.cells.covariates else model.cells
        )
        keys = model.cells.occurring(lines)  # one empty row, if there are no lines
        self.along, self.lines, self.keys = along, lines, keys
        self.weights, self.values = weights, None
        if along in cells.covariates:
            place = cells.covariates.index(along)
            moments = cells.covariate_moments
            mean, sd = cells.covariate_spreads()[:, place]
            # That is the range of evenly spread values, and holds most of any others.
            x = moments.center[place] + moments.scale[place] * (
                mean + sd * np.linspace(-1.75, 1.75, _N_POINTS)
            )
            self.index, self.kept = pd.Index(x), lines
            self.codes = np.repeat(keys, _N_POINTS, axis=0)
            self.values = np.full((len(self.codes), len(cells.measured)), np.nan)
            self.values[:, place] = np.tile(x, len(keys))
        else:
            self.index, self.kept = cells.levels[along], [*lines, along]
            positions = np.tile(np.arange(len(self.index)), len(keys))
            self.codes = np.column_stack(
                [np.repeat(keys, len(self.index), axis=0), positions]
            )
        self.index = self.index.set_names([cells.names[along]])
        self.columns = model.cells.index(keys, lines) if lines else ["mean"]

    def place(
        self, fit: Fit, factors: Factors, y: Any, nan_policy: str
    ) -> pd.DataFrame:
        """The line, the position and the response of each row that has them all."""
        cells, outcome = fit.sample.cells, fit.sample.outcome
        if fit.class_counts is not None:
            raise ValueError("Classes cannot be drawn among chances. Use ShareDisplay.")
        needed = factors.setting_aside(cells.set_aside)
        rows = read_observations(needed, y, nan_policy, outcome._replace(transform=""))
        codes = match_levels(needed, cells.levels)
        x = factors.covariates.get(self.along, codes[:, self.along])
        line = find_rows(self.keys, codes[:, self.lines])
        table = pd.DataFrame({"line": line, "x": x, "y": rows.y})[rows.used]
        return table if self.along in cells.covariates else table[table["x"] >= 0]

    def tables(self, fit: Fit) -> list[pd.DataFrame]:
        """The means and their standard errors, on the model's scale, and their df."""
        model = fit.model
        grid = self.kept, self.codes, self.weights, self.values
        if isinstance(fit, StandardisedFit):
            means = fit.standardised_means(*grid)
        else:
            means = marginal_means(model, *grid)
        columns = mean_columns(fit, means, model.variances.spread(means.loadings))
        shape = len(self.columns), -1
        values = [
            columns[name].reshape(shape).T for name in ("mean", "std_error", "df")
        ]
        return [pd.DataFrame(own, self.index, self.columns) for own in values]


def _title(model: FittedModel, averaged: list[int], is_selected: bool) -> str:
    """Say which means these are, unless they are plainly the observed ones."""
    cells, terms, parts = model.cells, model.terms, []
    if averaged:
        parts.append(f"averaged over {cells.joined_names(averaged)}")
    if is_selected:
        parts.append("selected model; open marks: before selection")
    elif terms is not None and (cells.covariates or tuple(cells.factors) not in terms):
        source = "model between subjects" if model.within else "fitted model"
        parts.append(f"from the {source}")
    text = ", ".join(parts)
    return text[:1].upper() + text[1:]
