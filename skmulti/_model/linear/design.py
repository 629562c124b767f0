"""The columns that model terms have on the occupied cells."""

from collections.abc import Iterable, Sequence
from typing import Self

import numpy as np

from ..._core.typing import Floats, Ints, Term
from ..._numerics.grouping import grid_size, group_rows
from ..data.cells import Cells

MAX_CELLS = 10_000
MAX_DESIGN_ENTRIES = 30_000_000


def check_n_cells(cells: Cells, limit: int = MAX_CELLS) -> None:
    """Refuse more cells than least squares can test terms on."""
    if len(cells) > limit:
        raise ValueError(
            f"The factors form {len(cells):,} occupied cells, and the limit for "
            f"a model is {limit:,}. Name any continuous column in covariates, "
            "and drop any that is an identifier."
        )


def check_design_size(n_cells: int, n_columns: int) -> None:
    """Refuse a dense design that would take minutes to factorise."""
    if n_cells * n_columns > MAX_DESIGN_ENTRIES:
        raise ValueError(
            f"This model needs {n_columns:,} columns on {n_cells:,} cells, and the "
            f"limit on their product is {MAX_DESIGN_ENTRIES:,}. Lower max_order, "
            "list fewer terms, or merge levels."
        )


class Design:
    """A row for each occupied cell, with the way each term groups them.

    With covariates, a row for each slope statistic follows.
    """

    def __init__(self, codes: Ints) -> None:
        self.codes, self.n_cells = codes, len(codes)
        self.sizes = [int(size) + 1 for size in codes.max(axis=0)]
        self.covariates: list[int] = []
        self._x: Floats = np.empty((len(codes), 0))
        self._groupings: dict[Term, tuple[Ints, Ints]] = {}

    @classmethod
    def of(cls, cells: Cells) -> Self:
        """The design of some cells' statistics."""
        design = cls(cells.codes)
        if cells.covariates:
            # Each covariate has a column of zeros here, so the type is kept small.
            codes = cells.codes.astype(np.min_scalar_type(-len(cells) - 1))
            design.codes = codes[cells.statistics.cell]
            design.covariates, design._x = cells.covariates, cells.statistics.x
        return design

    @property
    def is_mean(self) -> Floats:
        """1 for each row that is a cell's mean, and 0 for a slope statistic."""
        return (np.arange(len(self)) < self.n_cells).astype(float)

    def factors_of(self, term: Term) -> Term:
        """A term without its covariate."""
        return tuple(factor for factor in term if factor not in self.covariates)

    def _multiplied(self, columns: Floats, term: Term) -> Floats:
        """Turn a coding of a term's factors into the term's columns."""
        if not self.covariates:
            return columns
        own = [place for place, k in enumerate(self.covariates) if k in term]
        return columns * (self._x[:, own] if own else self.is_mean[:, None])

    def __len__(self) -> int:
        return len(self.codes)

    def _grouping(self, term: Term) -> tuple[Ints, Ints]:
        if term not in self._groupings:
            columns = self.codes[:, term]
            groups, members = group_rows(list(columns.T), len(self))
            if (factors := self.factors_of(term)) != term:
                groups = self.groups(factors)  # the same, and so kept only once
            self._groupings[term] = groups, columns[members].astype(np.intp)
        return self._groupings[term]

    def groups(self, term: Term) -> Ints:
        """For each cell, its row of `combinations`."""
        return self._grouping(term)[0]

    def combinations(self, term: Term) -> Ints:
        """The term's occupied combinations of levels, sorted."""
        return self._grouping(term)[1]

    def is_complete(self, term: Term) -> bool:
        """Whether every combination of the term's levels is occupied."""
        return len(self.combinations(term)) == grid_size(self.sizes, term)

    def coded(self, term: Term) -> Ints:
        """The combinations that add to the term's margins, having no first level."""
        return np.flatnonzero(self.combinations(self.factors_of(term)).all(axis=1))

    def n_columns(self, terms: Iterable[Term]) -> int:
        """The width of `columns`."""
        return sum(len(self.coded(term)) for term in terms)

    def columns(self, terms: Sequence[Term]) -> Floats:
        """An indicator column for each coded combination of each term."""
        check_design_size(len(self), self.n_columns(terms))
        indicators = [
            self._multiplied(self.groups(term)[:, None] == self.coded(term), term)
            for term in terms
        ]
        return np.hstack([np.empty((len(self), 0)), *indicators], dtype=float)

    def sum_to_zero(self, term: Term) -> Floats:
        """Columns for the term alone, free of its margins under equal weights."""
        check_design_size(len(self), grid_size(self.sizes, term))
        columns = np.ones((len(self), 1))
        for factor in self.factors_of(term):
            codes = self.codes[:, [factor]]
            is_own_level = codes == np.arange(1, self.sizes[factor])
            coding = np.where(codes == 0, -1.0, is_own_level)
            columns = (columns[:, :, None] * coding[:, None]).reshape(len(self), -1)
        return self._multiplied(columns, term)
