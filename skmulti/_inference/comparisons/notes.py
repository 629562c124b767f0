"""What a reader of a family of comparisons should be told."""

from typing import Any

import numpy as np
import pandas as pd

from ..._core.messages import count, listing, quote
from ..._core.typing import Bools
from ..._inputs.labels.levels import as_index, level_order, locate, natural_order
from ..._inputs.labels.notes import default_control_notes
from ..._inputs.labels.scores import level_scores
from ..._model.data.cells import Cells, name_empty_cells
from ..._model.fitted import FittedModel
from .family import Family, Question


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


def zero_error_notes(model: FittedModel, family: Family, is_zero: Bools) -> list[str]:
    """Name the rows that have no standard error, unless the cells' notes explain it."""
    if not is_zero.any():
        return []
    if model.within is not None:
        return [
            "These contrasts do not vary between subjects, or the model assumes that "
            "they are zero, so their tests are NaN: "
            f"{listing(family.row_names(is_zero), 5)}."
        ]
    if not family.is_assumed_zero.any():
        return []
    return [
        "The model assumes that these contrasts are zero, so their tests are NaN: "
        f"{listing(family.row_names(family.is_assumed_zero), 5)}. To test an "
        "interaction, add it to terms or raise max_order."
    ]


def _weight_notes(family: Family) -> list[str]:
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


def _default_control_notes(cells: Cells, family: Family) -> list[str]:
    """Say so if the first level is probably not the control that was meant."""
    lost = _first_omitted(cells, family)
    if lost is None:
        return default_control_notes(family.levels)
    return [
        f"Every row of the first level, {quote(lost)}, was omitted, so "
        f"{quote(family.levels[0])} is the control. Pass control= to choose it."
    ]


def legend(
    model: FittedModel, family: Family, question: Question, is_unbounded: Any
) -> list[str]:
    """How to read the table, if it is not one of plain differences."""
    sentences = []
    if question.kind == "polynomial":
        sentences.append(_polynomial_legend(family))
    if question.kind == "best":
        sentences.append(
            "reject means that a group is shown not to be the best. The others "
            f"together hold the best with {100 * (1 - question.alpha):g}% confidence. "
            "Every interval includes zero, or ends there."
        )
    if question.margin is not None:
        sentences.append(
            "reject means that the contrast is shown to lie within the margin. The "
            "intervals are those of two one-sided tests, at "
            f"{100 * (1 - 2 * question.alpha):g}%."
        )
    if model.cells.link == "logit":
        sentences.append("ratio is a ratio of odds.")
    if is_unbounded:
        sentences.append(
            "Rows with an infinite std_error involve a group that has no events, or "
            "only events. Their tests and intervals come from the profile likelihood. "
            "An estimate is NaN if both of its sides are infinite."
        )
    return sentences


def _polynomial_legend(family: Family) -> str:
    """Give the score of each level."""
    scores = level_scores(family.levels)
    if scores is None:
        return f"Levels are taken as equally spaced: {listing(family.levels)}."
    order = np.argsort(scores)
    shown = ", ".join(f"{score:.12g}" for score in scores[order])
    if family.levels.dtype.kind not in "iuf":
        shown += f", for {listing(family.levels[order], len(order))}"
    return f"Polynomials are orthonormal on the levels' own values. Scores: {shown}."


def _polynomial_notes(cells: Cells, family: Family) -> list[str]:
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
    pairs = family.row_names(untested)
    return [
        f"{count(int(untested.sum()), 'pair')} could not be tested: "
        f"{listing(pairs, 5)}. Such groups share no letter, which does not mean that "
        "they differ."
    ]


def contrast_notes(cells: Cells, family: Family, question: Question) -> list[str]:
    """What looks unintended in the contrasts that were asked for."""
    if question.kind == "custom":
        return _weight_notes(family)
    if question.kind == "polynomial":
        return _polynomial_notes(cells, family)
    if question.kind == "control" and question.control is None:
        return _default_control_notes(cells, family)
    return []


def unnamed_treatment_notes(model: FittedModel, question: Question) -> list[str]:
    """Notice a design in blocks in which neither `factors` nor `by` was set."""
    factors = set(model.cells.factors)
    is_named = question.factors is not None or question.by is not None
    if is_named or model.terms is None or len(factors) < 2:
        return []
    if any(len(factors.intersection(term)) > 1 for term in model.terms):
        return []
    return [
        "Every combination of the factors is compared, although the model has no "
        "interaction. For blocks, name the treatment in factors."
    ]
