"""Rows are matched by position. Refuse them if their labels say otherwise."""

from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from .._core.messages import listing
from .annotated import is_annotated
from .frames import is_arrow_from_pandas


def row_index(data: Any) -> pd.Index | None:
    """The labels of the rows, if the data have any."""
    if is_annotated(data):
        return pd.Index(data.obs_names)
    if is_arrow_from_pandas(data):
        stored = data.schema.pandas_metadata["index_columns"]
        columns = [name for name in data.schema.names if name in stored]
        return data.select(columns).to_pandas().index if columns else None
    if isinstance(data, dict):  # as a table, whose rows pandas aligns
        labelled = {k: v for k, v in data.items() if isinstance(v, pd.Series)}
        return pd.DataFrame(labelled).index if labelled else None
    return data.index if isinstance(data, pd.DataFrame | pd.Series) else None


def _only_counts_rows(index: pd.Index) -> bool:
    """Whether the labels are row numbers, as after `reset_index`, and not names."""
    return isinstance(index, pd.RangeIndex) or index.equals(pd.RangeIndex(len(index)))


def _loose_name(name: Any) -> Any:
    """A name without what programs change in it, as R makes "s.1" of "s-1"."""
    if not isinstance(name, str):
        return name
    letters = "".join(filter(str.isalnum, name.casefold()))
    return int(letters) if letters.isdecimal() and len(letters) < 19 else letters


def _check_pair(first: str, reference: pd.Index, name: str, index: pd.Index) -> None:
    if len(reference) != len(index) or reference.equals(index):
        return
    given = reference.to_flat_index(), index.to_flat_index()
    ours, theirs = (
        own.map(_loose_name) if pd.api.types.is_string_dtype(own) else own
        for own in given
    )
    is_shared = ours.isin(theirs)
    is_moved = is_shared & (np.asarray(ours, object) != np.asarray(theirs, object))
    if is_shared.all() and theirs.isin(ours).all():
        if not is_moved.any():
            return
        problem = "name the same rows in different orders"
    else:
        is_numbered = _only_counts_rows(reference) or _only_counts_rows(index)
        # Unrelated tables share a few row numbers by chance, but no names.
        is_telling = is_shared.mean() > 0.5 or (
            is_moved.any() and pd.api.types.is_string_dtype(ours)
        )
        if is_numbered or not is_telling:
            return
        problem = "name some of the same rows, but not all"

    unmatched = given[0].symmetric_difference(given[1], sort=False)
    by_name = f"pass {name}.loc[{first}.index]"
    if len(unmatched):
        by_name = f"correct {listing(unmatched, 6)}, and {by_name}"
    elif not index.is_unique:
        by_name = f"give each row a name of its own, and {by_name}"
    raise ValueError(
        f"{first} and {name} {problem}. To match them by name, {by_name}. To match "
        f"them by position, pass {name}.to_numpy()."
    )


def check_row_order(**arguments: Any) -> None:
    """Refuse arguments whose rows are labelled alike, but out of step."""
    indexes = {
        name: index
        for name, data in arguments.items()
        if (index := row_index(data)) is not None
    }
    for (first, reference), (name, index) in combinations(indexes.items(), 2):
        _check_pair(first, reference, name, index)
