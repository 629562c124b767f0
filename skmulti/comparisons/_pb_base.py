"""The parametric bootstrap behind PBContrasts, PBTukey and PBDunnett."""

from typing import Any

import numpy as np

from .._base.bootstrapping import check_bootstrap_params, plan_bootstrap
from .._core.params import check_flag
from .._core.typing import Floats, Seed
from .._numerics.bootstrap import N_KEPT, wishart_bootstrap
from .._numerics.correction import normal_score, t_of_score
from .._numerics.resampling import critical_value
from ._base import Adjustment, ComparisonEstimator, Sample, Tests, orient
from ._family import Family
from ._max_t import max_t
from ._row_draws import row_draws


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
        evidence = orient(tests.statistic, self.alternative)
        if plan.corrects:
            evidence = normal_score(evidence, tests.df)

        rows = np.flatnonzero(~np.isnan(evidence))
        hits = np.full(len(evidence), np.nan)
        null: Floats = np.empty(0)
        critical = np.nan
        if rows.size:
            null, hits[rows] = max_t(
                row_draws(family, rows, plan.correction(sample.cells)),
                evidence[rows],
                bootstrap,
                two_sided=self.alternative == "two-sided",
                step_down=self.step_down,
            )
            critical = critical_value(null, self.alpha)
        pvalue, mc_error = plan.resampler.pvalue(hits)

        scope = "single-step, for the whole family"
        if self.step_down:
            scope = "step-down p-values, single-step intervals"
        facts = {"Adjustment": scope, "Critical value": f"{critical:.4g}"}
        attributes: dict[str, Any] = {
            "null_distribution_": null[:N_KEPT].copy(),
            "df_correction_": plan.corrects,
        }
        half_width: float | Floats = critical
        if plan.corrects:
            half_width = t_of_score(critical, tests.df)
            facts["Critical value"] += " as a normal score; each row has its own t"
            attributes |= {
                "critical_value_": float(
                    np.fmax.reduce(half_width[rows], initial=np.nan)
                ),
                "_critical_score": critical,
                "_scores": evidence,
            }
        return Adjustment(
            title="Parametric bootstrap comparisons, unequal variances",
            facts=facts | plan.facts(),
            critical_value=half_width,
            pvalue=pvalue,
            attributes=attributes,
            mc_error=mc_error,
            notes=plan.notes,
        )
