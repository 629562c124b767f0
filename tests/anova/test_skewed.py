"""resample="residuals", and the warning about skewed residuals."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from skmulti import PBAnova, PBTukey
from skmulti._fit.unequal.draws import ResidualPool
from skmulti.anova._result import read_groups
from skmulti.datasets import load_iron
from tests import small_cells as twin
from tests.helpers import assert_rate, fit_table, potato_rows

SEEDED = {"n_resamples": 999, "random_state": 0}
ESTIMATORS = [PBAnova, PBTukey]


def skewed(n=(8, 12, 15), seed=0):
    rng, group = np.random.default_rng(seed), np.repeat(range(len(n)), n)
    return pd.DataFrame({"g": group}), (1 + group) * (rng.lognormal(size=sum(n)) - 1.65)


def redrawn(residuals, rng, size):
    """Rows of errors from the pool, blurred a little and with a variance of 1."""
    blur = len(residuals) ** -0.5
    shape = len(residuals), size
    errors = rng.choice(np.sort(residuals), shape) + blur * rng.standard_normal(shape)
    return errors / np.sqrt(1 + blur**2)


def standardised(values, group):
    by_group = pd.Series(values).groupby(group)
    return (
        (values - by_group.transform("mean")) / by_group.transform("std", ddof=0)
    ).to_numpy()


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_pvalues_match_refitting_whole_resampled_data_sets(estimator):
    X, y = skewed()
    n = np.bincount(X["g"])
    sd = pd.Series(y).groupby(X["g"]).transform("std").to_numpy()
    errors = redrawn(standardised(y, X["g"]), np.random.default_rng(1), 20_000)
    cells = pd.DataFrame(np.column_stack([y, sd[:, None] * errors])).groupby(X["g"])
    summaries = cells.mean().T.to_numpy(), cells.var().T.to_numpy() / n
    if estimator is PBAnova:
        values = twin.term_statistic(twin.pairs(3)[:2], n - 1, False, *summaries)
    else:
        values = twin.family_statistic(twin.pairs(3), n - 1, False, *summaries)
    model = estimator(resample="residuals", n_resamples=20_000, random_state=0).fit(
        X, y
    )
    assert_rate(
        model.table_["pvalue"].min(), np.mean(values[1:] >= values[0]), 20_000, 20_000
    )
    null = (
        model.null_distribution_["g"]
        if estimator is PBAnova
        else model.null_distribution_**2
    )
    assert_rate(np.mean(null > np.quantile(values, 0.95)), 0.05, 10_000, 20_000)


def test_draws_with_a_covariate_match_a_regression_in_each_cell():
    X, y = skewed()
    X["x"] = np.cos(np.arange(len(y)))
    cells, rows = read_groups(X, y, "raise", "x")
    pool = ResidualPool.of(cells, rows)
    z, ratio = pool.draw(np.random.default_rng(0), 5)
    errors = redrawn(pool.pool, np.random.default_rng(0), 5)
    ordered = X.assign(y=y).sort_values(["g", "y"])
    for g in range(3):
        own, x = errors[ordered["g"] == g], ordered["x"][ordered["g"] == g]
        basis = np.linalg.qr(np.column_stack([np.ones(len(x)), x]))[0]
        assert_allclose(abs(z[[g, 3 + g]]), abs(basis.T @ own))
        left = own - basis @ basis.T @ own
        assert_allclose(ratio[g], np.sum(left**2, axis=0) / (len(x) - 2))


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_row_order_shift_scale_and_workers_do_not_matter(estimator):
    X, y = skewed((4, 30, 200))
    model = estimator(resample="residuals", n_resamples=2999, random_state=0)
    expected = model.fit(X, y).table_["pvalue"]
    assert "pooled residuals" in str(model.summary())
    moved = model.set_params(n_jobs=2).fit(X[::-1], 1e9 * (y[::-1] + 5))
    assert_array_equal(moved.table_["pvalue"], expected)


def test_a_stored_anova_repeats_its_draws():
    model = PBAnova(resample="residuals", **SEEDED).fit(*skewed())
    stored = pickle.loads(pickle.dumps(model))
    assert stored.test_model([])["pvalue"] == model.table_["pvalue"].item()


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_it_needs_the_rows_and_a_failed_call_changes_nothing(estimator):
    X, y = skewed()
    model = estimator(resample="residuals", **SEEDED).fit(X, y)
    before = model.table_.copy()
    with pytest.raises(ValueError, match="needs every observation"):
        fit_table(model, load_iron())
    with pytest.raises(ValueError, match="needs every observation"):
        model.partial_fit(X, y)
    with pytest.raises(ValueError, match="at least 8 observations"):
        model.fit(*skewed((2, 2, 3)))
    pd.testing.assert_frame_equal(model.table_, before)


@pytest.mark.filterwarnings("error")
def test_the_potato_rows_give_no_warning():
    assert not PBAnova(**SEEDED).fit(*potato_rows()).df_correction_
