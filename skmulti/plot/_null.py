"""A histogram of a resampled null distribution."""

from dataclasses import KW_ONLY, dataclass
from typing import Any, Self

import numpy as np

from .._core.messages import listing, quote
from .._core.params import check_alpha
from .._core.typing import Floats
from .._model.cells import Cells
from .._model.terms import model_label, read_terms
from .._numerics.resampling import critical_value as find_critical_value
from ..anova import GroupTestResult
from ._axes import color, fit_of, fitted, ink
from ._frame import Frame, Key


@dataclass(eq=False, repr=False)
class NullDistributionDisplay:
    """Draw a histogram of resampled statistics, and mark the observed ones on it.

    The histogram shows how large the statistic tends to be when there is no effect.
    An observed value beyond the dashed critical value is significant. One that lies
    far outside the histogram is drawn as an arrow at the edge.

    Read more in :doc:`/guide/unequal_variances`.

    Parameters
    ----------
    null_distribution : array-like
        The resampled statistics.
    observed : float or array-like
        The statistics of the data.
    critical_value : float, default=None
        The value past which a statistic is significant.
    xlabel : str, default="Statistic"
        The label of the horizontal axis.

    Attributes
    ----------
    histogram_ : StepPatch
        The histogram, which is scaled as a density.
    observed_lines_ : LineCollection
        The lines at the observed values that lie within the axes.
    critical_line_ : Line2D or None
        The line at the critical value, if there is one.
    ax_ : Axes
        The axes that hold the plot.
    figure_ : Figure
        The figure that holds the axes.

    Examples
    --------
    >>> from skmulti import PBAnova
    >>> from skmulti.datasets import make_heteroscedastic
    >>> from skmulti.plot import NullDistributionDisplay
    >>> anova = PBAnova().fit(*make_heteroscedastic(random_state=0))
    >>> display = NullDistributionDisplay.from_estimator(anova, term="A:B:C")
    """

    null_distribution: Any
    observed: Any
    _: KW_ONLY
    critical_value: float | None = None
    xlabel: str = "Statistic"

    @classmethod
    def from_estimator(
        cls, estimator: Any, *, term: Any = None, ax: Any = None
    ) -> Self:
        """Plot the `null_distribution_` of a fitted estimator.

        Parameters
        ----------
        estimator : estimator
            A fitted estimator that resamples.
        term : str or tuple, default=None
            For an ANOVA, the term to show. By default, it is the first that was tested.
        ax : Axes, default=None
            The axes to draw in. By default, a new figure is made.

        Returns
        -------
        NullDistributionDisplay
            The display, which holds the numbers and the artists.
        """
        if isinstance(estimator, GroupTestResult):
            return cls.from_result(estimator, ax=ax)
        estimator = fitted(estimator, "null_distribution_", "a resampling estimator")
        null, fit = estimator.null_distribution_, fit_of(estimator)[1]
        statistics = estimator._table["statistic"].copy()
        if not len(null):
            raise ValueError("Nothing was resampled; summary() says why.")
        # With df_correction the draws are normal scores, so the data's must be too.
        scores = fit.scores
        if isinstance(null, dict):
            name = _choose_term(term, list(null), fit.sample.cells)
            null = null[name]
            observed = (statistics if scores is None else scores.observed)[name]
            critical = find_critical_value(null, estimator.alpha)
            what = "Statistic" if scores is None else "Sum of squared normal scores"
            xlabel = f"{what} for {name}"
        elif term is not None:
            raise ValueError("A family of comparisons has one null; leave term out.")
        elif scores is not None:
            observed, critical = scores.observed.copy(), scores.critical
            xlabel = "Largest normal score in the family"
        else:
            observed, xlabel = {
                "two-sided": (statistics.abs(), "Largest |t| in the family"),
                "greater": (statistics, "Largest t in the family"),
                "less": (-statistics, "Largest -t in the family"),
            }[estimator.alternative]
            critical = estimator.critical_value_
        return cls(null, observed, critical_value=critical, xlabel=xlabel).plot(ax=ax)

    @classmethod
    def from_result(
        cls, result: GroupTestResult, *, alpha: float = 0.05, ax: Any = None
    ) -> Self:
        """Plot the `null_distribution` of a test function's result.

        Parameters
        ----------
        result : GroupTestResult
            The result of a resampled test, such as :func:`~skmulti.anova.fmin_test`.
        alpha : float, default=0.05
            The level of the critical value.
        ax : Axes, default=None
            The axes to draw in. By default, a new figure is made.

        Returns
        -------
        NullDistributionDisplay
            The display, which holds the numbers and the artists.
        """
        check_alpha(alpha)
        null = getattr(result, "null_distribution", None)
        if null is None:
            raise ValueError(
                "This is not the result of a resampled test, so there are no draws to "
                'plot. For a rank test, pass method="permutation".'
            )
        sign = -1 if result._rejects_small else 1
        critical = sign * find_critical_value(sign * null, alpha)
        return cls(null, result.statistic, critical_value=critical).plot(ax=ax)

    def plot(self, ax: Any = None) -> Self:
        """Draw the histogram.

        Parameters
        ----------
        ax : Axes, default=None
            The axes to draw in. By default, a new figure is made.

        Returns
        -------
        NullDistributionDisplay
            The display itself.
        """
        frame = Frame(ax)
        ax = frame.ax
        null = np.asarray(self.null_distribution, dtype=float)
        observed = np.atleast_1d(np.asarray(self.observed, dtype=float))
        critical = np.nan if self.critical_value is None else self.critical_value
        low, high = _limits(null, np.append(observed, critical))

        counts, edges = np.histogram(null, bins=60, range=(low, high))
        density = counts / (len(null) * np.diff(edges))
        self.histogram_ = ax.stairs(
            density, edges, fill=True, color=color(0), alpha=0.5
        )
        style = {"color": color(1), "transform": ax.get_xaxis_transform()}
        inside = observed[(observed >= low) & (observed <= high)]
        top = 1.0 if len(observed) == 1 else 0.25
        self.observed_lines_ = ax.vlines(inside, 0, top, **style)
        key = {"Null distribution": self.histogram_}
        if inside.size:
            key["Observed"] = self.observed_lines_
        for far, edge, marker in (
            (observed[observed > high], high, ">"),
            (observed[observed < low], low, "<"),
        ):
            if far.size:
                shown = ", ".join(f"{value:.3g}" for value in np.sort(far)[:3])
                more = ", ..." if far.size > 3 else ""
                text = f"Observed: {shown}{more}"
                (key[text],) = ax.plot(edge, 0.12, marker, clip_on=False, **style)
        self.critical_line_ = None
        if np.isfinite(critical):
            self.critical_line_ = ax.axvline(critical, color=ink(), linestyle="--")
            key[f"Critical value {critical:.3g}"] = self.critical_line_
        ax.set_xlim(low, high)
        frame.finish(self.xlabel, "Density", key=Key.of(key))
        self.ax_, self.figure_ = ax, ax.figure
        return self


def _limits(null: Floats, marks: Floats) -> tuple[float, float]:
    """The bulk of the null, widened for the marks that lie near it."""
    low, high = np.quantile(null[np.isfinite(null)], [0, 0.995])
    reach = high - low or 1.0
    near = np.append(marks[(marks > low - reach) & (marks < high + reach)], [low, high])
    return near.min(), near.max() + 0.05 * reach


def _choose_term(term: Any, tested: list[str], cells: Cells) -> str:
    if term is None:
        return tested[0]
    name = term
    if term not in tested:
        name = model_label(read_terms([term], cells.names)[0], cells.term_names)
    if name not in tested:
        raise ValueError(
            f"Term {quote(term)} was not tested. Choose one of {listing(tested)}."
        )
    return str(name)
