"""Simultaneous comparisons under unequal variances, by parametric bootstrap."""

from typing import Any

from .._core.typing import Seed
from ._pb_base import PBComparisons


class PBContrasts(PBComparisons):
    """Simultaneous intervals and tests for contrasts, under unequal variances.

    The distribution of the largest studentised contrast is simulated from the
    cells' sizes and variances. Errors are assumed independent and normal. Read
    more in :doc:`/guide/unequal_variances`.

    Parameters
    ----------
    contrasts : str or mapping, default="pairwise"
        "pairwise" for all differences; "control" for those from one level;
        "polynomial" for orthonormal trends, on the levels' numbers if they have any
        (as "10 mg" has) and otherwise equally spaced; "means" for the means
        themselves, tested against zero; or a mapping of name to ``{level: weight}``.
    control : label, default=None
        The level for ``contrasts="control"``; by default the first. When several
        factors are compared, a level is a tuple.
    factors : str or list, default=None
        The columns whose levels are compared; the rest are averaged over. By
        default, all that are not in `by`.
    by : str or list, default=None
        Columns within whose levels to compare. All rows form one family.
    weights : {"proportional", "equal"}, default="proportional"
        Whether the levels averaged over count by their share of all rows, or
        equally.
    alternative : {"two-sided", "greater", "less"}, default="two-sided"
        "greater" looks for positive contrasts, and gives lower bounds.
    step_down : bool, default=False
        Whether to give step-down p-values, which are never larger. The intervals
        stay single-step, so a rejected row's interval may then include zero.
    terms : list, default=None
        With `max_order`, the model whose marginal means are compared, as in
        :class:`Anova`. By default every cell has its own mean.
    max_order : int, default=None
        Use 1 for blocks, Latin squares and other designs without interactions.
    covariates : str or list, default=None
        The names or positions of the columns of `X` that are numbers with a slope.
        Each gets one common slope, unless `terms` crosses it with a factor.
    subject : str or tuple, default=None
        The column, or tuple of columns, that identifies the unit measured more than
        once. These columns get no terms unless `terms` lists them. Read more in
        :doc:`/guide/repeated`.
    alpha : float, default=0.05
        The chance of any error in the family.
    df_correction : "auto" or bool, default="auto"
        Whether to put small and large cells on one scale before resampling, which holds
        the level and the power when their sizes differ. False gives the papers' method.
        "auto" corrects if a cell has under 8 observations, not counting one for each
        covariate, and another has three times as many.
    resample : {"normal", "residuals"}, default="normal"
        Whether errors are drawn from the normal distribution, or from the cells' pooled
        standardised residuals. The second is for skewed data, and needs `fit`.
    n_resamples : int, default=9999
        The number of bootstrap draws.
    random_state : int, Generator or RandomState, default=None
        An integer gives the same results for any `n_jobs`.
    n_jobs : int, default=None
        The number of joblib workers.
    verbose : bool, default=False
        Whether to show a progress bar.
    nan_policy : {"raise", "omit"}, default="raise"
        Whether a missing value is an error, or its row is left out.

    Attributes
    ----------
    table_ : DataFrame
        By contrast: `group`, `reference`, `estimate` (group minus reference),
        `std_error`, `statistic`, `lower`, `upper`, the adjusted `pvalue`,
        `mc_error` and `reject`. Rows that the data cannot support are NaN, and do
        not count towards the family.
    means_ : DataFrame
        The `n`, `mean` and `std_error` of each group compared.
    critical_value_ : float
        The half-width of each interval, in standard errors. If `df_correction_` is
        True, each row has its own, and this is the largest.
    letters_ : Series
        For pairwise families. Two groups in the same level of `by` share a letter
        if their difference was tested and is not significant.
    df_correction_ : bool
        Whether the correction was used. If so, `null_distribution_` holds normal
        scores, while `statistic` stays uncorrected.
    null_distribution_ : ndarray
        The first 10,000 draws of the largest statistic.
    slopes_ : DataFrame
        With covariates, each slope's `estimate`, `std_error`, t `statistic`, `df`,
        `lower`, `upper` and `pvalue`, not adjusted for the other slopes.
    within_, between_ : list
        With `subject`, the factors that vary within a subject, and the others.
    cells_ : DataFrame
        The `n`, `mean` and `var` of each occupied cell.
    n_omitted_ : int
        The number of rows left out for missing values.
    n_features_in_ : int
        The number of factors.
    feature_names_in_ : ndarray of str
        Their names, if `X` has names that are all strings.

    See Also
    --------
    PBTukey : The pairwise case.
    PBDunnett : The control case.

    References
    ----------
    Alver and Zhang (2022), Algorithms 5 and 6; Alver (2022), Algorithm 7.

    Examples
    --------
    >>> from skmulti import PBContrasts
    >>> from skmulti.datasets import load_iron
    >>> iron = load_iron()
    >>> contrasts = {"deep - shallow": {0: -0.5, 10: -0.5, 50: 0.5, 100: 0.5}}
    >>> model = PBContrasts(contrasts=contrasts, random_state=0).fit_summary(
    ...     iron["depth"], n=iron["n"], mean=iron["mean"], sd=iron["sd"]
    ... )
    >>> model.table_[["estimate", "reject"]].round(3)
                    estimate  reject
    contrast
    deep - shallow     0.113    True
    """

    def __init__(
        self,
        *,
        contrasts: Any = "pairwise",
        control: Any = None,
        factors: Any = None,
        by: Any = None,
        weights: str = "proportional",
        alternative: str = "two-sided",
        step_down: bool = False,
        terms: Any = None,
        max_order: int | None = None,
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
        super().__init__(
            factors=factors,
            by=by,
            weights=weights,
            alternative=alternative,
            step_down=step_down,
            terms=terms,
            max_order=max_order,
            covariates=covariates,
            subject=subject,
            alpha=alpha,
            df_correction=df_correction,
            resample=resample,
            n_resamples=n_resamples,
            random_state=random_state,
            n_jobs=n_jobs,
            verbose=verbose,
            nan_policy=nan_policy,
        )
        self.contrasts = contrasts
        self.control = control


class PBTukey(PBComparisons):
    """All pairwise differences, under unequal variances.

    This is :class:`PBContrasts` with ``contrasts="pairwise"``. Read more in
    :doc:`/guide/unequal_variances`.

    Parameters
    ----------
    factors : str or list, default=None
        The columns whose levels are compared; the rest are averaged over. By
        default, all that are not in `by`.
    by : str or list, default=None
        Columns within whose levels to compare. All rows form one family.
    weights : {"proportional", "equal"}, default="proportional"
        Whether the levels averaged over count by their share of all rows, or
        equally.
    alternative : {"two-sided", "greater", "less"}, default="two-sided"
        "greater" looks for positive contrasts, and gives lower bounds.
    step_down : bool, default=False
        Whether to give step-down p-values, which are never larger. The intervals
        stay single-step, so a rejected row's interval may then include zero.
    terms : list, default=None
        With `max_order`, the model whose marginal means are compared, as in
        :class:`Anova`. By default every cell has its own mean.
    max_order : int, default=None
        Use 1 for blocks, Latin squares and other designs without interactions.
    covariates : str or list, default=None
        The names or positions of the columns of `X` that are numbers with a slope.
        Each gets one common slope, unless `terms` crosses it with a factor.
    subject : str or tuple, default=None
        The column, or tuple of columns, that identifies the unit measured more than
        once. These columns get no terms unless `terms` lists them. Read more in
        :doc:`/guide/repeated`.
    alpha : float, default=0.05
        The chance of any error in the family.
    df_correction : "auto" or bool, default="auto"
        Whether to put small and large cells on one scale before resampling, which holds
        the level and the power when their sizes differ. False gives the papers' method.
        "auto" corrects if a cell has under 8 observations, not counting one for each
        covariate, and another has three times as many.
    resample : {"normal", "residuals"}, default="normal"
        Whether errors are drawn from the normal distribution, or from the cells' pooled
        standardised residuals. The second is for skewed data, and needs `fit`.
    n_resamples : int, default=9999
        The number of bootstrap draws.
    random_state : int, Generator or RandomState, default=None
        An integer gives the same results for any `n_jobs`.
    n_jobs : int, default=None
        The number of joblib workers.
    verbose : bool, default=False
        Whether to show a progress bar.
    nan_policy : {"raise", "omit"}, default="raise"
        Whether a missing value is an error, or its row is left out.

    Attributes
    ----------
    table_ : DataFrame
        By contrast: `group`, `reference`, `estimate` (group minus reference),
        `std_error`, `statistic`, `lower`, `upper`, the adjusted `pvalue`,
        `mc_error` and `reject`. Rows that the data cannot support are NaN, and do
        not count towards the family.
    means_ : DataFrame
        The `n`, `mean` and `std_error` of each group compared.
    critical_value_ : float
        The half-width of each interval, in standard errors. If `df_correction_` is
        True, each row has its own, and this is the largest.
    letters_ : Series
        Two groups in the same level of `by` share a letter if their difference was
        tested and is not significant.
    df_correction_ : bool
        Whether the correction was used. If so, `null_distribution_` holds normal
        scores, while `statistic` stays uncorrected.
    null_distribution_ : ndarray
        The first 10,000 draws of the largest statistic.
    slopes_ : DataFrame
        With covariates, each slope's `estimate`, `std_error`, t `statistic`, `df`,
        `lower`, `upper` and `pvalue`, not adjusted for the other slopes.
    within_, between_ : list
        With `subject`, the factors that vary within a subject, and the others.
    cells_ : DataFrame
        The `n`, `mean` and `var` of each occupied cell.
    n_omitted_ : int
        The number of rows left out for missing values.
    n_features_in_ : int
        The number of factors.
    feature_names_in_ : ndarray of str
        Their names, if `X` has names that are all strings.

    Examples
    --------
    >>> from skmulti import PBTukey
    >>> from skmulti.datasets import load_ivory
    >>> ivory = load_ivory()
    >>> tukey = PBTukey(random_state=0).fit_summary(
    ...     ivory["region"], n=ivory["n"], mean=ivory["mean"], var=ivory["var"]
    ... )
    >>> tukey.letters_.to_dict()
    {'Asia': 'b', 'Central Africa': 'b', 'East Africa': 'b',
     'Southern Africa': 'b', 'West Africa': 'a'}
    """

    contrasts = "pairwise"
    control = None


class PBDunnett(PBComparisons):
    """Each group against a control, under unequal variances.

    This is :class:`PBContrasts` with ``contrasts="control"``. Read more in
    :doc:`/guide/unequal_variances`.

    Parameters
    ----------
    control : label, default=None
        The level to compare with; by default the first. When several factors are
        compared, a level is a tuple.
    factors : str or list, default=None
        The columns whose levels are compared; the rest are averaged over. By
        default, all that are not in `by`.
    by : str or list, default=None
        Columns within whose levels to compare. All rows form one family.
    weights : {"proportional", "equal"}, default="proportional"
        Whether the levels averaged over count by their share of all rows, or
        equally.
    alternative : {"two-sided", "greater", "less"}, default="two-sided"
        "greater" looks for positive contrasts, and gives lower bounds.
    step_down : bool, default=False
        Whether to give step-down p-values, which are never larger. The intervals
        stay single-step, so a rejected row's interval may then include zero.
    terms : list, default=None
        With `max_order`, the model whose marginal means are compared, as in
        :class:`Anova`. By default every cell has its own mean.
    max_order : int, default=None
        Use 1 for blocks, Latin squares and other designs without interactions.
    covariates : str or list, default=None
        The names or positions of the columns of `X` that are numbers with a slope.
        Each gets one common slope, unless `terms` crosses it with a factor.
    subject : str or tuple, default=None
        The column, or tuple of columns, that identifies the unit measured more than
        once. These columns get no terms unless `terms` lists them. Read more in
        :doc:`/guide/repeated`.
    alpha : float, default=0.05
        The chance of any error in the family.
    df_correction : "auto" or bool, default="auto"
        Whether to put small and large cells on one scale before resampling, which holds
        the level and the power when their sizes differ. False gives the papers' method.
        "auto" corrects if a cell has under 8 observations, not counting one for each
        covariate, and another has three times as many.
    resample : {"normal", "residuals"}, default="normal"
        Whether errors are drawn from the normal distribution, or from the cells' pooled
        standardised residuals. The second is for skewed data, and needs `fit`.
    n_resamples : int, default=9999
        The number of bootstrap draws.
    random_state : int, Generator or RandomState, default=None
        An integer gives the same results for any `n_jobs`.
    n_jobs : int, default=None
        The number of joblib workers.
    verbose : bool, default=False
        Whether to show a progress bar.
    nan_policy : {"raise", "omit"}, default="raise"
        Whether a missing value is an error, or its row is left out.

    Attributes
    ----------
    table_ : DataFrame
        By contrast: `group`, `reference`, `estimate` (group minus reference),
        `std_error`, `statistic`, `lower`, `upper`, the adjusted `pvalue`,
        `mc_error` and `reject`. Rows that the data cannot support are NaN, and do
        not count towards the family.
    means_ : DataFrame
        The `n`, `mean` and `std_error` of each group compared.
    critical_value_ : float
        The half-width of each interval, in standard errors. If `df_correction_` is
        True, each row has its own, and this is the largest.
    df_correction_ : bool
        Whether the correction was used. If so, `null_distribution_` holds normal
        scores, while `statistic` stays uncorrected.
    null_distribution_ : ndarray
        The first 10,000 draws of the largest statistic.
    slopes_ : DataFrame
        With covariates, each slope's `estimate`, `std_error`, t `statistic`, `df`,
        `lower`, `upper` and `pvalue`, not adjusted for the other slopes.
    within_, between_ : list
        With `subject`, the factors that vary within a subject, and the others.
    cells_ : DataFrame
        The `n`, `mean` and `var` of each occupied cell.
    n_omitted_ : int
        The number of rows left out for missing values.
    n_features_in_ : int
        The number of factors.
    feature_names_in_ : ndarray of str
        Their names, if `X` has names that are all strings.

    Examples
    --------
    >>> from skmulti import PBDunnett
    >>> from skmulti.datasets import load_iron
    >>> iron = load_iron()
    >>> dunnett = PBDunnett(control=0, random_state=0).fit_summary(
    ...     iron["depth"], n=iron["n"], mean=iron["mean"], sd=iron["sd"]
    ... )
    >>> dunnett.table_.query("reject").index.tolist()
    ['50 - 0', '100 - 0']
    """

    contrasts = "control"

    def __init__(
        self,
        *,
        control: Any = None,
        factors: Any = None,
        by: Any = None,
        weights: str = "proportional",
        alternative: str = "two-sided",
        step_down: bool = False,
        terms: Any = None,
        max_order: int | None = None,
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
        super().__init__(
            factors=factors,
            by=by,
            weights=weights,
            alternative=alternative,
            step_down=step_down,
            terms=terms,
            max_order=max_order,
            covariates=covariates,
            subject=subject,
            alpha=alpha,
            df_correction=df_correction,
            resample=resample,
            n_resamples=n_resamples,
            random_state=random_state,
            n_jobs=n_jobs,
            verbose=verbose,
            nan_policy=nan_policy,
        )
        self.control = control
