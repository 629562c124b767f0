"""Find the largest marginal likelihood, and the covariance of its parameters."""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from ..._core.typing import Floats
from .likelihood import MarginalLikelihood, Position

MAX_STEPS = 200
_N_ROUNDS = 6
_FIRST_SD = 0.6
LARGEST_SD = 25.0  # on the scale of the link, which stands for an infinite one
_STEP = 1e-4  # of a forward difference of the gradient, in standard errors
_FLAT = 1e-4  # a curvature, relative to the expected one


class MarginalOptimum(NamedTuple):
    """Where a search ended."""

    point: Position
    covariance: Floats | None  # None if it did not converge


def _first_point(
    likelihood: MarginalLikelihood, spread: float
) -> tuple[Position, Floats]:
    """A start, and a guess at the covariance of the parameters."""
    layout, fixed = likelihood.layout, likelihood.fixed
    factor = _FIRST_SD * np.eye(len(layout.is_free))
    spreads = [spread] * likelihood.response.has_spread
    start = np.concatenate([np.zeros(fixed.shape[1]), factor[layout.is_free], spreads])
    point = likelihood(start)
    assert likelihood.information is not None
    columns = layout.columns(layout.design @ factor)
    weighted = fixed * point.weight[:, None]
    shared = columns.T @ weighted
    of_fixed = fixed.T @ weighted - shared.T @ likelihood.information.solve(shared)
    # Each level tells of its variance as far as its own effect is known.
    known = (1 - 1 / (1 + point.weight @ columns.power(2))) ** 2
    by_effect = np.concatenate([known[own].sum(axis=0) for own in layout.places])
    of_factor = 2 * by_effect[np.nonzero(layout.is_free)[0]] / _FIRST_SD**2
    of_rows = np.sum(np.minimum(spread**2 * point.weight, 1) ** 2)
    diagonal = 1 + np.append(of_factor, [2 * of_rows / own**2 for own in spreads])
    return point, linalg.block_diag(np.linalg.inv(of_fixed), np.diag(1 / diagonal))


def _higher(
    likelihood: MarginalLikelihood, point: Position, step: Floats
) -> Position | None:
    """A point some way along a step that is no lower, unless rounding allows none."""
    of_variances = slice(likelihood.fixed.shape[1], None)
    room = 0.5 + np.abs(point.parameters[of_variances]) / 2
    longest = max(
        np.max(np.abs(step[of_variances]) / room),
        np.abs(likelihood.fixed @ step[: of_variances.start]).max() / 10,
    )
    for length in 0.3 ** np.arange(15) / max(longest, 1):
        try:
            trial = likelihood(point.parameters + length * step)
        except np.linalg.LinAlgError:
            continue
        if trial.value >= point.value - 1e-13 * abs(point.value):
            return trial
    return None


def _is_runaway(likelihood: MarginalLikelihood, point: Position) -> bool:
    of_variances = point.parameters[likelihood.fixed.shape[1] :]
    return bool(np.abs(of_variances).max() > LARGEST_SD)


def _climb(
    likelihood: MarginalLikelihood, point: Position, inverse: Floats, tolerance: float
) -> tuple[Position, Floats]:
    """Take the steps of BFGS, which improve the guess at the inverse Hessian."""
    for _ in range(MAX_STEPS):
        step = inverse @ point.gradient
        if step @ point.gradient < tolerance or _is_runaway(likelihood, point):
            break
        if (higher := _higher(likelihood, point, step)) is None:
            break
        step, fall = (
            higher.parameters - point.parameters,
            point.gradient - higher.gradient,
        )
        if (curvature := step @ fall) > 0:
            turn = np.eye(len(step)) - np.outer(step, fall) / curvature
            inverse = turn @ inverse @ turn.T + np.outer(step, step) / curvature
        else:  # the likelihood is convex here, so go further next time
            inverse = 2 * inverse
        point = higher
    return point, inverse


def _curvatures(
    likelihood: MarginalLikelihood, point: Position, guess: Floats
) -> tuple[Floats, Floats]:
    """Minus the Hessian, as its curvatures along axes that a guess has scaled."""
    root, falls = np.linalg.cholesky(guess), []
    for direction in root.T:
        likelihood.effects = point.effects
        moved = likelihood(point.parameters + _STEP * direction)
        falls.append((point.gradient - moved.gradient) @ root / _STEP)
    curvatures, axes = np.linalg.eigh((np.array(falls) + np.transpose(falls)) / 2)
    return curvatures, root @ axes


def find_summit(likelihood: MarginalLikelihood, spread: float) -> MarginalOptimum:
    """Climb, and check by the Hessian that the point is a maximum and no saddle."""
    point, guess = _first_point(likelihood, spread)
    inverse, tolerance = guess, 1e-11 if len(point.weight) < 20_000 else 1e-5
    for _ in range(_N_ROUNDS):
        point, inverse = _climb(likelihood, point, inverse, tolerance)
        if _is_runaway(likelihood, point):
            break
        try:
            curvatures, axes = _curvatures(likelihood, point, guess)
        except np.linalg.LinAlgError:
            break
        inverse = (axes / np.maximum(np.abs(curvatures), _FLAT)) @ axes.T
        if curvatures[0] < -_FLAT:
            step = axes[:, 0] / np.sqrt(-curvatures[0])
            way_out = np.copysign(1, step @ point.gradient) * step
            higher = _higher(likelihood, point, way_out)
            if higher is not None and higher.value > point.value + 1e-6:
                point = higher
                continue
        step = inverse @ point.gradient
        if (gain := step @ point.gradient) < 1e-4:
            # So short a step leaves the effects as they are.
            moved, value = point.parameters + step, point.value + float(gain) / 2
            return MarginalOptimum(
                point._replace(parameters=moved, value=value), inverse
            )
    return MarginalOptimum(point, None)
