"""The Wald statistics of many bootstrap draws at once.

Cell means are standardised by their estimated standard errors. A draw is then a
standard normal vector z with variance ratios u, and the statistic is

    (Q'z)' (Q' diag(u) Q)^-1 (Q'z)  =  sum(z²/u) - b' (P' diag(1/u) P)^-1 b

where P spans the model, Q its complement, and b = P'(z/u). Arrays of z and u have a
row for each cell and a column for each draw. The statistic is also the sum of the
cells' squared studentised residuals, which the `squares` functions give one by one.
"""

import numpy as np

from ..._core.typing import Floats
from ..._model.linear.blocks import BlockBasis, by_block
from ..._numerics.grouping import batches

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


def squares_in_complement(basis: Floats, z: Floats, ratio: Floats) -> Floats:
    """The squared residuals, given an orthonormal Q."""
    return ratio * _fitted_part(basis, ratio, z) ** 2


def squares_in_model(basis: Floats, z: Floats, ratio: Floats) -> Floats:
    """The squared residuals, given an orthonormal P."""
    return (z - _fitted_part(basis, 1 / ratio, z / ratio)) ** 2 / ratio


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


def _squares_in_few_blocks(basis: BlockBasis, z: Floats, ratio: Floats) -> Floats:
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
    return np.asarray((z - fitted[:-1] - shared @ solution.T) ** 2 * weights)


def squares_in_blocks(basis: BlockBasis, z: Floats, ratio: Floats) -> Floats:
    """The squared residuals, given a P of blocks and a few shared columns."""
    width = basis.local.shape[2] + basis.shared.shape[1]
    parts = batches(z.shape[1], basis.rows.size * width, least=16)
    return np.hstack(
        [_squares_in_few_blocks(basis, z[:, part], ratio[:, part]) for part in parts]
    )


def null_in_blocks(basis: BlockBasis, z: Floats, ratio: Floats) -> Floats:
    """The statistics, given such a P."""
    return np.asarray(squares_in_blocks(basis, z, ratio).sum(axis=0))
