"""Arrange repeated measures by subject, and reduce them to summaries."""

import math
from collections.abc import Collection
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._core.messages import count, listing, quote
from .._core.typing import Bools, Ints
from .._model.rows import summarize_profiles
from .._numerics.arrays import group_rows
from .design import Design, Sample
from .factors import Factors
from .labels.checks import takes_labels_as_given
from .labels.levels import same_number
from .observations import Observations, summarize_rows
from .relations import find_identifiers
from .roles import check_restarts

MAX_WITHIN_CELLS = 2_000
_MOST_OMITTED = 1 / 3  # the share of the subjects that nan_policy may leave out


class Subjects(NamedTuple):
    """The complete subjects, with one row for each of their within cells."""

    observations: Observations  # sorted by subject
    within: list[int]
    n_subjects: int
    n_incomplete: int  # subjects that were left out
    used: Bools  # which of the original rows these come from
    keeping: str  # how to keep the incomplete subjects


def _name_subjects(factors: Factors, identifiers: list[int], rows: Ints) -> str:
    """List the subjects of some rows."""
    columns = [factors.columns[j] for j in identifiers]
    labels = zip(
        *(column.labels[column.codes[rows]] for column in columns), strict=True
    )
    return listing(label if len(label) > 1 else label[0] for label in labels)


def _n_varying(codes: Ints, subject: Ints, members: Ints) -> int:
    """The number of subjects within which a factor varies."""
    return len(np.unique(subject[codes != codes[members][subject]]))


def _check_covariates(
    factors: Factors, identifiers: list[int], rows: Ints, subject: Ints, members: Ints
) -> None:
    for position, column in factors.covariates.items():
        values = column[rows]
        first = values[members][subject]
        differs = values != first
        differs[differs] = ~same_number(values[differs], first[differs])
        if differs.any():
            culprits = rows[members[np.unique(subject[differs])]]
            raise ValueError(
                f"Covariate {quote(factors.columns[position].name)} must be constant "
                "within a subject, but it varies within "
                f"{_name_subjects(factors, identifiers, culprits)}. Use each subject's "
                "baseline or mean instead, or use MixedAnova."
            )


def _explain_within(
    factors: Factors, n_varying: dict[int, int], n_subjects: int, is_crossed: bool
) -> str:
    """Say which factors count as within, and what may have made them so."""
    names = {j: quote(factors.columns[j].name) for j in n_varying}
    text = f"These factors vary within a subject: {', '.join(names.values())}."
    for j, n in n_varying.items():
        if n < n_subjects / 2:
            few = count(n, "subject")
            return f"{text} {names[j]} does so in only {few}; check its labels."
    if not is_crossed:
        text += (
            " Every subject needs every combination of their levels, so leave out any "
            "that the others determine, such as the period of a crossover."
        )
    return (
        f"{text} If one of them is really between subjects, the subjects' numbers "
        "restart in each group; give every subject its own, or name that factor in "
        "between."
    )


def _mixed_call(
    factors: Factors, identifiers: list[int], between: list[int], within: list[int]
) -> str:
    """The call that keeps incomplete subjects."""

    def named(positions: Collection[int]) -> str:
        names = tuple(factors.columns[j].name for j in positions)
        return quote(names if len(names) > 1 else names[0])

    arguments = [f"subject={named([j for j in identifiers if j not in between])}"]
    if between:
        arguments.append(f"between={named(between)}")
    if len(within) == 1:
        arguments.append(f"time={named(within)}")
    if factors.covariates:
        names = [factors.columns[j].name for j in factors.covariates]
        arguments.append(f"covariates=[{listing(names, 100)}]")
    return f"MixedAnova({', '.join(arguments)})"


def _averaged(
    observations: Observations, rows: Ints, slot: Ints, members: Ints
) -> Observations:
    """Replace the rows that share a slot by their mean."""
    factors, y, chosen = observations.factors, observations.y[rows], rows[members]
    means = y[members] + np.bincount(slot, y - y[members][slot]) / np.bincount(slot)
    return observations._replace(
        factors=factors.take(chosen), y=means, used=slice(None)
    )


def read_subjects(
    observations: Observations,
    identifiers: list[int],
    also_factors: Collection[int],
    nan_policy: str,
) -> Subjects:
    """Find each subject's within cells, given the columns that identify it.

    Those columns are set aside, unless they are among `also_factors`.
    """
    factors = observations.factors
    rows = np.arange(factors.n_rows)[observations.used]
    if not rows.size:
        raise ValueError("No observations are left: every row has a missing value.")
    codes = {
        j: c.codes[rows]
        for j, c in enumerate(factors.columns)
        if j not in factors.covariates
    }
    subject, members = group_rows([codes[j] for j in identifiers], len(rows))
    _check_covariates(factors, identifiers, rows, subject, members)
    n_varying = {j: _n_varying(codes[j], subject, members) for j in codes}
    n_varying = {j: n for j, n in n_varying.items() if n}
    within = list(n_varying)

    n_within = math.prod(np.count_nonzero(np.bincount(codes[j])) for j in within)
    _, slots = group_rows([subject, *(codes[j] for j in within)], len(rows))
    is_complete = np.bincount(subject[slots]) == n_within
    has_replicates = len(slots) < len(rows)
    between = [j for j in identifiers[:-1] if j in also_factors]
    call = _mixed_call(factors, identifiers, between, [] if has_replicates else within)
    keeping = f"To keep every subject, use {call}."
    if not is_complete.all():
        n_occurring = len(group_rows([codes[j] for j in within], len(rows))[1])
        why = _explain_within(factors, n_varying, len(members), n_occurring == n_within)
        lacking = rows[members[~is_complete]]
        problem = (
            f"{len(lacking):,} of {count(len(members), 'subject')} lack some of the "
            f"{n_within:,} within cells: "
            f"{_name_subjects(factors, identifiers, lacking)}."
        )
        if not is_complete.any():
            raise ValueError(f"{problem} {keeping} {why}")
        if nan_policy == "raise":
            remedy = (
                'Add the missing rows, or pass nan_policy="omit" to leave them out.'
            )
            raise ValueError(f"{problem} {remedy} {keeping} {why}")
        if len(lacking) > _MOST_OMITTED * len(members) and not takes_labels_as_given():
            raise ValueError(
                f"{problem} Leaving out so many biases the results if dropping out is "
                f"related to the response. {keeping} To analyse the complete subjects "
                f"alone, drop the others from the table. {why}"
            )
    if n_within > MAX_WITHIN_CELLS:
        raise ValueError(
            f"Each subject has {n_within:,} within cells, and the limit is "
            f"{MAX_WITHIN_CELLS:,}. Drop any column that only numbers the measurements."
        )

    kept = is_complete[subject]
    slot, slots = group_rows(
        [subject[kept], *(codes[j][kept] for j in within)], int(kept.sum())
    )
    averaged = _averaged(observations, rows[kept], slot, slots)
    aside = [j for j in identifiers if j not in also_factors]
    used = np.zeros(factors.n_rows, dtype=bool)
    used[rows[kept]] = True
    n_subjects = int(is_complete.sum())
    return Subjects(
        observations=averaged._replace(
            factors=averaged.factors.setting_aside(aside),
        ),
        within=within,
        n_subjects=n_subjects,
        n_incomplete=_count_subjects(factors, identifiers) - n_subjects,
        used=used,
        keeping=keeping,
    )


def _count_subjects(factors: Factors, identifiers: list[int]) -> int:
    """Count all subjects, even those whose every value is missing."""
    codes = np.array([factors.columns[j].codes for j in identifiers])
    known = codes[:, (codes >= 0).all(axis=0)]
    return len(group_rows(list(known), known.shape[1])[1])


def summarize_subjects(design: Design, observations: Observations) -> Sample:
    """Summarise the observations by the design's `subject`."""
    factors, names = observations.factors, observations.factors.names
    identifiers = design.identifying_columns(factors)
    named = design.named_columns(names, "terms", "factors", "by", "between")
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
    omitted = factors.omitted_labels(subjects.used)
    cells = replace(cells, n_omitted=factors.n_rows - n_used, omitted_labels=omitted)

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
    notes = []
    if n_used == subjects.n_subjects:
        own = find_identifiers(design.subject, factors)
        notes.append(_unrepeated_note([names[j] for j in own]))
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
