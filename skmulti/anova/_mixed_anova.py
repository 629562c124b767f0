"""The analysis of variance with random effects and correlated errors."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from .._base.estimator import estimator_class
from .._base.grouping import Layout, summarize_grouped
from .._core.messages import listing
from .._core.params import check_choice, check_resampling_of
from .._core.summary import Analysis
from .._core.typing import Floats, Seed, Term
from .._fit.least_squares import fit_least_squares
from .._fit.mixed.bootstrap import bootstrap_terms
from .._fit.mixed.components import Components
from .._fit.mixed.fitter import METHODS, MixedFit, fit_mixed
from .._inference.terms import SS_TYPES, term_functions, wald_table
from .._inputs.factors import Factors
from .._model.data.grouping import RandomTerm
from .._model.data.sample import Sample
from .._model.fitted import FittedModel
from .._numerics.resampling import Resampler
from ._base import ModelEstimator

_CORRELATIONS = {
    "unstructured": "unstructured",
    "ar1": "first-order autoregressive",
    "compound": "compound symmetry",
}


@estimator_class
class MixedAnova(ModelEstimator):
    """Test fixed effects when rows share blocks, sites, items or subjects.

    A mixed model has *fixed* terms, which are tested and compared, and *random* ones,
    whose levels are a sample from some population. It keeps every row, so it suits
    split plots with lost plots, and trials in which patients drop out. It is fitted by
    restricted maximum likelihood, and assumes normal errors and random effects.

    Read more in :doc:`/guide/mixed`.

    Parameters
    ----------
    random : str, tuple or list, default=None
        A list of the groupings that get a random intercept. Each is a column, or a
        tuple of columns whose combinations are the levels, as for plots within blocks.
        These columns get no fixed terms unless `terms` lists them. A tuple needs
        `terms`.
    random_slopes : dict, default=None
        For an entry of `random`, or for `subject`, the covariates or factors whose
        effects also vary between its levels. They are correlated with the intercept.
    subject : str or tuple, default=None
        The column, or tuple of columns, that identifies who was measured more than
        once. Without `time`, it is a random intercept.
    %(between)s
    time : str, default=None
        The column that orders a subject's rows, whose errors are then correlated. It is
        a fixed factor too, unless `covariates` names it or `terms` leaves it out.
    correlation : {"auto", "unstructured", "ar1", "compound"}, default="auto"
        The covariance over `time`. "unstructured" has every variance and correlation.
        With "ar1", the correlation is a power of the number of levels between two
        times. With "compound", it is the same for all. "auto" takes the first if there
        are at most 15 times, twice as many subjects, and it can be fitted. Otherwise it
        takes "ar1".
    variance_by : str or list, default=None
        The factors whose levels each get their own residual variance, or covariance
        over time. If it is `time` itself, each time gets its own variance.
    method : {"auto", "kenward_roger", "satterthwaite", "bootstrap"}, default="auto"
        How the tests allow for the error in the estimated variances. The first two give
        F tests with fractional degrees of freedom. "auto" takes Kenward and Roger's,
        which is more accurate in small samples, unless the data are large. "bootstrap"
        takes the terms' p-values from refits to simulated data, and is otherwise
        "auto".
    ss_type : {1, 2, 3}, default=2
        Which hypothesis each term tests, as in :class:`Anova`.
    terms : list, default=None
        The fixed terms, each a column name or, for an interaction, a tuple of names. By
        default, the model has every term up to `max_order`.
    %(model_max_order)s
    covariates : str or list, default=None
        The numeric columns of `X` that get a slope. They may vary within a subject.
    precision : str, default=None
        The column of `X` that is inversely proportional to each row's residual
        variance.
    %(response_transform)s
    %(term_alpha)s
    n_resamples : int, default=999
        The number of simulated data sets, for "bootstrap".
    %(random_state)s
    %(n_jobs)s
    %(verbose)s
    %(nan_policy)s

    Attributes
    ----------
    table_ : DataFrame
        One row for each fixed term, with its F `statistic`, `df`, `df_error`, `pvalue`
        and `reject`. The bootstrap adds the p-value's standard error, `mc_error`.
    variance_components_ : DataFrame
        A row for each random effect and each residual variance, with its `estimate`, an
        approximate interval from `lower` to `upper`, and its `share` of the variance of
        an average row.
    covariances_ : dict of DataFrame
        The covariance matrix of each entry of `random` that has slopes, and under the
        name of `subject` that over time. With `variance_by`, the key of each of those
        is a pair of that name and a level.
    random_effects_ : dict of DataFrame
        For each entry of `random`, the predicted effects: `estimate`, `std_error`,
        `lower` and `upper`. The errors include those of the fixed effects.
    log_likelihood_ : float
        The restricted log-likelihood. It compares only models with the same fixed
        terms.
    converged_ : bool
        Whether the optimum was found. If not, every test and interval is NaN.
    terms_ : list
        The fixed terms.
    %(slopes_)s
    %(cells_)s
    %(n_omitted_)s
    %(n_features_in_)s
    %(feature_names_in_)s

    Notes
    -----
    `predict` and `transform` add the predicted random effects of the levels that `fit`
    saw, and none for new ones. The standard error from `transform` is that of the fixed
    part alone.

    References
    ----------
    Gilmour, Thompson and Cullis (1995); Kenward and Roger (1997).

    Examples
    --------
    >>> from skmulti import MixedAnova
    >>> from skmulti.datasets import make_heteroscedastic
    >>> X, y = make_heteroscedastic((3, 8), n=1, random_state=0)
    >>> model = MixedAnova(random="B").fit(X, y + X["B"].str[1].astype(int))
    >>> model.table_[["df", "df_error"]].round(3)
           df  df_error
    term
    A     2.0      14.0
    """

    random: Any = None
    random_slopes: Any = None
    subject: Any = None
    between: Any = None
    time: Any = None
    correlation: str = "auto"
    variance_by: Any = None
    method: str = "auto"
    ss_type: int = 2
    terms: Any = None
    max_order: int | None = 4
    covariates: Any = None
    precision: Any = None
    response_transform: str | None = None
    alpha: float = 0.05
    n_resamples: int = 999
    random_state: Seed = None
    n_jobs: int | None = None
    verbose: bool = False
    nan_policy: str = "raise"

    _sample_of_related_rows = summarize_grouped
    _why_rows_are_needed = "MixedAnova needs every observation at once. Call fit."

    def _check_params(self) -> None:
        super()._check_params()
        check_choice("correlation", self.correlation, ["auto", *_CORRELATIONS])
        check_choice("method", self.method, ["auto", *METHODS, "bootstrap"])
        check_choice("ss_type", self.ss_type, list(SS_TYPES))
        check_resampling_of(self)
        if self.time is not None and self.subject is None:
            raise ValueError("time needs subject. Name the column of subjects too.")
        if self.correlation != "auto" and self.time is None:
            raise ValueError(
                f'correlation="{self.correlation}" needs subject and time. Name those '
                "columns too, or leave correlation out."
            )

    def _type_of_tests(self, sample: Sample) -> int:
        return self.ss_type

    def _fit_for_prediction(
        self, sample: Sample, terms: list[Term], stated: list[Term] | None
    ) -> dict[str, Any]:
        plain = fit_least_squares(sample, terms or [()])
        if plain.variances.notes:
            return _nothing_fitted(plain)
        fit = fit_mixed(sample, terms, self.correlation)
        tables = self._effects_tables(fit, Components(fit, self.alpha))
        return {"_model": fit.model(self._method_for(fit)), "_effects": tables}

    def _method_for(self, fit: MixedFit) -> str:
        by_default = "kenward_roger" if fit.affords_kenward_roger else "satterthwaite"
        return METHODS.get(self.method, METHODS[by_default])

    def _fit_and_test(
        self, sample: Sample, terms: list[Term], stated: list[Term] | None
    ) -> Analysis:
        plain = fit_least_squares(sample, terms or [()])
        if plain.variances.notes:  # nothing is left for any variance to explain
            table, notes = wald_table(plain, terms, self.ss_type, self.alpha)
            return Analysis(
                "Linear mixed model", self._level, table, _nothing_fitted(plain), notes
            )

        fit = fit_mixed(sample, terms, self.correlation)
        method = self._method_for(fit)
        model = fit.model(method)
        table, notes = wald_table(model, terms, self.ss_type, self.alpha)
        facts = self._level | {"Tests": f"{method} F"}
        if self.method == "bootstrap" and fit.has_converged:
            resampler = Resampler.of(self)
            functions = term_functions(model, terms, self.ss_type)
            pvalue, mc_error = bootstrap_terms(fit, functions, resampler)
            table["pvalue"], table["reject"] = pvalue, pvalue <= self.alpha
            table.insert(4, "mc_error", mc_error)
            facts["Tests"] = f"parametric bootstrap, {self.n_resamples:,} resamples"
            resampler.check_can_reject(self.alpha)
        if len(terms) > 1:
            facts["Hypotheses"] = SS_TYPES[self.ss_type]
        if fit.correlation:
            facts["Correlation"] = _CORRELATIONS[fit.correlation]
        if fit.correlation == "ar1" and (repeats := fit.grouping.repeats):
            facts["Order of times"] = listing(repeats.times, 30)

        components = Components(fit, self.alpha)
        attributes = {"_model": model, **self._random_attributes(fit, components)}
        variances = attributes["variance_components_"]["estimate"]
        shown = [f"{name} {value:.4g}" for name, value in variances[:6].items()]
        facts["Variances"] = "; ".join(shown) + ("; ..." if len(variances) > 6 else "")
        legend = components.notes() if fit.has_converged else []
        return Analysis("Linear mixed model", facts, table, attributes, notes, legend)

    def _effects_tables(
        self, fit: MixedFit, components: Components
    ) -> dict[Any, pd.DataFrame]:
        known = 1.0 if fit.has_converged else np.nan
        effects = zip(fit.grouping.random, components.effects(), strict=True)
        return {
            term.key: _effects_table(term, estimate, known * std_error, self.alpha)
            for term, (estimate, std_error) in effects
        }

    def _random_attributes(
        self, fit: MixedFit, components: Components
    ) -> dict[str, Any]:
        tables = self._effects_tables(fit, components)
        return {
            "variance_components_": components.table(),
            "covariances_": components.covariances(),
            "random_effects_": tables,
            "log_likelihood_": fit.log_likelihood,
            "converged_": fit.has_converged,
            "_effects": {key: table.copy() for key, table in tables.items()},
        }

    def _on_model_scale(self, factors: Factors) -> Floats:
        encoded = super()._on_model_scale(factors)
        for parts, table in zip(
            self._sample.layouts, self._effects.values(), strict=False
        ):
            layout = Layout(**parts)
            level, design = layout.level(factors), np.nan_to_num(layout.design(factors))
            effects = table["estimate"].to_numpy().reshape(-1, design.shape[1])
            encoded[:, 0] += np.where(
                level >= 0, np.sum(design * effects[level], axis=1), 0
            )
        return encoded


def _nothing_fitted(plain: FittedModel) -> dict[str, Any]:
    index = pd.Index([], name="component", dtype=object)
    columns = ["estimate", "lower", "upper", "share"]
    return {
        "_model": plain,
        "variance_components_": pd.DataFrame(index=index, columns=columns, dtype=float),
        "covariances_": {},
        "random_effects_": {},
        "log_likelihood_": np.nan,
        "converged_": False,
        "_effects": {},
    }


def _effects_table(
    term: RandomTerm, estimate: Floats, std_error: Floats, alpha: float
) -> pd.DataFrame:
    index = term.levels.copy()
    if len(term.effects) > 1:
        repeated = index.repeat(len(term.effects))
        arrays = [repeated.get_level_values(j) for j in range(index.nlevels)]
        effects = pd.Index(np.tile(term.effects, len(index)), name="effect")
        index = pd.MultiIndex.from_arrays([*arrays, effects])
    table = pd.DataFrame(
        {"estimate": estimate.ravel(), "std_error": std_error.ravel()}, index
    )
    margin = stats.norm.isf(alpha / 2) * table["std_error"]
    return table.assign(
        lower=table["estimate"] - margin, upper=table["estimate"] + margin
    )
