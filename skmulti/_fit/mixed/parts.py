"""Sets of rows that are independent of each other, given the outer random effects.

A block of rows has the covariance A Σ A', where A holds its *loadings* on a few latent
variables, and Σ is their covariance. Those variables are the errors, and the random
effects of the one grouping that is eliminated. Each part holds *data*: the columns of
the outer random effects and of the fixed effects, and last the response.

Matrices over the latent variables come in stacks, with one for each schedule of times.
Most models have a single schedule.
"""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, sparse
from sklearn.utils import gen_batches

from ..._core.typing import Floats, Ints
from ..._numerics.arrays import batches


def dense(matrix: Any) -> Floats:
    """An array, whether or not the matrix is sparse."""
    return np.asarray(matrix.toarray() if sparse.issparse(matrix) else matrix)


def _pick(stack: Floats, schedule: Ints) -> Floats:
    """The matrices of some schedules, or the only one, which then broadcasts."""
    return stack if stack.shape[-3] == 1 else stack[..., schedule, :, :]


def _by_schedule(matrices: Floats, schedule: Ints, n_schedules: int) -> Floats:
    """Add up the matrices of each schedule."""
    entries = np.ones(len(schedule)), (schedule, np.arange(len(schedule)))
    adder = sparse.csr_array(entries, shape=(n_schedules, len(schedule)))
    sums = adder @ matrices.reshape(len(schedule), -1)
    return np.asarray(sums.reshape(n_schedules, *matrices.shape[1:]))


class Blocks:
    """Blocks of one size. Those with the same loadings share a *pattern*."""

    def __init__(self, loadings: Floats, data: Any, schedule: Ints) -> None:
        """A row whose loadings are all zero is padding."""
        flat = loadings.reshape(len(loadings), -1)
        probes = np.random.default_rng(0).normal(size=(2, flat.shape[1]))
        keys = schedule + flat @ probes[0] + 1j * (flat @ probes[1])
        _, first, self.pattern, self.count = np.unique(
            keys, return_index=True, return_inverse=True, return_counts=True
        )
        self.loadings, self.data = loadings[first], data
        self.schedule = schedule[first]
        is_padding = np.asarray(~self.loadings.any(axis=2))
        self.padding = np.eye(loadings.shape[1]) * is_padding[:, None]
        self._order = np.argsort(self.pattern, kind="stable")

    def summed(self, values: Floats) -> Floats:
        """Add up the values of the blocks of each pattern."""
        return np.add.reduceat(values[self._order], np.cumsum(self.count) - self.count)

    def times(self, matrices: Floats, values: Any) -> Any:
        """Multiply the rows of each block by its pattern's matrix."""
        own, size = matrices[self.pattern], matrices.shape[2]
        if sparse.issparse(values):
            places = np.arange(len(own) + 1)
            return sparse.bsr_array((own, places[:-1], places)).tocsr() @ values
        return (own @ values.reshape(len(own), size, -1)).reshape(-1, values.shape[1])

    def at(self, latent: Floats) -> "WeightedBlocks":
        """The blocks under a covariance of the latent variables."""
        return WeightedBlocks(self, latent)


class WeightedBlocks:
    """Blocks whose covariance B is known."""

    def __init__(self, blocks: Blocks, latent: Floats) -> None:
        self.blocks, self.data = blocks, blocks.data
        self._transposed = blocks.loadings.swapaxes(1, 2)
        self._n_schedules = len(latent)
        lower = np.linalg.cholesky(self._of_rows(latent) + blocks.padding)
        self.log_det = 2 * float(
            np.log(np.diagonal(lower, 0, 1, 2)).sum(axis=1) @ blocks.count
        )
        root = np.linalg.inv(lower)
        self._inverse = root.swapaxes(1, 2) @ root
        self._solved = self.solve(blocks.data)

    def _of_rows(self, latent: Floats) -> Floats:
        """A Σ A', by pattern."""
        own = _pick(latent, self.blocks.schedule)
        return np.asarray(self.blocks.loadings @ own @ self._transposed)

    def solve(self, values: Any) -> Any:
        """Divide by B."""
        return self.blocks.times(self._inverse, values)

    def gram(self) -> Floats:
        """The products of the data's columns, divided by B."""
        return dense(self.data.T @ self._solved)

    def gram_change(self, direction: Floats) -> Floats:
        """How fast `gram` falls as the latent covariance moves in a direction."""
        change = self._of_rows(direction)
        return dense(self._solved.T @ self.blocks.times(change, self._solved))

    def latent_sums(self, values: Floats) -> Floats:
        """A' times the values, as blocks x latent variables x columns."""
        sums = self.blocks.times(self._transposed, values)
        return np.asarray(sums.reshape(len(self.blocks.pattern), -1, values.shape[1]))

    def changed(self, directions: Floats, values: Floats) -> Floats:
        """The values times each change of B, as rows x directions x columns."""
        sums = self.latent_sums(values)
        moved: Any
        if self._n_schedules == 1:
            moved = np.tensordot(sums, directions[:, 0], (1, 2)).transpose(0, 3, 2, 1)
        else:
            own = directions[:, self.blocks.schedule[self.blocks.pattern]]
            moved = (own @ sums).transpose(1, 2, 0, 3)
        by_latent = moved.reshape(-1, len(directions) * values.shape[1])
        product = self.blocks.times(self.blocks.loadings, by_latent)
        return np.asarray(product.reshape(len(values), len(directions), -1))

    @cached_property
    def information(self) -> Floats:
        """A' B⁻¹ A, by pattern."""
        return np.asarray(self._transposed @ self._inverse @ self.blocks.loadings)

    def explained(self, covariance: Floats) -> Floats:
        """By block, the part of B⁻¹ that the coefficients of the data take up."""
        shape = len(self.blocks.pattern), self._inverse.shape[1], -1
        spread = np.asarray(self._solved @ covariance).reshape(shape)
        return np.asarray(spread @ dense(self._solved).reshape(shape).swapaxes(1, 2))

    def traces(self, covariance: Floats) -> "Traces":
        """The sums over each pattern's blocks, given the coefficients' covariance."""
        used = self.blocks.summed(self.explained(covariance))
        used = self._transposed @ used @ self.blocks.loadings
        total = self.information * self.blocks.count[:, None, None]
        return Traces(self.information, total, used, self.blocks.schedule)

    def squares(self, scaled_residuals: Floats) -> Floats:
        """The sum of the outer products of the blocks' `latent_sums`."""
        sums = self.latent_sums(scaled_residuals)[:, :, 0]
        if self._n_schedules == 1:
            return np.asarray(sums.T @ sums)[None]
        by_pattern = self.blocks.summed(sums[:, :, None] * sums[:, None])
        return _by_schedule(by_pattern, self.blocks.schedule, self._n_schedules)


class Traces(NamedTuple):
    """By pattern, matrices over the latent variables."""

    of_one: Floats  # the information of one block
    total: Floats  # that of all its blocks
    used: Floats  # the part of that which the coefficients take up
    schedule: Ints

    def left(self, n_schedules: int) -> Floats:
        """The information that the coefficients leave, by schedule."""
        if n_schedules == 1:
            return np.asarray(np.sum(self.total - self.used, axis=0, keepdims=True))
        return _by_schedule(self.total - self.used, self.schedule, n_schedules)

    def products(self, directions: Floats) -> Floats:
        """These rows' own terms in tr(P Vᵢ P Vⱼ), for each pair of directions."""
        result = np.zeros((len(directions), len(directions)))
        for chunk in batches(len(self.of_one), directions[:, 0].size // 16, least=4):
            own = _pick(directions, self.schedule[chunk])
            left = own @ self.of_one[chunk]
            right = (self.total[chunk] - 2 * self.used[chunk]) @ own
            result += left.reshape(len(left), -1) @ right.reshape(len(right), -1).T
        return result


class Remainder:
    """Independent rows with one variance, of which only the cross-products matter."""

    def __init__(self, gram: Floats, sizes: Floats, n_rows: int, position: int) -> None:
        """`position` is that of their error among the latent variables.

        The cross-products are accurate relative to the columns' `sizes`.
        """
        self.products, self.n_rows, self.position = gram, n_rows, position
        upper, order, rank, _ = linalg.lapack.dpstrf(
            gram / np.outer(sizes, sizes), tol=1e-14
        )
        self.data = (
            np.triu(upper)[: max(rank, 1), np.argsort(order)] * sizes * (rank > 0)
        )

    def at(self, latent: Floats) -> "WeightedRemainder":
        """The rows under a covariance of the latent variables."""
        return WeightedRemainder(self, latent)


class WeightedRemainder:
    """The methods of `WeightedBlocks`, for rows whose B is a number."""

    def __init__(self, rows: Remainder, latent: Floats) -> None:
        self.rows, self.data = rows, rows.data
        self._own = 0, rows.position, rows.position
        self._variance = latent[self._own]
        self._unit = np.zeros(latent.shape)
        self._unit[self._own] = 1.0
        self.log_det = rows.n_rows * float(np.log(self._variance))

    def solve(self, values: Floats) -> Floats:
        """Divide by B."""
        return np.asarray(values / self._variance)

    def gram(self) -> Floats:
        """The products of the data's columns, divided by B."""
        return self.solve(self.rows.products)

    def gram_change(self, direction: Floats) -> Floats:
        """How fast `gram` falls as the latent covariance moves in a direction."""
        return np.asarray(
            self.rows.products * (direction[self._own] / self._variance**2)
        )

    def changed(self, directions: Floats, values: Floats) -> Floats:
        """The values times the change of B in each direction."""
        return np.asarray(directions[:, *self._own, None] * values[:, None])

    def traces(self, covariance: Floats) -> Traces:
        """The sums over the rows, given the coefficients' covariance."""
        of_one = self._unit / self._variance
        used = np.vdot(covariance, self.rows.products) / self._variance
        return Traces(
            of_one, self.rows.n_rows * of_one, used * of_one, np.zeros(1, int)
        )

    def squares(self, scaled_residuals: Floats) -> Floats:
        """Their sum of squares, at this error's place among the latent variables."""
        return np.asarray(self._unit * np.sum(scaled_residuals**2))


def in_chunks(
    loadings: Floats, data: Any, schedule: Ints, entries: int
) -> list[Blocks]:
    """Cut blocks into parts whose data have about so many entries."""
    size = loadings.shape[1]
    step = max(entries // (size * data.shape[1]), 1)
    return [
        Blocks(loadings[own], data[own.start * size : own.stop * size], schedule[own])
        for own in gen_batches(len(loadings), step)
    ]
