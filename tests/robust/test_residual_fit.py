"""Robust analyses of designs without replicates."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize

from skmulti import Anova, InferenceWarning, MeanComparisons, MMLAnova, MMLContrasts
from skmulti.datasets import make_heteroscedastic
from skmulti.robust import lts
from tests.helpers import indicators, read_data

SEEDED = {"max_order": 1, "n_resamples": 999, "random_state": 0}
X, _ = make_heteroscedastic((4, 7), n=1)
Y = lts(2).rvs(len(X), random_state=0) + np.arange(len(X)) % 7 + 8 * np.eye(len(X))[5]


def stools(factor):
    data = read_data("textbook/stools_blocks.csv")
    y = data["effort"].to_numpy(dtype=float, copy=True)
    y[0] *= factor
    return data[["Type", "Subject"]], y


@pytest.mark.parametrize("method", ["mml", "amml"])
@pytest.mark.parametrize("factor", [10, 1e6])
def test_the_stools_keep_their_effect_after_a_slip(method, factor):
    data = stools(factor)
    assert Anova(max_order=1).fit(*data).table_["pvalue"]["Type"] > 0.3
    anova = MMLAnova(method=method, **SEEDED).fit(*data)
    assert anova.table_["pvalue"]["Type"] < 0.005
    clean = MeanComparisons(factors="Type", max_order=1).fit(*stools(1)).table_
    pairs = MMLContrasts(method=method, factors="Type", **SEEDED).fit(*data)
    moved = (pairs.table_["estimate"] - clean["estimate"]).abs()
    assert (moved < clean["std_error"]).all()
    assert pairs.table_["reject"]["T2 - T1"]
    assert_allclose(pairs.transform(data[0]), anova.transform(data[0]))


def test_the_stools_against_rlm():
    """MASS::rlm(effort ~ Type + factor(Subject), psi = psi.bisquare) in R."""
    model = MMLContrasts(method="amml", contrasts="control", factors="Type", **SEEDED)
    table = model.fit(*stools(10)).table_
    # The weight functions differ, so a third of a standard error is allowed.
    assert_allclose(table["estimate"], [4.1113, 2.3962, 0.8575], atol=0.17)


@pytest.mark.parametrize("rows", [slice(None), np.r_[2:28, 9]], ids=["whole", "uneven"])
def test_against_the_likelihood_maximised_directly(rows):
    X_used, y = X.iloc[rows], Y[rows]
    design = indicators(X_used, ["A", "B"])
    df = len(y) - np.linalg.matrix_rank(design)

    def loss(values):
        z = (y - design @ values[1:]) / np.exp(values[0])
        return df * values[0] - lts(3).logpdf(z).sum()

    start = np.append(0, np.linalg.lstsq(design, y)[0])
    best = optimize.minimize(loss, start).x
    model = MMLAnova(shape=3, max_order=1, calibration="asymptotic").fit(X_used, y)
    assert_allclose(model.predict(X_used), design @ best[1:], atol=1e-3)
    assert model.scale_ == pytest.approx(np.exp(best[0]), rel=1e-3)


def test_an_infinite_shape_gives_least_squares():
    options = {"factors": "A", "max_order": 1}
    robust = MMLContrasts(shape=np.inf, n_resamples=19, **options).fit(X, Y)
    plain = MeanComparisons(**options).fit(X, Y)
    columns = ["estimate", "std_error", "statistic"]
    assert_allclose(robust.table_[columns], plain.table_[columns])
    assert_allclose(robust.means_, plain.means_)


@pytest.mark.parametrize("method", ["mml", "amml"])
@pytest.mark.parametrize("model", [MMLAnova(), MMLContrasts(factors="A")], ids=repr)
def test_order_units_and_workers_do_not_matter(model, method):
    model.set_params(method=method, **SEEDED)
    columns = ["statistic", "pvalue"]
    expected = model.fit(X, Y).table_[columns]
    order = np.random.default_rng(0).permutation(len(Y))
    model.set_params(n_jobs=2).fit(X.iloc[order], 1e4 + 1e-3 * Y[order])
    assert_allclose(model.table_[columns], expected, rtol=1e-6)


def test_block_effects_do_not_matter():
    model = MMLContrasts(factors="A", **SEEDED)
    expected = model.fit(X, Y).table_[["lower", "upper", "pvalue"]]
    shifted = Y + 100 * (X["B"] == "b3").to_numpy()
    assert_allclose(model.fit(X, shifted).table_[expected.columns], expected)


@pytest.mark.parametrize("model", [MMLAnova(), MMLContrasts(factors="A")], ids=repr)
def test_exact_fits_and_ties_warn(model):
    model.set_params(**SEEDED)
    with pytest.warns(InferenceWarning, match="residual variance is zero"):
        assert model.fit(X, np.arange(28) / 10).table_["pvalue"].isna().all()
    with pytest.warns(InferenceWarning, match="most values are tied"):
        model.fit(X, np.eye(28)[3] + np.eye(28)[8])


def test_many_treatments_in_two_blocks_get_no_tests_under_long_tails():
    X, y = make_heteroscedastic((20, 2), n=1, random_state=0)
    y[0] = 50
    with pytest.warns(InferenceWarning, match="tell an outlier from an effect"):
        table = MMLContrasts(factors="A", **SEEDED).fit(X, y).table_
    assert table[["pvalue", "lower", "upper"]].isna().all(axis=None)
    assert table["estimate"].notna().all()
