"""Test one factor within each level of others."""

from typing import Any

import numpy as np
from scipy import sparse

from .._core.messages import listing, quote
from .._model.fitted import FittedModel
from .._numerics.factoring import find_pivots
from .._numerics.tails import f_tail
from .comparisons.family import Family, Question, make_family
from .effects import Effects
from .terms import WaldTest, tests_table, wald_test
from .unbounded import is_unbounded


def _independent_rows(family: Family, stratum: int) -> sparse.csr_array:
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


def _test(model: FittedModel, family: Family, rows: sparse.csr_array) -> WaldTest:
    loadings = sparse.csr_array(rows @ family.means.loadings)
    test = wald_test(model.variances, rows @ family.means.estimate, loadings)
    statistic, df, df_error = test[:3]
    if model.separated is not None and family.means.weights is not None and df:
        weights = sparse.csr_array(rows @ family.means.weights)
        if is_unbounded(
            model, weights, np.sqrt(model.variances.spread(loadings).variance)
        ).any():
            statistic = model.separated.rise(weights.toarray(), np.zeros(df)) / df
    if (
        model.pools
        and model.within
        and set(family.factors) & set(model.within.profiles.within)
    ):
        # Hotelling's T², since each difference within subjects has its own variance.
        remaining = df_error - df + 1 if df_error >= df else np.nan
        statistic, df_error = statistic * remaining / df_error, remaining
    pvalue = float(f_tail(statistic, df, df_error))
    return test._replace(statistic=statistic, df_error=df_error, pvalue=pvalue)


def simple_effects(model: FittedModel, factor: Any, by: Any, alpha: float) -> Effects:
    """An F test for each stratum, from the whole model's variances."""
    if model.robust_method:
        raise ValueError(
            "simple_effects refers to the F distribution, which robust statistics do "
            "not follow in small cells. Use compare(factor, by=...), which simulates."
        )
    family = make_family(model, Question(contrasts="control", factors=factor, by=by))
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
    tests = [_test(model, family, _independent_rows(family, s)) for s in strata]
    table, notes = tests_table(
        tests, model.cells.index(family.strata, family.by), alpha
    )
    if (untested := table["pvalue"].isna()).any():
        notes.append(
            f"The test is NaN for {listing(table.index[untested])}, where the factor "
            "has under two levels with a mean, or too little data for a variance."
        )
    return Effects(table, notes)
