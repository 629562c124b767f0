"""Plots of sign error control."""

from typing import Any, Self

import numpy as np
from scipy import stats

from .._core.messages import listing, quote
from .._core.params import check_choice
from .._core.typing import Floats
from ..signs._atoms import Atoms
from ._axes import BLUE, GREY, ORANGE, add_legend, fitted, get_axes, set_labels


class SignErrorDisplay:
    """The error rate and the discoveries at each threshold, or the fit of the prior.

    Parameters
    ----------
    z : array-like of shape (n_effects,)
        The z-scores.
    prior : distribution
        The fitted or assumed distribution of the effects.
    acceptance_region : pair of float, default=None
        The thresholds to mark.

    Attributes
    ----------
    lines_ : list of Line2D
        The error rate and the discoveries; or the densities of z and of the effects
        under the prior.
    ax_ : Axes
        The axes.
    figure_ : Figure
        Their figure.

    Examples
    --------
    >>> from skmulti import SignErrorController
    >>> from skmulti.datasets import make_effects
    >>> from skmulti.plot import SignErrorDisplay
    >>> model = SignErrorController(method="tight").fit(make_effects(random_state=0)[0])
    >>> display = SignErrorDisplay.from_estimator(model, kind="prior")
    """

    def __init__(self, z: Any, prior: Any, *, acceptance_region: Any = None) -> None:
        self.z = z
        self.prior = prior
        self.acceptance_region = acceptance_region

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        *,
        kind: str = "threshold",
        family: Any = None,
        ax: Any = None,
    ) -> Self:
        """Plot one family of a fitted `SignErrorController`.

        Parameters
        ----------
        estimator : SignErrorController
            The fitted estimator.
        kind : {"threshold", "prior"}, default="threshold"
            Which plot to draw.
        family : label, default=None
            Which column to show, if there are several; by default the first.
        ax : Axes, default=None
            Where to draw; by default, a new figure.

        Returns
        -------
        SignErrorDisplay
            The display.
        """
        model = fitted(estimator, "mser_", "a SignErrorController")
        z, prior, region = (
            model._table["z"].copy(),
            model.prior_,
            model.acceptance_region_,
        )
        if model._n_families > 1:
            names = z.index.unique(0).tolist()
            if family is not None and family not in names:
                raise ValueError(
                    f"family is {quote(family)}; choose from {listing(names)}."
                )
            j = 0 if family is None else names.index(family)
            z, prior, region = (
                z.to_numpy().reshape(len(names), -1)[j],
                prior[j],
                region[j],
            )
        return cls(z, prior, acceptance_region=region).plot(ax=ax, kind=kind)

    def plot(self, ax: Any = None, *, kind: str = "threshold") -> Self:
        """Draw one of the two plots.

        Parameters
        ----------
        ax : Axes, default=None
            Where to draw; by default, a new figure.
        kind : {"threshold", "prior"}, default="threshold"
            Which plot to draw.

        Returns
        -------
        SignErrorDisplay
            The display.
        """
        check_choice("kind", kind, ("threshold", "prior"))
        ax = get_axes(ax)
        z = np.asarray(self.z, dtype=float)
        z = z[~np.isnan(z)]
        marks = np.array(
            [] if self.acceptance_region is None else self.acceptance_region
        )
        key = self._threshold(ax, z) if kind == "threshold" else self._prior(ax, z)
        limits = ax.get_xlim()
        for mark in marks[np.isfinite(marks)]:
            at = abs(mark) if kind == "threshold" else mark
            key["Chosen"] = ax.axvline(at, color="black", linestyle="--", linewidth=1)
        ax.set_xlim(limits)
        add_legend(ax, list(key.values()), list(key), loc="upper right")
        self.ax_, self.figure_ = ax, ax.figure
        return self

    def _threshold(self, ax: Any, z: Floats) -> dict[str, Any]:
        t = np.linspace(0, 5, 101)
        found = len(z) - np.searchsorted(np.sort(np.abs(z)), t, side="right")
        counts = ax.twinx()
        self.lines_ = [
            *ax.plot(t, Atoms(self.prior).rates(-t, t)[0], color=ORANGE),
            *counts.plot(t, found, color=BLUE),
        ]
        ax.set(xlim=(0, 5), ylim=(0, None))
        counts.set(ylim=(0, None), ylabel="Signs inferred")
        set_labels(ax, "Threshold on |z|", "Sign error rate under the prior")
        return dict(zip(["Error rate", "Signs inferred"], self.lines_, strict=True))

    def _prior(self, ax: Any, z: Floats) -> dict[str, Any]:
        reach = float(np.quantile(np.append(np.abs(z).clip(max=30), 0), 0.999)) + 1
        counts, edges = np.histogram(z, 60, range=(-reach, reach))
        bars = ax.stairs(
            counts / len(z) / np.diff(edges), edges, fill=True, color="#D8D8D8"
        )
        x = np.linspace(-reach, reach, 401)
        marginal = np.exp(Atoms(self.prior).log_density(x))
        effects = np.gradient(self.prior.cdf(x), x)
        self.lines_ = [
            *ax.plot(x, marginal, color=BLUE),
            *ax.plot(x, effects, color=ORANGE),
        ]
        (noise,) = ax.plot(x, stats.norm.pdf(x), color=GREY, linestyle=":")
        ax.set(xlim=(-reach, reach), ylim=(0, 1.05 * np.clip(effects.max(), 0.45, 1.0)))
        set_labels(ax, "z", "Density")
        names = [
            "Observed z",
            "z under the prior",
            "Effects under the prior",
            "Noise alone",
        ]
        return dict(zip(names, [bars, *self.lines_, noise], strict=True))
