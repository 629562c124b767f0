"""Distributions of true effects, on the scale of their z-scores."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special, stats

from .._core.params import check_between
from .._core.typing import Floats


def log_exponential_part(z: Any, scale: Any) -> Floats:
    """The log of ∫ φ(z - θ) exp(-θ / scale) dθ over positive θ."""
    return np.asarray(0.5 / scale**2 - z / scale + special.log_ndtr(z - 1 / scale))


@dataclass(frozen=True)
class AsymmetricLaplace:
    """Effects that peak at zero and fall off exponentially, at two rates.

    This is the distribution of true effects that :class:`~skmulti.SignErrorController`
    fits by default. Most effects are near zero, and one sign may be both more common
    and larger than the other.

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


@dataclass(frozen=True)
class NormalMixture:
    """Effects from a mixture of normal distributions with mean zero.

    This distribution is symmetric, and can describe a few large effects among many tiny
    ones. :class:`~skmulti.SignErrorController` fits it with ``prior="normal_mixture"``.

    Read more in :doc:`/guide/signs`.

    Parameters
    ----------
    weights : tuple of float
        The share of the effects that comes from each normal distribution.
    scales : tuple of float
        The standard deviation of each normal distribution.

    Examples
    --------
    >>> from skmulti.signs import NormalMixture
    >>> print(NormalMixture((0.9, 0.1), (0.1, 3.0)).sf(1).round(3))
    0.037
    """

    weights: tuple[float, ...]
    scales: tuple[float, ...]

    def __post_init__(self) -> None:
        if len(self.weights) != len(self.scales) or not np.isclose(
            sum(self.weights), 1
        ):
            raise ValueError(
                "weights must have one share for each scale, and sum to 1."
            )
        for value in (*self.weights, *self.scales):
            check_between("Each weight and scale", value, 0)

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
        return (
            stats.norm.pdf(np.asarray(x)[..., None], scale=self.scales) @ self.weights
        )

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
        return special.ndtr(np.asarray(x)[..., None] / self.scales) @ self.weights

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
        return self.cdf(np.negative(x))

    def _log_joint(self, z: Floats) -> Floats:
        total = np.full((2, len(z)), -np.inf)
        for weight, scale in zip(self.weights, self.scales, strict=True):
            sd = np.hypot(1, scale)
            marginal = np.log(weight) + stats.norm.logpdf(z, scale=sd)
            total = np.logaddexp(
                total, marginal + special.log_ndtr(np.outer([1, -1], z * scale / sd))
            )
        return total
