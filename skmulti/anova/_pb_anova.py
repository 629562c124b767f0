"""ANOVA under unequal variances, by parametric bootstrap."""

import math
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from .._base.bootstrapping import BootstrapPlan, check_bootstrap_params, plan_bootstrap
from .._base.groups import Analysis
from .._base.summarized import CellEstimator
from .._core.messages import listing, warn
from .._core.params import check_choice
from .._core.typing import Seed, Term
from .._linear.cells import Cells, Rows
from .._linear.design import Design
from .._linear.effects import effects_table
from .._linear.error_term import variance_notes
from .._linear.hypotheses import LeastSquares
from .._linear.marginal import name_empty_cells
from .._linear.means import fit_model
from .._linear.profiles import Profiles
from .._linear.residual_pool import ResidualPool
from .._linear.slopes import slopes_table
from .._linear.spaces import ModelSpace
from .._linear.strata import find_strata, repeated_terms
from .._linear.terms import (
    LACK_OF_FIT,
    model_terms,
    parse_terms,
    term_label,
    term_labels,
    term_spec,
)
from .._linear.variances import cell_variances
from .._numerics.resampling import Resampler
from ._base import (
    df_notes,
    lists_a_model,
    model_attributes,
    refuse_subjects,
    separate_effects,
    separate_fit,
    separate_predictor,
    stored_space,
)
from ._repeated_wald import undefined_notes, wald_tests
from ._selection import (
    WHOLE_MODEL,
    TermTests,
    bootstrap_tests,
    select_hierarchically,
    select_marginally,
    select_within_model,
)
from ._wald import WaldTest, check_model_work, wald_test

_SELECTORS = {"hierarchical": select_hierarchically, "marginal": select_marginally}
_LEGENDS = {
    "hierarchical": (
        "Each row tests the current model without that term against the full "
        "cell-means model, so it also carries the interactions already dropped. A "
        "term inside a retained one is retained untested."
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


class PBAnova(CellEstimator):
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
    max_order : int, default=4
        The largest number of factors in one interaction. Set it to 1 for a model
        without interactions, as for blocks. It is ignored if `terms` is given.
    hypothesis : {"hierarchical", "marginal"}, default="hierarchical"
        "hierarchical" starts at the highest interaction and works down, dropping the
        terms that are not significant. Each test is against the model in which every
        cell has its own mean, so the test of a main effect also carries the dropped
        interactions. "marginal" tests each term alone on equally weighted cell means,
        as Type III tests do.

        If `terms` or `max_order` leaves something out, or there are covariates,
        "hierarchical" tests each term within that model, as Type II tests do, and adds
        a row "Lack of fit". With `subject`, the hypotheses are always marginal.
    covariates : str or list, default=None
        The names or positions of the columns of `X` that are measurements, such as a
        baseline, and not factors. Each gets one slope for all groups, unless `terms`
        crosses it with a factor. See :doc:`/guide/designs`.
    subject : str or tuple, default=None
        The column, or tuple of columns, that identifies the person, animal or plot that
        was measured more than once. These columns get no terms unless `terms` lists
        them. See :doc:`/guide/repeated`.
    alpha : float, default=0.05
        The significance level of each test, which also decides whether a term is kept
        in the model. It is not adjusted for the number of terms.
    df_correction : "auto" or bool, default="auto"
        Whether to allow for each variance's degrees of freedom (df) before resampling.
        Without this, a very small cell beside large ones causes false findings and
        hides real ones. "auto" corrects if one cell has fewer than 8 observations, not
        counting one for each covariate, and another has at least three times as many.
        False gives the method as it was published.
    resample : {"normal", "residuals"}, default="normal"
        Where the simulated errors come from. "normal" draws them from the normal
        distribution. "residuals" draws them from the standardised residuals of all
        cells. It is meant for skewed data, and needs `fit`.
    n_resamples : int, default=9999
        The number of simulated experiments. More of them make the p-values more
        precise. No p-value can be below 1 / (1 + `n_resamples`).
    random_state : int, Generator or RandomState, default=None
        The seed of the random draws. Pass an integer to get the same results on every
        call, whatever `n_jobs` is.
    n_jobs : int, default=None
        The number of workers that share the random draws. None means one, and -1 means
        one for each processor.
    verbose : bool, default=False
        Whether to show a progress bar.
    nan_policy : {"raise", "omit"}, default="raise"
        With "raise", a missing value is an error. With "omit", its row is left out.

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
    df_correction_ : bool
        Whether the correction for small cells was used. If so, `null_distribution_`
        holds normal scores, while `statistic` stays uncorrected.
    null_distribution_ : dict of str to ndarray
        The first 10,000 bootstrap statistics of each term that was tested.
    within_, between_ : list
        With `subject`, `within_` lists the factors that vary within a subject, and
        `between_` lists the others.
    cells_ : DataFrame
        The size `n`, the `mean` and the variance `var` of each cell that has data.
    n_omitted_ : int
        The number of rows left out for missing values.
    n_features_in_ : int
        The number of columns of `X`.
    feature_names_in_ : ndarray of str
        The names of those columns, if they are all strings.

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

    df_correction_: bool
    # What `test_model` needs to repeat the draws.
    _seed: int
    _pool_fields: dict[str, Any] | None = None

    def __init__(
        self,
        *,
        terms: Any = None,
        max_order: int | None = 4,
        hypothesis: str = "hierarchical",
        covariates: Any = None,
        subject: Any = None,
        alpha: float = 0.05,
        df_correction: bool | str = "auto",
        resample: str = "normal",
        n_resamples: int = 9999,
        random_state: Seed = None,
        n_jobs: int | None = None,
        verbose: bool = False,
        nan_policy: str = "raise",
    ) -> None:
        self.terms = terms
        self.max_order = max_order
        self.hypothesis = hypothesis
        self.covariates = covariates
        self.subject = subject
        self.alpha = alpha
        self.df_correction = df_correction
        self.resample = resample
        self.n_resamples = n_resamples
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.verbose = verbose
        self.nan_policy = nan_policy

    def _check_params(self) -> None:
        super()._check_params()
        check_choice("hypothesis", self.hypothesis, list(_SELECTORS))
        check_bootstrap_params(self)

    def _migrate(self, format_version: int) -> None:
        super()._migrate(format_version)
        if format_version < 2 and hasattr(self, "terms_"):
            cells = self._cells
            fit = separate_fit(stored_space(self), cells)
            self._predictor = dict(vars(separate_predictor(fit, cells)))
            self.df_correction_ = False

    def _tests_within_model(self, models: LeastSquares, terms: list[Term]) -> bool:
        """Whether the papers' tests would carry what the user has left out."""
        if models.cells.covariates:
            return True
        is_listed = self.hypothesis == "hierarchical" and lists_a_model(self)
        return is_listed and not models.fit(terms).space.is_saturated

    def _analyze(self, cells: Cells, rows: Rows | None) -> Analysis:
        terms = model_terms(self.terms, self.max_order, cells.names, cells.covariates)
        models = LeastSquares(cells)
        check_model_work(models.design, terms)
        plan = plan_bootstrap(self, cells, rows)
        bootstrap, correction = plan.bootstrap(cells), plan.correction(cells)
        notes = variance_notes(cells) + plan.notes
        if self._tests_within_model(models, terms):
            ss_type = _SS_TYPES[self.hypothesis]
            result = select_within_model(
                cells, models, terms, ss_type, bootstrap, correction, self.alpha
            )
            hypotheses = _WITHIN_MODEL[self.hypothesis]
            legend = [_LACK_OF_FIT_LEGEND] if WHOLE_MODEL in result.tests else []
        else:
            select = _SELECTORS[self.hypothesis]
            result = select(
                cells, models.design, terms, bootstrap, correction, self.alpha
            )
            hypotheses, legend = self.hypothesis, [_LEGENDS[self.hypothesis]]
        notes += df_notes(cells, [t for t, test in result.tests.items() if not test.df])
        if self.hypothesis == "marginal":
            notes += _partial_df_notes(cells, result)

        retained = [term for term in terms if term in result.retained]
        table, of_draws = self._tabulate(cells, terms, result, plan)
        fit = separate_fit(ModelSpace(models.design, retained), cells)
        effects = separate_effects(fit, cells)
        attributes = {
            **model_attributes(self, cells, terms, separate_predictor(fit, cells)),
            "terms_": [term_spec(term, cells.names) for term in retained],
            "effects_": effects.table,
            **of_draws,
        }
        if cells.covariates:
            slopes = slopes_table(fit, cells, cell_variances(cells), self.alpha)
            attributes["slopes_"] = slopes.table
            notes = slopes.notes + notes
        facts = {
            "Hypotheses": hypotheses,
            "Level": f"{self.alpha:g} for each test",
            **plan.facts(),
            "Selected model": " + ".join(term_labels(retained, cells.names))
            or "one mean",
        }
        title = "Parametric bootstrap ANOVA, unequal variances"
        return Analysis(title, facts, table, attributes, notes + effects.notes, legend)

    def _analyze_subjects(self, cells: Cells, profiles: Profiles) -> Analysis:
        terms = repeated_terms(self.terms, self.max_order, cells, profiles.within)
        strata = find_strata(profiles, terms, ss_type=3)
        plan = plan_bootstrap(self, cells, None)
        result = wald_tests(profiles, strata, plan.resampler)
        result.retained = terms
        table, of_draws = self._tabulate(cells, terms, result, plan)
        notes = undefined_notes(profiles, terms, result) + plan.notes
        notes += df_notes(cells, [term for term in terms if not result.tests[term].df])

        fit = fit_model(cells, terms)
        effects = effects_table(fit, cells, np.nan, 0)
        predictor = separate_predictor(separate_fit(fit.space, cells), cells)
        attributes = model_attributes(self, cells, terms, predictor)
        attributes |= {"effects_": effects.table, **of_draws}
        if cells.covariates:
            between = profiles.between
            variances = cell_variances(between)
            slopes = slopes_table(strata[()].fit, between, variances, self.alpha)
            attributes["slopes_"] = slopes.table
            notes = slopes.notes + notes
        facts = {
            "Hypotheses": "each term alone, on equally weighted means",
            "Level": f"{self.alpha:g} for each test",
            **plan.facts(),
        }
        title = "Parametric bootstrap ANOVA with repeated measures, unequal covariances"
        return Analysis(title, facts, table, attributes, notes + effects.notes)

    def _tabulate(
        self, cells: Cells, terms: list[Term], result: TermTests, plan: BootstrapPlan
    ) -> tuple[pd.DataFrame, dict[str, Any]]:
        """The table, and the fitted attributes that describe the draws."""
        labels = dict(zip(terms, term_labels(terms, cells.names), strict=True))
        if WHOLE_MODEL in result.tests:
            labels[WHOLE_MODEL] = LACK_OF_FIT
        tests = [result.tests.get(term) for term in labels]
        hits = [result.hits.get(term, np.nan) for term in labels]
        columns = self._columns(tests, hits, plan.resampler)
        columns["retained"] = np.array([term in result.retained for term in labels])
        index = pd.Index(list(labels.values()), name="term")
        attributes = {
            "df_correction_": plan.corrects,
            "null_distribution_": {labels[t]: d for t, d in result.draws.items()},
            "_seed": plan.resampler.seed,
            "_pool_fields": None if plan.pool is None else plan.pool._asdict(),
        }
        if plan.corrects:
            attributes["_scores"] = {
                labels[t]: result.tests[t].score for t in result.draws
            }
        return pd.DataFrame(columns, index=index, copy=False), attributes

    def _columns(
        self, tests: list[WaldTest | None], hits: Any, resampler: Resampler
    ) -> dict[str, Any]:
        pvalue, mc_error = resampler.pvalue(hits)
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
        check_is_fitted(self)
        refuse_subjects(self)
        self._check_params()
        cells = self._cells
        model = parse_terms(terms, cells.names, cells.covariates)
        space, statistics = ModelSpace(Design.of(cells), model), cells.statistics
        resampler = Resampler(self.n_resamples, self._seed, self.n_jobs, self.verbose)
        pool = None if self._pool_fields is None else ResidualPool(**self._pool_fields)
        plan = BootstrapPlan(resampler, self.df_correction_, pool, [])
        variance = statistics.variances(statistics.var)
        test = wald_test(space, statistics.value, variance, plan.correction(cells))
        if not test.df:
            warn(["This model fits every cell exactly, so its test is NaN on 0 df."])
        elif test.null is None:
            warn(variance_notes(cells))
        hits, _ = bootstrap_tests([test], plan.bootstrap(cells))
        columns = self._columns([test], hits, resampler)
        name = " + ".join(term_label(term, cells.names) for term in model or [()])
        return pd.Series({k: v.item() for k, v in columns.items()}, name=name)


def _partial_df_notes(cells: Cells, result: TermTests) -> list[str]:
    """Name the marginal tests that empty cells have narrowed."""

    def full_df(term: Term) -> int:
        return math.prod(cells.sizes[f] - 1 for f in term if f not in cells.covariates)

    narrowed = [t for t, test in result.tests.items() if 0 < test.df < full_df(t)]
    if not narrowed:
        return []
    labels = [term_label(term, cells.names) for term in narrowed]
    return [
        f"{name_empty_cells(cells)}The tests of {listing(labels)} compare only the "
        "levels whose marginal means exist."
    ]
