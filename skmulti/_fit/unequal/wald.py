"""The Wald statistic of a reduced model, and its parametric bootstrap null.

Cell means are standardised by their estimated standard errors. A draw is then a
standard normal vector z with variance ratios u, and the statistic is

    (Q'z)' (Q' diag(u) Q)^-1 (Q'z)  =  sum(z²/u) - b' (P' diag(1/u) P)^-1 b

where P spans the model, Q its complement, and b = P'(z/u). Arrays of z and u have a
row for each cell and a column for each draw. The statistic is also the sum of the
squares of the cells' studentised residuals, which the `residuals` functions give.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from ..._core.typing import Floats, Ints, Term
from ..._model.averaging import average_cells
from ..._model.cells import Cells
from ..._model.linear.blocks import BlockBasis, by_block
from ..._model.linear.hypotheses import Hypothesis
from ..._model.linear.spaces import DesignColumns, ModelSpace
from ..._model.linear.weighted import WeightedFit, precisions
from ..._model.terms import margins, maximal
from ..._numerics.arrays import batches
from ..._numerics.bootstrap import Correction
from ..._numerics.skew import SkewedT, least_squared_scores

_MAX_UNROLLED = 32


def _eliminate(packed: Floats, b: Floats) -> list[Floats]:
    """Make Gx = b triangular, in place and for all draws, and give the rows of G.

    `packed` is G's upper triangle.
    """
    size = len(b)
    ends = np.cumsum(np.arange(size, 0, -1))
    rows = [packed[end - size + j : end] for j, end in enumerate(ends)]
    for j, row in enumerate(rows[:-1]):
        factors = row[1:] / row[0]
        b[j + 1 :] -= factors * b[j]
        for i, factor in enumerate(factors, 1):
            rows[j + i] -= factor * row[i:]
    return rows


def _unrolled_form(packed: Floats, b: Floats) -> Floats:
    rows = _eliminate(packed, b)
    total: Floats = b[0] * b[0] / rows[0][0]
    for j in range(1, len(b)):
        total += b[j] * b[j] / rows[j][0]
    return total


def _unrolled_solution(packed: Floats, b: Floats) -> Floats:
    for j, row in reversed(list(enumerate(_eliminate(packed, b)))):
        b[j] -= np.einsum("id,id->d", row[1:], b[j + 1 :])
        b[j] /= row[0]
    return b


def _solve(basis: Floats, weights: Floats, values: Floats, only_form: bool) -> Floats:
    """Solve (basis' diag(w) basis) x = b for b = basis'v, by columns w and v.

    The result is x, or b'x if `only_form` is set.
    """
    n_cells, size = basis.shape
    unrolled = size <= _MAX_UNROLLED
    if unrolled:
        products = np.vstack([basis.T[j] * basis.T[j:] for j in range(size)])
        blocks = batches(values.shape[1], len(products), least=1024)
    else:
        blocks = batches(values.shape[1], basis.size, least=4)
    results = []
    for block in blocks:
        b = basis.T @ values[:, block]
        if unrolled:
            solver = _unrolled_form if only_form else _unrolled_solution
            results.append(solver(products @ weights[:, block], b))
        else:
            scaled = np.sqrt(weights[:, block].T).reshape(-1, n_cells, 1) * basis
            gram = scaled.transpose(0, 2, 1) @ scaled
            solution = np.linalg.solve(gram, b.T[:, :, None])[:, :, 0]
            results.append(np.sum(solution * b.T, axis=1) if only_form else solution.T)
    return np.concatenate(results, axis=-1)


def quadratic_forms(basis: Floats, weights: Floats, values: Floats) -> Floats:
    """Find b' (basis' diag(w) basis)⁻¹ b for b = basis'v, by columns w and v."""
    return _solve(basis, weights, values, only_form=True)


def null_in_complement(basis: Floats, z: Floats, ratio: Floats) -> Floats:
    """The statistics, given an orthonormal Q."""
    return quadratic_forms(basis, ratio, z)


def null_in_model(basis: Floats, z: Floats, ratio: Floats) -> Floats:
    """The statistics, given an orthonormal P."""
    weights = 1 / ratio
    weighted = weights * z
    total: Floats = np.einsum("ij,ij->j", weighted, z)
    return total - quadratic_forms(basis, weights, weighted)


def _fitted_part(basis: Floats, weights: Floats, values: Floats) -> Floats:
    """Find basis (basis' diag(w) basis)⁻¹ basis'v, by columns w and v."""
    return np.asarray(basis @ _solve(basis, weights, values, only_form=False))


def residuals_in_complement(basis: Floats, z: Floats, ratio: Floats) -> Floats:
    """The residuals, given an orthonormal Q."""
    return np.sqrt(ratio) * _fitted_part(basis, ratio, z)


def residuals_in_model(basis: Floats, z: Floats, ratio: Floats) -> Floats:
    """The residuals, given an orthonormal P."""
    return (z - _fitted_part(basis, 1 / ratio, z / ratio)) / np.sqrt(ratio)


def _weighted_products(left: Floats, right: Floats, weights: Floats) -> Floats:
    """Sums over each block's rows, as blocks x left x right x draws."""
    products = np.einsum("bri,brj->bijr", left, right)
    n_blocks, n_left, n_right, n_rows = products.shape
    sums = products.reshape(n_blocks, n_left * n_right, n_rows) @ weights
    return np.asarray(sums.reshape(n_blocks, n_left, n_right, weights.shape[2]))


def _whiten_blocks(gram: Floats, targets: Floats) -> None:
    """Replace each block's targets by L⁻¹ targets, and gram's lower part by its L."""
    for j in range(gram.shape[1]):
        root = np.sqrt(gram[:, j, j])[:, None]
        targets[:, j] /= root
        gram[:, j:, j] /= root
        factors = gram[:, j + 1 :, j]
        targets[:, j + 1 :] -= factors[:, :, None] * targets[:, j, None]
        gram[:, j + 1 :, j + 1 :] -= factors[:, :, None] * factors[:, None]


def _residuals_in_few_blocks(basis: BlockBasis, z: Floats, ratio: Floats) -> Floats:
    local, shared = basis.local, basis.shared
    weights = 1 / ratio
    weighted = weights * z
    block_weights = by_block(weights, basis.rows)

    # First fit every block's own columns, to z and to the shared columns.
    gram = _weighted_products(local, local, block_weights)
    block, unused = np.nonzero(~basis.in_use)
    gram[block, unused, unused] = 1.0
    of_shared = _weighted_products(local, by_block(shared, basis.rows), block_weights)
    of_z = local.transpose(0, 2, 1) @ by_block(weighted, basis.rows)
    explained = np.concatenate([of_shared, of_z[:, :, None]], axis=2)
    _whiten_blocks(gram, explained)

    # Then fit what is left of z to what is left of the shared columns.
    stacked = explained.reshape(-1, *explained.shape[2:]).transpose(2, 1, 0).copy()
    taken = stacked @ stacked.transpose(0, 2, 1)
    b = weighted.T @ shared - taken[:, :-1, -1]
    shared_gram = (shared.T * weights.T[:, None]) @ shared - taken[:, :-1, :-1]
    solution = np.linalg.solve(shared_gram, b[:, :, None])[:, :, 0]

    # Last, go back for the blocks' own coefficients.
    own = explained[:, :, -1] - np.einsum(
        "brpd,dp->brd", explained[:, :, :-1], solution
    )
    for j in reversed(range(own.shape[1])):
        own[:, j] /= gram[:, j, j]
        own[:, :j] -= gram[:, j, :j] * own[:, j, None]
    fitted = np.zeros((len(z) + 1, z.shape[1]))  # the last row takes the padding
    fitted[basis.rows] = local @ own
    return np.asarray((z - fitted[:-1] - shared @ solution.T) * np.sqrt(weights))


def residuals_in_blocks(basis: BlockBasis, z: Floats, ratio: Floats) -> Floats:
    """The residuals, given a P of blocks and a few shared columns."""
    width = basis.local.shape[2] + basis.shared.shape[1]
    parts = batches(z.shape[1], basis.rows.size * width, least=32)
    return np.hstack(
        [_residuals_in_few_blocks(basis, z[:, part], ratio[:, part]) for part in parts]
    )


def null_in_blocks(basis: BlockBasis, z: Floats, ratio: Floats) -> Floats:
    """The statistics, given such a P."""
    return np.asarray(np.sum(residuals_in_blocks(basis, z, ratio) ** 2, axis=0))


# Cells times the squared dimension: the multiplications that one draw takes.
MAX_WORK = 2_000_000_000


Null = Callable[[Floats, Floats], Floats]
Scoring = Correction | SkewedT | None  # what turns residuals into normal scores


class BootstrapTest(NamedTuple):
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
    """Turns draws into statistics, or into the residuals that make them up."""

    statistics: Null
    residuals: Null


def _solver(in_complement: bool, basis: Floats) -> _Solver:
    """Solve in the span of an orthonormal basis, or outside it if that is smaller."""
    if 2 * basis.shape[1] > len(basis):
        rest = np.linalg.qr(basis, mode="complete")[0][:, basis.shape[1] :]
        in_complement, basis = not in_complement, rest.copy()
    if in_complement:
        functions = null_in_complement, residuals_in_complement
    else:
        functions = null_in_model, residuals_in_model
    return _Solver(*(partial(function, basis) for function in functions))


def _scored(null: Null, correction: Correction, z: Floats, ratio: Floats) -> Floats:
    return correction.total_score(null(z, ratio) ** 2)


def _corrected_test(
    df: int, observed: Floats, residuals: Null, correction: Correction
) -> BootstrapTest:
    """Take the observed residuals, and the function that draws them."""
    score = float(correction.total_score(observed[:, None] ** 2)[0])
    null = partial(_scored, residuals, correction)
    return BootstrapTest(df, float(observed @ observed), null, score)


def _chi_square(df: int, z: Floats, ratio: Floats) -> Floats:
    return np.asarray(np.sum(z[:df] ** 2, axis=0))


def _skewed_test(
    df: int, observed: Floats, residuals: Null, share: Floats, t: SkewedT
) -> BootstrapTest:
    """The least sum of squared normal scores that the hypothesis allows is about χ².

    Medians cancel between cells as skewness does, so each counts by its cell's `share`
    in the degrees of freedom.
    """
    centred = (observed - share * t.median)[:, None]

    def distances(variance: Floats) -> Floats:
        return np.sqrt(variance) * residuals(centred, variance[:, None])[:, 0]

    score = float(least_squared_scores(t, distances).sum())
    statistic = float(observed @ observed)
    return BootstrapTest(df, statistic, partial(_chi_square, df), score)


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


def check_model_work(design: DesignColumns, terms: Sequence[Term]) -> None:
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
        functions = null_in_blocks, residuals_in_blocks
        return _Solver(*(partial(function, fit.block_basis) for function in functions))
    return _solver(False, fit.basis())


def reduced_model_test(
    space: ModelSpace,
    mean: Floats,
    variance: Floats,
    correction: Scoring = None,
) -> BootstrapTest:
    """Test that means with the given variances lie in a model space."""
    df = len(mean) - space.rank
    size = min(df, space.rank)
    _check_work(space, size)
    if not df or not _is_defined(space, variance):
        return BootstrapTest(df)
    fit = _reduced_fit(space, mean, variance)
    if correction is None:
        statistic = float(fit.residuals @ fit.residuals)
        return BootstrapTest(df, statistic, _model_solver(fit).statistics)
    if isinstance(correction, SkewedT):
        residuals, share = _model_solver(fit).residuals, 1 - fit.leverage
        return _skewed_test(df, fit.residuals, residuals, share, correction)
    drawn_from = _reduced_fit(space, mean, variance * correction.inflation)
    residuals = _model_solver(drawn_from).residuals
    return _corrected_test(df, fit.residuals, residuals, correction)


def hypothesis_test(
    hypothesis: Hypothesis, n: Ints, variance: Floats, correction: Scoring
) -> BootstrapTest:
    """Test what least squares estimates of a hypothesis, under the true variances."""
    df = hypothesis.df
    if _dense_work(len(n), min(df, len(n) - df)) > MAX_WORK:
        raise _too_much_work(len(n), df)
    if not df:
        return BootstrapTest(0)
    basis = hypothesis.basis()
    unknown, exact = np.isnan(variance), variance == 0
    if (np.sum(basis[unknown] ** 2, axis=1) > 1e-18).any():
        return BootstrapTest(df)
    if np.linalg.matrix_rank(basis[variance > 0], tol=1e-7) < df:
        return BootstrapTest(df)
    variance = np.where(unknown | exact, 0, variance)
    loadings = basis * np.sqrt(n * variance)[:, None]
    standardised, upper = np.linalg.qr(loadings)
    estimates = basis.T @ (np.sqrt(n) * hypothesis.values)
    residuals = standardised @ linalg.solve_triangular(upper, estimates, trans="T")
    if correction is None:
        statistic = float(residuals @ residuals)
        return BootstrapTest(df, statistic, _solver(True, standardised).statistics)
    if isinstance(correction, SkewedT):
        refit, share = _solver(True, standardised).residuals, np.sum(standardised**2, 1)
        return _skewed_test(df, residuals, refit, share, correction)
    drawn_from = np.linalg.qr(loadings * np.sqrt(correction.inflation)[:, None])[0]
    return _corrected_test(
        df, residuals, _solver(True, drawn_from).residuals, correction
    )


def _null_of_averages(
    null: Null, shares: sparse.csr_array, z: Floats, ratio: Floats
) -> Floats:
    """Apply `null` to averages of cells, given each cell's share of the variance."""
    return null(shares.sqrt() @ z, shares @ ratio)


def _residuals_of_averages(
    residuals: Null, shares: sparse.csr_array, z: Floats, ratio: Floats
) -> Floats:
    """Share each average's squared residual among its cells, as its variance is."""
    of_averages, roots = shares @ ratio, shares.sqrt()
    per_spread = residuals(roots @ z, of_averages) / np.sqrt(of_averages)
    return np.asarray(np.sqrt(ratio) * (roots.T @ per_spread))


def _shares(squared_weights: sparse.csr_array, variance: Floats) -> sparse.csr_array:
    """Each cell's share in the variance of each average."""
    totals = squared_weights @ variance
    return squared_weights.multiply(variance).multiply(1 / totals[:, None]).tocsr()


def marginal_test(
    cells: Cells, term: Term, variance: Floats, correction: Scoring
) -> BootstrapTest:
    """Test a term alone, on means averaged equally over the other factors."""
    marginal = average_cells(cells, term, "grid")
    if not marginal.complete.any():
        return BootstrapTest(0)
    averager = marginal.averager[np.flatnonzero(marginal.complete)]
    design = DesignColumns(marginal.codes[marginal.complete])
    space = ModelSpace(design, margins(tuple(range(len(term)))))
    weights, means = averager.power(2), averager @ cells.mean
    test = reduced_model_test(space, means, weights @ variance)
    if test.null is None:
        return test
    shares = _shares(weights, variance)
    if correction is None:
        return test._replace(null=partial(_null_of_averages, test.null, shares))

    def of_cells(own: Floats) -> Null:
        solver = _model_solver(_reduced_fit(space, means, weights @ own))
        return partial(_residuals_of_averages, solver.residuals, _shares(weights, own))

    fit = _reduced_fit(space, means, weights @ variance)
    observed = shares.sqrt().T @ fit.residuals
    if isinstance(correction, SkewedT):
        share = shares.T @ (1 - fit.leverage)
        return _skewed_test(test.df, observed, of_cells(variance), share, correction)
    drawn = of_cells(variance * correction.inflation)
    return _corrected_test(test.df, observed, drawn, correction)
