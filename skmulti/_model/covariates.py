"""What each cell keeps of its covariates: their means, and a triangular factor.

Cross-products would square the condition number, and lose a year's cube beside its
square. The factor R, with R'R equal to them, does not, and it merges across chunks. A
cell has a row of R for each direction in which its covariates vary, so all the rows
together are never more than the data.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np

from .._core.typing import Floats, Ints
from .cells import (
    CellMoments,
    CovariateMoments,
    RowWeights,
    Triangles,
    centre,
    pool,
    weighted,
)

# A spread is told from rounding if it is this many times the values' rounding error.
_ROUNDING_MARGIN = 256
_CLEAR_SPREAD = 1e-6  # in working units, this much counts whatever the offset


def least_spread(center: Floats, scale: Floats) -> Floats:
    """For each covariate, the spread that rounding in it or an earlier one explains."""
    rounding = np.finfo(float).eps * (1 + np.abs(center) / scale)
    return np.minimum(np.maximum.accumulate(_ROUNDING_MARGIN * rounding), _CLEAR_SPREAD)


def triangulate(
    columns: list[Floats], cell: Ints, weight: Floats, max_rank: Ints, least: Floats
) -> Triangles:
    """Factorise every cell at once by modified Gram-Schmidt, in place.

    Each covariate is freed of those before it, so the result does not depend on their
    units, and nor do the bootstrap's draws.
    """
    totals = partial(np.bincount, cell, minlength=len(weight))
    work = np.empty(len(cell))
    rank = np.zeros(len(weight), dtype=int)
    blocks, owners = [], []
    for j, own in enumerate(columns[:-1]):
        sum_sq = totals(np.multiply(own, own, out=work))
        varies = (sum_sq > weight * least[j] ** 2) & (rank < max_rank)
        length = np.sqrt(sum_sq[varies])
        rows = np.zeros((len(length), len(columns)))
        rows[:, j] = length
        for k in range(j + 1, len(columns)) if varies.any() else ():
            products = totals(np.multiply(own, columns[k], out=work))
            rows[:, k] = products[varies] / length
            slopes = products / np.where(varies, sum_sq, np.inf)
            columns[k] -= np.multiply(
                slopes.take(cell, out=work, mode="clip"), own, out=work
            )
        rank += varies
        blocks.append(rows)
        owners.append(np.flatnonzero(varies))
    owner = np.concatenate(owners)
    pivot = np.repeat(np.arange(len(owners)), [len(own) for own in owners])
    order = np.argsort(owner, kind="stable")
    residual = totals(np.square(columns[-1], out=work)).astype(float)
    return Triangles(np.vstack(blocks)[order], owner[order], pivot[order], residual)


def _without_rounding(values: Floats) -> Floats:
    """Make a covariate constant if it is so apart from rounding."""
    low, high = values.min(), values.max()
    is_constant = high - low <= 4 * np.finfo(float).eps * abs(high)
    return np.full(len(values), low) if is_constant else values


def summarize_with_covariates(
    y: Floats, x: Sequence[Floats], cell: Ints, members: Ints, weights: RowWeights
) -> tuple[CellMoments, CovariateMoments]:
    """The summaries of y, and those of some columns of covariates."""
    (n, total), product = weights.totals(cell), weights.product
    response = centre(y, cell, members, product, total)
    parts = [centre(_without_rounding(v), cell, members, product, total) for v in x]
    center = np.array([part.center for part in parts])
    scale = np.array([part.scale for part in parts])
    mean = np.column_stack([part.mean for part in parts])
    sums = n @ mean
    if weights.precision is not None:  # then the deviations do not sum to zero
        sums += [weighted(part.deviations, weights.frequency).sum() for part in parts]

    columns = [*(part.deviations for part in parts), response.deviations]
    if product is not None:
        columns = [column * np.sqrt(product) for column in columns]
    n_rows = n if weights.frequency is None else np.bincount(cell)
    triangles = triangulate(
        columns, cell, total, n_rows - 1, least_spread(center, scale)
    )
    explained = np.bincount(triangles.cell, triangles.rows[:, -1] ** 2, len(n))
    sum_sq = triangles.residual_sum_sq + explained
    moments = CellMoments(
        n, response.mean, sum_sq, response.center, response.scale, total
    )
    return moments, CovariateMoments(center, scale, mean, sums / n.sum(), triangles)


def of_whole_cells(x: Sequence[Floats], n: Floats, sum_sq: Floats) -> CovariateMoments:
    """The summaries of covariates that have one value in each cell."""
    cell = np.arange(len(n))
    _, moments = summarize_with_covariates(
        np.zeros(len(n)), x, cell, cell, RowWeights(n)
    )
    return moments._replace(
        triangles=moments.triangles._replace(residual_sum_sq=sum_sq)
    )


def _one_covariate(
    response: CellMoments, moments: CovariateMoments, k: int
) -> CellMoments:
    triangles = moments.triangles
    sum_sq = np.bincount(triangles.cell, triangles.rows[:, k] ** 2, len(response.n))
    own = {"center": moments.center[k], "scale": moments.scale[k]}
    return response._replace(
        mean=moments.mean[:, k], sum_sq=sum_sq.astype(float), **own
    )


def pool_covariates(
    responses: Sequence[CellMoments],
    chunks: Sequence[CovariateMoments],
    cell: Ints,
    members: Ints,
) -> CovariateMoments:
    """Combine the covariates' summaries, as `pool` does those of the `responses`.

    The chunks' triangles are stacked on the gaps between their means, and factorised.
    """
    pairs = list(zip(responses, chunks, strict=True))
    x = [
        pool([_one_covariate(*pair, k) for pair in pairs], cell, members)
        for k in range(len(chunks[0].center))
    ]
    y = pool(responses, cell, members)
    center = np.array([part.moments.center for part in x])
    scale = np.array([part.moments.scale for part in x])

    # The chunks' cells are numbered in turn.
    starts = np.cumsum([0, *(len(response.n) for response in responses[:-1])])
    source = np.concatenate(
        [c.triangles.cell + s for c, s in zip(chunks, starts, strict=True)]
    )
    rows = np.vstack([chunk.triangles.rows for chunk in chunks])
    root_weight = np.sqrt(np.concatenate([response.weight for response in responses]))
    columns = [
        np.append(column * part.factors[source], root_weight * part.gaps)
        for column, part in zip(rows.T, [*x, y], strict=True)
    ]
    owner = np.append(cell[source], cell)
    least = least_spread(center, scale)
    triangles = triangulate(
        columns, owner, y.moments.weight, np.bincount(owner) - 1, least
    )
    earlier = np.concatenate([chunk.triangles.residual_sum_sq for chunk in chunks])
    residual = triangles.residual_sum_sq + np.bincount(cell, earlier * y.factors**2)

    own_means = [
        ((c.center - center) + c.overall_mean * c.scale) / scale for c in chunks
    ]
    overall = np.average(own_means, 0, [response.n.sum() for response in responses])
    mean = np.column_stack([part.moments.mean for part in x])
    return CovariateMoments(
        center, scale, mean, overall, triangles._replace(residual_sum_sq=residual)
    )
