"""The parametric bootstrap behind PBContrasts, PBTukey and PBDunnett."""

from typing import Any

from .._base.bootstrapping import check_bootstrap_params, plan_bootstrap
from .._core.params import check_flag
from .._core.typing import Seed
from .._numerics.bootstrap import wishart_bootstrap
from ._base import Adjustment, ComparisonEstimator, Sample, Tests
from ._family import Family
from ._simulated import simulated_adjustment


class PBComparisons(ComparisonEstimator):
    """Algorithms 5 to 7, for whichever contrasts a subclass sets."""

    _shows_df = False  # the bootstrap refers to no t distribution

    def __init__(
        self,
        *,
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
        self.factors = factors
        self.by = by
        self.weights = weights
        self.alternative = alternative
        self.step_down = step_down
        self.terms = terms
        self.max_order = max_order
        self.covariates = covariates
        self.subject = subject
        self.alpha = alpha
        self.df_correction = df_correction
        self.resample = resample
        self.n_resamples = n_resamples
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.verbose = verbose
        self.nan_policy = nan_policy

    def _check_params(self) -> None:
        super()._check_params()
        check_flag("step_down", self.step_down)
        check_bootstrap_params(self)

    def _migrate(self, format_version: int) -> None:
        super()._migrate(format_version)
        if format_version < 2 and hasattr(self, "table_"):
            self.df_correction_ = False

    def _adjust(self, sample: Sample, family: Family, tests: Tests) -> Adjustment:
        plan = plan_bootstrap(self, sample.cells, sample.rows)
        variances = family.variances
        if variances.rank is None:
            bootstrap = plan.bootstrap(sample.cells)
        else:
            shape = variances.rank, len(variances.values)
            bootstrap = wishart_bootstrap(variances.cell_df, *shape, plan.resampler)
        title = "Parametric bootstrap comparisons, unequal variances"
        correction = plan.correction(sample.cells)
        result = simulated_adjustment(
            self, title, family, tests, [bootstrap], correction
        )
        return result._replace(
            facts=result.facts | plan.facts(),
            attributes={**result.attributes, "df_correction_": plan.corrects},
            notes=plan.notes,
        )
