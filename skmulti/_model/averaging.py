"""The weights with which a marginal mean averages over the other factors.

Averages run over the grid of levels. A *nested* factor is an exception: it is averaged
only over the levels that occur with each level of its parents.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._core.typing import Bools, Floats, Ints, Term
from .._numerics.arrays import find_rows, grid_size, group_rows
from .cells import Cells, _determines, find_parents
from .linear.weighted import Entries

MAX_GRID = 20_000_000


def _parents_in_means(
    cells: Cells, kept: Sequence[int], terms: Sequence[Term]
) -> dict[int, list[int]]:
    """The nesting that bears on the means of the kept factors."""
    modelled = {factor for term in terms for factor in term} or set(cells.factors)

    def matters(child: int, parent: int) -> bool:
        if parent in kept:
            return True
        # Comparing labels that recur under several parents treats them as crossed.
        if child in kept and not _determines(cells, child, parent):
            return False
        return parent in modelled

    return {
        child: [parent for parent in parents if matters(child, parent)]
        for child, parents in find_parents(cells, terms).items()
        if child in modelled or child in kept
    }


class _Step(NamedTuple):
    """Share each weight among the levels of `new` that occur with those of `given`."""

    given: list[int]
    new: list[int]


class _Grid(NamedTuple):
    """Weighted combinations of levels, each of which belongs to one mean."""

    mean: Ints
    codes: dict[int, Ints]
    weight: Floats

    def columns(self, factors: Sequence[int]) -> Ints:
        """The codes of some factors, with a row for each combination."""
        zeros = np.zeros(len(self.mean), dtype=int)  # a covariate has one level
        columns = np.array([self.codes.get(f, zeros) for f in factors], dtype=int)
        return columns.T.reshape(len(self.mean), len(factors))


class Averaging:
    """How the means of some `kept` factors' levels average over the rest.

    "equal" weighs the levels of each factor alike. "proportional" weighs each
    combination of the other factors by its share of all rows, and the levels of a
    factor that is nested in a kept one by their shares there.
    """

    def __init__(
        self,
        cells: Cells,
        kept: Sequence[int],
        codes: Ints,
        weights: str,
        terms: Sequence[Term] = (),
    ) -> None:
        self.cells, self.kept, self.weights = cells, list(kept), weights
        self.parents = _parents_in_means(cells, kept, terms)
        start = dict(zip(kept, codes.T, strict=True))
        self._start = _Grid(np.arange(len(codes)), start, np.ones(len(codes)))
        # A kept factor that is nested brings its parents' levels with it.
        self._implied = sorted({p for f in kept for p in self.parents[f]} - set(kept))
        self._anchors = {*kept, *self._implied}
        # Whether a mean names levels that cannot occur together, or averages over some.
        self.is_impossible: Bools = np.zeros(len(codes), dtype=bool)

    @property
    def nested(self) -> list[int]:
        """The factors that are nested in a kept one, or are kept without a parent."""
        return [
            factor
            for factor, parents in self.parents.items()
            if (factor not in self.kept and self._anchors.intersection(parents))
            or (factor in self.kept and set(self._implied).intersection(parents))
        ]

    def _steps(self, term: Term) -> list[_Step]:
        """Bring in the term's factors, each after its parents."""
        steps = []
        if nested_kept := [factor for factor in self.kept if self.parents[factor]]:
            family = {*nested_kept, *(p for f in nested_kept for p in self.parents[f])}
            steps.append(_Step(sorted(family - set(self._implied)), self._implied))
        wanted = [factor for factor in term if factor in self.parents]
        ancestors = [parent for factor in wanted for parent in self.parents[factor]]
        needed = {*wanted, *ancestors} - self._anchors
        known = set(self._anchors)
        if self.weights == "proportional":
            free = sorted(f for f in needed if not known.intersection(self.parents[f]))
            steps.append(_Step([], free))
            known.update(free)
        for factor in sorted(needed - known, key=lambda f: len(self.parents[f])):
            given = [parent for parent in self.parents[factor] if parent in known]
            steps.append(_Step(given, [factor]))
            known.add(factor)
        return steps

    def _take(self, grid: _Grid, step: _Step) -> _Grid:
        cells, n_given = self.cells, len(step.given)
        columns = cells.codes[:, step.given + step.new]
        which, members = group_rows(list(columns.T), len(cells))
        options = columns[members]  # sorted by the given factors first
        mass: Floats = np.ones(len(options))
        if self.weights == "proportional":
            mass = np.bincount(which, cells.mass).astype(float)
        owner, firsts = group_rows(list(options[:, :n_given].T), len(options))
        share = mass / np.bincount(owner, mass)[owner]
        n_options = np.bincount(owner)

        found = find_rows(options[firsts, :n_given], grid.columns(step.given))
        self.is_impossible[grid.mean[found < 0]] = True
        repeats = np.where(found >= 0, n_options[found], 0)
        if repeats.sum() > MAX_GRID:
            raise ValueError(
                f"These means average over more than {MAX_GRID:,} combinations of "
                "levels, which is the limit. Lower max_order, or compare fewer groups."
            )
        source = np.repeat(np.arange(len(repeats)), repeats)
        place = np.arange(len(source)) - (np.cumsum(repeats) - repeats)[source]
        picked = (np.cumsum(n_options) - n_options)[found[source]] + place
        codes = {factor: column[source] for factor, column in grid.codes.items()}
        codes |= dict(zip(step.new, options[picked, n_given:].T, strict=True))
        return _Grid(grid.mean[source], codes, grid.weight[source] * share[picked])

    def entries(self, term: Term) -> Entries:
        """The weight that each mean gives to each combination of a term's levels."""
        grid = self._start
        for step in self._steps(term):
            grid = self._take(grid, step)
        return Entries(grid.mean, grid.columns(term), grid.weight)


class Marginal(NamedTuple):
    """One row for each occupied combination of the kept factors' levels."""

    codes: Ints
    averager: sparse.csr_array  # combinations x cells
    complete: Bools  # whether every cell that the average needs is occupied
    n: Ints


def average_cells(cells: Cells, factors: Sequence[int], weights: str) -> Marginal:
    """Weights that average cell means over the other factors.

    Every row uses the same weights, so that differences are free of the other
    factors' effects. "proportional" weighs each combination of the other factors
    by its share of all rows, and "equal" weighs those that occur alike. "grid"
    also requires the combinations that never occur, as Type III hypotheses do.
    """
    others = [j for j in cells.factors if j not in factors]
    groups, members = group_rows([cells.codes[:, j] for j in factors], len(cells))
    strata, _ = group_rows([cells.codes[:, j] for j in others], len(cells))
    share = np.bincount(strata, cells.mass) / cells.mass.sum()
    if weights != "proportional":
        share = np.full(len(share), 1 / len(share))
    needed = grid_size(cells.sizes, others) if weights == "grid" else len(share)
    return Marginal(
        codes=cells.codes[members][:, list(factors)],
        averager=sparse.csr_array((share[strata], (groups, np.arange(len(cells))))),
        complete=np.bincount(groups) == min(needed, len(cells) + 1),
        n=np.bincount(groups, cells.n).astype(cells.n.dtype),
    )
