"""What a reader of a family of comparisons should be told."""

from typing import Any

import numpy as np
import pandas as pd

from .._core.messages import count, listing, quote
from .._inputs.levels import as_index, level_order, locate, natural_order
from .._inputs.scores import level_scores
from .._linear.cells import Cells
from .._linear.marginal import name_empty_cells
from ._family import Family


def _unknown_means_note(cells: Cells, family: Family, unknown: pd.Index) -> str:
    cause = name_empty_cells(cells)
    if not cause:
        cause = "A covariate is confounded with the groups. "
    elif cells.covariates:
        cause += "A covariate may also be confounded with the groups. "
    note = f"{cause}So the means of {listing(unknown)} are NaN"
    n_lost = int((~family.estimable).sum())
    if not n_lost:
        return f"{note}. The comparisons do not need them, and are not affected."
    note += f", and so {'is' if n_lost == 1 else 'are'} {count(n_lost, 'comparison')}."
    if not cells.covariates:
        note += " To compare the occupied cells, name every factor in factors."
    return note


def missing_group_notes(cells: Cells, family: Family, groups: pd.Index) -> list[str]:
    """Explain means that do not exist, and a family that is empty."""
    notes = []
    unknown = ~family.means.estimable
    if unknown.any():
        notes.append(_unknown_means_note(cells, family, groups[unknown]))
    if len(family.levels) == 1 and not family.contrasts.names:
        notes.append(
            f"The only level is {listing(family.levels)}, so there is nothing to "
            "compare and table_ is empty."
        )
    return notes


def assumed_zero_notes(family: Family) -> list[str]:
    """Name the rows that measure only what the model leaves out."""
    rows = np.flatnonzero(family.is_assumed_zero)
    if not rows.size:
        return []
    names = family.contrasts.names
    zero = dict.fromkeys(names[row % len(names)] for row in rows)
    return [
        f"The model assumes that these contrasts are zero, so their tests are NaN: "
        f"{listing(zero, 5)}. To test an interaction, add it to terms or raise "
        "max_order."
    ]


def constant_contrast_notes(family: Family, is_constant: np.ndarray) -> list[str]:
    """Name the rows of a repeated-measures design that have no standard error."""
    names = family.contrasts.names
    rows = dict.fromkeys(names[row % len(names)] for row in np.flatnonzero(is_constant))
    if not rows:
        return []
    return [
        "These contrasts do not vary between subjects, or the model assumes that they "
        f"are zero, so their tests are NaN: {listing(rows, 5)}."
    ]


def weight_notes(family: Family) -> list[str]:
    """Name the custom rows that are neither a contrast nor an average."""
    contrasts = family.contrasts
    sums = family.offsets()[: len(contrasts.names)]
    has_negative = (contrasts.matrix < 0).sum(axis=1) > 0
    is_average = np.isclose(sums, 1, rtol=1e-10, atol=0) & ~has_negative
    return [
        f"The weights of contrast {quote(contrasts.names[row])} do not sum to zero, "
        f"but to {sums[row]:.6g}. Its estimate then depends on the overall level of y, "
        "and does not test a difference. Check the weights."
        for row in np.flatnonzero((sums != 0) & ~is_average)[:5]
    ]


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


def default_control_notes(cells: Cells, family: Family) -> list[str]:
    """Say so if missing values have changed which level is the control."""
    lost = _first_omitted(cells, family)
    if lost is None:
        return []
    return [
        f"Every row of the first level, {quote(lost)}, was omitted, so "
        f"{quote(family.levels[0])} is the control. Pass control= to choose it."
    ]


def polynomial_legend(family: Family) -> str:
    """Give the score of each level."""
    scores = level_scores(family.levels)
    if scores is None:
        return f"Levels are taken as equally spaced: {listing(family.levels)}."
    order = np.argsort(scores)
    shown = ", ".join(f"{score:.12g}" for score in scores[order])
    if family.levels.dtype.kind not in "iuf":
        shown += f", for {listing(family.levels[order], len(order))}"
    return f"Polynomials are orthonormal on the levels' own values. Scores: {shown}."


def polynomial_notes(cells: Cells, family: Family) -> list[str]:
    """Say so if nothing but the alphabet has ordered the levels of a trend."""
    (factor,) = family.factors
    if len(family.levels) < 2 or level_scores(family.levels) is not None:
        return []
    categories = cells.categories[factor]
    if categories is not None:
        is_sorted = categories.is_monotonic_increasing or np.array_equal(
            natural_order(categories), np.arange(len(categories))
        )
        if cells.ordered[factor] or not is_sorted:
            return []
    return [
        f"The trends take the levels of {quote(cells.names[factor])} as equally spaced "
        f"in alphabetical order: {listing(family.levels, 30)}. To set the order, use "
        "pandas.Categorical(column, categories=[...], ordered=True); to set the "
        "spacing too, replace the labels by numbers."
    ]


def untested_pair_notes(family: Family, untested: np.ndarray) -> list[str]:
    """Explain the letters of groups that were not compared with each other."""
    if not untested.any():
        return []
    names = family.contrasts.names
    pairs = dict.fromkeys(names[row % len(names)] for row in np.flatnonzero(untested))
    return [
        f"{count(int(untested.sum()), 'pair')} could not be tested: "
        f"{listing(pairs, 5)}. Such groups share no letter, which does not mean that "
        "they differ."
    ]
