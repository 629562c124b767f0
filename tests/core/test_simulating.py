"""A fit simulates new responses from the model that it found."""

import numpy as np
import pandas as pd
import pytest

from skmulti import Anova, GLMAnova, MixedAnova, MMLAnova
from skmulti._data.reading import read_rows, sample_of_rows
from tests.helpers import Z

N_DRAWS = 4000
RNG = np.random.default_rng(0)
ROW = np.arange(48)
X = pd.DataFrame({"A": ROW % 3, "site": ROW // 6, "w": 1.0 + ROW % 2})
Y = 50 + X["A"] + RNG.normal(0, 3, 8)[X["site"]] + RNG.normal(size=48)


def fit_and_draws(model, X, y):
    observations = read_rows(model._design, model._read_factors(X, reset=True), y, None)
    fit = model._fit(sample_of_rows(model._design, observations))
    rng = np.random.default_rng(1)
    return model.fit(X, y), np.array([fit.simulate(rng) for _ in range(N_DRAWS)])


def assert_moments(draws, mean, variance):
    """The first rows' means and variances, within their Monte Carlo errors."""
    own, mean, variance = draws[:, :4], mean[:4], np.asarray(variance)[:4]
    assert np.all(np.abs(own.mean(axis=0) - mean) < Z * np.sqrt(variance / N_DRAWS))
    assert np.all(np.abs(own.var(axis=0) / variance - 1) < Z * np.sqrt(2.1 / N_DRAWS))


def test_least_squares():
    model, draws = fit_and_draws(Anova(method="f", precision="w"), X[["A", "w"]], Y)
    sum_sq, df = model.table_.loc["Residual", ["sum_sq", "df"]]
    assert_moments(draws, model.predict(X[["A", "w"]]), sum_sq / df / X["w"])


def test_counts():
    table = X[["A", "w"]]
    model, draws = fit_and_draws(
        GLMAnova(exposure="w", dispersion=1), table, RNG.poisson(20 * X["w"])
    )
    assert_moments(draws, model.predict(table), model.predict(table))


def test_a_mixed_model_draws_its_random_effects_afresh():
    intercepts = MixedAnova(random="site", random_slopes={}, precision="w")
    model, draws = fit_and_draws(intercepts, X, Y)
    of_site, of_row = model.variance_components_["estimate"]
    assert_moments(draws, model.predict(X.assign(site=99)), of_site + of_row / X["w"])


def test_a_method_without_a_distribution_refuses():
    with pytest.raises(ValueError, match="no distribution"):
        fit_and_draws(MMLAnova(calibration="asymptotic"), X[["A"]], Y)
