"""The Wald statistic of a reduced model, and its parametric bootstrap null."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from ..._core.typing import Floats, Ints, Term
from ..._model.averaging import average_cells
from ..._model.data.cells import Cells
from ..._model.linear.design import Design
from ..._model.linear.hypotheses import Hypothesis
from ..._model.linear.least_squares import WeightedFit, precisions
from ..._model.linear.spaces import ModelSpace
from ..._model.terms import margins, maximal
from ..._numerics.correction import Correction
from . import quadratic_forms as forms

# Cells times the squared dimension: the multiplications that one draw takes.
MAX_WORK = 2_000_000_000


Null = Callable[[Floats, Floats], Floats]


class WaldTest(NamedTuple):
    """A statistic, and the function that recomputes it from draws if it exists."""

    df: int
    statistic: float = np.nan
    null: Null | None = None
    score: float | None = None  # what the draws stand for, if it is not the statistic

    @property
    def observed(self) -> float:
        """The value to compare with the draws."""
        return self.statistic if self.score is None else self.score


class _Solver(NamedTuple):
    """Turns draws into statistics, or into the squared residuals that make them up."""

    statistics: Null
    squares: Null


def _solver(in_complement: bool, basis: Floats) -> _Solver:
    """Solve in the span of an orthonormal basis, or outside it if that is smaller."""
    if 2 * basis.shape[1] > len(basis):
        rest = np.linalg.qr(basis, mode="complete")[0][:, basis.shape[1] :]
        in_complement, basis = not in_complement, rest.copy()
    if in_complement:
        functions = forms.null_in_complement, forms.squares_in_complement
    else:
        functions = forms.null_in_model, forms.squares_in_model
    return _Solver(*(partial(function, basis) for function in functions))


def _scored(squares: Null, correction: Correction, z: Floats, ratio: Floats) -> Floats:
    return correction.total_score(squares(z, ratio))


def _corrected_test(
    df: int, observed: Floats, squares: Null, correction: Correction
) -> WaldTest:
    """Take the observed squared residuals, and the function that draws them."""
    score = float(correction.total_score(observed[:, None])[0])
    return WaldTest(
        df, float(observed.sum()), partial(_scored, squares, correction), score
    )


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


def _reduced_fit(space: ModelSpace, mean: Floats, variance: Floats) -> WeightedFit:
    """Any variance will do where it is unknown, since the test avoids those cells."""
    stand_in = float(np.nanmax(variance))
    return WeightedFit(space, mean, precisions(np.nan_to_num(variance, nan=stand_in)))


def _model_solver(fit: WeightedFit) -> _Solver:
    n_rows, rank = len(fit.values), fit.space.rank
    if _block_work(fit.space) < _dense_work(n_rows, min(n_rows - rank, rank)):
        functions = forms.null_in_blocks, forms.squares_in_blocks
        return _Solver(*(partial(function, fit.block_basis) for function in functions))
    return _solver(False, fit.basis())


def wald_test(
    space: ModelSpace,
    mean: Floats,
    variance: Floats,
    correction: Correction | None = None,
) -> WaldTest:
    """Test that means with the given variances lie in a model space."""
    df = len(mean) - space.rank
    size = min(df, space.rank)
    _check_work(space, size)
    if not df or not _is_defined(space, variance):
        return WaldTest(df)
    fit = _reduced_fit(space, mean, variance)
    if correction is None:
        statistic = float(fit.residuals @ fit.residuals)
        return WaldTest(df, statistic, _model_solver(fit).statistics)
    drawn_from = _reduced_fit(space, mean, variance * correction.inflation)
    squares = _model_solver(drawn_from).squares
    return _corrected_test(df, fit.residuals**2, squares, correction)


def hypothesis_test(
    hypothesis: Hypothesis, n: Ints, variance: Floats, correction: Correction | None
) -> WaldTest:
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
    loadings = basis * np.sqrt(n * variance)[:, None]
    standardised, upper = np.linalg.qr(loadings)
    estimates = basis.T @ (np.sqrt(n) * hypothesis.values)
    residuals = standardised @ linalg.solve_triangular(upper, estimates, trans="T")
    if correction is None:
        statistic = float(residuals @ residuals)
        return WaldTest(df, statistic, _solver(True, standardised).statistics)
    drawn_from = np.linalg.qr(loadings * np.sqrt(correction.inflation)[:, None])[0]
    return _corrected_test(
        df, residuals**2, _solver(True, drawn_from).squares, correction
    )


def _null_of_averages(
    null: Null, shares: sparse.csr_array, z: Floats, ratio: Floats
) -> Floats:
    """Apply `null` to averages of cells, given each cell's share of the variance."""
    return null(shares.sqrt() @ z, shares @ ratio)


def _squares_of_averages(
    squares: Null, shares: sparse.csr_array, z: Floats, ratio: Floats
) -> Floats:
    """Share each average's squared residual among its cells, as its variance is."""
    of_averages = shares @ ratio
    per_variance = squares(shares.sqrt() @ z, of_averages) / of_averages
    return np.asarray(ratio * (shares.T @ per_variance))


def _shares(squared_weights: sparse.csr_array, variance: Floats) -> sparse.csr_array:
    """Each cell's share in the variance of each average."""
    totals = squared_weights @ variance
    return squared_weights.multiply(variance).multiply(1 / totals[:, None]).tocsr()


def marginal_test(cells: Cells, term: Term, correction: Correction | None) -> WaldTest:
    """Test a term alone, on means averaged equally over the other factors."""
    marginal = average_cells(cells, term, "grid")
    if not marginal.complete.any():
        return WaldTest(0)
    averager = marginal.averager[np.flatnonzero(marginal.complete)]
    design = Design(marginal.codes[marginal.complete])
    space = ModelSpace(design, margins(tuple(range(len(term)))))
    weights, means = averager.power(2), averager @ cells.mean
    variance = cells.var / cells.n
    test = wald_test(space, means, weights @ variance)
    if test.null is None:
        return test
    filled = 1 / precisions(cells.filled_var / cells.n)
    if correction is None:
        return test._replace(
            null=partial(_null_of_averages, test.null, _shares(weights, filled))
        )
    residuals = _reduced_fit(space, means, weights @ variance).residuals
    drawn_from = _reduced_fit(space, means, weights @ (variance * correction.inflation))
    drawn_shares = _shares(weights, filled * correction.inflation)
    squares = partial(
        _squares_of_averages, _model_solver(drawn_from).squares, drawn_shares
    )
    observed = _shares(weights, filled).T @ residuals**2
    return _corrected_test(test.df, observed, squares, correction)
