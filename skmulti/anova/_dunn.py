"""Dunn's comparisons of mean ranks."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from .._core.descriptions import documented
from .._core.messages import warn
from .._core.params import check_alpha, check_choice
from .._core.typing import Floats
from .._inference.comparisons.contrasts import make_contrasts
from .._inputs.numbers import as_ordinal
from .._numerics.adjusting import bonferroni, holm
from ._result import check_one_way, nothing_to_compare, read_groups, takes_long_form

_ADJUSTERS: dict[str, Callable[[Floats], Floats]] = {
    "holm": holm,
    "bonferroni": bonferroni,
    "none": np.copy,
}


@takes_long_form
@documented
def dunn_test(
    X: Any,
    y: Any,
    *,
    method: str = "holm",
    control: Any = None,
    alpha: float = 0.05,
    nan_policy: str = "raise",
) -> pd.DataFrame:
    """Find which pairs of groups differ in mean rank, after `kruskal_test`.

    The observations are assumed to be independent. All rows are ranked together, so one
    pair's result depends on the other groups too. The p-values are two-sided, and come
    from the normal approximation.

    Read more in :doc:`/guide/classical`.

    Parameters
    ----------
    %(groups)s
    y : array-like of shape (n_samples,)
        The response. Tied values share their mean rank.
    method : {"holm", "bonferroni", "none"}, default="holm"
        How the p-values are adjusted for the number of pairs.
    control : level, default=None
        The group that every other is compared with. By default, all pairs are compared.
    alpha : float, default=0.05
        The significance level. `reject` is True where the p-value is at most this.
    %(nan_policy)s

    Returns
    -------
    DataFrame
        One row for each pair, with the difference in mean rank as `estimate`, its
        `std_error`, the z `statistic`, the adjusted `pvalue` and `reject`.

    References
    ----------
    Dunn (1964).

    Examples
    --------
    >>> from skmulti.anova import dunn_test
    >>> from skmulti.datasets import load_coagulation
    >>> data = load_coagulation()
    >>> pairs = dunn_test(data["diet"], data["time"])
    >>> list(pairs.index[pairs["reject"]])
    ['C - A', 'D - C']
    """
    check_choice("method", method, list(_ADJUSTERS))
    check_alpha(alpha)
    cells, rows = read_groups(X, as_ordinal(y), nan_policy)
    check_one_way(cells)
    kind = "pairwise" if control is None else "control"
    pairs = make_contrasts(kind, control, cells.labels())
    ranks = stats.rankdata(rows.y)
    if reason := nothing_to_compare(cells):
        warn([f"{reason}, so there is nothing to test."])
        rank_var = np.nan
    else:
        rank_var = float(np.var(ranks, ddof=1))  # which allows for ties

    mean_rank = np.bincount(rows.cell, ranks) / cells.n
    estimate = mean_rank[pairs.group] - mean_rank[pairs.reference]
    inverse_sizes = 1 / cells.n[pairs.group] + 1 / cells.n[pairs.reference]
    std_error = np.sqrt(rank_var * inverse_sizes)
    statistic = estimate / std_error
    pvalue = _ADJUSTERS[method](2 * stats.norm.sf(np.abs(statistic)))
    columns = {
        "estimate": estimate,
        "std_error": std_error,
        "statistic": statistic,
        "pvalue": pvalue,
        "reject": pvalue <= alpha,
    }
    return pd.DataFrame(columns, index=pd.Index(pairs.names, name="contrast"))
