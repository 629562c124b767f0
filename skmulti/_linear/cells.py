"""Cell summaries: the sufficient statistics of every group estimator."""

from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._core.typing import Bools, Floats, Ints
from .covariates import CovariateMoments
from .moments import CellMoments
from .statistics import Statistics, mean_statistics, slope_statistics


@dataclass(frozen=True)
class Cells:
    """The size, mean and sum of squares of each occupied cell.

    Responses are held in working units, (y - center) / scale, so that neither a
    large offset nor an extreme unit costs digits. Estimators store these fields
    in a dict, which makes their names part of the pickle format.

    A covariate, or a column that is set aside, keeps its place among the columns as a
    factor with a single level.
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
    covariates: list[int] = field(default_factory=list)  # positions among the columns
    covariate_fields: dict[str, Floats] = field(default_factory=dict)
    set_aside: list[int] = field(default_factory=list)  # such as a subject's identifier

    def __len__(self) -> int:
        return len(self.n)

    def to_fields(self) -> dict[str, Any]:
        """What an estimator stores."""
        return {entry.name: getattr(self, entry.name) for entry in fields(self)}

    @property
    def factors(self) -> list[int]:
        """The positions of the columns that form the cells."""
        others = {*self.covariates, *self.set_aside}
        return [j for j in range(len(self.names)) if j not in others]

    @property
    def moments(self) -> CellMoments:
        """The summaries of the response."""
        return CellMoments(self.n, self.mean, self.sum_sq, self.center, self.scale)

    @property
    def covariate_moments(self) -> CovariateMoments:
        """The summaries of the covariates, if there are any."""
        return CovariateMoments(**self.covariate_fields)

    @cached_property
    def statistics(self) -> Statistics:
        """What a linear model is fitted to."""
        if not self.covariates:
            return mean_statistics(self.n, self.mean, self.sum_sq)
        return slope_statistics(self.n, self.mean, self.sum_sq, self.covariate_moments)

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
        """Residual variances, with the pooled or total one for cells that have none."""
        statistics = self.statistics
        df = statistics.residual_df
        pooled = (
            statistics.residual_sum_sq.sum() / df.sum() if df.any() else self.total_var
        )
        return np.where(df > 0, statistics.var if self.covariates else self.var, pooled)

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
        return self.index(self.codes[which][:, self.factors], self.factors)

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
    x: list[Floats]  # each covariate, in its own units

    def sorted(self, cells: Cells) -> Floats:
        """The responses in working units, by cell and then by value."""
        return (self.y[np.lexsort((self.y, self.cell))] - cells.center) / cells.scale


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
