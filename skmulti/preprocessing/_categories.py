"""The categories of an encoder's columns, and their means shrunken to a common one.

The model is the one-way random-effects model: true means vary about one mean, and rows
vary about their true mean. The ratio of those two variances is fitted by restricted
maximum likelihood. Categories of one size enter it alike, so the fit takes a time that
depends on the number of distinct sizes alone.
"""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._core.messages import listing, quote
from .._core.typing import Floats, Ints
from .._data.factors import Factors
from .._data.labels.levels import Factor, as_index, locate
from .._numerics.solvers import minimize_from_grid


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


_LOG_RATIOS = np.linspace(-16, 20, 73)


class Shrunken(NamedTuple):
    """The best predictions of the true means."""

    means: Floats
    center: float  # the prediction for an unseen category


class _SizeClasses:
    """The categories' means, summarised for each distinct size."""

    def __init__(self, n: Ints, mean: Floats, within_sum_sq: float) -> None:
        counts = np.bincount(n)
        self.size = np.flatnonzero(counts)
        self.count = counts[self.size]
        average = np.bincount(n, mean) / np.maximum(counts, 1)
        self.mean = average[self.size]
        self.sum_sq = np.bincount(n, (mean - average[n]) ** 2)[self.size]
        self.within_sum_sq = within_sum_sq
        self.n_rows = int(n.sum())

    def precisions(self, ratio: Floats | float) -> Floats:
        """Those of a category's mean, with a row for each ratio of the variances."""
        return np.asarray(1 / np.add.outer(ratio, 1 / self.size))

    def center(self, precisions: Floats) -> Floats:
        """The precision-weighted mean of all categories."""
        return np.asarray(
            precisions @ (self.count * self.mean) / (precisions @ self.count)
        )

    def deviance(self, ratio: Floats | float) -> Floats:
        """Twice the negative restricted log-likelihood, less a constant."""
        precisions = self.precisions(ratio)
        offsets = self.mean - self.center(precisions)[..., None]
        between = np.sum(precisions * (self.sum_sq + self.count * offsets**2), axis=-1)
        fit = (self.n_rows - 1) * np.log(self.within_sum_sq + between)
        volume = np.log(precisions @ self.count) - np.log(precisions) @ self.count
        return np.asarray(fit + volume)


def _best_ratio(sizes: _SizeClasses) -> float:
    def loss(log_ratio: Floats) -> Floats:
        return sizes.deviance(np.exp(log_ratio))

    deviances = loss(_LOG_RATIOS)
    # If every category has one row, all ratios fit alike, and none is evidence.
    if sizes.deviance(0.0) <= deviances.min() + 1e-9 * sizes.n_rows:
        return 0.0
    return float(np.exp(minimize_from_grid(loss, _LOG_RATIOS, deviances)[0]))


def shrink(n: Ints, mean: Floats, sum_sq: Floats) -> Shrunken:
    """Shrink means, given each category's size and sum of squares."""
    if not np.ptp(mean):
        return Shrunken(mean, float(mean[0]))
    sizes = _SizeClasses(n, mean, float(sum_sq.sum()))
    ratio = _best_ratio(sizes)
    center = float(sizes.center(sizes.precisions(ratio)))
    own_share = ratio * n / (ratio * n + 1)
    return Shrunken(center + own_share * (mean - center), center)
