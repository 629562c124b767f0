"""Marginal means: a model's cell means, averaged over the factors that are left out."""

from typing import NamedTuple

import numpy as np
from scipy import sparse, special

from .._core.typing import Bools, Floats, Ints
from .._model.averaging import Averaging, average_cells
from .._model.coefficients import CellCoefficients
from .._model.data.profiles import Profiles
from .._model.fitted import FittedModel, Within
from .._model.linear.design import MAX_CELLS
from .._model.linear.least_squares import MAX_LOADINGS
from .._model.linear.parameters import N_PROBES, is_estimable, random_probes
from .._model.terms import between_terms
from .._model.variances import Spread
from .._numerics.grouping import find_rows, group_rows
from .unbounded import mend, profiles

_MOST_NESTED_FACTORS = 12


class Means(NamedTuple):
    """One mean for each row of codes that was asked for."""

    estimate: Floats  # in working units; arbitrary where it is not estimable
    loadings: sparse.csr_array  # means x independent parts
    defect: Floats  # means x probes; a contrast that cancels it is estimable
    n: Ints
    nested: dict[int, list[int]]  # the parents of the factors averaged as nested
    weights: sparse.csr_array | None = None  # on the parameters, if the model has terms

    @property
    def estimable(self) -> Bools:
        """Whether each mean is determined."""
        return is_estimable(self.defect)


def _unknown(is_unknown: Bools) -> Floats:
    """Defects that no contrast cancels."""
    if not is_unknown.any():
        return np.zeros((len(is_unknown), N_PROBES))
    return random_probes(len(is_unknown), seed=2**20) * is_unknown[:, None]


def _between_means(
    model: FittedModel, kept: list[int], codes: Ints, weights: str, at: Floats | None
) -> Means:
    """The means of independent units, which are subjects if there are any."""
    coefficients, cells = model.coefficients, model.coefficients.cells
    observed = average_cells(cells, kept, weights)
    position = find_rows(observed.codes, codes)
    occurs = position >= 0
    n = np.where(occurs, observed.n[position], 0)
    complete = occurs & observed.complete[position]

    # Without terms, only a nested factor makes a mean more than an average of cells.
    is_small = len(cells) <= MAX_CELLS and len(cells.factors) <= _MOST_NESTED_FACTORS
    averaging = None
    if model.terms is not None or (is_small and not complete.all()):
        within = model.within.profiles.within if model.within else []
        terms = between_terms(model.terms or [], within)
        averaging = Averaging(cells, kept, codes, weights, terms)
    if averaging is None or (model.terms is None and not averaging.nested):
        assert isinstance(coefficients, CellCoefficients)
        loadings = observed.averager
        are_the_cells = len(codes) == len(cells) and np.array_equal(
            codes, observed.codes
        )
        if not (are_the_cells and complete.all()):
            picker = sparse.diags_array(complete.astype(float))
            loadings = sparse.csr_array(picker @ loadings[position])
        return Means(
            loadings @ coefficients.values, loadings, _unknown(~complete), n, {}
        )

    parameters = coefficients.parameters
    functions, _, defect = parameters.functions(len(codes), averaging.entries)
    for covariate, x in () if at is None else zip(cells.covariates, at.T, strict=True):
        slopes = parameters.functions(len(codes), averaging.entries, covariate)
        functions = sparse.csr_array(functions + sparse.diags_array(x) @ slopes.weights)
        defect = defect + x[:, None] * slopes.defect
    defect = defect + _unknown(averaging.is_impossible)
    nested = {factor: averaging.parents[factor] for factor in averaging.nested}
    return Means(*coefficients.estimate(functions), defect, n, nested, functions)


def _within_weights(
    profiles: Profiles, kept: list[int], codes: Ints
) -> tuple[Floats, Ints]:
    """Distinct averages over the within cells, and which one each mean takes."""
    within, sizes = profiles.within, profiles.within_sizes
    own = [place for place, factor in enumerate(kept) if factor in within]
    which, members = group_rows(list(codes[:, own].T), len(codes))
    grid = np.indices(sizes).reshape(len(sizes), profiles.values.shape[1])
    matches = np.ones((len(members), grid.shape[1]), dtype=bool)
    for place in own:
        matches &= codes[members, place][:, None] == grid[within.index(kept[place])]
    return matches / matches.sum(axis=1, keepdims=True), which


def _over_profiles(
    between: Means, within: Within, kept: list[int], codes: Ints
) -> Means:
    """Apply the loadings of the subjects' means to their whole profiles."""
    averages, which = _within_weights(within.profiles, kept, codes)
    entries, rank = between.loadings.tocoo(), within.roots.shape[1]
    if entries.nnz * rank > MAX_LOADINGS:
        raise ValueError(
            f"These means draw on more than {MAX_LOADINGS:,} cells in all, which "
            f"is the limit. Compare fewer groups."
        )
    averaged = (within.profiles.values @ averages.T)[entries.col, which[entries.row]]
    estimate = np.bincount(entries.row, entries.data * averaged, len(codes))
    parts = (within.roots @ averages.T)[
        within.root_of[entries.col], :, which[entries.row]
    ]
    columns = entries.col[:, None] * rank + np.arange(rank)
    positions = np.repeat(entries.row, rank), columns.ravel()
    values = (entries.data[:, None] * parts).ravel()
    shape = len(codes), len(within.root_of) * rank
    loadings = sparse.csr_array((values, positions), shape=shape)
    loadings.eliminate_zeros()
    return between._replace(estimate=estimate.astype(float), loadings=loadings)


def marginal_means(
    model: FittedModel,
    kept: list[int],
    codes: Ints,
    weights: str,
    values: Floats | None = None,
) -> Means:
    """The means at some levels of the kept factors.

    `values` has a row of covariates for each mean, with NaN for a covariate's own mean.
    """
    at = (
        None
        if values is None
        else np.nan_to_num(model.coefficients.cells.centred(list(values.T)))
    )
    if model.within is None:
        return _between_means(model, kept, codes, weights, at)
    places = [j for j, f in enumerate(kept) if f not in model.within.profiles.within]
    between = _between_means(
        model, [kept[j] for j in places], codes[:, places], weights, at
    )
    return _over_profiles(between, model.within, kept, codes)


def mean_columns(
    model: FittedModel, means: Means, spread: Spread, alpha: float = 0.05
) -> dict[str, Floats]:
    """Each mean with its own interval, on the model's scale and on the response's."""
    known = np.where(means.estimable, 1.0, np.nan)
    mean = known * model.cells.location(means.estimate)
    std_error = known * model.cells.scale * np.sqrt(spread.variance)
    df = known * model.variances.df(spread)
    critical = -special.stdtrit(np.minimum(df, 1e18), alpha / 2)
    columns = {
        "mean": mean,
        "std_error": std_error,
        "df": df,
        "lower": mean - critical * std_error,
        "upper": mean + critical * std_error,
    }
    mend(columns, profiles(model, means.weights, std_error), critical)
    if (link := model.link) is not None:
        columns["response"] = link.inverse(columns["mean"])
        columns |= {
            f"response_{end}": link.inverse(columns[end]) for end in ("lower", "upper")
        }
    return columns
