"""Test the terms of a model by parametric bootstrap, and choose which to keep."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from ..._core.typing import Floats, Ints, Term
from ..._model.cells import Cells
from ..._model.fitted import FittedModel
from ..._model.linear.hypotheses import NestedFits, redundant_terms
from ..._model.linear.spaces import DesignColumns, ModelSpace
from ..._model.terms import closure
from ..._model.variances import cell_variances
from ..._numerics.bootstrap import N_KEPT, Refit
from ..._numerics.resampling import Resampler, lower_for_ties
from .draws import BootstrapDraws
from .wald import (
    BootstrapTest,
    Null,
    hypothesis_test,
    marginal_test,
    reduced_model_test,
)

# The key of the test of a whole model against the cells, which no term can have.
WHOLE_MODEL: Term = ()


def _count_hits(
    nulls: dict[Term, Null],
    thresholds: Floats,
    refit: Refit | None,
    z: Floats,
    ratio: Floats,
) -> tuple[Ints, Floats]:
    of_model = ratio if refit is None else refit(z, ratio)
    ratios = {term: ratio if term == WHOLE_MODEL else of_model for term in nulls}
    draws = np.array([null(z, ratios[term]) for term, null in nulls.items()])
    # Written so that a draw lost to rounding counts against the evidence.
    below = np.count_nonzero(draws < thresholds[:, None], axis=1)
    return z.shape[1] - below, draws[:, :N_KEPT]


class Tester:
    """What the bootstrap tests of one fit share.

    Terms are tested with the model's variances. A whole model is tested with the
    cells' own, because its residuals would absorb its lack of fit.
    """

    def __init__(self, model: FittedModel, resampler: Resampler, alpha: float) -> None:
        draws, self.cells = model.draws, model.cells
        assert isinstance(draws, BootstrapDraws)
        self.resampler, self.alpha, self._draws = resampler, alpha, draws
        self.variance = model.variances.values
        self.correction = draws.scoring(model.variances)
        self._bootstrap = draws.of_cells(self.cells, resampler)
        self._refit = draws.refit(model)
        self.own = model.variances
        if self.cells.covariates:
            self.own = draws.steadied(self.cells, cell_variances(self.cells))

    def of_model(self, space: ModelSpace) -> BootstrapTest:
        """Test a model against the cells."""
        values = self.cells.statistics.value
        correction = self._draws.scoring(self.own)
        return reduced_model_test(space, values, self.own.values, correction)

    def draw(
        self, tests: dict[Term, BootstrapTest]
    ) -> tuple[dict[Term, float], dict[Term, Floats]]:
        """The hits of each test that is defined, and its first draws."""
        nulls = {
            term: test.null for term, test in tests.items() if test.null is not None
        }
        if not nulls:
            return {}, {}
        thresholds = lower_for_ties([tests[term].observed for term in nulls])
        count = partial(_count_hits, nulls, thresholds, self._refit)
        total, kept, n_kept = np.zeros(len(nulls)), [], 0
        for chunk_hits, draws in self._bootstrap.map(count):
            total += chunk_hits
            if n_kept < N_KEPT:
                kept.append(draws[:, : N_KEPT - n_kept])
                n_kept += draws.shape[1]
        return dict(zip(nulls, total, strict=True)), dict(
            zip(nulls, np.hstack(kept), strict=True)
        )


@dataclass
class TermTests:
    """The outcome for each term that was tested, and the terms that are kept."""

    tests: dict[Term, BootstrapTest] = field(default_factory=dict)
    hits: dict[Term, float] = field(default_factory=dict)
    draws: dict[Term, Floats] = field(default_factory=dict)
    retained: list[Term] = field(default_factory=list)

    def run(self, tests: dict[Term, BootstrapTest], tester: Tester) -> list[Term]:
        """Record tests, and give the terms that are significant or undecided."""
        hits, draws = tester.draw(tests)
        self.tests |= tests
        self.hits |= hits
        self.draws |= draws
        pvalues, _ = tester.resampler.pvalue([hits.get(term, np.nan) for term in tests])
        return [
            term
            for term, pvalue in zip(tests, pvalues, strict=True)
            if pvalue <= tester.alpha or (np.isnan(pvalue) and tests[term].df)
        ]


def _needed(
    design: DesignColumns, model: list[Term], aliased: list[Term]
) -> list[Term]:
    """The terms without df, unless dropping all of them changes nothing.

    Terms that are confounded with each other have no df one at a time, yet
    together they may carry an effect that was never tested.
    """
    rest = [term for term in model if term not in aliased]
    if aliased and ModelSpace(design, rest).rank < ModelSpace(design, model).rank:
        return aliased
    return []


def select_hierarchically(
    cells: Cells, design: DesignColumns, terms: Sequence[Term], tester: Tester
) -> TermTests:
    """Go from the highest order down (Alver and Zhang, 2022, Figure 1)."""
    result = TermTests()
    for order in sorted(set(map(len, terms)), reverse=True):
        model = result.retained + [term for term in terms if len(term) <= order]
        implied = set(closure(result.retained))
        current = [term for term in terms if len(term) == order]
        rank = ModelSpace(design, model).rank
        redundant, tests = redundant_terms(design, model, 2), {}
        for term in current:
            if term in redundant and term not in implied:
                tests[term] = BootstrapTest(0)
            elif term not in implied:
                reduced = ModelSpace(design, [t for t in model if t != term])
                has_df = reduced.rank < rank
                tests[term] = tester.of_model(reduced) if has_df else BootstrapTest(0)
        aliased = [term for term, test in tests.items() if not test.df]
        keep = {*result.run(tests, tester), *_needed(design, model, aliased)}
        result.retained += [term for term in current if term in keep or term in implied]
    return result


def select_marginally(
    cells: Cells, design: DesignColumns, terms: Sequence[Term], tester: Tester
) -> TermTests:
    """Test every term alone, and keep the significant ones with their margins."""
    result = TermTests()
    tests = {
        term: marginal_test(cells, term, tester.variance, tester.correction)
        for term in terms
    }
    keep = result.run(tests, tester)
    result.retained = _with_margins(design, terms, tests, keep)
    return result


def select_within_model(
    cells: Cells,
    models: NestedFits,
    terms: Sequence[Term],
    ss_type: int,
    tester: Tester,
) -> TermTests:
    """Test every term within the model, and the model against the cells."""
    result, n = TermTests(), cells.statistics.weight
    tests = {
        term: hypothesis_test(hypothesis, n, tester.variance, tester.correction)
        for term, hypothesis in models.hypotheses(terms, ss_type).items()
    }
    space = models.fit(terms).space
    if not space.is_saturated:
        tests[WHOLE_MODEL] = tester.of_model(space)
    keep = [term for term in result.run(tests, tester) if term != WHOLE_MODEL]
    if cells.covariates:  # so that predictions have the slopes that are reported
        keep = list(terms)
    result.retained = _with_margins(models.design, terms, tests, keep)
    return result


def _with_margins(
    design: DesignColumns,
    terms: Sequence[Term],
    tests: dict[Term, BootstrapTest],
    keep: list[Term],
) -> list[Term]:
    """The terms to keep, with their margins and those that no test could see."""
    keep = list(keep)
    # Empty cells can hide a term from its test although it affects the fit.
    for order in sorted(set(map(len, terms)), reverse=True):
        model = keep + [term for term in terms if len(term) <= order]
        hidden = [t for t in terms if len(t) == order and not tests[t].df]
        keep += _needed(design, model, hidden)
    implied = set(closure(keep))
    return [term for term in terms if term in implied]
