"""Least squares with one variance, and the tests that rest on its sums of squares."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from .._core.messages import listing, warn
from .._core.summary import Analysis
from .._core.typing import Floats, Term
from .._data.design import Sample
from .._inference.fit import Fit, NormalFit, draw_rows
from .._inference.term_tests import (
    Effects,
    df_notes,
    effects_table,
    hypothesis_fact,
    level_fact,
    separate_effects,
    term_index,
)
from .._model.cells import Cells, name_empty_cells, weighted
from .._model.fitted import CellCoefficients, FittedModel, Predictor
from .._model.linear.hypotheses import Hypothesis, NestedFits, TwoFits
from .._model.linear.weighted import WeightedFit
from .._model.terms import maximal, term_labels
from .._model.variances import ErrorTerm, error_term, pooled_variances
from .._numerics.resampling import Resampler
from .permutation import permute_terms, resampled_columns
from .strata.errors import fit_strata
from .unequal.welch import fit_unequal_variances, unequal_model, welch_test

FITS_EXACTLY = "This model fits every cell exactly, so its test is NaN on 0 df."
_COLUMNS = ["sum_sq", "df", "df_error", "statistic", "pvalue", "mc_error", "reject"]
_COLUMNS += ["epsilon", "sphericity_pvalue", "partial_eta_sq", "omega_sq"]


def least_squares_model(sample: Sample, terms: list[Term] | None) -> FittedModel:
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


class LeastSquaresFit(NormalFit):
    """A fit with one variance, whose cells could also have their own."""

    def for_comparisons(self, pools: bool = True) -> Fit:
        """The same fit, or the same terms with a variance for each cell."""
        return self if pools else fit_unequal_variances(self.sample)


def fit_least_squares(sample: Sample) -> Fit:
    """Fit a sample's terms, for F tests against one error."""
    model = least_squares_model(sample, sample.terms)
    variance = float(sample.cells.squared(np.array(model.predictor.dispersion)))
    sampler = None if model.within else partial(draw_rows, sample, model, variance)
    return LeastSquaresFit(sample, model, tester=classical_tests, sampler=sampler)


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
    columns["df_error"] = np.append(np.full(len(tests), error.df), np.nan)
    return {"sum_sq": cells.squared(np.append(sum_sq[:-1], error.sum_sq)), **columns}


def tabulate(columns: dict[str, Any], index: pd.Index, alpha: float) -> pd.DataFrame:
    """Put the columns of a table of terms in their order, and add the decisions."""
    columns = columns | {"reject": columns["pvalue"] <= alpha}
    order = [name for name in _COLUMNS if name in columns]
    return pd.DataFrame({name: columns[name] for name in order}, index=index)


class SumsOfSquares:
    """The F tests of a sample's terms, some of which another method may replace."""

    def __init__(self, fit: Fit, plain: WeightedFit, ss_type: int) -> None:
        cells, self.terms = fit.sample.cells, fit.sample.listed_terms
        fits, self.error = NestedFits(plain), error_term(cells, plain)
        self.hypotheses = fits.hypotheses(self.terms, ss_type)
        self.columns = f_table(cells, list(self.hypotheses.values()), self.error)
        self.index = term_index(self.terms, cells.term_names, "Residual")
        self.facts = hypothesis_fact(self.terms, ss_type, "Sums of squares")
        self.notes = df_notes(cells, self.terms, self.columns["df"])
        if ss_type == 3:
            self.notes += _narrowed_notes(cells, fits, self.hypotheses)
        self.notes += fit.model.variances.notes

    def analysis(self, title: str, alpha: float, effects: Effects) -> Analysis:
        """Label the tests."""
        table = tabulate(self.columns, self.index, alpha)
        facts, notes = level_fact(alpha) | self.facts, self.notes + effects.notes
        return Analysis(title, facts, table, {"effects_": effects.table}, notes)


def classical_tests(
    fit: Fit, alpha: float, ss_type: int, resampler: Resampler | None = None
) -> Analysis:
    """Refer the ratios to the F distribution or, with a resampler, to permutations."""
    assert isinstance(fit.model.coefficients, CellCoefficients)
    plain = fit.model.coefficients.fit
    sums = SumsOfSquares(fit, plain, ss_type)
    effects = effects_table(plain, fit.sample.cells, sums.error.variance, sums.error.df)
    if resampler is None:
        return sums.analysis("ANOVA, equal variances", alpha, effects)

    hypotheses = sums.hypotheses.values() if sums.error.variance > 0 else []
    testable = dict(zip(sums.index, hypotheses, strict=False))
    results = permute_terms(fit.sample, testable, plain, resampler)
    sums.columns |= resampled_columns(results, sums.index)
    sums.facts["Resamples"] = "every split (exact)"
    if not any(result.exact for result in results.values()):
        sums.facts["Resamples"] = f"{resampler.n_resamples:,}"
        resampler.check_can_reject(alpha)
    analysis = sums.analysis("ANOVA by permutation", alpha, effects)
    nulls = {name: result.null for name, result in results.items()}
    attributes = {**analysis.attributes, "null_distribution_": nulls}
    return analysis._replace(attributes=attributes)


def fit_welch(sample: Sample) -> Fit:
    """Fit one factor whose levels have their own variances."""
    model = unequal_model(sample, sample.terms, by_precision=True)
    return Fit(sample, model, tester=_welch_tests)


def _welch_tests(fit: Fit, alpha: float, ss_type: int) -> Analysis:
    cells = fit.sample.cells
    statistic, df_error, pvalue, notes = welch_test(cells)
    sums = SumsOfSquares(fit, CellCoefficients.of(cells, None).fit, ss_type)
    sums.columns["statistic"][0], sums.columns["pvalue"][0] = statistic, pvalue
    sums.columns["df"][-1] = sums.columns["df_error"][0] = df_error
    sums.notes += notes
    title = "Welch's ANOVA, unequal variances"
    return sums.analysis(title, alpha, separate_effects(fit.model))


def misfit_of(cells: Cells, terms: list[Term]) -> Hypothesis:
    """What the cells' own means and slopes fit beyond a smaller model."""
    slopes = [tuple(sorted([*cells.factors, k])) for k in cells.measured]
    saturated = CellCoefficients.of(cells, [tuple(cells.factors), *slopes]).fit
    return TwoFits(NestedFits(saturated).fit(terms), saturated)


def lack_of_fit(cells: Cells, terms: list[Term]) -> dict[str, Any]:
    """The F test of a smaller model against the cells."""
    test = misfit_of(cells, terms)
    error = error_term(cells)
    warn(error.notes() if test.df else [FITS_EXACTLY])
    columns = f_table(cells, [test], error)
    return {name: columns[name][0].item() for name in ("statistic", "df", "pvalue")}


def _narrowed_notes(
    cells: Cells, fits: NestedFits, tests: dict[Term, Hypothesis]
) -> list[str]:
    """Name the Type III tests that empty cells have narrowed."""
    if fits.design.is_complete(tuple(cells.factors)):
        return []
    type_2 = fits.hypotheses(list(tests), 2)
    narrowed = term_labels(
        [t for t in tests if tests[t].df < type_2[t].df], cells.term_names
    )
    if not narrowed:
        return []
    return [
        f"{name_empty_cells(cells)}The Type III tests of {listing(narrowed)} "
        "cover only the contrasts whose equally weighted means exist. ss_type=2 "
        "tests them all."
    ]


def _normal_likelihood(fit: Fit) -> tuple[float, int]:
    sample, cells, model = fit.sample, fit.sample.cells, fit.model
    coefficients = model.coefficients
    if not (model.pools and isinstance(coefficients, CellCoefficients)):
        coefficients = CellCoefficients.of(cells, sample.terms)
    error = error_term(cells, None if sample.terms is None else coefficients.fit)
    n, rows, of_precisions = cells.n_rows, sample.given_rows, 0.0
    if cells.precision is not None and rows is not None:
        of_precisions = weighted(np.log(rows.sizes), rows.frequency).sum()
    log_variance = np.log(error.variance * error.df / n) + 2 * np.log(cells.scale)
    deviance = n * (1 + np.log(2 * np.pi) + log_variance) - of_precisions
    return float(-deviance / 2), n - error.df + 1


def with_normal_likelihood(fit: Fit) -> Fit:
    """Give independent rows the likelihood of one variance, whatever their tests."""
    sample = fit.sample
    lacks_rows = sample.cells.precision is not None and sample.given_rows is None
    if not sample.is_independent or sample.is_survey or lacks_rows:
        return fit
    return replace(fit, full_likelihood=partial(_normal_likelihood, fit))
