"""What the columns of X mean, and the data that a fitter is given."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from .._core.names import find_factors
from .._core.typing import Ints, Term
from .._model.cells import Cells, differ
from .._model.family import FAMILIES, NORMAL, Family
from .._model.fitted import Coding
from .._model.rows import Profiles, Rows, can_repeat
from .._model.terms import crossed_terms, read_terms
from .._numerics.arrays import group_rows
from .factors import Factors
from .outcomes import Outcome
from .relations import (
    BETWEEN_SPECIES,
    Grouping,
    find_between,
    find_identifiers,
    has_replicates,
    species_column,
    species_names,
)


@dataclass(frozen=True)
class Design:
    """What an estimator's parameters say of its data. Columns go by users' names.

    The family and the grouping are independent, so a model may have both.
    """

    offers: frozenset[str] = frozenset()  # the parameters that the estimator has
    family: Family = NORMAL
    response_transform: str | None = None
    pos_label: Any = None
    sizes: Any = None  # the column of precisions, trials or exposure
    survey_weight: Any = None
    known_variance: Any = None
    covariates: Any = None
    terms: Any = None
    max_order: int | str | None = None
    nan_policy: str = "raise"
    # These say which rows belong together.
    cluster: Any = None
    subject: Any = None
    between: Any = None
    random: Any = None
    random_slopes: Any = None
    time: Any = None
    variance_by: Any = None
    species: Any = None
    tree: Any = None
    # The columns that a comparison names are thereby stated to be factors.
    factors: Any = None
    by: Any = None

    @classmethod
    def of(cls, parameters: Mapping[str, Any]) -> Self:
        """Take those of an estimator's parameters that describe the data."""
        offers = frozenset(parameters).intersection(cls.__annotations__)
        family = FAMILIES.get(str(parameters.get("family")), NORMAL)
        given = {name: parameters[name] for name in offers}
        given |= {"family": family, "sizes": parameters.get(family.size_name)}
        return cls(offers, **given)

    @property
    def outcome(self) -> Outcome:
        """How y is read."""
        return Outcome(self.family, self.response_transform or "", None, self.pos_label)

    @property
    def has_grouping(self) -> bool:
        """Whether related rows go to the fitter one by one, with their `Grouping`."""
        is_named = self.random is not None or self.subject is not None
        return "random" in self.offers and (is_named or not self.family.link.name)

    @property
    def finds_slopes(self) -> bool:
        """Whether the random slopes are left to follow from the design."""
        return isinstance(self.random_slopes, str) and self.random_slopes == "auto"

    @property
    def named_slopes(self) -> Mapping[Any, Any]:
        """The random slopes that the user asked for."""
        return self.random_slopes if isinstance(self.random_slopes, Mapping) else {}

    @property
    def has_strata(self) -> bool:
        """Whether each subject is reduced to a profile instead."""
        return self.subject is not None and not self.has_grouping

    @property
    def has_species(self) -> bool:
        """Whether the rows may be related by a tree."""
        return "tree" in self.offers

    def named_columns(self, names: list[Any], *parameters: str) -> set[int]:
        """The columns that some of the parameters name."""
        named: set[int] = set()
        for parameter in parameters:
            spec = getattr(self, parameter)
            if spec is not None and parameter == "terms":
                named.update(*read_terms(spec, names)[0])
            elif spec is not None:
                named.update(find_factors(spec, names, parameter))
        return named

    def identifying_columns(self, factors: Factors) -> list[int]:
        """The columns that together tell one subject from another."""
        between = find_between(self.between, factors)
        return list(dict.fromkeys(between + find_identifiers(self.subject, factors)))

    def units(self, factors: Factors) -> Ints | None:
        """Number the sets of rows that a fold must keep whole, if there are any."""
        if self.has_species:
            names = species_names(factors, species_column(factors, self.species))
            is_repeated = has_replicates(names, self.species)
            return pd.factorize(names)[0] if is_repeated else None
        if self.cluster is not None:
            columns = find_factors(self.cluster, factors.names, "cluster")
        elif self.subject is not None:
            columns = self.identifying_columns(factors)
        else:
            return None
        codes = [factors.columns[j].codes + 1 for j in columns]
        return group_rows(codes, factors.n_rows)[0]


@dataclass(frozen=True)
class Sample:
    """The data of one fit, and the terms to fit to them."""

    cells: Cells  # with subjects, each of them counts once in a cell
    given_rows: Rows | None = None  # only `fit` without error strata has these
    profiles: Profiles | None = None  # with error strata
    grouping: Grouping | None = None
    species: pd.Index | None = None  # of each row, if the rows are related by them
    terms: list[Term] | None = None  # None if each occupied cell has its own mean
    family: Family = NORMAL  # if it counts events, the precisions are y's sizes
    outcomes: list[Any] | None = None  # the labels of a failure and a success
    facts: dict[str, str] = field(default_factory=dict)  # for the summary
    legend: list[str] = field(default_factory=list)  # the same, with no warning
    notes: list[str] = field(default_factory=list)  # what looks unintended
    is_partial: bool = False  # whether further chunks may follow
    clusters: Ints | None = None  # of each row, numbered from 0 without gaps
    is_survey: bool = False  # if so, the rows' precisions hold their survey weights
    species_means: pd.DataFrame | None = None  # of the covariates that were split

    @cached_property
    def rows(self) -> Rows:
        """The observations, repeated as their frequency weights say."""
        if self.given_rows is None:
            raise ValueError("This method needs every observation at once. Call fit.")
        return self.given_rows.repeated()

    @property
    def has_rows(self) -> bool:
        """Whether `rows` is available."""
        rows = self.given_rows
        return rows is not None and (
            rows.frequency is None or can_repeat(rows.frequency)
        )

    @property
    def is_independent(self) -> bool:
        """Whether no rows share a subject, cluster, random effect or ancestor."""
        grouping = self.grouping
        is_grouped = grouping is not None and bool(grouping.random or grouping.repeats)
        relations = self.profiles, self.species, self.clusters
        return not is_grouped and all(own is None for own in relations)

    @property
    def why_sandwich(self) -> str:
        """What in the design would let one dispersion mislead; empty if nothing."""
        rows, cells = self.given_rows, self.cells
        if self.clusters is not None:
            return "the rows come in clusters"
        if self.is_survey:
            return "the rows have survey weights"
        if rows is not None and rows.precision is not None and differ(rows.precision):
            return f"the rows differ in {self.family.size_name}"
        if not self.family.link.name:
            return ""
        if self.family.name == "gamma":
            return "real amounts seldom have the gamma's variance"
        if cells.covariates:
            return "there are covariates"
        return "the cells differ in size" if differ(cells.n) else ""

    @property
    def outcome(self) -> Outcome:
        """How to read any further y."""
        return Outcome(self.family, self.cells.link, self.outcomes)

    @property
    def shown_names(self) -> list[Any]:
        """What tables call each column."""
        split = [] if self.species_means is None else self.species_means.columns
        names = enumerate(self.cells.names)
        return [
            f"{name} {BETWEEN_SPECIES}" if k in split else name for k, name in names
        ]

    @cached_property
    def listed_terms(self) -> list[Term]:
        """The terms to test, which are all of them if each cell has its own mean."""
        if self.terms is None:
            return crossed_terms(self.cells.factors, None)
        return self.terms

    def coding(self, terms: list[Term] | None = None) -> Coding:
        """The design matrix of some terms, by default those listed.

        The estimates of a family with a link are on its scale, which has no units.
        """
        cells, link = self.cells, self.family.link
        if link.name:
            size = cells.weight.astype(float)
            common = link.forward(self.family.typical(cells.location(cells.mean), size))
            cells = replace(cells, center=0.0, scale=1.0, link=link.name)
            cells = replace(cells, mean=np.full(len(cells), common), sum_sq=size)
            cells = replace(cells, stands_for=size)
        return Coding(cells, self.listed_terms if terms is None else terms)
