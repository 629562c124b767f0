"""Fit a mixed model, and say how sure its covariance is."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._core.typing import Floats
from ..._data.design import Sample
from ..._data.relations import Grouping
from ..._model.fitted import Coding, FittedModel
from ..._model.variances import KENWARD_ROGER, Approximation
from .choice import choose_covariance
from .likelihood import Evaluation
from .optimize import (
    descend,
    hessian,
    inverse_root,
    least_full_deviance,
    rates,
)
from .problem import make_problem, standardizer
from .schedules import Schedules, classes_over_time

_RIDGE = 1e-8
_AFFORDABLE = 2e7  # rows x covariance parameters x fixed effects


def _root(covariances: Floats) -> Floats:
    values, axes = np.linalg.eigh(covariances)
    return np.asarray(axes * np.sqrt(np.maximum(values, 0))[..., None, :])[..., ::-1]


@dataclass(frozen=True)
class Reml:
    """The optimum, in units in which least squares leaves a residual variance of 1."""

    coding: Coding
    grouping: Grouping  # with precisions whose geometric mean is 1
    correlation: str
    columns: Floats  # as `make_problem` takes them
    point: Evaluation
    has_converged: bool
    plain_estimate: Floats  # by least squares, for the orthonormal columns
    unit: float  # in the cells' working units
    mean_precision: float

    @property
    def to_coefficients(self) -> Floats:
        """What turns coefficients of the orthonormal columns into the coding's."""
        return np.asarray(
            self.unit * np.sqrt(self.mean_precision) * self.coding.whitener
        )

    @property
    def log_likelihood(self) -> float:
        """The restricted one, for y's own units and differences from first levels."""
        n_rows, n_fixed = len(self.columns), self.point.problem.n_fixed
        variance = (self.unit * self.coding.plain.cells.scale) ** 2
        log_determinant = np.linalg.slogdet(self.to_coefficients / self.unit)[1]
        volume = log_determinant - self.coding.log_units
        deviance = self.point.deviance + (n_rows - n_fixed) * np.log(
            2 * np.pi * variance
        )
        return float(volume - deviance / 2)

    def full_likelihood(self) -> tuple[float, int]:
        """The maximum of the unrestricted log-likelihood, and its parameters."""
        variance = (self.unit * self.coding.plain.cells.scale) ** 2
        constant = len(self.columns) * np.log(2 * np.pi * variance)
        n_parameters = self.point.problem.n_fixed + self.point.spans[-1].stop
        return -(least_full_deviance(self.point) + constant) / 2, int(n_parameters)

    @property
    def information(self) -> Floats:
        """The expected Hessian of the deviance in the covariances."""
        return self.point.expected_information

    @cached_property
    def parameter_root(self) -> Floats:
        """A root of the parameters' covariance, from their expected information."""
        return inverse_root(self.information / 2)[0]

    @property
    def affords_kenward_roger(self) -> bool:
        """Whether that adjustment would take about as long as the fit, or less."""
        n_rows = sum(part.data.shape[0] for part in self.point.parts)
        work = n_rows * self.point.spans[-1].stop * self.point.problem.n_fixed
        return bool(work <= _AFFORDABLE and len(self.columns) <= 50_000)

    def model(self, method: str) -> FittedModel:
        """The fixed effects, with the degrees of freedom of the named method."""
        point = self.point
        plain = point.errors[point.fixed, point.fixed]
        if method == KENWARD_ROGER:
            root = self.parameter_root
            slopes, bias = point.fixed_changes(root @ root.T)
        else:  # a variance of zero has no slope in its coordinate, and so drops out
            root = rates(point)[:, None] * inverse_root(hessian(point, True) / 2)[0]
            slopes, bias = point.fixed_changes(None)
        if not self.has_converged:  # rounding may then leave the covariance indefinite
            plain = plain + _RIDGE * np.trace(plain) * np.eye(len(plain))
            bias = np.zeros_like(plain)
        lower = np.linalg.cholesky(plain + bias)
        inverse = np.linalg.inv(lower)
        slopes = inverse @ np.tensordot(root, slopes, (0, 0)) @ inverse.T
        approximation = Approximation(method, slopes, inverse @ plain @ inverse.T)
        estimate = self.to_coefficients @ (
            self.plain_estimate + point.effects[point.fixed]
        )
        model = FittedModel.of(
            self.coding, estimate, self.to_coefficients @ lower, approximation
        )
        if self.has_converged:
            return model
        note = (
            "The fit did not converge, so its tests and intervals are NaN, and its "
            "estimates are only the best that were found. The data probably cannot "
            "support so rich a covariance. Name fewer random_slopes, drop variance_by, "
            "or choose a simpler correlation."
        )
        return model.without_variances(note)

    def noise(self, rng: np.random.Generator) -> Floats:
        """A response with the fitted covariance and no fixed effects."""
        grouping, n_rows = self.grouping, len(self.columns)
        roots_of = [_root(covariance.matrix) for covariance in self.point.covariances]
        y = np.zeros(n_rows)
        for term, root in zip(grouping.random, roots_of, strict=False):
            standard = rng.normal(size=(len(term.levels), len(root)))
            effects = standard @ (standardizer(term) @ root).T
            y += np.sum(term.design * effects[term.level], axis=1)
        if grouping.precision is not None:
            y *= np.sqrt(grouping.precision)
        of_errors = np.array(roots_of[len(grouping.random) :])
        repeats = grouping.repeats
        if repeats is None:
            return np.asarray(
                y + of_errors[grouping.variance_class, 0, 0] * rng.normal(size=n_rows)
            )
        row_class, _ = classes_over_time(repeats, grouping.variance_class)
        times = Schedules.of(repeats, self.correlation)
        n_slots = times.times.shape[1]
        draws = rng.normal(size=(len(times.of_subject), n_slots))
        of_errors = of_errors.reshape(len(of_errors), -1, n_slots, n_slots)
        loadings = of_errors[row_class, times.of_subject[repeats.subject], times.slot]
        return np.asarray(y + np.sum(loadings * draws[repeats.subject], axis=1))

    def new_response(self, rng: np.random.Generator) -> Floats:
        """The fixed effects plus new random ones and new errors, in y's own units."""
        estimate = self.plain_estimate + self.point.effects[self.point.fixed]
        scaled = self.columns[:, :-1] @ estimate + self.noise(rng)
        if self.grouping.precision is not None:
            scaled /= np.sqrt(self.grouping.precision)
        return self.coding.plain.cells.location(self.unit * scaled)

    def refitted(self, y: Floats) -> tuple[Floats, Floats]:
        """Another y's coefficients of the orthonormal columns, and their covariance."""
        columns = np.column_stack([self.columns[:, :-1], y])
        problem = make_problem(self.grouping, columns, self.correlation)
        point = descend(Evaluation(problem, self.point.covariances)).point
        return point.effects[point.fixed], point.errors[point.fixed, point.fixed]


def solve_reml(sample: Sample, correlation: str) -> Reml:
    """Fit a sample whose least squares leave some residual variance."""
    rows, grouping = sample.rows, sample.grouping
    assert grouping is not None
    coding = sample.coding()
    remedy = "Lower max_order, or move a factor with many levels to random"
    columns, mean_precision = coding.columns(rows, remedy), 1.0
    if grouping.precision is not None:
        mean_precision = float(np.exp(np.log(grouping.precision).mean()))
        columns *= np.sqrt(grouping.precision)[:, None]
        columns[:, -1] /= np.sqrt(mean_precision)
        grouping = grouping._replace(precision=grouping.precision / mean_precision)
    estimate = columns[:, -1] @ columns[:, :-1]
    columns[:, -1] -= columns[:, :-1] @ estimate
    unit = float(np.sqrt(np.sum(columns[:, -1] ** 2) / (len(columns) - len(estimate))))
    columns[:, -1] /= unit

    grouping, correlation, optimum = choose_covariance(grouping, columns, correlation)
    point, has_converged = optimum
    units = estimate / unit, unit, mean_precision
    return Reml(coding, grouping, correlation, columns, point, has_converged, *units)
