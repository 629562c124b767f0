"""Refuse a column that may not be the factor that it would be taken for."""

import re
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._core.messages import quote
from .._core.typing import Floats, Ints
from .._model.cells import Cells, find_parents
from .._numerics.arrays import group_rows
from .design import Design, Sample
from .factors import Factors
from .labels.checks import AS_CATEGORY, takes_labels_as_given
from .labels.levels import natural_order
from .labels.order import level_scores

_FEWEST_VALUES = 10
_NAME_OF_UNITS = re.compile(
    r"(.*[ _.-])?(id|subj|subjects?|participants?|patients?|persons?|individuals?"
    r"|animals?|mouse|rat|donors?)([ _.-]?(id|no|nr|number))?",
    re.IGNORECASE,
)
_NAME_OF_CODES = re.compile(
    r"(.*[ _.-])?(code|zip|block|batch|site|school|cent(er|re)|plot|item"
    r"|student|teacher|user|customer|household|family|firm|county)"
    r"|.*[a-z](Id|ID)"
)
_NAME_OF_QUANTITY = re.compile(
    r"(.*[ _.-])?(age|weight|wt|height|length|mass|bmi|score|baseline|income|price"
    r"|temp|temperature|size|duration|distance)([ _.-].*)?",
    re.IGNORECASE,
)


def names_subjects(name: Any) -> bool:
    """Whether a column is called something like "id", "patient" or "mouse_no"."""
    return bool(_NAME_OF_UNITS.fullmatch(str(name)[-40:]))


def _is_laid_out(counts: Ints, fewest_rows: int) -> bool:
    """Whether the levels' sizes are equal, or far more even than chance makes them."""
    sizes, n_levels = np.unique(counts, return_counts=True)
    if sizes[n_levels.argmax()] >= fewest_rows and n_levels.max() >= 0.75 * len(counts):
        return True
    is_even = (
        counts.var() <= 0.5 * counts.mean() and counts.mean() >= 0.6 * counts.max()
    )
    return bool(is_even and np.median(counts) >= 2)


def _is_numbering(name: Any, values: Floats, counts: Ints) -> bool:
    """Whether numbers are named like codes, count from the start, or span little."""
    text = str(name)[-40:]
    first, last = values.min(), values.max()
    if first < 0 or (values % 1 != 0).any():
        return False
    if names_subjects(name) or any(map(_NAME_OF_CODES.fullmatch, (text, text.lower()))):
        return True
    if _NAME_OF_QUANTITY.fullmatch(text):
        return False
    is_dense = 2 * len(values) > last - first
    if is_dense and (4 * first <= last or first % 100 == 1):
        return True
    # A sample of numbered units has gaps, and its units recur.
    is_sample = first <= max(1, 0.02 * last) and counts.mean() >= 2
    return bool(is_sample or first >= 0.95 * last)  # as years and postal codes do


def looks_measured(
    name: Any, levels: pd.Index, counts: Ints, fewest_rows: int = 2
) -> bool:
    """Whether levels are probably the values of a measurement, given their sizes.

    `fewest_rows` is the size of the smallest level that a design would lay out.
    """
    if levels.dtype.kind not in "iuf" or len(levels) < _FEWEST_VALUES:
        return False
    values = np.asarray(levels, dtype=float)
    return not (
        _is_laid_out(counts, fewest_rows) or _is_numbering(name, values, counts)
    )


_IF_WIDE = "If each column holds one group, stack them with table.melt() first."
_FEWEST_SUBJECTS = 4
_FEWEST_NESTED_UNITS = 10  # a few nested levels are more often doses or variants
_MOST_FACTORS = 8
_NAME_OF_GROUPS = re.compile(
    r"(.*[ _.-])?(arm|group|grp|cohort|sex|gender|genotype|strain|species|diet"
    r"|treatment|treat|trt)",
    re.IGNORECASE,
)


def _level_sizes(cells: Cells, factor: int) -> np.ndarray:
    return np.bincount(cells.codes[:, factor], cells.n).astype(np.int64)


def check_measurements(
    cells: Cells, stated: Collection[int] = (), fewest_rows: int = 2
) -> None:
    """Refuse measurements as factors, apart from those `stated` to be factors."""
    if takes_labels_as_given():
        return
    for factor in cells.factors:
        name, levels = cells.names[factor], cells.levels[factor]
        if factor in stated or cells.categories[factor] is not None:
            continue
        if looks_measured(name, levels, _level_sizes(cells, factor), fewest_rows):
            raise ValueError(
                f"Column {quote(name)} has {len(levels):,} different numbers in "
                f"{cells.n_rows:,} rows, so it may be a measurement and not a factor. "
                f"To give it a slope, pass covariates=[{quote(name)}] to an estimator "
                "that takes covariates, such as Anova. If each value is a group, "
                f"{AS_CATEGORY}. {_IF_WIDE}"
            )


def identifier_notes(cells: Cells) -> list[str]:
    """Explain why a factor with a level for nearly every row leaves little to test."""
    return [
        f"Column {quote(cells.names[j])} has {cells.sizes[j]:,} levels in "
        f"{cells.n_rows:,} rows, so nearly every row is its own group. If it is an "
        "identifier, drop it."
        for j in cells.factors
        if cells.sizes[j] >= max(0.8 * cells.n_rows, 8)
    ]


def _cluster_or_subject(design: Design, name: str) -> str:
    return f"cluster={name}" + f" or subject={name}" * ("subject" in design.offers)


def _way_to_name_subjects(design: Design, name: Any, is_nested: bool) -> str:
    if design.family.link.name:
        return f"If it does, pass {_cluster_or_subject(design, quote(name))}."
    if "subject" in design.offers:
        advice = f"If it does, pass subject={quote(name)}"
        if is_nested:
            return f"{advice}."
        return f"{advice}, and name in between any factor in whose levels it restarts."
    return f"If it does, use Anova(subject={quote(name)})."


def nesting_legend(cells: Cells, stated: Collection[int]) -> list[str]:
    """Say that nested factors are taken to be fixed, where the user has not said so."""
    if not 2 <= len(cells.factors) <= _MOST_FACTORS:
        return []
    return [
        f"{quote(cells.names[factor])} is nested, and is taken as a fixed factor. If "
        "its levels are subjects or other sampled units, name it in subject."
        for factor, parents in find_parents(cells).items()
        if parents and factor not in stated and cells.sizes[factor] >= _FEWEST_SUBJECTS
    ]


def _is_crossed(cells: Cells, factor: int, parents: Mapping[int, Any]) -> bool:
    """Whether a factor's levels recur over another that is not nested within it."""
    others = [j for j in cells.factors if factor not in parents[j]]
    return len(np.unique(cells.codes[:, others], axis=0)) > cells.sizes[factor]


def check_subject_factors(
    design: Design, cells: Cells, stated: Collection[int]
) -> None:
    """Refuse a factor that is named or laid out as the identifier of a subject is."""
    if takes_labels_as_given() or not 2 <= len(cells.factors) <= _MOST_FACTORS:
        return
    parents = find_parents(cells)
    unstated = set(cells.factors) - set(stated)
    for factor in sorted(unstated, key=lambda j: -cells.sizes[j]):
        name, size = cells.names[factor], cells.sizes[factor]
        is_nested = bool(parents[factor])
        if names_subjects(name) and size >= _FEWEST_SUBJECTS:
            # With one row for each treatment, a subject is an ordinary block.
            is_doubtful = is_nested or cells.n.max() > 1
        else:
            may_be_units = size >= _FEWEST_NESTED_UNITS and design.terms is None
            is_doubtful = (
                may_be_units and is_nested and _is_crossed(cells, factor, parents)
            )
        if is_doubtful and size == cells.n_rows:
            raise ValueError(
                f"Column {quote(name)} has a level for each row, so as a factor it "
                "leaves nothing to test. If it is an identifier, drop it."
            )
        if is_doubtful:
            raise ValueError(
                f"Column {quote(name)} may identify subjects, or other units that were "
                "measured more than once. As a factor, it would let every row count as "
                f"independent. {_way_to_name_subjects(design, name, is_nested)} If it "
                "is a fixed factor, list it in terms."
            )


# With T trials in each level, log odds ratios are about T / (T - 1) times too large.
_FEWEST_TRIALS = 10


def check_sparse_levels(design: Design, sample: Sample) -> None:
    """Refuse a logistic model that gives a parameter to each of many small units."""
    cells = sample.cells
    if sample.family.link.name != "logit" or takes_labels_as_given():
        return
    modelled = {column for term in sample.listed_terms for column in term}
    for factor in modelled.intersection(cells.factors) if len(modelled) > 1 else ():
        name, n_levels = quote(cells.names[factor]), cells.sizes[factor]
        trials = float(np.median(np.bincount(cells.codes[:, factor], cells.weight)))
        if trials < _FEWEST_TRIALS and n_levels >= max(5, 2 * trials):
            raise ValueError(
                f"Column {name} has {n_levels:,} levels with about {trials:.0f} trials "
                "in each. As a factor it would inflate the other odds ratios, which "
                "with pairs are squared. If its levels are subjects, pairs or items, "
                f"pass {_cluster_or_subject(design, name)}, and leave it out of terms. "
                "Otherwise merge them."
            )


def _numbers_restart(factors: Factors, identifier: int, position: int) -> bool:
    """Whether each level of a factor may have subjects of its own, numbered from 1."""
    subjects, factor = factors.columns[identifier], factors.columns[position]
    is_known = (subjects.codes >= 0) & (factor.codes >= 0)
    subject, level = subjects.codes[is_known], factor.codes[is_known]
    pair, members = group_rows([subject, level], len(subject))
    n_levels = np.bincount(subject[members])
    if not pair.size or np.mean(n_levels[n_levels > 0] > 1) < 0.5:
        return False
    is_measured_twice = np.median(np.bincount(pair)) >= 2
    return bool(is_measured_twice) and _counts_from_one(subjects.labels)


def _counts_from_one(labels: pd.Index) -> bool:
    """Such as 1 to 12, or "m01" to "m12". Numbers from 0 count too."""
    numbers = level_scores(labels[natural_order(labels)])
    return numbers is not None and numbers[0] in (0, 1) and all(np.diff(numbers) == 1)


def check_restarts(factors: Factors, identifier: int) -> None:
    """Refuse subjects whose numbers may restart in each group.

    The data look just like those of a crossover, so only a factor that is named as
    groups are is doubted.
    """
    if takes_labels_as_given():
        return
    subject = quote(factors.columns[identifier].name)
    for position, column in enumerate(factors.columns):
        is_group = _NAME_OF_GROUPS.fullmatch(str(column.name)[-40:])
        if is_group and _numbers_restart(factors, identifier, position):
            name = quote(column.name)
            raise ValueError(
                f"The same numbers of {subject} occur in each level of {name}. If they "
                f"restart in each, pass subject={subject} and between={name}. If "
                f"each subject was really measured at every {name}, pass between=[]."
            )
