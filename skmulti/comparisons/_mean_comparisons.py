"""Multiple comparisons of the means of any model."""

from dataclasses import fields, replace
from types import SimpleNamespace
from typing import Any, ClassVar

from sklearn.base import clone

from .._base.estimator import estimator_class
from .._base.group_estimator import GroupEstimator
from .._core.messages import InputTypeError, listing, quote, silenced
from .._core.params import check_choice, check_flag
from .._core.summary import Analysis
from .._data.design import Design, Sample
from .._fit.least_squares import fit_least_squares
from .._fit.permutation import shuffled_draws
from .._fit.pooling import fit_separately, pooling_misleads
from .._fit.unequal.welch import fit_unequal_variances
from .._inference.comparisons.adjustments import ADJUSTERS
from .._inference.comparisons.effects import EFFECTS
from .._inference.comparisons.questions import Question
from .._inference.fit import Fit
from .._numerics.resampling import Resampler
from ._base import ComparisonEstimator

_MADE_FOR = {"tukey": "pairwise", "games_howell": "pairwise", "dunnett": "control"}
_ALWAYS_POOLED = ("tukey", "dunnett", "lsd")  # as their authors defined them
_FOR_EQUIVALENCE = ("auto", "bonferroni", "holm", "none")
_FOR_THE_BEST = ("auto", "dunnett", "single_step", "bonferroni", "permutation")
_OF_THE_DESIGN = ("terms", "covariates", "subject", "between")
_OF_THE_QUESTION = (*(entry.name for entry in fields(Question)), "pooled")
_OF_THE_DRAWS = ("n_resamples", "random_state", "n_jobs", "verbose")


@estimator_class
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
    estimator : estimator, default=None
        The model whose means are compared, such as ``PBAnova(max_order=1)``. A clone
        of it is fitted, and the result is that of its `compare`. Then leave out
        `terms`, `max_order`, `covariates`, `subject` and `nan_policy`, which belong
        to the model. By default, the model is fitted by least squares.
    method : str, default="auto"
        The adjustment for making several comparisons. "tukey" (Tukey-Kramer) and
        "games_howell" are for all pairs, two-sided. "dunnett" is for comparisons with a
        control. "bonferroni", "holm", "sidak", "scheffe", "lsd" (Fisher's least
        significant difference, protected by the F test) and "none" take any contrasts.
        So do "single_step", which is the exact multivariate t, and "permutation", which
        steps down on the largest t statistic and does not assume normal errors. With
        "dunnett", the default contrasts stand for "control".

        "auto" chooses Tukey's or Dunnett's method where it applies, "single_step" for
        consecutive and interaction contrasts, and otherwise
        Bonferroni's. For a `PBAnova` or an `MMLAnova` it simulates instead, and the
        results are those of `PBContrasts` or `MMLContrasts`. Holm's intervals are
        Bonferroni's, so that of a significant row may include zero.
    pooled : bool or "auto", default="auto"
        Whether all cells share one variance. If False, each comparison has its own
        variance and Satterthwaite's degrees of freedom, and Tukey's method becomes that
        of Games and Howell. "auto" pools whenever `Anova` would, and always for the
        methods "tukey", "dunnett" and "lsd". "games_howell" never pools, and nor does
        an `estimator` that gives each cell its own variance.
    %(contrasts)s
    %(control)s
    %(factors)s
    %(by)s
    %(weights)s
    %(alternative)s
    %(null)s
    %(margin)s
    %(at)s
    effect : {"auto", "difference", "ratio", "odds_ratio", "link"}, default="auto"
        How the risks or rates of a `GLMAnova` are compared. The three named scales
        compare the standardised means in `means_`, which average the predictions of all
        the rows. "auto" gives the model's own ratio if it has just one, and otherwise
        that kind of ratio of those means. "link" averages the log rates or log odds
        instead, as R's emmeans does. For a ratio, `estimate`, `null` and `margin` are
        on the log scale.
    slope : str, default=None
        A covariate whose slopes are compared in place of the means, on the scale of any
        link. `terms` must cross it with the factors. `means_` then holds the slopes.
    standardize : bool, default=False
        Whether to add `cohens_d`, which is the contrast over the residual standard
        deviation or, with subjects, over the total one. Its interval, from
        `cohens_d_lower` to `cohens_d_upper`, is adjusted as the contrast's is, and
        allows for the error in that divisor.
    step_down : bool, default=False
        For an adjustment by simulation, whether to test the contrasts in turn, as in
        `PBContrasts`. The classical counterpart is ``method="holm"``.
    %(terms_of_means)s
    %(max_order)s
    %(covariates)s
    %(subject)s
    %(between)s
    alpha : float, default=0.05
        The accepted chance of any false finding in the table. At 0.05, the intervals
        have 95% confidence jointly. For "lsd" and "none", both hold for each row alone.
    %(n_permutations)s
    %(random_state)s
    %(n_jobs)s
    %(verbose)s
    %(nan_policy)s

    Attributes
    ----------
    table_ : DataFrame
        One row for each contrast. The `estimate` is the mean of `group` minus that of
        `reference`. It is followed by its `std_error`, the t `statistic`, the degrees
        of freedom `df`, the interval from `lower` to `upper`, the adjusted `pvalue`,
        and `reject`, which says whether the contrast is significant. Rows that the data
        cannot support are NaN, and do not count in the adjustment. On a log or logit
        scale, `ratio`, `ratio_lower` and `ratio_upper` give the ratio of means or of
        odds. `label` names the row in words that can be read alone.
    method_ : str
        The method that was used, which tells you what "auto" chose. It is "simulation"
        for an adjustment by simulation, which also gives the further attributes of
        `PBContrasts` or `MMLContrasts`.
    estimator_ : estimator
        The fitted clone of `estimator`, if that was given.
    %(means_)s
    critical_value_ : float or ndarray
        The half-width of the intervals in standard errors; one for each row if
        variances are not pooled.
    %(letters_)s
    %(ranks_)s
    %(slopes_)s
    %(within_)s
    %(cells_)s
    %(n_omitted_)s
    %(n_features_in_)s
    %(feature_names_in_)s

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

    estimator: Any = None
    method: str = "auto"
    pooled: bool | str = "auto"
    contrasts: Any = "pairwise"
    control: Any = None
    at: Any = None
    effect: str = "auto"
    slope: Any = None
    standardize: bool = False
    covariates: Any = None
    subject: Any = None
    between: Any = None

    _choices: ClassVar = {
        "method": ["auto", *ADJUSTERS, "permutation"],
        "effect": EFFECTS,
    }

    @property
    def _design(self) -> Design:
        if not isinstance(self.estimator, GroupEstimator):
            return super()._design
        return replace(self.estimator._design, factors=self.factors, by=self.by)

    @property
    def _why_rows_are_needed(self) -> str | None:
        if self.method == "permutation":
            return 'method="permutation" needs every observation at once. Call fit.'
        has_model = isinstance(self.estimator, GroupEstimator)
        return self.estimator._why_rows_are_needed if has_model else None

    @property
    def _pools(self) -> bool:
        return bool(self.pooled) and self.method != "games_howell"

    @property
    def _question(self) -> Question:
        question = replace(super()._question, method=self.method)
        if self.method == "permutation" and question.kind != "best":
            return replace(question, step_down=True)
        if question.kind == "pairwise" and self.method == "dunnett":
            return replace(question, contrasts="control")
        return question

    def _check_params(self) -> None:
        if isinstance(self.pooled, str):
            check_choice("pooled", self.pooled, ("auto", True, False))
        else:
            check_flag("pooled", self.pooled)
        super()._check_params()
        self._check_method_suits()
        check_flag("standardize", self.standardize)
        is_best = isinstance(self.contrasts, str) and self.contrasts == "best"
        if self.standardize and is_best:
            raise ValueError(
                'The intervals of contrasts="best" end at zero, and give none for '
                "Cohen's d. Use standardize with pairs or a control."
            )
        is_of_means = self.standardize or self.effect not in ("auto", "link")
        if self.slope is not None and (is_of_means or self.method == "permutation"):
            raise ValueError(
                "slope compares slopes on the model's own scale, so it does not go "
                'with standardize, effect or method="permutation". Leave those out.'
            )
        if self.estimator is not None:
            self._check_estimator()

    def _check_method_suits(self) -> None:
        if self.margin is not None and self.method not in _FOR_EQUIVALENCE:
            raise ValueError(
                f'method="{self.method}" needs to know the direction of each test, '
                'which for equivalence it cannot. Use "auto", "holm" or "none".'
            )
        if self._question.kind == "best":
            if self.method not in _FOR_THE_BEST:
                raise ValueError(
                    f'contrasts="best" rests on simultaneous one-sided bounds, which '
                    f'method="{self.method}" does not give. Use "auto".'
                )
            return
        if self.method == "lsd" and self.null:
            raise ValueError('The F test of method="lsd" is for null=0. Use "holm".')
        kind = _MADE_FOR.get(self.method)
        if kind == "pairwise" and self.control is not None:
            raise ValueError(
                f'method="{self.method}" compares every pair, so it takes no control. '
                'For comparisons with a control, use method="auto".'
            )
        if kind not in (None, self._question.kind):
            raise ValueError(
                f'method="{self.method}" needs contrasts="{kind}". For other '
                'families use "auto", "bonferroni", "sidak" or "scheffe".'
            )
        if kind == "pairwise" and self.alternative != "two-sided":
            raise ValueError(
                f'method="{self.method}" is two-sided. For one-sided pairs use '
                'method="bonferroni", or PBTukey.'
            )

    def _check_estimator(self) -> None:
        if isinstance(self.estimator, type) or not hasattr(self.estimator, "compare"):
            raise InputTypeError(
                "estimator must be a model such as Anova(), PBAnova() or MMLAnova(); "
                f"got {quote(self.estimator)}."
            )
        self.estimator._check_params()
        stated = [name for name in _OF_THE_DESIGN if getattr(self, name) is not None]
        if self.max_order not in ("auto", None):
            stated.append("max_order")
        if self.nan_policy not in ("raise", self.estimator.nan_policy):
            stated.append("nan_policy")
        if stated:
            raise ValueError(
                f"With estimator, the design is stated there alone. Move "
                f"{listing(stated)} to the {type(self.estimator).__name__}."
            )

    def _fit(self, sample: Sample) -> Fit:
        if not self._pools:
            return fit_unequal_variances(sample)
        may_separate = self.pooled == "auto" and self.method not in _ALWAYS_POOLED
        if may_separate and pooling_misleads(sample):
            return fit_separately(sample)
        return fit_least_squares(sample)

    def _fit_fold(self, sample: Sample) -> Fit:
        if self.estimator is None:
            return self._fit(sample)
        fit: Fit = self.estimator._fit_fold(sample)
        return fit.for_comparisons(self._pools)

    def _analyze(self, sample: Sample) -> tuple[Fit, Analysis]:
        if self.estimator is None:
            return super()._analyze(sample)
        fitted = clone(self.estimator)
        _copy_columns(self, fitted)
        with silenced():  # its summary keeps the notes on its own table
            fit, analysis = fitted._analyze(sample)
            fitted._store(fit, analysis)
        return self._compare(fitted, fit)

    def _compare(self, fitted: Any, fit: Fit) -> tuple[Fit, Analysis]:
        """Compare the means of a model estimator's fit."""
        fit = fit.for_comparisons(self._pools)
        analysis = self._ask(fit, fitted._table)
        attributes = {"method_": "simulation", **analysis.attributes}
        return fit, analysis._replace(attributes=attributes | {"estimator_": fitted})

    def _with_draws(self, fit: Fit) -> tuple[Fit, Resampler | None]:
        if self.method == "permutation":
            is_of_differences = self._question.kind not in ("means", "custom")
            draws = shuffled_draws(fit, is_of_differences and not self.null)
            fit = replace(fit, model=replace(fit.model, draws=draws))
        if fit.model.draws is None:
            return fit, None
        settings = {name: getattr(self, name) for name in _OF_THE_DRAWS}
        for name, own in settings.items():
            if own == getattr(MeanComparisons, name):  # a default follows the model
                settings[name] = getattr(self.estimator, name, own)
        seed = fit.seed if self.random_state is None else None
        return fit, Resampler.of(SimpleNamespace(**settings), seed)


def _copy_columns(source: Any, target: Any) -> None:
    """Pass on what scikit-learn has recorded of the columns of X."""
    for name in "n_features_in_", "feature_names_in_":
        if hasattr(source, name):
            setattr(target, name, getattr(source, name))


def compare_fitted(fitted: Any, options: dict[str, Any]) -> MeanComparisons:
    """The `MeanComparisons` of a model estimator, without fitting that again."""
    template = clone(fitted)
    fit = fitted._fitted
    if "random_state" in options:
        fit = replace(fit, seed=None)
    of_draws = [name for name in _OF_THE_DRAWS if name in vars(template)]
    if unknown := [
        name for name in options if name not in (*_OF_THE_QUESTION, *of_draws)
    ]:
        raise InputTypeError(
            f"compare does not take {listing(unknown)}. Its options are "
            f"{listing([*_OF_THE_QUESTION, *of_draws], 20)}. An option of the design "
            f"belongs to the {type(fitted).__name__}."
        )
    template.set_params(
        **{name: options.pop(name) for name in of_draws if name in options}
    )
    comparisons = MeanComparisons(estimator=template, **options)
    with comparisons._fitting():
        _copy_columns(fitted, comparisons)
        # A later fit replaces attributes, and so cannot reach a shallow copy.
        snapshot = object.__new__(type(fitted))
        vars(snapshot).update(vars(fitted))
        comparisons._store(*comparisons._compare(snapshot, fit))
    return comparisons
