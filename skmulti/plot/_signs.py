"""Plots of sign error control."""

from dataclasses import KW_ONLY, dataclass
from typing import Any, Self

import numpy as np
from scipy import stats

from .._core.messages import listing, quote
from .._core.params import check_choice
from .._core.typing import Floats
from ..signs import NormalMixture
from ..signs._atoms import Atoms
from ._axes import GREY, color, fitted, ink, pale
from ._frame import Frame, Key

_ROOT_TICKS = [0, 0.01, 0.05, 0.1, 0.2, 0.5, 1, 2, 4]


def _signed_root(values: Floats) -> Floats:
    return np.asarray(np.sign(values) * np.sqrt(np.abs(values)))


def _signed_square(values: Floats) -> Floats:
    return np.asarray(values * np.abs(values))


@dataclass(eq=False, repr=False)
class SignErrorDisplay:
    """Draw what a threshold on the z-scores costs and gains, or how the prior fits.

    The "threshold" plot shows, for each threshold, how many signs are inferred and
    what share of them the prior expects to be wrong. The "prior" plot checks that
    prior: the curve of z under the prior should follow the histogram. The curve of
    the effects is the model's estimate or assumption, and not the true effects. For a
    mixture, the densities are drawn on a square-root scale, which shows both its spike
    and its tails.

    Read more in :doc:`/guide/signs`.

    Parameters
    ----------
    z : array-like of shape (n_effects,)
        The z-scores.
    prior : distribution
        The fitted or assumed distribution of the effects.
    acceptance_region : pair of float, default=None
        The thresholds to mark. No sign is inferred between them.

    Attributes
    ----------
    lines_ : list of Line2D
        In the threshold plot, these are the error rate and the number of signs. In
        the prior plot, they are the densities of z and of the effects under the prior.
    ax_ : Axes
        The axes that hold the plot.
    figure_ : Figure
        The figure that holds the axes.

    Examples
    --------
    >>> from skmulti import SignErrorController
    >>> from skmulti.datasets import make_effects
    >>> from skmulti.plot import SignErrorDisplay
    >>> model = SignErrorController(method="tight").fit(make_effects(random_state=0)[0])
    >>> display = SignErrorDisplay.from_estimator(model, kind="prior")
    """

    z: Any
    prior: Any
    _: KW_ONLY
    acceptance_region: Any = None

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
            The column to show, if there are several. By default, it is the first.
        ax : Axes, default=None
            The axes to draw in. By default, a new figure is made.

        Returns
        -------
        SignErrorDisplay
            The display, which holds the numbers and the artists.
        """
        model = fitted(estimator, "mser_", "a SignErrorController")
        z = model._table["z"].copy()
        prior = model.prior_
        region = model.acceptance_region_
        if model._n_families > 1:
            names = z.index.unique(0).tolist()
            if family is not None and family not in names:
                raise ValueError(
                    f"family is {quote(family)}; choose from {listing(names)}."
                )
            j = 0 if family is None else names.index(family)
            z = z.to_numpy().reshape(len(names), -1)[j]
            prior = prior[j]
            region = region[j]
        return cls(z, prior, acceptance_region=region).plot(ax=ax, kind=kind)

    def plot(self, ax: Any = None, *, kind: str = "threshold") -> Self:
        """Draw one of the two plots.

        Parameters
        ----------
        ax : Axes, default=None
            The axes to draw in. By default, a new figure is made.
        kind : {"threshold", "prior"}, default="threshold"
            Which plot to draw.

        Returns
        -------
        SignErrorDisplay
            The display itself.
        """
        check_choice("kind", kind, ("threshold", "prior"))
        frame = Frame(ax)
        ax = frame.ax
        z = np.asarray(self.z, dtype=float)
        z = z[~np.isnan(z)]
        marks = np.array(
            [] if self.acceptance_region is None else self.acceptance_region
        )
        key = self._threshold(ax, z) if kind == "threshold" else self._prior(ax, z)
        limits = ax.get_xlim()
        for mark in marks[np.isfinite(marks)]:
            at = abs(mark) if kind == "threshold" else mark
            key["Chosen threshold"] = ax.axvline(
                at, color=ink(), linestyle="--", linewidth=1
            )
        ax.set_xlim(limits)
        frame.finish(ax.get_xlabel(), ax.get_ylabel(), key=Key.of(key))
        self.ax_, self.figure_ = ax, ax.figure
        return self

    def _threshold(self, ax: Any, z: Floats) -> dict[str, Any]:
        t = np.linspace(0, 5, 101)
        found = len(z) - np.searchsorted(np.sort(np.abs(z)), t, side="right")
        counts = ax.twinx()
        self.lines_ = ax.plot(t, Atoms(self.prior).rates(-t, t)[0], color=color(1))
        self.lines_ += counts.plot(t, found, color=color(0))
        ax.set(xlim=(0, 5), ylim=(0, None))
        counts.set(ylim=(0, None), ylabel="Signs inferred")
        ax.set(xlabel="Threshold on |z|", ylabel="Sign error rate under the prior")
        return dict(zip(["Error rate", "Signs inferred"], self.lines_, strict=True))

    def _prior(self, ax: Any, z: Floats) -> dict[str, Any]:
        reach = float(np.quantile(np.append(np.abs(z).clip(max=30), 0), 0.99)) + 1.5
        n_bins = int(np.clip(np.sqrt(len(z)) * reach / 4, 20, 120))
        counts, edges = np.histogram(z, n_bins, range=(-reach, reach))
        bars = ax.stairs(
            counts / len(z) / np.diff(edges), edges, fill=True, color=pale(0.15)
        )
        x = np.linspace(-reach, reach, 401)
        marginal = np.exp(Atoms(self.prior).log_density(x))
        effects = np.gradient(self.prior.cdf(x), x)
        self.lines_ = ax.plot(x, marginal, color=color(0))
        self.lines_ += ax.plot(x, effects, color=color(1))
        (noise,) = ax.plot(x, stats.norm.pdf(x), color=GREY, linestyle=":")
        top = 1.05 * np.clip(effects.max(), 0.45, 1.0)
        ax.set(xlabel="z", ylabel="Density")
        if isinstance(self.prior, NormalMixture):
            top = 1.05 * np.clip(effects.max(), 0.45, 4.0)
            ax.set_yscale("function", functions=(_signed_root, _signed_square))
            ax.set_yticks(_ROOT_TICKS, [f"{tick:g}" for tick in _ROOT_TICKS])
            ax.set_ylabel("Density (square-root scale)")
        ax.set(xlim=(-reach, reach), ylim=(0, top))
        names = [
            "Observed z",
            "z under the prior",
            "Effects under the prior",
            "Noise alone",
        ]
        return dict(zip(names, [bars, *self.lines_, noise], strict=True))
