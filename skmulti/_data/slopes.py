"""The random effects that a design calls for (Barr et al., 2013).

A fixed term that varies within the levels of a grouping may have a different effect in
each. Unless the model allows for that, every further row counts as new evidence.
"""

from dataclasses import replace

import numpy as np

from .._core.typing import Floats, Ints, Term
from .._numerics.arrays import find_pivots
from .design import Design, Sample
from .factors import Factors
from .grouping import MAX_EFFECTS, groups_of, random_term
from .relations import RandomTerm

_LEAST_ROWS = 1.2  # in a level on average, for its effect to count as replicated
_LEAST_SHARE = 0.2  # of the levels, within which a column must vary
_NEARLY = 1.05  # times as many levels, up to which a grouping is the same


def _deviations(values: Floats, level: Ints) -> Floats:
    """Deviations from one row of each level, and so exactly zero in a constant one."""
    anchors = np.zeros(level.max() + 1)
    anchors[level] = values
    return values - anchors[level]


def _varies(values: Floats | Ints, level: Ints) -> bool:
    """Whether some values vary within enough of the levels."""
    varies = np.bincount(level, _deviations(values.astype(float), level) != 0) > 0
    return bool(varies.sum() >= max(2, _LEAST_SHARE * len(varies)))


def _with_slopes(factors: Factors, term: RandomTerm, wanted: list[int]) -> RandomTerm:
    """Add the slopes that the rows of a level can show."""
    wanted = [j for j in wanted if _varies(factors.covariates[j], term.level)]
    wanted += [j for j, power in factors.powers.items() if power.base in wanted]
    if not wanted:
        return term
    within = np.column_stack(
        [_deviations(factors.covariates[j], term.level) for j in wanted]
    )
    dependent = find_pivots(within / np.linalg.norm(within, axis=0)).dependent
    n_levels = len(term.levels)
    room = min((factors.n_rows - 1) // n_levels, n_levels - 1, MAX_EFFECTS) - 1
    slopes = [j for k, j in enumerate(wanted) if k not in dependent][: max(room, 0)]
    return random_term(factors, term.key, term.layout.columns, slopes)._replace(
        n_automatic=term.n_automatic + len(slopes), is_fallback=term.is_fallback
    )


def _is_new(term: RandomTerm, others: list[RandomTerm]) -> bool:
    """Whether it groups the rows as none of the others does, even nearly."""
    return all(
        len(term.levels) > _NEARLY * len(other.levels)
        or _deviations(other.level.astype(float), term.level).any()
        for other in others
    )


def _splits(
    factors: Factors, base: RandomTerm, terms: list[Term]
) -> dict[Term, list[int]]:
    """The sets of factors that vary within a grouping, each with its covariates."""
    used = {j for term in terms for j in term} - {*factors.covariates}
    within = {j for j in used if _varies(factors.columns[j].codes, base.level)}
    measured = factors.covariates.keys() - factors.powers.keys()
    splits: dict[Term, list[int]] = {(): []}
    for term in terms:
        slopes = splits.setdefault(tuple(j for j in term if j in within), [])
        slopes += [j for j in term if j in measured and j not in slopes]
    return splits


def with_automatic_effects(design: Design, factors: Factors, sample: Sample) -> Sample:
    """Add a variance for each replicated effect within a grouping, and the slopes."""
    grouping = sample.grouping
    assert grouping is not None
    bases = list(grouping.random)
    if (repeats := grouping.repeats) is not None and repeats.subject.any():
        columns = design.identifying_columns(factors)
        subjects = random_term(factors, repeats.key, columns, [])
        if _is_new(subjects, bases):
            bases.append(subjects._replace(n_automatic=1, is_fallback=True))
    if not design.finds_slopes:
        return replace(sample, grouping=grouping._replace(random=bases))
    found, added = [], list[RandomTerm]()
    for base in bases:
        splits = _splits(factors, base, sample.listed_terms)
        found.append(_with_slopes(factors, base, splits.pop(())))
        for within, slopes in splits.items():
            columns = [*base.layout.columns, *within]
            if factors.n_rows < _LEAST_ROWS * len(groups_of(factors, columns).index):
                continue
            key = tuple(factors.names[j] for j in columns)
            term = random_term(factors, key, columns, [])
            if _is_new(term, bases + added):
                term = term._replace(n_automatic=1, is_fallback=base.is_fallback)
                added.append(_with_slopes(factors, term, slopes))
    return replace(sample, grouping=grouping._replace(random=found + added))
