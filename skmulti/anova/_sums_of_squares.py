"""Sums of squares of Types I, II and III, as comparisons of two fitted models."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._core.typing import Floats, Term
from .._linear.cells import Cells
from .._linear.design import Design, ModelSpace
from .._linear.least_squares import WeightedFit
from .._linear.terms import closure, contains, maximal


class Comparison(NamedTuple):
    """A fit, and a smaller one nested in it."""

    small: WeightedFit
    big: WeightedFit

    @property
    def df(self) -> int:
        """The difference in rank."""
        return self.big.space.rank - self.small.space.rank

    @property
    def gain(self) -> Floats:
        """The difference in fitted means, times the root of the cell sizes."""
        return self.small.residuals - self.big.residuals

    @property
    def sum_sq(self) -> float:
        """Taken from the difference of the fits, so that nothing cancels."""
        return float(self.gain @ self.gain) if self.df else 0.0


class LeastSquares:
    """Fits to one set of cell means, each made once; by default, weighted by size."""

    def __init__(
        self, cells: Cells, design: Design | None = None, weights: Floats | None = None
    ) -> None:
        self.cells, self.design = cells, design or Design(cells.codes)
        self.weights = cells.n.astype(float) if weights is None else weights
        self._fits: dict[tuple[Term, ...], WeightedFit] = {}

    def _fit_space(self, space: ModelSpace) -> WeightedFit:
        return WeightedFit(space, self.cells.mean, self.weights)

    def fit(self, terms: Sequence[Term]) -> WeightedFit:
        """The fit of some terms and their margins."""
        key = tuple(maximal(terms))
        if key not in self._fits:
            self._fits[key] = self._fit_space(ModelSpace(self.design, key))
        return self._fits[key]

    def saturated(self) -> WeightedFit:
        """The fit in which every cell has its own mean."""
        everything = tuple(range(len(self.cells.names)))
        return self._fit_space(ModelSpace(self.design, [everything]))

    def compare(self, terms: Sequence[Term], term: Term, ss_type: int) -> Comparison:
        """The two models whose difference is a term's sum of squares."""
        if ss_type == 1:
            rest = list(terms[: terms.index(term)])
        else:
            rest = [other for other in terms if not contains(other, term)]
        above = [other for other in terms if contains(other, term) and other != term]
        if ss_type < 3 or not above:
            return Comparison(self.fit(rest), self.fit([*rest, term]))
        spanned = set(closure([*rest, term]))
        extra = [self.design.sum_to_zero(t) for t in closure(above) if t not in spanned]
        small = ModelSpace(self.design, rest, np.hstack(extra))
        return Comparison(self._fit_space(small), self.fit(terms))
