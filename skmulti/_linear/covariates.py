"""The means and cross-products of covariates within each cell."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._core.typing import Floats, Ints


class CovariateMoments(NamedTuple):
    """Summaries in working units, (x - center) / scale, with q covariates."""

    center: Floats  # q
    scale: Floats  # q
    mean: Floats  # cells x q
    cross: Floats  # cells x q x q, about each cell's means
    with_y: Floats  # cells x q, likewise, with y in its own working units

    def overall_mean(self, n: Ints) -> Floats:
        """The mean over all rows, in working units."""
        return np.asarray(n @ self.mean / n.sum())

    def centred(self, x: Floats, n: Ints) -> Floats:
        """Convert rows of raw values to working units about the overall mean."""
        return np.asarray((x - self.center) / self.scale - self.overall_mean(n))


def cross_products(
    deviations: Sequence[Floats], y_deviations: Floats, cell: Ints
) -> tuple[Floats, Floats]:
    """The `cross` and `with_y` of each row's deviations from its cell's means."""
    with_y = np.column_stack([np.bincount(cell, x * y_deviations) for x in deviations])
    cross = np.empty((len(with_y), len(deviations), len(deviations)))
    for j, first in enumerate(deviations):
        for k, second in enumerate(deviations[: j + 1]):
            cross[:, j, k] = cross[:, k, j] = np.bincount(cell, first * second)
    return cross, with_y.astype(float)
