"""Hsu's (1984) comparisons of each group with the best of the others.

For each group in turn, Dunnett's one-sided bounds say how much better the others could
be, if that group is the best. Only the true best's bounds need to hold.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from ..._core.typing import Floats
from ..._numerics.studentized import normal_sample
from .contrasts import make_contrasts
from .questions import Adjustment, ContrastFamily, Question

MAX_GROUPS = 200
# More correlated means than this share one sample of errors, of 2**_N_BITS draws.
_FEW_GROUPS, _N_BITS = 10, 14

Judge = Callable[[ContrastFamily, Question], tuple[dict[str, Floats], Adjustment]]


def _against_each(family: ContrastFamily, stratum: int) -> Iterator[ContrastFamily]:
    """The differences from each level in turn, within one stratum."""
    size = len(family.levels)
    own = slice(stratum * size, (stratum + 1) * size)
    strata, codes = family.strata[[stratum]], family.codes[own]
    family = replace(family, strata=strata, codes=codes, means=family.means.take(own))
    if size > _FEW_GROUPS and not family.is_independent:
        std_errors = np.sqrt(np.nan_to_num(family.variances.values))
        root = family.means.loadings.toarray() * std_errors
        root -= root.mean(axis=0)  # what all the means share would only cost digits
        family = replace(family, draws=normal_sample(root @ root.T, _N_BITS))
    for level in family.levels:
        contrasts = make_contrasts("control", level, family.levels)
        yield replace(family, contrasts=contrasts, matrix=contrasts.matrix)


def _of_stratum(tables: list[dict[str, Floats]], sign: int) -> dict[str, Any]:
    """Combine the tables against each level. With `sign` -1, less is better."""
    size = len(tables)

    def square(name: str) -> Floats:
        """The row is the control, and the diagonal is NaN."""
        return np.array(
            [np.insert(own[name], i, np.nan) for i, own in enumerate(tables)]
        )

    # How much better than the row's group each other group is, at least.
    least_lead = sign * square("lower" if sign > 0 else "upper")
    lead, pvalue = sign * square("estimate"), square("pvalue")
    rival = np.where(np.isnan(pvalue), -np.inf, np.nan_to_num(lead)).argmax(axis=1)
    pvalue = np.fmin.reduce(pvalue, axis=1)
    most = np.maximum(-np.fmax.reduce(least_lead, axis=1), 0)
    candidates = np.where(most[:, None] > 0, least_lead, np.nan)
    lowest = np.nan_to_num(np.fmin.reduce(candidates, axis=0), neginf=-np.inf)
    least = np.where(np.isnan(pvalue), np.nan, lowest)
    at = np.arange(size), rival
    lower, upper = (least, most) if sign > 0 else (-most, -least)
    columns = {name: -square(name)[at] for name in ("estimate", "statistic")}
    return columns | {
        "std_error": square("std_error")[at],
        "df": square("df")[at],
        "lower": lower + 0.0,
        "upper": upper + 0.0,
        "pvalue": pvalue,
        "rival": rival,
    }


def compare_with_best(
    family: ContrastFamily, question: Question, judge: Judge
) -> tuple[dict[str, Any], Adjustment]:
    """A row for each group. Strata share alpha equally."""
    n_strata, size = len(family.strata), len(family.levels)
    if not 1 < size <= MAX_GROUPS / n_strata:
        raise ValueError(
            f'contrasts="best" takes at least two levels and up to {MAX_GROUPS} '
            f"groups, and there are {size * n_strata:,}. Choose other factors, or "
            "compare with a control."
        )
    of_control = replace(question, contrasts="control", alpha=question.alpha / n_strata)
    parts, adjustments = [], []
    for stratum in range(n_strata):
        judged = [judge(own, of_control) for own in _against_each(family, stratum)]
        sign = 1 if question.alternative == "greater" else -1
        parts.append(_of_stratum([columns for columns, _ in judged], sign))
        adjustments += [adjustment for _, adjustment in judged]
    columns = {
        name: np.concatenate([part[name] for part in parts]) for name in parts[0]
    }
    columns["pvalue"] = np.minimum(n_strata * columns["pvalue"], 1)
    first = adjustments[0]
    facts = {
        name: text for name, text in first.facts.items() if name != "Critical value"
    }
    critical = [
        np.fmax.reduce(np.ravel(own.attributes["critical_value_"]))
        for own in adjustments
    ]
    attributes = first.attributes | {"critical_value_": np.array(critical)}
    attributes.pop("null_distribution_", None)
    title = f"Comparisons with the best, from {first.title}"
    return columns, first._replace(
        title=title, facts=facts, attributes=attributes, mc_error=None, scores=None
    )
