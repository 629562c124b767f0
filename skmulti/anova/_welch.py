"""Welch's (1951) test of one factor under unequal variances."""

from typing import NamedTuple

import numpy as np
from scipy import stats

from .._core.messages import listing
from .._core.typing import Floats
from .._linear.cells import Cells
from .._linear.error_term import variance_notes


class WelchTest(NamedTuple):
    """Columns with a row for the factor and one for the residual."""

    columns: dict[str, Floats]
    notes: list[str]


def welch_test(cells: Cells) -> WelchTest:
    """Test that the means of all cells are equal."""
    if len(cells.names) > 1:
        raise ValueError(
            f'method="welch" takes one factor, but X has {listing(cells.names)}. Pass '
            "one column, or use PBAnova, which takes several factors and covariates."
        )
    notes = variance_notes(cells)
    k, statistic, df = len(cells), np.nan, np.nan
    if k > 1 and (cells.var > 0).all():
        weights = cells.n / cells.var
        share = weights / weights.sum()
        wald = weights @ (cells.mean - share @ cells.mean) ** 2
        spread = np.sum((1 - share) ** 2 / (cells.n - 1)) / (k**2 - 1)
        statistic = wald / (k - 1) / (1 + 2 * (k - 2) * spread)
        df = 1 / (3 * spread)
    elif (cells.var == 0).any():
        notes.append("Welch's test divides by every group's variance, so it is NaN.")
    columns = {
        "df": np.array([k - 1, df]),
        "statistic": np.array([statistic, np.nan]),
        "pvalue": np.array([stats.f.sf(statistic, k - 1, df), np.nan]),
    }
    return WelchTest(columns, notes)
