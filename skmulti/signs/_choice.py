"""Fit the prior that a name stands for, or choose one from the data."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from .._core.typing import Floats
from . import _fitting, _mixtures
from ._priors import AsymmetricLaplace, NormalMixture

NAMES = ("auto", "laplace", "laplace_moments", "normal_mixture")
# A mixture has more freedom than a Laplace distribution, and one that leans has more
# than a symmetric one. Each must gain this much log-likelihood to be chosen.
_GAIN_OF_MIXTURE = 2.5
_GAIN_OF_LEAN = 3.0
_STEPHENS_NULL_COUNT = 9  # as in Stephens (2017)


class FittedPrior(NamedTuple):
    """A distribution of the true effects."""

    of_z: Any  # in standard errors
    name: str  # that of the fit, or "given"
    of_effects: NormalMixture | None = None  # in their own units, if it was fitted so
    notes: tuple[str, ...] = ()


class Scores:
    """One family's z-scores, none of them missing, and the priors that suit them.

    `std_error` is None unless the effects could have a prior in their own units.
    """

    def __init__(self, z: Floats, std_error: Floats | None) -> None:
        self.z = z
        self.std_error = std_error
        self.bins = _fitting.bin_scores(z)

    def fit(self, name: str, lean: bool) -> FittedPrior:
        """Fit one of the `NAMES`."""
        if name == "auto":
            return self._choose(lean)
        if name == "normal_mixture":
            points = _mixtures.of_scores(self.bins)
            mixture = _mixtures.fit_normal_mixture(points, _STEPHENS_NULL_COUNT)
            return FittedPrior(mixture, name)
        if name == "laplace":
            return FittedPrior(self._laplace(lean), name)
        match = (
            _fitting.match_laplace_moments if lean else _fitting.match_symmetric_moments
        )
        if matched := match(self.z):
            return FittedPrior(matched, name)
        note = (
            "The z-scores vary too little for the moment equations to have a "
            "solution, so the prior was fitted by likelihood."
        )
        return FittedPrior(self._laplace(lean), name, notes=(note,))

    @cached_property
    def _leaning_laplace(self) -> AsymmetricLaplace:
        return _fitting.fit_laplace(self.bins)

    def _laplace(self, lean: bool) -> AsymmetricLaplace:
        return (
            self._leaning_laplace if lean else _fitting.fit_symmetric_laplace(self.bins)
        )

    @cached_property
    def _null_count(self) -> float:
        """Pseudo-observations of no effect: up to 2, if most z-scores look like noise.

        A spike at zero cannot be told from a slightly wider one, whose signs would be
        right more often. Without a spike, they would only cost signs.
        """
        central = self.bins.n[np.abs(self.bins.z) < 1].sum() / self.bins.n.sum()
        like_noise = min(central / special.erf(0.5**0.5), 1.0)
        return float(2 * like_noise**8)

    @cached_property
    def _symmetric(self) -> tuple[NormalMixture, _mixtures.Points, bool]:
        """The likelier mixture, its points, and whether it is in the effects' units."""
        of_z = _mixtures.of_scores(self.bins)
        on_z = _mixtures.fit_normal_mixture(of_z, self._null_count)
        if self.std_error is None or not np.isfinite(self.z).any():
            return on_z, of_z, False
        points = _mixtures.bin_effects(self.z, self.std_error)
        on_effects = _mixtures.fit_normal_mixture(points, self._null_count)
        same_bins = points._replace(std_error=np.ones(len(points.z)))
        gain = _mixtures.log_likelihood(on_effects, points)
        gain -= _mixtures.log_likelihood(on_z, same_bins)
        return (on_effects, points, True) if gain > 0 else (on_z, of_z, False)

    def _choose(self, lean: bool) -> FittedPrior:
        laplace = self._leaning_laplace
        mixture, points, is_of_effects = self._symmetric
        likelihood = _mixtures.log_likelihood(mixture, points)
        # Only the sizes judge the shape. Otherwise a lean would excuse a wrong one.
        halves = np.vstack(
            [laplace._log_joint(points.z), laplace._log_joint(-points.z)]
        )
        of_sizes = (np.logaddexp.reduce(halves) - np.log(2)) @ points.n
        if likelihood - of_sizes < _GAIN_OF_MIXTURE:
            return FittedPrior(self._laplace(lean), "laplace")
        if lean:
            direction = 1 if laplace.skew < 0.5 else -1
            leaning = _mixtures.fit_normal_mixture(points, self._null_count, direction)
            if _mixtures.log_likelihood(leaning, points) - likelihood > _GAIN_OF_LEAN:
                mixture = leaning
        if not is_of_effects:
            return FittedPrior(mixture, "normal_mixture")
        of_z = _mixtures.on_scale_of_z(mixture, points)
        return FittedPrior(of_z, "normal_mixture", mixture)
