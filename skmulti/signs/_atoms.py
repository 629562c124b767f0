"""Any prior as a few thousand weighted points, and the rates that follow from it."""

from typing import Any

import numpy as np
from scipy import special

from .._core.messages import InputTypeError, quote
from .._core.typing import Floats
from .._numerics.solvers import gauss_panels
from ._priors import AsymmetricLaplace, NormalMixture

# Past this z, normal tails underflow and curves are held constant.
REACH = 40.0
_EDGES = np.concatenate(
    [[0], np.geomspace(1e-7, 1, 90)[:-1], np.arange(1, 48.1, 0.125)]
)
_NOTHING = -1e5  # the log of no mass, kept finite for interpolation


def check_prior(prior: Any, names: str = "") -> None:
    """Require a distribution with all its parameters set."""
    is_class = callable(prior) and not isinstance(
        prior, AsymmetricLaplace | NormalMixture
    )
    if is_class or not hasattr(prior, "cdf"):
        raise InputTypeError(
            f"prior must be {names}a frozen distribution such as scipy.stats.norm(0, "
            f"2); got {quote(prior)}."
        )


def _one_side(tail: Any) -> tuple[Floats, Floats]:
    """Two points for each bin of sizes, with its mass, mean and variance."""
    nodes, weights = gauss_panels(3)
    beyond, width = tail(_EDGES), np.diff(_EDGES)
    if np.isnan(beyond).any():
        raise ValueError(
            "The prior's distribution function gives NaN. Check its parameters."
        )
    mass = np.maximum(-np.diff(beyond), 0)
    above = tail(_EDGES[:-1, None] + width[:, None] * nodes) - beyond[1:, None]
    above = np.clip(above / np.where(mass > 0, mass, 1)[:, None], 0, 1)
    mean = above @ weights
    sd = np.sqrt(np.maximum(above @ (2 * nodes * weights) - mean**2, 0))
    sizes = _EDGES[:-1] + width * np.clip([mean - sd, mean + sd], 0, 1)
    sizes, mass = np.append(sizes, 1e3), np.append(np.tile(mass / 2, 2), beyond[-1])
    return sizes[mass > 0], np.log(mass[mass > 0])


def _log_sum(terms: Floats) -> Floats:
    largest = terms.max(axis=-1, initial=_NOTHING)
    total = np.exp(terms - largest[..., None]).sum(axis=-1)
    return np.asarray(largest + np.log(np.maximum(total, 1)))


class Atoms:
    """A prior's positive and negative sides. Mass at zero has no sign to get wrong."""

    def __init__(self, prior: Any) -> None:
        self.prior = prior
        sf = prior.sf if hasattr(prior, "sf") else prior.ccdf
        negative = _one_side(lambda x: prior.cdf(np.nextafter(-x, -np.inf)))
        self.sides = _one_side(sf), negative
        zero = float(prior.cdf(0.0) - prior.cdf(-1e-300))
        self.log_zero = np.log(zero) if zero > 0 else _NOTHING

    def log_tail(self, side: int, threshold: Floats) -> tuple[Floats, Floats]:
        """The log chances of passing a threshold, and of doing so with the wrong sign.

        Side 0 is z > threshold, and side 1 is z < -threshold.
        """
        t = np.asarray(threshold)
        (right, log_right), (wrong, log_wrong) = self.sides[side], self.sides[1 - side]
        t = np.minimum(t, 400.0)
        error = _log_sum(log_wrong + special.log_ndtr(-wrong - t[..., None]))
        total = _log_sum(log_right + special.log_ndtr(right - t[..., None]))
        total = np.logaddexp(total, self.log_zero + special.log_ndtr(-t))
        never = np.isinf(threshold)
        return np.where(never, _NOTHING, np.logaddexp(total, error)), np.where(
            never, _NOTHING, error
        )

    def rates(self, lower: Any, upper: Any) -> tuple[Floats, Floats]:
        """MSER and MSDR outside an acceptance region; both 0 if it holds every z."""
        total, error = np.logaddexp(self.log_tail(0, upper), self.log_tail(1, -lower))
        rate = np.where(total > _NOTHING / 2, np.exp(error - total), 0.0)
        return rate, np.minimum(np.exp(total), 1.0)

    def log_joint(self, z: Floats) -> Floats:
        """The log density of z together with a positive, then a negative, effect."""
        if isinstance(self.prior, AsymmetricLaplace | NormalMixture):
            return self.prior._log_joint(z)
        parts = [
            _log_sum(log_mass - (sign * z[:, None] - sizes) ** 2 / 2)
            for sign, (sizes, log_mass) in zip((1, -1), self.sides, strict=True)
        ]
        return np.asarray(np.array(parts) - np.log(2 * np.pi) / 2)

    def log_density(self, z: Floats) -> Floats:
        """The marginal log density of z."""
        total = np.logaddexp(*self.log_joint(z))
        total = np.logaddexp(total, self.log_zero - (z**2 + np.log(2 * np.pi)) / 2)
        far = np.abs(z) > REACH
        if far.any() and hasattr(self.prior, "logpdf"):  # the noise is then negligible
            total[far] = np.maximum(total[far], self.prior.logpdf(z[far]))
        return np.asarray(total)
