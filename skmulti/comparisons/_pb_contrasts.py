"""Simultaneous comparisons under unequal variances, by parametric bootstrap."""

from typing import Any

from .._core.typing import Seed
from ._pb_base import PBComparisons


class PBContrasts(PBComparisons):
    """Compare means in any way that you choose, when their variances may differ.

    A contrast is a weighted sum of group means, such as a difference or a trend. Each
    contrast gets an estimate, a confidence interval and a p-value. These are adjusted
    so that `alpha` is the chance of any false finding in the whole table, which is
    called the family.

    PB stands for parametric bootstrap. It simulates experiments with the same cell
    sizes and variances, to learn how large the largest t statistic can be by chance. A
    cell is one combination of factor levels. The errors are assumed to be independent
    and normal, and every cell needs at least two observations.

    Read more in :doc:`/guide/unequal_variances`.

    Parameters
    ----------
    contrasts : str or mapping, default="pairwise"
        Which comparisons to make. "pairwise" takes all differences, and "control" takes
        those from one level. "polynomial" takes the linear, quadratic and higher
        trends, as orthonormal contrasts. It uses the levels' numbers if they have any,
        as "10 mg" has, and otherwise spaces them equally. "means" tests each mean
        against zero. For your own, pass a mapping of names to ``{level: weight}``, such
        as ``{"b - a": {"b": 1, "a": -1}}``.
    control : label, default=None
        The control level for ``contrasts="control"``. By default it is the first level.
        When several factors are compared, give a tuple with one level of each.
    factors : str or list, default=None
        The columns whose levels are compared. The means are averaged over the other
        factors. By default, all factors that are not in `by` are compared.
    by : str or list, default=None
        The comparisons are repeated within each level of these columns. The adjustment
        covers all of them together.
    weights : {"proportional", "equal"}, default="proportional"
        How to average over the other factors. "proportional" counts each of their
        levels by its share of all rows. "equal" counts them alike, as R's emmeans does.
    alternative : {"two-sided", "greater", "less"}, default="two-sided"
        "two-sided" looks for a difference in either direction. "greater" looks only for
        positive contrasts and gives lower bounds, and "less" does the opposite.
    step_down : bool, default=False
        Whether to test the contrasts in turn, from the strongest to the weakest,
        adjusting each only for those that remain. The p-values are then never larger.
        The intervals do not change, so that of a significant row may include zero.
    terms : list, default=None
        The terms of the model that estimates the means, each a column name or, for an
        interaction, a tuple of names. Without `terms` or `max_order`, every cell has
        its own mean.
    max_order : int, default=None
        The largest number of factors in one interaction. Set it to 1 for blocks, Latin
        squares and other designs without interactions.
    covariates : str or list, default=None
        The names or positions of the columns of `X` that are measurements, such as a
        baseline, and not factors. Each gets one slope for all groups, unless `terms`
        crosses it with a factor. See :doc:`/guide/designs`.
    subject : str or tuple, default=None
        The column, or tuple of columns, that identifies the person, animal or plot that
        was measured more than once. These columns get no terms unless `terms` lists
        them. See :doc:`/guide/repeated`.
    alpha : float, default=0.05
        The accepted chance of any false finding in the table. At 0.05, the intervals
        have 95% confidence jointly.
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
        One row for each contrast. The `estimate` is `group` minus `reference`. It is
        followed by its `std_error`, the t `statistic`, the interval from `lower` to
        `upper`, the adjusted `pvalue`, the p-value's standard error `mc_error`, and
        `reject`, which says whether the contrast is significant. Rows that the data
        cannot support are NaN, and do not count in the adjustment.
    means_ : DataFrame
        The `n`, `mean` and `std_error` of each group compared.
    critical_value_ : float
        The half-width of each interval, in standard errors. If `df_correction_` is
        True, each row has its own, and this is the largest.
    letters_ : Series
        The letters of each group, if all pairs are compared. Two groups in the same
        level of `by` share a letter if their difference was tested and is not
        significant.
    df_correction_ : bool
        Whether the correction for small cells was used. If so, `null_distribution_`
        holds normal scores, while `statistic` stays uncorrected.
    null_distribution_ : ndarray
        The first 10,000 draws of the largest statistic.
    slopes_ : DataFrame
        With covariates, each slope's `estimate`, `std_error`, t `statistic`, `df`,
        `lower`, `upper` and `pvalue`, not adjusted for the other slopes.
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
    """Compare every pair of means, when their variances may differ.

    Each difference gets a confidence interval and a p-value. These are adjusted so that
    `alpha` is the chance of any false finding in the whole table, which is called the
    family. PB stands for parametric bootstrap: the adjustment comes from simulating
    experiments with the same cell sizes and variances. A cell is one combination of
    factor levels.

    The errors are assumed to be independent and normal, and every cell needs at least
    two observations. This is :class:`PBContrasts` with ``contrasts="pairwise"``.

    Read more in :doc:`/guide/unequal_variances`.

    Parameters
    ----------
    factors : str or list, default=None
        The columns whose levels are compared. The means are averaged over the other
        factors. By default, all factors that are not in `by` are compared.
    by : str or list, default=None
        The comparisons are repeated within each level of these columns. The adjustment
        covers all of them together.
    weights : {"proportional", "equal"}, default="proportional"
        How to average over the other factors. "proportional" counts each of their
        levels by its share of all rows. "equal" counts them alike, as R's emmeans does.
    alternative : {"two-sided", "greater", "less"}, default="two-sided"
        "two-sided" looks for a difference in either direction. "greater" looks only for
        positive contrasts and gives lower bounds, and "less" does the opposite.
    step_down : bool, default=False
        Whether to test the contrasts in turn, from the strongest to the weakest,
        adjusting each only for those that remain. The p-values are then never larger.
        The intervals do not change, so that of a significant row may include zero.
    terms : list, default=None
        The terms of the model that estimates the means, each a column name or, for an
        interaction, a tuple of names. Without `terms` or `max_order`, every cell has
        its own mean.
    max_order : int, default=None
        The largest number of factors in one interaction. Set it to 1 for blocks, Latin
        squares and other designs without interactions.
    covariates : str or list, default=None
        The names or positions of the columns of `X` that are measurements, such as a
        baseline, and not factors. Each gets one slope for all groups, unless `terms`
        crosses it with a factor. See :doc:`/guide/designs`.
    subject : str or tuple, default=None
        The column, or tuple of columns, that identifies the person, animal or plot that
        was measured more than once. These columns get no terms unless `terms` lists
        them. See :doc:`/guide/repeated`.
    alpha : float, default=0.05
        The accepted chance of any false finding in the table. At 0.05, the intervals
        have 95% confidence jointly.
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
        One row for each contrast. The `estimate` is `group` minus `reference`. It is
        followed by its `std_error`, the t `statistic`, the interval from `lower` to
        `upper`, the adjusted `pvalue`, the p-value's standard error `mc_error`, and
        `reject`, which says whether the contrast is significant. Rows that the data
        cannot support are NaN, and do not count in the adjustment.
    means_ : DataFrame
        The `n`, `mean` and `std_error` of each group compared.
    critical_value_ : float
        The half-width of each interval, in standard errors. If `df_correction_` is
        True, each row has its own, and this is the largest.
    letters_ : Series
        Two groups in the same level of `by` share a letter if their difference was
        tested and is not significant.
    df_correction_ : bool
        Whether the correction for small cells was used. If so, `null_distribution_`
        holds normal scores, while `statistic` stays uncorrected.
    null_distribution_ : ndarray
        The first 10,000 draws of the largest statistic.
    slopes_ : DataFrame
        With covariates, each slope's `estimate`, `std_error`, t `statistic`, `df`,
        `lower`, `upper` and `pvalue`, not adjusted for the other slopes.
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
    """Compare each mean with that of a control, when their variances may differ.

    Each difference gets a confidence interval and a p-value. These are adjusted so that
    `alpha` is the chance of any false finding in the whole table, which is called the
    family. PB stands for parametric bootstrap: the adjustment comes from simulating
    experiments with the same cell sizes and variances. A cell is one combination of
    factor levels.

    The errors are assumed to be independent and normal, and every cell needs at least
    two observations. This is :class:`PBContrasts` with ``contrasts="control"``.

    Read more in :doc:`/guide/unequal_variances`.

    Parameters
    ----------
    control : label, default=None
        The control level, with which the others are compared. By default it is the
        first level. When several factors are compared, give a tuple with one level of
        each.
    factors : str or list, default=None
        The columns whose levels are compared. The means are averaged over the other
        factors. By default, all factors that are not in `by` are compared.
    by : str or list, default=None
        The comparisons are repeated within each level of these columns. The adjustment
        covers all of them together.
    weights : {"proportional", "equal"}, default="proportional"
        How to average over the other factors. "proportional" counts each of their
        levels by its share of all rows. "equal" counts them alike, as R's emmeans does.
    alternative : {"two-sided", "greater", "less"}, default="two-sided"
        "two-sided" looks for a difference in either direction. "greater" looks only for
        positive contrasts and gives lower bounds, and "less" does the opposite.
    step_down : bool, default=False
        Whether to test the contrasts in turn, from the strongest to the weakest,
        adjusting each only for those that remain. The p-values are then never larger.
        The intervals do not change, so that of a significant row may include zero.
    terms : list, default=None
        The terms of the model that estimates the means, each a column name or, for an
        interaction, a tuple of names. Without `terms` or `max_order`, every cell has
        its own mean.
    max_order : int, default=None
        The largest number of factors in one interaction. Set it to 1 for blocks, Latin
        squares and other designs without interactions.
    covariates : str or list, default=None
        The names or positions of the columns of `X` that are measurements, such as a
        baseline, and not factors. Each gets one slope for all groups, unless `terms`
        crosses it with a factor. See :doc:`/guide/designs`.
    subject : str or tuple, default=None
        The column, or tuple of columns, that identifies the person, animal or plot that
        was measured more than once. These columns get no terms unless `terms` lists
        them. See :doc:`/guide/repeated`.
    alpha : float, default=0.05
        The accepted chance of any false finding in the table. At 0.05, the intervals
        have 95% confidence jointly.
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
        One row for each contrast. The `estimate` is `group` minus `reference`. It is
        followed by its `std_error`, the t `statistic`, the interval from `lower` to
        `upper`, the adjusted `pvalue`, the p-value's standard error `mc_error`, and
        `reject`, which says whether the contrast is significant. Rows that the data
        cannot support are NaN, and do not count in the adjustment.
    means_ : DataFrame
        The `n`, `mean` and `std_error` of each group compared.
    critical_value_ : float
        The half-width of each interval, in standard errors. If `df_correction_` is
        True, each row has its own, and this is the largest.
    df_correction_ : bool
        Whether the correction for small cells was used. If so, `null_distribution_`
        holds normal scores, while `statistic` stays uncorrected.
    null_distribution_ : ndarray
        The first 10,000 draws of the largest statistic.
    slopes_ : DataFrame
        With covariates, each slope's `estimate`, `std_error`, t `statistic`, `df`,
        `lower`, `upper` and `pvalue`, not adjusted for the other slopes.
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
