"""The fit whose terms are tested, and chosen, by the parametric bootstrap."""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._core.messages import listing, warn
from ..._core.summary import Analysis
from ..._core.typing import Term
from ..._data.design import Sample
from ..._inference.fit import Fit, Scores
from ..._inference.term_tests import (
    df_notes,
    effects_table,
    hidden_term_legend,
    level_fact,
    separate_effects,
)
from ..._model.cells import Cells, name_empty_cells
from ..._model.fitted import CellCoefficients, FittedModel
from ..._model.linear.hypotheses import NestedFits
from ..._model.linear.spaces import DesignColumns, ModelSpace
from ..._model.terms import LACK_OF_FIT, maximal, model_label, term_labels, term_specs
from ..._numerics.resampling import Resampler
from ..least_squares import FITS_EXACTLY
from ..strata.bootstrap_tests import stratum_wald_tests, undefined_notes
from .draws import BootstrapDraws
from .selection import (
    WHOLE_MODEL,
    TermTests,
    Tester,
    select_hierarchically,
    select_marginally,
    select_within_model,
)
from .wald import check_model_work
from .welch import fit_unequal_variances, unequal_model

SELECTORS = {"hierarchical": select_hierarchically, "marginal": select_marginally}
_LEGENDS = {
    "hierarchical": (
        "Each row tests the current model without that term against the full "
        "cell-means model, so it also carries the interactions already dropped. A "
        "term inside a retained one is retained untested, and its test is NaN."
    ),
    "marginal": (
        "Each row tests that term alone, on cell means averaged with equal weights "
        "over the other factors."
    ),
}
_SS_TYPES = {"hierarchical": 2, "marginal": 3}
_WITHIN_MODEL = {
    "hierarchical": "within the model, each term after all that do not contain it",
    "marginal": "within the model, each term after all others",
}
_LACK_OF_FIT_LEGEND = (
    "Lack of fit tests what the model leaves out: interactions, and slopes that differ "
    "between cells. If it is significant, the other rows describe average effects only."
)
_NO_DF_ERROR = "df_error is NaN, since the draws take the place of an F distribution."
_NO_ERRORS = (
    "In effects_, std_error is NaN, because the effects are not estimated with the "
    "subjects' covariances. Use compare for standard errors."
)


@dataclass(frozen=True)
class SelectedFit(Fit):
    """A fit that predicts from the terms that its tests retain."""

    has_dropped: bool = False

    def test_terms(self, alpha: float, ss_type: int) -> Analysis:
        """The tests by which the terms were chosen."""
        return self.tester(self, alpha, ss_type)

    def for_comparisons(self, pools: bool = True) -> Fit:
        """All the terms, since comparisons after selection would lose their level."""
        return replace(
            fit_unequal_variances(self.sample, self.model.draws), seed=self.seed
        )

    def before_selection(self) -> Fit | None:
        """The fit of all the terms, if some have been dropped from this one."""
        return self.for_comparisons() if self.has_dropped else None


class Selection(NamedTuple):
    """How the terms are tested."""

    hypothesis: str
    is_listed: bool  # whether the user chose the terms
    resampler: Resampler
    alpha: float


class _Verdict(NamedTuple):
    """The tests, with what the summary says of them."""

    result: TermTests
    hypotheses: str
    legend: list[str]
    notes: list[str]


def _test_rows(model: FittedModel, terms: list[Term], how: Selection) -> _Verdict:
    """Test the terms of independent rows."""
    cells, hypothesis = model.cells, how.hypothesis
    full = CellCoefficients.of(cells, maximal(terms)).fit
    check_model_work(full.space.design, terms)
    tester = Tester(model, how.resampler, how.alpha)
    # The papers' tests would carry what the user has left out of the model.
    is_listed = hypothesis == "hierarchical" and how.is_listed
    if cells.covariates or (is_listed and not full.space.is_saturated):
        fits, ss_type = NestedFits(full), _SS_TYPES[hypothesis]
        result = select_within_model(cells, fits, terms, ss_type, tester)
        name = _WITHIN_MODEL[hypothesis]
        legend = [_LACK_OF_FIT_LEGEND] if WHOLE_MODEL in result.tests else []
    else:
        result = SELECTORS[hypothesis](cells, full.space.design, terms, tester)
        name, legend = hypothesis, [_LEGENDS[hypothesis]]
    if name != "marginal":
        legend += hidden_term_legend(cells, terms, 2)
    lacks_fit_test = WHOLE_MODEL in result.tests.keys() - result.hits.keys()
    variances = tester.own if lacks_fit_test else model.variances
    return _Verdict(result, name, legend, variances.notes)


def _test_subjects(sample: Sample, resampler: Resampler) -> _Verdict:
    profiles, terms = sample.profiles, sample.listed_terms
    assert profiles is not None
    result = stratum_wald_tests(profiles, terms, resampler)
    legend = [_NO_ERRORS, *hidden_term_legend(sample.cells, terms, 2)]
    name = "each term alone, on equally weighted means"
    return _Verdict(result, name, legend, undefined_notes(profiles, terms, result))


def fit_by_selection(sample: Sample, draws: BootstrapDraws, how: Selection) -> Fit:
    """Fit the terms that are retained. With covariates or subjects, all of them are."""
    how.resampler.check_can_reject(how.alpha)
    terms, verdict, has_dropped = sample.terms, None, False
    if sample.profiles is None and not sample.cells.covariates:
        of_cells = unequal_model(sample, None, draws, by_precision=True)
        verdict = _test_rows(of_cells, sample.listed_terms, how)
        terms = [t for t in sample.listed_terms if t in verdict.result.retained]
        has_dropped = terms != sample.listed_terms
    model = unequal_model(sample, terms, draws, by_precision=True)
    tester, seed = partial(_report, how, verdict), how.resampler.seed
    return SelectedFit(sample, model, has_dropped, seed=seed, tester=tester)


def _columns(result: TermTests, terms: list[Term], how: Selection) -> dict[str, Any]:
    tests = [result.tests.get(term) for term in terms]
    pvalue, mc_error = how.resampler.pvalue([result.hits.get(t, np.nan) for t in terms])
    return {
        "statistic": np.array([t.statistic if t else np.nan for t in tests]),
        "df": np.array([t.df if t else np.nan for t in tests], dtype=float),
        "df_error": np.full(len(tests), np.nan),
        "pvalue": pvalue,
        "mc_error": mc_error,
        "reject": pvalue <= how.alpha,
    }


def _report(
    how: Selection, verdict: _Verdict | None, fit: Fit, alpha: float, ss_type: int
) -> Analysis:
    sample, model, draws = fit.sample, fit.model, fit.model.draws
    assert draws is not None
    cells, terms = sample.cells, sample.listed_terms
    facts = level_fact(alpha) | draws.facts(how.resampler)
    if sample.profiles is None:
        result, hypotheses, legend, notes = verdict or _test_rows(model, terms, how)
        effects = separate_effects(model)
        facts["Selected model"] = (
            model_label(model.terms or [], cells.term_names) or "one mean"
        )
        title = "Parametric bootstrap ANOVA, unequal variances"
    else:
        result, hypotheses, legend, notes = _test_subjects(sample, how.resampler)
        effects = effects_table(CellCoefficients.of(cells, terms).fit, cells, np.nan, 0)
        title = "Parametric bootstrap ANOVA with repeated measures, unequal covariances"
    notes = notes + draws.notes(cells.n)
    notes += df_notes(cells, result.tests, [test.df for test in result.tests.values()])
    if how.hypothesis == "marginal" and sample.profiles is None:
        notes += _partial_df_notes(cells, result)

    labels = dict(zip(terms, term_labels(terms, cells.term_names), strict=True))
    if WHOLE_MODEL in result.tests:
        labels[WHOLE_MODEL] = LACK_OF_FIT
    columns = _columns(result, list(labels), how)
    columns["retained"] = np.array([term in result.retained for term in labels])
    table = pd.DataFrame(columns, pd.Index(labels.values(), name="term"), copy=False)
    attributes = {
        "terms_": term_specs(
            [t for t in terms if t in result.retained], cells.term_names
        ),
        "effects_": effects.table,
        "df_correction_": draws.settings["df_correction"],
        "null_distribution_": {labels[t]: own for t, own in result.draws.items()},
    }
    scores = {labels[t]: result.tests[t].score for t in result.draws}
    for_plots = {} if None in scores.values() else {"scores": Scores(scores)}
    legend = [*legend, _NO_DF_ERROR]
    facts, notes = {"Hypotheses": hypotheses, **facts}, notes + effects.notes
    return Analysis(title, facts, table, attributes, notes, legend, for_plots)


def bootstrap_lack_of_fit(
    model: FittedModel, terms: list[Term], how: Selection
) -> dict[str, Any]:
    """The test of a smaller model against the cells."""
    tester, result = Tester(model, how.resampler, how.alpha), TermTests()
    test = tester.of_model(ModelSpace(DesignColumns.of(model.cells), terms))
    if test.null is None:
        warn(tester.own.notes if test.df else [FITS_EXACTLY])
    result.run({WHOLE_MODEL: test}, tester)
    columns = _columns(result, [WHOLE_MODEL], how)
    return {name: own.item() for name, own in columns.items() if name != "df_error"}


def _partial_df_notes(cells: Cells, result: TermTests) -> list[str]:
    """Name the marginal tests that empty cells have narrowed."""

    def full_df(term: Term) -> int:
        return math.prod(cells.sizes[f] - 1 for f in term if f not in cells.covariates)

    narrowed = [t for t, test in result.tests.items() if 0 < test.df < full_df(t)]
    if not narrowed:
        return []
    labels = term_labels(narrowed, cells.term_names)
    return [
        f"{name_empty_cells(cells)}The tests of {listing(labels)} compare only the "
        "levels whose marginal means exist."
    ]
