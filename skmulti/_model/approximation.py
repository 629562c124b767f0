"""Degrees of freedom when a covariance rests on several estimated parameters."""

from typing import NamedTuple

import numpy as np

from .._core.typing import Floats

KENWARD_ROGER, SATTERTHWAITE = "Kenward-Roger", "Satterthwaite"
# Outside this range, Kenward and Roger's scaling of F has broken down.
_LEAST_SCALE, _MOST_SCALE = 0.2, 1.25


class JointTest(NamedTuple):
    """How to refer a Wald statistic, divided by its df, to the F distribution."""

    scale: float
    df_error: float
    has_fallen_back: bool = False


class Approximation(NamedTuple):
    """How the covariance of a model's parts varies from sample to sample."""

    method: str
    slopes: (
        Floats  # its change along independent errors of variance 1 in the parameters
    )
    plain: Floats  # that covariance before any adjustment, which makes it the identity

    def instability(self, loadings: Floats) -> Floats:
        """For each function: its variance squared, over its degrees of freedom."""
        changes = [
            np.sum((loadings @ slope) * loadings, axis=1) for slope in self.slopes
        ]
        plain = np.sum((loadings @ self.plain) * loadings, axis=1)
        adjustment = np.sum(loadings**2, axis=1) / np.where(plain > 0, plain, 1)
        return np.asarray(np.sum(np.square(changes), axis=0) / 2 * adjustment**2)

    def joint(self, loadings: Floats) -> JointTest:
        """The reference for the test that some independent functions are all zero."""
        if self.method == SATTERTHWAITE:
            left = np.linalg.svd(loadings, full_matrices=False)[0]
            return JointTest(1.0, self._mean_df(left.T @ loadings))
        basis = np.linalg.qr(loadings.T)[0]
        lower = np.linalg.cholesky(basis.T @ self.plain @ basis)
        whitened = np.linalg.solve(lower, basis.T)
        return _kenward_roger(whitened @ self.slopes @ whitened.T)

    def _mean_df(self, axes: Floats) -> float:
        """Match F's mean to that of its squares, as Fai and Cornelius (1996) do."""
        df = np.sum(axes**2, axis=1) ** 2 / self.instability(axes)
        if len(df) == 1 or df.min() <= 2:
            return float(df[0] if len(df) == 1 else min(df.mean(), 2))
        mean = np.sum(df / (df - 2))
        return float(2 * mean / (mean - len(df)))


def _kenward_roger(changes: Floats) -> JointTest:
    """Match two moments of F, given the relative changes in a covariance."""
    q = changes.shape[1]
    a1 = float(np.sum(np.trace(changes, axis1=1, axis2=2) ** 2))
    a2 = float(np.sum(changes**2))
    # If the whole covariance moves in proportion, as in one error stratum, F is exact.
    unscaled = JointTest(1.0, 2 * q / a2)
    if q * a2 - a1 <= 1e-8 * a1:
        return unscaled
    b = (a1 + 6 * a2) / (2 * q)
    g = ((q + 1) * a1 - (q + 4) * a2) / ((q + 2) * a2)
    c1, c2, c3 = np.array([g, q - g, q + 2 - g]) / (3 * q + 2 * (1 - g))
    with np.errstate(divide="ignore", invalid="ignore"):
        q_rho = ((1 - a2 / q) / (1 - c2 * b)) ** 2 * (1 + c1 * b) / (1 - c3 * b)
        df = 4 + (q + 2) / (q_rho - 1)
        scale = df * (1 - a2 / q) / (df - 2)
    if df > 1 and _LEAST_SCALE < scale < _MOST_SCALE:
        return JointTest(float(scale), float(df))
    return unscaled._replace(has_fallen_back=True)
