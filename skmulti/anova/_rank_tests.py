"""Rank tests that k samples come from one distribution."""

from typing import Any

import numpy as np
from scipy import stats

from .._core.descriptions import documented
from .._core.params import check_choice, check_flag, check_resampling
from .._core.typing import Seed
from .._fit.permutation import (
    PermutationTest,
    can_enumerate,
    exact_test,
    listed_test,
    one_way_test,
    sampled_test,
)
from .._inputs.numbers import as_ordinal
from .._numerics.resampling import Resampler, draw_seed, lower_for_ties
from ._anderson_criterion import Criterion
from ._anderson_limit import limit_tail, null_variance
from ._result import (
    GroupTestResult,
    check_one_way,
    nothing_to_compare,
    read_groups,
    resampled_result,
    takes_long_form,
    undefined,
)

_METHODS = ("asymptotic", "permutation")


@takes_long_form
@documented
def kruskal_test(
    X: Any,
    y: Any,
    *,
    method: str = "asymptotic",
    n_resamples: int = 9999,
    random_state: Seed = None,
    n_jobs: int | None = None,
    verbose: bool = False,
    nan_policy: str = "raise",
) -> GroupTestResult:
    """Test by ranks whether some groups tend to have larger values (Kruskal-Wallis).

    The null hypothesis is that all groups share one distribution, which need not be
    normal. The observations are assumed to be independent. After a small p-value,
    `dunn_test` says which groups differ.

    Read more in :doc:`/guide/classical`.

    Parameters
    ----------
    X : array-like or DataFrame
        Each row's group. It is one column. For blocks or subjects, use `friedman_test`.
    y : array-like of shape (n_samples,)
        The response, as numbers or an ordered categorical. Tied values share their
        mean rank.
    method : {"asymptotic", "permutation"}, default="asymptotic"
        "asymptotic" uses the chi-square approximation. "permutation" is better in
        groups of fewer than ten. It is exact if the rows can be dealt to the groups in
        at most five million ways, and samples those ways otherwise.
    %(n_permutations)s
    %(random_state)s
    %(n_jobs)s
    %(verbose)s
    %(nan_policy)s

    Returns
    -------
    GroupTestResult
        The `statistic` H, corrected for ties, with `pvalue`, `mc_error` and `df`.

    Examples
    --------
    >>> from skmulti.anova import kruskal_test
    >>> from skmulti.datasets import load_flux
    >>> flux = load_flux()
    >>> kruskal_test(flux["flux"], flux["sir"], method="permutation")
    GroupTestResult(statistic=4.263..., pvalue=0.11964..., mc_error=0.0)
    """
    check_choice("method", method, _METHODS)
    check_resampling(n_resamples, random_state, n_jobs, verbose)
    cells, rows = read_groups(X, as_ordinal(y), nan_policy)
    check_one_way(cells)
    if reason := nothing_to_compare(cells):
        return undefined(reason)
    ranks = stats.rankdata(rows.y[np.lexsort((rows.y, rows.cell))])
    result = stats.kruskal(*np.split(ranks, np.cumsum(cells.n)[:-1]))
    statistic, df = max(float(result.statistic), 0.0), len(cells) - 1
    if method == "asymptotic":
        return GroupTestResult(statistic, float(stats.chi2.sf(statistic, df)), df=df)
    resampler = Resampler(n_resamples, draw_seed(random_state), n_jobs, verbose)
    test = one_way_test(ranks, cells.n, resampler)
    return resampled_result(statistic, test, test.null / np.var(ranks, ddof=1), df)


def _exact_anderson_test(criterion: Criterion, threshold: float) -> PermutationTest:
    """Count the splits of the rows whose criterion reaches a threshold."""
    if len(criterion.n) == 2 and criterion.n.min() == 1:
        # Only this design has few splits of many rows, whose scores would fill memory.
        null = np.repeat(criterion.of_lone_row(), criterion.ties.astype(int))
        return listed_test(null, threshold)
    return exact_test(criterion.scores(), criterion.n, threshold)


@takes_long_form
@documented
def anderson_ksample_test(
    X: Any,
    y: Any,
    *,
    method: str = "asymptotic",
    midrank: bool = True,
    n_resamples: int = 9999,
    random_state: Seed = None,
    n_jobs: int | None = None,
    verbose: bool = False,
    nan_policy: str = "raise",
) -> GroupTestResult:
    """Test whether all groups share one distribution (k-sample Anderson-Darling).

    A small p-value says that the groups differ in some way. Unlike `kruskal_test`, this
    test also detects differences in spread and shape. It assumes independent
    observations, but no particular distribution. The statistic, and each permutation,
    takes about as long as sorting the rows.

    Read more in :doc:`/guide/classical`.

    Parameters
    ----------
    %(groups)s
    y : array-like of shape (n_samples,)
        The response.
    method : {"asymptotic", "permutation"}, default="asymptotic"
        "asymptotic" takes the p-value from the large-sample distribution, which is
        computed for the ties in these data. "permutation" shuffles the rows among the
        groups, and is exact for small samples.
    midrank : bool, default=True
        Whether the distribution functions count half of each tied value, which
        gives -y the same result as y.
    %(n_permutations)s
    %(random_state)s
    %(n_jobs)s
    %(verbose)s
    %(nan_policy)s

    Returns
    -------
    GroupTestResult
        The standardised `statistic` T, with `pvalue`, `mc_error` and `df`.

    References
    ----------
    Scholz and Stephens (1987).

    Examples
    --------
    >>> from skmulti.anova import anderson_ksample_test
    >>> from skmulti.datasets import load_flux
    >>> flux = load_flux()
    >>> round(anderson_ksample_test(flux["flux"], flux["sir"]).statistic, 4)
    1.1251
    """
    check_choice("method", method, _METHODS)
    check_flag("midrank", midrank)
    check_resampling(n_resamples, random_state, n_jobs, verbose)
    cells, rows = read_groups(X, as_ordinal(y), nan_policy)
    if reason := nothing_to_compare(cells):
        return undefined(reason)
    if cells.n_rows < 4 or not cells.df_within:
        return undefined("There are under four rows, or no group has two")

    ties = np.unique(rows.y, return_counts=True)[1]
    criterion = Criterion(ties, cells.n, midrank)
    value = float(criterion(rows.cell[None, np.argsort(rows.y)])[0])
    sd, df = null_variance(cells.n) ** 0.5, len(cells) - 1
    statistic = (value - df) / sd
    if method == "asymptotic":
        return GroupTestResult(statistic, limit_tail(criterion, value, sd), df=df)
    threshold = float(lower_for_ties(value)) - criterion.rounding
    if can_enumerate(cells.n, len(ties)):
        test = _exact_anderson_test(criterion, threshold)
    else:
        resampler = Resampler(n_resamples, draw_seed(random_state), n_jobs, verbose)
        test = sampled_test(criterion.draw, cells.n_rows, threshold, resampler)
    return resampled_result(statistic, test, (test.null - df) / sd, df)
