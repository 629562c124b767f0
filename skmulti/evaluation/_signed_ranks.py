"""Compare models over several data sets, by signed ranks (Benavoli et al., 2016)."""

import numpy as np
from scipy import stats

from .._core.typing import Floats
from .._inference.comparisons.questions import Adjustment, ContrastFamily, Question
from .._numerics.tails import holm

_DIGITS = 12  # of the largest score, past which two differences are tied


def _pair(differences: Floats, alpha: float) -> tuple[float, ...]:
    """The Hodges-Lehmann estimate, a normal score, an interval and Wilcoxon's p."""
    n = len(differences)
    first, second = np.triu_indices(n)
    midpoints = np.sort(differences[first] + differences[second]) / 2
    # The normal tail is longer than that of the signed ranks, so this errs wide.
    reach = stats.norm.isf(alpha / 2) * np.sqrt(n * (n + 1) * (2 * n + 1) / 24)
    n_cut = max(int(len(midpoints) / 2 - reach + 0.5), 0)
    lower, upper = np.pad(midpoints, 1, constant_values=(-np.inf, np.inf))[
        [n_cut, -1 - n_cut]
    ]
    unequal = differences[differences != 0]
    score, pvalue = np.sign(unequal).sum(), 1.0
    if len(unequal) > 1:
        signed = np.sign(unequal) * stats.rankdata(np.abs(unequal))
        score = signed.sum() / np.linalg.norm(signed)
        pvalue = stats.wilcoxon(unequal).pvalue
    return float(np.median(midpoints)), score, lower, upper, pvalue


def judge_signed_ranks(
    scores: Floats, family: ContrastFamily, question: Question
) -> tuple[dict[str, Floats], Adjustment]:
    """Test each pair, with Holm's adjustment and Bonferroni's intervals."""
    pairs = family.contrasts
    digits = _DIGITS - int(np.log10(np.abs(scores).max() or 1))
    differences = np.round(scores[:, pairs.group] - scores[:, pairs.reference], digits)
    alpha = question.alpha / len(pairs.names)
    results = np.transpose([_pair(own, alpha) for own in differences.T])
    names = "estimate", "statistic", "lower", "upper", "pvalue"
    columns = dict(zip(names, results, strict=True))
    columns["pvalue"] = holm(columns["pvalue"])
    columns |= dict.fromkeys(["std_error", "df"], np.full(len(pairs.names), np.nan))
    facts = {"Adjustment": "step-down p-values, Bonferroni intervals"}
    title = "Signed-rank comparisons, with Holm's adjustment"
    attributes = {"method_": "holm"}
    return columns, Adjustment(title, facts, np.nan, columns["pvalue"], attributes, [])
