"""Whether one pooled variance would mislead, and F tests that do without it."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy import sparse, special

from .._core.exports import EPSILON_LEGEND
from .._core.messages import warn
from .._core.summary import Analysis
from .._core.typing import Floats, Ints, Term
from .._data.design import Sample
from .._inference.fit import Fit
from .._inference.term_tests import WaldTest, separate_effects, wald_test
from .._model.cells import Cells, differ
from .._model.fitted import CellCoefficients
from .._model.linear.hypotheses import Hypothesis, NestedFits
from .._model.rows import Profiles
from .._model.terms import maximal
from .._model.variances import Variances, error_term, residual_variances
from .least_squares import FITS_EXACTLY, SumsOfSquares, misfit_of
from .strata.errors import Stratum, find_strata, pooled_residuals, separate_roots
from .strata.f_tests import stratum_tests
from .unequal.welch import unequal_model

# Pooling misleads if a term's mean square should be this many times the pooled one
# under the null hypothesis, and Bartlett's p-value is under this. With 0.05 in its
# place, cells of 5, 10 and 20 reject a tenth of true hypotheses.
_MOST_EXCESS = 1.2
_BARTLETT_LEVEL = 0.2
# Past this value of Johansen's A, the Welch-Johansen test rejects far too often.
_MOST_INSTABILITY = 0.5
_MOST_WORK = 2e9  # multiplications for the degrees of freedom of one test

WHY_SEPARATE = "each cell's own, since the smaller cells vary more"
_LEGEND = (
    "The F tests and their degrees of freedom allow for unequal variances. The sums of "
    'squares and effect sizes are the classical ones. method="f" always pools.'
)


def is_balanced(cells: Cells) -> bool:
    """Whether the cells are too alike in size for the smaller ones to matter."""
    return not (differ(cells.n) or differ(cells.weight))


@dataclass(frozen=True)
class CellErrors:
    """Each cell's covariance of one observation, or of some contrasts of a subject."""

    covariance: Floats  # cells x contrasts x contrasts
    df: Floats
    own_df: Floats  # which are zero for a cell that only borrows
    cell: Ints  # of each statistic
    pooled: float  # the trace of the pooled covariance

    @classmethod
    def of(
        cls, covariance: Floats, df: Any, cell: Ints, pooled: Floats, pooled_df: float
    ) -> Self:
        """Let a cell of one row, or of tied ones, borrow from the pooled covariance.

        It is as if that cell had one more observation, with the pooled spread.
        """
        lacks = ~(np.trace(covariance, axis1=1, axis2=2) > 0) | (df == 0)
        borrowed = pooled / (df + 1)[:, None, None]
        filled = np.where(lacks[:, None, None], borrowed, covariance)
        filled_df = np.where(df > 0, df, pooled_df)
        return cls(filled, filled_df, df, cell, float(np.trace(pooled)))

    @classmethod
    def of_rows(
        cls, cells: Cells, own: Variances, pooled: float, pooled_df: float
    ) -> Self:
        """The errors of independent rows, from the variances of their statistics."""
        variance = (own.values * cells.statistics.weight)[: len(cells), None, None]
        as_matrix = np.array([[pooled]])
        return cls.of(variance, own.cell_df, own.cell, as_matrix, pooled_df)

    @cached_property
    def variance(self) -> Floats:
        """Each cell's variance, summed over the contrasts."""
        return np.asarray(np.trace(self.covariance, axis1=1, axis2=2))

    def variances(self, weight: Any = 1.0) -> Variances:
        """Those of statistics that have these weights."""
        return Variances(self.variance[self.cell] / weight, self.cell, self.df, [])

    def differ(self) -> bool:
        """Whether Bartlett's (1937) test finds any sign that the cells differ."""
        has_own = self.own_df > 0
        if np.count_nonzero(has_own) < 2 or not self.pooled > 0:
            return False
        mean = np.average(self.covariance, axis=0, weights=self.own_df)
        n_independent = np.trace(mean) ** 2 / np.sum(mean**2)
        df = self.own_df[has_own] * n_independent
        statistic = df @ np.log(np.trace(mean) / self.variance[has_own])
        correction = 1 + (np.sum(1 / df) - 1 / df.sum()) / (3 * (len(df) - 1))
        pvalue = special.chdtrc(len(df) - 1, statistic / correction)
        return bool(pvalue < _BARTLETT_LEVEL)

    def _shares(self, hypothesis: Hypothesis) -> Floats:
        """Each cell's part of the degrees of freedom of a hypothesis."""
        return np.bincount(self.cell, hypothesis.leverage()).astype(float)

    def exceed_pooled(self, hypotheses: Iterable[Hypothesis]) -> bool:
        """Whether the pooled variance understates the noise in any of these tests."""
        return any(
            self._shares(own) @ self.variance > _MOST_EXCESS * self.pooled * own.df
            for own in hypotheses
            if own.df
        )

    def test(self, hypothesis: Hypothesis, values: Floats) -> WaldTest:
        """Test some statistics, by Welch and Johansen's F where that can be trusted."""
        if not hypothesis.df:
            return WaldTest(np.nan, 0, np.nan, np.nan)
        gain = hypothesis.gain_of(values)
        instability = self._shares(hypothesis) ** 2 @ (1 / self.df)
        if instability > _MOST_INSTABILITY or self.covariance.shape[1] > 1:
            return self._box_test(hypothesis, float(np.sum(gain**2)))
        functions = hypothesis.basis().T
        estimate = functions @ gain.ravel()
        return wald_test(self.variances(), estimate, sparse.csr_array(functions))

    def _box_test(self, hypothesis: Hypothesis, sum_sq: float) -> WaldTest:
        """Refer a sum of squares to what it should be, with Box's (1954) df for both.

        No variance is inverted, so many small cells do no harm (Brunner, Dette and
        Munk, 1997).
        """
        shares = self._shares(hypothesis)
        expected = float(shares @ self.variance)
        entries = self.covariance.reshape(len(shares), -1)
        squares = np.sum(entries**2, axis=1)
        df_error = expected**2 / float((shares**2 * squares) @ (1 / self.df))

        # Half the variance of the sum of squares or, in a large design, a bound on it.
        half_variance = float(shares @ squares)
        if len(self.cell) * hypothesis.df**2 * min(entries.shape) <= _MOST_WORK:
            basis = hypothesis.basis()
            compact = np.asarray(np.linalg.qr(entries.T, mode="r"))[:, self.cell]
            parts = (np.sum(((basis.T * own) @ basis) ** 2) for own in compact)
            half_variance = float(sum(parts))
        df = max(expected**2 / half_variance, 1.0)

        statistic = sum_sq / expected
        pvalue = float(special.fdtrc(df, df_error, statistic))
        return WaldTest(statistic, df, df_error, pvalue)


def row_errors(sample: Sample) -> CellErrors:
    """The errors of each cell of independent rows."""
    cells, fit = sample.cells, None
    if sample.terms is not None:
        fit = CellCoefficients.of(cells, maximal(sample.terms)).fit
    error = error_term(cells, fit)
    own = residual_variances(cells, fit)
    return CellErrors.of_rows(cells, own, error.variance, error.df)


def _stratum_errors(profiles: Profiles, stratum: Stratum) -> CellErrors:
    roots, df = separate_roots(profiles, stratum.fit, stratum.contrasts)
    rows, pooled_df = pooled_residuals(profiles, stratum.fit, stratum.contrasts)
    pooled = rows.T @ rows / max(pooled_df, 1)
    cell = profiles.between.statistics.cell
    return CellErrors.of(roots.swapaxes(1, 2) @ roots, df, cell, pooled, pooled_df)


def _misleads_of_rows(sample: Sample) -> bool:
    cells, terms = sample.cells, sample.listed_terms
    if is_balanced(cells) or not cells.df_within:
        return False
    errors = row_errors(sample)
    if not errors.differ():
        return False
    fits = NestedFits(CellCoefficients.of(cells, maximal(terms)).fit)
    return errors.exceed_pooled(fits.hypotheses(terms, 2).values())


def _misleads_of_subjects(profiles: Profiles, terms: list[Term]) -> bool:
    if is_balanced(profiles.between) or profiles.between.n.min() < 2:
        return False
    for stratum in find_strata(profiles, terms, 2).values():
        errors = _stratum_errors(profiles, stratum)
        if errors.differ() and errors.exceed_pooled(stratum.hypotheses.values()):
            return True
    return False


def pooling_misleads(sample: Sample) -> bool:
    """Whether the cells that weigh most in some test, the small ones, vary most.

    It is judged on the tests of Type II, so that those of any type and the comparisons
    all get one verdict.
    """
    if sample.profiles is None:
        return _misleads_of_rows(sample)
    return _misleads_of_subjects(sample.profiles, sample.listed_terms)


def fit_separately(sample: Sample) -> Fit:
    """Fit by least squares, with each cell's own variance or a borrowed one."""
    model = unequal_model(sample, sample.terms)
    model = replace(model, facts={"Variances": WHY_SEPARATE})
    if sample.profiles is not None:
        return Fit(sample, model, tester=_subject_tests)
    variances = row_errors(sample).variances(sample.cells.statistics.weight)
    return Fit(sample, replace(model, variances=variances), tester=_row_tests)


def _row_tests(fit: Fit, alpha: float, ss_type: int) -> Analysis:
    assert isinstance(fit.model.coefficients, CellCoefficients)
    plain, errors = fit.model.coefficients.fit, row_errors(fit.sample)
    sums = SumsOfSquares(fit, plain, ss_type)
    tests = [errors.test(own, plain.values) for own in sums.hypotheses.values()]
    for name in ("statistic", "df", "df_error", "pvalue"):
        sums.columns[name][:-1] = [getattr(test, name) for test in tests]
    title = "ANOVA, unequal variances"
    sums.facts |= fit.model.facts
    analysis = sums.analysis(title, alpha, separate_effects(fit.model))
    return analysis._replace(legend=[_LEGEND])


def _subject_tests(fit: Fit, alpha: float, ss_type: int) -> Analysis:
    """The usual table, in which epsilon allows for the groups' covariances too."""
    profiles, terms = fit.sample.profiles, fit.sample.listed_terms
    assert profiles is not None
    tests = {}
    for stratum in find_strata(profiles, terms, ss_type).values():
        errors = _stratum_errors(profiles, stratum)
        if errors.pooled > 0:
            for term, hypothesis in stratum.hypotheses.items():
                tests[term] = errors.test(hypothesis, stratum.values)
    untested = WaldTest(np.nan, 0, np.nan, np.nan)
    rows = np.array([tests.get(term, untested)[:4] for term in terms], dtype=float)
    statistic, df, df_error, pvalue = rows.T

    analysis = stratum_tests(fit, alpha, ss_type, "greenhouse_geisser")
    epsilon = np.where(df > 0, df, np.nan) / analysis.table["df"]
    table = analysis.table.assign(
        statistic=statistic,
        df_error=df_error / epsilon,
        epsilon=epsilon,
        pvalue=pvalue,
        reject=pvalue <= alpha,
    )
    legend = list(dict.fromkeys([_LEGEND, EPSILON_LEGEND, *analysis.legend]))
    title = f"{analysis.title}, unequal covariances"
    facts = analysis.facts | fit.model.facts
    return analysis._replace(title=title, facts=facts, table=table, legend=legend)


def separate_lack_of_fit(sample: Sample, terms: list[Term]) -> dict[str, Any]:
    """The test of a smaller model against cells that have their own variances."""
    hypothesis = misfit_of(sample.cells, terms)
    warn([] if hypothesis.df else [FITS_EXACTLY])
    errors = row_errors(replace(sample, terms=None))
    test = errors.test(hypothesis, hypothesis.values)
    return {"statistic": test.statistic, "df": test.df, "pvalue": test.pvalue}
