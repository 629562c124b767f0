"""A family of contrasts laid over the marginal means of a design."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from .._core.messages import listing
from .._core.typing import Bools, Floats, Ints
from .._inputs.levels import as_index
from .._linear.cells import Cells
from .._linear.marginal import Marginal, marginal_means
from .._linear.terms import find_factors
from .._numerics.grouping import group_rows
from ._contrasts import Contrasts, check_family_size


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
    averager: sparse.csr_array  # groups x cells
    complete: Bools  # whether a group's mean exists
    n: Ints
    contrasts: Contrasts  # within one stratum
    matrix: sparse.csr_array  # rows x groups

    def of_groups(self, values: Floats, power: int = 1) -> Floats:
        """Average cell means, or with `power=2` their variances, into groups."""
        return np.where(self.complete, self.averager.power(power) @ values, np.nan)

    def offsets(self) -> Floats:
        """The sum of each row's weights, exactly zero for a true contrast."""
        sums = self.matrix.sum(axis=1)
        return np.where(np.abs(sums) > 1e-10 * abs(self.matrix).sum(axis=1), sums, 0.0)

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


def choose_factors(factors: Any, by: Any, names: list[Any]) -> tuple[list[int], ...]:
    """The positions of the factors compared, and of those that define strata."""
    within = [] if by is None else find_factors(by, names, "by")
    if factors is None:
        compared = [j for j in range(len(names)) if j not in within]
    else:
        compared = find_factors(factors, names, "factors")
    if shared := [names[j] for j in compared if j in within]:
        raise ValueError(f"{listing(shared)} is in both factors and by. Choose one.")
    if not compared:
        raise ValueError(
            "No factor is left to compare. Name one in factors, and leave it out of "
            f"by. The columns are {listing(names, 30)}."
        )
    return compared, within


def _split(marginal: Marginal, columns: slice) -> tuple[Ints, Ints]:
    codes = marginal.codes[:, columns]
    which, members = group_rows(list(codes.T), len(codes))
    return which, codes[members]


def make_family(
    cells: Cells,
    factors: list[int],
    by: list[int],
    weights: str,
    build: Callable[[pd.Index], Contrasts],
) -> Family:
    """Apply the contrasts that `build` makes from the levels compared."""
    marginal = marginal_means(cells, by + factors, weights)
    stratum, strata = _split(marginal, slice(len(by)))
    level, level_codes = _split(marginal, slice(len(by), None))
    levels = cells.index(level_codes, factors)
    contrasts = build(levels)
    n_groups = len(strata) * len(levels)
    n_rows = max(len(contrasts.names), contrasts.matrix.nnz // 20, len(levels) - 1)
    check_family_size(len(strata) * n_rows, n_groups)

    entries = stratum * len(levels) + level, np.arange(len(level))
    spread = sparse.csr_array((np.ones(len(level)), entries), (n_groups, len(level)))
    codes = np.repeat(strata, len(levels), 0), np.tile(level_codes, (len(strata), 1))
    matrix = contrasts.matrix
    if len(strata) > 1:
        matrix = sparse.kron(sparse.eye_array(len(strata)), matrix, format="csr")
    return Family(
        factors=factors,
        by=by,
        levels=levels,
        strata=strata,
        codes=np.hstack(codes),
        averager=spread @ marginal.averager,
        complete=spread @ marginal.complete > 0,
        n=(spread @ marginal.n).astype(np.int64),
        contrasts=contrasts,
        matrix=matrix,
    )
