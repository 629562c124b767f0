"""The parametric bootstrap behind PBContrasts, PBTukey and PBDunnett."""

from typing import Any

import numpy as np

from .._core.params import check_flag, check_resampling
from .._core.typing import Floats, Seed
from .._numerics.bootstrap import N_KEPT
from .._numerics.resampling import Resampler, critical_value, draw_seed
from ._base import Adjustment, ComparisonEstimator, Tests, orient
from ._family import Family
from ._max_t import max_t
from ._row_draws import bootstrap_of, row_draws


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
        self.n_resamples = n_resamples
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.verbose = verbose
        self.nan_policy = nan_policy

    def _check_params(self) -> None:
        super()._check_params()
        check_flag("step_down", self.step_down)
        check_resampling(self.n_resamples, self.random_state, self.n_jobs, self.verbose)

    def _adjust(self, family: Family, tests: Tests) -> Adjustment:
        evidence = orient(tests.statistic, self.alternative)
        seed = draw_seed(self.random_state)
        resampler = Resampler(self.n_resamples, seed, self.n_jobs, self.verbose)
        rows = np.flatnonzero(~np.isnan(evidence))
        hits = np.full(len(evidence), np.nan)
        null: Floats = np.empty(0)
        critical = np.nan
        if rows.size:
            null, hits[rows] = max_t(
                row_draws(family, rows),
                evidence[rows],
                bootstrap_of(family.variances, resampler),
                two_sided=self.alternative == "two-sided",
                step_down=self.step_down,
            )
            critical = critical_value(null, self.alpha)
        pvalue, mc_error = resampler.pvalue(hits)
        scope = "single-step, for the whole family"
        if self.step_down:
            scope = "step-down p-values, single-step intervals"
        return Adjustment(
            title="Parametric bootstrap comparisons, unequal variances",
            facts={
                "Adjustment": scope,
                "Critical value": f"{critical:.4g}",
                "Resamples": f"{self.n_resamples:,}",
            },
            critical_value=critical,
            pvalue=pvalue,
            attributes={"null_distribution_": null[:N_KEPT].copy()},
            mc_error=mc_error,
            notes=resampler.notes(self.alpha),
        )
