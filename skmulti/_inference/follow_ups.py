"""What follows a table of terms: simple effects, and effect sizes with intervals."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse, stats

from .._core.messages import listing, quote
from .._core.typing import Floats, Ints
from .._numerics.arrays import find_pivots
from .._numerics.solvers import rising_root
from .._numerics.tails import f_tail
from .comparisons.effects import family_of_effects
from .comparisons.questions import ContrastFamily, Question
from .fit import Fit
from .term_tests import Effects, WaldTest, tests_table, wald_test
from .unbounded import is_huge


def _independent_rows(family: ContrastFamily, stratum: int) -> sparse.csr_array:
    """Independent differences within a stratum, which span all estimable ones."""
    size = len(family.levels) - 1
    rows = family.matrix[stratum * size : (stratum + 1) * size]
    known = np.flatnonzero(family.means.estimable[stratum * (size + 1) :][: size + 1])
    if len(known) <= size:  # the differences that cancel what is unknown
        defect = rows @ family.means.defect
        if np.abs(defect).max() > 1e-7:
            among_known = np.eye(size + 1)[known[1:]] - np.eye(size + 1)[known[:1]]
            rows = sparse.csr_array(among_known[:, 1:]) @ rows
    loadings = (rows @ family.means.loadings).toarray()
    scale = np.abs(family.means.loadings.data).max(initial=1e-300)
    return sparse.csr_array(
        rows[np.sort(find_pivots(loadings.T / scale, 1e-10).independent)]
    )


def _test(fit: Fit, family: ContrastFamily, stratum: int) -> WaldTest:
    model, means, rows = fit.model, family.means, _independent_rows(family, stratum)
    loadings = sparse.csr_array(rows @ means.loadings)
    test = wald_test(model.variances, rows @ means.estimate, loadings)
    statistic, df, df_error = test[:3]
    if means.rates is not None and df:
        groups = means.rates.take(np.unique(rows.indices))
        if groups.is_at_end.any():
            common = np.average(groups.snapped, weights=groups.size)
            statistic = groups.rise(np.full(len(groups.size), common)) / df
    elif fit.profile is not None and means.weights is not None and df:
        weights = sparse.csr_array(rows @ means.weights)
        if is_huge(weights, np.sqrt(model.variances.spread(loadings).variance)).any():
            statistic = fit.profile.rise(weights.toarray(), np.zeros(int(df))) / df
    within = model.within.profiles.within if model.within else []
    if model.pools and set(family.factors) & set(within):
        # Hotelling's T², since each difference within subjects has its own variance.
        remaining = df_error - df + 1 if df_error >= df else np.nan
        statistic, df_error = statistic * remaining / df_error, remaining
    pvalue = float(f_tail(statistic, df, df_error))
    return test._replace(statistic=statistic, df_error=df_error, pvalue=pvalue)


def simple_effects(fit: Fit, factor: Any, by: Any, alpha: float) -> Effects:
    """An F test for each stratum, from the whole model's variances."""
    model = fit.model
    if not fit.follows_t:
        raise ValueError(
            "simple_effects refers to the F distribution, which robust statistics do "
            "not follow in small cells. Use compare(factor, by=...), which simulates."
        )
    family = family_of_effects(fit, Question("control", factors=factor, by=by))
    if len(family.factors) > 1 or not family.by:
        raise ValueError(
            "simple_effects takes one factor, and at least one other in by."
        )
    if len(family.levels) < 2:
        raise ValueError(
            f"{quote(factor)} has only the level {listing(family.levels)}, so it has "
            "no effect to test. Name another factor."
        )
    strata = range(len(family.strata))
    tests = [_test(fit, family, stratum) for stratum in strata]
    table, notes = tests_table(
        tests, model.cells.index(family.strata, family.by), alpha
    )
    if (untested := table["pvalue"].isna()).any():
        notes.append(
            f"The test is NaN for {listing(table.index[untested])}, where the factor "
            "has under two levels with a mean, or too little data for a variance."
        )
    return Effects(table, notes)


_MOST_EXACT = 1e7  # past this noncentrality, a central F approximates the noncentral


def _noncentrality(
    statistic: Floats, df: Floats, df_error: Floats, above: float
) -> Floats:
    """That at which F exceeds the statistic with a given chance, or else 0."""

    def excess(x: Floats, rows: Ints) -> Floats:
        value, own, f = np.expm1(x), df[rows], statistic[rows]
        exact = stats.ncf.sf(f, own, df_error[rows], np.clip(value, 1e-12, _MOST_EXACT))
        matched_df = (own + value) ** 2 / (own + 2 * value)
        rough = stats.f.sf(f * own / (own + value), matched_df, df_error[rows])
        return np.asarray(np.where(value < _MOST_EXACT, exact, rough) - above)

    largest = np.log1p(100 * (statistic * df + 10))
    return np.expm1(rising_root(excess, np.zeros(len(df)), largest, 1e-12))


def effect_sizes(tests: pd.DataFrame, alpha: float) -> pd.DataFrame:
    """From a table of F tests, whose error may be in a row named "Residual"."""
    if "Residual" in tests.index:
        tests = tests.iloc[:-1].assign(df_error=tests["df"].iloc[-1])
    statistic, df, df_error = tests[["statistic", "df", "df_error"]].to_numpy(float).T
    # Without sphericity, both sums of squares behave as if they had fewer df.
    epsilon = np.nan_to_num(np.asarray(tests.get("epsilon", np.ones(len(df)))), nan=1.0)
    known = np.isfinite(statistic)
    arguments = statistic[known], (df * epsilon)[known], (df_error * epsilon)[known]
    ends = np.full((2, len(df)), np.nan)
    ends[:, known] = [
        _noncentrality(*arguments, above) for above in (alpha / 2, 1 - alpha / 2)
    ]
    lower, upper = ends / (ends + df_error * epsilon)
    columns = {
        "partial_eta_sq": statistic * df / (statistic * df + df_error),
        "partial_omega_sq": (statistic - 1) * df / (statistic * df + df_error + 1),
        "lower": lower,
        "upper": upper,
    }
    return pd.DataFrame(columns, index=tests.index.copy())
