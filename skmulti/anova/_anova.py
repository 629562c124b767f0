"""The classical analysis of variance."""

from typing import Any

import pandas as pd

from .._base.estimator import estimator_class
from .._core.messages import listing, warn
from .._core.params import check_choice, check_resampling_of
from .._core.summary import Analysis
from .._core.typing import Seed, Term
from .._fit.least_squares import f_table, fit_least_squares
from .._fit.permutation import permute_terms, resampled_columns
from .._fit.strata.f_tests import CORRECTIONS, stratum_tests
from .._fit.unequal.fitter import fit_unequal_variances, welch_test
from .._inference.effects import effects_table, separate_effects
from .._inference.terms import SS_TYPES, df_notes, term_index
from .._model.coefficients import CellCoefficients
from .._model.data.cells import Cells, name_empty_cells
from .._model.data.profiles import Profiles
from .._model.data.sample import Sample
from .._model.fitted import FittedModel
from .._model.linear.hypotheses import Hypothesis, NestedFits, TwoFits
from .._model.terms import term_labels, within_part
from .._model.variances import error_term
from .._numerics.resampling import Resampler
from ._base import FITS_EXACTLY, ModelEstimator

_TITLES = {
    "f": "ANOVA, equal variances",
    "welch": "Welch's ANOVA, unequal variances",
    "permutation": "ANOVA by permutation",
}
_EPSILON_LEGEND = (
    "Each p-value multiplies df and df_error by epsilon. A small sphericity_pvalue "
    "says that this correction is needed."
)
_NEEDS_ROWS = (
    'method="permutation" needs every observation at once. Call fit, or use '
    'method="f", which needs only the cells\' summaries.'
)
_TESTS = ["sum_sq", "df", "statistic", "pvalue", "mc_error", "reject"]
_EFFECT_SIZES = ["partial_eta_sq", "omega_sq"]
_REPEATED = ["sum_sq", "df", "df_error", *_TESTS[2:], "epsilon", "sphericity_pvalue"]


@estimator_class
class Anova(ModelEstimator):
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
        no covariates. Type 1 puts the covariates first, unless `terms` lists them. Type
        3 takes covariates at their means.
    terms : list, default=None
        The terms of the model, each a column name or, for an interaction, a tuple of
        names. Terms with fewer factors are fitted first. An interaction takes in any of
        its simpler terms that are not listed, so ``["a", ("a", "b")]`` nests b in a. By
        default, the model has every term up to `max_order`. What it leaves out counts
        as error.
    %(model_max_order)s
    %(covariates)s
    %(subject)s
    %(between)s
    precision : str, default=None
        The column of `X` that is inversely proportional to each row's variance, such as
        the number of measurements behind a mean. It weights the fit, as `weights` does
        in R's ``lm``, but each row still counts once. Sums of squares and variances
        are then those of a row whose precision is 1. `predict` ignores the column's
        values. See :doc:`/guide/designs`.
    sphericity : str, default="greenhouse_geisser"
        With `subject`, this says how the tests allow for repeated measurements that are
        not all equally correlated. "greenhouse_geisser" lowers the degrees of freedom,
        "huynh_feldt" lowers them a little less, and "assumed" makes no correction.
    %(response_transform)s
    %(term_alpha)s
    %(n_permutations)s
    %(random_state)s
    %(n_jobs)s
    %(verbose)s
    %(nan_policy)s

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
    %(slopes_)s
    null_distribution_ : dict of str to ndarray
        After a permutation test, this holds up to 10,000 values of each term's F in the
        permuted data.
    %(within_)s
    %(cells_)s
    %(n_omitted_)s
    %(n_features_in_)s
    %(feature_names_in_)s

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

    method: str = "f"
    ss_type: int = 2
    terms: Any = None
    max_order: int | None = 4
    covariates: Any = None
    subject: Any = None
    between: Any = None
    precision: Any = None
    sphericity: str = "greenhouse_geisser"
    response_transform: str | None = None
    alpha: float = 0.05
    n_resamples: int = 9999
    random_state: Seed = None
    n_jobs: int | None = None
    verbose: bool = False
    nan_policy: str = "raise"

    _can_permute = True

    @property
    def _why_rows_are_needed(self) -> str | None:
        return _NEEDS_ROWS if self.method == "permutation" else None

    def _check_params(self) -> None:
        super()._check_params()
        check_choice("method", self.method, list(_TITLES))
        check_choice("ss_type", self.ss_type, list(SS_TYPES))
        check_choice("sphericity", self.sphericity, list(CORRECTIONS))
        if self.subject is not None and self.method != "f":
            raise ValueError(
                f'method="{self.method}" does not support subject. Use method="f", '
                "PBAnova for unequal variances, or friedman_test for ranks."
            )
        if self.precision is not None and self.subject is not None:
            raise ValueError(
                "precision does not support subject, whose error strata need equally "
                "precise rows. Leave one of them out."
            )
        if self.precision is not None and self.method == "permutation":
            raise ValueError(
                'method="permutation" does not support precision, because rows of '
                'different variances cannot change places. Use method="f".'
            )
        check_resampling_of(self)

    def _fit_model(self, sample: Sample, terms: list[Term] | None) -> FittedModel:
        if self.method == "welch":
            return fit_unequal_variances(sample, terms, by_precision=True)
        return fit_least_squares(sample, terms)

    def _model_to_compare(self, pools: bool) -> FittedModel:
        if self._model.pools and not pools:
            return fit_unequal_variances(self._sample, self._model.terms)
        return self._model

    def _type_of_tests(self, sample: Sample) -> int:
        return self.ss_type

    def _tabulate(
        self, columns: dict[str, Any], order: list[str], index: pd.Index
    ) -> pd.DataFrame:
        columns["reject"] = columns["pvalue"] <= self.alpha
        shown = [name for name in order + _EFFECT_SIZES if name in columns]
        return pd.DataFrame({name: columns[name] for name in shown}, index=index)

    def _test_terms(
        self, sample: Sample, model: FittedModel, terms: list[Term]
    ) -> Analysis:
        if sample.profiles is not None:
            return self._test_strata(sample, sample.profiles, terms)
        cells = sample.cells
        plain = (
            CellCoefficients.of(cells, terms)
            if self.method == "welch"
            else model.coefficients
        )
        assert isinstance(plain, CellCoefficients)
        fits, error = NestedFits(plain.fit), error_term(cells, plain.fit)
        tests = fits.hypotheses(terms, self.ss_type)
        columns = f_table(cells, list(tests.values()), error)
        notes = df_notes(cells, terms, columns["df"])
        if self.ss_type == 3:
            notes += _narrowed_notes(cells, fits, tests)
        notes += model.variances.notes
        facts = self._level
        if len(terms) > 1:
            facts["Sums of squares"] = SS_TYPES[self.ss_type]

        if self.method == "welch":
            welch = welch_test(cells)
            columns["statistic"][0], columns["pvalue"][0] = (
                welch.statistic,
                welch.pvalue,
            )
            columns["df"][-1] = welch.df_error
            notes += welch.notes
            effects = separate_effects(model)
        else:
            effects = effects_table(plain.fit, cells, error.variance, error.df)
        notes += effects.notes
        attributes = {"effects_": effects.table}
        index = term_index(terms, cells.names, "Residual")
        if self.method == "permutation":
            resampler = Resampler.of(self)
            testable = (
                dict(zip(index, tests.values(), strict=False))
                if error.variance > 0
                else {}
            )
            results = permute_terms(sample, testable, plain.fit, resampler)
            columns |= resampled_columns(results, index)
            attributes["null_distribution_"] = {
                name: r.null for name, r in results.items()
            }
            is_exact = any(result.exact for result in results.values())
            facts["Resamples"] = (
                "every split (exact)" if is_exact else f"{self.n_resamples:,}"
            )
            if not is_exact:
                resampler.check_can_reject(self.alpha)
        table = self._tabulate(columns, _TESTS, index)
        return Analysis(_TITLES[self.method], facts, table, attributes, notes)

    def _test_strata(
        self, sample: Sample, profiles: Profiles, terms: list[Term]
    ) -> Analysis:
        cells = sample.cells
        tests = stratum_tests(sample, terms, self.ss_type, self.sphericity)

        def dispersion_of(term: Term) -> float:
            return tests.errors[within_part(term, profiles.within)].variance

        of_rows = CellCoefficients.of(cells, terms).fit
        effects = effects_table(of_rows, cells, dispersion_of, tests.errors[()].df)
        notes = (
            df_notes(cells, terms, tests.columns["df"]) + tests.notes + effects.notes
        )
        facts, legend = self._level | {"Sums of squares": SS_TYPES[self.ss_type]}, []
        if any(cells.sizes[factor] > 2 for effect in tests.errors for factor in effect):
            facts["Sphericity"] = CORRECTIONS[self.sphericity]
            legend.append(_EPSILON_LEGEND)
        legend += tests.legend
        table = self._tabulate(tests.columns, _REPEATED, term_index(terms, cells.names))
        title = "ANOVA with repeated measures"
        return Analysis(title, facts, table, {"effects_": effects.table}, notes, legend)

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
        model, name = self._smaller_model(terms)
        cells = self._sample.cells
        slopes = [tuple(sorted([*cells.factors, k])) for k in cells.covariates]
        saturated = CellCoefficients.of(cells, [tuple(cells.factors), *slopes]).fit
        test, error = (
            TwoFits(NestedFits(saturated).fit(model), saturated),
            error_term(cells),
        )
        warn(error.notes() if test.df else [FITS_EXACTLY])
        columns = f_table(cells, [test], error)
        row = {key: columns[key][0].item() for key in ("statistic", "df", "pvalue")}
        return pd.Series({**row, "reject": row["pvalue"] <= self.alpha}, name=name)


def _narrowed_notes(
    cells: Cells, fits: NestedFits, tests: dict[Term, Hypothesis]
) -> list[str]:
    """Name the Type III tests that empty cells have narrowed."""
    if fits.design.is_complete(tuple(cells.factors)):
        return []
    type_2 = fits.hypotheses(list(tests), 2)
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
