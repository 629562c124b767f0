"""Reduce a study with donors or several factors to a comparison of classes.

The classes are the cells of the term that is tested. The other terms of its error
stratum become covariates, coded to sum to zero, so the test is of Type III. A term
between donors is tested on their means. For one within donors, each donor gets a
level of its own, which leaves only the differences within it.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from .._core.messages import count, listing, quote
from .._core.typing import Bools, Floats, Ints, Term
from .._data.matrices.samples import Covariate, SampleFactors, Samples
from .._data.matrices.wide import WideMatrix
from .._model.linear.spaces import DesignColumns
from .._model.terms import (
    DEFAULT_ORDER,
    between_part,
    closure,
    contains,
    margins,
    model_terms,
    parse_terms,
    term_labels,
    within_part,
)
from .._model.wide.columns import covariate_columns
from .._numerics.arrays import group_rows


class Donors(NamedTuple):
    """The donor of each sample."""

    codes: Ints
    names: pd.Index

    @classmethod
    def of(cls, subjects: SampleFactors) -> "Donors":
        """Number the combinations of the columns that identify them."""
        codes, members = group_rows(list(subjects.codes.T), len(subjects.codes))
        columns = zip(subjects.levels, subjects.codes[members].T, strict=True)
        labels = [levels[own] for levels, own in columns]
        is_single = len(labels) == 1
        return cls(codes, labels[0] if is_single else pd.MultiIndex.from_arrays(labels))

    def n_distinct(self, columns: Ints) -> Ints:
        """For each donor, how many combinations of some columns' codes it has."""
        _, members = group_rows([self.codes, *columns.T], len(self.codes))
        return np.bincount(self.codes[members])


def within_factors(factors: SampleFactors, donors: Donors) -> Term:
    """The factors that vary within donors. One that seldom does is mislabelled."""
    n_repeated = np.count_nonzero(np.bincount(donors.codes) > 1)
    within = []
    for j, name in enumerate(factors.names):
        varies = donors.n_distinct(factors.codes[:, [j]]) > 1
        if 0 < varies.sum() < n_repeated / 2:
            raise ValueError(
                f"{quote(name)} is constant within most subjects, but not within "
                f"{listing(donors.names[varies], 5)}. A subject can be in only one "
                "class of a factor between subjects, so check those labels. If the "
                "design is really so, pass the subjects as covariates, which uses only "
                "the differences within them."
            )
        if varies.any():
            within.append(j)
    return tuple(within)


def complete_donors(
    factors: SampleFactors, donors: Donors, within: Term, nan_policy: str
) -> tuple[Bools, list[str]]:
    """Whether each donor has every within cell, and a note if some have not."""
    n_cells = math.prod(len(factors.levels[j]) for j in within)
    is_complete = donors.n_distinct(factors.codes[:, list(within)]) == n_cells
    if is_complete.all():
        return is_complete, []
    lacking = donors.names[~is_complete]
    problem = (
        f"{len(lacking):,} of {count(len(is_complete), 'subject')} lack some levels of "
        f"{listing(factors.names[j] for j in within)}, and this term needs them all: "
        f"{listing(lacking, 5)}."
    )
    if not is_complete.any():
        raise ValueError(
            f"{problem} Pass the factors that are not crossed as covariates."
        )
    if nan_policy == "raise":
        raise ValueError(
            f'{problem} Pass nan_policy="omit" to leave those subjects out.'
        )
    return is_complete, [f"{problem} They were left out."]


def _group_means(groups: Ints) -> sparse.csr_array:
    """The matrix that averages the rows of each group."""
    weights = 1 / np.bincount(groups)[groups]
    return sparse.csr_array((weights, (groups, np.arange(len(groups)))))


def centred(columns: Floats, groups: Ints) -> Floats:
    """Some columns, less the mean of each row's group."""
    return np.asarray(columns - (_group_means(groups) @ columns)[groups])


class DonorMeans:
    """Average replicates, and then the within cells that a term does not tell apart."""

    def __init__(self, donor: Ints, within_codes: Ints, term_codes: Ints) -> None:
        cell, cells = group_rows([donor, *within_codes.T], len(donor))
        merged, members = group_rows([donor[cells], *term_codes[cells].T], len(cells))
        self.is_needed = len(members) < len(donor)
        # A sample that stands for each mean.
        self.members = cells[members] if self.is_needed else np.arange(len(donor))
        self._over_replicates = _group_means(cell)
        self._over_cells = _group_means(merged)

    def __call__(self, values: Floats) -> Floats:
        """A mean is missing if one of its cells has no value."""
        if not self.is_needed:
            return values
        is_known = ~np.isnan(values)
        totals = self._over_replicates @ np.where(is_known, values, 0)
        shares = self._over_replicates @ is_known.astype(float)
        cell_means = totals / np.where(shares > 0, shares, np.nan)
        return np.asarray(self._over_cells @ cell_means)

    def of_matrix(self, matrix: WideMatrix) -> WideMatrix:
        """The means of every gene."""
        if not self.is_needed:
            return matrix
        means = np.empty((len(self.members), matrix.shape[1]))
        for at, values in matrix.blocks():
            means[:, at] = self(values)
        return replace(matrix, values=means, rows=None)


_ROUNDING = 1e-10


class TestedRows(NamedTuple):
    """The rows on which one term is tested."""

    matrix: WideMatrix
    samples: Samples
    facts: dict[str, str]
    blocks: Ints | None = None  # each row's donor, if the term is within donors
    notes: Sequence[str] = ()


def _choose_term(
    factors: SampleFactors, terms: Any, term: Any
) -> tuple[list[Term], Term]:
    """The terms of the model, with their margins, and the one to test."""
    try:
        stated = model_terms(terms, DEFAULT_ORDER, factors.names)
        chosen = stated[-1:] if term is None else parse_terms([term], factors.names)
    except ValueError as error:
        raise ValueError(str(error).replace("column of X", "column of y")) from None
    model = closure(stated)[1:]
    if not chosen or chosen[0] not in model:
        raise ValueError(
            f"term={quote(term)} is not in the model. Add it to terms, or choose one "
            f"of {listing(term_labels(model, factors.names), 30)}."
        )
    return model, chosen[0]


def _cells(factors: SampleFactors, term: Term) -> tuple[Ints, pd.Index]:
    """Each row's cell of a term, and the cells' labels. All must have samples."""
    levels = [factors.levels[j] for j in term]
    names = [factors.names[j] for j in term]
    for name, own in zip(names, levels, strict=True):
        if len(own) < 2:
            raise ValueError(
                f"{quote(name)} has one class ({listing(own)}), and a difference takes "
                "two. Check that y holds the labels."
            )
    cell, members = group_rows(list(factors.codes[:, list(term)].T), len(factors.codes))
    sizes = [len(own) for own in levels]
    if len(members) < np.prod(sizes, dtype=float):
        raise ValueError(
            f"Some combinations of {listing(names)} have no samples, so their "
            "interaction cannot be estimated. List terms without it, or combine these "
            "factors into one column."
        )
    if len(term) == 1:
        return cell, levels[0]
    grid = np.indices(sizes).reshape(len(term), -1)
    return cell, pd.MultiIndex(levels, grid, names=names)


def _keeping(
    matrix: WideMatrix, samples: Samples, rows: Bools
) -> tuple[WideMatrix, Samples]:
    """Leave out some more of the samples."""
    assert samples.factors
    assert samples.subjects
    used = samples.used.copy()
    used[used] = rows
    fewer = samples._replace(
        used=used,
        factors=samples.factors.take(rows),
        subjects=samples.subjects.take(rows),
        covariates=[c._replace(values=c.values[rows]) for c in samples.covariates],
    )
    return replace(matrix, rows=np.flatnonzero(used)), fewer


def _groups(first: Ints, factors: SampleFactors, term: Term) -> Ints:
    return group_rows([first, *factors.codes[:, list(term)].T], len(first))[0]


def _within_donors(
    columns: dict[Any, Floats],
    factors: SampleFactors,
    donor: Ints,
    term: Term,
    inner: Term,
) -> dict[Any, Floats]:
    """Give each donor its own effects of lower order than the term's within part.

    These overlap with the classes, and with any covariate that describes a whole
    donor. So they are centred within the classes, and the covariates within them.
    """
    outer_cell = _groups(np.zeros_like(donor), factors, between_part(term, inner))
    own_effects = []
    for margin in margins(inner):
        groups = _groups(donor, factors, margin)
        columns = {name: centred(own, groups) for name, own in columns.items()}
        indicators = covariate_columns("subject", groups, is_factor=True)
        own_effects.append(centred(indicators, _groups(outer_cell, factors, margin)))
    columns = {**columns, "subject": np.hstack(own_effects)}
    varying = {
        name: own[:, np.abs(own).max(axis=0) > _ROUNDING]
        for name, own in columns.items()
    }
    return {name: own for name, own in varying.items() if own.size}


def _as_covariates(columns: dict[Any, Floats]) -> list[Covariate]:
    return [Covariate(name, own, False) for name, own in columns.items() if own.size]


def _lone_donor_notes(classes: Ints, levels: pd.Index, donor: Ints) -> list[str]:
    _, members = group_rows([classes, donor], len(donor))
    is_lone = np.bincount(classes[members]) == 1
    if not is_lone.any():
        return []
    return [
        f"These classes have only one subject: {listing(levels[is_lone], 5)}. Further "
        "samples from a subject do not replicate its class, so the tests assume that "
        "it varies as the subjects of the other classes do. More subjects are needed."
    ]


def _trait_stratum(matrix: WideMatrix, samples: Samples, donors: Donors) -> TestedRows:
    """A measurement is tested within donors if it varies there."""
    measurements = samples.trait
    assert measurements is not None
    values = np.unique(measurements, return_inverse=True)[1]
    trait = SampleFactors(["y"], values[:, None], [])
    subjects = count(len(donors.names), "subject")
    columns = {c.name: covariate_columns(*c) for c in samples.covariates}
    if within_factors(trait, donors):
        columns = _within_donors(columns, trait, donors.codes, (0,), (0,))
        samples = samples._replace(covariates=_as_covariates(columns))
        return TestedRows(
            matrix, samples, {"Error": f"within {subjects}"}, donors.codes
        )
    no_codes = trait.codes[:, :0]
    average = DonorMeans(donors.codes, no_codes, no_codes)
    samples = samples._replace(
        classes=samples.classes[average.members],
        trait=measurements[average.members],
        covariates=_as_covariates({name: average(x) for name, x in columns.items()}),
    )
    return TestedRows(
        average.of_matrix(matrix), samples, {"Error": f"between {subjects}"}
    )


def _other_terms(
    factors: SampleFactors, model: list[Term], term: Term, within: Term
) -> dict[Any, Floats]:
    """The columns of the terms that share the stratum, and that the classes lack."""
    inner = within_part(term, within)
    in_stratum = [other for other in model if within_part(other, within) == inner]
    others = [other for other in in_stratum if not contains(term, other)]
    for other in others:
        _cells(factors, other)
    design, labels = DesignColumns(factors.codes), term_labels(others, factors.names)
    return dict(zip(labels, map(design.sum_to_zero, others), strict=True))


def in_stratum(
    matrix: WideMatrix, samples: Samples, terms: Any, term: Any, nan_policy: str
) -> TestedRows:
    """The rows, classes and covariates that test the chosen term."""
    if not samples.used.all():
        matrix = replace(matrix, rows=np.flatnonzero(samples.used))
    if samples.factors is None:
        if samples.subjects is None:
            return TestedRows(matrix, samples, {})
        return _trait_stratum(matrix, samples, Donors.of(samples.subjects))

    factors = samples.factors
    model, tested = _choose_term(factors, terms, term)
    has_several = len(factors.names) > 1
    if not has_several and samples.subjects is None:
        return TestedRows(matrix, samples, {})
    facts = {"Term": term_labels([tested], factors.names)[0]} if has_several else {}

    within: Term = ()
    donor: Ints = np.arange(len(factors.codes))
    notes: list[str] = []
    if samples.subjects:
        donors = Donors.of(samples.subjects)
        within = within_factors(factors, donors)
        # The differences along a single within factor allow for missing samples.
        if len(within) > 1 or not contains(tested, within):
            is_complete, own_notes = complete_donors(
                factors, donors, within, nan_policy
            )
            matrix, samples = _keeping(matrix, samples, is_complete[donors.codes])
            assert samples.factors
            assert samples.subjects
            factors, donors = samples.factors, Donors.of(samples.subjects)
            notes += own_notes
        donor = donors.codes
        place = "within" if within_part(tested, within) else "between"
        facts["Error"] = f"{place} {count(len(donors.names), 'subject')}"

    inner = within_part(tested, within)
    codes = factors.codes
    average = DonorMeans(donor, codes[:, list(within)], codes[:, list(inner)])
    columns = {c.name: average(covariate_columns(*c)) for c in samples.covariates}
    factors = factors._replace(codes=codes[average.members])
    donor = donor[average.members]
    classes, levels = _cells(factors, tested)
    other_terms = _other_terms(factors, model, tested, within)
    if repeated := set(other_terms) & set(columns):
        raise ValueError(
            f"{listing(repeated)} is both a column of y and a covariate. Pass it once."
        )
    columns |= other_terms
    if inner:
        columns = _within_donors(columns, factors, donor, tested, inner)
    if samples.subjects:
        notes += _lone_donor_notes(classes, levels, donor)
    samples = samples._replace(
        classes=classes,
        levels=levels,
        covariates=_as_covariates(columns),
        lost_first_level=None if has_several else samples.lost_first_level,
    )
    blocks = donor if inner else None
    return TestedRows(average.of_matrix(matrix), samples, facts, blocks, notes)
