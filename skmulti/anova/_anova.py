"""The classical analysis of variance."""

from dataclasses import replace
from functools import partial
from typing import Any, ClassVar

import pandas as pd

from .._base.estimator import estimator_class
from .._core.typing import Seed, Term
from .._data.design import Sample
from .._fit.least_squares import (
    classical_tests,
    fit_least_squares,
    fit_welch,
    lack_of_fit,
    with_normal_likelihood,
)
from .._fit.pooling import fit_separately, pooling_misleads, separate_lack_of_fit
from .._fit.sandwich_tests import fit_with_sandwich
from .._fit.strata.f_tests import CORRECTIONS, stratum_tests
from .._inference.fit import Fit
from .._numerics.resampling import Resampler
from ._base import SANDWICH_NEEDS_ROWS, ModelEstimator

_NEEDS_ROWS = (
    'method="permutation" needs every observation at once. Call fit, or use '
    'method="f", which needs only the cells\' summaries.'
)


@estimator_class
class Anova(ModelEstimator):
    """Test which factors affect a response, by the analysis of variance (ANOVA).

    Each column of `X` is a factor, whose values are called levels. A cell is one
    combination of levels, and a term is a factor or an interaction of factors. Each
    term gets a p-value for the hypothesis that it has no effect.

    The errors are assumed to be independent and normal. By default their variance is
    pooled, unless the smaller cells vary more. :class:`PBAnova` never pools.

    Read more in :doc:`/guide/classical`.

    Parameters
    ----------
    method : {"auto", "f", "welch", "permutation"}, default="auto"
        "f" is the usual F test. So is "auto", unless the smaller cells vary more, which
        would make that test reject far too often. Each cell then has its own variance,
        in `compare` too, and the summary says so. With `cluster`, `survey_weight` or
        unequal values of `precision`, "auto" takes the sandwich covariance.

        "welch" always lets the variances differ, but takes only one factor.
        "permutation" does not assume normal errors. It tries every way of dealing the
        rows to the groups in a small one-factor design, and a random sample of the ways
        otherwise. It needs `fit`, not `fit_summary` or `partial_fit`.
    ss_type : {1, 2, 3}, default=2
        The type of the sums of squares. Each term is adjusted for the terms before it
        (1), for those that do not contain it (2), or for all others, with effects that
        sum to zero (3). The three agree when all cells have the same size and there are
        no covariates. Type 1 puts the covariates first, unless `terms` lists them. Type
        3 takes covariates at their means.
    %(terms)s
    %(max_order)s
    %(covariates)s
    %(subject)s
    %(between)s
    %(cluster)s
    %(survey_weight)s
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
        columns are the sum of squares `sum_sq`, the degrees of freedom `df` and those
        of the error `df_error`, the F `statistic`, the `pvalue`, and `reject`, which
        says whether the term is significant.

        Two effect sizes follow. `partial_eta_sq` is the term's share of its own and the
        residual sum of squares. `omega_sq` estimates its share of the total variance,
        and is negative where F is under 1.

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
    %(likelihoods)s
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
    Scholz (2008); Welch (1951); Johansen (1980); Brunner, Dette and Munk (1997);
    Freedman and Lane (1983).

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

    method: str = "auto"
    ss_type: int = 2
    covariates: Any = None
    subject: Any = None
    between: Any = None
    cluster: Any = None
    survey_weight: Any = None
    precision: Any = None
    sphericity: str = "greenhouse_geisser"
    response_transform: str | None = None
    n_resamples: int = 9999
    random_state: Seed = None
    n_jobs: int | None = None
    verbose: bool = False

    _choices: ClassVar = {
        "method": ("auto", "f", "welch", "permutation"),
        "sphericity": list(CORRECTIONS),
    }

    @property
    def _why_rows_are_needed(self) -> str | None:
        if self.method == "auto" and self._sandwich_columns("precision"):
            return SANDWICH_NEEDS_ROWS.format('method="f"')
        return _NEEDS_ROWS if self.method == "permutation" else None

    def _check_params(self) -> None:
        super()._check_params()
        for name in self._sandwich_columns():
            if self.subject is not None:
                raise ValueError(
                    f"{name} does not go with subject, since each has its own way to "
                    "allow for related rows. Name the largest units in cluster alone."
                )
            if self.method != "auto":
                raise ValueError(
                    f"{name} needs the sandwich covariance, which "
                    f'method="{self.method}" does not use. Leave method out.'
                )
        if self.subject is not None and self.method not in ("auto", "f"):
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

    def _fit(self, sample: Sample) -> Fit:
        return with_normal_likelihood(self._fit_by_method(sample))

    def _fit_by_method(self, sample: Sample) -> Fit:
        if self.method == "welch":
            return fit_welch(sample)
        if self.method == "auto" and sample.why_sandwich:
            return fit_with_sandwich(sample)
        if self.method == "auto" and pooling_misleads(sample):
            return fit_separately(sample)
        fit = fit_least_squares(sample)
        if self.method == "permutation":
            tester = partial(classical_tests, resampler=Resampler.of(self))
            return replace(fit, tester=tester)
        if sample.profiles is not None:
            return replace(
                fit, tester=partial(stratum_tests, correction=self.sphericity)
            )
        return fit

    def test_model(self, terms: Any) -> pd.Series:
        """Test whether a smaller model is enough to describe the cell means.

        This is the F test for lack of fit. It compares the smaller model with the full
        one, in which every cell has its own mean and, with covariates, its own slopes.
        It assumes equal variances, whatever `method` is.

        Parameters
        ----------
        terms : str or list
            The terms that the smaller model keeps. An interaction brings its simpler
            terms with it. An empty list tests whether all cell means are equal.

        Returns
        -------
        Series
            The F `statistic`, its `df`, the `pvalue` and `reject`. A small p-value says
            that the smaller model leaves out something that matters.
        """
        return self._test_smaller(terms, self._lack_of_fit)

    def _lack_of_fit(self, smaller: list[Term]) -> dict[str, Any]:
        sample = self._fitted.sample
        if "sandwich" in self._fitted.model.facts.get("Variances", ""):
            raise ValueError(
                "test_model does not use the sandwich covariance of this model. Read "
                "each term's test from table_."
            )
        if self._fitted.model.pools:
            return lack_of_fit(sample.cells, smaller)
        return separate_lack_of_fit(sample, smaller)
