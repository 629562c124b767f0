"""The classical analysis of variance."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from .._base.groups import Analysis
from .._base.summarized import CellEstimator
from .._core.messages import listing, warn
from .._core.params import check_choice, check_resampling, checked_but_unused
from .._core.typing import Floats, Seed, Term
from .._linear.cells import Cells, Rows
from .._linear.effects import effects_table
from .._linear.error_term import error_term
from .._linear.hypotheses import Hypothesis, LeastSquares, TwoFits
from .._linear.least_squares import WeightedFit
from .._linear.marginal import name_empty_cells
from .._linear.means import fit_model
from .._linear.predictor import Predictor, pooled_predictor
from .._linear.profiles import Profiles
from .._linear.row_map import RowMap
from .._linear.slopes import slopes_table
from .._linear.strata import find_strata, repeated_terms, within_part
from .._linear.terms import model_terms, parse_terms, term_label, term_labels
from .._linear.variances import pooled_variances
from .._numerics.resampling import Resampler, draw_seed
from ._base import (
    df_notes,
    model_attributes,
    refuse_subjects,
    separate_effects,
    separate_fit,
    separate_predictor,
    stored_space,
)
from ._f_tests import effect_sizes, f_tests
from ._permutation import term_test
from ._repeated import stratum_tests
from ._sphericity import CORRECTIONS
from ._welch import welch_test

_TITLES = {
    "f": "ANOVA, equal variances",
    "welch": "Welch's ANOVA, unequal variances",
    "permutation": "ANOVA by permutation",
}
_SS_TYPES = {
    1: "Type I, each term after those above it",
    2: "Type II, each term after all that do not contain it",
    3: "Type III, each term after all others",
}
_EPSILON_LEGEND = (
    "Each p-value multiplies df and df_error by epsilon. A small sphericity_pvalue "
    "says that this correction is needed."
)
_NEEDS_ROWS = (
    'method="permutation" needs every observation at once. Call fit, or use '
    'method="f", which needs only the cells\' summaries.'
)


class _Permutations(NamedTuple):
    """The permutation tests of all terms."""

    pvalue: Floats
    mc_error: Floats
    nulls: dict[str, Floats]
    description: str
    notes: list[str]


class _UnavailableError(AttributeError, ValueError):
    """Makes `hasattr` false, and unlike `available_if` keeps its own message."""


class _UnlessPermuting:
    """A method that the permutation test lacks."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self.function = function

    def __get__(self, instance: Any, owner: Any = None) -> Any:
        if instance is not None and instance.method == "permutation":
            raise _UnavailableError(_NEEDS_ROWS)
        return self.function.__get__(instance, owner)


class Anova(CellEstimator):
    """Test which factors affect a response, by the analysis of variance (ANOVA).

    Each column of `X` is a factor, whose values are called levels. A cell is one
    combination of levels, and a term is a factor or an interaction of factors. Each
    term gets a p-value for the hypothesis that it has no effect.

    By default, the errors are assumed to be independent and normal, with the same
    variance in every cell. If the variances differ, use :class:`PBAnova`.

    Read more in :doc:`/guide/classical`.

    Parameters
    ----------
    method : {"f", "welch", "permutation"}, default="f"
        "f" is the usual F test. "welch" lets the variances differ, but takes only one
        factor. "permutation" does not assume normal errors. It tries every way of
        dealing the rows to the groups in a small one-factor design, and a random sample
        of the ways otherwise. It needs `fit`, not `fit_summary` or `partial_fit`.
    ss_type : {1, 2, 3}, default=2
        The type of the sums of squares. Each term is adjusted for the terms before it
        (1), for those that do not contain it (2), or for all others, with effects that
        sum to zero (3). The three agree when all cells have the same size and there are
        no covariates. Type 3 takes covariates at their means.
    terms : list, default=None
        The terms of the model, each a column name or, for an interaction, a tuple of
        names. Terms with fewer factors are fitted first. An interaction takes in any of
        its simpler terms that are not listed, so ``["a", ("a", "b")]`` nests b in a. By
        default, the model has every term up to `max_order`. What it leaves out counts
        as error.
    max_order : int, default=4
        The largest number of factors in one interaction. Set it to 1 for a model
        without interactions, as for blocks. It is ignored if `terms` is given.
    covariates : str or list, default=None
        The names or positions of the columns of `X` that are measurements, such as a
        baseline, and not factors. Each gets one slope for all groups, unless `terms`
        crosses it with a factor. See :doc:`/guide/designs`.
    subject : str or tuple, default=None
        The column, or tuple of columns, that identifies the person, animal or plot that
        was measured more than once. These columns get no terms unless `terms` lists
        them. See :doc:`/guide/repeated`.
    sphericity : str, default="greenhouse_geisser"
        With `subject`, this says how the tests allow for repeated measurements that are
        not all equally correlated. "greenhouse_geisser" lowers the degrees of freedom,
        "huynh_feldt" lowers them a little less, and "assumed" makes no correction.
    alpha : float, default=0.05
        The significance level of each test. It is not adjusted for the number of terms.
    n_resamples : int, default=9999
        The number of permutations, when they are sampled.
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
        The ANOVA table, with a row for each term and one for the "Residual". Its
        columns are the sum of squares `sum_sq`, the degrees of freedom `df`, the F
        `statistic`, the `pvalue`, and `reject`, which says whether the term is
        significant. Two effect sizes follow. `partial_eta_sq` is the term's share of
        its own and the residual sum of squares. `omega_sq` estimates its share of the
        total variance, and is negative where F is under 1.

        A permutation test adds `mc_error`, the standard error of the p-value, which is
        0 for an exact test. Under "welch" the residual `df` is Welch's, while the sums
        of squares and effect sizes stay classical.

        With `subject`, there is no row "Residual". Each term has its own `df_error`,
        the `epsilon` by which its p-value multiplies both degrees of freedom, and the
        `sphericity_pvalue` of Mauchly's test.
    terms_ : list
        The terms of the model, all of which `predict` uses.
    effects_ : DataFrame
        The `estimate` of each effect and its `std_error`, by term and level. The
        effects of a term sum to zero over its levels. With covariates, they hold at the
        covariates' overall means.
    slopes_ : DataFrame
        With covariates, each slope's `estimate`, `std_error`, t `statistic`, `df`,
        `lower`, `upper` and `pvalue`, not adjusted for the other slopes.
    null_distribution_ : dict of str to ndarray
        After a permutation test, this holds up to 10,000 values of each term's F in the
        permuted data.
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

    See Also
    --------
    PBAnova : Several factors under unequal variances.

    References
    ----------
    Scholz (2008); Welch (1951); Freedman and Lane (1983).

    Examples
    --------
    >>> from skmulti import Anova
    >>> from skmulti.datasets import load_flux
    >>> flux = load_flux()
    >>> anova = Anova().fit(flux["flux"], flux["sir"])
    >>> anova.table_[["sum_sq", "df", "statistic", "pvalue"]].round(4)
              sum_sq    df  statistic  pvalue
    term
    flux      2.1733   2.0     3.6452  0.0513
    Residual  4.4717  15.0        NaN     NaN
    """

    partial_fit = _UnlessPermuting(CellEstimator.partial_fit)

    def __init__(
        self,
        *,
        method: str = "f",
        ss_type: int = 2,
        terms: Any = None,
        max_order: int | None = 4,
        covariates: Any = None,
        subject: Any = None,
        sphericity: str = "greenhouse_geisser",
        alpha: float = 0.05,
        n_resamples: int = 9999,
        random_state: Seed = None,
        n_jobs: int | None = None,
        verbose: bool = False,
        nan_policy: str = "raise",
    ) -> None:
        self.method = method
        self.ss_type = ss_type
        self.terms = terms
        self.max_order = max_order
        self.covariates = covariates
        self.subject = subject
        self.sphericity = sphericity
        self.alpha = alpha
        self.n_resamples = n_resamples
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.verbose = verbose
        self.nan_policy = nan_policy

    def _check_params(self) -> None:
        super()._check_params()
        check_choice("method", self.method, list(_TITLES))
        check_choice("ss_type", self.ss_type, list(_SS_TYPES))
        check_choice("sphericity", self.sphericity, list(CORRECTIONS))
        if self.subject is not None and self.method != "f":
            raise ValueError(
                f'method="{self.method}" does not support subject. Use method="f", '
                "PBAnova for unequal variances, or friedman_test for ranks."
            )
        with checked_but_unused(self.method != "permutation"):
            check_resampling(
                self.n_resamples, self.random_state, self.n_jobs, self.verbose
            )

    def _migrate(self, format_version: int) -> None:
        super()._migrate(format_version)
        if format_version < 2 and hasattr(self, "terms_"):
            cells, space = self._cells, stored_space(self)
            dispersion = self.__dict__.pop("_dispersion")  # None after Welch's test
            if dispersion is None:
                predictor = separate_predictor(separate_fit(space, cells), cells)
            else:
                fit = WeightedFit(space, cells.mean, cells.n.astype(float))
                predictor = Predictor.of(fit, dispersion)
            self._predictor = dict(vars(predictor))

    def _analyze(self, cells: Cells, rows: Rows | None) -> Analysis:
        terms = model_terms(self.terms, self.max_order, cells.names, cells.covariates)
        labels = term_labels(terms, cells.names)
        models = LeastSquares(cells)
        full = models.fit(terms)
        error = error_term(cells, full)
        tests = models.hypotheses(terms, self.ss_type)
        notes = df_notes(cells, [term for term in terms if not tests[term].df])
        if self.ss_type == 3:
            notes += _narrowed_notes(models, tests)

        columns = f_tests(list(tests.values()), error)
        facts = {"Level": f"{self.alpha:g} for each test"}
        if len(terms) > 1:
            facts["Sums of squares"] = _SS_TYPES[self.ss_type]
        if self.method == "welch":
            welch = welch_test(cells)
            columns |= welch.columns
            notes += welch.notes
            weighted = separate_fit(full.space, cells)
            effects = separate_effects(weighted, cells)
            predictor = separate_predictor(weighted, cells)
        else:
            notes += error.notes()
            effects = effects_table(full, cells, error.variance, error.df)
            predictor = pooled_predictor(full, cells)
        attributes = model_attributes(self, cells, terms, predictor)
        attributes["_pools_variance"] = self.method != "welch"
        attributes["effects_"] = effects.table
        if cells.covariates:
            slopes = slopes_table(
                full, cells, pooled_variances(cells, error), self.alpha
            )
            attributes["slopes_"] = slopes.table
            notes = slopes.notes + notes
        notes += effects.notes
        if self.method == "permutation":
            named = dict(zip(labels, tests.values(), strict=True))
            permuted = self._permute(cells, rows, named, full)
            columns |= {"pvalue": permuted.pvalue, "mc_error": permuted.mc_error}
            attributes["null_distribution_"] = permuted.nulls
            facts["Resamples"] = permuted.description
            notes += permuted.notes

        columns["reject"] = columns["pvalue"] <= self.alpha
        columns |= effect_sizes(list(tests.values()), error, cells.total_sum_sq)
        columns["sum_sq"] = cells.squared(columns["sum_sq"])
        index = pd.Index([*labels, "Residual"], name="term")
        table = pd.DataFrame(columns, index=index)
        return Analysis(_TITLES[self.method], facts, table, attributes, notes)

    def _analyze_subjects(self, cells: Cells, profiles: Profiles) -> Analysis:
        terms = repeated_terms(self.terms, self.max_order, cells, profiles.within)
        strata = find_strata(profiles, terms, self.ss_type)
        tests = stratum_tests(
            cells, profiles, terms, strata, self.sphericity, self.alpha
        )

        def dispersion_of(term: Term) -> float:
            return tests.errors[within_part(term, profiles.within)].variance

        full = fit_model(cells, terms)
        effects = effects_table(full, cells, dispersion_of, tests.errors[()].df)
        predictor = pooled_predictor(full, cells)
        attributes = model_attributes(self, cells, terms, predictor)
        attributes |= {"effects_": effects.table, "_pools_variance": True}
        notes = tests.notes + effects.notes
        if cells.covariates:
            between, fit = profiles.between, strata[()].fit
            variances = pooled_variances(between, error_term(between, fit))
            slopes = slopes_table(fit, between, variances, self.alpha)
            attributes["slopes_"] = slopes.table
            notes = slopes.notes + notes
        facts = {
            "Level": f"{self.alpha:g} for each test",
            "Sums of squares": _SS_TYPES[self.ss_type],
        }
        legend = []
        if any(stratum.values.shape[1] > 1 for stratum in strata.values()):
            facts["Sphericity"] = CORRECTIONS[self.sphericity]
            legend.append(_EPSILON_LEGEND)
        title = "ANOVA with repeated measures"
        return Analysis(title, facts, tests.table, attributes, notes, legend)

    def _permute(
        self,
        cells: Cells,
        rows: Rows | None,
        tests: dict[str, Hypothesis],
        full: WeightedFit,
    ) -> _Permutations:
        if rows is None:
            raise ValueError(_NEEDS_ROWS)
        seed = draw_seed(self.random_state)
        resampler = Resampler(self.n_resamples, seed, self.n_jobs, self.verbose)
        row_map, error = RowMap(cells, rows), error_term(cells, full)
        pvalue, mc_error = np.full((2, len(tests) + 1), np.nan)
        nulls: dict[str, Floats] = {}
        exact = False
        for i, (name, test) in enumerate(tests.items()):
            if test.df and error.variance > 0:
                result = term_test(cells, row_map, test, full, resampler)
                pvalue[i], mc_error[i] = result.pvalue, result.mc_error
                nulls[name] = result.null * error.df / test.df
                exact = result.exact
        if exact:
            return _Permutations(pvalue, mc_error, nulls, "every split (exact)", [])
        notes = resampler.notes(self.alpha)
        return _Permutations(pvalue, mc_error, nulls, f"{self.n_resamples:,}", notes)

    def test_model(self, terms: Any) -> pd.Series:
        """Test whether a smaller model is enough to describe the cell means.

        This is the F test for lack of fit. It compares the smaller model with the full
        one, in which every cell has its own mean and, with covariates, its own slopes.
        It assumes equal variances, whatever `method` is.

        Parameters
        ----------
        terms : list
            The terms that the smaller model keeps. An interaction brings its simpler
            terms with it. An empty list tests whether all cell means are equal.

        Returns
        -------
        Series
            The F `statistic`, its `df`, the `pvalue` and `reject`. A small p-value says
            that the smaller model leaves out something that matters.
        """
        check_is_fitted(self)
        refuse_subjects(self)
        cells = self._cells
        model, models = (
            parse_terms(terms, cells.names, cells.covariates),
            LeastSquares(cells),
        )
        test = TwoFits(models.fit(model), models.saturated())
        error = error_term(cells)
        saturated = ["This model fits every cell exactly, so its test is NaN on 0 df."]
        warn(error.notes() if test.df else saturated)
        row = {name: v[0].item() for name, v in f_tests([test], error).items()}
        row = {name: row[name] for name in ("statistic", "df", "pvalue")}
        name = " + ".join(term_label(term, cells.names) for term in model or [()])
        return pd.Series({**row, "reject": row["pvalue"] <= self.alpha}, name=name)


def _narrowed_notes(models: LeastSquares, tests: dict[Term, Hypothesis]) -> list[str]:
    """Name the Type III tests that empty cells have narrowed."""
    cells = models.cells
    if models.design.is_complete(tuple(cells.factors)):
        return []
    type_2 = models.hypotheses(list(tests), 2)
    narrowed = term_labels(
        [t for t in tests if tests[t].df < type_2[t].df], cells.names
    )
    if not narrowed:
        return []
    return [
        f"{name_empty_cells(cells)}The Type III tests of {listing(narrowed)} "
        "cover only the contrasts whose equally weighted means exist. ss_type=2 "
        "tests them all."
    ]
