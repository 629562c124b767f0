"""Tests and intervals for estimates that are infinite.

A group without events has a log rate of minus infinity, and a Wald test of anything
that involves it finds nothing. The profile likelihood still bounds it on one side.
"""

from abc import ABCMeta, abstractmethod
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy import optimize, sparse

from .._core.typing import Bools, Floats, Ints
from .._model.family import Family, Link
from .._model.ordinal_likelihood import Likelihood

# On the scale of the link, a standard error this large stands for an infinite one.
HUGE_ERROR = 100.0
_FAR = 30.0
_REACH = -30.0, 30.0  # of the log of a Lagrange multiplier


def is_huge(weights: sparse.csr_array, std_error: Floats) -> Bools:
    """Whether each function of the parameters depends on an infinite one."""
    largest = abs(weights).max(axis=1).toarray().ravel()
    return np.asarray(std_error > HUGE_ERROR * largest)


class GroupRates(NamedTuple):
    """Some groups' means, as if each were one independent count."""

    family: Family
    scale: Link  # on which they are compared
    rate: Floats
    size: Floats  # divided by the dispersion
    is_at_end: Bools  # whether it has no events, or nothing else

    @property
    def snapped(self) -> Floats:
        """The rates, with those at an end exactly there."""
        is_high = self.rate > self.family.largest_mean / 2
        return np.asarray(np.where(self.is_at_end, is_high, self.rate))

    def take(self, groups: Ints | slice) -> "GroupRates":
        """Some of the groups."""
        return self._replace(
            rate=self.rate[groups],
            size=self.size[groups],
            is_at_end=self.is_at_end[groups],
        )

    def inside(self, rate: Floats) -> Floats:
        """Rates that rounding cannot put at an end."""
        return np.clip(rate, 1e-300, (1 - 1e-15) * self.family.largest_mean)

    def rise(self, rate: Floats) -> float:
        """The rise in deviance if the groups had other rates."""
        linear = self.family.link.forward(self.inside(rate))
        return max(float(self.size @ self.family.deviance(self.snapped, linear)), 0.0)


class Profile(metaclass=ABCMeta):
    """The likelihood of one function, at its best for everything else."""

    estimate: float  # an infinity, or NaN if the likelihood is as high at both ends

    @abstractmethod
    def statistic(self, value: float) -> float:
        """The signed root of the likelihood ratio statistic, which stands for t."""

    @abstractmethod
    def end(self, side: int, critical: float) -> float:
        """The end of the interval, below if `side` is -1."""


class GroupProfile(Profile):
    """That of a contrast of independent groups, on any of their scales.

    Under a constraint, each group's score equals its weight times one Lagrange
    multiplier. The rates follow from that in closed form, so one root is all it takes.
    """

    def __init__(self, groups: GroupRates, weights: Floats) -> None:
        self.groups, self.weights = groups, weights
        with np.errstate(divide="ignore", invalid="ignore"):
            on_scale = groups.scale.forward(groups.snapped)
            self.estimate = float(weights @ on_scale)
        # Where an end is finite, a rate waits there and then leaves at once. A
        # millionth of an event rounds that corner.
        nudge = np.where(
            groups.is_at_end & np.isfinite(on_scale), 1e-6 / groups.size, 0
        )
        self._rate = groups.snapped + np.where(groups.snapped > 0, -nudge, nudge)

    def _moved(self, side: int, reach: float) -> Floats:
        """The rates at a multiplier, which nears its limit as `reach` grows."""
        family, scale, rate = self.groups.family, self.groups.scale, self._rate
        pull = side * self.weights / self.groups.size

        def step(unit: Floats, down: Floats | float, up: Floats | float) -> Floats:
            stiffness = np.max(np.abs(pull) / np.where(pull < 0, down, up))
            return np.asarray(pull / (np.exp(-reach) * np.abs(unit).max() + stiffness))

        if scale.name == family.link.name:
            return rate + step(self.weights, rate, family.largest_mean - rate)
        if scale.name:  # the log of a risk
            own = step(self.weights, rate, np.inf)
            return (rate + own) / (1 + own)
        if np.isinf(family.largest_mean):
            return rate / (1 - step(pull, np.inf, 1.0))
        own = step(pull, np.inf, np.inf)
        root = np.sqrt((1 - own) ** 2 + 4 * own * rate)
        is_small = own < 1  # each form of the quadratic's root keeps its digits
        above = np.where(is_small, 2 * rate, root + own - 1)
        return np.asarray(above / np.where(is_small, 1 - own + root, 2 * own))

    def _value(self, rate: Floats) -> float:
        return float(self.weights @ self.groups.scale.forward(self.groups.inside(rate)))

    def _solve(self, side: int, excess: Callable[[Floats], float]) -> Floats:
        """The rates at which a function that rises on the way to a side is zero."""

        def at(reach: float) -> float:
            return excess(self._moved(side, reach))

        low, high = _REACH
        if at(low) >= 0 or at(high) <= 0:
            return self._moved(side, low if at(low) >= 0 else high)
        return self._moved(side, optimize.brentq(at, low, high, xtol=1e-11))

    def statistic(self, value: float) -> float:
        """The signed root of the likelihood ratio statistic, which stands for t."""
        if np.isnan(self.estimate) or value == self.estimate:
            return 0.0
        side = 1 if value > self.estimate else -1
        rate = self._solve(side, lambda own: side * (self._value(own) - value))
        return float(-side * np.sqrt(self.groups.rise(rate)))

    def end(self, side: int, critical: float) -> float:
        """The end of the interval, below if `side` is -1."""
        if np.isnan(critical) or not side * self.estimate < np.inf:
            return np.nan if np.isnan(critical) else side * np.inf

        def excess(rate: Floats) -> float:
            return float(np.log1p(self.groups.rise(rate)) - np.log1p(critical**2))

        return self._value(self._solve(side, excess))


class ModelProfile(Profile):
    """That of a function of a model's parameters."""

    def __init__(self, likelihood: Likelihood, weights: sparse.csr_array) -> None:
        self.likelihood, self.weights = likelihood, weights.toarray()
        self.best = float(self.weights[0, likelihood.free] @ likelihood.estimate)
        self.far = abs(self.best) + _FAR * np.abs(self.weights).max()
        self._at_far = {side: abs(self.statistic(side * self.far)) for side in (-1, 1)}
        flat = [side for side in (-1, 1) if self._at_far[side] < 1e-3]
        self.estimate = (sum(flat) or np.nan) * np.inf if flat else self.best

    def statistic(self, value: float) -> float:
        """The signed root of the likelihood ratio statistic, which stands for t."""
        rise = self.likelihood.rise(self.weights, np.array([value]))
        return float(np.sign(self.best - value) * np.sqrt(0 if rise < 1e-8 else rise))

    def end(self, side: int, critical: float) -> float:
        """The end of the interval, below if `side` is -1."""
        if not self._at_far[side] > critical:
            return side * np.inf if self._at_far[side] <= critical else np.nan

        def excess(value: float) -> float:
            return abs(self.statistic(value)) - critical

        with suppress(ValueError):  # which it raises if a fit on the way fails
            return float(optimize.brentq(excess, self.best, side * self.far, xtol=1e-8))
        return np.nan


def profiles(
    likelihood: Likelihood | None,
    weights: sparse.csr_array | None,
    std_error: Floats,
) -> dict[int, Profile]:
    """Those of the unbounded functions, by their positions."""
    if likelihood is None or weights is None:
        return {}
    rows = np.flatnonzero(is_huge(weights, std_error))
    return {int(row): ModelProfile(likelihood, weights[[row]]) for row in rows}


def group_profiles(
    groups: GroupRates, matrix: sparse.csr_array, std_error: Floats
) -> dict[int, Profile]:
    """The same for the rows of a matrix that involve a group at an end of the scale."""
    found: dict[int, Profile] = {}
    for row in np.flatnonzero((abs(matrix) @ groups.is_at_end > 0) & (std_error > 0)):
        own = slice(*matrix.indptr[row : row + 2])
        is_used = matrix.data[own] != 0
        involved = groups.take(matrix.indices[own][is_used])
        found[int(row)] = GroupProfile(involved, matrix.data[own][is_used])
    return found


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
