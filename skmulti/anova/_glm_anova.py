"""The analysis of deviance, for counts and proportions."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.utils.validation import check_is_fitted

from .._base.estimator import estimator_class
from .._base.samples import counting_of
from .._core.messages import listing
from .._core.params import check_between, check_choice
from .._core.summary import Analysis
from .._core.typing import Term
from .._fit.counts import CountModel, NestedCountModels
from .._fit.dispersion import Dispersion, fit_with_dispersion
from .._inference.terms import (
    SS_TYPES,
    WaldTest,
    df_notes,
    term_functions,
    term_index,
    tests_table,
)
from .._inputs.alignment import check_row_order
from .._inputs.counts import check_family
from .._inputs.numbers import as_numbers
from .._inputs.observations import read_observations
from .._model.counts import unit_deviances
from .._model.data.sample import Sample
from .._model.fitted import FittedModel
from .._model.linear.design import check_n_cells
from .._model.linear.hypotheses import terms_before
from .._numerics.families import FAMILIES
from .._numerics.tails import f_tail
from ._base import ModelEstimator

_TITLES = {"poisson": "Log-linear model of counts", "binomial": "Logistic model"}


@estimator_class
class GLMAnova(ModelEstimator):
    """Test which factors affect a count, a rate or a proportion.

    GLM stands for generalised linear model. The terms add up on the scale of the log
    rate or the log odds, so `compare` gives ratios of rates or of odds. Real counts
    often vary more than the Poisson or binomial distribution allows. That excess is
    called the dispersion, and by default it is estimated.

    Read more in :doc:`/guide/counts`.

    Parameters
    ----------
    family : {"poisson", "binomial"}, default="poisson"
        With "poisson", `y` holds counts. With "binomial", it holds 0 and 1, two labels,
        or the successes out of `trials`.
    dispersion : "auto" or float, default="auto"
        The variance of a count over that of its family. "auto" estimates it from
        Pearson's residuals. It takes 1 for yes-or-no rows, and if no degrees of freedom
        remain, since such data cannot show one. Pass 1 for the textbook tests.
    trials, exposure : str or int, default=None
        The column of `X` with each row's number of trials, for "binomial", or with its
        time or size, for "poisson". Means are for one trial, or one unit of exposure.
    %(pos_label)s
    variance_by : str or list, default=None
        The factors whose levels each get their own dispersion.
    ss_type : {1, 2, 3}, default=2
        Which other terms each term is adjusted for, as in :class:`Anova`.
    terms : list, default=None
        The terms of the model, each a column name or, for an interaction, a tuple of
        names. By default, the model has every term up to `max_order`.
    %(model_max_order)s
    covariates : str or list, default=None
        The numeric columns of `X` that get a slope.
    %(term_alpha)s
    %(nan_policy)s

    Attributes
    ----------
    table_ : DataFrame
        One row for each term. `deviance` is what the fit loses without it, on `df`
        degrees of freedom. If the dispersion is known, `statistic` is the likelihood
        ratio χ², and `df_error` is infinite. Otherwise it is F. `pvalue` and `reject`
        follow.
    dispersion_ : float or Series
        The dispersion that was used, or with `variance_by` that of each level.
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
    or `exposure`. `transform` gives the rates or probabilities themselves.

    References
    ----------
    McCullagh and Nelder (1989).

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
    variance_by: Any = None
    ss_type: int = 2
    terms: Any = None
    max_order: int | None = 4
    covariates: Any = None
    alpha: float = 0.05
    nan_policy: str = "raise"

    @property
    def _why_rows_are_needed(self) -> str | None:
        if self.covariates is None:
            return None
        return "With covariates, GLMAnova needs every observation at once. Call fit."

    def _check_params(self) -> None:
        super()._check_params()
        check_family(self, ("poisson", "binomial"))
        check_choice("ss_type", self.ss_type, list(SS_TYPES))
        if isinstance(self.dispersion, str):
            check_choice("dispersion", self.dispersion, ["auto"])
            return
        check_between("dispersion", self.dispersion, 0)
        if self.variance_by is not None:
            raise ValueError(
                "variance_by estimates the dispersions, so it cannot go with a given "
                "one. Leave one of the two out."
            )

    def _type_of_tests(self, sample: Sample) -> int:
        return self.ss_type

    def _fit_counts(
        self, sample: Sample, terms: list[Term]
    ) -> tuple[CountModel, Dispersion, FittedModel]:
        full, dispersion = fit_with_dispersion(
            sample, terms, self.dispersion, self.variance_by
        )
        model = full.model(dispersion.common, dispersion.cell_class, dispersion.df)
        facts = {"Dispersion": dispersion.text}
        return full, dispersion, replace(model, facts=facts, is_of_counts=True)

    def _fit_for_prediction(
        self, sample: Sample, terms: list[Term], stated: list[Term] | None
    ) -> dict[str, Any]:
        *_, model = self._fit_counts(sample, terms)
        return {"_model": model}

    def _fit_and_test(
        self, sample: Sample, terms: list[Term], stated: list[Term] | None
    ) -> Analysis:
        check_n_cells(sample.cells)
        full, dispersion, model = self._fit_counts(sample, terms)
        table, notes = self._deviance_table(sample, full, model, terms, dispersion)
        facts = self._level | model.facts
        facts["Tests"] = (
            "likelihood ratio"
            if np.isinf(dispersion.df).all()
            else "F, on the deviance"
        )
        if len(terms) > 1:
            facts["Hypotheses"] = SS_TYPES[self.ss_type]
        legend = []
        if full.is_separated.any():
            is_affected = np.isin(
                np.arange(len(sample.cells)), full.units.rows.cell[full.is_separated]
            )
            legend.append(
                "Some rows are fitted with no events, or with nothing but events, in "
                f"{listing(sample.cells.labels(is_affected))}. Estimates that depend "
                "on them are infinite, and get their tests and intervals from the "
                "profile likelihood."
            )
        attributes = {
            "_model": model,
            "dispersion_": dispersion.shown,
            "_dispersions": dispersion.values[dispersion.cell_class],
        }
        notes = [*notes, *model.variances.notes, *dispersion.notes]
        return Analysis(_TITLES[self.family], facts, table, attributes, notes, legend)

    def _deviance_table(
        self,
        sample: Sample,
        full: CountModel,
        model: FittedModel,
        terms: list[Term],
        dispersion: Dispersion,
    ) -> tuple[pd.DataFrame, list[str]]:
        nested, tests, deviances = NestedCountModels(sample, full), [], []
        needs_functions = self.ss_type == 3 or not model.pools
        functions = (
            term_functions(model, terms, self.ss_type) if needs_functions else []
        )
        for number, term in enumerate(terms):
            if self.ss_type == 3:
                df, has_converged = len(functions[number]), True
                rise = (
                    full.likelihood.rise(functions[number], np.zeros(df)) if df else 0.0
                )
            else:
                before = terms_before(terms, term, self.ss_type)
                (small, n_small), (big, n_big) = (
                    nested.fit(before),
                    nested.fit([*before, term]),
                )
                df, rise = n_big - n_small, max(small.deviance - big.deviance, 0.0)
                has_converged = small.has_converged and big.has_converged
            deviances.append(rise)
            if not (df and has_converged and full.fit.has_converged):
                tests.append(WaldTest(np.nan, df, np.nan, np.nan))
                continue
            scale, df_error = 1.0, float(dispersion.df[0])
            if not model.pools:
                _, loadings = model.coefficients.estimate(
                    sparse.csr_array(functions[number])
                )
                scale, df_error, _ = model.variances.joint(loadings.toarray())
            f = scale * rise / dispersion.common / df
            statistic = f * df if np.isinf(df_error) else f
            tests.append(
                WaldTest(statistic, df, df_error, float(f_tail(f, df, df_error)))
            )
        table, _ = tests_table(tests, term_index(terms, sample.cells.names), self.alpha)
        table.insert(0, "deviance", deviances)
        notes = df_notes(sample.cells, terms, table["df"])
        if (
            full.fit.has_converged
            and (lost := table["pvalue"].isna() & (table["df"] > 0)).any()
        ):
            notes.append(
                "A smaller model did not converge, so the tests of "
                f"{listing(table.index[lost])} are NaN. Simplify the model."
            )
        return table, notes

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
        check_is_fitted(self)
        factors, family = self._read_factors(X, reset=False), self._sample.family
        check_row_order(X=X, y=y, sample_weight=sample_weight)
        seen = read_observations(
            factors, y, self.nan_policy, counting=counting_of(self._sample)
        )
        size = next(iter(factors.precision.values()), np.ones(factors.n_rows))
        if sample_weight is not None:
            size = size * as_numbers(sample_weight, "sample_weight", factors.n_rows)
        rate, size = seen.y[seen.used], size[seen.used]
        fitted = self._on_model_scale(factors)[seen.used, 0]
        deviance = size @ unit_deviances(family, rate, fitted)
        if not np.ptp(rate):  # there is nothing to explain, as in scikit-learn's R²
            return float(deviance < 1e-6)
        common = FAMILIES[family].link(
            np.full(len(rate), np.average(rate, weights=size))
        )
        return float(1 - deviance / (size @ unit_deviances(family, rate, common)))

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.positive_only = True
        return tags
