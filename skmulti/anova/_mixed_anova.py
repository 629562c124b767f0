"""The analysis of variance with random effects and correlated errors."""

from typing import Any, ClassVar

from .._base.estimator import estimator_class
from .._core.messages import listing
from .._core.typing import Seed
from .._data.design import Sample
from .._fit.meta import fit_meta
from .._fit.mixed.fitter import CORRELATIONS, METHODS, fit_mixed
from .._inference.fit import Fit
from .._numerics.resampling import Resampler
from ._base import ModelEstimator

_NOT_FOR_STUDIES = (
    "subject",
    "variance_by",
    "method",
    "precision",
    "response_transform",
)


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
        `terms`. A formula such as ``"site / plot"`` stands for the list that it spells.
    random_slopes : "auto" or dict, default="auto"
        Which effects vary between the levels of a grouping. "auto" gives each grouping
        a slope for every covariate that varies within its levels, and a variance for
        its interaction with every replicated term that does. A dict names, for an entry
        of `random` or for `subject`, the covariates or factors that get slopes, which
        are correlated with the intercept. ``{}`` gives intercepts alone.
    subject : str or tuple, default=None
        The column, or tuple of columns, that identifies who was measured more than
        once. Without `time`, it is a random intercept.
    %(between)s
    time : str, default=None
        The column that orders a subject's rows, whose errors are then correlated. It is
        a fixed factor too, unless `covariates` names it or `terms` leaves it out.
    correlation : {"auto", "unstructured", "ar1", "compound"}, default="auto"
        The covariance over `time`. "unstructured" has every variance and correlation.
        With "ar1", the correlation is a power of the gap between two times, in their
        own numbers or days if they have any. With "compound", it is the same for all.
        "auto" takes the first if there are at most 15 times, twice as many subjects,
        and it can be fitted. Otherwise it takes "ar1" together with the subjects' own
        effects, and gives each time its own variance if AIC prefers that.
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
    %(terms)s
    %(max_order)s
    covariates : str or list, default=None
        The numeric columns of `X` that get a slope. They may vary within a subject.
    precision : str, default=None
        The column of `X` that is inversely proportional to each row's residual
        variance.
    known_variance : str, default=None
        The column of each row's sampling variance, which is its squared standard error.
        This gives a meta-analysis, with a variance between the rows and the tests of
        Knapp and Hartung (2003). `X` needs no other column, and `random` may name one
        of studies. The pooled effect is in `coefficients_`.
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
        terms, and `aic_` compares any.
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
    Gilmour, Thompson and Cullis (1995); Kenward and Roger (1997); Barr et al. (2013).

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
    random_slopes: Any = "auto"
    subject: Any = None
    between: Any = None
    time: Any = None
    correlation: str = "auto"
    variance_by: Any = None
    method: str = "auto"
    ss_type: int = 2
    covariates: Any = None
    precision: Any = None
    known_variance: Any = None
    response_transform: str | None = None
    n_resamples: int = 999
    random_state: Seed = None
    n_jobs: int | None = None
    verbose: bool = False

    _choices: ClassVar = {
        "correlation": ["auto", *CORRELATIONS],
        "method": ["auto", *METHODS, "bootstrap"],
    }
    _why_rows_are_needed = "MixedAnova needs every observation at once. Call fit."

    def _check_params(self) -> None:
        super()._check_params()
        if self.known_variance is not None:
            unused = [
                name
                for name in _NOT_FOR_STUDIES
                if vars(self)[name] != getattr(MixedAnova, name)
            ]
            if unused:
                raise ValueError(
                    "known_variance gives a meta-analysis of independent rows, which "
                    f"does not take {listing(unused)}. Leave that out."
                )
        if self.time is not None and self.subject is None:
            raise ValueError("time needs subject. Name the column of subjects too.")
        if self.correlation != "auto" and self.time is None:
            raise ValueError(
                f'correlation="{self.correlation}" needs subject and time. Name those '
                "columns too, or leave correlation out."
            )

    def _fit(self, sample: Sample) -> Fit:
        if self.known_variance is not None:
            return fit_meta(sample)
        resampler = Resampler.of(self) if self.method == "bootstrap" else None
        return fit_mixed(sample, self.correlation, self.method, self.alpha, resampler)
