"""Classical multiple comparisons of means."""

from typing import Any

import numpy as np

from .._base.groups import Analysis
from .._core.params import check_choice, check_flag
from .._linear.cells import Cells
from .._linear.profiles import Profiles
from .._numerics.correlated import MAX_CORRELATED
from ._adjustments import ADJUSTERS, TFamily
from ._base import Adjustment, ComparisonEstimator, Sample, Tests, orient
from ._family import Family, choose_factors

_MADE_FOR = {"tukey": "pairwise", "games_howell": "pairwise", "dunnett": "control"}
_SCOPES = {
    "holm": "step-down p-values, Bonferroni intervals",
    "lsd": "p-values are at least that of the F test; intervals are unadjusted",
    "none": "none; each row holds its level alone",
}


class MeanComparisons(ComparisonEstimator):
    """Find which means differ, by Tukey's, Dunnett's or another classical method.

    A contrast is a weighted sum of group means, most often the difference between two.
    Each contrast gets an estimate, a confidence interval and a p-value. These are
    adjusted so that `alpha` is the chance of any false finding in the whole table,
    which is called the family.

    The errors are assumed to be independent and normal, and by default to have the same
    variance in every group. Results are the same on every call, and even very small
    p-values are accurate.

    Read more in :doc:`/guide/classical`.

    Parameters
    ----------
    method : str, default="auto"
        The adjustment for making several comparisons. "tukey" (Tukey-Kramer) and
        "games_howell" are for all pairs, two-sided. "dunnett" is for comparisons with a
        control. "bonferroni", "holm", "sidak", "scheffe", "lsd" (Fisher's least
        significant difference, protected by the F test) and "none" take any contrasts.
        "auto" chooses Tukey's or Dunnett's method where it applies, and otherwise
        Bonferroni's. Holm's intervals are Bonferroni's, so that of a significant row
        may include zero.
    pooled : bool, default=True
        Whether all cells share one variance. If False, each comparison has its own
        variance and Satterthwaite's degrees of freedom, and Tukey's method becomes that
        of Games and Howell. "games_howell" never pools.
    contrasts : str or mapping, default="pairwise"
        Which comparisons to make. "pairwise" takes all differences, and "control" takes
        those from one level. "polynomial" takes the linear, quadratic and higher
        trends, and "means" tests each mean against zero. For your own, pass a mapping
        of names to ``{level: weight}``, such as ``{"b - a": {"b": 1, "a": -1}}``. With
        ``method="dunnett"`` the default stands for "control".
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
        have 95% confidence jointly. For "lsd" and "none", both hold for each row alone.
    nan_policy : {"raise", "omit"}, default="raise"
        With "raise", a missing value is an error. With "omit", its row is left out.

    Attributes
    ----------
    table_ : DataFrame
        One row for each contrast. The `estimate` is the mean of `group` minus that of
        `reference`. It is followed by its `std_error`, the t `statistic`, the degrees
        of freedom `df`, the interval from `lower` to `upper`, the adjusted `pvalue`,
        and `reject`, which says whether the contrast is significant. Rows that the data
        cannot support are NaN, and do not count in the adjustment.
    method_ : str
        The method that was used, which tells you what "auto" chose.
    means_ : DataFrame
        The `n`, `mean` and `std_error` of each group compared.
    critical_value_ : float or ndarray
        The half-width of the intervals in standard errors; one for each row if
        variances are not pooled.
    letters_ : Series
        The letters of each group, if all pairs are compared. Two groups in the same
        level of `by` share a letter if their difference was tested and is not
        significant.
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
    PBContrasts : The same families under unequal variances, by bootstrap.

    References
    ----------
    Scholz (2008); Dunnett (1955); Games and Howell (1976).

    Examples
    --------
    >>> from skmulti import MeanComparisons
    >>> from skmulti.datasets import load_coagulation
    >>> data = load_coagulation()
    >>> tukey = MeanComparisons().fit(data["diet"], data["time"])
    >>> tukey.letters_.to_dict()
    {'A': 'a', 'B': 'b', 'C': 'b', 'D': 'a'}
    """

    method_: str

    def __init__(
        self,
        *,
        method: str = "auto",
        pooled: bool = True,
        contrasts: Any = "pairwise",
        control: Any = None,
        factors: Any = None,
        by: Any = None,
        weights: str = "proportional",
        alternative: str = "two-sided",
        terms: Any = None,
        max_order: int | None = None,
        covariates: Any = None,
        subject: Any = None,
        alpha: float = 0.05,
        nan_policy: str = "raise",
    ) -> None:
        self.method = method
        self.pooled = pooled
        self.contrasts = contrasts
        self.control = control
        self.factors = factors
        self.by = by
        self.weights = weights
        self.alternative = alternative
        self.terms = terms
        self.max_order = max_order
        self.covariates = covariates
        self.subject = subject
        self.alpha = alpha
        self.nan_policy = nan_policy

    @property
    def _contrasts(self) -> Any:
        is_default = isinstance(self.contrasts, str) and self.contrasts == "pairwise"
        return "control" if is_default and self.method == "dunnett" else self.contrasts

    @property
    def _pools(self) -> bool:
        return self.pooled and self.method != "games_howell"

    def _choose_method(self) -> str:
        method = self.method
        if method == "auto":
            method = "dunnett" if self._kind == "control" else "bonferroni"
            if self._kind == "pairwise" and self.alternative == "two-sided":
                method = "tukey"
        return "games_howell" if method == "tukey" and not self.pooled else method

    def _check_params(self) -> None:
        check_choice("method", self.method, ["auto", *ADJUSTERS])
        check_flag("pooled", self.pooled)
        super()._check_params()
        kind = _MADE_FOR.get(self.method)
        if kind not in (None, self._kind):
            raise ValueError(
                f'method="{self.method}" needs contrasts="{kind}". For other '
                'families use "auto", "bonferroni", "sidak" or "scheffe".'
            )
        if kind == "pairwise" and self.alternative != "two-sided":
            raise ValueError(
                f'method="{self.method}" is two-sided. For one-sided pairs use '
                'method="bonferroni", or PBTukey.'
            )
        if not self._pools and self.method == "lsd":
            raise ValueError(
                'method="lsd" needs pooled=True for its F test. With separate '
                'variances use "games_howell", or "none".'
            )

    def _migrate(self, format_version: int) -> None:
        super()._migrate(format_version)
        if format_version < 2 and hasattr(self, "method_"):
            self.__dict__.pop("_pooled", None)
            self._pools_variance = self.pooled and self.method_ != "games_howell"

    def _analyze_subjects(self, cells: Cells, profiles: Profiles) -> Analysis:
        factors, by = choose_factors(self.factors, self.by, cells)
        if self.method in ("scheffe", "lsd") and set(factors + by) & set(
            profiles.within
        ):
            raise ValueError(
                f'method="{self.method}" does not support within factors, because its '
                'F test needs one error for all the contrasts. Use method="holm".'
            )
        return super()._analyze_subjects(cells, profiles)

    def _adjust(self, sample: Sample, family: Family, tests: Tests) -> Adjustment:
        statistic, df = tests
        rows = np.flatnonzero(~np.isnan(statistic))
        method, notes = self._choose_method(), []
        is_too_large = not family.is_independent and len(rows) > MAX_CORRELATED
        if method == "dunnett" and is_too_large:
            method = "bonferroni"
            notes.append(
                f"Dunnett's method takes up to {MAX_CORRELATED:,} comparisons of "
                f"correlated means, and this family has {len(rows):,}, so Bonferroni's "
                'more cautious one was used. Pass method="bonferroni" to accept it.'
            )
        name, adjust = ADJUSTERS[method]
        pvalue, critical = np.full((2, len(statistic)), np.nan)
        if rows.size:
            pvalue[rows], critical[rows] = adjust(
                TFamily(
                    family=family,
                    kind=self._kind,
                    rows=rows,
                    evidence=orient(statistic[rows], self.alternative),
                    statistic=statistic[rows],
                    df=df[rows],
                    sides=2 if self.alternative == "two-sided" else 1,
                    alpha=self.alpha,
                )
            )
        attributes = {"method_": method}
        facts = {"Adjustment": _SCOPES.get(method, "for the whole family")}
        if not self._pools:
            title = f"{name} comparisons, separate variances"
            return Adjustment(title, facts, critical, pvalue, attributes, notes=notes)
        common = float(critical[rows[0]]) if rows.size else np.nan
        facts["Critical value"] = f"{common:.4g}"
        title = f"{name} comparisons, pooled variance"
        return Adjustment(title, facts, common, pvalue, attributes, notes=notes)
