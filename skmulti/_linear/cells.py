"""Cell summaries: the sufficient statistics of every group estimator."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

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
    ordered: list[bool]  # whether a factor is an ordered categorical
    codes: Ints  # cells x factors, sorted by row
    n: Ints
    mean: Floats
    sum_sq: Floats
    center: float
    scale: float
    n_omitted: int = 0
    omitted_labels: pd.DataFrame | None = None  # distinct, of the rows left out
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


class Rows(NamedTuple):
    """The observations that were used, for methods that need more than cells."""

    cell: Ints
    y: Floats  # in the response's own units
    used: Bools | slice  # which rows of the input these are

    def sorted(self, cells: Cells) -> Floats:
        """The responses in working units, by cell and then by value."""
        return (self.y[np.lexsort((self.y, self.cell))] - cells.center) / cells.scale


class CellMoments(NamedTuple):
    """The numeric fields of `Cells`."""

    n: Ints
    mean: Floats
    sum_sq: Floats
    center: float
    scale: float


def numbered_cells(moments: CellMoments) -> Cells:
    """The cells of one factor whose levels are 0, 1, 2 and so on."""
    size = len(moments.n)
    return Cells(
        names=["group"],
        levels=[pd.RangeIndex(size)],
        categories=[None],
        ordered=[False],
        codes=np.arange(size)[:, None],
        **moments._asdict(),
    )


def working_units(anchors: Floats, spread: float) -> tuple[float, float]:
    """Choose a center and a scale, given one value from each cell.

    The center is the value nearest zero, so subtracting it never costs a cell
    more than its own rounding. The scale is a power of two, so dividing is exact.
    """
    center = float(anchors[np.argmin(np.abs(anchors))])
    extent = max(float(np.abs(anchors - center).max()), spread)
    if not extent:
        return center, 1.0
    return center, float(np.ldexp(1.0, np.frexp(extent)[1] - 1))


def summarize(y: Floats, cell: Ints, members: Ints) -> CellMoments:
    """The size, mean and sum of squares of each cell, in two passes.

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
    return CellMoments(n, (anchors - center) / scale + offset, sum_sq, center, scale)


def pool(chunks: Sequence[Cells], cell: Ints, members: Ints) -> CellMoments:
    """Combine the summaries of several sets of rows (Chan, Golub and LeVeque, 1983).

    `cell` gives the combined cell of each chunk's cells in turn, and `members` picks
    one of those for each combined cell.
    """
    # A constant chunk has no scale of its own.
    scales = [c.scale for c in chunks if c.mean.any() or c.sum_sq.any()]
    centers = np.array([chunk.center for chunk in chunks])
    center, scale = working_units(centers, max(scales, default=0.0))
    means = np.concatenate(
        [(c.center - center) / scale + c.mean * c.scale / scale for c in chunks]
    )
    sums_sq = np.concatenate([c.sum_sq * min(c.scale / scale, 1) ** 2 for c in chunks])
    counts = np.concatenate([chunk.n for chunk in chunks])

    n = np.bincount(cell, counts).astype(np.int64)
    deviations = means - means[members][cell]
    offset = np.bincount(cell, counts * deviations) / n
    sums_sq += counts * (deviations - offset[cell]) ** 2
    sum_sq = np.bincount(cell, sums_sq).astype(float)
    return CellMoments(n, means[members] + offset, sum_sq, center, scale)
