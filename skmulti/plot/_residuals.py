"""Plots that check a model's assumptions."""

from dataclasses import KW_ONLY, dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import stats

from .._core.messages import warn
from .._core.params import check_choice
from .._core.typing import Floats
from .._data.factors import place_rows
from .._data.observations import read_observations
from .._numerics.arrays import spread_line
from ._axes import GREY, color, fit_of, input_of_last_step, pale, response_label
from ._frame import Frame, Key

_N_SIMULATED = 400
_MOST_SIMULATED = 2000  # residuals


@dataclass(eq=False, repr=False)
class ResidualDisplay:
    """Draw a model's residuals, to check what the model assumes.

    A residual is an observation minus its fitted value. There are three kinds of plot.
    In "fitted", a funnel shape suggests unequal variances. In "qq", points that leave
    the line suggest that the errors are not normal. In "spread", a rising line shows
    that cells with larger means vary more, which a transformation may mend.

    Read more in :doc:`/guide/classical`.

    Parameters
    ----------
    fitted_values, residuals : array-like of shape (n_samples,)
        The fitted value and the residual of each observation.
    groups : array-like of shape (n_samples,), default=None
        The cell of each row, for the spread plot. By default, rows that have the same
        fitted value form a cell.
    distribution : frozen SciPy distribution, default=None
        The distribution that the QQ plot compares with. By default, it is the normal.

    Attributes
    ----------
    points_ : PathCollection
        The residuals or, in the spread plot, the cells.
    line_ : Line2D or None
        The line to compare the points with, if there is one.
    envelope_ : PolyCollection
        In the QQ plot, the band that holds 95% of simulated values at each position. A
        few points outside it are to be expected.
    slope_ : float
        In the spread plot, the slope of the log standard deviation on the log mean.
        It is NaN if some mean is not positive. `VarianceStabilizer` takes 1 minus this
        slope as its exponent.
    ax_ : Axes
        The axes that hold the plot.
    figure_ : Figure
        The figure that holds the axes.

    Examples
    --------
    >>> from skmulti import Anova
    >>> from skmulti.datasets import make_heteroscedastic
    >>> from skmulti.plot import ResidualDisplay
    >>> X, y = make_heteroscedastic(random_state=0)
    >>> display = ResidualDisplay.from_estimator(Anova().fit(X, y), X, y, kind="qq")
    """

    _response, _residual = "", "Residual"

    fitted_values: Any
    residuals: Any
    _: KW_ONLY
    groups: Any = None
    distribution: Any = None

    @classmethod
    def from_estimator(
        cls, estimator: Any, X: Any, y: Any, *, kind: str = "fitted", ax: Any = None
    ) -> Self:
        """Plot the residuals of a fitted group estimator.

        Parameters
        ----------
        estimator : estimator
            A fitted group estimator. The QQ plot uses its `distribution_`, if any.
            With `precision`, each residual is multiplied by the root of its own.
            Counts get quantile residuals, which are standard normal if the model is
            right, however small the counts are.
        X : DataFrame, Series or array of shape (n_samples, n_factors)
            The factors.
        y : array-like of shape (n_samples,)
            The response.
        kind : {"fitted", "qq", "spread"}, default="fitted"
            Which plot to draw.
        ax : Axes, default=None
            The axes to draw in. By default, a new figure is made.

        Returns
        -------
        ResidualDisplay
            The display, which holds the numbers and the artists.
        """
        model, fit = fit_of(estimator)
        cells, outcome = fit.sample.cells, fit.sample.outcome
        factors = model._read_new_rows(input_of_last_step(estimator, X))
        needed = factors.setting_aside(cells.set_aside)
        observations = read_observations(needed, y, model._design.nan_policy, outcome)
        warn(observations.notes)
        display = cls(
            *fit.residuals(observations._replace(factors=factors)),
            groups=place_rows(needed, observations.used).cell,
            distribution=fit.error_distribution,
        )
        display._response = response_label(cells.response, cells.link)
        if outcome.family.link.name:
            display._residual = "Quantile residual"
        return display.plot(ax=ax, kind=kind)

    def plot(self, ax: Any = None, *, kind: str = "fitted") -> Self:
        """Draw one of the three plots.

        Parameters
        ----------
        ax : Axes, default=None
            The axes to draw in. By default, a new figure is made.
        kind : {"fitted", "qq", "spread"}, default="fitted"
            Which plot to draw.

        Returns
        -------
        ResidualDisplay
            The display itself.
        """
        draw = {"fitted": self._fitted, "qq": self._qq, "spread": self._spread}
        check_choice("kind", kind, list(draw))
        frame = Frame(ax)
        ax = frame.ax
        values = np.asarray([self.fitted_values, self.residuals], dtype=float)
        x, y = draw[kind](ax, values[0], values[1])
        size = float(np.clip(3000 / max(len(x), 1), 4, 30))
        self.points_ = ax.scatter(
            x, y, s=size, c=color(0), alpha=0.7, lw=0, rasterized=len(x) > 5000
        )
        key = None
        if kind == "qq":
            key = Key.of({"95% of simulated values": self.envelope_})
        if kind == "spread" and self.line_ is not None:
            key = Key.of({f"sd ∝ mean to the power {self.slope_:.2f}": self.line_})
        frame.finish(ax.get_xlabel(), ax.get_ylabel(), key=key)
        self.ax_, self.figure_ = ax, ax.figure
        return self

    def _fitted(self, ax: Any, fit: Floats, residuals: Floats) -> tuple[Floats, Floats]:
        self.line_ = ax.axhline(0, color=GREY, linewidth=1, zorder=0)
        ax.set_xlabel(f"Fitted {self._response or 'value'}", parse_math=False)
        ax.set_ylabel(self._residual)
        return fit, residuals

    def _qq(self, ax: Any, fit: Floats, residuals: Floats) -> tuple[Floats, Floats]:
        reference = stats.norm if self.distribution is None else self.distribution
        x = reference.ppf((np.arange(len(residuals)) + 0.5) / len(residuals))
        # Through the quartiles, so that the tails do not pull the line towards them.
        ends = reference.ppf([0.25, 0.75])
        quartiles = np.quantile(residuals, [0.25, 0.75])
        line = quartiles[0] + (x[[0, -1]] - ends[0]) * np.ptp(quartiles) / np.ptp(ends)
        (self.line_,) = ax.plot(x[[0, -1]], line, color=GREY, linewidth=1, zorder=0)
        name = "Normal" if self.distribution is None else "Fitted distribution's"
        ax.set(xlabel=f"{name} quantile", ylabel=self._residual)
        self.envelope_ = ax.fill_between(
            *_envelope(residuals, reference), color=pale(0.15), lw=0, zorder=-1
        )
        return x, np.sort(residuals)

    def _spread(self, ax: Any, fit: Floats, residuals: Floats) -> tuple[Floats, Floats]:
        keys = fit if self.groups is None else np.asarray(self.groups)
        # Within a cell, only the covariates make the fitted values differ.
        adjusted = residuals + pd.Series(fit).groupby(keys).transform("mean")
        cells = adjusted.groupby(keys).agg(["mean", "std"]).dropna()
        if cells.empty:
            raise ValueError('No cell has two observations; use kind="fitted".')
        mean, sd = cells["mean"].to_numpy(), cells["std"].to_numpy()
        self.line_, self.slope_ = None, np.nan
        if (mean > 0).all():
            self.slope_, intercept = spread_line(mean, sd)
        if np.isfinite(self.slope_):
            x = np.geomspace(mean.min(), mean.max(), 50)
            y = np.exp(intercept + self.slope_ * np.log(x))
            (self.line_,) = ax.plot(x, y, color=GREY, linewidth=1, zorder=0)
            if sd.min() > 0 and mean.max() > 30 * mean.min():
                ax.set(xscale="log", yscale="log")
        ax.set(xlabel="Cell mean", ylabel="Cell standard deviation")
        return mean, sd


def _envelope(residuals: Floats, reference: Any) -> tuple[Floats, Floats, Floats]:
    """Quantiles of the reference, and the range of 95% of sorted samples at each.

    The samples are given the residuals' mean and mean absolute deviation.
    """
    n, center = len(residuals), residuals.mean()
    spread = np.abs(residuals - center).mean()
    quantiles = reference.ppf((np.arange(n) + 0.5) / n)
    if n > _MOST_SIMULATED:  # the mean and the spread are then as good as known
        spaced = np.linspace(quantiles[0], quantiles[-1], 200)
        ranks = np.unique(np.searchsorted(quantiles, spaced).clip(max=n - 1))
        ends = reference.ppf(stats.beta.ppf([[0.025], [0.975]], ranks + 1, n - ranks))
        lower, upper = center + spread * ends / np.abs(quantiles).mean()
        return quantiles[ranks], lower, upper
    samples = np.sort(reference.rvs(size=(_N_SIMULATED, n), random_state=0))
    samples -= samples.mean(axis=1, keepdims=True)
    samples /= np.maximum(np.abs(samples).mean(axis=1, keepdims=True), 1e-300)
    lower, upper = center + spread * np.quantile(samples, [0.025, 0.975], axis=0)
    return quantiles, lower, upper
