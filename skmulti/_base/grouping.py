"""Read the columns that a mixed model's parameters name."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._core.messages import label, listing, quote
from .._core.names import find_factors
from .._core.typing import Floats, Ints
from .._inputs.factors import Factors
from .._inputs.labels.levels import Factor, locate, read_factor
from .._inputs.labels.measurements import names_subjects
from .._inputs.labels.order import order_problem
from .._inputs.observations import Observations
from .._model.data.grouping import Grouping, RandomTerm, Repeats
from .._model.data.sample import Sample
from .._model.terms import parse_terms
from .._numerics.factoring import find_pivots
from .._numerics.grouping import find_rows, group_rows
from .reading import summarize_rows
from .roles import check_restarts
from .subjects import find_between, find_identifiers, identifying_columns

MAX_EFFECTS = 20  # of one level


class Layout(NamedTuple):
    """How to find a random term's level and design in any rows."""

    columns: list[int]
    labels: list[pd.Index]  # of each of those columns
    codes: Ints  # levels x columns
    slopes: list[
        tuple[int, pd.Index | None]
    ]  # a factor's position comes with its levels

    def level(self, factors: Factors) -> Ints:
        """That of each row, or -1 if it is new."""
        pairs = zip(self.columns, self.labels, strict=True)
        return find_rows(
            self.codes, np.column_stack([_coded(factors, *pair) for pair in pairs])
        )

    def design(self, factors: Factors) -> Floats:
        """Ones, each covariate, and indicators for a factor's later levels."""
        columns: list[Any] = [np.ones(factors.n_rows)]
        for position, levels in self.slopes:
            if levels is None:
                columns.append(factors.covariates[position])
            else:
                codes = _coded(factors, position, levels)
                columns += [codes == code for code in range(1, len(levels))]
        return np.column_stack(columns)


def _coded(factors: Factors, position: int, levels: pd.Index) -> Ints:
    column = factors.columns[position]
    return np.asarray(np.append(locate(levels, column.labels), -1)[column.codes])


class _Groups(NamedTuple):
    """The combinations of some columns' levels that occur."""

    which: Ints  # of each row
    index: pd.Index
    labels: list[pd.Index]
    codes: Ints


def _groups(factors: Factors, positions: list[int]) -> _Groups:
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
    index = (
        labels[0].set_names(names)
        if len(names) == 1
        else pd.MultiIndex(labels, list(distinct.T), names=names)
    )
    return _Groups(which, index, labels, distinct)


def _entries(design: Any, factors: Factors) -> dict[Any, list[int]]:
    """The columns of each random term, by the user's name for it."""
    if not isinstance(design.random_slopes, Mapping | None):
        raise ValueError(
            "random_slopes maps an entry of random to the columns whose effects vary "
            f'with it, as in {{"subject": ["dose"]}}; got '
            f"{quote(design.random_slopes)}."
        )
    names = [column.name for column in factors.columns]
    given = design.random
    if (
        isinstance(given, np.ndarray | pd.Series | pd.DataFrame)
        and len(given) == factors.n_rows
    ):
        raise ValueError(
            "random takes the names of columns of X, not their values. Put those "
            "columns in X, beside the factors, and name them here."
        )
    specs = (
        []
        if given is None
        else list(given)
        if isinstance(given, list | pd.Index)
        else [given]
    )
    entries = {_key(spec): find_factors(spec, names, "random") for spec in specs}
    if design.terms is None and any(len(own) > 1 for own in entries.values()):
        raise ValueError(
            "random holds a combination of columns, so it is not clear which of them "
            "are fixed. List the fixed effects in terms. For several random terms, "
            "pass a list."
        )
    if design.subject is not None:
        own = identifying_columns(design, factors)
        has_slopes = _key(design.subject) in (design.random_slopes or {})
        if (design.time is None or has_slopes) and own not in entries.values():
            entries[_key(design.subject)] = own
    numeric = {*factors.covariates, *factors.precision}
    if both := [names[j] for own in entries.values() for j in own if j in numeric]:
        raise ValueError(
            f"{listing(both)} is a covariate or the precision, so it has no levels to "
            "name in random. For a slope that varies, use random_slopes."
        )
    return entries


def _key(spec: Any) -> Any:
    return tuple(spec) if isinstance(spec, list) else spec


def _slopes_of(
    design: Any, entries: dict[Any, list[int]], names: list[Any]
) -> dict[Any, list[int]]:
    slopes = {} if design.random_slopes is None else design.random_slopes
    if unknown := [key for key in slopes if key not in entries]:
        raise ValueError(
            f"random_slopes names {listing(unknown)}, which is not in random. Add it "
            "there."
        )
    return {
        key: find_factors(own, names, "random_slopes") for key, own in slopes.items()
    }


def _random_term(
    factors: Factors, key: Any, positions: list[int], slopes: list[int]
) -> tuple[RandomTerm, Layout]:
    names = [column.name for column in factors.columns]
    name, groups = (
        ":".join(str(names[j]) for j in positions),
        _groups(factors, positions),
    )
    if len(groups.index) < 2:
        raise ValueError(
            f"The random term {quote(name)} has one level, which cannot show a "
            "variance. Take it out of random, and drop its column."
        )
    levels = [
        None if j in factors.covariates else _groups(factors, [j]).index for j in slopes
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
    layout = Layout(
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
    return RandomTerm(key, name, groups.index, groups.which, design, effects), layout


def _order_problem(column: Factor, levels: pd.Index) -> str:
    """Why the times cannot be taken in the order of `levels`, if they cannot."""
    return order_problem(
        levels,
        source=f"column {quote(column.name)}",
        needed_by="An autoregressive correlation",
        categories=column.labels if column.is_categorical else None,
        is_ordered=column.is_ordered,
    )


def _repeats(design: Any, factors: Factors) -> Repeats | None:
    if design.time is None:
        return None
    names = [column.name for column in factors.columns]
    subjects = _groups(factors, identifying_columns(design, factors))
    columns = find_factors(design.time, names, "time")
    times = _groups(factors, columns)
    problems = [
        _order_problem(factors.columns[position], levels)
        for position, levels in zip(columns, times.labels, strict=True)
    ]
    problem = max(problems) if len(times.index) > 2 else ""
    slot, members = group_rows([subjects.which, times.which], factors.n_rows)
    if len(members) < factors.n_rows:
        rows = members[np.bincount(slot) > 1]
        pairs = zip(
            subjects.index[subjects.which[rows]],
            times.index[times.which[rows]],
            strict=True,
        )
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
    return Repeats(
        _key(design.subject), subjects.which, times.which, times.index, problem
    )


def summarize_grouped(design: Any, observations: Observations) -> Sample:
    """The sample of a mixed model. Each row must count once."""
    everything = observations.factors
    rows = np.arange(everything.n_rows)[observations.used]
    factors = (
        everything if isinstance(observations.used, slice) else everything.take(rows)
    )
    names = [column.name for column in factors.columns]
    entries = _entries(design, everything)
    aside = {j for own in entries.values() for j in own}
    if design.subject is not None:
        aside.update(find_identifiers(design.subject, everything))
        aside.difference_update(find_between(design.between, everything))
    if design.between is None and design.time is None:
        for key, own in entries.items():
            if len(own) == 1 and (key == _key(design.subject) or names_subjects(key)):
                check_restarts(everything, own[0])
    if design.terms is not None:
        aside.difference_update(*parse_terms(design.terms, names))
    cells, used_rows = summarize_rows(
        observations._replace(factors=everything.setting_aside(sorted(aside)))
    )

    slopes = _slopes_of(design, entries, names)
    made = [
        _random_term(factors, key, own, slopes.get(key, []))
        for key, own in entries.items()
    ]
    terms = [term for term, _ in made]
    precision = used_rows.precision
    for term in terms:
        if len(term.levels) == len(rows) and (
            precision is None or not np.ptp(precision)
        ):
            raise ValueError(
                f"The random term {quote(term.name)} has one row in each level, so its "
                "variance cannot be told from the residual. Take it out of the model."
            )
    row_class, classes = np.zeros(len(rows), dtype=int), None
    if design.variance_by is not None:
        row_class, classes, *_ = _groups(
            factors, find_factors(design.variance_by, names, "variance_by")
        )
    repeats = _repeats(design, factors)

    facts = {}
    if terms:
        facts["Random"] = "; ".join(
            f"{term.name} ({len(term.levels):,} levels)"
            + "".join(f", {e}" for e in term.effects[1:])
            for term in terms
        )
    if repeats is not None:
        facts["Subjects"] = (
            f"{repeats.subject.max() + 1:,}, at up to {len(repeats.times):,} times"
        )
    sample = Sample(cells, used_rows, facts=facts, notes=observations.notes)
    return replace(
        sample,
        grouping=Grouping(terms, repeats, row_class, classes, precision),
        layouts=[layout._asdict() for _, layout in made],
    )
