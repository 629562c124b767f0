"""The variances of linear functions of the cells' statistics."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._core.typing import Floats
from .cells import Cells
from .error_term import ErrorTerm, variance_notes


class Variances(NamedTuple):
    """The variance of an observation in each cell; NaN where it is unknown."""

    values: Floats
    notes: list[str]
    pooled_df: int | None = None  # None if each cell has its own


def pooled_variances(cells: Cells, error: ErrorTerm) -> Variances:
    """One variance for all cells."""
    return Variances(np.full(len(cells), error.variance), error.notes(), error.df)


def cell_variances(cells: Cells) -> Variances:
    """Each cell's own residual variance."""
    return Variances(cells.statistics.var, variance_notes(cells))


class Spread(NamedTuple):
    """The variances of some estimates, as sums of independent parts."""

    variance: Floats
    instability: Floats  # the sum of each squared part over its degrees of freedom

    def df(self, variances: Variances) -> Floats:
        """The pooled degrees of freedom, or else Satterthwaite's."""
        if variances.pooled_df is not None:
            return np.where(self.variance > 0, variances.pooled_df, np.nan)
        positive = np.where(self.instability > 0, self.instability, np.nan)
        return np.asarray(self.variance**2 / positive)


def spread_of(loadings: sparse.csr_array, cells: Cells, variances: Variances) -> Spread:
    """The spread of the functions that have these loadings on the statistics."""
    shares = cells.statistics.shares(loadings)
    df = np.maximum(cells.statistics.residual_df, 1)
    return Spread(
        shares @ variances.values, shares.power(2) @ (variances.values**2 / df)
    )
