"""Refuse comparisons whose direction would rest on the alphabet."""

from typing import Any

import numpy as np

from ..._core.messages import quote
from ..._inputs.labels.control import check_default_control
from ..._inputs.labels.levels import as_index, level_order, locate
from ..._inputs.labels.order import order_problem
from ..._model.data.cells import Cells
from .family import Family, Question


def _first_omitted(cells: Cells, family: Family) -> Any:
    """The level that would be first if no row had been omitted, if that is another."""
    if cells.omitted_labels is None:
        return None
    omitted = cells.omitted_labels[family.factors].dropna()
    control = family.levels[0] if len(family.factors) > 1 else (family.levels[0],)
    ranks = []
    for factor, own in zip(family.factors, control, strict=True):
        labels = as_index([own, *omitted[factor]])
        known = cells.levels[factor]
        union = as_index([*known, *labels[locate(known, labels) < 0].unique()])
        in_order = union[level_order(union, cells.categories[factor])]
        ranks.append(locate(in_order, labels))
    first = np.lexsort(ranks[::-1])[0]  # the control itself wins a tie
    if not first:
        return None
    level = tuple(omitted.iloc[first - 1])
    return level if len(level) > 1 else level[0]


def _check_orders(
    cells: Cells, family: Family, needed_by: str, by_value: bool = False
) -> None:
    for factor in family.factors:
        problem = order_problem(
            cells.levels[factor],
            source=f"column {quote(cells.names[factor])}",
            needed_by=needed_by,
            categories=cells.categories[factor],
            is_ordered=cells.ordered[factor],
            by_value=by_value,
        )
        if problem:
            raise ValueError(problem)


def check_direction(cells: Cells, family: Family, question: Question) -> None:
    """Require the control, or the order of the levels, that a question rests on."""
    kind = question.kind
    if kind == "control" and question.control is None:
        check_default_control(family.levels, _first_omitted(cells, family))
    elif kind in ("polynomial", "consecutive"):
        _check_orders(cells, family, f'contrasts="{kind}"', kind == "polynomial")
    elif question.alternative in ("greater", "less"):
        needed_by = f'alternative="{question.alternative}" with contrasts="{kind}"'
        if kind == "pairwise" and len(family.levels) == 2:
            check_default_control(family.levels)
        elif kind in ("pairwise", "interaction"):
            _check_orders(cells, family, needed_by)
