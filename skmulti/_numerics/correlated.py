"""The tail of the largest of several standard normals with any correlations.

The event that the largest exceeds w splits by which one is the largest. Given the
parts of the others that are independent of Z_j, it is the largest when it passes some
threshold T_j. So the tail is the sum over j of E[P(Z_j > max(w, T_j))]. One fixed
quasi-random sample of thresholds serves every w, and keeps the relative error small
however far out w lies: under 0.1% for ten statistics, and about 1% for hundreds.
"""

import numpy as np
from scipy import special
from scipy.stats import qmc

from .._core.typing import Floats
from .grouping import batches

MAX_CORRELATED = 1_000
_WORK = 2**28  # samples times pairs of statistics, as far as the next limits allow
_LEAST_BITS, _MOST_BITS = 13, 16  # of the number of samples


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


def _normal_sample(correlation: Floats) -> Floats:
    """Statistics by samples, the same on every call."""
    size = len(correlation)
    values, vectors = np.linalg.eigh(correlation)
    root = (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T  # no sign to choose
    n_bits = int(np.clip(np.log2(_WORK / size**2), _LEAST_BITS, _MOST_BITS))
    points = qmc.Sobol(size, rng=0).random_base2(n_bits)
    return np.asarray(root @ special.ndtri(np.clip(points, 1e-12, 1 - 1e-12)).T)


def _thresholds(z: Floats, correlation: Floats, two_sided: bool) -> Floats:
    """T_j for each sample, pooled over j."""
    # Single precision halves the time, and its error is far below that of sampling.
    z = z.astype(np.float32)
    thresholds = np.empty(z.shape)
    for j, row in enumerate(correlation):
        rho = np.delete(row, j)[:, None]
        independent = np.delete(z, j, axis=0)
        independent -= rho.astype(np.float32) * z[j]
        to_pass = independent * (1 / (1 - rho)).astype(np.float32)
        thresholds[j] = to_pass.max(axis=0)
        if two_sided:  # Z_j must pass the others' negatives too
            independent *= (-1 / (1 + rho)).astype(np.float32)
            thresholds[j] = np.maximum(thresholds[j], independent.max(axis=0))
    return thresholds.ravel()


def correlated_tail(w: Floats, correlation: Floats, two_sided: bool) -> Floats:
    """The chance that the largest of two or more distinct Z, or |Z|, exceeds each w."""
    z = _normal_sample(correlation)
    blocks = batches(z.shape[1], len(z))
    parts = [_thresholds(z[:, at], correlation, two_sided) for at in blocks]
    thresholds = np.sort(np.concatenate(parts))
    beyond = np.append(np.cumsum(special.ndtr(-thresholds[::-1]))[::-1], 0.0)
    n_below = np.searchsorted(thresholds, w)
    # The whole tail is exactly 1, so its error corrects the values that are near 1.
    share = (n_below * special.ndtr(-w) + beyond[n_below]) / beyond[0]
    whole = (2 if two_sided else 1) * beyond[0] / z.shape[1]
    return np.asarray(share * whole ** (1 - share))
