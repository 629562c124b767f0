"""The F tests of a repeated-measures design, each in its own error stratum."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from .._core.messages import listing
from .._core.typing import Term
from .._linear.cells import Cells
from .._linear.error_term import ErrorTerm
from .._linear.profiles import Profiles
from .._linear.strata import Stratum, pooled_residuals
from .._linear.terms import term_labels
from ._base import df_notes
from ._sphericity import assess_sphericity


class StratumTests(NamedTuple):
    """The ANOVA table, each stratum's error by within effect, and any warnings."""

    table: pd.DataFrame
    errors: dict[Term, ErrorTerm]
    notes: list[str]


def stratum_tests(
    cells: Cells,
    profiles: Profiles,
    terms: Sequence[Term],
    strata: dict[Term, Stratum],
    correction: str,
    alpha: float,
) -> StratumTests:
    """Test each term against the error of its stratum."""
    errors, rows = {}, {}
    for effect, stratum in strata.items():
        n_within, width = stratum.contrasts.shape
        residuals = pooled_residuals(profiles, stratum.fit, stratum.contrasts)
        error = ErrorTerm(float(np.sum(residuals.rows**2)), residuals.df * width)
        epsilon, sphericity_pvalue = assess_sphericity(residuals, correction, n_within)
        errors[effect] = error
        for term, hypothesis in stratum.hypotheses.items():
            gain = hypothesis.gain_of(stratum.values)
            rows[term] = {
                "sum_sq": float(np.sum(gain**2)) if hypothesis.df else 0.0,
                "df": hypothesis.df * width,
                "df_error": error.df,
                "error_variance": error.variance,
                "epsilon": epsilon,
                "sphericity_pvalue": sphericity_pvalue,
            }
    index = pd.Index(term_labels(terms, cells.names), name="term")
    parts = pd.DataFrame([rows[term] for term in terms], index=index, dtype=float)
    sum_sq = parts["sum_sq"].where(parts["df"] > 0)
    df, df_error, variance = parts["df"], parts["df_error"], parts["error_variance"]
    statistic = sum_sq / df / variance
    pvalue = stats.f.sf(statistic, df * parts["epsilon"], df_error * parts["epsilon"])
    # The variance between subjects stands where a single stratum has the residual one.
    between = errors[()]
    total = cells.total_sum_sq + (between.sum_sq / between.df if between.df else np.nan)
    table = pd.DataFrame(
        {
            "sum_sq": cells.squared(parts["sum_sq"].to_numpy()),
            "df": df,
            "df_error": df_error,
            "statistic": statistic,
            "pvalue": pvalue,
            "reject": pvalue <= alpha,
            "epsilon": parts["epsilon"],
            "sphericity_pvalue": parts["sphericity_pvalue"],
            "partial_eta_sq": sum_sq / (sum_sq + df_error * variance),
            "omega_sq": (sum_sq - df * variance) / total,
        }
    )
    notes = df_notes(cells, [term for term in terms if not rows[term]["df"]])
    if (no_df := df_error == 0).any():
        notes.append(
            "The model has as many parameters as there are subjects, so no error "
            f"remains to test {listing(index[no_df])}. Add subjects, or leave out "
            "interactions with terms or max_order."
        )
    if (no_error := variance.isna() & ~no_df).any():
        notes.append(
            f"The error is zero for {listing(index[no_error])}, so those tests are "
            f"NaN. Check that y was not copied, or standardised within each subject."
        )
    return StratumTests(table, errors, notes)
