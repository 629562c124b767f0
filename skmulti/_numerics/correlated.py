"""The tail of the largest of several standard normals with any correlations.

The event that the largest exceeds w splits by which one is the largest. Given the
parts of the others that are independent of Z_j, it is the largest when it passes some
threshold T_j. So the tail is the sum over j of E[P(Z_j > max(w, T_j))]. One fixed
quasi-random sample of thresholds serves every w, and keeps the relative error small
however far out w lies.
"""

import numpy as np
from scipy import special
from scipy.stats import qmc

from .._core.typing import Floats

MAX_CORRELATED = 2_000
_WORK = 2**27  # samples times pairs of statistics


def product_form(correlation: Floats, two_sided: bool) -> Floats | None:
    """The squares of λ, if each correlation is λ_i λ_j and no sign matters."""
    size = len(correlation)
    if size == 1:
        return np.array([0.5])
    if two_sided:
        signs = np.where(correlation[0] < 0, -1.0, 1.0)
        correlation = correlation * np.outer(signs, signs)
    others = ~np.eye(size, dtype=bool)
    if correlation[others].min() < 1e-9:
        return None
    # log ρ_ij = log λ_i + log λ_j, whose row sums give λ.
    sums = np.log(correlation).sum(axis=1)
    logs = sums / 2 if size == 2 else (sums - sums.sum() / (2 * size - 2)) / (size - 2)
    fits = np.abs(np.exp(np.add.outer(logs, logs)) - correlation)[others].max() < 1e-9
    return np.exp(2 * logs) if fits and logs.max() < 0 else None


def distinct_statistics(correlation: Floats, two_sided: bool) -> Floats:
    """Drop each statistic that repeats an earlier one."""
    alike = (np.abs(correlation) if two_sided else correlation) > 1 - 1e-10
    kept = ~np.tril(alike, -1).any(axis=1)
    return np.asarray(correlation[np.ix_(kept, kept)])


def _thresholds(correlation: Floats, two_sided: bool) -> Floats:
    """Samples of T_j, pooled over j."""
    size = len(correlation)
    values, vectors = np.linalg.eigh(correlation)
    root = (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T  # no sign to choose
    n_bits = int(np.clip(np.log2(_WORK / size**2), 8, 16))
    points = qmc.Sobol(size, rng=0).random_base2(n_bits)
    z = special.ndtri(np.clip(points, 1e-12, 1 - 1e-12)) @ root
    thresholds = np.empty((size, len(z)))
    for j, row in enumerate(correlation):
        independent = np.delete(z - np.outer(z[:, j], row), j, axis=1)
        rho = np.delete(row, j)
        needed = independent / (1 - rho)
        if two_sided:
            needed = np.maximum(needed, -independent / (1 + rho))
        thresholds[j] = needed.max(axis=1)
    return thresholds.ravel()


def correlated_tail(w: Floats, correlation: Floats, two_sided: bool) -> Floats:
    """The chance that the largest of two or more distinct Z, or |Z|, exceeds each w."""
    thresholds = np.sort(_thresholds(correlation, two_sided))
    beyond = np.append(np.cumsum(special.ndtr(-thresholds[::-1]))[::-1], 0.0)
    n_below = np.searchsorted(thresholds, w)
    mean = (n_below * special.ndtr(-w) + beyond[n_below]) / len(thresholds)
    tail = (2 if two_sided else 1) * len(correlation) * mean
    # The tail is exactly 1 at its start, so the error there corrects the values near
    # it.
    at_start = (2 if two_sided else 1) * len(correlation) * beyond[0] / len(thresholds)
    return np.asarray(tail / at_start ** (tail / at_start))
