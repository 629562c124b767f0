"""Marginal means: cell means averaged over the factors that are left out."""

from collections.abc import Sequence
from itertools import islice, product
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._core.messages import listing
from .._core.typing import Bools, Ints
from .._numerics.grouping import grid_size, group_rows
from .cells import Cells


class Marginal(NamedTuple):
    """One row for each occupied combination of the kept factors' levels."""

    codes: Ints
    averager: sparse.csr_array  # combinations x cells
    complete: Bools  # whether every cell that the average needs is occupied
    n: Ints


def marginal_means(cells: Cells, factors: Sequence[int], weights: str) -> Marginal:
    """Weights that average cell means over the other factors.

    Every row uses the same weights, so that differences are free of the other
    factors' effects. "proportional" weighs each combination of the other factors
    by its share of all rows, and "equal" weighs those that occur alike. "grid"
    also requires the combinations that never occur, as Type III hypotheses do.
    """
    others = [j for j in cells.factors if j not in factors]
    groups, members = group_rows([cells.codes[:, j] for j in factors], len(cells))
    strata, _ = group_rows([cells.codes[:, j] for j in others], len(cells))
    share = np.bincount(strata, cells.n) / cells.n_rows
    if weights != "proportional":
        share = np.full(len(share), 1 / len(share))
    needed = grid_size(cells.sizes, others) if weights == "grid" else len(share)
    return Marginal(
        codes=cells.codes[members][:, list(factors)],
        averager=sparse.csr_array((share[strata], (groups, np.arange(len(cells))))),
        complete=np.bincount(groups) == min(needed, len(cells) + 1),
        n=np.bincount(groups, cells.n).astype(np.int64),
    )


def name_empty_cells(cells: Cells) -> str:
    """A sentence naming the first few empty cells; empty if there is none."""
    factors = cells.factors
    n_empty = grid_size(cells.sizes, factors) - len(cells)
    if not n_empty:
        return ""
    occupied = set(map(tuple, cells.codes[:, factors].tolist()))
    grid = product(*(range(cells.sizes[factor]) for factor in factors))
    first = np.array(list(islice((row for row in grid if row not in occupied), 8)))
    more = f" and {n_empty - len(first):,} more" if n_empty > len(first) else ""
    return f"Empty cells: {listing(cells.index(first, factors))}{more}. "
