"""The Wald statistic of a reduced model, and its parametric bootstrap null.

Cell means are standardised by their estimated standard errors. A draw is then a
standard normal vector z with variance ratios u, and the statistic is

    (Q'z)' (Q' diag(u) Q)^-1 (Q'z)  =  sum(z²/u) - b' (P' diag(1/u) P)^-1 b

where P spans the model, Q its complement, and b = P'(z/u). Whichever of P and Q
has fewer columns is used.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._core.typing import Floats, Ints, Term
from .._linear.cells import Cells
from .._linear.design import Design, ModelSpace
from .._linear.least_squares import WeightedFit, precisions
from .._linear.marginal import marginal_means
from .._linear.terms import margins
from .._numerics.bootstrap import N_KEPT, CellBootstrap
from .._numerics.resampling import lower_for_ties

# Cells times the squared dimension: the multiplications that one draw takes.
MAX_WORK = 2_000_000_000

_BLOCK_ENTRIES = 2**17
_MAX_UNROLLED = 32

Null = Callable[[Floats, Floats], Floats]


class WaldTest(NamedTuple):
    """A statistic, and the function that recomputes it from draws if it exists."""

    df: int
    statistic: float = np.nan
    null: Null | None = None


def _eliminate(packed: Floats, b: Floats) -> Floats:
    """Find b'G⁻¹b for all draws at once; `packed` is G's upper triangle."""
    size = len(b)
    ends = np.cumsum(np.arange(size, 0, -1))
    rows = [packed[end - size + j : end] for j, end in enumerate(ends)]
    for j, row in enumerate(rows[:-1]):
        factors = row[1:] / row[0]
        b[j + 1 :] -= factors * b[j]
        for i, factor in enumerate(factors, 1):
            rows[j + i] -= factor * row[i:]
    total = b[0] * b[0] / rows[0][0]
    for j in range(1, size):
        total += b[j] * b[j] / rows[j][0]
    result: Floats = total
    return result


def quadratic_forms(basis: Floats, weights: Floats, values: Floats) -> Floats:
    """Find b' (basis' diag(w) basis)⁻¹ b for b = basis'v, by columns w and v."""
    n_cells, size = basis.shape
    result = np.empty(values.shape[1])
    unrolled = size <= _MAX_UNROLLED
    if unrolled:
        products = np.vstack([basis.T[j] * basis.T[j:] for j in range(size)])
        step = max(_BLOCK_ENTRIES // len(products), 1024)
    else:
        step = max(4 * _BLOCK_ENTRIES // basis.size, 1)
    for start in range(0, len(result), step):
        block = slice(start, start + step)
        b = basis.T @ values[:, block]
        if unrolled:
            result[block] = _eliminate(products @ weights[:, block], b)
        else:
            scaled = np.sqrt(weights[:, block].T).reshape(-1, n_cells, 1) * basis
            gram = scaled.transpose(0, 2, 1) @ scaled
            solution = np.linalg.solve(gram, b.T[:, :, None])[:, :, 0]
            result[block] = np.sum(solution * b.T, axis=1)
    return result


def _null_in_complement(basis: Floats, z: Floats, ratio: Floats) -> Floats:
    return quadratic_forms(basis, ratio, z)


def _null_in_model(basis: Floats, z: Floats, ratio: Floats) -> Floats:
    weights = 1 / ratio
    weighted = weights * z
    total: Floats = np.einsum("ij,ij->j", weighted, z)
    return total - quadratic_forms(basis, weights, weighted)


def _is_defined(space: ModelSpace, variance: Floats) -> bool:
    """Whether the hypothesis avoids unknown variances and has none that is zero."""
    unknown, exact = np.isnan(variance), variance == 0
    if not (unknown.any() or exact.any()):
        return True
    if np.count_nonzero(unknown | exact) > space.rank:
        return False
    ones = np.ones(len(variance))
    basis = WeightedFit(space, ones, ones).basis()
    # A cell of leverage 1 is fitted exactly, so it plays no part in the test.
    if (np.sum(basis[unknown] ** 2, axis=1) < 1 - 1e-9).any():
        return False
    singular_values = np.linalg.svd(basis[exact], compute_uv=False)
    return bool((singular_values > 1e-7).all())


def wald_test(space: ModelSpace, mean: Floats, variance: Floats) -> WaldTest:
    """Test that means with the given variances lie in a model space."""
    df = len(mean) - space.rank
    size = min(df, space.rank)
    if len(mean) * size**2 > MAX_WORK:
        raise ValueError(
            f"Each resample of this test solves {size:,} equations on {len(mean):,} "
            f"cells; the limit on cells × equations² is {MAX_WORK:,}. Merge levels, "
            "list fewer terms, or analyse parts of the design separately."
        )
    if not df or not _is_defined(space, variance):
        return WaldTest(df)
    stand_in = float(np.nanmax(variance))
    fit = WeightedFit(space, mean, precisions(np.nan_to_num(variance, nan=stand_in)))
    statistic, basis = float(fit.residuals @ fit.residuals), fit.basis()
    if space.rank < df:
        return WaldTest(df, statistic, partial(_null_in_model, basis))
    complement = np.linalg.qr(basis, mode="complete")[0][:, space.rank :].copy()
    return WaldTest(df, statistic, partial(_null_in_complement, complement))


def _null_of_averages(
    null: Null, shares: sparse.csr_array, z: Floats, ratio: Floats
) -> Floats:
    """Apply `null` to averages of cells, given each cell's share of the variance."""
    return null(shares.sqrt() @ z, shares @ ratio)


def marginal_test(cells: Cells, term: Term) -> WaldTest:
    """Test a term alone, on means averaged equally over the other factors."""
    marginal = marginal_means(cells, term, "grid")
    if not marginal.complete.any():
        return WaldTest(0)
    averager = marginal.averager[np.flatnonzero(marginal.complete)]
    design = Design(marginal.codes[marginal.complete])
    space = ModelSpace(design, margins(tuple(range(len(term)))))
    squares, variance = averager.power(2), cells.var / cells.n
    test = wald_test(space, averager @ cells.mean, squares @ variance)
    if test.null is None:
        return test
    variance = 1 / precisions(cells.filled_var / cells.n)
    shares = squares.multiply(variance).multiply(1 / (squares @ variance)[:, None])
    return test._replace(null=partial(_null_of_averages, test.null, shares.tocsr()))


def _count_hits(
    nulls: Sequence[Null], thresholds: Floats, z: Floats, ratio: Floats
) -> tuple[Ints, Floats]:
    draws = np.array([null(z, ratio) for null in nulls])
    # Written so that a draw lost to rounding counts against the evidence.
    below = np.count_nonzero(draws < thresholds[:, None], axis=1)
    return z.shape[1] - below, draws[:, :N_KEPT]


def bootstrap_tests(
    tests: Sequence[WaldTest], bootstrap: CellBootstrap
) -> tuple[Floats, dict[int, Floats]]:
    """Each test's hits (NaN if it is undefined), and its first draws by position."""
    hits = np.full(len(tests), np.nan)
    nulls = {i: test.null for i, test in enumerate(tests) if test.null is not None}
    if not nulls:
        return hits, {}
    thresholds = lower_for_ties([tests[i].statistic for i in nulls])
    count = partial(_count_hits, list(nulls.values()), thresholds)
    total, kept, n_kept = np.zeros(len(nulls)), [], 0
    for chunk_hits, draws in bootstrap.map(count):
        total += chunk_hits
        if n_kept < N_KEPT:
            kept.append(draws[:, : N_KEPT - n_kept])
            n_kept += draws.shape[1]
    hits[list(nulls)] = total
    return hits, dict(zip(nulls, np.hstack(kept), strict=True))
