"""Weighted least squares on cell means: fitted values, predictions and effects."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import linalg

from .._core.labels import distinct_texts, joinable_columns
from .._core.messages import listing
from .._core.typing import Floats, Ints, Term
from .._numerics.grouping import find_rows
from .blocks import BlockBasis
from .cells import Cells
from .design import ModelSpace, group_means
from .terms import closure, contains, maximal, term_labels

_N_PROBES = 2


def precisions(variances: Floats) -> Floats:
    """Reciprocal variances. Zero becomes a value too small to affect a result."""
    positive = variances[variances > 0]
    floor = 1e-14 * positive.min() if positive.size else 1.0
    return 1 / np.maximum(variances, floor)


class WeightedFit:
    """The fit of a model space to cell means.

    Variances are those that result if `weights` are the means' precisions.
    """

    def __init__(self, space: ModelSpace, values: Floats, weights: Floats) -> None:
        self.space, self.values, self.weights = space, values, weights
        self._group_var = 1 / np.bincount(space.groups, weights)

    def _within(self, values: Floats) -> Floats:
        """Deviations from the absorbed term's means, in standard errors."""
        groups = self.space.groups
        deviations = values - group_means(values, groups, self.weights)[groups]
        return (deviations.T * np.sqrt(self.weights)).T

    @cached_property
    def _qr(self) -> tuple[Floats, Floats]:
        independent = self.space.pivots.independent
        if not independent.size:
            return np.empty((len(self.values), 0)), np.empty((0, 0))
        return np.linalg.qr(self._within(self.space.columns[:, independent]))

    @cached_property
    def block_basis(self) -> BlockBasis:
        """What `basis` gives, arranged by the space's split."""
        return BlockBasis(self.space.block_space, self.weights)

    @cached_property
    def residuals(self) -> Floats:
        """Observed minus fitted means, times the root of their weights."""
        return self.residuals_of(self.values)

    def residuals_of(self, values: Floats) -> Floats:
        """The `residuals` that other means would leave, column by column."""
        if self.space.is_saturated:
            return np.zeros_like(values)
        if self.space.prefers_blocks:
            return self.block_basis.residuals_of((values.T * np.sqrt(self.weights)).T)
        q, within = self._qr[0], self._within(values)
        return within - q @ (q.T @ within)

    @property
    def fitted(self) -> Floats:
        """The fitted mean of each cell."""
        return self.values - self.residuals / np.sqrt(self.weights)

    @property
    def fitted_var(self) -> Floats:
        """The variance of each fitted mean."""
        if self.space.is_saturated:
            return 1 / self.weights
        from_columns: Floats = np.sum(self._qr[0] ** 2, axis=1) / self.weights
        return self._group_var[self.space.groups] + from_columns

    def basis(self) -> Floats:
        """Orthonormal columns for the space after scaling cells by root weights."""
        groups = self.space.groups
        absorbed = np.zeros((len(groups), self.space.n_groups))
        share = self.weights * self._group_var[groups]
        absorbed[np.arange(len(groups)), groups] = np.sqrt(share)
        return np.hstack([absorbed, self._qr[0]])

    @cached_property
    def _coefficients(self) -> dict[Term, Floats]:
        """For each term, one row per occupied combination of its levels.

        Column 0 is a solution. The last columns are generic directions in which
        the solution is undetermined: a linear function is estimable if it sends
        them to zero. The columns between are a square root of the covariance,
        less the independent part `_group_var`. A linear function can therefore
        be applied to all columns alike, and `_read` interprets the outcome.
        """
        space, (q, r) = self.space, self._qr
        independent, dependent, upper = space.pivots
        rank = len(independent)
        stack = np.zeros((space.columns.shape[1], 1 + rank + _N_PROBES))
        probes = np.random.default_rng(0).uniform(1, 2, (len(dependent), _N_PROBES))
        stack[dependent, -_N_PROBES:] = probes
        if rank:
            targets = np.column_stack([q.T @ self._within(self.values), np.eye(rank)])
            stack[independent, :-_N_PROBES] = np.linalg.solve(r, targets)
            if dependent.size:
                stack[independent, -_N_PROBES:] = linalg.solve_triangular(
                    upper[:, :rank], -upper[:, rank:] @ probes
                )
        remainder = -space.columns @ stack
        remainder[:, 0] += self.values
        result = {space.absorbed: group_means(remainder, space.groups, self.weights)}
        for term in space.coded_terms:
            rows = space.design.coded(term)
            shape = len(space.design.combinations(term)), stack.shape[1]
            result[term] = np.zeros(shape)
            result[term][rows], stack = stack[: len(rows)], stack[len(rows) :]
        return result

    @staticmethod
    def _read(stack: Floats, group_var: Floats) -> tuple[Floats, Floats]:
        estimable = np.abs(stack[:, -_N_PROBES:]).max(axis=1) < 1e-7
        variance = group_var + np.sum(stack[:, 1:-_N_PROBES] ** 2, axis=1)
        mask = np.where(estimable, 1.0, np.nan)
        return stack[:, 0] * mask, variance * mask

    def predict(self, codes: Ints) -> tuple[Floats, Floats]:
        """The means of any cells and their variances; NaN where not estimable."""
        design = self.space.design

        def lookup(term: Term, rows: Ints) -> Ints:
            return find_rows(design.combinations(term), codes[rows][:, term])

        mean, variance = np.full((2, len(codes)), np.nan)
        rows = np.arange(len(codes))
        for term in maximal(self.space.terms):
            rows = rows[lookup(term, rows) >= 0]
            if not rows.size:
                return mean, variance
        stack = np.zeros((len(rows), 1))
        for term, coefficients in self._coefficients.items():
            stack = stack + coefficients[lookup(term, rows)]
        group_var = self._group_var[lookup(self.space.absorbed, rows)]
        mean[rows], variance[rows] = self._read(stack, group_var)
        return mean, variance

    @cached_property
    def _entangled(self) -> set[Term]:
        """Terms whose effects involve an empty combination of a term's levels."""
        gaps = [t for t in self.space.terms if not self.space.design.is_complete(t)]
        return set(closure(gaps)) if gaps else set()

    def effects(self, term: Term) -> tuple[Floats, Floats]:
        """A term's sum-to-zero effects and their variances, by combination."""
        design = self.space.design
        size = len(design.combinations(term))
        if term in self._entangled:
            return np.full(size, np.nan), np.full(size, np.nan)

        stack, group_var = np.zeros((size, 1)), np.zeros(size)
        for outer, grid in self._coefficients.items():
            if not contains(outer, term):
                continue
            shape = [design.sizes[factor] for factor in outer]
            grid = grid.reshape([*shape, -1])
            for axis, factor in enumerate(outer):
                mean = grid.mean(axis=axis, keepdims=True)
                grid = grid - mean if factor in term else mean
            stack = stack + grid.reshape(size, -1)
            if outer == self.space.absorbed:
                # The same centring and averaging, with squared weights.
                var = self._group_var.reshape(shape)
                for axis, factor in enumerate(outer):
                    of_mean = var.sum(axis=axis, keepdims=True) / shape[axis] ** 2
                    own = var * (1 - 2 / shape[axis]) if factor in term else 0
                    var = own + of_mean
                group_var = var.ravel()
        return self._read(stack, group_var)


class Effects(NamedTuple):
    """The table that users see as `effects_`, and what deserves a warning."""

    table: pd.DataFrame
    notes: list[str]


def effects_table(fit: WeightedFit, cells: Cells, dispersion: float = 1.0) -> Effects:
    """Every effect of a fit, by term and level. Variances scale by `dispersion`."""
    texts = [distinct_texts(levels) for levels in cells.levels]
    all_terms = closure(fit.space.terms)
    if len(all_terms[-1]) > 1:
        texts = joinable_columns(texts, ":")
    terms, levels, parts, unknown = [], [], [], []
    for term, name in zip(all_terms, term_labels(all_terms, cells.names), strict=True):
        combinations = fit.space.design.combinations(term).tolist()
        terms += [name] * len(combinations)
        levels += [
            ":".join([texts[f][code] for f, code in zip(term, row, strict=True)])
            for row in combinations
        ]
        parts.append(fit.effects(term))
        if np.isnan(parts[-1][0]).any():
            unknown.append(name)
    notes = []
    if unknown:
        notes.append(
            "Empty cells or confounded factors leave some effects of "
            f"{listing(unknown)} undetermined; they are NaN in effects_."
        )
    estimate, variance = np.concatenate(parts, axis=1)
    estimate = estimate * cells.scale
    estimate[0] += cells.center
    keys = [pd.factorize(np.array(key, dtype=object)) for key in (terms, levels)]
    table = pd.DataFrame(
        {
            "estimate": estimate,
            "std_error": np.sqrt(variance * dispersion) * cells.scale,
        },
        index=pd.MultiIndex(
            [distinct for _, distinct in keys],
            [codes for codes, _ in keys],
            names=["term", "level"],
            verify_integrity=False,
        ),
    )
    return Effects(table, notes)
