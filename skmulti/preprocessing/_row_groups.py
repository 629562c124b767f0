"""Read the groups of a matrix's rows from any number of factors."""

from typing import Any, NamedTuple

import numpy as np

from .._core.messages import count, quote
from .._core.typing import Ints
from .._inputs.alignment import order_notes
from .._inputs.factors import place_rows, read_factors
from .._inputs.frames import to_pandas
from .._inputs.labels.notes import spelling_notes
from .._inputs.matrices.matrix import check_orientation, read_classes
from .._inputs.numbers import refuse_missing
from .._inputs.tables import as_table


class RowGroups(NamedTuple):
    """The combination of levels that each row has."""

    codes: Ints  # -1 where a label is missing
    notes: list[str]


def read_groups(X: Any, y: Any, shape: tuple[int, ...], nan_policy: str) -> RowGroups:
    """Read y as the factors of X, a matrix of the given shape. None is one group."""
    if y is None:
        return RowGroups(np.zeros(shape[0], dtype=np.int64), [])
    table = as_table(to_pandas(y, "y"), allow_1d=True)
    if table.shape[1] == 1:
        classes = read_classes(X, y, shape, nan_policy)
        return RowGroups(classes.codes, classes.notes)
    if len(table) != shape[0]:
        check_orientation(shape, table)
        raise ValueError(
            f"X has {count(shape[0], 'row')} but y has {len(table):,}. Take both from "
            "the same table, and give y one column for each factor."
        )

    factors = read_factors(table)
    if nan_policy == "raise":
        refuse_missing(
            {
                f"column {quote(column.name)} of y": int(np.sum(column.codes < 0))
                for column in factors.columns
            }
        )
    labelled = factors.complete_rows({}, nan_policy)
    layout, cell, _ = place_rows(factors, labelled)
    codes = np.full(shape[0], -1)
    codes[labelled] = cell

    notes = []
    for name, levels in zip(layout.names, layout.levels, strict=True):
        notes += spelling_notes(name, levels)
    return RowGroups(codes, notes + order_notes(X=X, y=y))
