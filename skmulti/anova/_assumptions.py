"""Tests that groups have equal variances."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from .._core.descriptions import documented
from .._core.messages import listing, warn
from .._core.params import check_choice
from .._core.typing import Floats, Ints, Seed
from .._fit.permutation import sampled_test
from .._numerics.resampling import Resampler, draw_seed
from ._result import (
    GroupTestResult,
    nothing_to_compare,
    read_groups,
    resampled_result,
    takes_long_form,
    undefined,
)


@takes_long_form
@documented
def levene_test(
    X: Any, y: Any, *, center: str = "median", nan_policy: str = "raise"
) -> GroupTestResult:
    """Test whether all groups have the same variance (Levene's test).

    A small p-value says that the variances differ. The test is an ANOVA of each value's
    distance from the centre of its group. It tolerates errors that are not normal. In
    groups of fewer than ten it rejects less often than it should, so a large p-value
    does not show that the variances are equal.

    Read more in :doc:`/guide/classical`.

    Parameters
    ----------
    %(groups)s
    y : array-like of shape (n_samples,)
        The response.
    center : {"median", "mean"}, default="median"
        The centre from which the distances are measured. "median" gives Brown and
        Forsythe's form of the test.
    %(nan_policy)s

    Returns
    -------
    GroupTestResult
        The `statistic` F, with its `pvalue` and `df`.

    Examples
    --------
    >>> from skmulti.anova import levene_test
    >>> from skmulti.datasets import load_coagulation
    >>> data = load_coagulation()
    >>> round(levene_test(data["diet"], data["time"]).pvalue, 3)
    0.593
    """
    check_choice("center", center, ("median", "mean"))
    cells, rows = read_groups(X, y, nan_policy)
    if reason := nothing_to_compare(cells):
        return undefined(reason)
    values, cell = rows.sorted(cells), np.repeat(np.arange(len(cells)), cells.n)
    deviations = (values - pd.Series(values).groupby(cell).transform(center)).abs()
    within = deviations - deviations.groupby(cell).transform("mean")
    if np.linalg.norm(within) < 4 * cells.rounding:
        return undefined(
            "The absolute deviations are constant within every group, as in groups "
            "of one or two"
        )
    if (single := cells.n == 1).any():
        cause = f"Groups of one have no spread: {listing(cells.labels(single))}"
        if np.count_nonzero(~single) < 2:
            return undefined(cause)
        warn([f"{cause}. They are left out of the test."])
    groups = np.split(values, np.cumsum(cells.n)[:-1])
    samples = [group for group in groups if len(group) > 1]
    statistic, pvalue = map(float, stats.levene(*samples, center=center))
    return GroupTestResult(statistic, pvalue, df=(len(samples) - 1, cells.df_within))


def _draw_fmin(df: Ints, rng: np.random.Generator, size: int) -> Floats:
    variances = rng.chisquare(df, (size, len(df))) / df
    return np.asarray(-variances.min(axis=1) / variances.max(axis=1))


@takes_long_form
@documented
def fmin_test(
    X: Any,
    y: Any,
    *,
    n_resamples: int = 9999,
    random_state: Seed = None,
    n_jobs: int | None = None,
    verbose: bool = False,
    nan_policy: str = "raise",
) -> GroupTestResult:
    """Test for equal variances, by the ratio of the smallest to the largest.

    A small p-value says that the variances differ. It comes from simulating normal data
    in groups of the same sizes. Long tails alone can therefore make this test reject,
    so prefer `levene_test` if the errors may not be normal.

    Read more in :doc:`/guide/classical`.

    Parameters
    ----------
    %(groups)s
    y : array-like of shape (n_samples,)
        The response.
    %(n_simulations)s
    %(random_state)s
    %(n_jobs)s
    %(verbose)s
    %(nan_policy)s

    Returns
    -------
    GroupTestResult
        The `statistic`, which is small when variances differ, with `pvalue` and
        `mc_error`.

    Examples
    --------
    >>> from skmulti.anova import fmin_test
    >>> from skmulti.datasets import load_coagulation
    >>> data = load_coagulation()
    >>> round(fmin_test(data["diet"], data["time"]).statistic, 2)
    0.35
    """
    resampler = Resampler(n_resamples, draw_seed(random_state), n_jobs, verbose)
    cells, _ = read_groups(X, y, nan_policy)
    if reason := nothing_to_compare(cells):
        return undefined(reason)
    if (single := cells.n == 1).any():
        return undefined(
            f"Groups of one have no variance: {listing(cells.labels(single))}"
        )
    if not cells.sum_sq.any():
        return undefined("Every group is constant")
    statistic = float(cells.var.min() / cells.var.max())
    draw = partial(_draw_fmin, np.sort(cells.n) - 1)
    test = sampled_test(draw, len(cells), -statistic, resampler)
    result = resampled_result(statistic, test, -test.null)
    result._rejects_small = True
    return result
