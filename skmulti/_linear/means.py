"""The means of groups, as linear functions of the cells' statistics."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._core.typing import Bools, Floats, Ints, Term
from .._numerics.grouping import find_rows
from .averaging import Averaging
from .cells import Cells
from .design import MAX_CELLS, Design
from .least_squares import WeightedFit
from .marginal import marginal_means
from .parameters import is_estimable, random_probes
from .spaces import ModelSpace

_MOST_NESTED_FACTORS = 12


class Means(NamedTuple):
    """One mean for each row of codes that was asked for."""

    estimate: Floats  # in working units; arbitrary where it is not estimable
    loadings: sparse.csr_array  # means x independent parts
    defect: Floats  # means x probes; a contrast that cancels it is estimable
    n: Ints
    nested: dict[int, list[int]]  # the parents of the factors averaged as nested

    @property
    def estimable(self) -> Bools:
        """Whether each mean is determined."""
        return is_estimable(self.defect)


def fit_model(cells: Cells, terms: Sequence[Term]) -> WeightedFit:
    """Fit some terms by ordinary least squares."""
    statistics = cells.statistics
    space = ModelSpace(Design.of(cells), terms)
    return WeightedFit(space, statistics.value, statistics.n.astype(float))


def _unknown(is_unknown: Bools) -> Floats:
    """Defects that no contrast cancels."""
    return random_probes(len(is_unknown), seed=2**20) * is_unknown[:, None]


def group_means(
    cells: Cells, fit: WeightedFit | None, kept: list[int], codes: Ints, weights: str
) -> Means:
    """The means at some levels of the kept factors, and at the covariates' means.

    They come from a fit weighted by size or, without one, from the observed cells.
    """
    observed = marginal_means(cells, kept, weights)
    position = find_rows(observed.codes, codes)
    occurs = position >= 0
    n = np.where(occurs, observed.n[position], 0)
    complete = occurs & observed.complete[position]

    is_small = len(cells) <= MAX_CELLS and len(cells.factors) <= _MOST_NESTED_FACTORS
    if fit is not None or (is_small and not complete.all()):
        terms = fit.space.terms if fit else []
        averaging = Averaging(cells, kept, codes, weights, terms)
        if fit is None and averaging.nested:
            fit = fit_model(cells, [tuple(cells.factors)])
    if fit is None:
        picker = sparse.diags_array(complete.astype(float))
        loadings = sparse.csr_array(picker @ observed.averager[position])
        return Means(
            loadings @ cells.statistics.value, loadings, _unknown(~complete), n, {}
        )

    functions = fit.parameters.functions(len(codes), averaging.entries)
    defect = functions.defect + _unknown(averaging.is_impossible)
    nested = {factor: averaging.parents[factor] for factor in averaging.nested}
    loadings = fit.loadings(functions.weights)
    return Means(loadings @ cells.statistics.value, loadings, defect, n, nested)
