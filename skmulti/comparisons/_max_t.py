"""The parametric bootstrap distribution of the largest studentised contrast."""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np
from scipy import sparse

from .._core.typing import Floats, Ints
from .._numerics.bootstrap import CellBootstrap
from .._numerics.resampling import lower_for_ties

_BLOCK_ROWS = 64
_DENSE_SHARE = 0.2

# Weights, their squares, and the observed statistics less the allowance for ties.
_Block = tuple[sparse.csr_array | Floats, sparse.csr_array | Floats, Floats]


def _running_maxima(
    loadings: sparse.csr_array,
    blocks: Sequence[_Block],
    two_sided: bool,
    step_down: bool,
    z: Floats,
    ratio: Floats,
) -> tuple[Floats, Ints]:
    """Each draw's largest statistic, and for step-down the hits of each row."""
    means, variances = loadings @ z, loadings.power(2) @ ratio
    largest = np.full(z.shape[1], -np.inf)
    hits = [np.arange(0)]
    for weights, squares, thresholds in blocks:
        t, spread = weights @ means, squares @ variances
        # Signed squares keep the order and spare a root for each entry.
        t *= t if two_sided else np.abs(t)
        t /= spread
        if step_down:
            for row in t:
                largest = np.maximum(row, largest, out=row)
            limits = (thresholds * np.abs(thresholds))[:, None]
            hits.append(np.count_nonzero(t >= limits, axis=1))
        else:
            largest = np.maximum(largest, t.max(axis=0))
    return np.sign(largest) * np.sqrt(np.abs(largest)), np.concatenate(hits)


def max_t(
    loadings: sparse.csr_array,
    matrix: sparse.csr_array,
    evidence: Floats,
    bootstrap: CellBootstrap,
    *,
    two_sided: bool,
    step_down: bool,
) -> tuple[Floats, Ints]:
    """Draws of the largest statistic, and how many count against each row.

    `loadings` holds each cell's weight in its group, times the standard error of
    its mean. Step-down judges a row by the largest draw among the rows with no
    stronger evidence (Westfall and Young, 1993).
    """
    order = np.argsort(evidence, kind="stable")
    thresholds = lower_for_ties(evidence)
    blocks = []
    for start in range(0, len(order), _BLOCK_ROWS):
        rows = order[start : start + _BLOCK_ROWS]
        weights = matrix[rows]
        # The statistic has no scale, and this keeps its square within range.
        largest = np.maximum.reduceat(np.abs(weights.data), weights.indptr[:-1])
        weights.data /= np.repeat(largest, np.diff(weights.indptr))
        is_dense = weights.nnz > _DENSE_SHARE * math.prod(weights.shape) > 100
        if is_dense:
            weights = weights.toarray()
        blocks.append((weights, weights * weights, thresholds[rows]))

    chunks, hits = [], np.zeros(len(order), dtype=np.int64)
    draw = partial(_running_maxima, loadings, blocks, two_sided, step_down)
    for largest, chunk_hits in bootstrap.map(draw):
        chunks.append(largest)
        if step_down:
            hits[order] += chunk_hits
    null = np.concatenate(chunks)
    if not step_down:
        return null, len(null) - np.searchsorted(np.sort(null), thresholds)
    hits[order[::-1]] = np.maximum.accumulate(hits[order[::-1]])
    return null, hits
