"""The default prior, and what the posterior says of each effect."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from skmulti import SignErrorController
from skmulti.datasets import make_effects
from skmulti.plot import SignErrorDisplay
from skmulti.signs import AsymmetricLaplace, NormalMixture, _posteriors
from tests.calibration.real_effects import draw
from tests.helpers import read_data

POSTERIOR = ["shrunken", "lower", "upper", "sign_error"]
LIFTS = draw("spiky", 1000, True, 0)[0]


def fit(X, **params):
    return SignErrorController(**{"method": "posterior", "alpha": 0.05} | params).fit(X)


def test_the_choice_of_prior():
    assert isinstance(fit(make_effects(random_state=0)[0]).prior_, AsymmetricLaplace)
    assert "units of the estimates" in fit(LIFTS).summary().facts["Prior"]
    # Effects that grow with their standard errors belong on the scale of z.
    z = draw("spiky", 1000, False, 0)[0]["estimate"]
    growing = LIFTS.assign(estimate=z * LIFTS["std_error"])
    assert fit(growing).summary().facts["Prior"] == "normal_mixture"
    # So do those whose standard errors are themselves noisy.
    assert fit(LIFTS.assign(df=4)).summary().facts["Prior"] == "normal_mixture"
    skewed = draw("skewed", 2000, False, 0)[0]
    assert fit(skewed).prior_.skew < 0.45
    assert fit(skewed, lean=False).prior_.skew == pytest.approx(0.5)


@pytest.mark.parametrize("method", ["by", "loose", "loose_exact"])
def test_methods_without_a_prior_ignore_it(method):
    auto, laplace = (
        fit(LIFTS, method=method, prior=prior) for prior in ("auto", "laplace")
    )
    assert_array_equal(auto.table_.iloc[:, :3], laplace.table_.iloc[:, :3])
    assert_array_equal(auto.acceptance_region_, laplace.acceptance_region_)


@pytest.mark.parametrize(
    "prior",
    [
        AsymmetricLaplace(0.4, 0.3),
        NormalMixture((0.8, 0.2), (0.1, 3.0), (0.5, 0.1)),
        stats.t(3, 0.5, 1.5),
    ],
)
def test_the_posterior_against_quadrature(prior):
    z = np.array([-7, -2.5, -0.3, 1.2, 2.4, 3.1, 12])
    theta = np.arange(-20, 25, 2e-4) + 1e-4
    weights = prior.pdf(theta) * stats.norm.pdf(z[:, None] - theta)
    weights /= weights.sum(axis=1, keepdims=True)
    ends = [np.interp([0.025, 0.975], own, theta) for own in weights.cumsum(axis=1)]
    negative = weights @ (theta < 0)
    expected = np.c_[weights @ theta, ends, np.minimum(negative, 1 - negative)]
    is_closed_form = isinstance(prior, AsymmetricLaplace | NormalMixture)
    table = fit(z, prior=prior).table_
    assert_allclose(table[POSTERIOR], expected, atol=3e-4 if is_closed_form else 0.01)


@pytest.mark.parametrize("is_unequal", [False, True])
def test_the_grid_for_many_effects_against_each_one(is_unequal, monkeypatch):
    table = draw("spiky", 5000, is_unequal, 1)[0]
    quick = fit(table, method="tight").table_[POSTERIOR]
    monkeypatch.setattr(_posteriors, "MAX_EXACT", 5000)
    error = (quick - fit(table, method="tight").table_[POSTERIOR]).abs()
    assert error["sign_error"].max() < 0.005
    assert error["shrunken"].div(table["std_error"]).max() < 0.02
    in_errors = error[["lower", "upper"]].div(table["std_error"], axis=0)
    assert in_errors.quantile(0.99).max() < 0.05


def test_a_flat_prior_gives_the_t_intervals():
    table = pd.DataFrame(
        {"estimate": [3.0, -8, 0.5], "std_error": [1, 2, 0.5], "df": [3, 9, 40]}
    )
    found = fit(table, method="loose", prior=NormalMixture((1.0,), (1e4,))).table_
    expected = stats.t.interval(
        0.95, table["df"], table["estimate"], table["std_error"]
    )
    assert_allclose(found[["lower", "upper"]].T, expected, 1e-5)


def test_ab_tests_beside_ashr():
    """The s-values of ash(estimate, std_error), in ashr 2.2, give 117 signs."""
    table = fit(read_data("ab_test_lifts.csv")).table_
    signed = table.query("sign != 0")
    assert abs(len(signed) - 117) <= 0.05 * 117
    assert signed["sign_error"].mean() <= 0.05


def test_order_units_and_reflection():
    model = fit(LIFTS)
    other = LIFTS.sample(frac=1, random_state=0) * [-1e-6, 1e-6]
    table = fit(other).table_.loc[LIFTS.index]
    assert_array_equal(table["sign"], -model.table_["sign"])
    expected = model.table_[["shrunken", "upper", "lower"]]
    assert_allclose(-1e6 * table[POSTERIOR[:3]], expected, atol=1e-4)


def test_new_rows_are_judged_by_their_standard_errors_too():
    model = pickle.loads(pickle.dumps(fit(LIFTS)))
    assert_array_equal(model.predict(LIFTS), model.table_["sign"])
    assert_array_equal(model.table_["sign"] != 0, model.table_["min_alpha"] <= 0.05)
    new = pd.DataFrame({"estimate": [0.06, 6000, np.inf], "std_error": [0.01, 1000, 1]})
    assert_array_equal(model.predict(new), [1, 0, 1])
    laplace = fit(LIFTS, method="loose", prior="laplace")
    assert model.score(LIFTS) > laplace.score(LIFTS)
    assert (
        SignErrorDisplay.from_estimator(model, kind="prior").ax_.get_yscale()
        == "function"
    )


def test_missing_and_extreme_rows():
    table = LIFTS.copy()
    table.iloc[:4, 0] = np.nan, np.inf, -1e30, 0
    model = fit(table, nan_policy="omit")
    found = model.table_[:4]
    assert found["sign"].tolist() == model.predict(table)[:4].tolist() == [0, 1, -1, 0]
    assert_allclose(found["shrunken"], table["estimate"][:4], atol=0.05)
