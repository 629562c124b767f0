"""The correction for small groups beside large ones.

A t statistic on few degrees of freedom has long tails, so a small group dominates the
largest or the sum of several. Wallace's (1959) normal score puts them all on one scale.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._core.typing import Floats, Ints

# A test goes wrong when a small group's variance happens to be underestimated, and then
# the bootstrap would underestimate that group's part in the statistic too. So it draws
# from variances that are larger by exp(_CAUTION / df). The constant was chosen on
# random
# designs other than those of the calibration study.
_CAUTION = 2.5


def _factor(df: Floats) -> Floats:
    """Wallace's df ((8 df + 1) / (8 df + 3))², with few passes over the draws."""
    factor = df + 1 / 8
    factor /= df + 3 / 8
    factor *= factor
    factor *= df
    return factor


def squared_score(t_squared: Floats, df: Floats) -> Floats:
    """The square of the normal score of t."""
    score = t_squared / df
    np.log1p(score, out=score)
    score *= _factor(df)
    return score


def normal_score(t: Floats, df: Floats) -> Floats:
    """The standard normal value that has about the same tail as t."""
    return np.sign(t) * np.sqrt(squared_score(np.clip(t, -1e150, 1e150) ** 2, df))


def t_of_score(score: float, df: Floats) -> Floats:
    """The inverse of `normal_score`."""
    with np.errstate(over="ignore"):
        return np.asarray(
            np.sign(score) * np.sqrt(df * np.expm1(score**2 / _factor(df)))
        )


class Correction(NamedTuple):
    """What the correction needs to know of the cells."""

    cell: Ints  # of each statistic; the first are the cells' means, in order
    df: Floats  # of each cell's variance, at least 1

    @property
    def inflation(self) -> Floats:
        """What the bootstrap multiplies each statistic's variance by."""
        return np.asarray(np.exp(_CAUTION / self.df)[self.cell])

    def total_score(self, squares: Floats) -> Floats:
        """Add up the scores of the cells' squared residuals, statistics x draws."""
        if len(self.cell) > len(self.df):
            entries = self.cell, np.arange(len(self.cell))
            squares = sparse.csr_array((np.ones(len(self.cell)), entries)) @ squares
        return np.asarray(squared_score(squares, self.df[:, None]).sum(axis=0))
