"""MixedAnova against dense algebra, against Anova, and against itself."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from skmulti import Anova, InferenceWarning, MeanComparisons, MixedAnova
from skmulti._fit.mixed import optimize, problem
from skmulti.plot import (
    InteractionDisplay,
    IntervalDisplay,
    MeansDisplay,
    ResidualDisplay,
)
from tests.helpers import assert_rate, quietly
from tests.mixed.designs import KINDS, Dense, random_design

FIXED = {"terms": ["t"], "covariates": "x", "random_slopes": {}}
TIME = {"subject": "a", "time": "visit"}
MODELS = {name: params for name, (params, _) in KINDS.items()} | {
    "no random term": {"variance_by": "t"},
    "variance_by": {"random": ["a", "b"], "variance_by": "t"},
    "slope and variance_by": KINDS["slope"][0] | {"variance_by": "t"},
    "precision": {"random": ["a", "b"], "precision": "w"},
    "unstructured": TIME | {"correlation": "unstructured"},
    "unstructured by arm": TIME | {"correlation": "unstructured", "variance_by": "arm"},
    "unstructured and crossed": TIME | {"random": ["b"], "precision": "w"},
}


def rich_data(params, seed=0):
    """Every source of variance is large, so that no estimate is on a boundary."""
    rng = np.random.default_rng(seed)
    X = pd.DataFrame({"a": np.repeat(range(40), 4), "visit": np.tile(range(4), 40)})
    X = X.assign(arm=X["a"] % 2, x=rng.normal(3, 2, 160), w=rng.uniform(1, 5, 160))
    X = X.assign(t=rng.choice(["t1", "t2", "t3"], 160), b=rng.integers(8, size=160))
    t_code = X["t"].str[1].astype(int)
    y = rng.normal(size=160) + t_code
    for level, amount in (
        (X["a"], 2),
        (X["b"], 2),
        (X["a"], X["x"] / 2),
        (X["b"] * 4 + t_code, 2),
    ):
        y += amount * rng.normal(size=level.max() + 1)[level]
    y += 2 * rng.normal(size=320)[X["a"] * 8 + X["b"]]
    kept = rng.random(160) > 0.15
    return X[kept] if "precision" in params else X[kept].drop(columns="w"), y[kept]


def fit(X, y, **params):
    return MixedAnova(**FIXED | params).fit(X, y)


@pytest.mark.parametrize("is_sparse", [False, True])
@pytest.mark.parametrize("name", MODELS)
def test_against_the_whole_covariance_matrix(name, is_sparse, monkeypatch):
    monkeypatch.setattr(problem, "_FEW_ENTRIES", 0 if is_sparse else 2**16)
    X, y = rich_data(MODELS[name])
    for method in "kenward_roger", "satterthwaite":
        model = fit(X, y, method=method, **MODELS[name])
        dense = Dense(X, y, model)
        assert_allclose(model.log_likelihood_, dense.log_likelihood, 1e-9)
        is_interior = not any(
            "singular" in n or "zero" in n for n in model.summary().notes
        )
        if is_interior:
            assert dense.score @ np.linalg.solve(dense.expected, dense.score) < 1e-6
        if is_interior or method == "kenward_roger":
            columns = ["estimate", "std_error", "df"]
            row = model.compare("t").table_.loc["t3 - t2", columns]
            assert_allclose(
                row.astype(float), dense.contrast(np.array([0, -1, 1, 0]), method), 1e-3
            )
            assert_allclose(
                model.slopes_.loc["x", columns],
                dense.contrast(np.eye(4)[3], method),
                1e-3,
            )
    if model.time is None:
        n_errors = 3 if model.variance_by else 1
        errors = np.tensordot(dense.values[-n_errors:], dense.parts[-n_errors:], 1)
        assert_allclose(model.predict(X), y - errors @ dense.Py, atol=1e-6)


@pytest.mark.parametrize("key", ["a", "b"])
def test_prediction_errors_against_hendersons_formula(key):
    X, y = rich_data({})
    model = fit(X, y, random=["a", "b"])
    dense, Z = Dense(X, y, model), pd.get_dummies(X[key]).to_numpy(float)
    variance = model.variance_components_.loc[key, "estimate"]
    errors = variance - variance**2 * np.diag(Z.T @ dense.P @ Z)
    table = model.random_effects_[key]
    assert_allclose(
        table[["estimate", "std_error"]].T,
        [variance * Z.T @ dense.Py, errors**0.5],
        1e-6,
    )
    assert_allclose(
        IntervalDisplay.from_estimator(model, random=key).table["estimate"],
        np.sort(table["estimate"])[::-1],
    )


@pytest.mark.parametrize("variance_by", [None, "visit"])
@pytest.mark.parametrize("correlation", ["ar1", "compound"])
def test_patterned_covariances_are_at_their_optimum(correlation, variance_by):
    X, y = rich_data({})
    model = fit(X, y, correlation=correlation, variance_by=variance_by, **TIME)
    matrix = model.covariances_["a"]
    model.set_params(variance_by=None)
    assert_allclose(Dense(X, y, model).log_likelihood, model.log_likelihood_, 1e-9)
    sd, lags = np.sqrt(np.diag(matrix)), np.abs(np.subtract.outer(range(4), range(4)))
    rho, lags = (
        matrix.iloc[0, 1] / sd[0] / sd[1],
        lags if correlation == "ar1" else lags > 0,
    )
    assert_allclose(matrix, np.outer(sd, sd) * rho**lags)
    for step in -0.003, 0.003:
        for other_sd, other_rho in (sd * (1 + step), rho), (sd, rho + step):
            model.covariances_["a"] = pd.DataFrame(
                np.outer(other_sd, other_sd) * other_rho**lags
            )
            assert Dense(X, y, model).log_likelihood < model.log_likelihood_


def split_plot(n_plots=3, seed=0):
    rng = np.random.default_rng(seed)
    plot = np.repeat(np.arange(3 * n_plots), 3)
    X = pd.DataFrame(
        {"whole": plot % 3, "sub": np.tile(range(3), 3 * n_plots), "plot": plot}
    )
    return X, rng.normal(0, 2, 3 * n_plots)[plot] + rng.normal(size=len(X)) + 0.4 * X[
        "sub"
    ]


@pytest.mark.parametrize("method", ["kenward_roger", "satterthwaite"])
@pytest.mark.parametrize("params", [{}, {"time": "sub", "correlation": "compound"}])
@pytest.mark.parametrize("n_plots", [2, 4])
def test_balanced_designs_give_the_exact_strata(method, params, n_plots):
    X, y = split_plot(n_plots)
    exact = Anova(subject="plot", sphericity="assumed").fit(X, y)
    model = MixedAnova(subject="plot", method=method, **params).fit(X, y)
    columns = ["statistic", "df", "df_error", "pvalue"]
    assert_allclose(model.table_[columns], exact.table_[columns], 1e-5)
    assert_allclose(
        model.compare("whole").table_["pvalue"],
        exact.compare("whole").table_["pvalue"],
        1e-4,
    )


def test_the_bootstrap_gives_the_exact_strata_too():
    X, y = split_plot(4)
    exact = Anova(subject="plot", sphericity="assumed").fit(X, y).table_
    model = MixedAnova(
        subject="plot", method="bootstrap", n_resamples=199, random_state=0
    )
    assert_rate(
        model.fit(X, y).table_["pvalue"],
        exact["pvalue"].to_numpy(),
        199,
        rounding=0.005,
    )


@pytest.mark.parametrize("ss_type", [1, 2, 3])
def test_without_random_terms_it_is_least_squares(ss_type):
    X, y = rich_data({})
    params = {"covariates": "x", "ss_type": ss_type}
    X = X[["t", "arm", "x"]]
    expected = Anova(**params).fit(X, y).table_["pvalue"][:-1]
    assert_allclose(MixedAnova(**params).fit(X, y).table_["pvalue"], expected, 1e-6)


@pytest.mark.parametrize("kind", KINDS)
def test_row_order_labels_and_units(kind):
    X, y, params = random_design(1, kind)
    order = np.random.default_rng(0).permutation(len(X))
    other = X.assign(a=[f"s{99 - a}" for a in X["a"]], x=(X["x"] - 7) * 1e3).iloc[order]
    with quietly():
        model, moved = (
            fit(X, y, **params),
            fit(other, 1e8 - 50 * y.iloc[order], **params),
        )
    assert_allclose(moved.table_["pvalue"], model.table_["pvalue"], 1e-3)
    assert_allclose(
        (1e8 - moved.predict(other)) / 50, model.predict(X)[order], atol=1e-4 * y.std()
    )
    assert_allclose(
        moved.variance_components_["share"],
        model.variance_components_["share"],
        atol=1e-4,
    )


def test_new_levels_weights_pickles_and_plots():
    X, y = split_plot()
    model = pickle.loads(pickle.dumps(MixedAnova(random="plot").fit(X, y)))
    effects = model.random_effects_["plot"]["estimate"].to_numpy()[X["plot"]]
    model.random_effects_["plot"]["estimate"] = 0.0  # the table is the user's
    assert_allclose(model.predict(X) - model.predict(X.assign(plot=99)), effects)
    piped = MeanComparisons(estimator=MixedAnova(random="plot"), factors="sub").fit(
        X, y
    )
    assert_allclose(piped.table_["pvalue"], model.compare("sub").table_["pvalue"])
    assert_allclose(piped.predict(X), model.predict(X))
    assert piped.summary().title == "Tukey-Kramer comparisons, Kenward-Roger df"
    assert_allclose(
        MeansDisplay.from_estimator(piped).table["mean"], y.groupby(X["sub"]).mean()
    )
    assert_allclose(
        InteractionDisplay.from_estimator(model).mean.stack(),
        y.groupby([X["whole"], X["sub"]]).mean(),
    )
    assert_allclose(
        ResidualDisplay.from_estimator(model, X, y).residuals, y - model.predict(X)
    )
    counts = np.arange(len(X)) % 2 + 1
    weighted = MixedAnova(random="plot").fit(X, y, sample_weight=counts)
    repeated = MixedAnova(random="plot").fit(
        X.loc[X.index.repeat(counts)], y.repeat(counts)
    )
    assert_allclose(weighted.table_["pvalue"], repeated.table_["pvalue"])


def test_a_variance_of_zero_is_a_result():
    X, y = split_plot()
    y = y - 0.95 * y.groupby(X["plot"]).transform("mean")
    model = MixedAnova(random="plot", method="satterthwaite").fit(X, y)
    estimate, lower, upper, share = model.variance_components_.loc["plot"]
    assert estimate == lower == share == 0 < upper
    assert any("estimated as zero" in note for note in model.summary().notes)
    assert_allclose(
        model.table_["pvalue"],
        Anova().fit(X[["whole", "sub"]], y).table_["pvalue"][:3],
        1e-4,
    )


def test_a_fit_that_has_not_converged_gives_no_tests(monkeypatch):
    monkeypatch.setattr(optimize, "MAX_STEPS", 1)
    with pytest.warns(InferenceWarning, match="did not converge"):
        model = MixedAnova(random="plot").fit(*split_plot())
    assert not model.converged_
    assert model.table_["pvalue"].isna().all()
    assert model.variance_components_["upper"].isna().all()
    with pytest.warns(InferenceWarning, match="did not converge"):
        assert model.compare("sub").table_["pvalue"].isna().all()


def test_auto_says_which_correlation_it_took():
    for n_plots, expected in (1, "first-order"), (5, "unstructured"):
        X, y = split_plot(n_plots)
        model = MixedAnova(subject="plot", time="sub").fit(X.drop(columns="whole"), y)
        assert model.summary().facts["Correlation"].startswith(expected)


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"random": "one"}, "'one' has one level"),
        ({"random": "row"}, "'row' has one row in each level"),
        ({"subject": "whole", "time": "sub"}, r"more than one row: \(0, 0\)"),
        (
            {"random": ["plot", "copy"]},
            "cannot tell the variances of 'plot', 'copy' apart",
        ),
        ({"random": "whole"}, "cannot identify the covariance of 'whole'"),
        (
            {"random": "plot", "random_slopes": {"plot": "sub"}},
            "'plot', 'Residual' apart",
        ),
        (
            {
                "random": "plot",
                "subject": "plot",
                "time": "sub",
                "correlation": "compound",
            },
            "apart",
        ),
        (
            {"random": [("plot", "whole")], "terms": None},
            "List the fixed effects in terms",
        ),
        ({"random": "plot", "random_slopes": {"row": "sub"}}, "not in random"),
        ({"time": "sub"}, "time needs subject"),
        ({"subject": "plot", "correlation": "ar1"}, "needs subject and time"),
    ],
)
def test_refusals(params, message):
    X, y = split_plot()
    X = X.assign(one=1, row=range(len(X)), copy=-X["plot"])
    with pytest.raises(ValueError, match=message):
        MixedAnova(**{"terms": ["whole", "sub"]} | params).fit(X, y)


def test_a_problem_past_the_limit_is_refused():
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.integers(6000, size=(40_000, 2)), columns=["a", "b"])
    with pytest.raises(ValueError, match="the limit is 5,000"):
        MixedAnova(random=["a", "b"]).fit(X, rng.normal(size=len(X)))


def test_anova_gives_the_call_that_keeps_incomplete_subjects():
    X, y = (part[1:] for part in split_plot())
    call = r"MixedAnova\(subject='plot', time='sub'\)"
    with pytest.raises(ValueError, match=call):
        Anova(subject="plot").fit(X, y)
    notes = Anova(subject="plot", nan_policy="omit").fit(X, y).summary().notes
    assert any(call.replace("\\", "") in note for note in notes)
