"""The variances of linear functions of independent parts."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._core.typing import Floats, Ints
from .cells import Cells
from .error_term import ErrorTerm, variance_notes


class Spread(NamedTuple):
    """The variances of some estimates, as sums over independent cells."""

    variance: Floats
    instability: Floats  # the sum of each cell's squared share over its df


@dataclass(frozen=True)
class Variances:
    """The estimated variances of the independent parts that estimates are made of.

    The parts are the cells' statistics. With subjects, each statistic is a vector, and
    has `rank` parts in a row.
    """

    values: Floats  # of each part; NaN where it is unknown
    cell: Ints  # of each part
    cell_df: Ints
    notes: list[str]
    pooled_df: int | None = None  # None if each cell has its own variance
    rank: int | None = None

    @cached_property
    def by_cell(self) -> sparse.csr_array:
        """The variances, as parts x cells."""
        entries = np.arange(len(self.cell)), self.cell
        shape = len(self.cell), len(self.cell_df)
        return sparse.csr_array((self.values, entries), shape=shape)

    def spread(self, loadings: sparse.csr_array) -> Spread:
        """That of the functions which have these loadings on the parts."""
        shares = loadings.power(2) @ self.by_cell
        instability = shares.power(2) @ (1 / np.maximum(self.cell_df, 1))
        return Spread(shares @ np.ones(len(self.cell_df)), instability)

    def df(self, spread: Spread) -> Floats:
        """The pooled degrees of freedom, or else Satterthwaite's."""
        if self.pooled_df is not None:
            return np.where(spread.variance > 0, self.pooled_df, np.nan)
        positive = np.where(spread.instability > 0, spread.instability, np.nan)
        return np.asarray(spread.variance**2 / positive)


def pooled_variances(cells: Cells, error: ErrorTerm) -> Variances:
    """One variance for the observations of all cells."""
    statistics = cells.statistics
    values = error.variance / statistics.n
    return Variances(
        values, statistics.cell, statistics.residual_df, error.notes(), error.df
    )


def cell_variances(cells: Cells) -> Variances:
    """Each cell's own residual variance."""
    statistics = cells.statistics
    values = statistics.variances(statistics.var)
    return Variances(
        values, statistics.cell, statistics.residual_df, variance_notes(cells)
    )
