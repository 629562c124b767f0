"""The F tests of repeated measures, each in its own stratum, and their sphericity."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from ..._core.exports import EPSILON_LEGEND
from ..._core.messages import listing
from ..._core.summary import Analysis
from ..._core.typing import Term
from ..._inference.fit import Fit
from ..._inference.term_tests import (
    SS_TYPES,
    df_notes,
    effects_table,
    level_fact,
    term_index,
)
from ..._model.fitted import CellCoefficients
from ..._model.terms import within_part
from ..._model.variances import ErrorTerm
from ..least_squares import f_tests, tabulate
from .errors import Residuals, find_strata, pooled_residuals

CORRECTIONS = {
    "greenhouse_geisser": "Greenhouse-Geisser correction",
    "huynh_feldt": "Huynh-Feldt correction",
    "assumed": "assumed",
}


class Sphericity(NamedTuple):
    """The factor for both degrees of freedom, and the p-value of Mauchly's test."""

    epsilon: float
    pvalue: float
    why_untested: str = ""


def _mauchly_pvalue(variances: np.ndarray, df: int, n_within: int) -> float:
    """Mauchly's (1940) test, by Box's expansion to second order.

    Like R, this puts the number of within cells in the expansion's linear term, so that
    the two agree to every digit.
    """
    p = len(variances)
    log_w = np.sum(np.log(variances / variances.mean()))
    rho = 1 - (2 * p**2 + p + 2) / (6 * p * df)
    cubic = 2 * p**3 + 6 * p**2 + 3 * n_within + 2
    weight = (p + 2) * (p - 1) * (p - 2) * cubic / (288 * (df * p * rho) ** 2)
    n_constraints = p * (p + 1) / 2 - 1
    first, second = stats.chi2.sf(-df * rho * log_w, [n_constraints, n_constraints + 4])
    return float(min(first + weight * (second - first), 1.0))


def _huynh_feldt(epsilon: float, p: int, df: int) -> float:
    """Reduce the bias of Greenhouse and Geisser's epsilon, for p contrasts.

    This is the form that Lecoutre (1991) corrected for several groups.
    """
    if df == 1:  # the formula is 0 / 0
        return epsilon
    spare = df - p * epsilon
    if spare <= 1e-12:
        return 1.0
    return ((df + 1) * p * epsilon - 2) / (p * spare)


def assess_sphericity(
    residuals: Residuals, correction: str, n_within: int
) -> Sphericity:
    """Test a stratum for sphericity, and estimate the chosen correction."""
    p, df = residuals.rows.shape[1], residuals.df
    if p < 2:
        reason = "only terms with a within factor of three or more levels need it"
        return Sphericity(1.0, np.nan, reason)
    if not df or not residuals.rows.any():
        return Sphericity(np.nan, np.nan, "there is no error, so epsilon is NaN too")
    variances = np.linalg.eigvalsh(residuals.rows.T @ residuals.rows)
    variances /= variances.max()
    epsilon = variances.sum() ** 2 / (p * np.sum(variances**2))
    if correction == "huynh_feldt":
        epsilon = _huynh_feldt(epsilon, p, df)
    elif correction == "assumed":
        epsilon = 1.0
    epsilon = float(min(epsilon, 1.0))
    if df < p:
        reason = "Mauchly's test needs more subjects, given the number of within levels"
        return Sphericity(epsilon, np.nan, reason)
    if variances.min() <= 1e-14 * variances.max():
        reason = "some contrast of the within levels is the same in every subject"
        return Sphericity(epsilon, np.nan, reason)
    return Sphericity(epsilon, _mauchly_pvalue(variances, df, n_within))


def _untested_legend(labels: pd.Index, reasons: np.ndarray) -> list[str]:
    return [
        f"sphericity_pvalue is NaN for {listing(labels[reasons == reason])}: {reason}."
        for reason in dict.fromkeys(reasons)
        if reason
    ]


def stratum_tests(fit: Fit, alpha: float, ss_type: int, correction: str) -> Analysis:
    """Test each term against the error of its stratum."""
    sample = fit.sample
    cells, profiles, terms = sample.cells, sample.profiles, sample.listed_terms
    assert profiles is not None
    errors, rows, reasons = {}, {}, {}
    for effect, stratum in find_strata(profiles, terms, ss_type).items():
        n_within, width = stratum.contrasts.shape
        residuals = pooled_residuals(profiles, stratum.fit, stratum.contrasts)
        errors[effect] = ErrorTerm(
            float(np.sum(residuals.rows**2)), residuals.df * width
        )
        sphericity = assess_sphericity(residuals, correction, n_within)
        for term, hypothesis in stratum.hypotheses.items():
            gain = hypothesis.gain_of(stratum.values) if hypothesis.df else 0.0
            rows[term] = np.sum(gain**2), hypothesis.df * width, *sphericity[:2]
            reasons[term] = sphericity.why_untested

    sum_sq, df, epsilon, sphericity_pvalue = np.array([rows[t] for t in terms]).T
    own_errors = [errors[within_part(term, profiles.within)] for term in terms]
    # The variance between subjects stands where a single stratum has the residual one.
    total = cells.total_sum_sq + errors[()].sum_sq / (errors[()].df or np.nan)
    columns = {
        "sum_sq": cells.squared(sum_sq),
        **f_tests(sum_sq, df, own_errors, total, epsilon),
        "epsilon": epsilon,
        "sphericity_pvalue": sphericity_pvalue,
    }
    index = term_index(terms, cells.term_names)

    def dispersion_of(term: Term) -> float:
        return errors[within_part(term, profiles.within)].variance

    of_rows = CellCoefficients.of(cells, terms).fit
    effects = effects_table(of_rows, cells, dispersion_of, errors[()].df)
    notes = df_notes(cells, terms, df) + _error_notes(index, own_errors) + effects.notes
    facts = level_fact(alpha) | {"Sums of squares": SS_TYPES[ss_type]}
    legend = _untested_legend(index, np.array([reasons[term] for term in terms]))
    if any(cells.sizes[factor] > 2 for effect in errors for factor in effect):
        facts["Sphericity"] = CORRECTIONS[correction]
        legend.insert(0, EPSILON_LEGEND)
    title, table = "ANOVA with repeated measures", tabulate(columns, index, alpha)
    return Analysis(title, facts, table, {"effects_": effects.table}, notes, legend)


def _error_notes(labels: pd.Index, errors: list[ErrorTerm]) -> list[str]:
    notes = []
    if (no_df := np.array([not error.df for error in errors])).any():
        notes.append(
            "The model has as many parameters as there are subjects, so no error "
            f"remains to test {listing(labels[no_df])}, whose results are NaN. Add "
            "subjects, or leave out interactions with terms or max_order."
        )
    if (no_error := np.isnan([error.variance for error in errors]) & ~no_df).any():
        notes.append(
            f"The error is zero for {listing(labels[no_error])}, so those tests are "
            f"NaN. Check that y was not copied, or standardised within each subject."
        )
    return notes
