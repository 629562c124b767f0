"""Standardised means: the mean prediction if every row were given one level.

They average the risks or rates themselves, where a marginal mean averages their logs.
"""

from collections.abc import Iterator
from dataclasses import KW_ONLY, dataclass, field, replace
from itertools import combinations
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import sparse

from .._core.typing import Bools, Floats, Ints, Term
from .._data.factors import Factors
from .._model.averaging import Averaging
from .._model.count_likelihood import NO_EVENTS, CountLikelihood
from .._model.family import Link
from .._model.fitted import CellCoefficients
from .._model.leverages import NO_ROWS_IN_PICKLE
from .._model.linear.weighted import Functions, is_estimable
from .._numerics.arrays import batches, find_rows, grid_size, group_rows
from .fit import Fit
from .means import Means, marginal_means, unknown_defects
from .unbounded import GroupRates, is_huge

MAX_PREDICTIONS = 2_000_000_000
# A pickle holds the averages of each set of factors, as far as these limits allow.
_MOST_PICKLED, _MOST_PICKLED_WORK = 100_000, 100_000_000
_FAR = 100.0  # on the scale of the link, so that no power of a rate overflows
_NEARLY = 1 - 1e-13


class Population(NamedTuple):
    """The distinct rows that a standardised mean averages over."""

    cell: Ints
    x: Floats  # rows x covariates, in working units about their means
    mass: Floats  # the trials or exposure of each row


def _combined(parts: list[Functions], amounts: Floats) -> sparse.csr_array:
    """Amounts of each combination's mean and slopes, as weights on the parameters."""
    pairs = zip(amounts.T, parts, strict=True)
    return sparse.csr_array(
        sum(sparse.diags_array(a) @ part.weights for a, part in pairs)
    )


@dataclass(frozen=True)
class StandardisedFit(Fit):
    """A fit with a link, whose means are averages of its predictions.

    The *averages* of a combination of levels are its mean rate, a defect that is zero
    if that is estimable, and its slopes in the intercept and each covariate's slope.
    """

    _: KW_ONLY
    cell_size: Floats  # the trials or exposure, over their dispersion
    population: Population | None = field(default=None, repr=False)
    averages: dict[Term, Floats] = field(default_factory=dict)  # of a pickle's grid
    excess: float = 0.0  # the variance of each count's own effect

    def row_dispersions(self, factors: Factors, mean: Floats) -> Floats:
        """What multiplies the variance of each row, whose mean is given."""
        if not self.excess:
            return super().row_dispersions(factors, mean)
        return 1 + self.excess * self.sample.family.variance(mean) * factors.sizes

    @property
    def _averaged_terms(self) -> list[Term]:
        return self.sample.listed_terms

    def _rates(self, linear: Floats, codes: Ints, x: Floats) -> tuple[Floats, ...]:
        """Some rates, with their slopes in `linear` and any further estimates."""
        family = self.sample.family
        rate = np.minimum(family.link.inverse(linear), _NEARLY * family.largest_mean)
        return rate, family.link.slope(rate), np.empty((len(rate), 0))

    def _further_loadings(self, slopes: Floats) -> sparse.csr_array | float:
        """The loadings of functions that have these slopes in the further estimates."""
        return 0.0

    @property
    def _modelled(self) -> list[int]:
        columns = {column for term in self._averaged_terms for column in term}
        return sorted(columns.intersection(self.model.cells.factors))

    def _match(self, factors: list[int], codes: Ints) -> tuple[Ints, Ints]:
        """Number the cells by some factors, and find those numbers for other codes."""
        own = self.model.cells.codes[:, factors]
        of_cells, members = group_rows(list(own.T), len(own))
        return of_cells, find_rows(own[members], codes[:, factors])

    def _parts(self, grid: Ints) -> list[Functions]:
        """The linear mean of each combination, and its slope in each covariate."""
        parameters = self.model.coefficients.parameters
        return [parameters.at_cells(grid, k) for k in [None, *parameters.covariates]]

    def _at_points(
        self, grid: Ints, parts: list[Functions], entry: Ints, x: Floats
    ) -> Floats:
        """The averages of some combinations, each at one value of the covariates."""
        amounts = np.column_stack([np.ones(len(x)), x])
        linear, defect = np.zeros((2, len(x)))
        for part, amount in zip(parts, amounts.T, strict=True):
            linear += part.estimate[entry] * amount
            defect += part.defect[entry, 0] * amount
        rate, slope, further = self._rates(linear.clip(-_FAR, _FAR), grid[entry], x)
        return np.column_stack(
            [rate, np.abs(defect), slope[:, None] * amounts, further]
        )

    def _over_rows(self, kept: list[int], grid: Ints) -> Floats:
        """Their averages over the rows that share the levels of the other factors."""
        rows, modelled = self.population, self._modelled
        others = [j for j in modelled if j not in kept]
        if rows is None:
            if tuple(others) not in self.averages:
                raise ValueError(NO_ROWS_IN_PICKLE)
            return np.asarray(self.averages[tuple(others)][tuple(grid[:, modelled].T)])
        of_cells, stratum = self._match(others, grid)
        of_rows, every = of_cells[rows.cell], np.arange(len(rows.cell))
        mass = rows.mass / np.bincount(of_rows, rows.mass)[of_rows]
        # All the rows stand in for a stratum that has none, and is numbered -1.
        overall = sparse.csr_array(rows.mass[None] / rows.mass.sum())
        shares = sparse.vstack([sparse.csr_array((mass, (of_rows, every))), overall])
        n_rows = np.diff(shares.indptr)[stratum]
        if n_rows.sum() > MAX_PREDICTIONS:
            raise ValueError(
                f"These means average more than {MAX_PREDICTIONS:,} predictions, which "
                "is the limit. Compare fewer groups, or fix the covariates with at."
            )
        parts, averages = self._parts(grid), []
        for run in batches(len(grid), n_rows.max() * len(parts)):
            own = shares[stratum[run]]
            entry = np.repeat(np.arange(len(grid))[run], n_rows[run])
            each = self._at_points(grid, parts, entry, rows.x[own.indices])
            averages.append(np.add.reduceat(own.data[:, None] * each, own.indptr[:-1]))
        return np.vstack(averages)

    def _pulls(self, functions: sparse.csr_array) -> Iterator[tuple[Any, Floats]]:
        """Some predictions' weights on the infinite units, and the ends of those."""
        family, coefficients = self.sample.family, self.model.coefficients
        if isinstance(coefficients, CellCoefficients):
            at_ends = np.flatnonzero(coefficients.weights < NO_EVENTS)
            runs = batches(functions.shape[0], len(self.cell_size), least=64)
            for run in runs if at_ends.size else ():
                loadings = coefficients.estimate(functions[run])[1]
                yield loadings[:, at_ends], np.sign(coefficients.values[at_ends])
        elif isinstance(profile := self.profile, CountLikelihood):
            linear, root = (
                profile.design @ profile.estimate,
                coefficients.parameters.root,
            )
            weight = profile.size * profile.family.information(
                family.link.inverse(linear)
            )
            at_ends = np.flatnonzero(weight < NO_EVENTS)
            units = profile.design[at_ends] @ root[profile.free] * weight[at_ends, None]
            for run in batches(functions.shape[0], len(units), least=8):
                yield functions[run] @ root @ units.T, np.sign(linear[at_ends])

    def _is_arbitrary(self, parts: list[Functions], slopes: Floats) -> Bools:
        """Whether each combination's prediction is infinite for no reason of its own.

        A prediction is a weighted sum of the units' fitted values. It may follow some
        that are all at one end, but may not subtract any, or mix the ends.
        """
        functions = _combined(parts, slopes / np.maximum(slopes[:, :1], 1e-300))
        others = [
            abs(own).sum(axis=1) - np.maximum(own @ (ends > 0), own @ (ends < 0))
            for own, ends in self._pulls(functions)
        ]
        return np.concatenate(others or [np.zeros(len(slopes))]) > 0.01

    def for_pickles(self) -> Self:
        """Replace the rows by their averages, for the fewest kept factors first."""
        fit, modelled, cells = super().for_pickles(), self._modelled, self.model.cells
        size = grid_size(cells.sizes, modelled)
        if self.population is None or size * 2 ** len(modelled) > _MOST_PICKLED:
            return replace(fit, population=None)
        shape = [cells.sizes[j] for j in modelled]
        grid = np.zeros((size, len(cells.names)), dtype=int)
        grid[:, modelled] = np.indices(shape).reshape(len(shape), size).T
        averages, work = {}, 0
        for n_kept in range(len(modelled) + 1):
            for kept in combinations(modelled, n_kept):
                work += grid_size(cells.sizes, kept) * len(self.population.cell)
                if work <= _MOST_PICKLED_WORK:
                    others = tuple(j for j in modelled if j not in kept)
                    own = self._over_rows(list(kept), grid)
                    averages[others] = own.reshape(*shape, -1)
        return replace(fit, population=None, averages=averages)

    def standardised_means(
        self, kept: list[int], codes: Ints, weights: str, values: Floats | None = None
    ) -> Means:
        """What `marginal_means` takes and gives, on the scale of the link."""
        model, cells, family = self.model, self.model.cells, self.sample.family
        marginal = marginal_means(model, kept, codes, weights, values)
        averaging = Averaging(cells, kept, codes, weights, self._averaged_terms)
        group, grid, weight = averaging.entries(tuple(range(len(cells.names))))
        parts, entry = self._parts(grid), np.arange(len(grid))
        if values is not None:
            at = np.nan_to_num(cells.centred(list(cells.with_powers(values).T)))
            averages = self._at_points(grid, parts, entry, at[group])
        elif cells.covariates:
            averages = self._over_rows(kept, grid)
        else:
            averages = self._at_points(grid, parts, entry, np.empty((len(grid), 0)))

        averager = sparse.csr_array((weight, (group, entry)), (len(codes), len(grid)))
        averages[:, 1] += self._is_arbitrary(parts, averages[:, 2 : 2 + len(parts)])
        rate, defect = (averager @ averages[:, :2]).T
        is_known = marginal.estimable & is_estimable(defect[:, None])
        rate = np.where(is_known, rate, 0.5)
        slopes = averages[:, 2:] * (is_known / family.link.slope(rate))[group, None]
        gradient = averager @ _combined(parts, slopes[:, : len(parts)])
        _, loadings = model.coefficients.estimate(gradient)
        loadings = loadings + self._further_loadings(averager @ slopes[:, len(parts) :])

        # Each group is also seen as one count, whose size gives it its variance.
        variance = np.maximum(loadings.power(2) @ model.variances.values, 1e-100)
        size = family.variance(rate) / family.link.slope(rate) ** 2 / variance
        is_at_end = is_huge(gradient, np.sqrt(variance)) & self._lack_outcome(
            kept, codes
        )
        of_cells, found = self._match(self._modelled, grid)
        own_size = np.append(np.bincount(of_cells, self.cell_size), np.inf)[found]
        size[is_at_end] = 1 / (averager.power(2) @ (1 / own_size))[is_at_end]
        return marginal._replace(
            estimate=family.link.forward(rate),
            loadings=loadings,
            defect=unknown_defects(~is_known),
            weights=None,
            rates=GroupRates(family, family.link, rate, size, is_at_end),
        )

    def _lack_outcome(self, kept: list[int], codes: Ints) -> Bools:
        """Whether each group has no events at all, or nothing else."""
        cells = self.sample.cells
        in_place = np.zeros((len(codes), len(cells.names)), dtype=int)
        in_place[:, kept] = codes
        group, found = self._match(kept, in_place)
        size = np.bincount(group, cells.weight)
        rate = np.bincount(group, cells.weight * cells.location(cells.mean)) / size
        lacks = np.abs(size * self.sample.family.variance(rate)) < 1e-6
        return np.asarray(np.append(lacks, False)[found])


def on_scale(means: Means, scale: Link) -> Means:
    """Turn standardised means to another scale, by the delta method."""
    groups = means.rates
    assert groups is not None
    factor = groups.family.link.slope(groups.rate) / scale.slope(groups.rate)
    return means._replace(
        estimate=scale.forward(groups.rate),
        loadings=sparse.csr_array(sparse.diags_array(factor) @ means.loadings),
        rates=groups._replace(scale=scale),
    )
