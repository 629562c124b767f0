"""Marginal means, which average over the factors left out, and covariates' slopes."""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse, special, stats

from .._core.messages import quote
from .._core.names import level_texts
from .._core.typing import Bools, Floats, Ints, Term
from .._model.averaging import Averaging, average_cells
from .._model.cells import Cells
from .._model.fitted import CellCoefficients, FittedModel, Within
from .._model.linear.spaces import MAX_CELLS
from .._model.linear.weighted import (
    MAX_LOADINGS,
    N_PROBES,
    Functions,
    Parameters,
    is_estimable,
    random_probes,
)
from .._model.rows import Profiles
from .._model.terms import between_terms
from .._model.variances import Spread
from .._numerics.arrays import batches, find_rows, group_rows
from .fit import Fit
from .term_tests import Effects
from .unbounded import GroupRates, Profile, group_profiles, mend, profiles

_MOST_NESTED_FACTORS = 12


class Means(NamedTuple):
    """One mean for each row of codes that was asked for."""

    estimate: Floats  # in working units; arbitrary where it is not estimable
    loadings: sparse.csr_array  # means x independent parts
    defect: Floats  # means x probes; a contrast that cancels it is estimable
    n: Ints
    nested: dict[int, list[int]]  # the parents of the factors averaged as nested
    weights: sparse.csr_array | None = None  # on the parameters, if the model has terms
    rates: GroupRates | None = None  # if the means are standardised

    def take(self, groups: slice) -> "Means":
        """Some of the means."""
        return Means(
            self.estimate[groups],
            self.loadings[groups],
            self.defect[groups],
            self.n[groups],
            self.nested,
            None if self.weights is None else self.weights[groups],
            None if self.rates is None else self.rates.take(groups),
        )

    def profiles(
        self, fit: Fit, matrix: sparse.csr_array, std_error: Floats
    ) -> dict[int, Profile]:
        """Those of the rows of a matrix whose functions of the means are unbounded."""
        if self.rates is not None:
            return group_profiles(self.rates, matrix, std_error)
        if fit.profile is None or self.weights is None:
            return {}
        return profiles(fit.profile, sparse.csr_array(matrix @ self.weights), std_error)

    @property
    def estimable(self) -> Bools:
        """Whether each mean is determined."""
        return is_estimable(self.defect)


def unknown_defects(is_unknown: Bools) -> Floats:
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
            loadings @ coefficients.values, loadings, unknown_defects(~complete), n, {}
        )

    parameters = coefficients.parameters
    functions, _, defect = parameters.functions(len(codes), averaging.entries)
    for covariate, x in () if at is None else zip(cells.covariates, at.T, strict=True):
        slopes = parameters.functions(len(codes), averaging.entries, covariate)
        functions = sparse.csr_array(functions + sparse.diags_array(x) @ slopes.weights)
        defect = defect + x[:, None] * slopes.defect
    defect = defect + unknown_defects(averaging.is_impossible)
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
    cells = model.coefficients.cells
    at = None
    if values is not None:
        at = np.nan_to_num(cells.centred(list(cells.with_powers(values).T)))
    if model.within is None:
        return _between_means(model, kept, codes, weights, at)
    places = [j for j, f in enumerate(kept) if f not in model.within.profiles.within]
    between = _between_means(
        model, [kept[j] for j in places], codes[:, places], weights, at
    )
    return _over_profiles(between, model.within, kept, codes)


def mean_columns(
    fit: Fit, means: Means, spread: Spread, alpha: float = 0.05
) -> dict[str, Floats]:
    """Each mean with its own interval, on the model's scale and on the response's."""
    model, known = fit.model, np.where(means.estimable, 1.0, np.nan)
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
    if fit.sample.family.link.name:
        each = sparse.eye_array(len(mean), format="csr")
        mend(columns, means.profiles(fit, each, std_error), critical)
    if (link := model.link) is not None:
        columns["response"] = link.inverse(columns["mean"])
        columns |= {
            f"response_{end}": link.inverse(columns[end]) for end in ("lower", "upper")
        }
    return columns


def _slope_cells(
    cells: Cells, terms: list[Term], covariate: int
) -> tuple[Ints, list[str]]:
    """A row of codes for each slope of a covariate, and its levels in words."""
    crossed = {factor for term in terms if covariate in term for factor in term}
    factors = sorted(crossed - {covariate})
    combinations = cells.occurring(factors)
    codes = np.zeros((len(combinations), len(cells.names)), dtype=int)
    codes[:, factors] = combinations
    return codes, level_texts(cells.index(combinations, factors)) if factors else [""]


def _slope_functions(
    cells: Cells, parameters: Parameters, codes: Ints, covariate: int
) -> Functions:
    """A covariate's slopes. With powers, they are the coefficients of x, x² and so on.

    The model's own powers are those of x less an origin, which expand binomially.
    """
    own = parameters.at_cells(codes, covariate)
    base, exponent, _ = cells.powers.get(covariate, (covariate, 1, 0.0))
    scale = dict(zip(cells.covariates, cells.covariate_moments.scale, strict=True))
    for position, higher in cells.powers.items():
        if higher.base == base and (gap := higher.exponent - exponent) > 0:
            share = math.comb(higher.exponent, gap) * (-higher.origin) ** gap
            share *= scale[covariate] / scale[position]
            pairs = zip(own, parameters.at_cells(codes, position), strict=True)
            own = Functions(*(part + share * more for part, more in pairs))
    return own


def _explain(cells: Cells, position: int, estimable: Bools) -> list[str]:
    if estimable.all():
        return []
    name = quote(cells.names[cells.covariates[position]])
    if not cells.statistics.x[:, position].any():
        return [f"Covariate {name} is constant, so its slope is NaN. Drop it."]
    if estimable.any():
        return [
            f"Covariate {name} does not vary enough in every group that has a slope of "
            "its own, so some slopes are NaN. Give it one common slope instead."
        ]
    return [
        f"Covariate {name} is collinear with the factors or the other covariates, so "
        "its slope cannot be told from their effects and is NaN. Drop one of them."
    ]


def t_columns(
    estimate: Floats, std_error: Floats, df: Floats, alpha: float
) -> dict[str, Floats]:
    """The two-sided t test and interval of each estimate by itself."""
    usable = np.where(std_error > 0, std_error, np.nan)
    margin = stats.t.isf(alpha / 2, df) * usable
    return {
        "estimate": estimate,
        "std_error": std_error,
        "statistic": estimate / usable,
        "df": df,
        "lower": estimate - margin,
        "upper": estimate + margin,
        "pvalue": 2 * stats.t.sf(np.abs(estimate / usable), df),
    }


def slopes_table(fit: Fit, alpha: float) -> Effects:
    """Each slope with its own t interval, in units of y per unit of the covariate."""
    model = fit.model
    cells, parameters = model.coefficients.cells, model.coefficients.parameters
    variances = model.within.of_means if model.within else model.variances
    names, levels, parts, units, notes = [], [], [], [], []
    moments = cells.covariate_moments
    for position, covariate in enumerate(cells.covariates):
        codes, texts = _slope_cells(cells, parameters.terms, covariate)
        parts.append(_slope_functions(cells, parameters, codes, covariate))
        names += [cells.names[covariate]] * len(codes)
        levels += texts
        units += [cells.scale / moments.scale[position]] * len(codes)
        notes += _explain(cells, position, is_estimable(parts[-1].defect))

    estimable = is_estimable(np.vstack([part.defect for part in parts]))
    weights = sparse.vstack([part.weights for part in parts], format="csr")
    runs = batches(len(estimable), len(cells.statistics))
    blocks = (model.coefficients.estimate(weights[at]) for at in runs)
    slopes, *parts_of_spread = np.hstack(
        [[own, *variances.spread(loadings)] for own, loadings in blocks]
    )
    spread = Spread(*parts_of_spread)
    unit = np.where(estimable, units, np.nan)
    df = np.where(estimable, variances.df(spread), np.nan)
    columns = t_columns(unit * slopes, unit * np.sqrt(spread.variance), df, alpha)
    unbounded = profiles(
        fit.profile, weights, np.where(estimable, np.sqrt(spread.variance), 0)
    )
    mend(columns, unbounded, stats.t.isf(alpha / 2, df), unit)
    for row, profile in unbounded.items():
        columns["statistic"][row] = profile.statistic(0.0)
        columns["pvalue"][row] = 2 * stats.t.sf(abs(columns["statistic"][row]), df[row])
    index = pd.Index(names, name="covariate", tupleize_cols=False)
    if any(levels):
        index = pd.MultiIndex.from_arrays([index, levels], names=["covariate", "level"])
    return Effects(pd.DataFrame(columns, index=index), notes)
