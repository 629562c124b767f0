"""Models in which every cell has its own variance, and Welch's (1951) test."""

from dataclasses import replace

import numpy as np
from scipy import stats

from ..._core.messages import listing
from ..._core.typing import Floats, Term
from ..._data.design import Sample
from ..._inference.fit import Fit
from ..._model.cells import Cells
from ..._model.fitted import CellCoefficients, Draws, FittedModel, Predictor
from ..._model.linear.weighted import WeightedFit, precisions
from ..._model.variances import residual_variances
from ..._numerics.tails import welch_johansen
from ..strata.errors import fit_strata


def unequal_model(
    sample: Sample,
    terms: list[Term] | None,
    draws: Draws | None = None,
    by_precision: bool = False,
) -> FittedModel:
    """Fit some terms by least squares, or with None give each cell its own mean.

    Comparisons need cells that are weighted by size, because estimated weights would
    spoil their level. `by_precision` weights them by their precisions, for prediction.
    It does not apply with covariates, so that the fit has the slopes that are tested.
    """
    cells = sample.cells
    coefficients = CellCoefficients.of(cells, terms)
    variances = residual_variances(
        cells, coefficients.fit if cells.covariates else None
    )
    if draws is not None:
        variances = draws.steadied(cells, variances)
    stand_ins = cells.statistics.variances(cells.filled_var)
    filled = np.where(np.isnan(variances.values), stand_ins, variances.values)
    if by_precision and not cells.covariates:
        coefficients = replace(coefficients, weights=precisions(filled))
        varies = float(cells.total_var > 0)
        if terms is None:
            predictor = Predictor.of_cells(
                cells, cells.mean, 1 / coefficients.weights, varies
            )
        else:
            predictor = Predictor.of(coefficients.fit, varies)
    else:
        predictor = separate_predictor(coefficients, terms, filled)
    model = FittedModel(cells, terms, coefficients, variances, predictor, draws=draws)
    return model if sample.profiles is None else fit_strata(model, sample.profiles)


def observed_means(cells: Cells) -> FittedModel:
    """Each cell's own mean, which no covariate adjusts."""
    plain = replace(
        cells, covariates=[], set_aside=[*cells.set_aside, *cells.covariates]
    )
    return unequal_model(Sample(plain), None)


def fit_unequal_variances(sample: Sample, draws: Draws | None = None) -> Fit:
    """The fit whose means are compared, by the t distribution or by some draws."""
    return Fit(sample, unequal_model(sample, sample.terms, draws))


def separate_predictor(
    coefficients: CellCoefficients, terms: list[Term] | None, variances: Floats
) -> Predictor:
    """The predictor of statistics that have these variances, whatever their weights."""
    if terms is None:
        return Predictor.of_cells(coefficients.cells, coefficients.values, variances)
    fit = coefficients.fit
    return Predictor.of(WeightedFit(fit.space, fit.values, fit.weights, variances), 1.0)


def welch_test(cells: Cells) -> tuple[float, float, float, list[str]]:
    """Test that all the cells' means are equal: F, its error df, its p-value, notes."""
    names = [name for j, name in enumerate(cells.names) if j != cells.precision]
    if len(names) > 1:
        raise ValueError(
            f'method="welch" takes one factor, but X has {listing(names)}. Pass '
            "one column, or use PBAnova, which takes several factors and covariates."
        )
    notes = []
    k, statistic, df = len(cells), np.nan, np.nan
    if k > 1 and (cells.var > 0).all():
        weights = cells.weight / cells.var
        share = weights / weights.sum()
        wald = weights @ (cells.mean - share @ cells.mean) ** 2
        instability = np.sum((1 - share) ** 2 / (cells.n - 1))
        divisor, df = welch_johansen(k - 1, instability)
        statistic = wald / divisor
    elif (cells.var == 0).any():
        notes.append("Welch's test divides by every group's variance, so it is NaN.")
    return statistic, df, stats.f.sf(statistic, k - 1, df), notes
