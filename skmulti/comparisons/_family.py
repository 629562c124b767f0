"""A family of contrasts laid over the marginal means of a design."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from .._core.messages import listing
from .._core.names import find_factors
from .._core.typing import Bools, Floats, Ints
from .._inputs.levels import as_index
from .._linear.cells import Cells
from .._linear.least_squares import without_rounding
from .._linear.means import Means
from .._linear.parameters import is_estimable
from .._linear.sources import MeanSource
from .._linear.variances import Spread, Variances
from .._numerics.grouping import group_rows
from ._contrasts import Contrasts, check_family_size

_BLOCK_ENTRIES = 2**21


@dataclass(frozen=True)
class Family:
    """The same contrasts within each stratum, a combination of the `by` levels.

    A *group* is a level compared within a stratum. Every level has a group in
    every stratum, so that rows which cannot be estimated stay in the table.
    """

    factors: list[int]
    by: list[int]
    levels: pd.Index
    strata: Ints  # codes of the `by` factors
    codes: Ints  # of each group: its stratum's, then its level's
    means: Means  # of the groups
    variances: Variances  # of the parts that those are made of
    is_independent: bool  # whether no cell enters the means of two groups
    contrasts: Contrasts  # within one stratum
    matrix: sparse.csr_array  # rows x groups

    @cached_property
    def _sizes(self) -> Floats:
        """The sum of each row's absolute weights."""
        return np.asarray(abs(self.matrix).sum(axis=1))

    @cached_property
    def estimable(self) -> Bools:
        """Whether each row is determined, as it may be although its means are not."""
        # Only unknown means set the scale, so that a tiny weight on one still counts.
        unknown = ~self.means.estimable
        defect = self.matrix @ (self.means.defect * unknown[:, None])
        return is_estimable(defect, abs(self.matrix) @ unknown.astype(float))

    @cached_property
    def is_assumed_zero(self) -> Bools:
        """Whether the model makes a row zero, whatever the responses are."""
        if self.is_independent:
            return np.zeros(self.matrix.shape[0], dtype=bool)
        blocks = self.row_loadings(np.arange(self.matrix.shape[0]))
        n_used = np.hstack([[], *(np.diff(block.indptr) for block in blocks)])
        return np.asarray(self.estimable & (n_used == 0))

    def row_loadings(self, rows: Ints) -> Iterator[sparse.csr_array]:
        """The rows as functions of the independent parts, a block at a time."""
        loadings = self.means.loadings
        largest = abs(loadings).max() if loadings.nnz else 0.0
        step = max(_BLOCK_ENTRIES // loadings.shape[1], 1)
        for start in range(0, len(rows), step):
            block = rows[start : start + step]
            product = (self.matrix[block] @ loadings).toarray()
            yield without_rounding(product, largest * self._sizes[block])

    def spread(self) -> Spread:
        """That of each row, once its weights are divided by `unit`."""
        if self.is_independent:
            of_groups = self.variances.spread(self.means.loadings)
            squares = (self.matrix / self.unit).power(2)
            variance = squares @ of_groups.variance
            instability = squares.power(2) @ of_groups.instability
        else:
            blocks = self.row_loadings(np.arange(self.matrix.shape[0]))
            parts = [self.variances.spread(block / self.unit) for block in blocks]
            variance, instability = np.hstack([np.empty((2, 0)), *parts])
        return Spread(np.where(self.estimable, variance, np.nan), instability)

    @cached_property
    def unit(self) -> float:
        """The largest weight, which keeps the fourth powers of the others in range."""
        return float(abs(self.matrix).max()) if self.matrix.nnz else 1.0

    def offsets(self) -> Floats:
        """The sum of each row's weights, exactly zero for a true contrast."""
        sums = self.matrix.sum(axis=1)
        return np.where(np.abs(sums) > 1e-10 * self._sizes, sums, 0.0)

    def index(self, cells: Cells) -> pd.Index:
        """The row labels."""
        names = pd.Index(self.contrasts.names, name="contrast")
        if not self.by:
            return names
        strata = cells.index(np.repeat(self.strata, len(names), axis=0), self.by)
        arrays = [strata.get_level_values(j) for j in range(len(self.by))]
        names = names.take(np.tile(np.arange(len(names)), len(self.strata)))
        return pd.MultiIndex.from_arrays([*arrays, names])

    def sides(self) -> dict[str, Any]:
        """The `group` and `reference` of each row; None where there is none."""
        levels = as_index(self.levels.to_flat_index())
        sides = {"group": self.contrasts.group, "reference": self.contrasts.reference}
        return {
            name: levels.take(np.tile(at, len(self.strata))).array
            if (at >= 0).all()
            else np.full(self.matrix.shape[0], None)
            for name, at in sides.items()
        }


def choose_factors(factors: Any, by: Any, cells: Cells) -> tuple[list[int], list[int]]:
    """The positions of the factors compared, and of those that define strata."""
    names = cells.names
    within = [] if by is None else find_factors(by, names, "by")
    if factors is None:
        compared = [j for j in cells.factors if j not in within]
    else:
        compared = find_factors(factors, names, "factors")
    if numeric := [names[j] for j in compared + within if j in cells.covariates]:
        raise ValueError(
            f"{listing(numeric)} is in covariates, so it has no levels to name in "
            "factors or by. Its slope is in slopes_."
        )
    if shared := [names[j] for j in compared if j in within]:
        raise ValueError(f"{listing(shared)} is in both factors and by. Choose one.")
    if not compared:
        raise ValueError(
            "No factor is left to compare. Name one in factors, and leave it out of "
            f"by. The columns are {listing(names, 30)}."
        )
    return compared, within


def _occurring(cells: Cells, factors: list[int]) -> Ints:
    """The combinations of some factors' levels that occur, sorted."""
    codes = cells.codes[:, factors]
    return codes[group_rows(list(codes.T), len(codes))[1]]


def make_family(
    cells: Cells,
    source: MeanSource,
    factors: list[int],
    by: list[int],
    weights: str,
    build: Callable[[pd.Index], Contrasts],
) -> Family:
    """Apply the contrasts that `build` makes to a source's marginal means."""
    strata, level_codes = _occurring(cells, by), _occurring(cells, factors)
    levels = cells.index(level_codes, factors)
    contrasts = build(levels)
    n_rows = max(len(contrasts.names), contrasts.matrix.nnz // 20, len(levels) - 1)
    check_family_size(len(strata) * n_rows, len(strata) * len(levels))

    codes = np.hstack(
        [np.repeat(strata, len(levels), 0), np.tile(level_codes, (len(strata), 1))]
    )
    means = source.means(by + factors, codes, weights)
    cells_used = (
        means.loadings.power(2) @ source.variances.by_cell.astype(bool)
    ).indices
    matrix = contrasts.matrix
    if len(strata) > 1:
        matrix = sparse.kron(sparse.eye_array(len(strata)), matrix, format="csr")
    return Family(
        factors=factors,
        by=by,
        levels=levels,
        strata=strata,
        codes=codes,
        means=means,
        variances=source.variances,
        is_independent=bool(np.bincount(cells_used).max(initial=0) <= 1),
        contrasts=contrasts,
        matrix=matrix,
    )
