"""The slopes of a model's covariates."""

import numpy as np
import pandas as pd
from scipy import sparse, stats

from .._core.labels import level_texts
from .._core.messages import quote
from .._core.typing import Bools, Floats, Ints, Term
from .._model.data.cells import Cells
from .._model.fitted import FittedModel
from .._model.linear.parameters import is_estimable
from .._model.variances import Spread
from .._numerics.grouping import batches
from .effects import Effects
from .unbounded import mend, profiles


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


def slopes_table(model: FittedModel, alpha: float) -> Effects:
    """Each slope with its own t interval, in units of y per unit of the covariate."""
    cells, parameters = model.coefficients.cells, model.coefficients.parameters
    variances = model.within.of_means if model.within else model.variances
    names, levels, parts, units, notes = [], [], [], [], []
    moments = cells.covariate_moments
    for position, covariate in enumerate(cells.covariates):
        codes, texts = _slope_cells(cells, parameters.terms, covariate)
        parts.append(parameters.at_cells(codes, covariate))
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
        model, weights, np.where(estimable, np.sqrt(spread.variance), 0)
    )
    mend(columns, unbounded, stats.t.isf(alpha / 2, df), unit)
    for row, profile in unbounded.items():
        columns["statistic"][row] = profile.statistic(0.0)
        columns["pvalue"][row] = 2 * stats.t.sf(abs(columns["statistic"][row]), df[row])
    index = pd.Index(names, name="covariate", tupleize_cols=False)
    if any(levels):
        index = pd.MultiIndex.from_arrays([index, levels], names=["covariate", "level"])
    return Effects(pd.DataFrame(columns, index=index), notes)
