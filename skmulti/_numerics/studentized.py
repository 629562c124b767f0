"""Tails of the largest of several t statistics that share one variance estimate.

With the variance known, the tail of the largest statistic at w is that of a
single one times a smooth *multiplicity* r(w), between 1 and the number of
statistics. It is tabulated once. The studentised tail is then the tail of t
times an average of r, so its relative accuracy is the same however small it is.

The event that the largest exceeds w splits by which one is the largest. Given the
parts of the others that are independent of Z_j, it is the largest when it passes some
threshold T_j. So the tail is the sum over j of E[P(Z_j > max(w, T_j))]. One fixed
quasi-random sample of thresholds serves every w, and keeps the relative error small
however far out w lies: under 0.1% for ten statistics, and about 1% for hundreds.
"""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from scipy import interpolate, optimize, special, stats
from scipy.optimize import elementwise
from scipy.sparse import csgraph
from scipy.stats import qmc

from .._core.typing import Floats, Ints
from .arrays import batches
from .solvers import gauss_panels

# Past the last knot the normal tail is under 1e-260, and r is held constant.
_KNOTS = np.concatenate(
    [
        [0.0],
        np.geomspace(0.004, 0.5, 20)[:-1],
        np.arange(0.5, 7.99, 0.1),
        np.geomspace(8, 35, 25),
    ]
)
_USUAL_NODES = 100
_MAX_ROOTS = 24


def _knots(two_sided: bool) -> Floats:
    return _KNOTS if two_sided else np.append(-_KNOTS[_KNOTS < 9][:0:-1], _KNOTS)


def _log_complement(probability: Floats) -> Floats:
    with np.errstate(divide="ignore"):
        return np.log1p(-np.minimum(probability, 1.0))


def _normal_density(z: Floats) -> Floats:
    return np.exp(-z * z / 2) / math.sqrt(2 * math.pi)


def _range_tail(w: Floats, n_groups: int) -> Floats:
    """P(range / √2 > w) for standard normals, integrated over their maximum."""
    half, step = w[:, None] / np.sqrt(2), 0.1
    z = half + np.arange(-9, 9, step)
    below = special.ndtr(z)
    inside = (n_groups - 1) * _log_complement(special.ndtr(z - 2 * half) / below)
    density = n_groups * _normal_density(z) * below ** (n_groups - 1)
    tail: Floats = step * np.sum(density * -np.expm1(inside), axis=1)
    return tail


def _control_tail(w: Floats, shares: Sequence[float], two_sided: bool) -> Floats:
    """The same for differences from a control, integrated over the control.

    `shares` holds the part of each difference's variance that is the group's own.
    A small one makes the integrand step at z = w, so the nodes crowd there.
    """
    distinct, counts = np.unique(np.clip(shares, 1e-14, 1), return_counts=True)
    fine, w = np.sqrt(distinct[0]), w[:, None]
    start = 0 if two_sided else -9  # the two-sided integrand is even
    ends = np.arcsinh(np.sinh([start - w, np.maximum(w, 0) + 9 - w]) / fine)
    nodes, weights = gauss_panels(int((ends[1] - ends[0]).max()))
    u = ends[0] + (ends[1] - ends[0]) * nodes
    step = (1 + two_sided) * (ends[1] - ends[0]) * weights
    offset = np.arcsinh(fine * np.sinh(u))
    z, weight = w + offset, step * fine * np.cosh(u) / np.cosh(offset)

    inside = np.zeros_like(z)
    for share, count in zip(distinct, counts, strict=True):
        mean, sd = np.sqrt(1 - share) * z, np.sqrt(share)
        outside = special.ndtr((mean - w) / sd)
        if two_sided:
            outside += special.ndtr((-mean - w) / sd)
        inside += count * _log_complement(outside)
    tail: Floats = np.sum(weight * _normal_density(z) * -np.expm1(inside), axis=1)
    return tail


class LargestT:
    """The null distribution of the largest t, or |t|, over independent strata."""

    def __init__(
        self, knots: Floats, strata: Iterable[tuple[Floats, int]], two_sided: bool
    ) -> None:
        """Take each kind of stratum's normal tail at the knots, and its count."""
        self.sides = 2 if two_sided else 1
        inside = sum(count * _log_complement(tail) for tail, count in strata)
        ratio = -np.expm1(inside) / (self.sides * special.ndtr(-knots))
        self._limits, self._bound = (knots[0], knots[-1]), ratio.max()
        spline = interpolate.make_interp_spline(knots, np.log(ratio), k=5)
        self._log_multiplicity = interpolate.PPoly.from_spline(spline)

    @classmethod
    def of_pairs(cls, n_groups: Iterable[int]) -> "LargestT":
        """Tukey's case: the studentised range over √2, given groups per stratum."""
        return _largest_of_pairs(tuple(Counter(n_groups).items()))

    @classmethod
    def of_control(cls, shares: Iterable[Floats], two_sided: bool) -> "LargestT":
        """Dunnett's case, given `_control_tail`'s shares for each stratum."""
        knots = _knots(two_sided)
        kinds = Counter(tuple(np.sort(stratum)) for stratum in shares).items()
        tails = [(_control_tail(knots, kind, two_sided), n) for kind, n in kinds]
        return cls(knots, tails, two_sided)

    @classmethod
    def of_correlated(
        cls, correlation: Floats, two_sided: bool, draws: Floats | None = None
    ) -> "LargestT":
        """The multivariate t, given the correlations of all the statistics.

        With `draws` of the statistics, it is far quicker and less precise.
        """
        kept = distinct_statistics(correlation, two_sided)
        correlation = correlation[np.ix_(kept, kept)]
        is_linked = np.abs(correlation) > 1e-10
        n_strata, stratum = csgraph.connected_components(is_linked, directed=False)
        knots, tails = _knots(two_sided), []
        for number in range(n_strata):
            own = correlation[np.ix_(stratum == number, stratum == number)]
            common = product_form(own, two_sided)
            if common is None:
                z = None if draws is None else draws[kept[stratum == number]]
                tails.append((correlated_tail(knots, own, two_sided, z), 1))
            else:
                shares = list(np.round(1 - common, 12))  # equal ones are counted once
                tails.append((_control_tail(knots, shares, two_sided), 1))
        return cls(knots, tails, two_sided)

    def _average(self, t: Floats, df: Floats) -> Floats:
        """The mean of r(ts), given that one statistic exceeds t; s² is χ²/df."""
        t, df = np.clip(t, -1e150, 1e150)[:, None], df[:, None]
        spread = np.sqrt(0.5 / df)  # of log s
        left, right = 8 * spread + 30 / df, np.minimum(10 * spread, 2.5)
        n_nodes = int(((left + right) / np.minimum(0.05, spread / 2)).max())
        u = -0.5 * np.log1p(np.maximum(t, 0) ** 2 / df)  # near the mode
        u = u - left + (left + right) * np.linspace(0, 1, n_nodes)
        w = t * np.exp(u)
        weight = df * (u - np.expm1(2 * u) / 2) + special.log_ndtr(-w)
        weight = np.exp(weight - weight.max(axis=1, keepdims=True))
        ratio = np.exp(self._log_multiplicity(np.clip(w, *self._limits)))
        mean: Floats = np.sum(weight * ratio, axis=1) / weight.sum(axis=1)
        return mean

    def multiplicity(self, t: Floats, df: Floats) -> Floats:
        """The tail of the largest statistic over that of a single one."""
        if len(t) == 1:
            return self._average(t, df)
        ratio = np.empty(len(t))
        order = np.argsort(df, kind="stable")  # few df need the most nodes
        for at in batches(len(t), _USUAL_NODES):
            rows = order[at]
            ratio[rows] = self._average(t[rows], df[rows])
        return ratio

    def sf(self, t: Any, df: Any) -> Floats:
        """The chance that the largest statistic exceeds each of `t`."""
        t, df = np.broadcast_arrays(np.atleast_1d(t), np.asarray(df, dtype=float))
        tail = self.sides * special.stdtr(df, -t) * self.multiplicity(t, df)
        return np.asarray(np.minimum(tail, 1.0))

    def _roots(self, alpha: float, df: Floats) -> Floats:
        """Solve between the unadjusted quantile and Bonferroni's."""
        tails = np.array(
            [min(1.01 * alpha, (1 + alpha) / 2), 0.99 * alpha / self._bound]
        )
        low, high = stats.t.isf(tails[:, None] / self.sides, df)
        if len(df) == 1:  # the vectorised solver takes far longer to set up

            def excess(t: float) -> float:
                return math.log(self.sf(t, df)[0] / alpha)

            return np.array(
                [optimize.brentq(excess, low[0], high[0], xtol=1e-14, rtol=1e-12)]
            )
        roots: Floats = elementwise.find_root(
            lambda t, df: np.log(self.sf(t, df) / alpha),
            (low, high),
            args=(df,),
            tolerances={"xrtol": 1e-12},
        ).x
        return roots

    def isf(self, alpha: float, df: Floats) -> Floats:
        """The critical value at each of `df`."""
        distinct, inverse = np.unique(df, return_inverse=True)
        if len(distinct) <= _MAX_ROOTS or np.ptp(1 / distinct) < 1e-9:
            return self._roots(alpha, distinct)[inverse]
        curve = np.polynomial.Chebyshev.interpolate(
            lambda x: np.arcsinh(self._roots(alpha, 1 / x)),
            _MAX_ROOTS,
            domain=[1 / distinct[-1], 1 / distinct[0]],
        )
        return np.asarray(np.sinh(curve(1 / df)))


@lru_cache(maxsize=64)
def _largest_of_pairs(kinds: tuple[tuple[int, int], ...]) -> LargestT:
    """Tukey's table is kept, since it depends on the numbers of groups alone."""
    return LargestT(_KNOTS, [(_range_tail(_KNOTS, k), n) for k, n in kinds], True)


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


def distinct_statistics(correlation: Floats, two_sided: bool) -> Ints:
    """The statistics that do not repeat an earlier one."""
    alike = (np.abs(correlation) if two_sided else correlation) > 1 - 1e-10
    return np.flatnonzero(~np.tril(alike, -1).any(axis=1))


def normal_sample(covariance: Floats, n_bits: int) -> Floats:
    """Variables by samples, the same on every call.

    Single precision halves the later work, and its error is far below that of sampling.
    """
    values, vectors = np.linalg.eigh(covariance)
    root = (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T  # no sign to choose
    points = qmc.Sobol(len(root), rng=0).random_base2(n_bits)
    normal = special.ndtri(np.clip(points, 1e-12, 1 - 1e-12))
    return np.asarray(root @ normal.T, dtype=np.float32)


def _thresholds(z: Floats, j: int, correlation: Floats, two_sided: bool) -> Floats:
    """T_j for each sample."""
    rho = correlation[j][:, None].copy()
    rho[j] = 0
    independent = z - rho.astype(np.float32) * z[j]
    to_pass = independent * (1 / (1 - rho)).astype(np.float32)
    if two_sided:  # Z_j must pass the others' negatives too
        independent *= (-1 / (1 + rho)).astype(np.float32)
        np.maximum(to_pass, independent, out=to_pass)
    to_pass[j] = -np.inf
    return np.asarray(to_pass.max(axis=0), dtype=float)


def correlated_tail(
    w: Floats, correlation: Floats, two_sided: bool, draws: Floats | None = None
) -> Floats:
    """The chance that the largest of two or more distinct Z, or |Z|, exceeds each w.

    Every sample serves every j, unless `draws` are given, which the j share out.
    """
    size = len(correlation)
    if draws is None:
        n_bits = int(np.clip(np.log2(_WORK / size**2), _LEAST_BITS, _MOST_BITS))
        z = normal_sample(correlation, n_bits)
        tasks = [(z[:, at], j) for at in batches(z.shape[1], size) for j in range(size)]
    else:
        n_each = draws.shape[1] // size
        tasks = [(draws[:, j * n_each : (j + 1) * n_each], j) for j in range(size)]
    parts = [_thresholds(own, j, correlation, two_sided) for own, j in tasks]
    thresholds = np.sort(np.concatenate(parts))
    beyond = np.append(np.cumsum(special.ndtr(-thresholds[::-1]))[::-1], 0.0)
    n_below = np.searchsorted(thresholds, w)
    # The whole tail is exactly 1, so its error corrects the values that are near 1.
    share = (n_below * special.ndtr(-w) + beyond[n_below]) / beyond[0]
    whole = (2 if two_sided else 1) * beyond[0] * size / len(thresholds)
    return np.asarray(share * whole ** (1 - share))
