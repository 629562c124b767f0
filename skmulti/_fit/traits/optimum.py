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
from .genealogy import Genealogy, TreeContrasts

# The likelihood may have several peaks, and near λ = 1 it changes fast.
_LAMBDAS = np.array([0, 0.05, 0.2, 0.4, 0.6, 0.8, 0.9, 0.97, 0.99, 0.999, 0.99999, 1])
_WITHIN_LOGITS = np.array([-36, -24, -16, -10, -6, -3, 0, 3, 7, 14.0])
_FLAT = 1e-7  # in the deviance


class Mixture(NamedTuple):
    """The variances whose sum is that of a row, for leaves at a mean height of 1."""

    shared: float  # arises along the edges
    own: float  # belongs to one species, in proportion to its height
    within: float  # belongs to one row

    @classmethod
    def of(cls, pagel: float, within: float = 0.0) -> "Mixture":
        """From Pagel's λ, and the share of the variance that is within species."""
        return cls(pagel * (1 - within), (1 - pagel) * (1 - within), within)

    def edges(self, tree: Genealogy, heights: Floats) -> Floats:
        """The variance that arises on each edge."""
        edges = self.shared * tree.lengths
        edges[: tree.n_leaves] += self.own * heights
        return edges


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

    def __init__(
        self,
        tree: Genealogy,
        heights: Floats,
        leaf: Ints,
        columns: Floats,
        restricted: bool = True,
    ) -> None:
        self.tree, self.heights, self.restricted = tree, heights, restricted
        self.n_rows, self.n_fixed = len(columns), int(columns.shape[1]) - 1
        self.sizes = np.bincount(leaf)
        averaging = sparse.csr_array((1 / self.sizes[leaf], (leaf, range(len(leaf)))))
        self.means: Floats = averaging @ columns
        self.within_df = len(leaf) - tree.n_leaves
        self.within = np.empty((0, columns.shape[1]))
        if self.within_df:
            self.within = np.asarray(np.linalg.qr(columns - self.means[leaf], mode="r"))

    def contrasts(self, mixture: Mixture) -> TreeContrasts:
        """Those of the species' means."""
        edges = mixture.edges(self.tree, self.heights)
        return TreeContrasts(self.tree, edges, mixture.within / self.sizes)

    def factor(self, mixture: Mixture) -> Factored:
        """Whiten the means by their contrasts, and the rest by the variance within."""
        contrasts = self.contrasts(mixture)
        whitened = contrasts.whiten(self.means)
        log_determinant = np.log(contrasts.variances).sum()
        if self.within_df:
            whitened = np.vstack([whitened, self.within / np.sqrt(mixture.within)])
            log_determinant += self.within_df * np.log(mixture.within)
        return Factored(np.asarray(np.linalg.qr(whitened, mode="r")), log_determinant)

    def deviance(self, mixture: Mixture) -> float:
        """Minus twice the log-likelihood at the best scale, up to a constant."""
        factored = self.factor(mixture)
        log_sum_sq = math.log(factored.sum_sq)
        if not self.restricted:
            return self.n_rows * log_sum_sq + factored.log_determinant
        df = self.n_rows - self.n_fixed
        return df * log_sum_sq + factored.restricted_log_determinant

    def best_mixture(self, pagel: float) -> tuple[Mixture, float]:
        """The best variance within species for one λ, and the deviance there."""
        if not self.within_df:
            return Mixture.of(pagel), self.deviance(Mixture.of(pagel))
        logit, deviance = _minimize(
            lambda logit: self.deviance(Mixture.of(pagel, special.expit(logit))),
            _WITHIN_LOGITS,
        )
        return Mixture.of(pagel, special.expit(np.nan_to_num(logit))), deviance

    def profile(self, pagel: float) -> float:
        """The least deviance for one λ."""
        return self.best_mixture(pagel)[1]

    def best_lambda(self) -> float:
        """Pagel's λ between 0 and 1; NaN if every value fits equally well."""
        return _minimize(self.profile, _LAMBDAS)[0]

    def lambda_interval(self, estimate: float, alpha: float) -> tuple[float, float]:
        """The range of the values that a likelihood ratio test does not reject."""
        if np.isnan(estimate):
            return np.nan, np.nan
        limit = self.profile(estimate) + float(stats.chi2.isf(alpha, 1))

        def excess(pagel: float) -> float:
            return self.profile(pagel) - limit

        lower, upper = (
            end
            if excess(end) <= 0
            else optimize.brentq(excess, end, estimate, xtol=1e-9)
            for end in (0.0, 1.0)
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


def _steps(likelihood: TraitLikelihood, mixture: Mixture, free: list[int]) -> Floats:
    """A small step in each free variance, which is safe in either direction."""
    base, steps = likelihood.factor(mixture).log_determinant, []
    for position in free:
        axis = np.eye(len(mixture))[position]
        probe = 1e-9 if not mixture[position] else min(1e-9, 1e-3 * mixture[position])
        moved = likelihood.factor(Mixture(*(mixture + probe * axis)))
        slope = (moved.log_determinant - base) / probe
        steps.append(_STEP / slope * axis)
    return np.array(steps)


def _satterthwaite(
    likelihood: TraitLikelihood, mixture: Mixture, free: list[int]
) -> Approximation:
    """Allow for the error in the variances, by their expected information.

    The covariance is linear in the variances, so that information is minus half the
    curvature of the restricted log determinant. It is found by differences.
    """

    def at(step: Floats) -> Factored:
        return likelihood.factor(Mixture(*(mixture + step)))

    centre = likelihood.factor(mixture)
    steps = _steps(likelihood, mixture, free)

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


def trait_problem(
    sample: Sample, tree: Genealogy, heights: Floats, leaf: Ints
) -> TraitProblem:
    """Set up a sample whose least squares leave some residual variance.

    Each row is at a `leaf` of the tree, and each leaf has a row.
    """
    coding = sample.coding(sample.listed_terms or [()])
    columns = coding.columns(sample.rows)
    plain_estimate = columns[:, -1] @ columns[:, :-1]
    columns[:, -1] -= columns[:, :-1] @ plain_estimate
    unit = np.linalg.norm(columns[:, -1])
    columns[:, -1] /= unit

    likelihood = TraitLikelihood(tree, heights, leaf, columns)
    has_copies = bool(likelihood.within_df) and not np.any(
        np.abs(likelihood.within) > _ROUNDING
    )
    if has_copies:
        once = np.arange(tree.n_leaves)
        likelihood = TraitLikelihood(tree, heights, once, likelihood.means)
    elif likelihood.within_df:
        _check_within(likelihood)
    return TraitProblem(coding, likelihood, plain_estimate, float(unit), has_copies)


def fit_traits(problem: TraitProblem, pagel: float | None) -> TraitOptimum:
    """Fit the model at an estimate of Pagel's λ, or with None under Brownian motion."""
    coding, likelihood, plain_estimate, unit, _ = problem
    mixture, _ = likelihood.best_mixture(1.0 if pagel is None else pagel)
    factored = likelihood.factor(mixture)
    residual_df = likelihood.n_rows - likelihood.n_fixed
    variance = factored.sum_sq / residual_df
    inverse = linalg.solve_triangular(
        factored.triangle[:-1, :-1], np.eye(likelihood.n_fixed)
    )
    shift = inverse @ factored.triangle[:-1, -1]

    is_free = [True, pagel is not None, likelihood.within_df > 0]
    df: float | Approximation = float(residual_df)
    if sum(is_free) > 1:
        df = _satterthwaite(likelihood, mixture, np.flatnonzero(is_free).tolist())
    estimate = coding.whitener @ (plain_estimate + unit * shift)
    root = unit * np.sqrt(variance) * coding.whitener @ inverse
    own_unit = unit * coding.plain.cells.scale
    model = FittedModel.of(coding, estimate, root, df)
    residuals = own_unit * (likelihood.means @ np.append(-shift, 1))
    return TraitOptimum(model, mixture, variance * own_unit**2, residuals)
