"""FABInterval with a regression for the prior mean."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats
from sklearn.base import clone

from skmulti import FABInterval, InferenceWarning
from skmulti.intervals import fab_t_interval
from skmulti.plot import IntervalDisplay
from tests.helpers import quietly, read_data
from tests.intervals.nested import plain_prior

MODES = ["unequal", "equal"]
RESULTS = ["table_", "prior_", "overall_prior_", "slopes_"]


def make_data(n_groups):
    """Covariate u is constant in a group, and v varies in it."""
    rng = np.random.default_rng(0)
    group = np.repeat(np.arange(n_groups), rng.integers(3, 9, n_groups))
    u, v, effect = rng.normal(size=(3, n_groups))[:, group]
    sd = rng.uniform(0.4, 2, n_groups)[group]
    X = pd.DataFrame({"u": 5 + u, "g": group, "v": rng.normal(v, 0.3)})
    return X, pd.Series(rng.normal(2 * u - v + effect, sd))


X, y = make_data(24)


def fit(X=X, y=y, **params):
    return FABInterval(covariates=list(X.columns.drop("g")), **params).fit(X, y)


def plain_regression(X, y):
    """Coefficients, their covariance and the prior variance, by a general minimiser."""
    n, mean, var = y.groupby(X["g"]).agg(["count", "mean", "var"]).to_numpy().T
    *_, shape, rate = plain_prior(n, mean, var)
    sampling = (2 * rate + (n - 1) * var) / (2 * shape + n - 1) / n
    design = np.column_stack([np.ones(len(n)), X.groupby("g").mean()])

    def deviance(p):
        total = sampling + p[-1] ** 2
        return np.sum(np.log(total) + (mean - design @ p[:-1]) ** 2 / total)

    start = [*np.linalg.lstsq(design, mean)[0], 1]
    *beta, tau = optimize.minimize(deviance, start, jac="3-point", tol=1e-10).x
    weights = 1 / (sampling + tau**2)
    covariance = np.linalg.inv(design.T * weights @ design)
    return np.array(beta), covariance, tau**2, weights, design


def test_radon_with_uranium():
    """The ratios come from an independent trial, which was narrower in 80 of 82."""
    radon = read_data("textbook/radon_uranium.csv")
    for covariates, expected, least in [([], 1.30, 75), (["uranium"], 1.35, 80)]:
        model = FABInterval(covariates=covariates or None, allow_skew=False)
        with pytest.warns(InferenceWarning, match="^Groups of one[^\n]*$"):
            model.fit(radon[["county", *covariates]], radon["log.radon"])
        ratio = model.table_.query("n > 1").eval(
            "(t_upper - t_lower) / (upper - lower)"
        )
        assert (len(ratio), round(ratio.mean(), 2)) == (82, expected)
        assert (ratio > 1).sum() >= least


def test_each_prior_against_a_plain_fit():
    model = fit()
    for group in range(0, 24, 5):
        own = X["g"] == group
        beta, covariance, var, weights, _ = plain_regression(X[~own], y[~own])
        row = np.array([1, *X[own][["u", "v"]].mean()])
        from_slopes = row @ covariance @ row - 1 / weights.sum()
        expected = [row @ beta, var + from_slopes]
        assert_allclose(model.prior_.loc[group].iloc[:2], expected, 1e-4, 1e-5)
    cells = y.groupby(X["g"]).agg(n="count", mean="mean", sd="std")
    # The part of the prior mean that echoes the group's own error is taken out.
    v, error = (own - own.groupby(X["g"]).transform("mean") for own in (X["v"], y))
    others = [X["g"] != group for group in range(24)]
    slopes = np.array([plain_regression(X[own], y[own])[0][2] for own in others])
    stretch = 1 / (1 - slopes * (v @ error) / (error @ error))
    prior = model.prior_.copy()
    prior["prior_mean"] += (stretch - 1) * (prior["prior_mean"] - cells["mean"])
    prior[["prior_var", "prior_rate"]] *= stretch[:, None] ** 2
    ends = fab_t_interval(**cells, **prior)
    assert_allclose(model.table_[["lower", "upper"]].T, ends, atol=1e-7)


def test_overall_results_against_a_plain_fit():
    model = fit()
    beta, covariance, var, weights, design = plain_regression(X, y)
    at_means = beta @ [1, X["u"].mean(), X["v"].mean()]
    assert_allclose(model.overall_prior_.iloc[:2], [at_means, var], 1e-4)

    residuals = model.table_["mean"] - design @ beta
    inflation = max(weights @ residuals**2 / 21, 1)
    std_error = np.sqrt(inflation * np.diag(covariance)[1:])
    ends = stats.t.interval(0.95, 21, beta[1:], std_error)
    slopes = model.slopes_[["estimate", "std_error", "lower", "upper"]]
    assert_allclose(slopes.T, [beta[1:], std_error, *ends], 1e-4)
    assert (slopes.index.name, list(slopes.index)) == ("covariate", ["u", "v"])

    shrunken = design @ beta + var * weights * residuals
    assert_allclose(model.table_["shrunken"], shrunken, atol=1e-4)
    pull = 1 - var * weights
    posterior = pull * var + pull**2 * np.diag(design @ covariance @ design.T)
    df = 2 * model.overall_prior_["prior_shape"] + model.table_["n"] - 1
    upper = shrunken + stats.t.isf(0.025, df) * np.sqrt(posterior)
    assert_allclose(model.table_["bayes_upper"], upper, atol=1e-4)

    new = pd.DataFrame({"u": [9.0, 9, 2], "g": [3, 99, 99], "v": [1.0, 1, 0]})
    rows = np.array([[1, 9, 1], [1, 2, 0]])
    spread = np.sqrt(var + np.diag(rows @ covariance @ rows.T))
    expected = [rows @ beta, *stats.norm.interval(0.95, rows @ beta, spread)]
    encoded = pickle.loads(pickle.dumps(model)).transform(new)
    assert_allclose(encoded[1:].T, expected, 1e-4)
    assert_allclose(encoded[0], model.table_.loc[3, ["shrunken", "lower", "upper"]])


@pytest.mark.parametrize("n_folds", ["auto", 2, 7])
@pytest.mark.parametrize("variance", MODES)
def test_own_responses_play_no_part_in_a_prior(variance, n_folds):
    changed = y.where(X["g"] != 4, 1e3 + 50 * y)
    with quietly():
        before, after = (
            fit(X, values, variance=variance, n_folds=n_folds).prior_
            for values in (y, changed)
        )
    assert_allclose(after.loc[4], before.loc[4], 1e-7)
    assert not np.allclose(after, before)


@pytest.mark.parametrize("variance", MODES)
def test_row_order_and_chunks(variance):
    expected = fit(variance=variance)
    order = np.random.default_rng(0).permutation(len(y))
    shuffled = fit(X.iloc[order], y.iloc[order], variance=variance)
    chunked = FABInterval(covariates=["u", "v"], variance=variance)
    with quietly():
        for rows in np.array_split(order, 4):
            chunked.partial_fit(X.iloc[rows], y.iloc[rows])
    for model in (shuffled, chunked):
        for name in RESULTS:
            assert_allclose(getattr(model, name), getattr(expected, name), 1e-6, 1e-7)


def test_blocks_of_priors_and_workers_agree():
    X, y = make_data(7000)
    one, two = (fit(X, y, variance="equal", n_jobs=jobs) for jobs in (1, 2))
    assert one.table_.equals(two.table_)
    assert np.corrcoef(one.prior_["prior_mean"], one.table_["mean"])[0, 1] > 0.8


@pytest.mark.parametrize("variance", MODES)
@pytest.mark.parametrize(("shift", "scale"), [(1e6, 1), (0, -1e-100), (0, 1e100)])
def test_shift_and_scale(variance, shift, scale):
    expected = fit(variance=variance)
    slopes = expected.slopes_["estimate"]
    moved = fit(X.assign(u=shift + scale * X["u"]), variance=variance)
    assert_allclose(moved.table_, expected.table_, atol=1e-6)
    assert_allclose(moved.slopes_["estimate"] * [scale, 1], slopes, 1e-6)
    moved = fit(X, shift + abs(scale) * y, variance=variance)
    table = (moved.table_.iloc[:, 1:] - shift) / abs(scale)
    assert_allclose(table, expected.table_.iloc[:, 1:], atol=1e-6)
    assert_allclose(moved.slopes_["estimate"] / abs(scale), slopes, 1e-6)


@pytest.mark.parametrize(
    ("extra", "message"),
    [
        (0.1, "'w' is constant"),
        (X["v"] - X.groupby("g")["v"].transform("mean"), "'w' .* same mean in every"),
        (3 * X["u"] - X["v"] + 1, "'w' are collinear"),
    ],
)
def test_a_redundant_covariate_is_ignored(extra, message):
    with pytest.warns(InferenceWarning, match=message):
        model = fit(X.assign(w=extra))
    expected = fit()
    assert_allclose(model.table_, expected.table_, atol=1e-7)
    assert_allclose(model.slopes_[:2], expected.slopes_, 1e-6)
    assert model.slopes_.loc["w"].isna().all()


def test_a_covariate_that_is_constant_without_one_group():
    with pytest.warns(InferenceWarning, match="prior for 4 ignores covariate 'w'"):
        model = fit(X.assign(w=(X["g"] == 4).astype(float)))
    assert_allclose(model.prior_.loc[4], fit().prior_.loc[4], 1e-7)
    assert np.isfinite(model.slopes_).all(axis=None)


@pytest.mark.parametrize("variance", MODES)
@pytest.mark.parametrize("n_groups", [1, 2, 3, 4, 5])
def test_too_few_groups_go_without_the_covariates(variance, n_groups):
    X, y = make_data(n_groups)
    with pytest.warns(
        InferenceWarning, match="(?s)Too few.*'u', 'v'|'u', 'v'.*Too few"
    ):
        model = fit(X, y, variance=variance)
    with quietly():
        plain = FABInterval(variance=variance).fit(X[["g"]], y)
    assert_allclose(model.table_.iloc[:, :6], plain.table_.iloc[:, :6], atol=1e-7)
    assert model.slopes_["estimate"].isna().all() == (n_groups < 5)
    assert np.isfinite(model.transform(X.assign(g=X["g"] + X.index % 2))).all()


def test_a_covariate_that_is_correlated_within_groups_is_left_out():
    with pytest.warns(
        InferenceWarning, match="'v' varies within groups.*prior ignores it"
    ):
        model = fit(X, y + 5 * X["v"])
    others = [name for name in model.covariates if name != "v"]
    without = clone(model).set_params(covariates=others)
    without.fit(X.drop(columns="v"), y + 5 * X["v"])
    assert_allclose(model.table_, without.table_)


@pytest.mark.parametrize("prior", ["normal", "heavy"])
@pytest.mark.parametrize("variance", ["unequal", "equal"])
def test_summaries_with_covariates_of_whole_groups(variance, prior):
    rows = X[["g", "u"]]
    model = FABInterval(covariates="u", variance=variance, prior=prior)
    expected = clone(model).fit(rows, y)
    by_label = pd.Series(y).groupby(rows["g"]).agg(["size", "mean", "std"])[::-1]
    model.fit_summary(
        rows.drop_duplicates(),
        n=by_label["size"],
        mean=by_label["mean"],
        sd=by_label["std"],
    )
    assert_allclose(model.table_, expected.table_, 1e-6)
    assert_allclose(model.slopes_, expected.slopes_, 1e-6)
    new = pd.DataFrame({"g": [0, 99], "u": 5.0})
    assert_allclose(model.transform(new), expected.transform(new), 1e-6)


def test_known_variances_with_a_covariate_are_the_fay_herriot_model():
    rng = np.random.default_rng(0)
    areas = pd.DataFrame({"area": range(30), "x": rng.normal(size=30)})
    sd = rng.uniform(0.5, 1, 30)
    mean = rng.normal(2 * areas["x"], np.hypot(sd, 1))
    model = FABInterval(variance="known", covariates="x")
    model.fit_summary(areas, n=1, mean=mean, sd=sd)
    weights = 1 / (sd**2 + model.overall_prior_["prior_var"])
    line = np.polyval(np.polyfit(areas["x"], mean, 1, w=weights**0.5), areas["x"])
    assert_allclose(model.table_["shrunken"], mean + sd**2 * weights * (line - mean))
    assert_allclose(np.sum((weights * (mean - line)) ** 2), weights.sum())


def test_a_new_fit_forgets_the_covariates():
    model = fit().set_params(covariates=None).fit(X[["g"]], y)
    assert not hasattr(model, "slopes_")
    unseen = model.predict(pd.DataFrame({"g": [0, 99]}))[1]
    assert unseen == model.overall_prior_["prior_mean"]
    assert IntervalDisplay.from_estimator(model).prior_means_ is None


def test_display_marks_each_prior_mean():
    model = fit()
    order = model.table_["shrunken"].sort_values(ascending=False).index
    expected = model.prior_.loc[order, "prior_mean"]
    model.prior_["prior_mean"] = 0.0
    display = IntervalDisplay.from_estimator(model)
    assert display.reference is None
    assert_allclose(display.prior_means_.get_offsets()[:, 0], expected)
