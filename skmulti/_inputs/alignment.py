"""Rows are matched by position. Notice when their labels suggest another match."""

from typing import Any

import numpy as np
import pandas as pd

from .._core.messages import listing
from .annotated import is_annotated


def row_index(data: Any) -> pd.Index | None:
    """The labels of the rows, if the data have any."""
    if is_annotated(data):
        return pd.Index(data.obs_names)
    if isinstance(data, dict):  # as a table, whose rows pandas aligns
        labelled = {k: v for k, v in data.items() if isinstance(v, pd.Series)}
        return pd.DataFrame(labelled).index if labelled else None
    return data.index if isinstance(data, pd.DataFrame | pd.Series) else None


def _only_counts_rows(index: pd.Index) -> bool:
    """Whether the labels are row numbers, as after `reset_index`, and not names."""
    return isinstance(index, pd.RangeIndex) or index.equals(pd.RangeIndex(len(index)))


def _mismatch_notes(
    first: str, reference: pd.Index, name: str, index: pd.Index
) -> list[str]:
    if len(reference) != len(index) or reference.equals(index):
        return []
    reference, index = reference.to_flat_index(), index.to_flat_index()
    is_shared = reference.isin(index)
    by_position = f"If the positions are right, pass {name}.to_numpy()."
    if is_shared.all() and index.isin(reference).all():
        return [
            f"{first} and {name} name the same samples in different orders, but are "
            f"matched by position. To match them by name, pass "
            f"{name}.loc[{first}.index]. {by_position}"
        ]
    is_numbered = _only_counts_rows(reference) or _only_counts_rows(index)
    if is_numbered or is_shared.mean() <= 0.5:
        return []
    unmatched = reference.symmetric_difference(index, sort=False)
    is_moved = is_shared & (np.asarray(reference, object) != np.asarray(index, object))
    order = " in different orders" if is_moved.any() else ""
    return [
        f"{first} and {name} name mostly the same samples{order}, but are matched by "
        f"position. These names are in only one of them: {listing(unmatched, 6)}. "
        f"Correct or drop those, then pass {name}.loc[{first}.index]. {by_position}"
    ]


def reordering_notes(
    first: str, reference: pd.Index | None, **others: Any
) -> list[str]:
    """Point out arguments whose index holds the reference's labels, out of step."""
    if reference is None:
        return []
    return [
        note
        for name, data in others.items()
        if (index := row_index(data)) is not None
        for note in _mismatch_notes(first, reference, name, index)
    ]


def order_notes(**arguments: Any) -> list[str]:
    """The `reordering_notes` against the first argument that has an index."""
    for name, data in arguments.items():
        if (index := row_index(data)) is not None:
            return reordering_notes(name, index, **arguments)
    return []
