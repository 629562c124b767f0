"""Wald tests of repeated measures, when each between cell has its own covariance.

The bootstrap is that of Konietschke, Bathke, Harrar and Pauly (2015). Each mean vector
is drawn from its normal distribution, and each covariance from its Wishart one.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._core.messages import listing
from ..._core.typing import Floats, Ints, Term
from ..._model.rows import Profiles
from ..._model.terms import term_labels
from ..._numerics.bootstrap import draw_wishart_factors
from ..._numerics.resampling import Resampler, lower_for_ties
from ..permutation import sampled_test
from ..unequal.selection import TermTests
from ..unequal.wald import MAX_WORK, BootstrapTest
from .errors import find_strata, separate_roots


@dataclass(frozen=True)
class _WaldForm:
    """The statistic of one term, as a function of the statistics and covariances."""

    basis: Floats  # statistics x the df between subjects
    cell: Ints  # of each statistic
    roots: Floats  # cells x rank x the df within subjects
    df: Any  # of each cell's covariance

    @property
    def width(self) -> int:
        """The numbers that one draw holds."""
        n_cells, _, n_within = self.roots.shape
        return int((n_cells + self.basis.shape[1] ** 2) * n_within**2)

    def covariance(self, roots: Floats) -> Floats:
        """That of the estimates, given draws x cells x rank x df within."""
        own = (roots.swapaxes(2, 3) @ roots)[:, self.cell]
        size = self.basis.shape[1] * own.shape[2]
        products = np.einsum("ra,rb->abr", self.basis, self.basis)
        blocks = np.tensordot(products, own, axes=(2, 1))  # a, b, draws, p, q
        return np.asarray(blocks.transpose(2, 0, 3, 1, 4).reshape(-1, size, size))

    def statistics(self, scaled: Floats, roots: Floats) -> Floats:
        """Take draws of the cells' statistics, times the root of their sizes."""
        estimates = (self.basis.T @ scaled).reshape(len(scaled), -1, 1)
        solution = np.linalg.solve(self.covariance(roots), estimates)
        return np.asarray(np.sum(solution * estimates, axis=(1, 2)))

    def draw(self, rng: np.random.Generator, size: int) -> Floats:
        """The statistic under the null hypothesis."""
        rank = self.roots.shape[1]
        z = rng.standard_normal((size, len(self.cell), rank))
        scaled = np.einsum("drm,rmp->drp", z, self.roots[self.cell])
        factors = draw_wishart_factors(self.df, rank, rng, size)
        return self.statistics(scaled, factors.swapaxes(2, 3) @ self.roots)

    @property
    def is_defined(self) -> bool:
        """Whether every cell that enters has a covariance, and they leave no gap."""
        enters = np.sum(self.basis**2, axis=1) > 1e-18
        if not self.df[self.cell[enters]].all():
            return False
        variances = np.linalg.eigvalsh(self.covariance(self.roots[None])[0])
        return bool(variances[0] > 1e-13 * variances[-1])


def _check_work(n_statistics: int, df: int) -> None:
    if (n_statistics + df) * df**2 > MAX_WORK / 10:
        raise ValueError(
            f"Each resample of a term with {df:,} degrees of freedom is too much work; "
            f"the limit on (cells + df) × df² is {MAX_WORK // 10:,}. Merge levels, "
            f"list fewer terms, or use Anova."
        )


def stratum_wald_tests(
    profiles: Profiles, terms: list[Term], resampler: Resampler
) -> TermTests:
    """Test every term alone, on equally weighted means, and retain them all."""
    result, statistics = TermTests(retained=terms), profiles.between.statistics
    strata = find_strata(profiles, terms, ss_type=3)
    for stratum in strata.values():
        for hypothesis in stratum.hypotheses.values():
            _check_work(len(statistics), hypothesis.df * stratum.values.shape[1])
    for stratum in strata.values():
        roots, cell_df = separate_roots(profiles, stratum.fit, stratum.contrasts)
        scaled = np.sqrt(statistics.weight)[:, None] * stratum.values
        for term, hypothesis in stratum.hypotheses.items():
            df = hypothesis.df * stratum.values.shape[1]
            result.tests[term] = BootstrapTest(df)
            if not df:
                continue
            form = _WaldForm(hypothesis.basis(), statistics.cell, roots, cell_df)
            if form.is_defined:
                statistic = float(form.statistics(scaled[None], roots[None])[0])
                threshold = float(lower_for_ties(statistic))
                test = sampled_test(form.draw, form.width, threshold, resampler)
                result.tests[term] = BootstrapTest(df, statistic)
                result.hits[term] = round(test.pvalue * (1 + resampler.n_resamples)) - 1
                result.draws[term] = test.null
    return result


def undefined_notes(
    profiles: Profiles, terms: Sequence[Term], result: TermTests
) -> list[str]:
    """Name the terms that have degrees of freedom but no statistic."""
    undefined = [t for t in terms if result.tests[t].df and t not in result.hits]
    if not undefined:
        return []
    between = profiles.between
    return [
        f"There are too few subjects to test "
        f"{listing(term_labels(undefined, between.term_names))}"
        ", or too little variation among them, so those tests are NaN. Each between "
        "cell "
        "needs two subjects, and together they need more than a term has degrees of "
        f"freedom; the smallest has {between.n.min():,}. Anova, which pools the cells' "
        "covariances, needs fewer."
    ]
