"""Marginal means with their variances, from independent rows or from subjects."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np
from scipy import sparse

from .._core.messages import listing
from .._core.typing import Floats, Ints, Term
from .._numerics.grouping import group_rows
from .cells import Cells
from .effects import Effects
from .error_term import error_term
from .least_squares import MAX_LOADINGS, WeightedFit
from .means import Means, fit_model, group_means
from .profiles import Profiles, compact_root
from .slopes import slopes_table
from .strata import between_part, pooled_residuals
from .variances import Variances, cell_variances, pooled_variances


class MeanSource(ABC):
    """A fitted model, or the observed cells, of which marginal means can be asked."""

    variances: Variances

    def __init__(self, cells: Cells, terms: Sequence[Term] | None, pools: bool) -> None:
        """Take the cells of independent units."""
        self.cells, self.pools = cells, pools
        self.fit: WeightedFit | None = (
            None if terms is None else fit_model(cells, terms)
        )

    @abstractmethod
    def means(self, kept: list[int], codes: Ints, weights: str) -> Means:
        """The means at some levels of the kept factors."""

    def _unit_variances(self) -> Variances:
        if self.pools:
            return pooled_variances(self.cells, error_term(self.cells, self.fit))
        return cell_variances(self.cells)

    def slopes(self, alpha: float) -> Effects:
        """The table of slopes, for a model with covariates."""
        assert self.fit is not None
        return slopes_table(self.fit, self.cells, self._unit_variances(), alpha)


class RowMeans(MeanSource):
    """The means of independent observations."""

    def __init__(self, cells: Cells, terms: Sequence[Term] | None, pools: bool) -> None:
        super().__init__(cells, terms, pools)
        self.variances = self._unit_variances()

    def means(self, kept: list[int], codes: Ints, weights: str) -> Means:
        """The means at some levels of the kept factors."""
        return group_means(self.cells, self.fit, kept, codes, weights)


class SubjectMeans(MeanSource):
    """The means of repeated measures.

    A contrast is in effect computed for each subject, and those numbers are analysed by
    the between model. Its variance therefore needs no sphericity.
    """

    def __init__(
        self, profiles: Profiles, terms: Sequence[Term] | None, pools: bool
    ) -> None:
        if terms is not None:
            parts = (between_part(term, profiles.within) for term in terms)
            terms = list(dict.fromkeys(filter(None, parts)))
        super().__init__(profiles.between, terms, pools)
        self.profiles = profiles
        statistics = self.cells.statistics
        every = np.eye(profiles.values.shape[1])
        pooled_df = None
        if pools:
            residuals = pooled_residuals(profiles, self.fit, every)
            root = compact_root(residuals.rows, profiles.rounding)
            roots = (root / np.sqrt(max(residuals.df, 1)))[None]
            pooled_df = residuals.df
            is_unknown = np.array([pooled_df == 0])
        else:
            roots = profiles.covariance_roots(every)
            is_unknown = statistics.residual_df == 0
        if is_unknown.any() or not roots.shape[1]:
            # Every contrast that touches an unknown covariance must come out NaN.
            padding = len(every) - roots.shape[1]
            roots = np.pad(roots, [(0, 0), (0, padding), (0, 0)])
            roots[is_unknown] = every
        self._roots = roots
        self._root_of = np.zeros_like(statistics.cell) if pools else statistics.cell
        rank = roots.shape[1]
        values = np.where(is_unknown[self._root_of], np.nan, 1 / statistics.n)
        self.variances = Variances(
            values=np.repeat(values, rank),
            cell=np.repeat(statistics.cell, rank),
            cell_df=statistics.residual_df,
            notes=self._explain(is_unknown),
            pooled_df=pooled_df,
            rank=rank,
        )

    def _explain(self, is_unknown: np.ndarray) -> list[str]:
        if not is_unknown.any():
            return []
        if self.pools or not self.cells.factors:
            return [
                "The model has as many parameters as there are subjects, so no error "
                "remains and the tests are NaN. Add subjects, or leave out "
                "interactions with terms or max_order."
            ]
        return [
            "These groups have too few subjects for a covariance of their own, so "
            f"results that need it are NaN: {listing(self.cells.labels(is_unknown))}."
        ]

    def _within_weights(self, kept: list[int], codes: Ints) -> tuple[Floats, Ints]:
        """Distinct averages over the within cells, and which one each mean takes."""
        within, sizes = self.profiles.within, self.profiles.within_sizes
        own = [place for place, factor in enumerate(kept) if factor in within]
        which, members = group_rows(list(codes[:, own].T), len(codes))
        grid = np.indices(sizes).reshape(len(sizes), self.profiles.values.shape[1])
        matches = np.ones((len(members), grid.shape[1]), dtype=bool)
        for place in own:
            matches &= codes[members, place][:, None] == grid[within.index(kept[place])]
        return matches / matches.sum(axis=1, keepdims=True), which

    def means(self, kept: list[int], codes: Ints, weights: str) -> Means:
        """The means at some levels of the kept factors."""
        places = [
            j for j, factor in enumerate(kept) if factor not in self.profiles.within
        ]
        between_kept = [kept[place] for place in places]
        between = group_means(
            self.cells, self.fit, between_kept, codes[:, places], weights
        )
        averages, which = self._within_weights(kept, codes)
        entries, rank = between.loadings.tocoo(), self._roots.shape[1]
        if entries.nnz * rank > MAX_LOADINGS:
            raise ValueError(
                f"These means draw on more than {MAX_LOADINGS:,} cells in all, which "
                f"is the limit. Compare fewer groups."
            )
        averaged = (self.profiles.values @ averages.T)[entries.col, which[entries.row]]
        estimate = np.bincount(entries.row, entries.data * averaged, len(codes))
        projected = self._roots @ averages.T
        parts = projected[self._root_of[entries.col], :, which[entries.row]]
        columns = entries.col[:, None] * rank + np.arange(rank)
        loadings = sparse.csr_array(
            (
                (entries.data[:, None] * parts).ravel(),
                (np.repeat(entries.row, rank), columns.ravel()),
            ),
            shape=(len(codes), len(self.variances.values)),
        )
        loadings.eliminate_zeros()
        return between._replace(estimate=estimate.astype(float), loadings=loadings)


def mean_source(
    cells: Cells, profiles: Profiles | None, terms: Sequence[Term] | None, pools: bool
) -> MeanSource:
    """The source for a design with or without subjects."""
    if profiles is None:
        return RowMeans(cells, terms, pools)
    return SubjectMeans(profiles, terms, pools)
