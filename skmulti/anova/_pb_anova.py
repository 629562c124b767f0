"""ANOVA under unequal variances, by parametric bootstrap."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._base.estimator import estimator_class
from .._core.messages import listing, warn
from .._core.params import check_choice
from .._core.summary import Analysis
from .._core.typing import Seed, Term
from .._fit.strata.wald import stratum_wald_tests, undefined_notes
from .._fit.unequal.draws import check_bootstrap_params, choose_draws
from .._fit.unequal.fitter import fit_unequal_variances
from .._fit.unequal.selection import (
    WHOLE_MODEL,
    TermTests,
    Tester,
    select_hierarchically,
    select_marginally,
    select_within_model,
)
from .._fit.unequal.wald import check_model_work
from .._inference.effects import effects_table, separate_effects
from .._inference.terms import df_notes
from .._model.coefficients import CellCoefficients
from .._model.data.cells import Cells, name_empty_cells
from .._model.data.sample import Sample
from .._model.fitted import FittedModel
from .._model.linear.design import Design
from .._model.linear.hypotheses import NestedFits
from .._model.linear.spaces import ModelSpace
from .._model.terms import LACK_OF_FIT, maximal, model_label, term_labels, term_specs
from .._model.variances import cell_variances
from .._numerics.resampling import Resampler
from ._base import FITS_EXACTLY, ModelEstimator

_SELECTORS = {"hierarchical": select_hierarchically, "marginal": select_marginally}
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


_NO_ERRORS = (
    "In effects_, std_error is NaN, because the effects are not estimated with the "
    "subjects' covariances. Use compare for standard errors."
)


@estimator_class
class PBAnova(ModelEstimator):
    """Test which factors affect a response, when the groups' variances may differ.

    PB stands for parametric bootstrap. Each cell, or combination of factor levels, gets
    its own variance. Each term, meaning a factor or an interaction, gets a Wald
    statistic, which measures how far the cell means lie from a model without that term.
    Its p-value comes from simulating experiments with the same cell sizes and
    variances.

    The errors are assumed to be independent and normal, and every cell needs at least
    two observations.

    Read more in :doc:`/guide/unequal_variances`.

    Parameters
    ----------
    terms : list, default=None
        The terms to test, each a column name or, for an interaction, a tuple of names.
        An interaction takes in any of its simpler terms that are not listed. By
        default, every term up to `max_order` is tested.
    %(model_max_order)s
    hypothesis : {"hierarchical", "marginal"}, default="hierarchical"
        "hierarchical" starts at the highest interaction and works down, dropping the
        terms that are not significant. Each test is against the model in which every
        cell has its own mean, so the test of a main effect also carries the dropped
        interactions. "marginal" tests each term alone on equally weighted cell means,
        as Type III tests do.

        If `terms` or `max_order` leaves something out, or there are covariates,
        "hierarchical" tests each term within that model, as Type II tests do, and adds
        a row "Lack of fit". With `subject`, the hypotheses are always marginal.
    %(covariates)s
    %(subject)s
    %(between)s
    %(response_transform)s
    alpha : float, default=0.05
        The significance level of each test, which also decides whether a term is kept
        in the model. It is not adjusted for the number of terms.
    %(df_correction)s
    %(resample)s
    %(n_resamples)s
    %(random_state)s
    %(n_jobs)s
    %(verbose)s
    %(nan_policy)s

    Attributes
    ----------
    table_ : DataFrame
        One row for each term, with its Wald `statistic`, the degrees of freedom `df`,
        the `pvalue` and the p-value's standard error `mc_error`. `reject` says whether
        the term is significant, and `retained` whether it stays in the model. A term
        inside a retained interaction is retained without a test, and its row is NaN. A
        term that the data cannot test is NaN too, and is retained if it affects the
        fit. With covariates or `subject`, every term is retained.
    terms_ : list
        The retained terms, which `predict` fits by weighted least squares.
    effects_ : DataFrame
        The `estimate` of each retained effect, by term and level. The effects of a term
        sum to zero over its levels. The `std_error` treats the cell variances and the
        model as known, so it is too small in small cells; use `PBContrasts` for
        intervals. With `subject` it is NaN.
    slopes_ : DataFrame
        With covariates, each slope's `estimate`, `std_error`, t `statistic`, `df`,
        `lower`, `upper` and `pvalue`, not adjusted for the other slopes. The df are
        Satterthwaite's.
    %(df_correction_)s
    null_distribution_ : dict of str to ndarray
        The first 10,000 bootstrap statistics of each term that was tested.
    %(within_)s
    %(cells_)s
    %(n_omitted_)s
    %(n_features_in_)s
    %(feature_names_in_)s

    References
    ----------
    Alver and Zhang (2022), Algorithms 1 to 4.

    Examples
    --------
    >>> from skmulti import PBAnova
    >>> from skmulti.datasets import load_potato
    >>> potato = load_potato()
    >>> anova = PBAnova(random_state=0).fit_summary(
    ...     potato[["variety", "regime", "temp"]],
    ...     n=potato["n"],
    ...     mean=potato["mean"],
    ...     sd=potato["sd"],
    ... )
    >>> anova.terms_
    ['variety', 'regime', 'temp', ('variety', 'regime')]
    """

    terms: Any = None
    max_order: int | None = 4
    hypothesis: str = "hierarchical"
    covariates: Any = None
    subject: Any = None
    between: Any = None
    response_transform: str | None = None
    alpha: float = 0.05
    df_correction: bool | str = "auto"
    resample: str = "normal"
    n_resamples: int = 9999
    random_state: Seed = None
    n_jobs: int | None = None
    verbose: bool = False
    nan_policy: str = "raise"

    _can_permute = True

    def _check_params(self) -> None:
        super()._check_params()
        check_choice("hypothesis", self.hypothesis, list(_SELECTORS))
        check_bootstrap_params(self)

    def _fit_model(self, sample: Sample, terms: list[Term] | None) -> FittedModel:
        draws = choose_draws(sample, self.df_correction, self.resample)
        if sample.profiles is None and not sample.cells.covariates:
            terms = None  # selection starts from the cells' own means
        return replace(
            fit_unequal_variances(sample, terms, by_precision=True), draws=draws
        )

    def _fit_for_prediction(
        self, sample: Sample, terms: list[Term], stated: list[Term] | None
    ) -> dict[str, Any]:
        model = self._fit_model(sample, stated)
        if sample.profiles is not None or sample.cells.covariates:
            return {"_model": model}
        # The predictions are those of the selected model, and a selection made on all
        # the rows would carry each row's y. A rough one is enough for a fold.
        n_resamples = min(self.n_resamples, math.ceil(10 / self.alpha) - 1)
        rough = replace(Resampler.of(self, 0), n_resamples=n_resamples, verbose=False)
        result, *_ = self._select(model, terms, rough)
        retained = [term for term in terms if term in result.retained]
        return {"_model": fit_unequal_variances(sample, retained, by_precision=True)}

    def _model_to_compare(self, pools: bool) -> FittedModel:
        # Comparisons within the selected model would not hold their level.
        stated = fit_unequal_variances(self._sample, self._stated_terms)
        return replace(stated, draws=self._model.draws)

    @property
    def _model_before_selection(self) -> FittedModel | None:
        """The model of all the terms, if the selection has dropped any."""
        retained = self._table["retained"].drop(LACK_OF_FIT, errors="ignore")
        return None if retained.all() else self._model_to_compare(pools=False)

    def _type_of_tests(self, sample: Sample) -> int | None:
        is_marginal = self.hypothesis == "marginal" and not sample.cells.covariates
        return None if is_marginal and sample.profiles is None else 2

    def _test_terms(
        self, sample: Sample, model: FittedModel, terms: list[Term]
    ) -> Analysis:
        cells, draws, resampler = sample.cells, model.draws, Resampler.of(self)
        assert draws is not None
        resampler.check_can_reject(self.alpha)
        notes = draws.notes(cells.n)
        facts = self._level | draws.facts(resampler)
        if sample.profiles is None:
            result, hypotheses, legend = self._select(model, terms, resampler)
            lacks_fit_test = WHOLE_MODEL in result.tests.keys() - result.hits.keys()
            variances = cell_variances(cells) if lacks_fit_test else model.variances
            notes = variances.notes + notes
            retained = [term for term in terms if term in result.retained]
            if not cells.covariates:
                selected = fit_unequal_variances(sample, retained, by_precision=True)
                model = replace(selected, draws=draws)
            effects = separate_effects(model)
            facts["Selected model"] = model_label(retained, cells.names) or "one mean"
            title = "Parametric bootstrap ANOVA, unequal variances"
        else:
            result = stratum_wald_tests(sample.profiles, terms, resampler)
            hypotheses, legend = (
                "each term alone, on equally weighted means",
                [_NO_ERRORS],
            )
            notes = undefined_notes(sample.profiles, terms, result) + notes
            retained = terms
            effects = effects_table(
                CellCoefficients.of(cells, terms).fit, cells, np.nan, 0
            )
            title = (
                "Parametric bootstrap ANOVA with repeated measures, unequal covariances"
            )
        notes += df_notes(
            cells, result.tests, [test.df for test in result.tests.values()]
        )
        if self.hypothesis == "marginal" and sample.profiles is None:
            notes += _partial_df_notes(cells, result)

        labels = dict(zip(terms, term_labels(terms, cells.names), strict=True))
        if WHOLE_MODEL in result.tests:
            labels[WHOLE_MODEL] = LACK_OF_FIT
        columns = self._columns(result, list(labels), resampler)
        columns["retained"] = np.array([term in result.retained for term in labels])
        table = pd.DataFrame(
            columns, pd.Index(labels.values(), name="term"), copy=False
        )
        attributes = {
            "terms_": term_specs(retained, cells.names),
            "effects_": effects.table,
            "df_correction_": draws.settings["df_correction"],
            "null_distribution_": {labels[t]: d for t, d in result.draws.items()},
            "_model": model,
            "_seed": resampler.seed,
        }
        if attributes["df_correction_"]:
            attributes["_scores"] = {
                labels[t]: result.tests[t].score for t in result.draws
            }
        facts = {"Hypotheses": hypotheses, **facts}
        return Analysis(title, facts, table, attributes, notes + effects.notes, legend)

    def _select(
        self, model: FittedModel, terms: list[Term], resampler: Resampler
    ) -> tuple[TermTests, str, list[str]]:
        """Test independent rows, and say which hypotheses those were."""
        cells = model.cells
        full = CellCoefficients.of(cells, maximal(terms)).fit
        check_model_work(full.space.design, terms)
        tester = Tester(model, resampler, self.alpha)
        # The papers' tests would carry what the user has left out of the model.
        is_listed = self.hypothesis == "hierarchical" and self._lists_a_model
        if cells.covariates or (is_listed and not full.space.is_saturated):
            ss_type = _SS_TYPES[self.hypothesis]
            result = select_within_model(
                cells, NestedFits(full), terms, ss_type, tester
            )
            legend = [_LACK_OF_FIT_LEGEND] if WHOLE_MODEL in result.tests else []
            return result, _WITHIN_MODEL[self.hypothesis], legend
        result = _SELECTORS[self.hypothesis](cells, full.space.design, terms, tester)
        return result, self.hypothesis, [_LEGENDS[self.hypothesis]]

    def _columns(
        self, result: TermTests, terms: list[Term], resampler: Resampler
    ) -> dict[str, Any]:
        tests = [result.tests.get(term) for term in terms]
        pvalue, mc_error = resampler.pvalue([result.hits.get(t, np.nan) for t in terms])
        return {
            "statistic": np.array([t.statistic if t else np.nan for t in tests]),
            "df": np.array([t.df if t else np.nan for t in tests], dtype=float),
            "pvalue": pvalue,
            "mc_error": mc_error,
            "reject": pvalue <= self.alpha,
        }

    def test_model(self, terms: Any) -> pd.Series:
        """Test whether a smaller model is enough to describe the cell means.

        It compares the smaller model with the full one, in which every cell has its own
        mean. It uses the same random draws as `fit`, so a hypothesis that is also in
        `table_` gets the same p-value.

        Parameters
        ----------
        terms : list
            The terms that the smaller model keeps. An interaction brings its simpler
            terms with it. An empty list tests whether all cell means are equal.

        Returns
        -------
        Series
            The Wald `statistic`, its `df`, the `pvalue`, `mc_error` and `reject`. A
            small p-value says that the smaller model leaves out something that matters.
        """
        smaller, name = self._smaller_model(terms)
        self._check_params()
        model, resampler = self._model, Resampler.of(self, self._seed)
        tester, result = Tester(model, resampler, self.alpha), TermTests()
        test = tester.of_model(ModelSpace(Design.of(model.cells), smaller))
        if test.null is None:
            warn(tester.own.notes if test.df else [FITS_EXACTLY])
        result.run({WHOLE_MODEL: test}, tester)
        columns = self._columns(result, [WHOLE_MODEL], resampler)
        return pd.Series(
            {key: value.item() for key, value in columns.items()}, name=name
        )


def _partial_df_notes(cells: Cells, result: TermTests) -> list[str]:
    """Name the marginal tests that empty cells have narrowed."""

    def full_df(term: Term) -> int:
        return math.prod(cells.sizes[f] - 1 for f in term if f not in cells.covariates)

    narrowed = [t for t, test in result.tests.items() if 0 < test.df < full_df(t)]
    if not narrowed:
        return []
    labels = term_labels(narrowed, cells.names)
    return [
        f"{name_empty_cells(cells)}The tests of {listing(labels)} compare only the "
        "levels whose marginal means exist."
    ]
