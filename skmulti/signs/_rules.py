"""Rules that turn z-scores into an acceptance region.

Each also gives every z-score the smallest alpha at which it would get a sign.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import interpolate, special

from .._core.typing import Bools, Floats
from .._numerics.solvers import minimize_from_grid
from ._atoms import REACH, Atoms

_KNOTS = 4 * np.sinh(np.linspace(0, np.arcsinh(REACH / 4), 80))
_FINE = 4 * np.sinh(np.linspace(0, np.arcsinh(REACH / 4), 4000))
SIGNED_KNOTS = np.append(-_KNOTS[:0:-1], _KNOTS)
_SIGNED_FINE = np.append(-_FINE[:0:-1], _FINE)

# The posterior rule gives no sign to a z-score nearer to zero than this. Real z-scores
# share small biases, which a prior reads as a lean that would give them all one sign.
LEAST_Z = 1.0


class Decision(NamedTuple):
    """Signs are inferred strictly outside (lower, upper)."""

    lower: float
    upper: float
    min_alpha: Floats
    least_odds: float = np.inf  # for the posterior rule, the log odds that get a sign


def infer(z: Floats, lower: float, upper: float) -> np.ndarray:
    """-1, 0 or 1. An infinite z always has a sign, and an exact zero never does."""
    above, below = (z > upper) | (z == np.inf), (z < lower) | (z == -np.inf)
    return np.asarray((above.astype(np.int64) - below) * (z != 0))


def _unsort(values: Floats, order: np.ndarray) -> Floats:
    result = np.empty(len(values))
    result[order] = values
    return result


def _edge(z: Floats, chosen: Bools, ideal: float) -> float:
    """The threshold nearest the ideal that exactly the chosen z-scores exceed."""
    ideal = float(np.max(z, where=~chosen & (z != 0), initial=ideal))
    first = np.min(z, where=chosen & np.isfinite(z), initial=np.inf)
    return float(ideal if first == np.inf else min(ideal, np.nextafter(first, -np.inf)))


def step_up(z: Floats, alpha: float, factor: int, lag: int) -> Decision:
    """Infer the k largest if the k-th p-value is at most factor·alpha·(k - lag)/m."""
    size, m = np.abs(z), len(z)
    order = np.argsort(size)
    needed = special.ndtr(-size[order])
    needed *= 2 * m / factor
    needed /= np.maximum(np.arange(m, 0, -1) - lag, 1)
    needed[max(m - lag, 0) :] = 1.0
    min_alpha = _unsort(np.minimum.accumulate(np.minimum(needed, 1.0)), order)
    chosen = (min_alpha <= alpha) & (z != 0)
    level = factor * alpha * max(max(int(chosen.sum()), 1) - lag, 0) / m
    upper = _edge(size, chosen | np.isinf(z), -special.ndtri(min(level, 1) / 2))
    return Decision(-upper, upper, min_alpha)


def region(alpha: Floats | float, split: Floats | float) -> tuple[Floats, Floats]:
    """The acceptance region that spends a share `split` of alpha on the lower tail."""
    return special.ndtri(alpha * split), -special.ndtri(alpha * (1 - split))


def best_split(atoms: Atoms, alpha: float, goal: str) -> float:
    """The split with the most discoveries, or the least error rate, at one level."""

    def loss(split: Floats) -> Floats:
        error, discoveries = atoms.rates(*region(alpha, split))
        return error if goal == "mser" else -discoveries

    grid = np.linspace(0, 1, 21)
    losses = loss(grid)
    if np.ptp(losses) < 1e-12:
        return 0.5
    return minimize_from_grid(loss, grid, losses)[0]


def fixed(z: Floats, alpha: float, split: float) -> Decision:
    """Test every effect at level alpha."""
    lower, upper = region(alpha, split)
    share = np.maximum(np.where(z < 0, split, 1 - split), 1e-300)
    min_alpha = np.minimum(np.maximum(special.ndtr(-np.abs(z)), 1e-300) / share, 1.0)
    return Decision(min(float(lower), 0.0), max(float(upper), 0.0), min_alpha)


def _refine(log_odds: Floats) -> Floats:
    """Log odds at the fine grid, strictly rising, from their values at the knots."""
    curve = interpolate.CubicSpline(SIGNED_KNOTS, log_odds)(_SIGNED_FINE)
    return np.asarray(np.maximum.accumulate(curve) + 1e-9 * _SIGNED_FINE)


def _partner(atoms: Atoms, split: float | None) -> Callable[[int], Floats]:
    """For each fine threshold on one side, the threshold on the other."""
    if split is not None:
        odds = special.logit(split)
        return lambda side: (
            -special.ndtri_exp(
                np.minimum(
                    special.log_ndtr(-_FINE) + (-odds if side else odds), np.log(0.5)
                )
            )
        )
    # Discoveries are most when a sign is as doubtful at one edge as at the other.
    curve = _refine(np.subtract(*atoms.log_joint(SIGNED_KNOTS)))

    def balanced(side: int) -> Floats:
        sign = -1 if side else 1
        own = np.interp(sign * _FINE, _SIGNED_FINE, curve)
        return np.asarray(np.maximum(-sign * np.interp(-own, curve, _SIGNED_FINE), 0))

    return balanced


def tight(z: Floats, alpha: float, atoms: Atoms, split: float | None) -> Decision:
    """The smallest region whose MSER is alpha; a split of None is chosen too."""
    tails = [
        interpolate.CubicSpline(_KNOTS, atoms.log_tail(side, _KNOTS), axis=1)
        for side in (0, 1)
    ]
    partner, edges = _partner(atoms, split), []
    min_alpha = np.ones(len(z))
    for side, sign in enumerate((1, -1)):
        other = tails[1 - side](np.minimum(partner(side), REACH))
        total, error = np.logaddexp(tails[side](_FINE), other)
        curve = np.minimum.accumulate(np.minimum(error - total, 0))
        rows = np.flatnonzero(sign * z > 0)
        min_alpha[rows] = np.exp(np.interp(sign * z[rows], _FINE, curve))
        edges.append(float(np.interp(-np.log(alpha), -curve, _FINE, right=np.inf)))
    return Decision(-edges[1], edges[0], min_alpha)


def odds_at(z: Floats, log_odds: Floats) -> Floats:
    """The log odds of a positive effect, from their values at `SIGNED_KNOTS`."""
    return np.where(np.isinf(z), z, np.interp(z, _SIGNED_FINE, _refine(log_odds)))


def infer_by_odds(z: Floats, odds: Floats, least_odds: float) -> np.ndarray:
    """The posterior rule's signs, where the odds depend on more than z."""
    is_sure = (np.sign(z) * odds >= least_odds) & (np.abs(z) >= LEAST_Z)
    return np.where(is_sure | np.isinf(z), np.sign(z), 0).astype(np.int64)


def posterior(z: Floats, alpha: float, odds: Floats, log_odds: Floats) -> Decision:
    """Infer the surest signs while their mean chance of error is at most alpha.

    Only z-scores of at least `LEAST_Z` in size, whose own sign is the likelier one,
    take part. `odds` has each one's log odds of a positive effect. The region is where
    the curve `log_odds`, which is given at `SIGNED_KNOTS`, is too doubtful.
    """
    rows = np.flatnonzero((np.abs(z) >= LEAST_Z) & (np.sign(odds) == np.sign(z)))
    rows = rows[np.argsort(-np.abs(odds[rows]))]
    doubt = -np.abs(odds[rows])
    mean = np.cumsum(special.expit(doubt)) / np.arange(1, len(doubt) + 1)
    mean[:-1][doubt[:-1] == doubt[1:]] = 1.0  # ties stand or fall together
    mean = np.minimum.accumulate(mean[::-1])[::-1]
    min_alpha = np.ones(len(z))
    min_alpha[rows] = mean

    n_chosen = np.count_nonzero(mean <= alpha)
    cut = max(-special.logit(alpha), 0.0)
    cut = min(cut, -doubt[n_chosen - 1]) if n_chosen else cut
    lower, upper = np.interp(
        [-cut, cut], _refine(log_odds), _SIGNED_FINE, -np.inf, np.inf
    )
    nearest = np.nextafter(LEAST_Z, 0)  # the edge itself gets no sign
    return Decision(min(lower, -nearest), max(upper, nearest), min_alpha, float(cut))


def fitted_to(z: Floats, alpha: float, decision: Decision) -> Decision:
    """Move a region's edges, so that rounding in them changes no z-score's sign."""
    chosen = decision.min_alpha <= alpha
    upper = _edge(z, chosen & (z > 0), decision.upper)
    lower = -_edge(-z, chosen & (z < 0), -decision.lower)
    return decision._replace(lower=lower, upper=upper)
