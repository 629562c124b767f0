"""ANOVA under unequal variances, by parametric bootstrap."""

from typing import Any, ClassVar

import pandas as pd

from .._base.estimator import estimator_class
from .._core.typing import Seed, Term
from .._data.design import Sample
from .._fit.unequal.draws import choose_draws
from .._fit.unequal.fitter import (
    SELECTORS,
    Selection,
    bootstrap_lack_of_fit,
    fit_by_selection,
)
from .._inference.fit import Fit
from .._numerics.resampling import Resampler
from ._base import ModelEstimator


@estimator_class
class PBAnova(ModelEstimator):
    """Test which factors affect a response, when the groups' variances may differ.

    PB stands for parametric bootstrap. Each cell, or combination of factor levels, gets
    its own variance. Each term, meaning a factor or an interaction, gets a Wald
    statistic, which measures how far the cell means lie from a model without that term.
    Its p-value comes from simulating experiments with the same cell sizes and
    variances.

    The errors are assumed to be independent, and to have the same shape in every cell,
    which may be skewed. A cell of one row, or of tied values, borrows a variance.

    Read more in :doc:`/guide/unequal_variances`.

    Parameters
    ----------
    %(terms)s
    %(max_order)s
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

    hypothesis: str = "hierarchical"
    covariates: Any = None
    subject: Any = None
    between: Any = None
    response_transform: str | None = None
    df_correction: bool | str = "auto"
    resample: str = "auto"
    n_resamples: int = 9999
    random_state: Seed = None
    n_jobs: int | None = None
    verbose: bool = False

    _choices: ClassVar = {"hypothesis": list(SELECTORS)}

    def _selection(self, seed: int | None = None) -> Selection:
        is_listed = self.terms is not None or self.max_order != "auto"
        return Selection(
            self.hypothesis, is_listed, Resampler.of(self, seed), self.alpha
        )

    def _fit(self, sample: Sample) -> Fit:
        draws = choose_draws(sample, self.df_correction, self.resample)
        return fit_by_selection(sample, draws, self._selection())

    def test_model(self, terms: Any) -> pd.Series:
        """Test whether a smaller model is enough to describe the cell means.

        It compares the smaller model with the full one, in which every cell has its own
        mean. It uses the same random draws as `fit`, so a hypothesis that is also in
        `table_` gets the same p-value.

        Parameters
        ----------
        terms : str or list
            The terms that the smaller model keeps. An interaction brings its simpler
            terms with it. An empty list tests whether all cell means are equal.

        Returns
        -------
        Series
            The Wald `statistic`, its `df`, the `pvalue`, `mc_error` and `reject`. A
            small p-value says that the smaller model leaves out something that matters.
        """

        def test(smaller: list[Term]) -> dict[str, Any]:
            how = self._selection(self._fitted.seed)
            return bootstrap_lack_of_fit(self._fitted.model, smaller, how)

        self._check_params()
        return self._test_smaller(terms, test)
