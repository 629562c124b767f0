"""Robust fits of each cell by itself."""

import numpy as np

from ..._core.typing import Floats, Ints
from .estimators import likelihood_parts, likelihood_scale, m_estimate


class CellLikelihood:
    """Robust fits of responses that are sorted by cell, one data set in each row."""

    def __init__(self, n: Ints) -> None:
        self.n, starts = n, np.cumsum(n) - n
        self._by_size = [
            (at := np.flatnonzero(n == size), starts[at, None] + np.arange(size))
            for size in np.unique(n)
        ]

    def samples(self, y: Floats) -> list[Floats]:
        """The cells of each size, as ... x cells x size."""
        return [np.take(y, positions, axis=-1) for _, positions in self._by_size]

    def parts(self, y: Floats, method: str, shape: float) -> Floats:
        """The location, M, B and C, each data sets x cells."""
        parts = np.empty((4, len(y), len(self.n)))
        for (cells, _), x in zip(self._by_size, self.samples(y), strict=True):
            x.sort()
            parts[:, :, cells] = likelihood_parts(x, method, shape)
        return parts

    def locations(self, y: Floats, method: str, shape: float) -> tuple[Floats, Floats]:
        """Each cell's location, and its variance σ²/M from the cell's own scale.

        Both are data sets x cells. A cell of one gets a variance of 0.
        """
        if method == "w24":
            found = np.empty((2, len(y), len(self.n)))
            for (cells, _), x in zip(self._by_size, self.samples(y), strict=True):
                found[:, :, cells] = m_estimate(np.sort(x), method)
            return found[0], found[1] ** 2 / np.maximum(self.n - 1, 1)
        location, m, b, c = self.parts(y, method, shape)
        df = np.maximum(self.n - 1, 1)
        variance = likelihood_scale(b, c, self.n, 1) ** 2 / df / m
        return location, variance
