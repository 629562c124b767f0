"""Least squares with one variance for all cells, and its F tests."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import stats

from .._core.typing import Floats, Term
from .._model.coefficients import CellCoefficients
from .._model.data.cells import Cells
from .._model.data.sample import Sample
from .._model.fitted import FittedModel
from .._model.linear.hypotheses import Hypothesis
from .._model.predictor import Predictor
from .._model.terms import maximal
from .._model.variances import ErrorTerm, error_term, pooled_variances
from .strata.fitter import fit_strata


def fit_least_squares(sample: Sample, terms: list[Term] | None) -> FittedModel:
    """Fit some terms, or with None give each cell its own mean."""
    cells = sample.cells
    coefficients = CellCoefficients.of(cells, terms and maximal(terms))
    error = error_term(cells, None if terms is None else coefficients.fit)
    dispersion = error.sum_sq / error.df if error.df else cells.total_var
    if terms is None:
        variances = 1 / coefficients.weights
        predictor = Predictor.of_cells(cells, cells.mean, variances, dispersion)
    else:
        predictor = Predictor.of(coefficients.fit, dispersion)
    model = FittedModel(
        cells, terms, coefficients, pooled_variances(cells, error), predictor
    )
    return model if sample.profiles is None else fit_strata(model, sample.profiles)


def f_tests(
    sum_sq: Floats,
    df: Floats,
    errors: Sequence[ErrorTerm],
    total: float,
    epsilon: Any = 1,
) -> dict[str, Floats]:
    """Test sums of squares, each against its error, and give their effect sizes.

    `total` is the total sum of squares plus the variance between independent units.
    The p-values multiply both degrees of freedom by `epsilon`.
    """
    df_error = np.array([error.df for error in errors], dtype=float)
    variance = np.array([error.variance for error in errors])
    tested = np.where(df > 0, sum_sq, np.nan)
    statistic = tested / df / variance
    return {
        "df": df,
        "df_error": df_error,
        "statistic": statistic,
        "pvalue": stats.f.sf(statistic, df * epsilon, df_error * epsilon),
        "partial_eta_sq": tested / (tested + df_error * variance),
        "omega_sq": (tested - df * variance) / total,
    }


def f_table(
    cells: Cells, tests: list[Hypothesis], error: ErrorTerm
) -> dict[str, Floats]:
    """Columns with a row for each test against one error, and one for the residual."""
    sum_sq = np.array([test.sum_sq for test in tests] + [np.nan])
    df = np.array([test.df for test in tests] + [error.df], dtype=float)
    columns = f_tests(sum_sq, df, [error], cells.total_sum_sq + error.variance)
    return {"sum_sq": cells.squared(np.append(sum_sq[:-1], error.sum_sq)), **columns}
