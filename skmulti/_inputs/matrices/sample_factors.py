"""Read the factors that describe the rows of a matrix, and their subjects."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._core.messages import InputTypeError, count, quote
from ..._core.typing import Bools, Ints
from ..frames import to_pandas
from ..labels.checks import check_spelling
from ..labels.levels import read_factor
from ..numbers import refuse_missing
from ..tables import as_table, split_columns
from .matrix import check_orientation, read_classes


class SampleFactors(NamedTuple):
    """Some columns of labels, as codes."""

    names: list[Any]
    codes: Ints  # rows x factors; -1 where a label is missing
    levels: list[pd.Index]

    def take(self, rows: Bools) -> "SampleFactors":
        """Some rows that have all their labels, with only the levels that they use."""
        parts = [np.unique(own, return_inverse=True) for own in self.codes[rows].T]
        codes = np.column_stack([places for _, places in parts])
        kept = [own[used] for own, (used, _) in zip(self.levels, parts, strict=True)]
        return SampleFactors(self.names, codes, kept)


def _read_table(
    table: Any, argument: str, n_rows: int, nan_policy: str
) -> SampleFactors:
    if len(table) != n_rows:
        raise ValueError(
            f"X has {count(n_rows, 'row')} but {argument} has {len(table):,}. Take "
            "both from the same table."
        )
    columns = split_columns(table)
    codes = np.full((n_rows, len(columns)), -1)
    all_levels = []
    for j, (name, column) in enumerate(columns.items()):
        factor = read_factor(column, name)
        known = factor.codes >= 0
        which = argument if len(columns) == 1 else f"{argument}[{quote(name)}]"
        check_spelling(factor, which)
        if nan_policy == "raise":
            refuse_missing({which: int(np.count_nonzero(~known))})
        levels, codes[known, j] = factor.levels_of(factor.codes[known])
        all_levels.append(levels)
    return SampleFactors(list(columns), codes, all_levels)


def read_sample_factors(
    X: Any, y: Any, shape: tuple[int, int], nan_policy: str
) -> SampleFactors:
    """Read y, which is one column of classes or a table of named factors."""
    table = to_pandas(y, "y")
    if isinstance(table, dict):
        table = as_table(table, allow_1d=True)
    is_table = isinstance(table, pd.DataFrame)
    if is_table and table.shape[1] > 1:
        check_orientation(shape, table)
        return _read_table(table, "y", shape[0], nan_policy)
    classes, levels = read_classes(X, y, shape, nan_policy)
    name = table.columns[0] if is_table else getattr(table, "name", None)
    names = ["y" if name is None else name]
    return SampleFactors(names, classes[:, None], [levels])


def read_sample_subjects(subject: Any, n_rows: int, nan_policy: str) -> SampleFactors:
    """Read the one or more columns that together identify each row's subject."""
    if isinstance(subject, str | int):
        raise InputTypeError(
            f"subject takes the labels themselves; got {quote(subject)}. Pass one for "
            "each sample, such as samples['donor']."
        )
    table = as_table(to_pandas(subject, "subject"), allow_1d=True)
    return _read_table(table, "subject", n_rows, nan_policy)
