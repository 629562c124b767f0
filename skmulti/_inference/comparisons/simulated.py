"""The adjustment of a family by the simulated distribution of its largest statistic.

A draw has a standard normal value for each independent part. It also has their sample
variances over the true ones or, with subjects, each cell's sample covariance of them.
"""

import math
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..._core.typing import Floats, Ints
from ..._model.fitted import FittedModel
from ..._model.linear.weighted import MAX_LOADINGS
from ..._model.variances import Variances
from ..._numerics.bootstrap import (
    N_KEPT,
    Bootstrap,
    Correction,
    normal_score,
    squared_score,
    t_of_score,
)
from ..._numerics.resampling import Resampler, critical_value, lower_for_ties
from ..._numerics.skew import SkewedT
from ..fit import Scores
from .lopsided import contrast_margins, contrast_scores
from .questions import Adjustment, ContrastFamily, Question

_DENSE_SHARE = 0.2


class RowBlock(NamedTuple):
    """Some rows' weights on what `RowDraws.of_pieces` gives."""

    weights: sparse.csr_array | Floats
    squares: sparse.csr_array | Floats
    fourth_powers: sparse.csr_array | Floats | None = None


class Pieces(NamedTuple):
    """Draws of the pieces, of their variances, and of what gives Satterthwaite's df."""

    means: Floats
    variances: Floats
    instabilities: Floats | None


class RowDraws(NamedTuple):
    """The rows as sums of independent pieces, which are sums of the drawn parts."""

    pieces: sparse.csr_array  # pieces x parts, times the parts' standard errors
    matrix: sparse.csr_array  # rows x pieces
    variances: Variances
    shares_cells: bool  # whether two pieces may come from one cell
    needs_df: bool

    def _cell_shares(self) -> sparse.csr_array:
        """The variance that each piece takes from each cell."""
        return self.pieces.power(2) @ self.variances.by_cell.astype(bool)

    def of_pieces(self, z: Floats, ratio: Floats) -> Pieces:
        """What a block's three matrices multiply, given some draws."""
        if self.variances.rank is not None:
            return Pieces(z, ratio, None)
        instabilities = None
        if self.needs_df:
            df = np.maximum(self.variances.cell_df, 1)
            instabilities = ratio[: len(df)] ** 2 / df[:, None]  # by cell
            if not self.shares_cells:
                instabilities = self._cell_shares().power(2) @ instabilities
        return Pieces(self.pieces @ z, self.pieces.power(2) @ ratio, instabilities)

    def block(self, rows: Ints) -> RowBlock:
        """Prepare some of the rows."""
        weights = self.matrix[rows]
        # The statistic has no scale, and this keeps its square within range.
        largest = np.maximum.reduceat(np.abs(weights.data), weights.indptr[:-1])
        weights.data /= np.repeat(largest, np.diff(weights.indptr))
        if self.variances.rank is not None:
            return self._covariance_block((weights @ self.pieces).toarray())
        if weights.nnz > _DENSE_SHARE * math.prod(weights.shape) > 100:
            weights = weights.toarray()
        squares = weights * weights
        if not self.needs_df:
            return RowBlock(weights, squares)
        shares = squares @ self._cell_shares() if self.shares_cells else squares
        return RowBlock(weights, squares, shares * shares)

    def _covariance_block(self, weights: Floats) -> RowBlock:
        """A row's variance is a quadratic form in each cell's covariance."""
        rank, n_cells = self.variances.rank or 1, len(self.variances.cell_df)
        vectors = weights.reshape(len(weights), -1, rank)
        squares = np.zeros((n_cells, len(weights), rank, rank))
        outer = np.einsum("bsi,bsj->sbij", vectors, vectors)
        np.add.at(squares, self.variances.cell[::rank], outer)
        return RowBlock(weights, squares.swapaxes(0, 1).reshape(len(weights), -1))


def _check_size(n_rows: int, n_entries: int) -> None:
    if n_entries > MAX_LOADINGS:
        raise ValueError(
            f"These {n_rows:,} comparisons draw on too many cells each; the limit on "
            f"comparisons × cells is {MAX_LOADINGS:,}. Compare with a control, or use "
            "MeanComparisons(pooled=False)."
        )


def row_draws(
    family: ContrastFamily, rows: Ints, correction: Correction | None
) -> RowDraws:
    """Use the groups as pieces if they are independent, and otherwise the parts."""
    variances = family.variances
    std_errors = np.sqrt(np.nan_to_num(variances.values))
    needs_df = correction is not None
    if correction is not None:
        std_errors *= np.sqrt(correction.inflation)
    if variances.rank is not None:
        _check_size(len(rows), len(rows) * len(std_errors) * variances.rank)
    elif family.is_independent:
        pieces = sparse.csr_array(family.means.loadings * std_errors)
        return RowDraws(pieces, family.matrix[rows], variances, False, needs_df)
    blocks, n_entries = [], 0
    for block in family.row_loadings(rows):
        blocks.append(block)
        n_entries += block.nnz
        _check_size(len(rows), n_entries)
    pieces = sparse.diags_array(std_errors, format="csr")
    return RowDraws(
        pieces, sparse.vstack(blocks, format="csr"), variances, True, needs_df
    )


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


def _max_t(
    draws: RowDraws,
    evidence: Floats,
    bootstrap: Bootstrap,
    question: Question,
) -> tuple[Floats, Ints]:
    """Draws of the largest statistic, and how many count against each row.

    Step-down judges a row by the largest draw among the rows with no stronger
    evidence (Westfall and Young, 1993).
    """
    two_sided, step_down = question.is_two_sided, question.step_down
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


def _most_cautious(results: list[tuple[Floats, Ints]]) -> tuple[Floats, Ints]:
    """The largest of each quantile, in the first null's order, and the most hits."""
    nulls, hits = zip(*results, strict=True)
    envelope = np.empty(len(nulls[0]))
    envelope[np.argsort(nulls[0])] = np.sort(nulls).max(axis=0)
    return envelope, np.max(hits, axis=0)


def simulated_adjustment(
    model: FittedModel,
    resampler: Resampler,
    family: ContrastFamily,
    question: Question,
    statistic: Floats,
    df: Floats,
) -> Adjustment:
    """Judge each row by the most cautious of a model's null distributions."""
    draws = model.draws
    assert draws is not None
    scoring = draws.scoring(family.variances)
    correction = scoring if isinstance(scoring, Correction) else None
    rows = np.flatnonzero(~np.isnan(statistic) & draws.can_judge(family.means.n))
    if isinstance(scoring, SkewedT):
        statistic = contrast_scores(family, rows, scoring, statistic)
    elif correction is not None:
        statistic = normal_score(statistic, df)
    evidence = question.orient(statistic)
    hits = np.full(len(evidence), np.nan)
    null: Floats = np.empty(0)
    critical = np.nan
    if rows.size:
        of_rows = row_draws(family, rows, correction)
        bootstraps = draws.bootstraps(model, resampler)
        results = [
            _max_t(of_rows, evidence[rows], each, question) for each in bootstraps
        ]
        null, hits[rows] = results[0] if len(results) == 1 else _most_cautious(results)
        critical = critical_value(null, question.alpha)
    pvalue, mc_error = resampler.pvalue(hits)

    scope = "single-step, for the whole family"
    if question.step_down:
        scope = "step-down p-values, single-step intervals"
    facts = {"Adjustment": scope, "Critical value": f"{critical:.4g}"}
    attributes = {f"{name}_": value for name, value in draws.settings.items()}
    attributes |= {
        "null_distribution_": null[:N_KEPT].copy(),
        "critical_value_": critical,
    }
    half_width: float | Floats = critical
    scores = None if scoring is None else Scores(evidence, critical)
    if scoring is not None:
        if isinstance(scoring, SkewedT):
            half_width = contrast_margins(family, rows, scoring, critical)
        else:
            half_width = t_of_score(critical, df)
        facts["Critical value"] += " as a normal score; each row has its own t"
        widest = np.fmax.reduce(half_width[..., rows], axis=None, initial=np.nan)
        attributes["critical_value_"] = float(widest)
    facts |= draws.facts(resampler)
    resampler.check_can_reject(question.alpha)
    notes = draws.notes(family.means.n)
    return Adjustment(
        draws.title, facts, half_width, pvalue, attributes, notes, mc_error, scores
    )
