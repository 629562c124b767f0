"""Meta-analysis: rows with known sampling variances, and a variance between them."""

from dataclasses import KW_ONLY, dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import linalg, optimize, stats

from .._core.messages import count
from .._core.summary import Analysis
from .._core.typing import Floats
from .._data.design import Sample
from .._data.observations import Observations
from .._inference.coefficients import coefficients_table
from .._inference.fit import Fit, wald_tests
from .._model.fitted import FittedModel
from .._numerics.solvers import minimize_from_grid

_TITLE = "Random-effects meta-analysis"
_COMPONENT = "between studies"
_TOO_WELL = 0.025  # the chance of a smaller Q


@dataclass(frozen=True)
class MetaFit(Fit):
    """A fit whose rows each have their own known variance, and one that they share."""

    _: KW_ONLY
    between: float

    def residuals(self, observations: Observations) -> tuple[Floats, Floats]:
        """Each row's residual in its own standard deviations."""
        factors = observations.used_factors
        mean = self.predict(factors)[:, 0]
        spread = np.sqrt(factors.sizes + self.between)
        return mean, (observations.y[observations.used] - mean) / spread


class Studies(NamedTuple):
    """The design and the response, with each row's variance, in working units."""

    columns: Floats
    known: Floats

    @property
    def df(self) -> int:
        """That of the residuals."""
        return len(self.known) + 1 - int(self.columns.shape[1])

    def triangle(self, between: float) -> Floats:
        """The R of the weighted columns' QR."""
        weighted = self.columns / np.sqrt(self.known + between)[:, None]
        return np.asarray(np.linalg.qr(weighted, mode="r"))

    def misfit(self, between: float) -> float:
        """The weighted residual sum of squares, which at zero is Cochran's Q."""
        return float(self.triangle(between)[-1, -1] ** 2)

    def agree_too_well(self) -> bool:
        """Whether Q is so small that scaling by it would deny the known variances."""
        return bool(stats.chi2.cdf(self.misfit(0), self.df) < _TOO_WELL)

    def deviance(self, restricted: bool, between: float) -> float:
        """Minus twice the log-likelihood, without its constant."""
        *pivots, residual = np.abs(np.diag(self.triangle(between)))
        of_fixed = 2 * np.log(pivots).sum() if restricted else 0.0
        return float(np.log(self.known + between).sum() + residual**2 + of_fixed)

    def best(self, restricted: bool) -> tuple[float, float]:
        """The likeliest variance between the rows, and the deviance there."""
        most = 10 * (np.ptp(self.columns[:, -1]) ** 2 + self.known.max())
        grid = np.append(0, np.geomspace(self.known.min() / 1e3, most, 40))
        deviance = partial(self.deviance, restricted)
        return minimize_from_grid(deviance, grid, np.array([*map(deviance, grid)]))

    def interval(self, alpha: float) -> list[float]:
        """The variances at which the misfit is just plausible (Viechtbauer, 2007)."""

        def end(target: float) -> float:
            if self.misfit(0) <= target:
                return 0.0
            most = len(self.known) * np.sum(self.columns[:, -1] ** 2) / target
            root = optimize.brentq(
                lambda x: self.misfit(x) - target, 0, most, xtol=1e-14
            )
            return float(root)

        return [end(own) for own in stats.chi2.isf([alpha / 2, 1 - alpha / 2], self.df)]

    def typical_variance(self) -> float:
        """The sampling variance in Higgins and Thompson's (2002) I²."""
        basis = np.linalg.qr(self.columns[:, :-1] / np.sqrt(self.known)[:, None])[0]
        return float(self.df / np.sum((1 - np.sum(basis**2, axis=1)) / self.known))


def _check_rows(sample: Sample, n_fixed: int) -> None:
    assert sample.grouping is not None
    n_rows = len(sample.rows.y)
    terms = sample.grouping.random
    if any(len(term.levels) < n_rows or len(term.effects) > 1 for term in terms):
        raise ValueError(
            "known_variance takes one independent row for each study, and some levels "
            "of random have several. Keep one estimate from each, or combine them."
        )
    if n_rows <= n_fixed:
        raise ValueError(
            f"The model has {count(n_fixed, 'coefficient')} for "
            f"{count(n_rows, 'row')}, so nothing shows how much studies vary. Name any "
            "column of studies in random, and use fewer terms or more studies."
        )


def fit_meta(sample: Sample) -> Fit:
    """Fit by restricted likelihood, with the errors of Knapp and Hartung (2003)."""
    coding, rows = sample.coding(sample.listed_terms or [()]), sample.rows
    n_fixed, scale = len(coding.free), sample.cells.scale
    _check_rows(sample, n_fixed)
    studies = Studies(coding.columns(rows), 1 / (rows.sizes * scale**2))
    between, restricted = studies.best(restricted=True)
    triangle = studies.triangle(between)
    root = coding.whitener @ linalg.solve_triangular(
        triangle[:-1, :-1], np.eye(n_fixed)
    )
    spread = (
        1.0
        if studies.agree_too_well()
        else np.sqrt(studies.misfit(between) / studies.df)
    )
    model = FittedModel.of(coding, root @ triangle[:-1, -1], spread * root, studies.df)
    per_row = np.log(2 * np.pi * scale**2)
    volume = np.linalg.slogdet(coding.whitener)[1] - coding.log_units
    full = -(studies.best(restricted=False)[1] + len(rows.y) * per_row) / 2
    return MetaFit(
        sample,
        model,
        log_likelihood=volume - (restricted + studies.df * per_row) / 2,
        full_likelihood=lambda: (full, n_fixed + 1),
        tester=partial(_report, studies, between),
        between=between * scale**2,
    )


def _report(
    studies: Studies, between: float, fit: Fit, alpha: float, ss_type: int
) -> Analysis:
    variances = fit.sample.cells.squared(np.array([between, *studies.interval(alpha)]))
    share, misfit = between / (between + studies.typical_variance()), studies.misfit(0)
    components = pd.DataFrame(
        [[*variances, share]],
        pd.Index([_COMPONENT], name="component"),
        ["estimate", "lower", "upper", "share"],
    )
    analysis = wald_tests(fit, alpha, ss_type)
    if not fit.sample.listed_terms:  # the pooled effect is all that there is to test
        pooled = coefficients_table(fit, alpha).droplevel("level")
        tests = {
            "statistic": pooled["statistic"] ** 2,
            "df": 1.0,
            "df_error": pooled["df"],
        }
        table = pd.DataFrame(tests).join(
            pooled[["pvalue", "estimate", "lower", "upper"]]
        )
        table.insert(4, "reject", table["pvalue"] <= alpha)
        analysis = analysis._replace(table=table)
    method = "Knapp and Hartung's"
    if studies.agree_too_well():
        method = "t, with the known variances, since the studies agree so closely"
    facts = analysis.facts | {
        "Precision": "from the known variances",
        "Tests": method,
        "Heterogeneity": f"τ² {variances[0]:.4g}, I² {share:.0%}, Q {misfit:.4g} on "
        f"{studies.df} df, p = {stats.chi2.sf(misfit, studies.df):.3g}",
    }
    attributes = {"variance_components_": components, "converged_": True}
    attributes |= {"covariances_": {}, "random_effects_": {}}
    return analysis._replace(title=_TITLE, facts=facts, attributes=attributes)
