"""Choose what the user left open: the random slopes and the covariance over time."""

from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ..._core.typing import Floats
from ..._data.relations import Grouping
from .optimize import Optimum, UnidentifiedError, is_zero, maximize
from .problem import make_problem
from .schedules import classes_over_time

MAX_UNSTRUCTURED = 40  # times
MAX_CHANGES = 300_000_000  # covariance parameters times the dense system's entries
_MOST_AUTO_TIMES = 15
_LEAST_ROWS = 5  # at each time, for it to have a variance of its own


class Candidate(NamedTuple):
    """A covariance model, fitted."""

    grouping: Grouping
    correlation: str
    optimum: Optimum

    @property
    def aic(self) -> float:
        """Akaike's criterion, up to a constant."""
        point, has_converged = self.optimum
        return point.deviance + 2 * point.spans[-1].stop if has_converged else np.inf


def _fit(grouping: Grouping, columns: Floats, correlation: str) -> Candidate:
    problem = make_problem(grouping, columns, correlation)
    n_parameters = sum(len(covariance.basis) for covariance in problem.start)
    if n_parameters * (problem.n_outer + problem.n_fixed) ** 2 > MAX_CHANGES:
        raise ValueError(
            f"This model has {n_parameters:,} covariance parameters beside "
            f"{problem.n_outer + problem.n_fixed:,} effects, which is past the "
            "limit. Choose a simpler covariance, fewer random_slopes, or fewer terms."
        )
    point, has_converged = maximize(problem)
    errors = range(len(grouping.random), len(problem.places))
    is_singular = any(is_zero(point, number).any() for number in errors)
    # A singular covariance over time has an unbounded likelihood.
    is_unbounded = is_singular and grouping.repeats is not None and not grouping.random
    optimum = Optimum(point, has_converged and not is_unbounded)
    return Candidate(grouping, correlation, optimum)


def simpler(grouping: Grouping, suspects: Sequence[str] = ()) -> Grouping | None:
    """Without the last automatic effect, if there is one among the suspected terms."""
    terms = list(grouping.random)
    for number, term in reversed(list(enumerate(terms))):
        if term.n_automatic and (not suspects or term.name in suspects):
            terms[number : number + 1] = term.without_last()
            return grouping._replace(random=terms)
    return None


def _fit_supported(grouping: Grouping, columns: Floats, correlation: str) -> Candidate:
    """Fit as many of the automatic effects as the data support."""
    try:
        fitted = _fit(grouping, columns, correlation)
    except UnidentifiedError as error:
        if (fewer := simpler(grouping, error.names)) is None:
            raise
        return _fit_supported(fewer, columns, correlation)
    if not fitted.optimum.has_converged:
        fewer = simpler(grouping)
        return _fit_supported(fewer, columns, correlation) if fewer else fitted
    # A variance of zero changes no estimate, but would cost degrees of freedom.
    kept = [
        term
        for number, term in enumerate(grouping.random)
        if term.is_given or not is_zero(fitted.optimum.point, number).all()
    ]
    if len(kept) == len(grouping.random):
        return fitted
    return _fit_supported(grouping._replace(random=kept), columns, correlation)


def _fit_autoregressive(grouping: Grouping, columns: Floats) -> Candidate:
    """AR(1) beside the subjects' own effects, with variances by time if AIC prefers."""
    repeats = grouping.repeats
    assert repeats is not None
    fitted = _fit_supported(grouping, columns, "ar1")
    has_rows = np.bincount(repeats.time).min() >= _LEAST_ROWS
    if grouping.classes is None and has_rows and len(repeats.times) <= MAX_UNSTRUCTURED:
        by_time = grouping._replace(variance_class=repeats.time, classes=repeats.times)
        try:
            other = _fit_supported(by_time, columns, "ar1")
        except UnidentifiedError:
            return fitted
        return min(fitted, other, key=lambda own: own.aic)
    return fitted


def _suits_unstructured(grouping: Grouping) -> bool:
    repeats = grouping.repeats
    assert repeats is not None
    row_class, _ = classes_over_time(repeats, grouping.variance_class)
    firsts = np.unique(repeats.subject, return_index=True)[1]
    n_subjects = np.bincount(row_class[firsts]).min()
    return bool(len(repeats.times) <= min(_MOST_AUTO_TIMES, n_subjects / 2))


def choose_covariance(
    grouping: Grouping, columns: Floats, correlation: str
) -> Candidate:
    """Fit the model that was asked for, or else the richest that the data support."""
    repeats = grouping.repeats
    if repeats is None:
        return _fit_supported(grouping, columns, "")
    if correlation == "unstructured" and len(repeats.times) > MAX_UNSTRUCTURED:
        raise ValueError(
            f'correlation="unstructured" takes up to {MAX_UNSTRUCTURED} times, and '
            f'time has {len(repeats.times):,}. Use "ar1", or a random slope.'
        )
    # A named correlation stands for all that the rows of a subject share.
    plain = grouping._replace(
        random=[term for term in grouping.random if not term.is_fallback]
    )
    if correlation in ("unstructured", "compound"):
        return _fit_supported(plain, columns, correlation)
    if correlation == "auto" and _suits_unstructured(grouping):
        with suppress(UnidentifiedError):
            fitted = _fit_supported(plain, columns, "unstructured")
            if fitted.optimum.has_converged:
                return fitted
    if repeats.order_problem:
        raise ValueError(repeats.order_problem)
    if correlation == "ar1":
        return _fit_supported(plain, columns, "ar1")
    return _fit_autoregressive(grouping, columns)
