"""The Wald statistic of a reduced model, and its parametric bootstrap null."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from .._core.typing import Floats, Ints, Term
from .._linear.cells import Cells
from .._linear.design import Design
from .._linear.hypotheses import Hypothesis
from .._linear.least_squares import WeightedFit, precisions
from .._linear.marginal import marginal_means
from .._linear.spaces import ModelSpace
from .._linear.terms import margins, maximal
from .._numerics.bootstrap import N_KEPT, Bootstrap
from .._numerics.resampling import lower_for_ties
from ._quadratic_forms import null_in_blocks, null_in_complement, null_in_model

# Cells times the squared dimension: the multiplications that one draw takes.
MAX_WORK = 2_000_000_000


Null = Callable[[Floats, Floats], Floats]


class WaldTest(NamedTuple):
    """A statistic, and the function that recomputes it from draws if it exists."""

    df: int
    statistic: float = np.nan
    null: Null | None = None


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


def _dense_work(n_cells: int, size: int) -> int:
    return n_cells * size**2


def _block_work(space: ModelSpace) -> float:
    """The same measure for a solve in blocks, whose own steps run far below BLAS."""
    split = space.split
    if split is None:
        return np.inf
    width = split.n_local + split.n_shared
    return split.n_padded * (2 * split.n_shared**2 + 10 * split.n_local * width)


def _too_much_work(n_cells: int, size: int) -> ValueError:
    return ValueError(
        f"Each resample of this model solves up to {size:,} equations on {n_cells:,} "
        f"cells; the limit on cells × equations² is {MAX_WORK:,}. Merge levels, list "
        "fewer terms, or analyse parts of the design separately."
    )


def _check_work(space: ModelSpace, size: int) -> None:
    if min(_dense_work(len(space.design), size), _block_work(space)) > MAX_WORK:
        raise _too_much_work(len(space.design), size)


def check_model_work(design: Design, terms: Sequence[Term]) -> None:
    """Refuse, before any work is done, a model whose tests may pass the limit.

    Every reduced model lies within one that lacks a single highest term. It is solved
    in its own space or in the complement, and so in at most half the dimensions.
    """
    most = len(design) // 2
    if _dense_work(len(design), most) <= MAX_WORK:
        return
    for highest in maximal(terms):
        reduced = ModelSpace(design, [term for term in terms if term != highest])
        if not reduced.is_plainly_saturated:
            _check_work(reduced, min(reduced.n_groups + reduced.n_columns, most))


def wald_test(space: ModelSpace, mean: Floats, variance: Floats) -> WaldTest:
    """Test that means with the given variances lie in a model space."""
    df = len(mean) - space.rank
    size = min(df, space.rank)
    _check_work(space, size)
    if not df or not _is_defined(space, variance):
        return WaldTest(df)
    stand_in = float(np.nanmax(variance))
    fit = WeightedFit(space, mean, precisions(np.nan_to_num(variance, nan=stand_in)))
    statistic = float(fit.residuals @ fit.residuals)
    if _block_work(space) < _dense_work(len(mean), size):
        return WaldTest(df, statistic, partial(null_in_blocks, fit.block_basis))
    basis = fit.basis()
    if space.rank < df:
        return WaldTest(df, statistic, partial(null_in_model, basis))
    complement = np.linalg.qr(basis, mode="complete")[0][:, space.rank :].copy()
    return WaldTest(df, statistic, partial(null_in_complement, complement))


def hypothesis_test(hypothesis: Hypothesis, n: Ints, variance: Floats) -> WaldTest:
    """Test what least squares estimates of a hypothesis, under the true variances."""
    df = hypothesis.df
    if _dense_work(len(n), min(df, len(n) - df)) > MAX_WORK:
        raise _too_much_work(len(n), df)
    if not df:
        return WaldTest(0)
    basis = hypothesis.basis()
    unknown, exact = np.isnan(variance), variance == 0
    if (np.sum(basis[unknown] ** 2, axis=1) > 1e-18).any():
        return WaldTest(df)
    if np.linalg.matrix_rank(basis[variance > 0], tol=1e-7) < df:
        return WaldTest(df)
    variance = np.where(unknown | exact, 0, variance)
    standardised, upper = np.linalg.qr(basis * np.sqrt(n * variance)[:, None])
    estimates = basis.T @ (np.sqrt(n) * hypothesis.values)
    statistic = float(np.sum(linalg.solve_triangular(upper, estimates, trans="T") ** 2))
    if 2 * df <= len(n):
        return WaldTest(df, statistic, partial(null_in_complement, standardised))
    rest = np.linalg.qr(standardised, mode="complete")[0][:, df:].copy()
    return WaldTest(df, statistic, partial(null_in_model, rest))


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
    tests: Sequence[WaldTest], bootstrap: Bootstrap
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
