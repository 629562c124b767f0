"""Add a chunk of rows to the cell summaries of earlier ones."""

from dataclasses import replace

import numpy as np
import pandas as pd

from .._inputs.labels.checks import check_unseen
from .._inputs.labels.levels import as_index, level_order, locate
from .._inputs.observations import Observations
from .._model.data.cells import Cells
from .._model.data.covariates import pool_covariates
from .._model.data.moments import pool
from .._numerics.grouping import group_rows
from .reading import summarize_rows


def _merge_levels(a: Cells, b: Cells, j: int) -> tuple[pd.Index, pd.Index | None]:
    """The union of a factor's levels, in order, and the categories that order it."""
    new = b.levels[j][locate(a.levels[j], b.levels[j]) < 0]
    levels = as_index([*a.levels[j], *new]) if len(new) else a.levels[j]
    covering = [
        categories
        for categories in (a.categories[j], b.categories[j])
        if categories is not None and (locate(categories, levels) >= 0).all()
    ]
    categories = covering[0] if covering else None
    return levels[level_order(levels, categories)], categories


def _with_omitted(cells: Cells, n_rows: int, labels: pd.DataFrame | None) -> Cells:
    """Count further rows as left out."""
    if labels is None:
        return cells
    if cells.omitted_labels is not None:
        labels = pd.concat([cells.omitted_labels, labels]).drop_duplicates()
    return replace(cells, n_omitted=cells.n_omitted + n_rows, omitted_labels=labels)


def _merge(a: Cells, b: Cells) -> Cells:
    levels, categories, ordered, columns = [], [], [], []
    for j in range(len(a.names)):
        union, order = _merge_levels(a, b, j)
        levels.append(union)
        categories.append(order)
        ordered.append(order is not None and (a.ordered[j] or b.ordered[j]))
        recoded = [locate(union, c.levels[j])[c.codes[:, j]] for c in (a, b)]
        columns.append(np.concatenate(recoded))
    cell, members = group_rows(columns, len(a) + len(b))
    responses = [a.moments, b.moments]
    of_covariates = None
    if a.covariates:
        chunks = [a.covariate_moments, b.covariate_moments]
        of_covariates = pool_covariates(responses, chunks, cell, members)
    merged = replace(
        a,
        levels=levels,
        categories=categories,
        ordered=ordered,
        codes=np.column_stack([column[members] for column in columns]),
        known_var=None,
        of_covariates=of_covariates,
        **pool(responses, cell, members).moments._asdict(),
    )
    return _with_omitted(merged, b.n_omitted, b.omitted_labels)


def add_chunk(cells: Cells, chunk: Observations) -> Cells:
    """The summaries of all rows so far."""
    if not chunk.y[chunk.used].size:
        labels = chunk.factors.omitted_labels(chunk.used)
        return _with_omitted(cells, chunk.n_omitted, labels)
    new, _ = summarize_rows(chunk)
    for column, earlier, later in zip(
        chunk.factors.columns, cells.levels, new.levels, strict=True
    ):
        if (is_unseen := locate(earlier, later) < 0).any():
            check_unseen(column, earlier, later[is_unseen])
    return _merge(cells, new)
