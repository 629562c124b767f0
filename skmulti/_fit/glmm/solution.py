"""Fit the random terms that the data support, and say how sure their variances are."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..._core.typing import Floats
from ..._data.design import Sample
from ..._data.relations import Grouping
from ..._model.family import FAMILIES, Binomial, Gamma, NegativeBinomial
from ..._model.variances import SATTERTHWAITE, Approximation
from ..counts import CountModel, CountUnits
from ..mixed.choice import simpler
from ..mixed.covariances import FLOOR, Free
from ..mixed.likelihood import Evaluation
from ..mixed.optimize import UnidentifiedError, check_identified, inverse_root
from ..mixed.problem import Problem, make_problem, standardizer
from ..mixed.reml import Reml
from .likelihood import MarginalLikelihood
from .response import Response
from .search import find_summit
from .system import EffectLayout

MAX_FIXED = 200
N_NODES = 25
_MANY_ROWS, _FEWER_NODES = 50_000, 11
_MANY_LEVELS = 1_000
_NO_VARIANCE = 1e-4  # of a standard deviation, in its standard errors


def read_response(sample: Sample, dispersion: Any) -> Response:
    """The rows, with a spread unless that is ruled out or already there."""
    rows, family, grouping = sample.rows, sample.family, sample.grouping
    assert grouping is not None
    has_rows = any(len(term.levels) == len(rows.y) for term in grouping.random)
    is_yes_or_no = isinstance(family, Binomial) and rows.sizes.max() == 1
    has_spread = dispersion == "auto" and not (has_rows or is_yes_or_no)
    if has_spread and family.name == "poisson":
        family = FAMILIES["negative_binomial"]
    has_shape = isinstance(family, Gamma | NegativeBinomial)
    return Response(family, rows.y, rows.sizes, has_spread or has_shape)


class FixedStart:
    """The fit without random effects, which also finds any infinite estimates.

    Those keep their values, since their rows are fitted exactly whatever the rest is.
    """

    def __init__(self, sample: Sample) -> None:
        coding = sample.coding()
        if len(coding.free) > MAX_FIXED:
            raise ValueError(
                f"This model has {len(coding.free):,} fixed effects, and beside random "
                f"ones the limit is {MAX_FIXED}. Lower max_order, or move a factor "
                "with many levels to random."
            )
        coding.check_size(len(sample.rows.y))
        units = CountUnits.of(sample)
        self.plain = plain = CountModel(sample, units, sample.listed_terms, units.size)
        at_ends = plain.weighted[plain.is_separated] @ plain.root
        shares, axes = np.linalg.eigh(at_ends.T @ at_ends)
        self.finite = plain.root @ axes[:, shares < 0.5]
        self.infinite = plain.root @ axes[:, shares >= 0.5]
        self.fixed = (plain.design @ self.finite)[units.of_rows]
        self.offset = (plain.design @ plain.fit.estimate)[units.of_rows]


def _linear_problem(
    grouping: Grouping, fixed: Floats, weight: Floats, y: Floats | None = None
) -> tuple[Problem, Floats, Floats]:
    """The linear mixed model of weighted rows, its columns, and their coefficients."""
    orthonormal, upper = np.linalg.qr(fixed * np.sqrt(weight)[:, None])
    y = np.random.default_rng(0).normal(size=len(weight)) if y is None else y
    columns = np.column_stack([orthonormal, y])
    problem = make_problem(grouping._replace(precision=weight), columns, "")
    return problem, columns, np.linalg.inv(upper)


@dataclass(frozen=True)
class WorkingModel(Reml):
    """The weighted linear model at convergence."""

    has_spread: bool
    inflation: Floats | float = 1.0  # of the standard error of each parameter

    @property
    def information(self) -> Floats:
        """With very many levels, the average information is as good, and quicker."""
        if min(len(term.levels) for term in self.grouping.random) >= _MANY_LEVELS:
            return self.point.average_information
        return self.point.expected_information

    @cached_property
    def parameter_root(self) -> Floats:
        """A root of the variances' covariance, in which a known one does not vary."""
        information = self.information / 2
        n_known = int(not self.has_spread)
        free = slice(len(information) - n_known)
        root = np.pad(inverse_root(information[free, free])[0], [(0, n_known), (0, 0)])
        return np.asarray((root.T * self.inflation).T)


class Solution:
    """One set of random terms, fitted."""

    def __init__(
        self, start: FixedStart, response: Response, grouping: Grouping
    ) -> None:
        self.start, self.response, self.grouping = start, response, grouping
        layout, n_rows = EffectLayout(grouping), len(response.y)
        self._check_identified()
        n_nodes = N_NODES if n_rows < _MANY_ROWS else _FEWER_NODES
        n_nodes = n_nodes if len(layout.is_free) == 1 else 1
        arrays = start.fixed, start.offset
        self.likelihood = MarginalLikelihood(response, layout, *arrays, n_nodes)
        self.point, self.covariance = find_summit(self.likelihood, 0.5)
        self.estimate, self.factor, self.spread = self.likelihood.split(
            self.point.parameters
        )
        if self.spread**2 * self.point.weight.max() < _NO_VARIANCE**2:
            self.spread = 0.0
        if start.infinite.size and self._lacks_levels():
            self.covariance = None

    def _lacks_levels(self) -> bool:
        """Whether the rows that are not separated say nothing of some variance."""
        plain = self.start.plain
        weight = np.where(plain.is_separated[plain.units.of_rows], 1e-14, 1.0)
        problem, *_ = _linear_problem(self.grouping, self.start.fixed, weight)
        try:
            check_identified(Evaluation(problem, problem.start), has_errors=False)
        except UnidentifiedError:
            return True
        return False

    def _check_identified(self) -> None:
        """Large data need this only if a term has few levels, or few rows in each."""
        response, fixed = self.response, self.start.fixed
        n_rows, n_fixed = fixed.shape
        sizes = [len(term.levels) * len(term.effects) for term in self.grouping.random]
        fewest = min(len(term.levels) for term in self.grouping.random)
        if n_rows >= _MANY_ROWS and fewest > n_fixed and max(sizes) < n_rows / 2:
            return
        problem, *_ = _linear_problem(self.grouping, fixed, np.ones(n_rows))
        is_yes_or_no = (
            isinstance(response.family, Binomial) and response.size.max() == 1
        )
        has_errors = response.has_spread or is_yes_or_no
        check_identified(Evaluation(problem, problem.start), has_errors)

    def is_zero(self, number: int) -> bool:
        """Whether a term's effects are too small to move any row."""
        span = self.likelihood.layout.spans[number]
        information = np.bincount(self.grouping.random[number].level, self.point.weight)
        return bool(np.sum(self.factor[span] ** 2) * information.max() < _NO_VARIANCE)

    def variances(self, parameters: Floats) -> list[Floats]:
        """Each term's covariance in its own units, and last that of any row effects."""
        _, factor, spread = self.likelihood.split(parameters)
        pairs = zip(self._standardizers, self.likelihood.layout.spans, strict=True)
        roots = [own @ factor[span, span] for own, span in pairs]
        roots.append(np.array([[spread * self.response.has_row_effects]]))
        return [root @ root.T for root in roots]

    @cached_property
    def _standardizers(self) -> list[Floats]:
        return [standardizer(term) for term in self.grouping.random]

    def modes(self) -> list[Floats]:
        """Each term's most likely effects, as levels x effects."""
        layout = self.likelihood.layout
        terms = zip(self._standardizers, layout.spans, layout.places, strict=True)
        return [
            self.point.effects[places] @ (own @ self.factor[span, span]).T
            for own, span, places in terms
        ]

    @cached_property
    def working(self) -> tuple[WorkingModel, Floats]:
        """The linear model, and what turns its fixed effects into ours."""
        weight = np.maximum(self.point.weight, 1e-12 * self.point.weight.max())
        problem, columns, to_ours = _linear_problem(
            self.grouping,
            self.start.fixed,
            weight,
            self.point.residual / np.sqrt(weight),
        )
        factors = [self.factor[span, span] for span in self.likelihood.layout.spans]
        covariances = [Free.of(own @ own.T) for own in factors]
        point = Evaluation(problem, [*covariances, Free.of(np.eye(1), FLOOR)])
        grouping, coding = (
            self.grouping._replace(precision=weight),
            self.start.plain.coding,
        )
        state = point, self.covariance is not None, np.zeros(0), 1.0, 1.0
        model = WorkingModel(
            coding, grouping, "", columns, *state, self.response.has_spread
        )
        return model, to_ours

    def root(self) -> Floats:
        """A lower triangular root of the parameters' covariance."""
        if self.covariance is None:
            return np.eye(len(self.point.parameters))
        return np.asarray(np.linalg.cholesky(self.covariance))

    def for_intervals(self) -> WorkingModel:
        """The linear model, with variances that are no surer than the likelihood's.

        It would otherwise overstate what a few yes-or-no rows tell of their level.
        """
        working, layout = self.working[0], self.likelihood.layout
        point, root = working.point, self.root()[len(self.estimate) :]
        inflation = np.ones(point.spans[-1].stop)
        for number, span in enumerate(layout.spans):
            slope = np.zeros_like(self.factor)  # of the trace of the term's covariance
            slope[span] = 2 * self.factor[span]
            error = np.linalg.norm(slope[layout.is_free] @ root[: layout.is_free.sum()])
            traces = np.trace(point.covariances[number].basis, axis1=1, axis2=2)
            linear = np.linalg.norm(
                traces @ working.parameter_root[point.spans[number]]
            )
            inflation[point.spans[number]] = max(float(error / (linear + 1e-300)), 1)
        return replace(working, inflation=inflation)

    def approximation(self, n_parts: int) -> Approximation:
        """How the fixed effects' covariance would vary in the linear model."""
        working, to_ours = self.working
        point, size = working.point, len(self.estimate)
        to_parts = np.zeros((n_parts, size))
        to_parts[:size] = np.linalg.solve(self.root()[:size, :size], to_ours)
        changes = np.tensordot(
            working.parameter_root, point.fixed_changes(None)[0], (0, 0)
        )
        plain = to_parts @ point.errors[point.fixed, point.fixed] @ to_parts.T
        slopes = to_parts @ changes @ to_parts.T
        # Infinite estimates borrow a variance, which is as noisy as the noisiest.
        borrowed = np.arange(len(self.point.parameters), n_parts)
        plain[borrowed, borrowed] = 1
        slopes[:, borrowed, borrowed] = np.linalg.norm(slopes, 2, axis=(1, 2))[:, None]
        return Approximation(SATTERTHWAITE, slopes, plain, least_df=1.0)


def solve(start: FixedStart, response: Response, grouping: Grouping) -> Solution:
    """Fit as many of the automatic effects as the data support."""
    try:
        solution = Solution(start, response, grouping)
    except UnidentifiedError as error:
        if (fewer := simpler(grouping, error.names)) is None:
            raise
        return solve(start, response, fewer)
    if solution.covariance is None:
        fewer = simpler(grouping)
        return solve(start, response, fewer) if fewer else solution
    terms = enumerate(grouping.random)
    kept = [term for k, term in terms if term.is_given or not solution.is_zero(k)]
    if len(kept) == len(grouping.random):
        return solution
    return solve(start, response, grouping._replace(random=kept))
