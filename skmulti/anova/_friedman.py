"""Friedman's rank test for blocks and repeated measures."""

from functools import partial
from typing import Any

import numpy as np
from scipy import stats

from .._core.descriptions import documented
from .._core.messages import listing, warn
from .._core.params import check_choice, check_resampling
from .._core.typing import Floats, Seed
from .._data.factors import read_factors
from .._data.numbers import as_ordinal
from .._data.observations import read_observations
from .._data.relations import find_identifiers
from .._data.subjects import read_subjects
from .._fit.permutation import sampled_test
from .._numerics.resampling import Resampler, draw_seed, lower_for_ties
from ._result import GroupTestResult, resampled_result, takes_long_form, undefined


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
