"""The slices of a table of labels: each level, and each combination of levels."""

from itertools import chain, combinations
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._core.messages import quote
from .._core.names import distinct_texts
from .._core.typing import Bools, Ints
from .._data.factors import Factors, place_rows
from .._numerics.arrays import group_rows

MAX_SLICES = 10_000
_MAX_ENTRIES = 50_000_000  # sets of slices times distinct rows of labels
_FEW_NUMBERS = 20  # fractions beyond so many are measurements


class Slices(NamedTuple):
    """Sets of slices. Those of one set do not overlap, and hold every row."""

    cell: Ints  # of each row; the rows of a cell have the same labels throughout
    sets: list[Ints]  # for each set, the slice that each cell is in
    names: pd.DataFrame  # the `column`, `slice` and `label` of each slice, set by set


def _check_labels(factors: Factors) -> None:
    factors.check_spelling()
    for column in factors.columns:
        labels = column.labels
        is_float = labels.dtype.kind == "f" and not column.is_categorical
        if is_float and len(labels) > _FEW_NUMBERS and (labels.to_numpy() % 1).any():
            raise ValueError(
                f"Column {quote(column.name)} of slices holds measurements, with "
                f"{len(labels):,} different values. Cut it into ranges with "
                'pandas.qcut, or say that they are labels with .astype("category").'
            )


def find_slices(factors: Factors, used: Bools | slice, max_order: int) -> Slices:
    """List the slices that hold some of the rows that are used."""
    _check_labels(factors)
    layout, cell, _ = place_rows(factors, used)
    texts = [distinct_texts(levels) for levels in layout.levels]
    titles = distinct_texts(layout.names)
    orders = range(1, min(max_order, len(titles)) + 1)
    sets: list[Ints] = []
    names: list[tuple[str, str, str]] = []
    for columns in chain(*(combinations(range(len(titles)), k) for k in orders)):
        codes = layout.codes[:, columns]
        of_cells, members = group_rows(list(codes.T), len(codes))
        sets.append(of_cells)
        n_slices = len(names) + len(members)
        if n_slices > MAX_SLICES or len(sets) * len(codes) > _MAX_ENTRIES:
            raise ValueError(
                f"There are too many slices. The limits are {MAX_SLICES:,} slices, and "
                f"{_MAX_ENTRIES:,} distinct rows of labels times sets of columns. "
                "Lower max_order, merge rare levels, or drop any column of identifiers."
            )
        title = " × ".join(titles[j] for j in columns)
        for row in codes[members].tolist():
            levels = {titles[j]: texts[j][k] for j, k in zip(columns, row, strict=True)}
            label = ", ".join(f"{name}={level}" for name, level in levels.items())
            names.append((title, ", ".join(levels.values()), label))
    table = pd.DataFrame(names, columns=["column", "slice", "label"])
    return Slices(np.asarray(cell), sets, table)
