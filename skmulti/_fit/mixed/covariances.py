"""The covariance matrices that a mixed model estimates.

Each has a `basis` of the directions in which it can change, and *coordinates* in which
every step leaves it a covariance matrix. To first order, a unit step in a coordinate
moves it by `rates` times that direction.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy import special

from ..._core.typing import Floats, Ints

_STEP = 1e-5  # of a central difference
_MOST_CORRELATED = 25.0  # in log odds


@dataclass(frozen=True)
class Free:
    """Any covariance matrix, a singular one too, by its principal axes.

    The coordinates are those of a triangular factor along these axes, largest first.
    Renewing the axes at each step avoids the false optima of one fixed factor.
    """

    axes: Floats
    sd: Floats
    floor: float = 0.0  # added to the diagonal, to keep a residual variance positive

    @classmethod
    def of(cls, matrix: Floats, floor: float = 0.0) -> Self:
        """Start from a given covariance."""
        values, axes = np.linalg.eigh(matrix)
        return cls(axes[:, ::-1], np.sqrt(np.maximum(values[::-1], 0)), floor)

    @cached_property
    def _pairs(self) -> tuple[Ints, Ints]:
        rows, columns = np.tril_indices(len(self.sd))
        return rows, columns

    @cached_property
    def matrix(self) -> Floats:
        """The covariance."""
        return np.asarray((self.axes * (self.sd**2 + self.floor)) @ self.axes.T)

    @cached_property
    def basis(self) -> Floats:
        """Orthonormal symmetric matrices."""
        rows, columns = self._pairs
        outer = self.axes.T[rows, :, None] * self.axes.T[columns, None, :]
        size = np.where(rows == columns, 2, np.sqrt(2))[:, None, None]
        return np.asarray((outer + outer.swapaxes(1, 2)) / size)

    @property
    def rates(self) -> Floats:
        """How fast each coordinate moves the matrix along its direction."""
        rows, columns = self._pairs
        return np.asarray(np.where(rows == columns, 2, np.sqrt(2)) * self.sd[columns])

    def curvature(self, gradient: Floats) -> Floats:
        """What the coordinates add to the Hessian of a function with this gradient."""
        rows, columns = self._pairs
        along_axes = self.axes.T @ gradient @ self.axes
        return np.asarray(
            2 * along_axes[np.ix_(rows, rows)] * (columns[:, None] == columns)
        )

    def moved(self, step: Floats) -> Self:
        """The covariance after a step in the coordinates."""
        factor = np.diag(self.sd)
        factor[self._pairs] += step
        turn, sd, _ = np.linalg.svd(factor)
        return replace(self, axes=self.axes @ turn, sd=sd)


@dataclass(frozen=True)
class Patterned:
    """A covariance over time with one correlation, and spreads by class of time.

    The coordinates are the logs of the spreads, and last the correlation's log odds
    within its range.
    """

    is_autoregressive: bool
    class_of_time: Ints
    coordinates: Floats

    @property
    def correlation(self) -> float:
        """That of neighbouring times."""
        least = -1 if self.is_autoregressive else -1 / (len(self.class_of_time) - 1)
        return float(least + (1 - least) * special.expit(self.coordinates[-1]))

    @cached_property
    def _lags(self) -> Ints:
        times = np.arange(len(self.class_of_time))
        lags = np.abs(times[:, None] - times)
        return np.asarray(lags if self.is_autoregressive else np.sign(lags))

    @cached_property
    def _spreads(self) -> Floats:
        sd = np.exp(self.coordinates[self.class_of_time])
        return np.outer(sd, sd)

    @cached_property
    def matrix(self) -> Floats:
        """The covariance."""
        return np.asarray(self._spreads * self.correlation**self._lags)

    @cached_property
    def basis(self) -> Floats:
        """The derivatives in the coordinates."""
        is_own = np.arange(len(self.coordinates) - 1)[:, None] == self.class_of_time
        in_spreads = self.matrix * (1.0 * is_own[:, :, None] + is_own[:, None, :])
        slope = (1 - self.correlation) * special.expit(self.coordinates[-1])
        powers = self._lags * self.correlation ** np.maximum(self._lags - 1, 0)
        return np.concatenate([in_spreads, [self._spreads * powers * slope]])

    @property
    def rates(self) -> Floats:
        """Ones, since the basis is that of the coordinates."""
        return np.ones(len(self.coordinates))

    def curvature(self, gradient: Floats) -> Floats:
        """What the coordinates add to the Hessian of a function with this gradient."""
        steps = _STEP * np.eye(len(self.coordinates))
        changes = [self.moved(step).basis - self.moved(-step).basis for step in steps]
        second = np.tensordot(changes, gradient) / (2 * _STEP)
        return np.asarray((second + second.T) / 2)

    def moved(self, step: Floats) -> Self:
        """The covariance after a step in the coordinates."""
        reach = _MOST_CORRELATED
        step = step / max(np.abs(step).max() / 2, 1)
        return replace(
            self, coordinates=np.clip(self.coordinates + step, -reach, reach)
        )


Covariance = Free | Patterned
