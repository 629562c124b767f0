"""Tests of terms under a sandwich covariance, and least squares with one."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import sparse

from .._core.messages import listing
from .._core.summary import Analysis
from .._core.typing import Floats, Term
from .._data.design import Sample
from .._inference.fit import Fit
from .._inference.term_tests import (
    WaldTest,
    effects_table,
    term_functions,
    term_index,
    wald_test,
)
from .._inference.unbounded import is_huge
from .._model.fitted import CellCoefficients
from .._model.leverages import MORE_CLUSTERS, Leverages
from .._model.linear.hypotheses import Hypothesis, NestedFits
from .._model.rows import Rows
from .._numerics.tails import f_tail
from .least_squares import SumsOfSquares, fit_least_squares
from .sandwich import (
    DenseDesign,
    Sandwich,
    WorkingRows,
    fits_on_cells,
    sandwich_of_cells,
)

# Past this many contrasts, Wald's test of skewed rows rejects too often, and that of
# small groups has little power.
_MOST_WALD_DF = 2
_UNTESTED = WaldTest(np.nan, 0, np.nan, np.nan)
_LEGEND = (
    "The F tests and their degrees of freedom come from the sandwich covariance. The "
    "sums of squares and effect sizes are the classical ones."
)


def variance_fact(sample: Sample, reason: str) -> dict[str, str]:
    """What a summary says of a sandwich, and of the reason for it."""
    if sample.clusters is not None:
        return {"Variances": "sandwich (CR2), from the clusters"}
    return {"Variances": "sandwich (HC2)" + (reason and f", since {reason}")}


def _scaled_test(
    gain: float, total: float, squares: float, df_error: float
) -> WaldTest:
    """Refer what a term gains to what noise would give, with Box's (1954) df.

    `total` and `squares` are sums over the design effects of the term's contrasts.
    """
    statistic, df = gain / total, total**2 / squares
    return WaldTest(statistic, df, df_error, float(f_tail(statistic, df, df_error)))


def _test_on_cells(sandwich: Sandwich, hypothesis: Hypothesis, gain: float) -> WaldTest:
    if not hypothesis.df:
        return _UNTESTED
    shares, effects = hypothesis.leverage(), sandwich.cautious
    df_error = hypothesis.df**2 / float(
        shares**2 @ (1 / sandwich.model.variances.cell_df)
    )
    total, squares = float(shares @ effects), float(shares @ effects**2)
    return _scaled_test(gain, total, squares, df_error)


def _test_densely(
    sandwich: Sandwich, functions: Floats, gain: float, may_be_infinite: bool
) -> WaldTest:
    model = sandwich.model
    leverages, q = model.variances.approximation, len(functions)
    assert isinstance(leverages, Leverages)
    if not q:
        return _UNTESTED
    weights = sparse.csr_array(functions)
    estimate, loadings = model.coefficients.estimate(weights)
    root = loadings.toarray()
    model_error = np.linalg.norm(leverages.on_axes(root), axis=1)
    is_infinite = may_be_infinite and is_huge(weights, model_error).any()
    if (leverages.is_clustered or q <= _MOST_WALD_DF) and not is_infinite:
        test = wald_test(model.variances, estimate, loadings)
        if leverages.is_clustered or not np.isnan(test.pvalue):
            return test
    basis = leverages.basis(root)
    if leverages.is_clustered and leverages.lack_variance(basis).any():
        return _UNTESTED._replace(df=q)
    effects = basis @ sandwich.cautious @ basis.T
    df_error = max(q**2 / leverages.rough_noise(basis[None]).item(), 1.0)
    df_error = leverages.for_tails(df_error, 1)
    return _scaled_test(gain, np.trace(effects), np.sum(effects**2), df_error)


def sandwich_tests(
    sandwich: Sandwich,
    terms: list[Term],
    ss_type: int,
    gains: Sequence[float],
    may_be_infinite: bool = False,
) -> tuple[list[WaldTest], list[str]]:
    """Wald's tests or, where those fail, tests of each sum of squares or deviance."""
    model = sandwich.model
    if isinstance(model.coefficients, CellCoefficients):
        hypotheses = NestedFits(model.coefficients.fit).hypotheses(terms, ss_type)
        pairs = zip(hypotheses.values(), gains, strict=True)
        tests = [_test_on_cells(sandwich, *own) for own in pairs]
    else:
        both = zip(term_functions(model, terms, ss_type), gains, strict=True)
        tests = [_test_densely(sandwich, *own, may_be_infinite) for own in both]
    is_lost = [test.df > 0 and np.isnan(test.df_error) for test in tests]
    if not any(is_lost):
        return tests, []
    lost = listing(term_index(terms, model.cells.term_names)[is_lost])
    return tests, [f"There are too few clusters to test {lost}. {MORE_CLUSTERS}"]


def fit_with_sandwich(sample: Sample) -> Fit:
    """Fit by least squares, and let the residuals say how precise that is."""
    ordinary, cells, rows = fit_least_squares(sample), sample.cells, sample.given_rows
    if ordinary.model.variances.notes:  # no residual is left, so the tests are NaN
        return ordinary
    assert rows is not None
    coding, units = sample.coding(), rows
    unit = np.arange(len(rows.y)) if cells.covariates else rows.cell
    if not cells.covariates:
        units = Rows(np.arange(len(cells)), cells.mean, slice(None), [])
    ones, never = np.ones(len(units.y)), np.zeros(len(units.y), dtype=bool)

    def residuals_about(fitted: Floats) -> WorkingRows:
        own = WorkingRows.of(sample, unit, cells.location(fitted), ones)
        return own._replace(score=own.score / cells.scale)

    if fits_on_cells(sample, len(coding.free)):
        working = residuals_about(coding.plain.fit.fitted)
        sandwich = sandwich_of_cells(coding.plain, working, never)
    else:
        coding.check_size(len(ones))
        matrix = coding.matrix(units)
        estimate = coding.plain.parameters.estimate[coding.free]
        design = DenseDesign(coding, units.cell, matrix, estimate, coding.whitener)
        working = residuals_about(matrix @ estimate)
        sandwich = design.sandwich(working, sample.clusters, never)
    model = replace(sandwich.model, facts=variance_fact(sample, sample.why_sandwich))
    return Fit(sample, model, tester=partial(_tests, sandwich))


def _tests(sandwich: Sandwich, fit: Fit, alpha: float, ss_type: int) -> Analysis:
    model, sample = fit.model, fit.sample
    plain = CellCoefficients.of(sample.cells, model.terms).fit
    sums = SumsOfSquares(fit, plain, ss_type)
    gains = [own.sum_sq for own in sums.hypotheses.values()]
    tests, notes = sandwich_tests(sandwich, sums.terms, ss_type, gains)
    for name in ("statistic", "df", "df_error", "pvalue"):
        sums.columns[name][:-1] = [getattr(test, name) for test in tests]
    sums.facts |= model.facts
    sums.notes += notes
    parameters = model.predictor.parameters
    dispersion = sums.error.variance if parameters is None else 1.0
    df = np.fmin.reduce([test.df_error for test in tests], initial=np.nan)
    effects = effects_table(plain, sample.cells, dispersion, df, parameters)
    analysis = sums.analysis(f"ANOVA, {fit.variance_kind}", alpha, effects)
    return analysis._replace(legend=[_LEGEND])
