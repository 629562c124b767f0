"""Critical values, tails and adjusted p-values, exact even for the smallest levels."""

from typing import Any

import numpy as np
from scipy import special, stats

from .._core.typing import Floats


def f_critical(alpha: float, df: Any, df_error: Any) -> Any:
    """The value that F exceeds with chance alpha.

    SciPy starts from 1 - alpha, which is 1 for an alpha under 1e-16.
    """
    # df F / (df F + df_error) follows a beta distribution, and so does its complement.
    share = special.betainccinv(df / 2, df_error / 2, alpha)
    complement = special.betaincinv(df_error / 2, df / 2, alpha)
    finite = df_error / df * share / complement
    return np.where(np.isinf(df_error), special.chdtri(df, alpha) / df, finite)


def f_tail(statistic: Any, df: Any, df_error: Any) -> Floats:
    """The chance of a larger F, which is a chi-square's if `df_error` is infinite."""
    is_finite = ~np.isposinf(df_error)
    finite = stats.f.sf(statistic, df, np.where(is_finite, df_error, 1))
    infinite = stats.chi2.sf(np.multiply(statistic, df), df)
    return np.asarray(np.where(is_finite, finite, infinite))


def welch_johansen(df: Any, instability: Any) -> tuple[Any, Any]:
    """What a Wald statistic is divided by to follow F, and that F's error df.

    This is Welch's (1951) test, as Johansen (1980) extends it to any `df` functions.
    `instability` is Johansen's A.
    """
    divisor = df + 2 * instability * (df - 1) / (df + 2)
    return divisor, df * (df + 2) / (3 * instability)


def bonferroni(pvalue: Floats) -> Floats:
    """Multiply by the size of the family."""
    return np.minimum(len(pvalue) * pvalue, 1.0)


def holm(pvalue: Floats) -> Floats:
    """Holm's (1979) step-down adjustment."""
    order = np.argsort(pvalue, kind="stable")
    stepped = pvalue[order] * np.arange(len(order), 0, -1)
    return np.minimum(np.maximum.accumulate(stepped), 1.0)[np.argsort(order)]
