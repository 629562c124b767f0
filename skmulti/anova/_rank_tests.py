"""Rank tests of k samples or treatments, and comparisons after them."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from .._core.descriptions import documented
from .._core.messages import listing, warn
from .._core.params import check_alpha, check_choice, check_flag, check_resampling
from .._core.typing import Floats, Seed
from .._data.factors import read_factors
from .._data.numbers import as_ordinal
from .._data.observations import read_observations
from .._data.relations import find_identifiers
from .._data.subjects import read_subjects
from .._fit.permutation import (
    PermutationTest,
    can_enumerate,
    exact_test,
    listed_test,
    one_way_test,
    sampled_test,
)
from .._inference.comparisons.contrasts import make_contrasts
from .._numerics.resampling import Resampler, draw_seed, lower_for_ties
from .._numerics.tails import bonferroni, holm
from ._anderson import Criterion, limit_tail, null_variance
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


def _read_blocks(X: Any, y: Any, subject: Any, nan_policy: str) -> Floats:
    """The responses, as subjects x treatments."""
    observations = read_observations(
        read_factors(X), y, nan_policy, unit="whole subjects"
    )
    observations.factors.check_spelling()
    identifiers = find_identifiers(subject, observations.factors)
    subjects = read_subjects(observations, identifiers, (), nan_policy)
    columns = observations.factors.columns
    if not subjects.within:
        raise ValueError(
            "No column of X varies within a subject, so there is nothing to rank. Add "
            "the treatment's column to X, or use kruskal_test for independent groups."
        )
    notes = list(subjects.observations.notes)
    used = {*identifiers, *subjects.within}
    if ignored := [column.name for j, column in enumerate(columns) if j not in used]:
        notes.append(
            f"These columns are constant within each subject, so the test ignores "
            f"them: "
            f"{listing(ignored)}. Drop them, or test them with Anova(subject=...)."
        )
    if subjects.n_incomplete:
        notes.append(
            f"The test uses {subjects.n_subjects:,} complete subjects, and leaves out "
            f"{subjects.n_incomplete:,} incomplete ones."
        )
    values = subjects.observations.y.reshape(subjects.n_subjects, -1)
    if subjects.used.sum() > values.size:
        notes.append(
            "Some subjects have several rows for one treatment, and their mean was "
            "ranked. If another factor tells those rows apart, add it to X."
        )
    warn(notes)
    return values


def _spread_of_totals(ranks: Floats) -> Floats:
    """The sum of the treatments' squared totals, of ranks that are centred."""
    return np.asarray(np.sum(ranks.sum(axis=-2) ** 2, axis=-1))


def _draw_spread(ranks: Floats, rng: np.random.Generator, size: int) -> Floats:
    copies = np.tile(ranks, (size, 1, 1))
    return _spread_of_totals(rng.permuted(copies, axis=2, out=copies))


@takes_long_form
@documented
def friedman_test(
    X: Any,
    y: Any,
    *,
    subject: Any,
    method: str = "asymptotic",
    n_resamples: int = 9999,
    random_state: Seed = None,
    n_jobs: int | None = None,
    verbose: bool = False,
    nan_policy: str = "raise",
) -> GroupTestResult:
    """Test by ranks whether treatments differ within subjects or blocks.

    Every subject, or block, must receive every treatment. The values are ranked within
    each subject, so they need not be normal. A small p-value says that some treatments
    tend to rank higher than others.

    Read more in :doc:`/guide/repeated`.

    Parameters
    ----------
    X : array-like or DataFrame
        Each row's subject and treatment. If several columns vary within a subject,
        each of their combinations is a treatment.
    y : array-like of shape (n_samples,)
        The response. Tied values share their mean rank.
    subject : str, int or tuple
        The column, or columns, of `X` that identify the subject or block.
    method : {"asymptotic", "permutation"}, default="asymptotic"
        "asymptotic" uses the chi-square approximation. "permutation" shuffles the
        values within each subject, and is better with fewer than ten subjects.
    n_resamples : int, default=9999
        The number of permutations.
    %(random_state)s
    %(n_jobs)s
    %(verbose)s
    nan_policy : {"raise", "omit"}, default="raise"
        With "raise", a subject that lacks a treatment is an error. With "omit", that
        subject is left out.

    Returns
    -------
    GroupTestResult
        The chi-square `statistic`, corrected for ties, with `pvalue`, `mc_error` and
        `df`.

    References
    ----------
    Friedman (1937).

    Examples
    --------
    >>> from skmulti.anova import friedman_test
    >>> X = {"judge": [1, 1, 1, 2, 2, 2, 3, 3, 3], "wine": ["a", "b", "c"] * 3}
    >>> result = friedman_test(X, [5, 7, 9, 2, 3, 6, 4, 8, 7], subject="judge")
    >>> round(result.statistic, 3), result.df
    (4.667, 2)
    """
    check_choice("method", method, ("asymptotic", "permutation"))
    check_resampling(n_resamples, random_state, n_jobs, verbose)
    values = _read_blocks(X, as_ordinal(y), subject, nan_policy)
    n_subjects, n_treatments = values.shape
    if n_subjects < 2:
        return undefined("There is only one complete subject")
    ranks = stats.rankdata(values, axis=1) - (n_treatments + 1) / 2
    if not ranks.any():
        return undefined("The values of y are equal within every subject")

    df = n_treatments - 1
    spread = float(_spread_of_totals(ranks))
    unit = df / float(np.sum(ranks**2))
    statistic = unit * spread
    if method == "asymptotic":
        return GroupTestResult(statistic, float(stats.chi2.sf(statistic, df)), df=df)
    # Sorted, the draws do not depend on the order of subjects or treatments.
    ranks = np.sort(ranks, axis=1)
    draw = partial(_draw_spread, ranks[np.lexsort(ranks.T)])
    resampler = Resampler(n_resamples, draw_seed(random_state), n_jobs, verbose)
    test = sampled_test(draw, ranks.size, float(lower_for_ties(spread)), resampler)
    return resampled_result(statistic, test, unit * test.null, df)
