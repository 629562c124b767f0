"""Find the covariances at which the restricted likelihood is largest."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import linalg

from ..._core.messages import listing
from ..._core.typing import Floats
from .covariances import Covariance, Free
from .likelihood import Evaluation
from .problem import Problem

MAX_STEPS = 200
_N_HALVINGS = 30
_N_ROUGH_STEPS = 10  # after which even a large problem gets the exact Hessian
# A fit has converged if its deviance is predicted to fall by less than the first of
# these, or by less than the second when rounding allows no further step.
_TOLERANCE, _ROUNDING_TOLERANCE = 1e-11, 1e-4
_FEW_ROWS = 300
_NEAR_PEAK = 0.01  # a fall in the deviance that one step predicts well


class Optimum(NamedTuple):
    """Where a search ended."""

    point: Evaluation
    has_converged: bool


def _is_small(point: Evaluation) -> bool:
    """Whether the exact Hessian costs little more than the average information."""
    return (
        point.spans[-1].stop * len(point.gram) <= 600 and point.problem.n_rows <= 20_000
    )


def _absolute(matrix: Floats) -> Floats:
    values, vectors = np.linalg.eigh(matrix)
    return np.asarray((vectors * np.abs(values)) @ vectors.T)


def rates(point: Evaluation) -> Floats:
    """How fast each coordinate moves its covariance."""
    return np.concatenate([covariance.rates for covariance in point.covariances])


def hessian(point: Evaluation, is_exact: bool) -> Floats:
    """That of the deviance in the coordinates, or else a positive stand-in for it."""
    pairs = zip(point.covariances, point.gradient_matrices, strict=True)
    curvatures = [covariance.curvature(gradient) for covariance, gradient in pairs]
    linear = point.average_information
    if is_exact:
        linear = 2 * linear - point.expected_information
    else:
        curvatures = [_absolute(curvature) for curvature in curvatures]
    return np.asarray(
        linear * np.outer(rates(point), rates(point)) + linalg.block_diag(*curvatures)
    )


def inverse_root(matrix: Floats, least: float = 1e-10) -> tuple[Floats, bool]:
    """A root of the inverse on the positive axes, and whether no axis is negative."""
    sizes = np.sqrt(np.maximum(np.abs(np.diag(matrix)), 1e-200))
    values, vectors = np.linalg.eigh(matrix / np.outer(sizes, sizes))
    kept = values > least
    return vectors[:, kept] / np.sqrt(values[kept]) / sizes[:, None], bool(
        values[0] > -least
    )


def _tried(point: Evaluation, covariances: Sequence[Covariance]) -> Evaluation | None:
    """The problem at other covariances, unless they are worse beyond rounding."""
    try:
        trial = Evaluation(point.problem, covariances)
    except np.linalg.LinAlgError:
        return None
    slack = 1e-14 * (point.problem.n_rows + abs(point.deviance))
    return trial if trial.deviance <= point.deviance + slack else None


def _newton(point: Evaluation, is_exact: bool) -> tuple[Floats, float]:
    """A step, and the fall in deviance that it should bring."""
    gradient = rates(point) * point.along_directions(point.gradient_matrices)
    root, is_positive = inverse_root(hessian(point, is_exact))
    if not is_positive:
        root, _ = inverse_root(hessian(point, False))
    whitened = root.T @ gradient
    return -root @ whitened, float(whitened @ whitened / 2)


def _searched(point: Evaluation, step: Floats) -> Evaluation | None:
    pairs = list(zip(point.covariances, point.spans, strict=True))
    for length in 0.5 ** np.arange(_N_HALVINGS):
        if trial := _tried(point, [c.moved(length * step[span]) for c, span in pairs]):
            return trial
    return None


def _escaped(point: Evaluation) -> Evaluation | None:
    """Raise a variance that is stuck near zero, where its coordinates have no slope."""
    for number, covariance in enumerate(point.covariances):
        if not isinstance(covariance, Free):
            continue
        values, vectors = np.linalg.eigh(point.gradient_matrices[number])
        if values[0] >= 0:
            continue
        direction, span = np.outer(vectors[:, 0], vectors[:, 0]), point.spans[number]
        weights = np.tensordot(covariance.basis, direction)
        curvature = weights @ point.average_information[span, span] @ weights
        if not 0 < curvature < values[0] ** 2 / (2e-2 * _ROUNDING_TOLERANCE):
            continue
        others = list(point.covariances)
        for length in -values[0] / curvature * 0.25 ** np.arange(10):
            others[number] = Free.of(
                covariance.matrix + length * direction, covariance.floor
            )
            trial = _tried(point, others)
            if trial and trial.deviance < point.deviance - 1e-3 * _ROUNDING_TOLERANCE:
                return trial
    return None


def descend(point: Evaluation) -> Optimum:
    """Take Newton's steps until the deviance stops falling."""
    is_small = _is_small(point)
    tolerance = _TOLERANCE if is_small else 1e4 * _TOLERANCE
    for number in range(MAX_STEPS):
        step, gain = _newton(point, number >= (2 if is_small else _N_ROUGH_STEPS))
        better = _searched(point, step) if gain > tolerance else None
        if better and (
            gain > _ROUNDING_TOLERANCE or better.deviance < point.deviance - gain / 100
        ):
            point = better
        elif escaped := _escaped(point):
            point = escaped
        else:
            return Optimum(better or point, gain < _ROUNDING_TOLERANCE)
    return Optimum(point, False)


def check_identified(point: Evaluation, has_errors: bool = True) -> None:
    """Refuse covariances of which some change would leave the likelihood as it is."""
    information = (
        point.expected_information if _is_small(point) else point.average_information
    )
    information = information * np.outer(rates(point), rates(point))
    if not has_errors:  # then their one variance is known
        information[-1], information[:, -1] = 0, 0
        information[-1, -1] = max(information.max(), 1)
    values, vectors = np.linalg.eigh(information)
    flat = np.abs(vectors[:, values < 1e-10 * max(values[-1], 1)]).max(
        axis=1, initial=0
    )
    pairs = zip(point.problem.places, point.spans, strict=True)
    names = list(
        dict.fromkeys(place.name for place, span in pairs if flat[span].max() > 1e-3)
    )
    if len(names) > 1:
        raise UnidentifiedError(
            f"The data cannot tell the variances of {listing(names)} apart, because "
            "they group the rows alike, or one takes in the other. Drop one of the "
            "random terms or slopes, or choose a simpler correlation.",
            names,
        )
    if names:
        raise UnidentifiedError(
            f"The data cannot identify the covariance of {listing(names)}. The fixed "
            "terms may account for all of it, or it may have more parameters than the "
            "rows of a level can show. Take its columns out of terms, or simplify it.",
            names,
        )


class UnidentifiedError(ValueError):
    """A covariance has parameters on which the data have no bearing."""

    def __init__(self, message: str, names: Sequence[str] = ()) -> None:
        super().__init__(message)
        self.names = names  # of the covariances


def maximize(problem: Problem) -> Optimum:
    """The best optimum. Few rows may have several, so they get further starts."""
    first = Evaluation(problem, problem.start)
    check_identified(first)
    best = descend(first)
    n_random = sum(isinstance(c, Free) and not c.floor for c in problem.start)
    is_singular = any(is_zero(best.point, number).any() for number in range(n_random))
    if (
        problem.n_rows <= _FEW_ROWS
        and n_random
        and (is_singular or not best.has_converged)
    ):
        # Start again with nearly all of the variance in the random terms.
        start = [
            replace(c, sd=c.sd * (2 if number < n_random else 0.2))
            if isinstance(c, Free)
            else c
            for number, c in enumerate(problem.start)
        ]
        other = descend(Evaluation(problem, start))
        if other.point.deviance < best.point.deviance - 1e-7:
            return other
    return best


def is_zero(point: Evaluation, number: int) -> np.ndarray:
    """For each axis of a covariance, whether the data put its variance at zero."""
    covariance = point.covariances[number]
    if not isinstance(covariance, Free):
        return np.zeros(1, dtype=bool)
    axes = covariance.axes
    information = np.sum(axes * (point.trace_matrices[number] @ axes), axis=0)
    return np.asarray(covariance.sd**2 * information < 1e-6)


def least_full_deviance(restricted: Evaluation) -> float:
    """That of the full likelihood, whose peak is near that of the restricted one."""
    problem = replace(restricted.problem, is_restricted=False)
    point = Evaluation(problem, restricted.covariances)
    _, gain = _newton(point, is_exact=False)
    if gain < _NEAR_PEAK and not _is_small(point):
        return point.deviance - gain
    return descend(point).point.deviance
