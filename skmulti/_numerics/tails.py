"""Critical values that stay exact for the smallest levels."""

from typing import Any

import numpy as np
from scipy import special


def f_critical(alpha: float, df: Any, df_error: Any) -> Any:
    """The value that F exceeds with chance alpha.

    SciPy starts from 1 - alpha, which is 1 for an alpha under 1e-16.
    """
    # df F / (df F + df_error) follows a beta distribution, and so does its complement.
    share = special.betainccinv(df / 2, df_error / 2, alpha)
    complement = special.betaincinv(df_error / 2, df / 2, alpha)
    finite = df_error / df * share / complement
    return np.where(np.isinf(df_error), special.chdtri(df, alpha) / df, finite)
