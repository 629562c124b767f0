"""Tests and intervals for estimates that are infinite.

A group without events has a log rate of minus infinity, and a Wald test of anything
that involves it finds nothing. The profile likelihood still bounds it on one side.
"""

import numpy as np
from scipy import optimize, sparse

from .._core.typing import Bools, Floats
from .._model.count_likelihood import CountLikelihood

# On the scale of the link, a standard error this large stands for an infinite one.
_HUGE_ERROR = 100.0
_FAR = 30.0


def is_unbounded(
    likelihood: CountLikelihood | None,
    weights: sparse.csr_array | None,
    std_error: Floats,
) -> Bools:
    """Whether each function of the parameters depends on an infinite one."""
    if likelihood is None or weights is None:
        return np.zeros(len(std_error), dtype=bool)
    return np.asarray(
        std_error > _HUGE_ERROR * abs(weights).max(axis=1).toarray().ravel()
    )


class Profile:
    """The likelihood of one function of the parameters, at its best for the others."""

    def __init__(self, likelihood: CountLikelihood, weights: sparse.csr_array) -> None:
        self.likelihood, self.weights = likelihood, weights.toarray()
        self.best = float(self.weights[0, likelihood.free] @ likelihood.estimate)
        self.far = abs(self.best) + _FAR * np.abs(self.weights).max()
        self._at_far = {side: abs(self.statistic(side * self.far)) for side in (-1, 1)}

    def statistic(self, value: float) -> float:
        """The signed root of the likelihood ratio statistic, which stands for t."""
        rise = self.likelihood.rise(self.weights, np.array([value]))
        return float(np.sign(self.best - value) * np.sqrt(rise if rise > 1e-8 else 0))

    @property
    def estimate(self) -> float:
        """An infinity, or NaN if the likelihood is as high at both ends."""
        is_flat = [self._at_far[side] < 1e-3 for side in (-1, 1)]
        if all(is_flat):
            return np.nan
        return self.best if not any(is_flat) else -np.inf if is_flat[0] else np.inf

    def end(self, side: int, critical: float) -> float:
        """The end of the interval, below if `side` is -1."""
        if np.isnan(critical) or self._at_far[side] <= critical:
            return np.nan if np.isnan(critical) else side * np.inf

        def excess(value: float) -> float:
            return abs(self.statistic(value)) - critical

        return float(optimize.brentq(excess, self.best, side * self.far, xtol=1e-8))


def profiles(
    likelihood: CountLikelihood | None,
    weights: sparse.csr_array | None,
    std_error: Floats,
) -> dict[int, Profile]:
    """Those of the unbounded functions, by their positions."""
    if likelihood is None or weights is None:
        return {}
    rows = np.flatnonzero(is_unbounded(likelihood, weights, std_error))
    return {int(row): Profile(likelihood, weights[[row]]) for row in rows}


def mend(
    columns: dict[str, Floats],
    found: dict[int, Profile],
    critical: Floats | float,
    unit: Floats | float = 1.0,
) -> None:
    """Put the profiles' estimates and finite ends in the columns of a table."""
    name = "mean" if "mean" in columns else "estimate"
    criticals, units, _ = np.broadcast_arrays(critical, unit, columns[name])
    for row, profile in found.items():
        columns[name][row] = units[row] * profile.estimate
        columns["std_error"][row] = np.inf
        for end, side in ("lower", -1), ("upper", 1):
            if not np.isinf(columns[end][row]):  # as it is for a one-sided test
                columns[end][row] = units[row] * profile.end(side, criticals[row])
