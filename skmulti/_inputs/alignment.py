"""Rows are matched by position. Notice when their labels suggest another match."""

from typing import Any

import numpy as np
import pandas as pd


def row_index(data: Any) -> pd.Index | None:
    """The labels of the rows, if the data have any."""
    return data.index if isinstance(data, pd.DataFrame | pd.Series) else None


def _is_reordering(first: pd.Index, second: pd.Index) -> bool:
    if len(first) != len(second) or first.equals(second):
        return False
    first, second = first.to_flat_index(), second.to_flat_index()
    return bool(np.all(first.isin(second)) and np.all(second.isin(first)))


def reordering_notes(
    first: str, reference: pd.Index | None, **others: Any
) -> list[str]:
    """Point out arguments whose index holds the reference's labels, reordered."""
    if reference is None:
        return []
    return [
        f"{first} and {name} name the same samples in different orders, but are "
        f"matched by position. To match them by name, pass {name}.loc[{first}.index]. "
        f"If the positions are right, pass {name}.to_numpy()."
        for name, data in others.items()
        if (index := row_index(data)) is not None and _is_reordering(reference, index)
    ]


def order_notes(**arguments: Any) -> list[str]:
    """The `reordering_notes` against the first argument that has an index."""
    for name, data in arguments.items():
        if (index := row_index(data)) is not None:
            return reordering_notes(name, index, **arguments)
    return []
