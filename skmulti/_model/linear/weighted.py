"""Weighted least squares on the cells' statistics, and functions of its parameters."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from ..._core.typing import Bools, Floats, Ints, Term
from ..._numerics.arrays import find_rows, group_rows, thin_qr
from .blocks import BlockBasis
from .spaces import ModelSpace

# A function is estimable if it sends every direction in which the parameters are
# undetermined to zero. A few random such directions, the probes, decide that.
N_PROBES = 2
_DEFECT_TOLERANCE = 1e-7


def random_probes(n_rows: int, seed: int = 0) -> Floats:
    """Generic values, the same on every call."""
    return np.random.default_rng(seed).uniform(1, 2, (n_rows, N_PROBES))


def is_estimable(defect: Floats, size: Floats | float = 1.0) -> Bools:
    """Whether functions whose weights have the given size send the probes to zero."""
    return np.asarray(np.abs(defect).max(axis=-1) <= _DEFECT_TOLERANCE * size)


class Entries(NamedTuple):
    """The weights that some functions give to combinations of one term's levels."""

    function: Ints
    codes: Ints  # entries x the term's factors
    weight: Floats


class Functions(NamedTuple):
    """Linear functions of the parameters."""

    weights: sparse.csr_array  # functions x parameters
    estimate: Floats  # arbitrary where the function is not estimable
    defect: Floats  # functions x probes; zero where it is estimable


@dataclass(frozen=True)
class Parameters:
    """One parameter for each listed combination of each term's levels.

    The first term is absorbed, and has a parameter for every occupied combination.
    The others have none where a factor is at its first level. The covariance is
    ``root @ root.T + diag(own_var)``.
    """

    terms: list[Term]
    combinations: list[Ints]
    covariates: list[int]
    estimate: Floats
    root: Floats
    own_var: Floats
    probes: Floats

    def covariate_of(self, term: Term) -> int | None:
        """The covariate whose slope a term holds, if any."""
        return next((factor for factor in term if factor in self.covariates), None)

    def functions(
        self,
        n_functions: int,
        entries_of: Callable[[Term], Entries],
        covariate: int | None = None,
    ) -> Functions:
        """Add up the terms of one covariate's slope, or else those of the means."""
        rows: list[Ints] = [np.arange(0)]
        columns: list[Ints] = [np.arange(0)]
        weights: list[Floats] = [np.empty(0)]
        unseen_defect = np.zeros((n_functions, N_PROBES))
        starts = np.cumsum([0, *map(len, self.combinations)])
        for number, term in enumerate(self.terms):
            if self.covariate_of(term) != covariate:
                continue
            function, codes, weight = entries_of(term)
            found = find_rows(self.combinations[number], codes)
            seen = found >= 0
            rows.append(function[seen])
            columns.append(starts[number] + found[seen])
            weights.append(weight[seen])

            # A combination that never occurred has a parameter too, wholly unknown.
            is_factor = [factor not in self.covariates for factor in term]
            unseen = ~seen & (codes[:, is_factor].all(axis=1) | (number == 0))
            if unseen.any():
                which, distinct = group_rows(list(codes[unseen].T + 1), unseen.sum())
                unknown = random_probes(len(distinct), seed=number + 1)[which]
                np.add.at(
                    unseen_defect, function[unseen], weight[unseen, None] * unknown
                )
        positions = np.concatenate(rows), np.concatenate(columns)
        shape = n_functions, len(self.estimate)
        matrix = sparse.csr_array((np.concatenate(weights), positions), shape=shape)
        defect = matrix @ self.probes + unseen_defect
        return Functions(matrix, matrix @ self.estimate, defect)

    def at_cells(self, codes: Ints, covariate: int | None = None) -> Functions:
        """The mean of each row of codes, or one covariate's slope there."""
        every, ones = np.arange(len(codes)), np.ones(len(codes))
        return self.functions(
            len(codes), lambda term: Entries(every, codes[:, term], ones), covariate
        )


MAX_LOADINGS = 50_000_000


def precisions(variances: Floats) -> Floats:
    """Reciprocal variances. Zero becomes a value too small to affect a result."""
    positive = variances[variances > 0]
    floor = 1e-14 * positive.min() if positive.size else 1.0
    return 1 / np.maximum(variances, floor)


def without_rounding(matrix: Floats, sizes: Floats) -> sparse.csr_array:
    """Drop the entries that cancellation left in rows of the given sizes."""
    return sparse.csr_array(
        np.where(np.abs(matrix) > 1e-11 * sizes[:, None], matrix, 0)
    )


class WeightedFit:
    """The fit of a model space to some values, one for each of its rows.

    The estimates' variances are those that result if `weights` are the values'
    precisions, unless the values' true `variances` are given.
    """

    def __init__(
        self,
        space: ModelSpace,
        values: Floats,
        weights: Floats,
        variances: Floats | None = None,
    ) -> None:
        self.space, self.values, self.weights = space, values, weights
        self.variances = variances
        self._group_var = 1 / np.bincount(space.groups, weights * space.design.is_mean)

    def _within(self, values: Floats) -> Floats:
        """Deviations from the absorbed term's means, in standard errors."""
        deviations = self.space.deviations(values, self.weights).T
        deviations *= np.sqrt(self.weights)
        return deviations.T

    @cached_property
    def factors(self) -> tuple[Floats, Floats]:
        """Q and R of the independent columns, freed of the absorbed term."""
        independent = self.space.pivots.independent
        if not independent.size:
            return np.empty((len(self.values), 0)), np.empty((0, 0))
        return thin_qr(self._within(self.space.columns[:, independent]))

    @cached_property
    def block_basis(self) -> BlockBasis:
        """What `basis` gives, arranged by the space's split."""
        return BlockBasis(self.space.block_space, self.weights)

    @cached_property
    def residuals(self) -> Floats:
        """Observed minus fitted values, times the root of their weights."""
        return self.residuals_of(self.values)

    def residuals_of(self, values: Floats) -> Floats:
        """The `residuals` that other values would leave, column by column."""
        if self.space.is_saturated:
            return np.zeros_like(values)
        if self.space.prefers_blocks:
            return self.block_basis.residuals_of((values.T * np.sqrt(self.weights)).T)
        q, within = self.factors[0], self._within(values)
        return within - q @ (q.T @ within)

    @property
    def fitted(self) -> Floats:
        """The fitted value of each row."""
        return self.values - self.residuals / np.sqrt(self.weights)

    @property
    def fitted_var(self) -> Floats:
        """The variance of each fitted cell mean, in a model without covariates."""
        if self.variances is not None:
            return self._true_fitted_var(self.variances)
        if self.space.is_saturated:
            return 1 / self.weights
        from_columns: Floats = np.sum(self.factors[0] ** 2, axis=1) / self.weights
        return self._group_var[self.space.groups] + from_columns

    @property
    def leverage(self) -> Floats:
        """The weight of each value in its own fit."""
        of_means = self.weights * self.space.design.is_mean
        in_group = of_means * self._group_var[self.space.groups]
        return np.asarray(
            in_group + np.einsum("ij,ij->i", self.factors[0], self.factors[0])
        )

    def _true_fitted_var(self, variances: Floats) -> Floats:
        """A fitted mean is its absorbed group's mean, plus a part along Q."""
        if self.space.is_saturated:
            return variances
        groups, q, root = (
            self.space.groups,
            self.factors[0],
            np.sqrt(self.weights)[:, None],
        )
        along_q = q / root
        covariance = (q * root).T @ (q * root * variances[:, None])
        with_group = self._averager @ (q * root * variances[:, None])
        of_group = self._averager.power(2) @ variances
        of_rest = np.sum(
            along_q * (along_q @ covariance + 2 * with_group[groups]), axis=1
        )
        return np.asarray(np.maximum(of_group[groups] + of_rest, 0))

    @cached_property
    def _averager(self) -> sparse.csr_array:
        """The weight of each cell in its mean of the absorbed term."""
        groups = self.space.groups[: self.space.design.n_cells]
        share = self.weights[: len(groups)] * self._group_var[groups]
        shape = self.space.n_groups, len(self.values)
        return sparse.csr_array((share, (groups, np.arange(len(groups)))), shape=shape)

    def basis(self) -> Floats:
        """Orthonormal columns for the space after scaling rows by root weights."""
        return np.hstack([np.sqrt(self._averager.toarray().T), self.factors[0]])

    @cached_property
    def _solution(self) -> Floats:
        """By parameter: its estimate, its loadings on Q, and its probes."""
        space, (q, r) = self.space, self.factors
        independent, dependent, upper = space.pivots
        rank = len(independent)
        stack = np.zeros((space.columns.shape[1], 1 + rank + N_PROBES))
        probes = random_probes(len(dependent))
        stack[dependent, -N_PROBES:] = probes
        if rank:
            targets = np.column_stack([q.T @ self._within(self.values), np.eye(rank)])
            stack[independent, :-N_PROBES] = linalg.solve_triangular(r, targets)
            if dependent.size:
                stack[independent, -N_PROBES:] = linalg.solve_triangular(
                    upper[:, :rank], -upper[:, rank:] @ probes
                )
        absorbed = -(self._averager @ space.columns) @ stack
        absorbed[:, 0] += self._averager @ self.values
        return np.vstack([absorbed, stack])

    def loadings(self, weights: sparse.csr_array) -> sparse.csr_array:
        """Write functions of the parameters as functions of the values."""
        direct = weights[:, : self.space.n_groups] @ self._averager
        q = self.factors[0]
        if not q.shape[1]:
            return sparse.csr_array(direct)
        if weights.shape[0] * len(q) > MAX_LOADINGS:
            raise ValueError(
                f"This takes {weights.shape[0]:,} estimates from a model of {len(q):,} "
                f"means and slopes, and the limit on their product is "
                f"{MAX_LOADINGS:,}. Compare fewer groups, or merge levels."
            )
        through_columns = weights @ self._solution[:, 1:-N_PROBES]
        total = through_columns @ (q.T * np.sqrt(self.weights)) + direct
        return without_rounding(total, np.abs(total).max(axis=1))

    @cached_property
    def parameters(self) -> Parameters:
        """The estimates, with their covariance and what is undetermined in them."""
        space, design, solution = self.space, self.space.design, self._solution
        root = solution[:, 1:-N_PROBES]
        own_var = np.zeros(len(solution))
        if self.variances is None:
            own_var[: space.n_groups] = self._group_var
        else:
            loadings = self.loadings(sparse.eye_array(len(solution), format="csr"))
            scaled = loadings.toarray() * np.sqrt(self.variances)
            root = np.asarray(np.linalg.qr(scaled.T, mode="r")).T
        terms = list(design.with_powers(space.coded_terms))
        coded = [design.combinations(t)[design.coded(t)] for t in terms]
        return Parameters(
            terms=[space.absorbed, *terms],
            combinations=[design.combinations(space.absorbed), *coded],
            covariates=design.covariates,
            estimate=solution[:, 0],
            root=root,
            own_var=own_var,
            probes=solution[:, -N_PROBES:],
        )
