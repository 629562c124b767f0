"""Distributions of true effects, on the scale of their z-scores."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import special, stats

from .._core.params import check_between
from .._core.typing import Floats


def log_exponential_part(z: Any, scale: Any) -> Floats:
    """The log of ∫ φ(z - θ) exp(-θ / scale) dθ over positive θ."""
    return np.asarray(0.5 / scale**2 - z / scale + special.log_ndtr(z - 1 / scale))


class Halves(NamedTuple):
    """A posterior made of normal distributions that are cut off at zero.

    The axes run over the two signs (positive first), the components and the effects.
    Each half describes the effect's size, in standard errors.
    """

    log_weight: Floats  # the density of z with this component, before the cut
    center: Floats
    sd: Floats

    def log_joint(self) -> Floats:
        """The log density of z together with a positive, then a negative, effect."""
        terms = self.log_weight + special.log_ndtr(self.center / self.sd)
        largest = terms.max(axis=1)
        terms -= largest[:, None]
        return np.asarray(largest + np.log(np.exp(terms, out=terms).sum(axis=1)))


_SIGNS = np.array([1.0, -1.0])[:, None, None]


@dataclass(frozen=True)
class AsymmetricLaplace:
    """Effects that peak at zero and fall off exponentially, at two rates.

    This is the distribution of true effects in Yu (2018), which
    :class:`~skmulti.SignErrorController` keeps wherever it fits. Most effects are near
    zero, and one sign may be both more common and larger than the other.

    Read more in :doc:`/guide/signs`.

    Parameters
    ----------
    scale : float
        The size of the effects, τ in Yu (2018). Positive effects have the mean
        ``scale / skew``, and negative ones have the mean ``-scale / (1 - skew)``.
    skew : float, default=0.5
        The share of the effects that are negative, q in Yu (2018).

    Examples
    --------
    >>> from skmulti.signs import AsymmetricLaplace
    >>> print(AsymmetricLaplace(0.15, 0.3).cdf(0).round(2))
    0.3
    """

    scale: float
    skew: float = 0.5

    def __post_init__(self) -> None:
        check_between("scale", self.scale, 0)
        check_between("skew", self.skew, 0, 1)

    @property
    def _means(self) -> tuple[float, float]:
        return self.scale / self.skew, self.scale / (1 - self.skew)

    def _beyond(self, x: Any) -> Floats:
        up, down = self._means
        share = np.where(np.greater(x, 0), 1 - self.skew, self.skew)
        return np.asarray(
            share * np.exp(-np.abs(x) / np.where(np.greater(x, 0), up, down))
        )

    def pdf(self, x: Any) -> Any:
        """Give the density at `x`.

        Parameters
        ----------
        x : array-like
            Values of an effect, in standard errors.

        Returns
        -------
        float or ndarray
            The densities, in the shape of `x`.
        """
        return (self._beyond(x) / np.where(np.greater(x, 0), *self._means))[()]

    def cdf(self, x: Any) -> Any:
        """Give the share of effects at or below `x`.

        Parameters
        ----------
        x : array-like
            Values of an effect, in standard errors.

        Returns
        -------
        float or ndarray
            The shares, in the shape of `x`.
        """
        return np.where(np.greater(x, 0), 1 - self._beyond(x), self._beyond(x))[()]

    def sf(self, x: Any) -> Any:
        """Give the share of effects above `x`.

        Parameters
        ----------
        x : array-like
            Values of an effect, in standard errors.

        Returns
        -------
        float or ndarray
            The shares, in the shape of `x`.
        """
        return np.where(np.greater(x, 0), self._beyond(x), 1 - self._beyond(x))[()]

    def _log_joint(self, z: Floats) -> Floats:
        up, down = self._means
        parts = log_exponential_part(z, up), log_exponential_part(-z, down)
        return np.asarray(np.array(parts) - np.log(up + down))

    def _halves(self, z: Floats) -> Halves:
        means = np.array(self._means)[:, None, None]
        log_weight = 0.5 / means**2 - _SIGNS * z / means - np.log(means.sum())
        return Halves(log_weight, _SIGNS * z - 1 / means, np.ones((1, 1, len(z))))


@dataclass(frozen=True)
class NormalMixture:
    """Effects from a mixture of normal distributions with mean zero.

    This distribution can describe a few large effects among many tiny ones.
    :class:`~skmulti.SignErrorController` fits it where a Laplace distribution does not
    suit the data, and always with ``prior="normal_mixture"``.

    Read more in :doc:`/guide/signs`.

    Parameters
    ----------
    weights : tuple of float
        The share of the effects that comes from each normal distribution.
    scales : tuple of float
        The standard deviation of each normal distribution.
    skews : tuple of float, default=None
        For each normal distribution, the share of its effects that are negative. Their
        sizes stay as they are. By default every share is a half, and the mixture is
        symmetric.

    Examples
    --------
    >>> from skmulti.signs import NormalMixture
    >>> print(NormalMixture((0.9, 0.1), (0.1, 3.0)).sf(1).round(3))
    0.037
    """

    weights: tuple[float, ...]
    scales: tuple[float, ...]
    skews: tuple[float, ...] | None = None

    def __post_init__(self) -> None:
        if len(self.weights) != len(self.scales) or not np.isclose(
            sum(self.weights), 1
        ):
            raise ValueError(
                "weights must have one share for each scale, and sum to 1."
            )
        for value in (*self.weights, *self.scales):
            check_between("Each weight and scale", value, 0)
        if self.skews is not None and len(self.skews) != len(self.scales):
            raise ValueError("skews must have one share for each scale.")
        for value in () if self.skews is None else self.skews:
            check_between("Each skew", value, 0, 1)

    @property
    def _side_weights(self) -> Floats:
        """The shares of the positive, then the negative, effects in each component."""
        skews = np.broadcast_to(
            0.5 if self.skews is None else self.skews, len(self.scales)
        )
        return np.asarray(np.array([1 - skews, skews]) * self.weights)

    @property
    def skew(self) -> float:
        """The share of the effects that are negative."""
        return float(self._side_weights[1].sum())

    @property
    def scale(self) -> float:
        """The scale of the asymmetric Laplace with the same skew and mean size."""
        mean_size = np.sqrt(2 / np.pi) * np.dot(self.weights, self.scales)
        odds = self.skew / (1 - self.skew)
        return float(mean_size / (odds + 1 / odds))

    def _on_own_side(self, x: Any, values: Floats) -> Floats:
        """Mix the components' values by twice their weights on the side of `x`."""
        positive, negative = 2 * self._side_weights
        return np.asarray(
            np.where(np.greater(x, 0), values @ positive, values @ negative)
        )

    def _beyond(self, x: Any) -> Floats:
        return self._on_own_side(x, special.ndtr(-np.abs(x)[..., None] / self.scales))

    def pdf(self, x: Any) -> Any:
        """Give the density at `x`.

        Parameters
        ----------
        x : array-like
            Values of an effect, in standard errors.

        Returns
        -------
        float or ndarray
            The densities, in the shape of `x`.
        """
        densities = stats.norm.pdf(np.asarray(x)[..., None], scale=self.scales)
        return self._on_own_side(x, densities)[()]

    def cdf(self, x: Any) -> Any:
        """Give the share of effects at or below `x`.

        Parameters
        ----------
        x : array-like
            Values of an effect, in standard errors.

        Returns
        -------
        float or ndarray
            The shares, in the shape of `x`.
        """
        beyond = self._beyond(x)
        return np.where(np.greater(x, 0), 1 - beyond, beyond)[()]

    def sf(self, x: Any) -> Any:
        """Give the share of effects above `x`.

        Parameters
        ----------
        x : array-like
            Values of an effect, in standard errors.

        Returns
        -------
        float or ndarray
            The shares, in the shape of `x`.
        """
        beyond = self._beyond(x)
        return np.where(np.greater(x, 0), beyond, 1 - beyond)[()]

    def _log_joint(self, z: Floats) -> Floats:
        return self._halves(z).log_joint()

    def _halves(self, z: Floats, std_error: Floats | float = 1.0) -> Halves:
        """The posterior, if the scales are in the units of `std_error`."""
        prior_var = (np.array(self.scales)[:, None] / std_error) ** 2
        own_share = prior_var / (1 + prior_var)
        log_density = (
            -(z**2 / (1 + prior_var) + np.log(2 * np.pi * (1 + prior_var))) / 2
        )
        log_weight = np.log(2 * self._side_weights)[:, :, None] + log_density
        sd = np.broadcast_to(np.sqrt(own_share), log_density.shape)
        return Halves(log_weight, _SIGNS * z * own_share, sd[None])
