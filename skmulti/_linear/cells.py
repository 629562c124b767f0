"""Cell summaries: the sufficient statistics of every group estimator."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._core.typing import Bools, Floats, Ints


@dataclass(frozen=True)
class Cells:
    """The size, mean and sum of squares of each occupied cell.

    Responses are held in working units, (y - center) / scale, so that neither a
    large offset nor an extreme unit costs digits. Estimators store these fields
    in a dict, which makes their names part of the pickle format.
    """

    names: list[Any]
    levels: list[pd.Index]  # those that occur, in order
    categories: list[pd.Index | None]  # a categorical's order, used or not
    codes: Ints  # cells x factors, sorted by row
    n: Ints
    mean: Floats
    sum_sq: Floats
    center: float
    scale: float
    n_omitted: int = 0
    known_var: Floats | None = None  # given as exact, even for a cell of one

    def __len__(self) -> int:
        return len(self.n)

    @property
    def sizes(self) -> list[int]:
        """The number of levels of each factor."""
        return [len(levels) for levels in self.levels]

    @property
    def n_rows(self) -> int:
        """The number of observations."""
        return int(self.n.sum())

    @property
    def var(self) -> Floats:
        """Sample variances; NaN for a cell of one."""
        if self.known_var is not None:
            return self.known_var
        return self.sum_sq / np.where(self.n > 1, self.n - 1, np.nan)

    @property
    def df_within(self) -> int:
        """Degrees of freedom of the pooled variance."""
        return self.n_rows - len(self)

    @property
    def pooled_var(self) -> float:
        """The within-cell mean square; NaN without replication."""
        return float(self.sum_sq.sum() / (self.df_within or np.nan))

    @property
    def grand_mean(self) -> float:
        """The mean of all observations."""
        return float(np.average(self.mean, weights=self.n))

    @property
    def total_sum_sq(self) -> float:
        """The sum of squares about the grand mean."""
        between = np.sum(self.n * (self.mean - self.grand_mean) ** 2)
        return float(self.sum_sq.sum() + between)

    @property
    def total_var(self) -> float:
        """The variance of all observations; 0 for a single one."""
        return self.total_sum_sq / max(self.n_rows - 1, 1)

    @property
    def filled_var(self) -> Floats:
        """Sample variances, with the pooled or total one for cells of one."""
        fallback = self.pooled_var if self.df_within else self.total_var
        return np.where(self.n > 1, self.var, fallback)

    def location(self, values: Floats) -> Floats:
        """Convert means from working units to the response's."""
        return self.center + self.scale * values

    def squared(self, values: Floats) -> Floats:
        """Convert variances from working units to the response's."""
        with np.errstate(over="ignore"):
            return values * self.scale * self.scale

    def index(self, codes: Ints, factors: Sequence[int]) -> pd.Index:
        """Label rows of codes, whose columns are the given factors."""
        names = [self.names[factor] for factor in factors]
        levels = [self.levels[factor] for factor in factors]
        if len(factors) == 1:
            return levels[0].take(codes[:, 0]).set_names(names)
        return pd.MultiIndex(levels, list(codes.T), names=names, verify_integrity=False)

    def labels(self, which: Bools | slice = slice(None)) -> pd.Index:
        """The labels of some cells, by default all."""
        return self.index(self.codes[which], range(len(self.names)))

    def to_frame(self) -> pd.DataFrame:
        """The table that users see as `cells_`."""
        columns = {
            "n": self.n,
            "mean": self.location(self.mean),
            "var": self.squared(self.var),
        }
        return pd.DataFrame(columns, index=self.labels())


def working_units(anchors: Floats, spread: float) -> tuple[float, float]:
    """Choose a center and a scale, given one value from each cell.

    The center is the value nearest zero, so subtracting it never costs a cell
    more than its own rounding. The scale is a power of two, so dividing is exact.
    """
    center = float(anchors[np.argmin(np.abs(anchors))])
    extent = max(float(np.abs(anchors - center).max()), spread)
    return center, float(np.ldexp(1.0, np.frexp(extent)[1] - 1)) if extent else 1.0


def summarize(
    y: Floats, cell: Ints, members: Ints
) -> tuple[Ints, Floats, Floats, float, float]:
    """Two-pass n, mean and sum of squares by cell, then the center and scale.

    Deviations are taken from one member of each cell, so that a constant cell
    has a sum of squares of exactly zero.
    """
    anchors = y[members]
    deviations = y - anchors[cell]
    center, scale = working_units(anchors, max(deviations.max(), -deviations.min()))
    deviations /= scale
    n = np.bincount(cell)
    offset = np.bincount(cell, deviations) / n
    deviations -= offset[cell]
    sum_sq = np.bincount(cell, np.square(deviations, out=deviations)).astype(float)
    return n, (anchors - center) / scale + offset, sum_sq, center, scale
