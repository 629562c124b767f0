"""Rank tests that k samples come from one distribution."""

from typing import Any

import numpy as np
from scipy import optimize, stats

from .._core.params import check_choice, check_flag
from .._core.typing import Floats, Ints, Seed
from .._numerics.resampling import Resampler, draw_seed, lower_for_ties
from ._permutation import (
    can_enumerate,
    exact_test,
    one_way_test,
    sampled_test,
    shuffled,
)
from ._result import GroupTestResult, nothing_to_compare, read_groups, undefined

_METHODS = ("asymptotic", "permutation")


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
    """Test by mean ranks that all groups share one distribution (Kruskal-Wallis).

    Parameters
    ----------
    X : array-like or DataFrame
        Each row's group. With several columns, each combination is a group.
    y : array-like of shape (n_samples,)
        The response. Tied values share their mean rank.
    method : {"asymptotic", "permutation"}, default="asymptotic"
        The chi-square approximation, or the permutation distribution: exact up to
        five million splits of the rows, and sampled past that.
    n_resamples : int, default=9999
        The number of permutations, when they are sampled.
    random_state : int, Generator or RandomState, default=None
        An integer gives the same results for any `n_jobs`.
    n_jobs : int, default=None
        The number of joblib workers.
    verbose : bool, default=False
        Whether to show a progress bar.
    nan_policy : {"raise", "omit"}, default="raise"
        Whether a missing value is an error, or its row is left out.

    Returns
    -------
    GroupTestResult
        The `statistic` H, corrected for ties, with `pvalue` and `mc_error`.

    Examples
    --------
    >>> from skmulti.anova import kruskal_test
    >>> from skmulti.datasets import load_flux
    >>> flux = load_flux()
    >>> kruskal_test(flux["flux"], flux["sir"], method="permutation")
    GroupTestResult(statistic=4.263..., pvalue=0.11964..., mc_error=0.0)
    """
    check_choice("method", method, _METHODS)
    resampler = Resampler(n_resamples, draw_seed(random_state), n_jobs, verbose)
    cells, rows = read_groups(X, y, nan_policy)
    if reason := nothing_to_compare(cells):
        return undefined(reason)
    ranks = stats.rankdata(rows.y[np.lexsort((rows.y, rows.cell))])
    result = stats.kruskal(*np.split(ranks, np.cumsum(cells.n)[:-1]))
    statistic = max(float(result.statistic), 0.0)
    if method == "asymptotic":
        return GroupTestResult(
            statistic, float(stats.chi2.sf(statistic, len(cells) - 1))
        )
    return GroupTestResult(statistic, *one_way_test(ranks, cells.n, resampler)[:2])


class _AndersonDarling:
    """The criterion of Scholz and Stephens (1987), equations 6 and 7."""

    def __init__(self, ties: Ints, n: Ints, midrank: bool) -> None:
        self.n, self.ties, self.own = n, ties, 0.5 if midrank else 1.0
        total = ties.sum()
        self.pooled = (np.cumsum(ties) - (1 - self.own) * ties) / total
        variance = self.pooled * (1 - self.pooled) - midrank * ties / (4 * total)
        self.weights = ties / total / np.where(variance > 0, variance, np.inf)
        self.weights *= 1 - midrank / total

    def __call__(self, groups: Ints) -> Floats:
        """The criterion for each row of groups, given in the order of the values."""
        starts, total = np.cumsum(self.ties) - self.ties, np.zeros(len(groups))
        for group, size in enumerate(self.n):
            counts = np.add.reduceat(groups == group, starts, axis=1, dtype=float)
            gaps = counts.cumsum(axis=1) - (1 - self.own) * counts - size * self.pooled
            total += gaps**2 @ self.weights / size
        return total

    def draw(self, rng: np.random.Generator, size: int) -> Floats:
        """The criterion under random permutations."""
        return self(shuffled(np.repeat(np.arange(len(self.n)), self.n), rng, size))

    def scores(self) -> Floats:
        """Scores whose between-group sum of squares is the criterion."""
        steps = np.arange(len(self.ties))
        value = np.repeat(steps, self.ties)[:, None]
        below = (value < steps) + self.own * (value == steps)
        return np.asarray((below - self.pooled) * np.sqrt(self.weights))


def _anderson_variance(n: Ints) -> float:
    """The null variance of the criterion without ties (equation 4)."""
    k, total, inverse = len(n), float(n.sum()), np.sum(1 / n)
    tails = np.cumsum(1 / np.arange(total - 1, 0, -1))
    h, g = tails[-1], np.sum(tails[:-1] / np.arange(2, total))
    coefficients = [
        (4 * g - 6) * (k - 1) + (10 - 6 * g) * inverse,
        (2 * g - 4) * k**2
        + 8 * h * k
        + (2 * g - 14 * h - 4) * inverse
        - 8 * h
        + 4 * g
        - 6,
        (6 * h + 2 * g - 2) * k**2
        + (4 * h - 4 * g + 6) * k
        + (2 * h - 6) * inverse
        + 4 * h,
        (2 * h + 6) * k**2 - 4 * h * k,
    ]
    return float(np.polyval(coefficients, total) / np.prod(total - np.arange(1, 4)))


def chi2_mixture_tail(x: float, weights: Floats, df: int) -> float:
    """P(Σ weights · χ²(df) > x), by a contour integral through the saddle point."""
    x, weights = x / weights.max() / 2, weights / weights.max()
    if x <= 1e-9:
        return 1.0

    def slope(s: float) -> float:
        return float(df / 2 * np.sum(weights / (1 - weights * s)) - x - 1 / s)

    saddle = optimize.brentq(slope, 1e-12, 1 - 1e-15)
    width = (
        df / 2 * np.sum((weights / (1 - weights * saddle)) ** 2) + saddle**-2
    ) ** -0.5
    step = 0.04
    u = np.arange(step / 2, 12, step)
    # A hyperbola, on which the integrand decays without crossing a singularity.
    s = saddle + width * (1j * np.sinh(u) + 0.5 * (np.cosh(u) - 1))
    ds = width * (1j * np.cosh(u) + 0.5 * np.sinh(u))
    log_mgf = -df / 2 * np.log(1 - np.outer(s, weights)).sum(axis=1)
    integral = np.sum(np.exp(log_mgf - s * x) * ds / s).imag * step / np.pi
    return float(np.clip(integral, 0, 1))


def _limit_weights(criterion: _AndersonDarling) -> Floats:
    """The weights of the chi-squares in the criterion's limit.

    Without ties they are 1 / (j(j + 1)). With ties they are the eigenvalues of a
    Brownian bridge seen at the distinct values only; past 500 of those, values are
    binned, which leaves each heavy tie a bin of nearly its own.
    """
    ties = criterion.ties
    if ties.max() == 1:
        j = np.arange(1.0, 501)
        return np.asarray(1 / (j * (j + 1)))
    if len(ties) > 500:
        angle = np.arcsin(np.sqrt((np.cumsum(ties) - ties / 2) / ties.sum()))
        ties = np.bincount((angle * 1000 / np.pi).astype(int), ties)
        criterion = _AndersonDarling(ties[ties > 0], criterion.n, criterion.own < 1)
    share = criterion.ties / criterion.ties.sum()
    below = np.triu(np.ones((len(share),) * 2), 1) + criterion.own * np.eye(len(share))
    scores = (below - criterion.pooled) * np.sqrt(np.outer(share, criterion.weights))
    return np.asarray(np.linalg.svd(scores, compute_uv=False) ** 2)


def _anderson_tail(criterion: _AndersonDarling, value: float, sd: float) -> float:
    """The limit's tail, once it has the criterion's finite-sample mean and spread."""
    weights, df = _limit_weights(criterion), len(criterion.n) - 1
    total = criterion.n.sum()
    if criterion.ties.max() == 1:
        mean = float(df)
    else:
        variance = criterion.pooled * (1 - criterion.pooled)
        variance -= (criterion.own < 1) * criterion.ties / (4 * total)
        mean = df * total / (total - 1) * float(criterion.weights @ variance)
    shrinkage = sd / np.sqrt(2 * df * (np.pi**2 / 3 - 3))
    return chi2_mixture_tail(
        df * weights.sum() + (value - mean) / shrinkage, weights, df
    )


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
    """Test that all groups share one distribution (k-sample Anderson-Darling).

    Unlike `kruskal_test`, it also detects differences in spread and shape.

    Parameters
    ----------
    X : array-like or DataFrame
        Each row's group. With several columns, each combination is a group.
    y : array-like of shape (n_samples,)
        The response.
    method : {"asymptotic", "permutation"}, default="asymptotic"
        The limiting distribution for the ties observed, computed rather than read
        from a table; or the permutation distribution, exact for small samples.
    midrank : bool, default=True
        Whether the distribution functions count half of each tied value, which
        gives -y the same result as y.
    n_resamples : int, default=9999
        The number of permutations, when they are sampled.
    random_state : int, Generator or RandomState, default=None
        An integer gives the same results for any `n_jobs`.
    n_jobs : int, default=None
        The number of joblib workers.
    verbose : bool, default=False
        Whether to show a progress bar.
    nan_policy : {"raise", "omit"}, default="raise"
        Whether a missing value is an error, or its row is left out.

    Returns
    -------
    GroupTestResult
        The standardised `statistic` T, with `pvalue` and `mc_error`.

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
    resampler = Resampler(n_resamples, draw_seed(random_state), n_jobs, verbose)
    cells, rows = read_groups(X, y, nan_policy)
    if reason := nothing_to_compare(cells):
        return undefined(reason)
    if cells.n_rows < 4 or not cells.df_within:
        return undefined("There are under four rows, or no group has two")

    ties = np.unique(rows.y, return_counts=True)[1]
    criterion = _AndersonDarling(ties, cells.n, midrank)
    value = float(criterion(rows.cell[None, np.argsort(rows.y)])[0])
    sd = _anderson_variance(cells.n) ** 0.5
    statistic = (value - len(cells) + 1) / sd
    if method == "asymptotic":
        return GroupTestResult(statistic, _anderson_tail(criterion, value, sd))
    threshold = float(lower_for_ties(value)) - 1e-12
    if can_enumerate(cells.n, len(ties)):
        test = exact_test(criterion.scores(), cells.n, threshold)
    else:
        test = sampled_test(criterion.draw, cells.n_rows, threshold, resampler)
    return GroupTestResult(statistic, test.pvalue, test.mc_error)
