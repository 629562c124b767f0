"""Reduce repeated measures to summaries, and notice when they were not declared."""

import re
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._core.messages import count, listing, quote
from .._core.names import find_factors
from .._core.typing import Ints
from .._inputs.factors import Factors, read_factors
from .._inputs.observations import Observations
from .._inputs.subjects import read_subjects
from .._model.averaging import find_parents
from .._model.data.cells import Cells
from .._model.data.profiles import summarize_profiles
from .._model.data.sample import Sample
from .._model.terms import parse_terms
from .._numerics.grouping import group_rows
from .reading import summarize_rows

_IDENTIFIER = re.compile(
    r"(.*[ _.-])?(id|subj|subjects?|participants?|patients?|persons?|individuals?"
    r"|animals?|mouse|rat|donors?)([ _.-]?(id|no|nr|number))?",
    re.IGNORECASE,
)


def _named_factors(estimator: Any, names: list[Any]) -> set[int]:
    """The columns that an estimator's other parameters name."""
    named: set[int] = set()
    if estimator._design.terms is not None:
        named.update(*parse_terms(estimator._design.terms, names))
    for parameter in "factors", "by":
        if (spec := getattr(estimator, parameter, None)) is not None:
            named.update(find_factors(spec, names, parameter))
    return named


def find_identifiers(subject: Any, factors: Factors) -> list[int]:
    """The positions of the columns that `subject` names."""
    names = [column.name for column in factors.columns]
    if (
        np.ndim(subject)
        and hasattr(subject, "shape")
        and len(subject) == factors.n_rows > len(names)
    ):
        raise ValueError(
            "subject takes the name of a column of X, not its values. Put that column "
            "in X, beside the factors, and name it here."
        )
    identifiers = find_factors(subject, names, "subject")
    if not identifiers:
        raise ValueError("subject is empty. Name a column, or pass subject=None.")
    if both := [names[j] for j in identifiers if j in factors.covariates]:
        raise ValueError(
            f"{listing(both)} is in both subject and covariates. Choose one."
        )
    return identifiers


def _find_between(between: Any, factors: Factors) -> list[int]:
    """The positions of the columns that `between` names."""
    if between is None:
        return []
    names = [column.name for column in factors.columns]
    positions = find_factors(between, names, "between")
    if both := [names[j] for j in positions if j in factors.covariates]:
        raise ValueError(
            f"{listing(both)} is in both between and covariates. A covariate is always "
            "between subjects, so leave it out of between."
        )
    return positions


def _identifying_columns(design: Any, factors: Factors) -> list[int]:
    """The columns that together tell one subject from another."""
    between = _find_between(design.between, factors)
    return list(dict.fromkeys(between + find_identifiers(design.subject, factors)))


def subject_of_each_row(estimator: Any, X: Any) -> Ints | None:
    """Number the subjects of X, if the estimator is one that takes subjects."""
    design = getattr(estimator, "_design", None)
    if design is None or design.subject is None:
        return None
    factors = read_factors(X, covariates=design.covariates)
    columns = _identifying_columns(design, factors)
    codes = [factors.columns[j].codes + 1 for j in columns]
    return group_rows(codes, factors.n_rows)[0]


def summarize_subjects(estimator: Any, observations: Observations) -> Sample:
    """Summarise the observations by an estimator's `subject`."""
    factors = observations.factors
    names = [column.name for column in factors.columns]
    design = estimator._design
    identifiers = _identifying_columns(design, factors)
    named = _named_factors(estimator, names)
    named.update(_find_between(design.between, factors))
    subjects = read_subjects(observations, identifiers, named, design.nan_policy)
    averaged, within = subjects.observations, subjects.within
    if len(averaged.factors.set_aside) + len(factors.covariates) == len(names):
        raise ValueError(
            "X has no factor besides subject. Add the factors to X, or list in terms "
            "those of subject's columns that are factors too."
        )
    cells, rows = summarize_rows(averaged)
    n_used = int(subjects.used.sum())
    cells = replace(
        cells,
        n_omitted=factors.n_rows - n_used,
        omitted_labels=factors.omitted_labels(subjects.used),
    )

    by_subject = averaged.y.reshape(subjects.n_subjects, -1)
    firsts = np.arange(subjects.n_subjects) * by_subject.shape[1]
    own_factors = averaged.factors.take(firsts).setting_aside(within)
    means = Observations(own_factors, by_subject.mean(axis=1), slice(None), [])
    between, subject_rows = summarize_rows(means)
    profiles = summarize_profiles(cells, rows, within, between, subject_rows)

    used = f"{n_used:,}"
    if n_used > cells.n_rows:
        used += f", averaged to {cells.n_rows:,}: one for each subject and within cell"
    if cells.n_omitted:
        used += f"; {cells.n_omitted:,} omitted"
    counted = f"{subjects.n_subjects:,}, by {cells.joined_names(identifiers)}"
    if subjects.n_incomplete:
        counted += f"; {count(subjects.n_incomplete, 'incomplete subject')} omitted"
    facts = {
        "Rows used": used,
        "Subjects": counted,
        "Within subjects": cells.joined_names(within) or "none",
        "Between subjects": cells.joined_names(between.factors) or "none",
    }
    notes = averaged.notes
    if n_used == subjects.n_subjects:
        notes = [*notes, _unrepeated_note([names[j] for j in identifiers])]
    legend = [subjects.keeping] if subjects.n_incomplete else []
    return Sample(cells, profiles=profiles, facts=facts, notes=notes, legend=legend)


def _unrepeated_note(identifiers: list[Any]) -> str:
    note = (
        f"No subject is measured twice: each is identified by {listing(identifiers)}, "
        "and has one row. Every row therefore counts as independent."
    )
    if len(identifiers) == 1:
        return f"{note} Check that subject names the right column, or leave it out."
    return (
        f"{note} If these columns are crossed, as people and items are, the p-values "
        "may be far too small. Use "
        f"MixedAnova(random=[{listing(identifiers)}])."
    )


class SubjectHint(NamedTuple):
    """A suggestion to pass `subject`, and whether the analysis is doubtful without."""

    text: str
    is_urgent: bool


def suggest_subject(cells: Cells, has_other_notes: bool) -> SubjectHint | None:
    """Notice a factor that is named or nested as the identifier of a subject is."""
    if len(cells.factors) < 2 or len(cells.factors) > 8:
        return None
    parents = find_parents(cells)
    for factor in sorted(cells.factors, key=lambda j: -cells.sizes[j]):
        name = cells.names[factor]
        is_named = bool(_IDENTIFIER.fullmatch(str(name)[-40:]))
        if cells.sizes[factor] < 4 or not (is_named or parents[factor]):
            continue
        # With one row for each treatment, a subject is an ordinary block.
        is_block = not parents[factor] and cells.n.max() == 1
        return SubjectHint(
            f"Column {quote(name)} may identify subjects, or other units that were "
            "measured more than once. As a factor, it lets every row count as "
            f"independent. If it does identify them, pass subject={quote(name)}.",
            is_urgent=has_other_notes or (is_named and not is_block),
        )
    return None
