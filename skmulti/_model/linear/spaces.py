"""The spaces that lists of model terms span."""

from collections.abc import Iterable
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..._core.typing import Floats, Ints, Term
from ..._numerics.factoring import Pivots, find_pivots
from ..terms import closure, contains
from .blocks import BlockSpace
from .design import Design

# Up to this many columns, a model is not worth splitting into blocks.
_FEW_COLUMNS = 32


class Split(NamedTuple):
    """A model's terms, sorted by whether they vary with the levels of one factor."""

    factor: int
    local: list[Term]  # the model within each level
    shared: list[Term]
    n_local: int  # the number of columns of each
    n_shared: int
    n_padded: int  # the number of cells, if every level had as many as the largest


def _split_by(design: Design, terms: list[Term], factor: int, n_extra: int) -> Split:
    """Split a list of terms that holds all of their margins."""
    local = [tuple(f for f in term if f != factor) for term in terms if factor in term]
    covered = set(local)
    shared = [term for term in terms if factor not in term and term not in covered]
    largest = int(np.bincount(design.codes[:, factor]).max())
    return Split(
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
        self, design: Design, terms: Iterable[Term], extra: Floats | None = None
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

    @cached_property
    def split(self) -> Split | None:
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
