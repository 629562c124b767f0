"""The columns that model terms have on the occupied cells, and the spaces they span."""

from collections.abc import Collection, Iterable, Iterator, Sequence
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

from ..._core.typing import Bools, Floats, Ints, Term
from ..._numerics.arrays import Pivots, find_pivots, grid_size, group_rows
from ..cells import Cells, Power
from ..terms import closure, contains
from .blocks import BlockSpace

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


class DesignColumns:
    """A row for each occupied cell, with the way each term groups them.

    With covariates, a row for each slope statistic follows.
    """

    def __init__(self, codes: Ints) -> None:
        self.codes, self.n_cells = codes, len(codes)
        self.sizes = [int(size) + 1 for size in codes.max(axis=0)]
        self.covariates: list[int] = []
        self.powers: dict[int, Power] = {}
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
            design.powers = cells.powers
        return design

    @property
    def is_mean(self) -> Floats:
        """1 for each row that is a cell's mean, and 0 for a slope statistic."""
        return (np.arange(len(self)) < self.n_cells).astype(float)

    def factors_of(self, term: Term) -> Term:
        """A term without its covariate."""
        return tuple(factor for factor in term if factor not in self.covariates)

    def with_powers(self, terms: Iterable[Term]) -> Iterator[Term]:
        """Each term, and then the same with each further power of its covariate."""
        for term in terms:
            yield term
            for position, power in self.powers.items():
                if power.base in term:
                    yield (*self.factors_of(term), position)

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
        return sum(len(self.coded(term)) for term in self.with_powers(terms))

    def columns(self, terms: Sequence[Term]) -> Floats:
        """An indicator column for each coded combination of each term."""
        check_design_size(len(self), self.n_columns(terms))
        indicators = [
            self._multiplied(self.groups(term)[:, None] == self.coded(term), term)
            for term in self.with_powers(terms)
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
        return np.hstack(
            [self._multiplied(columns, t) for t in self.with_powers([term])]
        )


# Up to this many columns, a model is not worth splitting into blocks.
_FEW_COLUMNS = 32


class BlockSplit(NamedTuple):
    """A model's terms, sorted by whether they vary with the levels of one factor."""

    factor: int
    local: list[Term]  # the model within each level
    shared: list[Term]
    n_local: int  # the number of columns of each
    n_shared: int
    n_padded: int  # the number of cells, if every level had as many as the largest


def _split_by(
    design: DesignColumns, terms: list[Term], factor: int, n_extra: int
) -> BlockSplit:
    """Split a list of terms that holds all of their margins."""
    local = [tuple(f for f in term if f != factor) for term in terms if factor in term]
    covered = set(local)
    shared = [term for term in terms if factor not in term and term not in covered]
    largest = int(np.bincount(design.codes[:, factor]).max())
    return BlockSplit(
        factor=factor,
        local=local,
        shared=shared,
        n_local=design.n_columns(local),
        n_shared=design.n_columns(shared) + n_extra,
        n_padded=largest * design.sizes[factor],
    )


class ModelSpace:
    """The statistics that a list of terms can express; a term brings its margins.

    The term with the most groups is *absorbed*: it is handled by group means and
    never becomes a matrix, so one factor may have thousands of levels. The other
    terms get indicator columns, less those for first levels. Rank is decided
    without weights, so that no ratio of variances can change it.
    """

    def __init__(
        self, design: DesignColumns, terms: Iterable[Term], extra: Floats | None = None
    ) -> None:
        self.design = design
        self.terms = [*terms, ()]
        self.extra = np.empty((len(design), 0)) if extra is None else extra
        candidates = [design.factors_of(term) for term in self.terms]
        self.absorbed = max(candidates, key=lambda t: len(design.combinations(t)))
        self.groups = design.groups(self.absorbed)
        self.n_groups = len(design.combinations(self.absorbed))

    @cached_property
    def coded_terms(self) -> list[Term]:
        """The terms that have columns."""
        return [t for t in closure(self.terms) if not contains(self.absorbed, t)]

    @cached_property
    def n_columns(self) -> int:
        """The width of `columns`."""
        return self.design.n_columns(self.coded_terms) + int(self.extra.shape[1])

    @cached_property
    def columns(self) -> Floats:
        """The columns of `coded_terms`, then the extra ones."""
        return np.hstack([self.design.columns(self.coded_terms), self.extra])

    def has_column(self, terms: Collection[Term]) -> Bools:
        """Whether each of the `coded_terms`' columns belongs to one of some terms."""
        widths = [self.design.n_columns([term]) for term in self.coded_terms]
        return np.repeat([term in terms for term in self.coded_terms], widths)

    @cached_property
    def split(self) -> BlockSplit | None:
        """The split by the factor with most levels, unless it would save little."""
        width = self.n_groups + self.n_columns
        if width <= _FEW_COLUMNS or not any(self.terms):
            return None
        factors = sorted({factor for term in self.terms for factor in term})
        factor = max(factors, key=self.design.sizes.__getitem__)
        terms = closure(self.terms)
        split = _split_by(self.design, terms, factor, self.extra.shape[1])
        is_narrow = 2 * (split.n_local + split.n_shared) <= width + 2
        return split if is_narrow and split.n_padded <= 4 * len(self.design) else None

    @cached_property
    def block_space(self) -> BlockSpace:
        """The same space, arranged by `split`."""
        design, split = self.design, self.split
        assert split is not None
        shared = np.hstack([design.columns(split.shared), self.extra])
        block = design.codes[:, split.factor]
        return BlockSpace(block, design.columns(split.local), shared)

    @cached_property
    def prefers_blocks(self) -> bool:
        """Whether `block_space` takes much less work to factorise than `columns`."""
        if self.n_columns <= _FEW_COLUMNS or self.split is None:
            return False
        return 3 * (self.split.n_local + self.split.n_shared) < self.n_columns

    def deviations(self, values: Floats, weights: Floats) -> Floats:
        """Take the absorbed term's weighted means out of the cells' means."""
        means = slice(self.design.n_cells)
        groups = self.groups[means]
        result = np.array(values, dtype=float)
        result[means] -= _group_means(values[means], groups, weights[means])[groups]
        return result

    @cached_property
    def pivots(self) -> Pivots:
        """Which columns add to the absorbed term."""
        if not self.n_columns:
            return find_pivots(self.columns)
        return find_pivots(self.deviations(self.columns, np.ones(len(self.design))))

    @cached_property
    def rank(self) -> int:
        """The dimension of the space."""
        if self.is_plainly_saturated:
            return len(self.design)
        if self.prefers_blocks:
            return self.block_space.rank
        return self.n_groups + len(self.pivots.independent)

    @property
    def is_saturated(self) -> bool:
        """Whether every cell is free to have its own mean."""
        return self.rank == len(self.design)

    @cached_property
    def is_plainly_saturated(self) -> bool:
        """Whether saturation shows without factorising."""
        return self.n_groups == len(self.design) or self._isolates_every_cell()

    def _isolates_every_cell(self) -> bool:
        """A quick, sufficient test for saturation in sparse many-factor designs.

        A cell alone in a group of some term has a free mean. Setting it aside
        may leave others alone, and so on.
        """
        sizes = [len(self.design.combinations(term)) for term in self.terms]
        is_small = sum(sizes) <= 2 * len(self.design)  # so factorising is quick anyway
        if is_small or self.design.covariates:
            return False
        groups = np.array([self.design.groups(term) for term in self.terms])
        groups += np.cumsum([0, *sizes[:-1]])[:, None]
        while groups.size:
            alone = (np.bincount(groups.ravel())[groups] == 1).any(axis=0)
            if not alone.any():
                return False
            groups = groups[:, ~alone]
        return True


def _group_means(values: Floats, groups: Ints, weights: Floats) -> Floats:
    """Weighted means of the rows of `values` within each group."""
    share = weights / np.bincount(groups, weights)[groups]
    if len(values) * (groups.max() + 1) <= 10_000:  # sparse set-up would dominate
        averager = (np.arange(groups.max() + 1)[:, None] == groups) * share
    else:
        averager = sparse.csr_array((share, (groups, np.arange(len(groups)))))
    means: Floats = averager @ values
    return means
