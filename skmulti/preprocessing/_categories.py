"""The categories of each column that an encoder is given, or finds."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._core.messages import listing, quote
from .._core.typing import Ints
from .._inputs.factors import Factors
from .._inputs.labels.levels import Factor, as_index, locate


class Column(NamedTuple):
    """A column's categories. The code after theirs is "missing"; the next, "unseen".

    The groups are the labels that occur, with "missing" last. They are the categories
    too, unless the user has listed others.
    """

    labels: pd.Index
    has_missing: bool  # whether "missing" is a category
    codes: Ints  # of each row
    groups: Ints  # of each row
    sources: Ints  # the group behind each code, or -1


def _found(factor: Factor) -> Column:
    occurs = factor.occurs
    labels, places = factor.levels_of(np.flatnonzero(occurs))
    new_codes = np.full(len(factor.labels) + 1, len(labels))
    new_codes[:-1][occurs] = places
    codes = new_codes[factor.codes]
    sources = np.append(np.arange(len(labels) + 1), -1)
    return Column(labels, bool((factor.codes < 0).any()), codes, codes, sources)


def _listed(found: Column, listed: Any, name: Any) -> Column:
    given = pd.Series(list(listed), dtype=object)
    labels = as_index(given.dropna().tolist())
    if not labels.is_unique:
        raise ValueError(
            f"categories repeats {listing(labels[labels.duplicated()])} for column "
            f"{quote(name)}. List each category once."
        )
    has_missing = bool(given.isna().any())
    missing_group, unseen = len(found.labels), len(labels) + 1
    places = locate(labels, found.labels)
    code_of_group = np.append(places, len(labels) if has_missing else -1)
    is_listed = code_of_group >= 0
    sources = np.full(unseen + 1, -1)
    sources[code_of_group[is_listed]] = np.arange(missing_group + 1)[is_listed]
    codes = np.where(is_listed, code_of_group, unseen)[found.groups]
    return Column(labels, has_missing, codes, found.groups, sources)


def _is_list(value: Any) -> bool:
    return isinstance(value, Iterable) and not isinstance(value, str | dict | set)


def read_columns(factors: Factors, categories: Any) -> list[Column]:
    """Code each column by the parameter `categories`."""
    columns = [_found(factor) for factor in factors.columns]
    if isinstance(categories, str) and categories == "auto":
        return columns
    lists = list(categories) if _is_list(categories) else []
    if len(lists) != len(columns) or not all(map(_is_list, lists)):
        raise ValueError(
            f'categories must be "auto", or hold one list for each of the '
            f"{len(columns)} columns of X; got {quote(categories)}."
        )
    chosen = []
    for factor, found, listed in zip(factors.columns, columns, lists, strict=True):
        column = _listed(found, listed, factor.name)
        chosen.append(column)
        if (column.codes > len(column.labels)).all():
            raise ValueError(
                f"No row of column {quote(factor.name)} is in its categories: it has "
                f"{listing(found.labels, 5)}. Check their type and spelling."
            )
    return chosen
