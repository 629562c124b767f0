"""What the one-off tests take and return."""

from typing import Any, NamedTuple

import numpy as np

from .._base.reading import Rows, label_notes, read_rows
from .._core.messages import listing, warn
from .._inputs.tables import as_table
from .._linear.cells import Cells


class GroupTestResult(NamedTuple):
    """The outcome of one test; NaN, with a warning, if the data cannot support it.

    Attributes
    ----------
    statistic : float
        The test statistic.
    pvalue : float
        Its p-value.
    mc_error : float
        The standard error of a simulated p-value, and otherwise 0.
    """

    statistic: float
    pvalue: float
    mc_error: float = 0.0


def read_groups(X: Any, y: Any, nan_policy: str) -> tuple[Cells, Rows]:
    """Read the arguments that all the tests share."""
    cells, rows = read_rows(as_table(X, allow_1d=True), y, nan_policy)
    warn(label_notes(cells))
    return cells, rows


def undefined(reason: str) -> GroupTestResult:
    """Warn, and give the result of a test that cannot be made."""
    warn([f"{reason}, so the test is NaN."])
    return GroupTestResult(np.nan, np.nan, np.nan)


def nothing_to_compare(cells: Cells) -> str:
    """The reason why no test of groups is possible, if there is one."""
    if len(cells) < 2:
        return f"The only group is {listing(cells.labels())}"
    return "" if cells.total_sum_sq else "All values of y are equal"
