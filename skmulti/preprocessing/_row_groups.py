"""Read the groups of a matrix's rows from any number of factors."""

from typing import Any

import numpy as np

from .._core.messages import count, quote
from .._core.typing import Ints
from .._inputs.alignment import check_row_order
from .._inputs.factors import place_rows, read_factors
from .._inputs.frames import to_pandas
from .._inputs.matrices.matrix import check_orientation, read_classes
from .._inputs.numbers import refuse_missing
from .._inputs.tables import as_table


def read_groups(X: Any, y: Any, shape: tuple[int, ...], nan_policy: str) -> Ints:
    """Number the combinations of the factors in y, for a matrix X of the given shape.

    A row with a missing label gets -1, and None is one group.
    """
    if y is None:
        return np.zeros(shape[0], dtype=np.int64)
    table = as_table(to_pandas(y, "y"), allow_1d=True)
    if table.shape[1] == 1:
        return read_classes(X, y, shape, nan_policy).codes
    if len(table) != shape[0]:
        check_orientation(shape, table)
        raise ValueError(
            f"X has {count(shape[0], 'row')} but y has {len(table):,}. Take both from "
            "the same table, and give y one column for each factor."
        )

    check_row_order(X=X, y=y)
    factors = read_factors(table)
    factors.check_spelling()
    if nan_policy == "raise":
        refuse_missing(
            {
                f"column {quote(column.name)} of y": int(np.sum(column.codes < 0))
                for column in factors.columns
            }
        )
    labelled = factors.complete_rows({}, nan_policy)
    _, cell, _ = place_rows(factors, labelled)
    codes = np.full(shape[0], -1)
    codes[labelled] = cell

    return codes
