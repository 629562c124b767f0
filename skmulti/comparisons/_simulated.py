"""The adjustment of a family by the simulated distribution of its largest statistic."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._core.typing import Floats, Ints
from .._numerics.bootstrap import N_KEPT, Bootstrap
from .._numerics.correction import Correction, normal_score, t_of_score
from .._numerics.resampling import critical_value
from ._base import Adjustment, Tests, orient
from ._family import Family
from ._max_t import max_t
from ._row_draws import row_draws


def _most_cautious(results: list[tuple[Floats, Ints]]) -> tuple[Floats, Ints]:
    """The largest of each quantile, in the first null's order, and the most hits."""
    nulls, hits = zip(*results, strict=True)
    envelope = np.empty(len(nulls[0]))
    envelope[np.argsort(nulls[0])] = np.sort(nulls).max(axis=0)
    return envelope, np.max(hits, axis=0)


def simulated_adjustment(
    estimator: Any,
    title: str,
    family: Family,
    tests: Tests,
    bootstraps: Sequence[Bootstrap],
    correction: Correction | None,
) -> Adjustment:
    """Judge each row by the most cautious of one or more null distributions."""
    evidence = orient(tests.statistic, estimator.alternative)
    if correction is not None:
        evidence = normal_score(evidence, tests.df)

    rows = np.flatnonzero(~np.isnan(evidence))
    hits = np.full(len(evidence), np.nan)
    null: Floats = np.empty(0)
    critical = np.nan
    if rows.size:
        draws = row_draws(family, rows, correction)
        two_sided, step_down = estimator.alternative == "two-sided", estimator.step_down
        results = [
            max_t(draws, evidence[rows], each, two_sided=two_sided, step_down=step_down)
            for each in bootstraps
        ]
        null, hits[rows] = results[0] if len(results) == 1 else _most_cautious(results)
        critical = critical_value(null, estimator.alpha)
    pvalue, mc_error = bootstraps[0].resampler.pvalue(hits)

    scope = "single-step, for the whole family"
    if estimator.step_down:
        scope = "step-down p-values, single-step intervals"
    facts = {"Adjustment": scope, "Critical value": f"{critical:.4g}"}
    attributes: dict[str, Any] = {"null_distribution_": null[:N_KEPT].copy()}
    half_width: float | Floats = critical
    if correction is not None:
        half_width = t_of_score(critical, tests.df)
        facts["Critical value"] += " as a normal score; each row has its own t"
        attributes |= {
            "critical_value_": float(np.fmax.reduce(half_width[rows], initial=np.nan)),
            "_critical_score": critical,
            "_scores": evidence,
        }
    return Adjustment(title, facts, half_width, pvalue, attributes, mc_error)
