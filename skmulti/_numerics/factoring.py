"""QR factorisations that are quick for wide, well-conditioned matrices."""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from .._core.typing import Floats, Ints

# Designs hold 0 and ±1, so a pivot is either rounding error or far above this.
RANK_TOLERANCE = 1e-7

# Cholesky's method is several times faster than Householder's past this width. It
# loses digits as the square of the condition number, here at most about four.
_FEW_COLUMNS = 32
_LEAST_RECIPROCAL_CONDITION = 1e-5


def _cholesky_factor(columns: Floats, least: float) -> Floats | None:
    """The R of the columns' QR, if they are many and well enough conditioned."""
    if not _FEW_COLUMNS < columns.shape[1] <= columns.shape[0]:
        return None
    gram = columns.T @ columns
    upper, failure = linalg.lapack.dpotrf(gram)
    if failure:
        return None
    reciprocal, _ = linalg.lapack.dpocon(upper, np.abs(gram).sum(axis=0).max())
    return np.asarray(upper) if reciprocal > least else None


def thin_qr(columns: Floats) -> tuple[Floats, Floats]:
    """Q and R of independent columns."""
    if not columns.shape[1]:
        return columns, np.empty((0, 0))
    upper = _cholesky_factor(columns, _LEAST_RECIPROCAL_CONDITION)
    if upper is None:
        return np.linalg.qr(columns)
    return linalg.solve_triangular(upper, columns.T, trans="T").T, upper


class Pivots(NamedTuple):
    """A pivoted QR factor that sorts columns into independent and dependent."""

    independent: Ints
    dependent: Ints
    upper: Floats


def find_pivots(columns: Floats, tolerance: float = RANK_TOLERANCE) -> Pivots:
    """Choose independent columns, and give R's rows for them."""
    if not columns.size:
        return Pivots(np.arange(0), np.arange(0), np.empty((0, 0)))
    upper = _cholesky_factor(columns, 1e-10)  # here only the rank is needed
    if upper is not None:
        return Pivots(np.arange(len(upper)), np.arange(0), upper)
    _, upper, order = linalg.qr(columns, mode="raw", pivoting=True, check_finite=False)
    rank = np.count_nonzero(np.abs(np.diag(upper)) > tolerance)
    return Pivots(order[:rank], order[rank:], upper[:rank])
