"""What a reader of comparisons is told: its notes, legend and row labels."""

from typing import Any

import numpy as np
import pandas as pd

from ..._core.messages import count, label, listing
from ..._core.names import difference_labels, distinct_texts, level_texts
from ..._core.typing import Bools, Floats
from ..._data.labels.order import level_scores
from ..._model.cells import Cells, name_empty_cells
from ..._model.family import NORMAL, Link
from ..._model.fitted import FittedModel
from ..._model.leverages import MORE_CLUSTERS, Leverages
from .contrasts import interaction_names
from .questions import ContrastFamily, Question


def _unknown_means_note(cells: Cells, family: ContrastFamily, unknown: pd.Index) -> str:
    cause = name_empty_cells(cells)
    if not cause:
        cause = "A covariate is confounded with the groups. "
    elif cells.covariates:
        cause += "A covariate may also be confounded with the groups. "
    if family.standardised is not None:
        cause += "Or groups without events leave some predictions undetermined. "
    note = f"{cause}So the means of {listing(unknown)} are NaN"
    n_lost = int((~family.estimable).sum())
    if not n_lost:
        return f"{note}. The comparisons do not need them, and are not affected."
    note += f", and so {'is' if n_lost == 1 else 'are'} {count(n_lost, 'comparison')}."
    if not cells.covariates:
        note += " To compare the occupied cells, name every factor in factors."
    return note


def missing_group_notes(
    cells: Cells, family: ContrastFamily, groups: pd.Index
) -> list[str]:
    """Explain means that do not exist, and a family that is empty."""
    notes = []
    unknown = ~(family.standardised or family.means).estimable
    if unknown.any():
        notes.append(_unknown_means_note(cells, family, groups[unknown]))
    if len(family.levels) == 1 and not family.contrasts.names:
        notes.append(
            f"The only level is {listing(family.levels)}, so there is nothing to "
            "compare and table_ is empty."
        )
    return notes


def zero_error_notes(
    model: FittedModel, family: ContrastFamily, is_zero: Bools
) -> list[str]:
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


def few_cluster_notes(family: ContrastFamily, std_error: Floats) -> list[str]:
    """Name the rows whose variance the clusters cannot show."""
    is_lost = family.estimable & np.isnan(std_error)
    if not (isinstance(family.variances.approximation, Leverages) and is_lost.any()):
        return []
    lost = listing(family.row_names(is_lost), 5)
    return [f"There are too few clusters to test {lost}. {MORE_CLUSTERS}"]


def undetermined_notes(family: ContrastFamily, is_lost: Bools) -> list[str]:
    """Name the rows in which infinite estimates cancel, so that any value fits."""
    if not is_lost.any():
        return []
    return [
        f"The tests of {listing(family.row_names(is_lost), 5)} are NaN, since they "
        "average over cells whose rows are all at one end of the scale. Compare within "
        "levels with by, or leave out the interactions with max_order=1."
    ]


def scale_of(model: FittedModel, family: ContrastFamily) -> Link:
    """The function of the response whose differences are the estimates."""
    rates = family.means.rates
    return (model.link or NORMAL.link) if rates is None else rates.scale


def effect_text(model: FittedModel, family: ContrastFamily) -> str:
    """What the estimates of a model that standardises its means compare."""
    if family.standardised is None:
        return ""
    kind = scale_of(model, family).ratio or "difference"
    if family.means.rates is None:
        return f"the model's own {kind}"
    return f"the {kind} of the standardised means"


def legend(
    model: FittedModel, family: ContrastFamily, question: Question, is_unbounded: Any
) -> list[str]:
    """How to read the table, if it is not one of plain differences."""
    sentences = []
    if question.kind == "polynomial":
        sentences.append(_polynomial_legend(family))
    if question.kind == "consecutive":
        sentences.append(f"The order of the levels is {listing(family.levels, 30)}.")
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
    if scale_of(model, family).name == "logit":
        sentences.append("ratio is a ratio of odds.")
    if is_unbounded:
        sentences.append(
            "Rows with an infinite std_error involve a group that has no events, or "
            "only events. Their tests and intervals come from the profile likelihood. "
            "An estimate is NaN if both of its sides are infinite."
        )
    return sentences


def _polynomial_legend(family: ContrastFamily) -> str:
    """Give the score of each level."""
    scores = level_scores(family.levels)
    if scores is None:
        return f"Levels are taken as equally spaced: {listing(family.levels)}."
    order = np.argsort(scores)
    shown = ", ".join(f"{score:.12g}" for score in scores[order])
    if family.levels.dtype.kind not in "iuf":
        shown += f", for {listing(family.levels[order], len(order))}"
    return f"Polynomials are orthonormal on the levels' own values. Scores: {shown}."


def untested_pair_notes(family: ContrastFamily, untested: np.ndarray) -> list[str]:
    """Explain the letters of groups that were not compared with each other."""
    if not untested.any():
        return []
    pairs = family.row_names(untested)
    return [
        f"{count(int(untested.sum()), 'pair')} could not be tested: "
        f"{listing(pairs, 5)}. Such groups share no letter, which does not mean that "
        "they differ."
    ]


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


def _shown(value: object) -> str:
    return f"{value:.12g}" if isinstance(value, float) else label(value)


def _named(levels: pd.Index) -> pd.Index:
    """Put its factor's name before each level that is a bare number."""

    def of_factor(own: pd.Index) -> pd.Index:
        texts = distinct_texts(own)
        if not all(
            text.lstrip("-").replace(".", "").isdigit() or text in ("True", "False")
            for text in texts
        ):
            return own
        return pd.Index([f"{own.name} {text}" for text in texts])

    if levels.nlevels == 1:
        return of_factor(levels)
    return levels.set_levels([of_factor(own) for own in levels.levels])


def row_labels(cells: Cells, family: ContrastFamily, kind: str) -> list[str]:
    """Such as "dose 2: VC - OJ"."""
    contrasts, levels = family.contrasts, _named(family.levels)
    names = contrasts.names
    if kind == "best":
        names = [f"{text} - best of the rest" for text in level_texts(levels)]
    elif kind == "means":
        names = level_texts(levels)
    elif kind == "polynomial":
        names = [f"{name} trend in {family.levels.name}" for name in names]
    elif kind == "interaction":
        names = interaction_names(family.levels, is_named=True)
    elif kind != "custom" and not levels.equals(family.levels):
        names = difference_labels(
            levels, contrasts.group.tolist(), contrasts.reference.tolist()
        )
    strata = [
        [f"{own.name} {_shown(value)}" for value in own]
        for own in family.stratum_labels(cells, 1)
    ]
    if not strata:
        return list(names)
    return [
        f"{', '.join(parts)}: {name}"
        for parts in zip(*strata, strict=True)
        for name in names
    ]
