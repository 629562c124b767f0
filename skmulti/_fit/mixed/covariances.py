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

FLOOR = 1e-12  # of a residual variance, relative to that of least squares
_STEP = 1e-5  # of a central difference
_MOST_CORRELATED = 25.0  # in log odds


def along(basis: Floats, matrix: Floats) -> Floats:
    """The inner product of each direction with a matrix, or with a stack of them."""
    return np.asarray(basis.reshape(len(basis), -1) @ matrix.ravel())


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

    It has a matrix for each *schedule*, the times at which some subject was seen. The
    coordinates are the logs of the spreads, and last the correlation's log odds within
    its range.
    """

    lags: Floats  # schedules x times x times: the powers of the correlation
    classes: Ints  # schedules x times
    least: float  # the lower end of the correlation's range
    coordinates: Floats

    @property
    def correlation(self) -> float:
        """That at a lag of 1."""
        share = special.expit(self.coordinates[-1])
        return float(self.least + (1 - self.least) * share)

    @cached_property
    def _spreads(self) -> Floats:
        sd = np.exp(self.coordinates[self.classes])
        return np.asarray(sd[:, :, None] * sd[:, None])

    @cached_property
    def matrix(self) -> Floats:
        """The covariances."""
        return np.asarray(self._spreads * self.correlation**self.lags)

    @cached_property
    def basis(self) -> Floats:
        """The derivatives in the coordinates."""
        is_own = np.equal.outer(np.arange(len(self.coordinates) - 1), self.classes)
        in_spreads = self.matrix * (1.0 * is_own[..., None] + is_own[:, :, None])
        slope = (1 - self.correlation) * special.expit(self.coordinates[-1])
        lower_lags = np.where(self.lags > 0, self.lags - 1, 0)
        powers = self.lags * self.correlation**lower_lags
        return np.concatenate([in_spreads, [self._spreads * powers * slope]])

    @property
    def rates(self) -> Floats:
        """Ones, since the basis is that of the coordinates."""
        return np.ones(len(self.coordinates))

    def curvature(self, gradient: Floats) -> Floats:
        """What the coordinates add to the Hessian of a function with this gradient."""
        changes = [
            along(self.moved(step).basis - self.moved(-step).basis, gradient)
            for step in _STEP * np.eye(len(self.coordinates))
        ]
        second = np.array(changes) / (2 * _STEP)
        return np.asarray((second + second.T) / 2)

    def moved(self, step: Floats) -> Self:
        """The covariance after a step in the coordinates."""
        reach = _MOST_CORRELATED
        step = step / max(np.abs(step).max() / 2, 1)
        return replace(
            self, coordinates=np.clip(self.coordinates + step, -reach, reach)
        )


Covariance = Free | Patterned
