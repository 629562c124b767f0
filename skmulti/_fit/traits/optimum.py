"""The likelihood of a linear model whose errors follow a tree, and its maximum."""

import math
from collections.abc import Callable
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize, sparse, special, stats

from ..._core.typing import Floats, Ints
from ..._data.design import Sample
from ..._model.fitted import Coding, FittedModel
from ..._model.variances import SATTERTHWAITE, Approximation
from ..._numerics.solvers import minimize_from_grid
from .genealogy import TreeContrasts
from .processes import Process

_WITHIN_LOGITS = np.array([-36, -24, -16, -10, -6, -3, 0, 3, 7, 14.0])
_FLAT = 1e-7  # in the deviance


class Mixture(NamedTuple):
    """The variances whose sum is that of a row."""

    edges: Floats
    within: float = 0.0  # belongs to one row

    def moved(self, step: "Mixture", size: float) -> "Mixture":
        """Add a multiple of some other variances."""
        return Mixture(self.edges + size * step.edges, self.within + size * step.within)


class Peak(NamedTuple):
    """The best point of a likelihood."""

    parameter: float  # of the process
    within: float  # the share of the variance that is within species
    deviance: float


class Factored(NamedTuple):
    """The whitened columns, as the triangle of their QR factors."""

    triangle: Floats  # the response's column is the last
    log_determinant: float  # of the rows' covariance

    @property
    def restricted_log_determinant(self) -> float:
        """That of the residuals' covariance, up to a constant."""
        pivots = np.abs(np.diag(self.triangle)[:-1])
        return self.log_determinant + 2 * float(np.log(pivots).sum())

    @property
    def sum_sq(self) -> float:
        """That of the whitened residuals."""
        return float(self.triangle[-1, -1] ** 2)


def _minimize(function: Callable[[float], float], grid: Floats) -> tuple[float, float]:
    """The least value's place, or NaN if the function is flat, and that value."""
    values = np.array([function(point) for point in grid])
    if np.ptp(values) < _FLAT:
        return np.nan, values.min()
    return minimize_from_grid(function, grid, values)


class TraitLikelihood:
    """Columns of a design and a response, whose rows belong to the leaves of a tree."""

    def __init__(self, process: Process, leaf: Ints, columns: Floats) -> None:
        self.process, self.tree = process, process.tree
        self._factored: dict[tuple[float, float], Factored] = {}
        self.n_rows, self.n_fixed = len(columns), int(columns.shape[1]) - 1
        self.sizes = np.bincount(leaf)
        averaging = sparse.csr_array((1 / self.sizes[leaf], (leaf, range(len(leaf)))))
        self.means: Floats = averaging @ columns
        self.within_df = len(leaf) - self.tree.n_leaves
        self.within = np.empty((0, columns.shape[1]))
        if self.within_df:
            self.within = np.asarray(np.linalg.qr(columns - self.means[leaf], mode="r"))

    def mixture(self, parameter: float, within: float) -> Mixture:
        """The variances at one value of the process's parameter, which add up to 1."""
        return Mixture((1 - within) * self.process.edges(parameter), within)

    def contrasts(self, mixture: Mixture) -> TreeContrasts:
        """Those of the species' means."""
        return TreeContrasts(self.tree, mixture.edges, mixture.within / self.sizes)

    def factor(self, mixture: Mixture) -> Factored:
        """Whiten the means by their contrasts, and the rest by the variance within."""
        contrasts = self.contrasts(mixture)
        whitened = contrasts.whiten(self.means)
        log_determinant = np.log(contrasts.variances).sum()
        if self.within_df:
            whitened = np.vstack([whitened, self.within / np.sqrt(mixture.within)])
            log_determinant += self.within_df * np.log(mixture.within)
        return Factored(np.asarray(np.linalg.qr(whitened, mode="r")), log_determinant)

    def deviance(self, parameter: float, within: float, restricted: bool) -> float:
        """Minus twice the log-likelihood at the best scale, up to a constant."""
        point = parameter, within
        if point not in self._factored:  # the two likelihoods visit the same grid
            self._factored[point] = self.factor(self.mixture(*point))
        factored = self._factored[point]
        log_sum_sq = math.log(factored.sum_sq)
        if not restricted:
            return self.n_rows * log_sum_sq + factored.log_determinant
        df = self.n_rows - self.n_fixed
        return df * log_sum_sq + factored.restricted_log_determinant

    def profile(self, parameter: float, restricted: bool) -> Peak:
        """The best variance within species, for one value of the parameter."""
        if not self.within_df:
            return Peak(parameter, 0.0, self.deviance(parameter, 0.0, restricted))
        logit, deviance = _minimize(
            lambda logit: self.deviance(parameter, special.expit(logit), restricted),
            _WITHIN_LOGITS,
        )
        return Peak(parameter, special.expit(np.nan_to_num(logit)), deviance)

    def best_parameter(self, restricted: bool) -> float:
        """The likeliest; NaN if every value fits equally well."""
        return _minimize(
            lambda value: self.profile(value, restricted).deviance, self.process.grid
        )[0]

    def interval(
        self, estimate: float, alpha: float, restricted: bool
    ) -> tuple[float, float]:
        """The range of the values that a likelihood ratio test does not reject."""
        if np.isnan(estimate):
            return np.nan, np.nan
        least, limit = (
            self.profile(estimate, restricted).deviance,
            stats.chi2.isf(alpha, 1),
        )

        def excess(value: float) -> float:
            """Near the peak, the root of the deviance is a straight line."""
            rise = self.profile(value, restricted).deviance - least
            return math.sqrt(max(rise, 0)) - math.sqrt(limit)

        lower, upper = (
            end
            if excess(end) <= 0
            else optimize.brentq(excess, end, estimate, xtol=1e-9)
            for end in self.process.grid[[0, -1]].tolist()
        )
        return lower, upper


_ROUNDING = 1e-9  # in columns of length 1
_STEP = 0.05  # the most that a step changes the variance in any direction, as a share


class TraitProblem(NamedTuple):
    """Orthonormal columns, and what least squares on them leaves of the response."""

    coding: Coding
    likelihood: TraitLikelihood
    plain_estimate: Floats
    unit: float  # the length of the residuals, in the cells' working units
    has_copies: bool  # whether the rows of each species were alike, and count once


class TraitOptimum(NamedTuple):
    """The optimum. Its variance and residuals are in the response's own units."""

    model: FittedModel
    mixture: Mixture
    variance: float  # by which the mixture is multiplied
    residuals: Floats  # the mean of each species' rows, less their fixed part


def _steps(
    likelihood: TraitLikelihood, mixture: Mixture, directions: list[Mixture]
) -> Floats:
    """A small step in each direction, which is safe either way."""
    base = likelihood.factor(mixture).log_determinant
    probe = min(1e-9, 1e-3 * (mixture.within or 1), 1e-3 * (1 - mixture.within))
    moved = [likelihood.factor(mixture.moved(own, probe)) for own in directions]
    return np.diag([_STEP * probe / (own.log_determinant - base) for own in moved])


def _satterthwaite(
    likelihood: TraitLikelihood, mixture: Mixture, directions: list[Mixture]
) -> Approximation:
    """Allow for the error in the variances, by their expected information.

    The covariance is linear along the directions, so that information is minus half
    the curvature of the restricted log determinant. It is found by differences.
    """

    def at(step: Floats) -> Factored:
        moved = mixture
        for direction, size in zip(directions, step, strict=True):
            moved = moved.moved(direction, size)
        return likelihood.factor(moved)

    centre = likelihood.factor(mixture)
    steps = _steps(likelihood, mixture, directions)

    def curvature(step: Floats) -> float:
        ends = at(step).restricted_log_determinant, at(-step).restricted_log_determinant
        return sum(ends) - 2 * centre.restricted_log_determinant

    def relative_covariance(step: Floats) -> Floats:
        root = centre.triangle[:-1, :-1] @ np.linalg.inv(at(step).triangle[:-1, :-1])
        return np.asarray(root @ root.T)

    information = np.empty((len(steps), len(steps)))
    for j, k in combinations_with_replacement(range(len(steps)), 2):
        mixed = curvature(steps[j] + steps[k]) - curvature(steps[j] - steps[k])
        information[j, k] = information[k, j] = -mixed / 8
    values, axes = np.linalg.eigh(information)
    # What the data cannot determine is very uncertain, and must not count as known.
    errors = axes / np.sqrt(np.maximum(values, 1e-7 * values[-1]))
    changes = [(relative_covariance(s) - relative_covariance(-s)) / 2 for s in steps]
    slopes = np.tensordot(errors, changes, (0, 0))
    return Approximation(SATTERTHWAITE, slopes, np.eye(likelihood.n_fixed))


def _check_within(likelihood: TraitLikelihood) -> None:
    """Refuse replicates that leave nothing to estimate one of the two variances."""
    design, response = likelihood.within[:, :-1], likelihood.within[:, -1]
    axes, sizes, _ = np.linalg.svd(design, full_matrices=False)
    varying = axes[:, sizes > _ROUNDING]
    if likelihood.n_fixed - varying.shape[1] >= likelihood.tree.n_leaves:
        raise ValueError(
            "The terms give each species its own mean, so nothing is left to show how "
            "much species vary. Add species, or use Anova to compare just these."
        )
    if likelihood.within_df <= varying.shape[1]:
        raise ValueError(
            "The terms take up every difference within species, so nothing is left to "
            "show the variance there. Add rows, or keep one row for each species."
        )
    residuals = response - varying @ (varying.T @ response)
    if np.linalg.norm(residuals) < _ROUNDING:
        raise ValueError(
            "The rows of a species differ in X, but y has no error within any species. "
            "If y is a species' mean, keep one row for each species."
        )


def trait_problem(sample: Sample, process: Process, leaf: Ints) -> TraitProblem:
    """Set up a sample whose least squares leave some residual variance.

    Each row is at a `leaf` of the tree, and each leaf has a row.
    """
    coding = sample.coding(sample.listed_terms or [()])
    columns = coding.columns(sample.rows)
    plain_estimate = columns[:, -1] @ columns[:, :-1]
    columns[:, -1] -= columns[:, :-1] @ plain_estimate
    unit = np.linalg.norm(columns[:, -1])
    columns[:, -1] /= unit

    likelihood = TraitLikelihood(process, leaf, columns)
    has_copies = bool(likelihood.within_df) and not np.any(
        np.abs(likelihood.within) > _ROUNDING
    )
    if has_copies:
        once = np.arange(process.tree.n_leaves)
        likelihood = TraitLikelihood(process, once, likelihood.means)
    elif likelihood.within_df:
        _check_within(likelihood)
    return TraitProblem(coding, likelihood, plain_estimate, float(unit), has_copies)


def full_log_likelihood(problem: TraitProblem, peak: Peak) -> float:
    """That of the response in its own units, at a peak of the unrestricted kind."""
    likelihood = problem.likelihood
    n, unit = likelihood.n_rows, problem.unit * problem.coding.plain.cells.scale
    constant = n * (1 + math.log(2 * math.pi / n) + 2 * math.log(unit))
    return float(-(peak.deviance + constant + np.log(likelihood.sizes).sum()) / 2)


def fit_traits(problem: TraitProblem, peak: Peak, is_estimated: bool) -> TraitOptimum:
    """Fit the model at a peak, whose parameter may have been given."""
    coding, likelihood, plain_estimate, unit, _ = problem
    mixture = likelihood.mixture(peak.parameter, peak.within)
    factored = likelihood.factor(mixture)
    residual_df = likelihood.n_rows - likelihood.n_fixed
    variance = factored.sum_sq / residual_df
    inverse = linalg.solve_triangular(
        factored.triangle[:-1, :-1], np.eye(likelihood.n_fixed)
    )
    shift = inverse @ factored.triangle[:-1, -1]

    along = likelihood.process.directions(peak.parameter)
    directions = [Mixture(edges) for edges in along[: 1 + is_estimated]]
    if likelihood.within_df:
        directions.append(Mixture(np.zeros(len(mixture.edges)), 1.0))
    df: float | Approximation = float(residual_df)
    if len(directions) > 1:
        df = _satterthwaite(likelihood, mixture, directions)
    estimate = coding.whitener @ (plain_estimate + unit * shift)
    root = unit * np.sqrt(variance) * coding.whitener @ inverse
    own_unit = unit * coding.plain.cells.scale
    model = FittedModel.of(coding, estimate, root, df)
    residuals = own_unit * (likelihood.means @ np.append(-shift, 1))
    return TraitOptimum(model, mixture, variance * own_unit**2, residuals)
