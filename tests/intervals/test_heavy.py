"""The heavy prior, and shrunken means under skew."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

from skmulti import FABInterval
from skmulti.datasets import load_ivory
from tests.helpers import quietly, read_data

MODES = ["unequal", "equal", "known"]


def summaries(n, far=0.0, n_groups=40, seed=0):
    rng = np.random.default_rng(seed)
    mean = rng.normal(0, np.hypot(0.3, n**-0.5), n_groups)
    mean[0] += far
    return {"n": n, "mean": mean, "var": rng.chisquare(n - 1, n_groups) / (n - 1)}


def fit(cells, **params):
    model = FABInterval(**{"prior": "heavy"} | params)
    return model.fit_summary(pd.Series(range(len(cells["mean"]))), **cells)


def relative_width(model):
    return model.table_.eval("(upper - lower) / (t_upper - t_lower)")


@pytest.mark.parametrize("variance", ["unequal", "known"])
@pytest.mark.parametrize("far", [0, 1.5, 3, 8])
def test_against_solving_for_each_acceptance_region(variance, far):
    cells = summaries(8, far)
    model = fit(cells, variance=variance)
    prior, error = model.prior_.iloc[0], np.sqrt(cells["var"][0] / 8)
    null, errors = stats.norm, np.array([error])
    if variance == "unequal":
        null, shares = stats.t(7), (np.arange(400) + 0.5) / 400
        errors = (
            8 * stats.gamma.ppf(shares, prior["prior_shape"]) / prior["prior_rate"]
        ) ** -0.5
    unit = np.mean(errors**-2) ** -0.5

    def ratio(t, theta):
        gap, spread = (
            prior["prior_mean"] - theta,
            np.sqrt(prior["prior_var"] + errors**2),
        )
        shrink, shift = errors / spread, gap / spread
        body = (
            stats.norm.pdf(t * shrink - shift)
            if null is stats.norm
            else stats.nct.pdf(t * shrink, 7, shift)
        )
        tails = unit * stats.cauchy.pdf(
            gap, scale=3 * np.sqrt(prior["prior_var"] + unit**2)
        )
        return (0.98 * np.mean(body * shrink) + 0.02 * tails) / null.pdf(t)

    def region(theta):
        least = null.sf(2.2 * null.isf(0.025))

        def imbalance(spent):
            return np.log(
                ratio(null.ppf(spent), theta) / ratio(null.isf(0.05 - spent), theta)
            )

        bounds = least, 0.05 - least
        if imbalance(bounds[0]) < 0 or imbalance(bounds[1]) > 0:
            spent = bounds[int(imbalance(bounds[1]) > 0)]
        else:
            spent = optimize.brentq(imbalance, *bounds)
        return null.ppf(spent), null.isf(0.05 - spent)

    mean, lower, upper = model.table_.loc[0, ["mean", "lower", "upper"]]
    assert_allclose((mean - upper) / error, region(upper)[0], 0.005)
    assert_allclose((mean - lower) / error, region(lower)[1], 0.005)


@pytest.mark.parametrize("variance", MODES)
@pytest.mark.parametrize("n", [2, 5, 50])
def test_a_far_group_returns_to_its_t_interval(variance, n):
    for far in np.array([2, 4, 6, 10, 30]) / np.sqrt(n):
        assert relative_width(fit(summaries(n, far), variance=variance)).max() <= 1.6
    model = fit(summaries(n, 1e4), variance=variance)
    mean, lower, upper = model.table_.loc[0, ["mean", "lower", "upper"]]
    assert_allclose(upper - mean, mean - lower, 0.02)
    assert_allclose(model.table_.loc[0, "shrunken"], model.table_.loc[0, "mean"])
    assert relative_width(model).mean() < 0.95  # and the rest still gain


def test_ivory():
    ivory = load_ivory()
    cells = {name: ivory[name].to_numpy() for name in ("n", "mean", "var")}
    normal = fit(cells, prior="normal")
    assert round(relative_width(normal).max()) == 5
    assert any('prior="heavy"' in note for note in normal.summary().notes)
    assert relative_width(fit(cells)).max() < 1.01


@pytest.mark.parametrize("variance", MODES)
def test_shift_scale_and_reflection(variance):
    cells = summaries(5, 3)
    moved = cells | {"mean": 1e6 - 7 * cells["mean"], "var": 49 * cells["var"]}
    ends = fit(cells, variance=variance).table_[["lower", "shrunken", "upper"]]
    after = fit(moved, variance=variance).table_[["upper", "shrunken", "lower"]]
    assert_allclose((1e6 - after) / 7, ends, atol=1e-6)


@pytest.mark.parametrize("prior", ["normal", "heavy"])
@pytest.mark.parametrize("step", [1, 20])
def test_skewed_spending_is_not_underestimated(prior, step):
    rows = read_data("medical_spending.csv.gz")[::step]
    X, y = rows[["site", "plan"]], rows["spending"]
    with quietly():  # a group of one
        predicted = FABInterval(prior=prior).fit(X, y).predict(X)
    assert abs(predicted.mean() - y.mean()) < 0.5 * y.sem()


def test_own_variances_still_count_when_data_are_symmetric():
    rng = np.random.default_rng(0)
    truth, sd = rng.normal(0, 0.5, 500), rng.lognormal(0, 0.8, 500)
    X = pd.DataFrame({"g": np.repeat(range(500), 6)})
    y = rng.normal(truth[X["g"]], sd[X["g"]])
    own, pooled = (
        np.mean((FABInterval(variance=kind).fit(X, y).table_["shrunken"] - truth) ** 2)
        for kind in ("unequal", "equal")
    )
    assert own < pooled
