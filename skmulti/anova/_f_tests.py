"""The columns of an ANOVA table."""

from typing import Any

import numpy as np
from scipy import stats

from .._core.typing import Floats
from .._linear.error_term import ErrorTerm
from .._linear.hypotheses import Hypothesis


def f_tests(tests: list[Hypothesis], error: ErrorTerm) -> dict[str, Any]:
    """Columns with a row for each test, and a last one for the residual."""
    sum_sq = np.array([test.sum_sq for test in tests] + [error.sum_sq])
    df = np.array([test.df for test in tests] + [error.df], dtype=float)
    statistic = sum_sq / np.where(df > 0, df, np.nan) / error.variance
    statistic[-1] = np.nan
    pvalue = stats.f.sf(statistic, df, error.df)
    return {"sum_sq": sum_sq, "df": df, "statistic": statistic, "pvalue": pvalue}


def effect_sizes(
    tests: list[Hypothesis], error: ErrorTerm, total: float
) -> dict[str, Floats]:
    """The same for the share of variance that each term explains."""
    sum_sq = np.array([t.sum_sq if t.df else np.nan for t in tests] + [np.nan])
    df = np.array([test.df for test in tests] + [np.nan])
    return {
        "partial_eta_sq": sum_sq / (sum_sq + error.df * error.variance),
        "omega_sq": (sum_sq - df * error.variance) / (total + error.variance),
    }
