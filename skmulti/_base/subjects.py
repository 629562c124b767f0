"""Reduce repeated measures to summaries."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._core.messages import count, listing
from .._core.names import find_factors
from .._core.typing import Ints
from .._inputs.factors import Factors
from .._inputs.observations import Observations
from .._inputs.subjects import read_subjects
from .._model.data.profiles import summarize_profiles
from .._model.data.sample import Sample
from .._numerics.grouping import group_rows
from .reading import summarize_rows
from .roles import check_restarts, named_columns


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


def find_between(between: Any, factors: Factors) -> list[int]:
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


def identifying_columns(design: Any, factors: Factors) -> list[int]:
    """The columns that together tell one subject from another."""
    between = find_between(design.between, factors)
    return list(dict.fromkeys(between + find_identifiers(design.subject, factors)))


def subject_of_each_row(design: Any, factors: Factors) -> Ints | None:
    """Number the subjects, if the estimator names any."""
    if design.subject is None:
        return None
    columns = identifying_columns(design, factors)
    codes = [factors.columns[j].codes + 1 for j in columns]
    return group_rows(codes, factors.n_rows)[0]


def summarize_subjects(estimator: Any, observations: Observations) -> Sample:
    """Summarise the observations by an estimator's `subject`."""
    factors = observations.factors
    names = [column.name for column in factors.columns]
    design = estimator._design
    identifiers = identifying_columns(design, factors)
    named = named_columns(estimator, names, ("terms", "factors", "by", "between"))
    if design.between is None and len(identifiers) == 1:
        check_restarts(factors, identifiers[0])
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
        own = find_identifiers(design.subject, factors)
        notes = [*notes, _unrepeated_note([names[j] for j in own])]
    legend = [subjects.keeping] if subjects.n_incomplete else []
    return Sample(cells, profiles=profiles, facts=facts, notes=notes, legend=legend)


def _unrepeated_note(identifiers: list[Any]) -> str:
    cause = (
        f"No subject is measured twice: each is identified by {listing(identifiers)}, "
        "and has one row."
    )
    if len(identifiers) > 1:
        raise ValueError(
            f"{cause} If these columns are crossed, as people and items are, use "
            f"MixedAnova(random=[{listing(identifiers)}]). If the rows are "
            "independent, leave subject out and drop those columns."
        )
    return (
        f"{cause} Every row therefore counts as independent. Check that subject names "
        "the right column, or leave it out."
    )
