"""Keep an estimator's own copy of its results.

`table_` belongs to the user, who may sort or edit it in place. Summaries, selections
and plots therefore read the copy.
"""

from collections.abc import Sequence

import pandas as pd

from .._core.summary import Summary
from .estimator import Estimator

# From version 3, pandas copies a shared table when either owner first changes it.
_COPIES_ON_WRITE = int(pd.__version__.split(".")[0]) >= 3


def independent_copy(table: pd.DataFrame) -> pd.DataFrame:
    """A copy that no change to the original can reach."""
    return table.copy(deep=not _COPIES_ON_WRITE)


def in_original_order(table: pd.DataFrame, index: pd.Index) -> pd.DataFrame:
    """Undo a sort that a user made before the table was pickled."""
    if table.index.equals(index) or not table.index.is_unique:
        return independent_copy(table)
    is_whole = len(table) == len(index) and index.isin(table.index).all()
    return table.reindex(index) if is_whole else independent_copy(table)


class TableEstimator(Estimator):
    """An estimator whose results are a `table_` and a summary."""

    table_: pd.DataFrame
    _report: Summary

    def _publish(
        self,
        title: str,
        facts: dict[str, str],
        table: pd.DataFrame,
        notes: Sequence[str],
    ) -> None:
        self.table_ = table
        self._report = Summary(title, facts, independent_copy(table), notes)

    @property
    def _table(self) -> pd.DataFrame:
        """`table_` as it was fitted. Do not modify it."""
        return self._report.table

    def _summarize(self, table: pd.DataFrame) -> Summary:
        """A new summary, which shows the given view of the results."""
        report = self._report
        return Summary(report.title, dict(report.facts), table, report.notes)
