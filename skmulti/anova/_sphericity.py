"""Whether a stratum's contrasts have equal variances and no correlation."""

from typing import NamedTuple

import numpy as np
from scipy import stats

from .._linear.strata import Residuals

CORRECTIONS = {
    "greenhouse_geisser": "Greenhouse-Geisser correction",
    "huynh_feldt": "Huynh-Feldt correction",
    "assumed": "assumed",
}


class Sphericity(NamedTuple):
    """The factor for both degrees of freedom, and the p-value of Mauchly's test."""

    epsilon: float
    pvalue: float


def _mauchly_pvalue(variances: np.ndarray, df: int, n_within: int) -> float:
    """Mauchly's (1940) test, by Box's expansion to second order.

    Like R, this puts the number of within cells in the expansion's linear term, so that
    the two agree to every digit.
    """
    p = len(variances)
    if df < p or variances.min() <= 1e-14 * variances.max():
        return np.nan
    log_w = np.sum(np.log(variances / variances.mean()))
    rho = 1 - (2 * p**2 + p + 2) / (6 * p * df)
    cubic = 2 * p**3 + 6 * p**2 + 3 * n_within + 2
    weight = (p + 2) * (p - 1) * (p - 2) * cubic / (288 * (df * p * rho) ** 2)
    n_constraints = p * (p + 1) / 2 - 1
    first, second = stats.chi2.sf(-df * rho * log_w, [n_constraints, n_constraints + 4])
    return float(min(first + weight * (second - first), 1.0))


def _huynh_feldt(epsilon: float, p: int, df: int) -> float:
    """Reduce the bias of Greenhouse and Geisser's epsilon, for p contrasts.

    This is the form that Lecoutre (1991) corrected for several groups.
    """
    if df == 1:  # the formula is 0 / 0
        return epsilon
    spare = df - p * epsilon
    if spare <= 1e-12:
        return 1.0
    return ((df + 1) * p * epsilon - 2) / (p * spare)


def assess_sphericity(
    residuals: Residuals, correction: str, n_within: int
) -> Sphericity:
    """Test a stratum for sphericity, and estimate the chosen correction."""
    p, df = residuals.rows.shape[1], residuals.df
    if p < 2:
        return Sphericity(1.0, np.nan)
    if not df or not residuals.rows.any():
        return Sphericity(np.nan, np.nan)
    variances = np.linalg.eigvalsh(residuals.rows.T @ residuals.rows)
    variances /= variances.max()
    epsilon = variances.sum() ** 2 / (p * np.sum(variances**2))
    if correction == "huynh_feldt":
        epsilon = _huynh_feldt(epsilon, p, df)
    elif correction == "assumed":
        epsilon = 1.0
    return Sphericity(
        float(min(epsilon, 1.0)), _mauchly_pvalue(variances, df, n_within)
    )
