"""Cell summaries: the sufficient statistics of every group estimator."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import islice, product
from typing import Any

import numpy as np
import pandas as pd

from ..._core.messages import listing
from ..._core.typing import Bools, Floats, Ints
from ..._numerics.grouping import grid_size, group_rows
from .covariates import CovariateMoments
from .moments import CellMoments
from .statistics import Statistics, mean_statistics, slope_statistics


@dataclass(frozen=True)
class Cells:
    """The size, mean and sum of squares of each occupied cell.

    Responses are held in working units, (y - center) / scale, so that neither a
    large offset nor an extreme unit costs digits.

    A covariate, or a column that is set aside, keeps its place among the columns as a
    factor with a single level.
    """

    names: list[Any]
    levels: list[pd.Index]  # those that occur, in order
    categories: list[pd.Index | None]  # a categorical's order, used or not
    ordered: list[bool]  # whether a factor is an ordered categorical
    codes: Ints  # cells x factors, sorted by row
    n: Ints  # not whole only if frequency weights were not
    mean: Floats
    sum_sq: Floats
    center: float
    scale: float
    weight: Any  # the sum of the rows' precisions, which is n if they have none
    n_omitted: int = 0
    omitted_labels: pd.DataFrame | None = None  # distinct, of the rows left out
    known_var: Floats | None = None  # given as exact, even for a cell of one
    covariates: list[int] = field(default_factory=list)  # positions among the columns
    of_covariates: CovariateMoments | None = None
    set_aside: list[int] = field(default_factory=list)  # such as a subject's identifier
    precision: int | None = None  # the position of that column, which is set aside
    link: str = ""  # the function of the response that these values are, if any
    response: str = ""  # its name, if it has one

    def __len__(self) -> int:
        return len(self.n)

    @property
    def factors(self) -> list[int]:
        """The positions of the columns that form the cells."""
        others = {*self.covariates, *self.set_aside}
        return [j for j in range(len(self.names)) if j not in others]

    @property
    def moments(self) -> CellMoments:
        """The summaries of the response."""
        return CellMoments(
            self.n, self.mean, self.sum_sq, self.center, self.scale, self.weight
        )

    @property
    def covariate_moments(self) -> CovariateMoments:
        """The summaries of the covariates, if there are any."""
        assert self.of_covariates is not None
        return self.of_covariates

    @cached_property
    def statistics(self) -> Statistics:
        """What a linear model is fitted to."""
        if not self.covariates:
            return mean_statistics(self.moments)
        return slope_statistics(self.moments, self.covariate_moments)

    @property
    def sizes(self) -> list[int]:
        """The number of levels of each factor."""
        return [len(levels) for levels in self.levels]

    @property
    def n_rows(self) -> int:
        """The number of observations."""
        n_rows: int = round(self.n.sum().item(), 9)
        return n_rows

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
        return float(np.average(self.mean, weights=self.weight))

    @property
    def total_sum_sq(self) -> float:
        """The sum of squares about the grand mean."""
        between = np.sum(self.weight * (self.mean - self.grand_mean) ** 2)
        return float(self.sum_sq.sum() + between)

    @property
    def total_var(self) -> float:
        """The variance of all observations; 0 for a single one."""
        return self.total_sum_sq / max(self.n_rows - 1, 1)

    @property
    def filled_var(self) -> Floats:
        """Residual variances, with the pooled or total one for cells that have none."""
        statistics = self.statistics
        df = statistics.residual_df
        pooled = (
            statistics.residual_sum_sq.sum() / df.sum() if df.any() else self.total_var
        )
        return np.where(df > 0, statistics.var if self.covariates else self.var, pooled)

    @property
    def rounding(self) -> float:
        """A bound on the norm of the responses' rounding errors, in working units."""
        largest = abs(self.center) / self.scale + np.abs(self.mean).max() + 2
        return float(np.sqrt(self.weight.sum()) * np.finfo(float).eps * largest)

    def covariate_spreads(self) -> Floats:
        """Each covariate's mean and standard deviation, in its working units."""
        moments = self.covariate_moments
        within = np.sum(moments.triangles.rows[:, :-1] ** 2, axis=0)
        between = self.weight @ (moments.mean - moments.overall_mean) ** 2
        return np.array(
            [moments.overall_mean, np.sqrt((within + between) / self.weight.sum())]
        )

    def centred(self, x: Sequence[Floats]) -> Floats:
        """Columns of covariates as a matrix, in working units about their means."""
        if not self.covariates:
            return np.empty((0, 0))
        return self.covariate_moments.centred(np.column_stack(x))

    def working(self, y: Floats) -> Floats:
        """Convert responses to working units."""
        return (y - self.center) / self.scale

    def location(self, values: Floats) -> Floats:
        """Convert means from working units to the response's."""
        return self.center + self.scale * values

    def squared(self, values: Floats) -> Floats:
        """Convert variances from working units to the response's."""
        with np.errstate(over="ignore"):
            return values * self.scale * self.scale

    def occurring(self, factors: Sequence[int]) -> Ints:
        """The combinations of some factors' levels that occur, sorted."""
        codes = self.codes[:, list(factors)]
        return codes[group_rows(list(codes.T), len(codes))[1]]

    def index(self, codes: Ints, factors: Sequence[int]) -> pd.Index:
        """Label rows of codes, whose columns are the given factors."""
        names = [self.names[factor] for factor in factors]
        levels = [self.levels[factor] for factor in factors]
        if not factors:  # a model of random terms or covariates alone
            return pd.Index(["all"] * len(codes))
        if len(factors) == 1:
            return levels[0].take(codes[:, 0]).set_names(names)
        return pd.MultiIndex(levels, list(codes.T), names=names, verify_integrity=False)

    def labels(self, which: Bools | slice = slice(None)) -> pd.Index:
        """The labels of some cells, by default all."""
        return self.index(self.codes[which][:, self.factors], self.factors)

    def joined_names(self, columns: Sequence[int]) -> str:
        """The names of some columns, with commas between them."""
        return ", ".join(str(self.names[column]) for column in columns)

    def to_frame(self) -> pd.DataFrame:
        """The table that users see as `cells_`."""
        columns = {
            "n": self.n,
            "mean": self.location(self.mean),
            "var": self.squared(self.var),
        }
        return pd.DataFrame(columns, index=self.labels())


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


def name_empty_cells(cells: Cells) -> str:
    """A sentence naming the first few empty cells; empty if there is none."""
    factors = cells.factors
    n_empty = grid_size(cells.sizes, factors) - len(cells)
    if not n_empty:
        return ""
    occupied = set(map(tuple, cells.codes[:, factors].tolist()))
    grid = product(*(range(cells.sizes[factor]) for factor in factors))
    first = np.array(list(islice((row for row in grid if row not in occupied), 8)))
    more = f" and {n_empty - len(first):,} more" if n_empty > len(first) else ""
    return f"Empty cells: {listing(cells.index(first, factors))}{more}. "
