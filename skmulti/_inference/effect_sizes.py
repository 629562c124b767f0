"""The sizes of a model's terms, with intervals from the noncentral F distribution."""

import numpy as np
import pandas as pd
from scipy import stats

from .._core.typing import Floats, Ints
from .._numerics.roots import rising_root

_MOST_EXACT = 1e7  # past this noncentrality, a central F approximates the noncentral


def _noncentrality(
    statistic: Floats, df: Floats, df_error: Floats, above: float
) -> Floats:
    """That at which F exceeds the statistic with a given chance, or else 0."""

    def excess(x: Floats, rows: Ints) -> Floats:
        value, own, f = np.expm1(x), df[rows], statistic[rows]
        exact = stats.ncf.sf(f, own, df_error[rows], np.clip(value, 1e-12, _MOST_EXACT))
        matched_df = (own + value) ** 2 / (own + 2 * value)
        rough = stats.f.sf(f * own / (own + value), matched_df, df_error[rows])
        return np.asarray(np.where(value < _MOST_EXACT, exact, rough) - above)

    largest = np.log1p(100 * (statistic * df + 10))
    return np.expm1(rising_root(excess, np.zeros(len(df)), largest, 1e-12))


def effect_sizes(tests: pd.DataFrame, alpha: float) -> pd.DataFrame:
    """From a table of F tests, whose error may be in a row named "Residual"."""
    if "df_error" not in tests:
        tests = tests.iloc[:-1].assign(df_error=tests["df"].iloc[-1])
    statistic, df, df_error = tests[["statistic", "df", "df_error"]].to_numpy(float).T
    # Without sphericity, both sums of squares behave as if they had fewer df.
    epsilon = np.nan_to_num(np.asarray(tests.get("epsilon", np.ones(len(df)))), nan=1.0)
    known = np.isfinite(statistic)
    arguments = statistic[known], (df * epsilon)[known], (df_error * epsilon)[known]
    ends = np.full((2, len(df)), np.nan)
    ends[:, known] = [
        _noncentrality(*arguments, above) for above in (alpha / 2, 1 - alpha / 2)
    ]
    lower, upper = ends / (ends + df_error * epsilon)
    columns = {
        "partial_eta_sq": statistic * df / (statistic * df + df_error),
        "partial_omega_sq": (statistic - 1) * df / (statistic * df + df_error + 1),
        "lower": lower,
        "upper": upper,
    }
    return pd.DataFrame(columns, index=tests.index.copy())
