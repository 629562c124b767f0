"""The adjustment of a family by the simulated distribution of its largest statistic."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from ..._core.typing import Floats, Ints
from ..._model.fitted import FittedModel
from ..._numerics.bootstrap import N_KEPT, Bootstrap
from ..._numerics.correction import normal_score, squared_score, t_of_score
from ..._numerics.resampling import Resampler, critical_value, lower_for_ties
from .family import Adjustment, Family, Question
from .row_draws import RowBlock, RowDraws, row_draws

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
    family: Family,
    question: Question,
    statistic: Floats,
    df: Floats,
) -> Adjustment:
    """Judge each row by the most cautious of a model's null distributions."""
    draws = model.draws
    assert draws is not None
    correction = draws.correction(family.variances)
    evidence = question.orient(statistic)
    if correction is not None:
        evidence = normal_score(evidence, df)

    rows = np.flatnonzero(~np.isnan(evidence) & draws.can_judge(family.means.n))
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
    if correction is not None:
        half_width = t_of_score(critical, df)
        facts["Critical value"] += " as a normal score; each row has its own t"
        attributes |= {
            "critical_value_": float(np.fmax.reduce(half_width[rows], initial=np.nan)),
            "_critical_score": critical,
            "_scores": evidence,
        }
    facts |= draws.facts(resampler)
    resampler.check_can_reject(question.alpha)
    notes = draws.notes(family.means.n)
    return Adjustment(
        draws.title, facts, half_width, pvalue, attributes, notes, mc_error
    )
