"""The analysis of deviance, for counts and proportions."""

from typing import Any, ClassVar

import numpy as np

from .._base.estimator import estimator_class
from .._core.messages import quote
from .._core.params import check_between, check_choice
from .._data.design import Sample
from .._data.numbers import as_numbers
from .._data.observations import read_observations
from .._data.tables import check_row_order
from .._fit.deviance import fit_counts
from .._fit.glmm.fitter import fit_glmm
from .._inference.fit import Fit
from ._base import SANDWICH_NEEDS_ROWS, ModelEstimator


@estimator_class
class GLMAnova(ModelEstimator):
    """Test which factors affect a count, a rate, a proportion or a cost.

    GLM stands for generalised linear model. The terms add up on the scale of the log
    mean or the log odds, so `compare` gives ratios of means or of odds. Real counts
    often vary more than the Poisson or binomial distribution allows. That excess is
    called the dispersion, and by default it is estimated. With `subject` or `random`,
    this is a mixed model, fitted by maximum likelihood.

    Read more in :doc:`/guide/counts`.

    Parameters
    ----------
    family : {"poisson", "binomial", "negative_binomial", "gamma"}, default="poisson"
        With "poisson" and "negative_binomial", `y` holds counts. With "binomial", it
        holds 0 and 1, two labels, or the successes out of `trials`. With "gamma", it
        holds positive amounts, whose arithmetic means are compared.
    dispersion : {"auto", "pooled", "sandwich"} or float, default="auto"
        How to allow for counts that vary more than their family says. "pooled"
        estimates one ratio of the two variances, from Pearson's residuals. "sandwich"
        lets every row have its own variance. "auto" pools if the cells are equal in
        size, the rows are equal in trials or exposure, there are no covariates, and no
        second factor makes the counts very uneven. It takes 1 for yes-or-no rows, and
        if no degrees of freedom remain, since such data cannot show a dispersion. Pass
        1 for the textbook tests. For "gamma", "auto" takes the sandwich. In a mixed
        model, "auto" makes counts negative binomial and gives each row of several
        trials a random effect, and 1 does neither.
    trials, exposure : str or int, default=None
        The column of `X` with each row's number of trials, for "binomial", or with its
        time or size, for counts. Means are for one trial, or one unit of exposure.
    %(pos_label)s
    %(cluster)s
    %(survey_weight)s
    random, random_slopes, subject, between : default=None, "auto", None, None
        The random effects, as in :class:`MixedAnova`. They are normal on the scale of
        the log mean or the log odds.
    variance_by : str or list, default=None
        The factors whose levels each get their own dispersion.
    ss_type : {1, 2, 3}, default=2
        Which other terms each term is adjusted for, as in :class:`Anova`.
    %(terms)s
    %(max_order)s
    covariates : str or list, default=None
        The numeric columns of `X` that get a slope.
    %(term_alpha)s
    %(nan_policy)s

    Attributes
    ----------
    table_ : DataFrame
        One row for each term. `deviance` is what the fit loses without it, on `df`
        degrees of freedom. If the dispersion is known, `statistic` is the likelihood
        ratio χ², and `df_error` is infinite. Otherwise it is F, and under the sandwich
        `df` may be lowered to allow for unequal variances. `pvalue` and `reject`
        follow.
        A mixed model has Wald's F, on Satterthwaite's degrees of freedom, and no
        `deviance`.
    variance_components_, covariances_, random_effects_, converged_
        Those of a mixed model, as in :class:`MixedAnova`, but without shares. The row
        "Residual" is the variance of each row's own effect.
    shape_ : float
        That of the negative binomial distribution, which R calls its size or theta. A
        count's variance is its mean plus its squared mean over this. In a mixed model,
        the gamma distribution has one too.
    %(likelihoods)s
    dispersion_ : float or Series
        The dispersion that was used, or with `variance_by` that of each level. Under
        the sandwich, it only describes the residuals. A mixed model has none.
    terms_ : list
        The terms of the model.
    %(slopes_)s
    cells_ : DataFrame
        The number of rows `n` of each cell, its observed rate `mean`, and the variance
        `var` of one trial or unit of exposure.
    %(n_omitted_)s
    %(n_features_in_)s
    %(feature_names_in_)s

    Notes
    -----
    `predict` gives expected counts, which are the rates times each row's own `trials`
    or `exposure`. `transform` gives the rates or probabilities themselves. Both add the
    predicted random effects of the levels that `fit` saw, and average over those of new
    ones.

    References
    ----------
    McCullagh and Nelder (1989); Bell and McCaffrey (2002); Pustejovsky and Tipton
    (2018).

    Examples
    --------
    >>> import pandas as pd
    >>> from skmulti import GLMAnova
    >>> X = pd.DataFrame({"arm": ["control", "drug"], "patients": [20, 20]})
    >>> model = GLMAnova(family="binomial", trials="patients").fit(X, [4, 12])
    >>> print(model.compare().table_["ratio"].round(2).item())
    6.0
    """

    family: str = "poisson"
    dispersion: Any = "auto"
    trials: Any = None
    exposure: Any = None
    pos_label: Any = None
    cluster: Any = None
    survey_weight: Any = None
    random: Any = None
    random_slopes: Any = "auto"
    subject: Any = None
    between: Any = None
    variance_by: Any = None
    ss_type: int = 2
    covariates: Any = None

    _choices: ClassVar = {
        "family": ("poisson", "binomial", "negative_binomial", "gamma")
    }

    @property
    def _why_rows_are_needed(self) -> str | None:
        sizes = (
            ("trials", "exposure") if self.dispersion in ("auto", "sandwich") else ()
        )
        if self._sandwich_columns(*sizes):
            return SANDWICH_NEEDS_ROWS.format('dispersion="pooled"')
        is_plain = self.covariates is None and not self._design.has_grouping
        if is_plain and self.family in ("poisson", "binomial"):
            return None
        return (
            "With covariates, random effects or a shape to estimate, GLMAnova needs "
            "every observation at once. Call fit."
        )

    def _check_params(self) -> None:
        super()._check_params()
        self._check_random()
        if isinstance(self.dispersion, str):
            check_choice("dispersion", self.dispersion, ["auto", "pooled", "sandwich"])
        else:
            check_between("dispersion", self.dispersion, 0)
        if self.variance_by is not None and self.dispersion not in ("auto", "pooled"):
            raise ValueError(
                "variance_by estimates the dispersions, so it cannot go with a given "
                "one, or with the sandwich. Leave one of the two out."
            )
        may_be_sandwich = self.dispersion in ("auto", "sandwich")
        for name in self._sandwich_columns():
            if self.variance_by is not None or not may_be_sandwich:
                raise ValueError(
                    f"{name} needs the sandwich covariance, which allows for any "
                    "dispersion. Leave dispersion and variance_by out."
                )

    def _check_random(self) -> None:
        if not self._design.has_grouping:
            if not self._design.finds_slopes and self.random_slopes not in (None, {}):
                raise ValueError("random_slopes needs random or subject. Name one too.")
            return
        for name in self._sandwich_columns("variance_by"):
            raise ValueError(
                f"{name} does not go with subject or random, whose effects are another "
                "way to allow for the same variation. Leave one of them out."
            )
        if self.dispersion not in ("auto", 1):
            raise ValueError(
                'With subject or random, dispersion is "auto", which gives each row an '
                f"effect of its own, or 1; got {quote(self.dispersion)}."
            )

    def _fit(self, sample: Sample) -> Fit:
        if sample.grouping is not None and sample.grouping.random:
            return fit_glmm(sample, self.dispersion, self.alpha)
        return fit_counts(sample, self.dispersion, self.variance_by)

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """Measure the share of the deviance of `y` that the model explains.

        Parameters
        ----------
        X : DataFrame, Series or array of shape (n_samples, n_factors)
            The same columns as in `fit`.
        y : array-like of shape (n_samples,)
            The counts or outcomes. With ``nan_policy="omit"``, missing values are
            skipped.
        sample_weight : array-like of shape (n_samples,), optional
            The weight of each row in the score.

        Returns
        -------
        float
            1 for perfect predictions, and 0 for ones no better than the common rate. It
            can be negative.
        """
        factors = self._read_new_rows(X)
        fit, family = self._fitted, self._fitted.sample.family
        check_row_order(X=X, y=y, sample_weight=sample_weight)
        seen = read_observations(factors, y, self.nan_policy, fit.sample.outcome)
        size = factors.sizes
        if sample_weight is not None:
            size = size * as_numbers(sample_weight, "sample_weight", factors.n_rows)
        rate, size = seen.y[seen.used], size[seen.used]
        deviance = size @ family.deviance(rate, fit.predict(factors)[seen.used, 0])
        if not np.ptp(rate):  # there is nothing to explain, as in scikit-learn's R²
            return float(deviance < 1e-6)
        common = family.link.forward(np.average(rate, weights=size))
        return float(1 - deviance / (size @ family.deviance(rate, common)))

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.positive_only = True
        return tags
