"""The parametric bootstrap distribution of the largest studentised contrast."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from .._core.typing import Floats, Ints
from .._numerics.bootstrap import Bootstrap
from .._numerics.correction import squared_score
from .._numerics.resampling import lower_for_ties
from ._row_draws import RowBlock, RowDraws

_BLOCK_ROWS = 64


def _signed_score(t: Floats, variance: Floats, instability: Floats) -> Floats:
    df = variance * variance / instability
    return np.asarray(np.copysign(squared_score(np.abs(t), df), t))


def _score_records(
    t: Floats, variance: Floats, instability: Floats, largest: Floats
) -> None:
    """Replace signed squares of t by their scores, wherever that may raise `largest`.

    A score lies between zero and its t, so most need never be computed.
    """
    if largest.min() >= 0:
        at = np.flatnonzero(t > largest)
        t.put(at, _signed_score(t.take(at), variance.take(at), instability.take(at)))
        return
    for row in range(len(t)):  # one at a time, to stay within the processor's cache
        t[row] = _signed_score(t[row], variance[row], instability[row])


def _running_maxima(
    draws: RowDraws,
    blocks: Sequence[tuple[RowBlock, Floats]],
    two_sided: bool,
    step_down: bool,
    z: Floats,
    ratio: Floats,
) -> tuple[Floats, Ints]:
    """Each draw's largest statistic, and for step-down the hits of each row."""
    means, variances, instabilities = draws.of_pieces(z, ratio)
    largest = np.full(z.shape[1], -np.inf)
    hits = [np.arange(0)]
    for block, thresholds in blocks:
        t, spread = block.weights @ means, block.squares @ variances
        # Signed squares keep the order and spare a root for each entry.
        t *= t if two_sided else np.abs(t)
        t /= spread
        if block.fourth_powers is not None and instabilities is not None:
            _score_records(t, spread, block.fourth_powers @ instabilities, largest)
        if step_down:
            for row in t:
                largest = np.maximum(row, largest, out=row)
            limits = (thresholds * np.abs(thresholds))[:, None]
            hits.append(np.count_nonzero(t >= limits, axis=1))
        else:
            largest = np.maximum(largest, t.max(axis=0))
    return np.sign(largest) * np.sqrt(np.abs(largest)), np.concatenate(hits)


def max_t(
    draws: RowDraws,
    evidence: Floats,
    bootstrap: Bootstrap,
    *,
    two_sided: bool,
    step_down: bool,
) -> tuple[Floats, Ints]:
    """Draws of the largest statistic, and how many count against each row.

    Step-down judges a row by the largest draw among the rows with no stronger
    evidence (Westfall and Young, 1993).
    """
    order = np.argsort(evidence, kind="stable")
    thresholds = lower_for_ties(evidence)
    blocks = []
    for start in range(0, len(order), _BLOCK_ROWS):
        rows = order[start : start + _BLOCK_ROWS]
        blocks.append((draws.block(rows), thresholds[rows]))

    chunks, hits = [], np.zeros(len(order), dtype=np.int64)
    draw = partial(_running_maxima, draws, blocks, two_sided, step_down)
    for largest, chunk_hits in bootstrap.map(draw):
        chunks.append(largest)
        if step_down:
            hits[order] += chunk_hits
    null = np.concatenate(chunks)
    if not step_down:
        return null, len(null) - np.searchsorted(np.sort(null), thresholds)
    hits[order[::-1]] = np.maximum.accumulate(hits[order[::-1]])
    return null, hits
