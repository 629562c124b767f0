"""Read the columns that relate rows by random effects, by time or by species."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._core.messages import label, listing, quote
from .._core.names import find_factors
from .._core.typing import Floats, Ints
from .._model.formulas import expand_formula, is_formula
from .._numerics.arrays import find_pivots, group_rows
from .design import Design, Sample
from .factors import Factors
from .labels.levels import Factor, locate, read_factor
from .labels.order import level_scores, order_problem
from .observations import Observations, summarize_rows
from .relations import (
    HOW_TO_NAME_SPECIES,
    Grouping,
    RandomLayout,
    RandomTerm,
    Repeats,
    find_between,
    find_identifiers,
    has_replicates,
    species_column,
    species_means,
    species_names,
    split_covariates,
)
from .roles import check_restarts, names_subjects

MAX_EFFECTS = 20  # of one level


class Groups(NamedTuple):
    """The combinations of some columns' levels that occur."""

    which: Ints  # of each row
    index: pd.Index
    labels: list[pd.Index]
    codes: Ints


def groups_of(factors: Factors, positions: list[int]) -> Groups:
    names, labels, codes = [factors.columns[j].name for j in positions], [], []
    for position, name in zip(positions, names, strict=True):
        column = factors.columns[position]
        if position in factors.covariates:
            column = read_factor(pd.Series(factors.covariates[position]), name)
        levels, own = column.levels_of(column.codes)
        labels.append(levels)
        codes.append(own)
    which, members = group_rows(codes, factors.n_rows)
    distinct = np.column_stack([own[members] for own in codes])
    index = pd.MultiIndex(labels, list(distinct.T), names=names)
    if len(names) == 1:
        index = labels[0].set_names(names)
    return Groups(which, index, labels, distinct)


def _entries(design: Design, factors: Factors) -> dict[Any, list[int]]:
    """The columns of each random term, by the user's name for it."""
    if not (isinstance(design.random_slopes, Mapping | None) or design.finds_slopes):
        raise ValueError(
            'random_slopes is "auto", or maps an entry of random to the columns whose '
            f'effects vary with it, as in {{"subject": ["dose"]}}; got '
            f"{quote(design.random_slopes)}."
        )
    names = factors.names
    given = design.random
    if (
        isinstance(given, np.ndarray | pd.Series | pd.DataFrame)
        and len(given) == factors.n_rows
    ):
        raise ValueError(
            "random takes the names of columns of X, not their values. Put those "
            "columns in X, beside the factors, and name them here."
        )
    given = [] if given is None else given
    if is_formula(given, names):
        given = expand_formula(given, names, "random")
    specs = list(given) if isinstance(given, list | pd.Index) else [given]
    entries = {key_of(spec): find_factors(spec, names, "random") for spec in specs}
    if design.terms is None and any(len(own) > 1 for own in entries.values()):
        raise ValueError(
            "random holds a combination of columns, so it is not clear which of them "
            "are fixed. List the fixed effects in terms. For several random terms, "
            "pass a list."
        )
    if design.subject is not None:
        own = design.identifying_columns(factors)
        has_slopes = key_of(design.subject) in design.named_slopes
        if (design.time is None or has_slopes) and own not in entries.values():
            entries[key_of(design.subject)] = own
    numeric = {*factors.covariates, *factors.precision}
    if both := [names[j] for own in entries.values() for j in own if j in numeric]:
        raise ValueError(
            f"{listing(both)} is a covariate or the precision, so it has no levels to "
            "name in random. For a slope that varies, use random_slopes."
        )
    return entries


def key_of(spec: Any) -> Any:
    return tuple(spec) if isinstance(spec, list) else spec


def _slopes_of(
    design: Design, entries: dict[Any, list[int]], names: list[Any]
) -> dict[Any, list[int]]:
    slopes = design.named_slopes
    if unknown := [key for key in slopes if key not in entries]:
        raise ValueError(
            f"random_slopes names {listing(unknown)}, which is not in random. Add it "
            "there."
        )
    return {
        key: find_factors(own, names, "random_slopes") for key, own in slopes.items()
    }


def random_term(
    factors: Factors, key: Any, positions: list[int], slopes: list[int]
) -> RandomTerm:
    names = factors.names
    name = ":".join(str(names[j]) for j in positions)
    groups = groups_of(factors, positions)
    if len(groups.index) < 2:
        raise ValueError(
            f"The random term {quote(name)} has one level, which cannot show a "
            "variance. Take it out of random, and drop its column."
        )
    levels = [
        None if j in factors.covariates else groups_of(factors, [j]).index
        for j in slopes
    ]
    effects = ["Intercept"]
    for position, own in zip(slopes, levels, strict=True):
        effects += (
            [str(names[position])]
            if own is None
            else [f"{names[position]} {label(level)}" for level in own[1:]]
        )
    if len(effects) > MAX_EFFECTS:
        raise ValueError(
            f"Each level of {quote(name)} would have {len(effects):,} random effects, "
            f"and the limit is {MAX_EFFECTS}. Name a numeric column in covariates, so "
            "that it gets one slope."
        )
    layout = RandomLayout(
        positions, groups.labels, groups.codes, list(zip(slopes, levels, strict=True))
    )
    design = layout.design(factors)
    centred = design[:, 1:] - design[:, 1:].mean(axis=0)
    sizes = np.linalg.norm(centred, axis=0)
    if (np.ptp(centred, axis=0) == 0).any() or len(
        find_pivots(centred / sizes).dependent
    ):
        raise ValueError(
            f"The random slopes of {quote(name)} are constant, or follow from each "
            "other. Drop those that add nothing."
        )
    return RandomTerm(key, name, groups.index, groups.which, design, effects, layout)


def _order_problem(column: Factor, levels: pd.Index) -> str:
    """Why the times cannot be taken in the order of `levels`, if they cannot."""
    return order_problem(
        levels,
        source=f"column {quote(column.name)}",
        needed_by="An autoregressive correlation",
        categories=column.labels if column.is_categorical else None,
        is_ordered=column.is_ordered,
    )


def _positions(column: Factor, times: pd.Index) -> Floats:
    """The numbers, days or declared places of some times."""
    scores = level_scores(times)
    if scores is not None and (np.diff(scores) > 0).all():
        return scores
    declared = column.labels if column.is_categorical else times
    return locate(declared, times).astype(float)


def _repeats(design: Design, factors: Factors) -> Repeats | None:
    if design.time is None:
        return None
    names = factors.names
    subjects = groups_of(factors, design.identifying_columns(factors))
    columns = find_factors(design.time, names, "time")
    times = groups_of(factors, columns)
    problems = [
        _order_problem(factors.columns[position], levels)
        for position, levels in zip(columns, times.labels, strict=True)
    ]
    problem = max(problems) if len(times.index) > 2 else ""
    slot, members = group_rows([subjects.which, times.which], factors.n_rows)
    if len(members) < factors.n_rows:
        rows = members[np.bincount(slot) > 1]
        owners = subjects.index[subjects.which[rows]]
        pairs = zip(owners, times.index[times.which[rows]], strict=True)
        raise ValueError(
            f"These subjects and times have more than one row: {listing(pairs, 5)}. If "
            "the subjects' numbers restart in each group, name the group's column "
            "in between. Otherwise average those rows, or leave time out."
        )
    if len(subjects.index) == factors.n_rows:
        raise ValueError(
            "No subject has more than one row, so there is no correlation over time to "
            "estimate. Check that subject names the right column, or leave it and time "
            "out."
        )
    positions = np.arange(len(times.index), dtype=float)
    if len(columns) == 1:
        positions = _positions(factors.columns[columns[0]], times.index)
    key = key_of(design.subject)
    return Repeats(key, subjects.which, times.which, times.index, positions, problem)


def summarize_grouped(design: Design, observations: Observations) -> Sample:
    """The sample of a mixed model. Each row must count once."""
    everything, factors = observations.factors, observations.used_factors
    names = factors.names
    entries = _entries(design, everything)
    aside = {j for own in entries.values() for j in own}
    if design.subject is not None:
        aside.update(find_identifiers(design.subject, everything))
        aside.difference_update(find_between(design.between, everything))
    if design.between is None and design.time is None:
        for key, own in entries.items():
            if len(own) == 1 and (key == key_of(design.subject) or names_subjects(key)):
                check_restarts(everything, own[0])
    aside -= design.named_columns(names, "terms")
    cells, used_rows = summarize_rows(
        observations._replace(factors=everything.setting_aside(sorted(aside)))
    )

    slopes = _slopes_of(design, entries, names)
    terms = [
        random_term(factors, key, own, slopes.get(key, []))
        for key, own in entries.items()
    ]
    precision = used_rows.precision
    for term in terms if design.known_variance is None else ():
        if len(term.levels) == factors.n_rows and not design.family.counts_events:
            raise ValueError(
                f"The random term {quote(term.name)} has one row in each level, so its "
                "variance cannot be told from the residual. Take it out of the model. "
                "For a meta-analysis, name the column of squared standard errors in "
                "MixedAnova's known_variance, and leave out precision."
            )
    row_class, classes = np.zeros(factors.n_rows, dtype=int), None
    if design.variance_by is not None:
        row_class, classes, *_ = groups_of(
            factors, find_factors(design.variance_by, names, "variance_by")
        )
    repeats = _repeats(design, factors)

    facts = {}
    if repeats is not None:
        facts["Subjects"] = (
            f"{repeats.subject.max() + 1:,}, at up to {len(repeats.times):,} times"
        )
    grouping = Grouping(terms, repeats, row_class, classes, precision)
    return Sample(cells, used_rows, grouping=grouping, facts=facts)


def summarize_species(design: Design, observations: Observations) -> Sample:
    """The sample of a trait, with no `species` if its rows are independent."""
    factors = observations.factors
    position = species_column(factors, design.species)
    names = species_names(factors, position)
    if position is not None:
        factors = factors.setting_aside([position])
    if names is None and design.tree is not None:
        raise ValueError(
            f"X does not say which species each row is. {HOW_TO_NAME_SPECIES}"
        )
    species, means = None if names is None else names[observations.used], None
    is_repeated = has_replicates(species, design.species)
    if names is not None and is_repeated and factors.covariates:
        means = species_means(factors, names, observations.used)
    if means is not None:
        factors = split_covariates(factors, names, means).for_terms(design.terms)
    cells, rows = summarize_rows(observations._replace(factors=factors))
    is_related = design.tree is not None or is_repeated
    return Sample(
        cells, rows, species=species if is_related else None, species_means=means
    )


def summarize_sampled(design: Design, observations: Observations) -> Sample:
    """Summarise rows that come in clusters, or have survey weights."""
    factors, facts, clusters = observations.factors, {}, None
    in_terms = design.named_columns(factors.names, "terms")
    for role in "cluster", "survey_weight":
        for position in design.named_columns(factors.names, role) & in_terms:
            raise ValueError(
                f"{quote(factors.names[position])} is in both {role} and terms. Leave "
                "it out of terms, or add a copy of the column under another name."
            )
    for position in design.named_columns(factors.names, "cluster"):
        column, factors = factors.columns[position], factors.setting_aside([position])
        clusters, found = pd.factorize(column.codes[observations.used])
        if len(found) == 1:
            raise ValueError(
                f"Every row is in the same cluster of {quote(column.name)}, so nothing "
                "shows how clusters vary. Add clusters or, if the rows are "
                "independent, leave cluster out."
            )
        facts["Clusters"] = f"{len(found):,} of {column.name}"
    for position in factors.survey:
        facts["Survey weights"] = str(factors.names[position])
    cells, rows = summarize_rows(observations._replace(factors=factors))
    is_survey = bool(factors.survey)
    return Sample(cells, rows, facts=facts, clusters=clusters, is_survey=is_survey)
