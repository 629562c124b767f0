"""The restricted likelihood of a mixed model, and its derivatives.

With B the covariance of the blocks and U the columns of the outer and the fixed
effects, the projection that the likelihood needs is P = B⁻¹ - B⁻¹ U K U' B⁻¹. K is the
covariance of the errors in the estimates of those effects. Vᵢ is the change in the
covariance of y along one of the covariances' directions.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg

from ..._core.typing import Floats, Ints
from .covariances import Covariance, Free, along
from .problem import Place, Problem


def _times_copies(matrix: Floats, place: Place, values: Floats) -> Floats:
    """Multiply an outer term's rows by a matrix, level by level."""
    own = values[place.positions[0, 0] : place.positions[-1, -1] + 1]
    if matrix.size == 1:
        return np.asarray(matrix.item() * own)
    return (matrix @ own.reshape(*place.positions.shape, -1)).reshape(own.shape)


def _span(place: Place) -> slice:
    return slice(place.positions[0, 0], place.positions[-1, -1] + 1)


def diagonal_blocks(matrix: Floats, place: Place) -> Floats:
    """The entries of a matrix at each copy of a covariance."""
    positions = place.positions
    return np.asarray(matrix[..., positions[:, :, None], positions[:, None, :]])


def _at_copies(stack: Floats, place: Place) -> Floats:
    """The sum of the entries at each copy, and unless it is timed at each schedule."""
    by_schedule = diagonal_blocks(stack, place).sum(axis=1)
    return np.asarray(by_schedule if place.is_timed else by_schedule.sum(axis=0))


class Evaluation:
    """A problem at one value of its covariances. It raises if they are singular."""

    def __init__(self, problem: Problem, covariances: Sequence[Covariance]) -> None:
        self.problem, self.covariances = problem, list(covariances)
        self._placed = list(zip(problem.places, covariances, strict=True))
        self.latent = np.asarray(
            sum(self._as_latent(p, c.matrix) for p, c in self._placed)
        )
        self.parts = [part.at(self.latent) for part in problem.parts]
        self.gram = np.asarray(sum(part.gram() for part in self.parts))

        system = self._rooted(self._rooted(self.gram, True).T, True)
        outer = np.arange(problem.n_outer)
        system[outer, outer] += 1
        self._lower = linalg.cholesky(system[:-1, :-1], lower=True, check_finite=False)
        self._half = linalg.solve_triangular(self._lower, system[:-1, -1], lower=True)
        of_blocks = sum(part.log_det for part in self.parts)
        self._unknown = slice(
            len(self._lower) if problem.is_restricted else problem.n_outer
        )
        log_det = of_blocks + 2 * np.log(np.diag(self._lower)[self._unknown]).sum()
        self.deviance = float(log_det + system[-1, -1] - self._half @ self._half)

    def _as_latent(self, place: Place, matrices: Floats) -> Any:
        """Put matrices at every copy of a place among the latent variables."""
        size, n_schedules = self.problem.n_latent, self.problem.n_schedules
        matrices = matrices if place.is_timed else matrices[..., None, :, :]
        result = np.zeros((*matrices.shape[:-3], n_schedules, size, size))
        for own in () if place.is_outer else place.positions:
            result[..., own[:, None], own] = matrices
        return result

    def _rooted(self, values: Floats, is_transposed: bool) -> Floats:
        """Multiply the outer effects' rows by a root of their covariance."""
        result = np.array(values, order="C")
        for place, covariance in self._placed:
            if place.is_outer and isinstance(covariance, Free):
                root = covariance.axes * covariance.sd
                result[_span(place)] = _times_copies(
                    root.T if is_transposed else root, place, result
                )
        return result

    @cached_property
    def errors(self) -> Floats:
        """K, with a last row and column of zeros for y."""
        inverse = np.zeros(self.gram.shape)
        if (block := self._unknown).stop:
            lower = linalg.lapack.dpotri(self._lower[block, block], lower=True)[0]
            inverse[block, block] = lower + np.tril(lower, -1).T
        return self._rooted(self._rooted(inverse, False).T, False)

    @cached_property
    def effects(self) -> Floats:
        """The estimates of the outer effects, and then of the fixed ones."""
        solution = linalg.solve_triangular(
            self._lower, self._half, lower=True, trans="T"
        )
        return self._rooted(solution[:, None], False)[:, 0]

    @property
    def fixed(self) -> slice:
        """Where the fixed effects stand among the columns."""
        return slice(self.problem.n_outer, self.problem.n_outer + self.problem.n_fixed)

    @property
    def to_residuals(self) -> Floats:
        """The weights of the data's columns in the residuals."""
        return np.append(-self.effects, 1.0)[:, None]

    @cached_property
    def spans(self) -> list[slice]:
        """Where each covariance's directions stand among all of them."""
        ends = np.cumsum([len(covariance.basis) for covariance in self.covariances])
        return [slice(start, end) for start, end in zip([0, *ends], ends, strict=False)]

    @cached_property
    def _latent_directions(self) -> Floats:
        return np.concatenate([self._as_latent(p, c.basis) for p, c in self._placed])

    @cached_property
    def _outer_directions(self) -> list[tuple[int, Place, Floats]]:
        return [
            (span.start + i, place, direction)
            for (place, covariance), span in zip(self._placed, self.spans, strict=True)
            for i, direction in enumerate(covariance.basis if place.is_outer else ())
        ]

    @cached_property
    def _traces(self) -> list[Any]:
        return [part.traces(self.errors) for part in self.parts]

    @cached_property
    def _taken(self) -> Floats:
        """The weights of the data's columns in the fit to each outer column."""
        return np.asarray(self.errors @ self.gram[:, : self.problem.n_outer])

    @cached_property
    def trace_matrices(self) -> list[Floats]:
        """For each covariance, what a direction is multiplied by for tr(P Vᵢ)."""
        of_latent: Any = sum(own.left(self.problem.n_schedules) for own in self._traces)
        matrices = []
        for place in self.problem.places:
            if not place.is_outer:
                matrices.append(_at_copies(of_latent, place))
                continue
            shape = len(self.gram), *place.positions.shape
            columns, taken = self.gram[:, _span(place)], self._taken[:, _span(place)]
            used = np.einsum(
                "rla,rlb->ab", columns.reshape(shape), taken.reshape(shape)
            )
            matrices.append(diagonal_blocks(self.gram, place).sum(axis=0) - used)
        return matrices

    @cached_property
    def gradient_matrices(self) -> list[Floats]:
        """The deviance's gradient in each covariance matrix."""
        weights = self.to_residuals
        of_latent: Any = sum(
            part.squares(part.solve(part.data @ weights)) for part in self.parts
        )
        sums = (self.gram @ weights)[:, 0]
        matrices: list[Floats] = []
        for place, traces in zip(self.problem.places, self.trace_matrices, strict=True):
            if place.is_outer:
                squares = sums[place.positions].T @ sums[place.positions]
            else:
                squares = _at_copies(of_latent, place)
            matrices.append(traces - squares)
        return matrices

    def along_directions(self, matrices: list[Floats]) -> Floats:
        """The products of one matrix for each covariance with its directions."""
        pairs = zip(self.covariances, matrices, strict=True)
        return np.concatenate([along(c.basis, matrix) for c, matrix in pairs])

    def _variates(self, weights: Floats) -> Iterator[tuple[Any, Floats, Floats]]:
        """By part, J = B⁻¹ data weights, and Vᵢ J as rows x directions x columns."""
        directions, sums = self._latent_directions, self.gram @ weights
        of_outer = np.zeros((len(sums), len(directions), weights.shape[1]))
        for number, place, direction in self._outer_directions:
            of_outer[_span(place), number] = _times_copies(direction, place, sums)
        for part in self.parts:
            scaled = part.solve(part.data @ weights)
            changed = part.changed(directions, scaled)
            if self.problem.n_outer:
                changed = changed + (
                    part.data @ of_outer.reshape(len(sums), -1)
                ).reshape(changed.shape)
            yield part, scaled, changed

    @cached_property
    def average_information(self) -> Floats:
        """The mean of the Hessian and its expectation (Gilmour et al., 1995)."""
        total: Any = 0.0
        sums: Any = 0.0
        for part, _, changed in self._variates(self.to_residuals):
            solved = part.solve(changed[:, :, 0])
            total = total + changed[:, :, 0].T @ solved
            sums = sums + part.data.T @ solved
        return np.asarray(total - sums.T @ self.errors @ sums)

    @cached_property
    def expected_information(self) -> Floats:
        """The expectation of the deviance's Hessian, which is tr(P Vᵢ P Vⱼ)."""
        directions, n_outer = self._latent_directions, self.problem.n_outer
        inner: Ints = np.flatnonzero(directions.any(axis=(1, 2, 3)))
        changes = [
            sum(part.gram_change(directions[i]) for part in self.parts) for i in inner
        ]
        products = np.array([self.errors @ change for change in changes])
        among_inner = sum(own.products(directions[inner]) for own in self._traces)
        among_inner += np.tensordot(products, products, ((1, 2), (2, 1)))
        result = np.zeros((len(directions), len(directions)))
        result[np.ix_(inner, inner)] = among_inner
        if not n_outer:
            return result

        # P Z is B⁻¹ data times this.
        left = np.eye(len(self.gram), n_outer) - self._taken
        projected = self.gram[:n_outer] @ left
        with_inner = [change @ left for change in changes]
        turned = [
            _times_copies(d, place, projected) for _, place, d in self._outer_directions
        ]
        for (i, place, direction), own in zip(
            self._outer_directions, turned, strict=True
        ):
            moved = _times_copies(direction, place, left.T)
            crossed = [np.sum(moved.T * other[:, _span(place)]) for other in with_inner]
            result[i, inner] = result[inner, i] = crossed
            for (j, other_place, _), other in zip(
                self._outer_directions, turned, strict=True
            ):
                result[i, j] = np.sum(
                    own[:, _span(other_place)] * other[:, _span(place)].T
                )
        return result

    def fixed_changes(self, covariance: Floats | None) -> tuple[Floats, Floats]:
        """How the fixed effects' covariance changes along each direction, and its bias.

        The bias is that of Kenward and Roger (1997), for the given covariance of the
        estimated parameters. Without one, it is zero.
        """
        size = self.problem.n_fixed
        slopes: Any = 0.0
        sums: Any = 0.0
        bias = np.zeros((size, size))
        for part, scaled, changed in self._variates(self.errors[:, self.fixed]):
            flat = changed.reshape(len(changed), -1)
            slopes = slopes + (flat.T @ scaled).reshape(-1, size, size)
            if covariance is not None:
                solved = part.solve(flat)
                mixed = covariance @ solved.reshape(changed.shape)
                bias += changed.reshape(-1, size).T @ mixed.reshape(-1, size)
                sums = sums + part.data.T @ solved
        if covariance is not None:
            mixed = covariance @ (self.errors @ sums).reshape(len(sums), -1, size)
            bias -= sums.reshape(-1, size).T @ mixed.reshape(-1, size)
        return slopes, bias + bias.T
