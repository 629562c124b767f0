"""Covariates, contrasts and F tests, against slow twins that take a gene at a time."""

import pickle

import numpy as np
import pandas as pd
import pytest
import sklearn
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats
from sklearn.linear_model import RidgeClassifier
from sklearn.model_selection import KFold, cross_validate
from sklearn.pipeline import make_pipeline

from skmulti import Anova, DifferentialExpression
from skmulti.datasets import make_expression
from skmulti.feature_selection._moderation import squeeze
from skmulti.plot import VolcanoDisplay
from tests.helpers import quietly

X, Y, _ = make_expression((7, 8, 9), 60, changed=0.3, outliers=0.05, random_state=0)
RNG = np.random.default_rng(0)
Z = pd.DataFrame({"batch": list("pqr") * 8, "age": RNG.uniform(20, 70, 24)})
CLASSES = pd.get_dummies(Y).to_numpy(float)
OTHERS = pd.get_dummies(Z, drop_first=True).to_numpy(float)
DESIGN = np.c_[CLASSES, OTHERS]
GAPPY = X.mask(RNG.random(X.shape) < 0.1)
GAPPY.loc[Y == "c3", "g1"] = np.nan
GAPPY.loc[Z["batch"] == "q", "g2"] = np.nan
CUSTOM = {"third": {"c1": -0.5, "c2": -0.5, "c3": 1}, "second": {"c1": -1, "c2": 1}}
LINEAR = ["t", "moderated_t", "huber", "auto"]


def fit(X=X, y=Y, covariates=Z, **params):
    return DifferentialExpression(nan_policy="omit", **params).fit(X, y, covariates)


def least_squares(design, values):
    """The pseudo-inverse of the rows that have values, the residual SS and its df."""
    design, values = design[~np.isnan(values)], values[~np.isnan(values)]
    inverse = np.linalg.pinv(design, 1e-10)
    sum_sq = np.sum((values - design @ inverse @ values) ** 2)
    return inverse, sum_sq, len(values) - np.linalg.matrix_rank(design)


@pytest.mark.parametrize("matrix", [X, GAPPY])
def test_contrasts_against_one_regression_for_each_gene(matrix):
    table = fit(matrix, method="t", contrasts=CUSTOM).contrasts_
    for name, own in ("third", [-0.5, -0.5, 1]), ("second", [-1, 1, 0]):
        for gene, column in matrix.items():
            row = table.loc[name, gene]
            if name == "third" and column[Y == "c3"].isna().all():
                assert row[["estimate", "pvalue"]].isna().all()
                continue
            inverse, sum_sq, df = least_squares(DESIGN, column.to_numpy())
            loadings = own @ inverse[:3]
            estimate = loadings @ column.dropna()
            error = np.sqrt(sum_sq / df * loadings @ loadings)
            expected = estimate, error, df, 2 * stats.t.sf(abs(estimate) / error, df)
            actual = row[["estimate", "std_error", "df", "pvalue"]].astype(float)
            assert_allclose(actual, expected, 1e-8)
        tested = table.loc[name].dropna()
        adjusted = stats.false_discovery_control(tested["pvalue"])
        assert_allclose(tested["adjusted_pvalue"], adjusted)
        assert_array_equal(tested["selected"], adjusted <= 0.05)


@pytest.mark.parametrize("matrix", [X, GAPPY])
def test_f_against_two_regressions_for_each_gene(matrix):
    table = fit(matrix, method="t", omnibus="f").table_
    for gene, column in matrix.items():
        _, full, df_error = least_squares(DESIGN, column.to_numpy())
        _, reduced, df = least_squares(np.c_[np.ones(24), OTHERS], column.to_numpy())
        df -= df_error
        statistic = (reduced - full) / df / (full / df_error)
        expected = statistic, df, df_error, stats.f.sf(statistic, df, df_error)
        assert_allclose(table.loc[gene].iloc[:4].astype(float), expected, 1e-8)


def test_f_with_separate_variances_is_welchs_test():
    table = fit(GAPPY, covariates=None, method="welch", omnibus="f").table_
    for gene in X.columns[:12]:
        rows = GAPPY[gene].notna()
        welch = Anova(method="welch").fit(Y[rows], GAPPY.loc[rows, gene]).table_
        columns = ["statistic", "df", "pvalue"]
        expected = welch.iloc[0][columns].astype(float)
        assert_allclose(table.loc[gene, columns].astype(float), expected, 1e-7)


def test_variance_factors_with_covariates_against_a_sandwich():
    wide, y, _ = make_expression((7, 8, 9), 300, spread_ratio=3, random_state=0)
    model = fit(wide, y, control="c1", shape=np.inf)
    factors = model._results.fits.factors
    assert factors.max() > 4 * factors.min()
    inverse, variances = np.linalg.pinv(DESIGN), CLASSES @ factors
    residuals = wide.to_numpy() - DESIGN @ inverse @ wide.to_numpy()
    df = np.full(300, 24 - DESIGN.shape[1])
    squeezed = squeeze((1 / variances) @ residuals**2 / df, df)
    contrasts = inverse[1:3] - inverse[0]
    covariance = contrasts * variances @ contrasts.T
    expected = [np.sqrt(covariance[1, 1] * squeezed.var), squeezed.df]
    assert_allclose(model.contrasts_.loc["c3 - c1", ["std_error", "df"]].T, expected)
    values = contrasts @ wide.to_numpy()
    wald = np.sum(values * np.linalg.solve(covariance, values), axis=0)
    table = fit(wide, y, omnibus="f", shape=np.inf).table_
    assert_allclose(table["statistic"], wald / 2 / squeezed.var)


def test_huber_with_covariates_against_a_plain_loop():
    inverse, values = np.linalg.pinv(DESIGN), X.to_numpy()
    hat, df = DESIGN @ inverse, 24 - DESIGN.shape[1]
    reach = np.sqrt((1 - np.diag(hat)) / (1 - 1 / (CLASSES @ CLASSES.sum(0))))[:, None]
    residuals = values - hat @ values
    s = np.sqrt(np.median(np.sum(residuals**2, axis=0) / df))
    fitted = (
        hat @ values + pd.DataFrame(residuals).groupby(Y).transform("median").values
    )
    for _ in range(10):
        inside = np.abs(values - fitted) <= 2 * s * reach
        clipped = np.clip(values - fitted, -2 * s * reach, 2 * s * reach)
        fitted += hat @ clipped
        share = (inside.sum(axis=0) + 5 * inside.mean()) / (24 + 5)
        sum_sq = np.sum((clipped - hat @ clipped) ** 2, axis=0)
        s = np.sqrt(squeeze(sum_sq / df / share**2, np.full(60, df)).var)
    loadings = inverse[2] - inverse[0]
    expected = loadings @ fitted / (s * np.linalg.norm(loadings))
    table = fit(method="huber").contrasts_.loc["c3 - c1"]
    assert_allclose(table["statistic"], expected)


def test_pairs_give_the_paired_t_test():
    patient = pd.Series([f"p{i}" for i in range(12)] * 2)
    table = fit(X, np.repeat(["before", "during"], 12), patient, method="t").table_
    expected = stats.ttest_rel(X[12:], X[:12])
    assert_allclose(table[["statistic", "pvalue"]].T, expected[:2])


def test_a_continuous_target_against_scipy():
    model = fit(X, Z["age"], None, method="t", target="continuous")
    for gene in X:
        line = stats.linregress(Z["age"], X[gene])
        row = model.table_.loc[gene, ["estimate", "std_error", "pvalue"]].astype(float)
        assert_allclose(row, [line.slope, line.stderr, line.pvalue])
    assert_allclose(model.contrasts_.loc["slope", "z"], model.table_["z"])
    assert not hasattr(model, "pairs_")


def test_means_are_tested_against_zero():
    table = fit(covariates=None, method="welch", contrasts="means").contrasts_
    expected = stats.ttest_1samp(X[Y == "c2"], 0)
    assert_allclose(table.loc["c2"][["statistic", "pvalue"]].T, expected[:2])


def test_a_least_effect_against_its_formula():
    table = fit(method="t", min_effect=0.3).contrasts_
    size, error, df = table["estimate"].abs(), table["std_error"], table["df"]
    expected = stats.t.sf((size - 0.3) / error, df) + stats.t.sf(
        (size + 0.3) / error, df
    )
    assert_allclose(table["pvalue"], expected)


@pytest.mark.parametrize("params", [{"control": "c2"}, {"contrasts": CUSTOM}])
def test_the_table_holds_the_best_contrast_with_bonferronis_adjustment(params):
    model = fit(**params)
    pvalues = model.contrasts_["pvalue"].unstack("contrast").loc[X.columns]
    assert_allclose(model.pvalues_, np.minimum(2 * pvalues.min(axis=1), 1))
    table = model.table_
    named = table["contrast"] if "contrast" in table else table["group"] + " - c2"
    assert named.tolist() == pvalues.idxmin(axis=1).tolist()


def test_the_f_tail_does_not_underflow():
    wide, y, _ = make_expression((40, 40, 40), 30, changed=0, random_state=0)
    wide.loc[y == "c3"] += np.geomspace(10, 1e5, 30)
    model = fit(wide, y, None, method="t", omnibus="f")
    assert model.pvalues_.min() == 0
    log_pvalue = special.log_ndtr(-model.scores_) + np.log(2)
    exact = -117 / 2 * np.log1p(2 * model.table_["statistic"] / 117)  # on 2 df
    assert_allclose(log_pvalue, exact, 1e-8)
    assert model.summary().table["statistic"].is_monotonic_decreasing


@pytest.mark.parametrize("omnibus", ["pairs", "f"])
@pytest.mark.parametrize("method", LINEAR)
def test_covariate_effects_order_and_units_change_nothing(method, omnibus):
    params = {"method": method, "omnibus": omnibus}
    expected = fit(GAPPY, **params).pvalues_
    moved = GAPPY + OTHERS @ np.random.default_rng(1).normal(0, 5, (3, 60))
    other = Z.assign(age=Z["age"] * 1e-9 + 1e-4, again=Z["batch"] + "!", same=0.1)
    actual = fit(moved[::-1], Y[::-1], other[::-1], **params).pvalues_
    assert_allclose(actual, expected, 1e-6)


@pytest.mark.parametrize("method", LINEAR)
def test_a_missing_covariate_omits_its_sample(method):
    lacking = Z.assign(age=Z["age"].mask(Z.index == 0), batch=[*Z["batch"][:-1], None])
    expected = fit(X[1:-1], Y[1:-1], Z[1:-1], method=method).pvalues_
    assert_allclose(fit(covariates=lacking, method=method).pvalues_, expected)
    with pytest.raises(
        ValueError, match=r"covariate 'batch' has 1 missing.*'age' has 1"
    ):
        DifferentialExpression().fit(X, Y, lacking)


@pytest.mark.parametrize(
    ("extra", "named"),
    [
        (
            {"site": (Y == "c3").map({True: "north", False: "south"})},
            "Covariate 'site'",
        ),
        ({"dose": Y.str[1].astype(float)}, "Covariate 'dose'"),
        ({"mouse": Y + Z["batch"]}, "Covariate 'mouse'"),
        ({"later": Z["age"] + (Y == "c1")}, "Together, covariates 'age', 'later'"),
    ],
)
def test_a_confounded_covariate_is_named(extra, named):
    with pytest.raises(ValueError, match=f"^{named} (is|are) confounded with y"):
        fit(covariates=Z.assign(**extra))


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"method": "amml"}, "'amml' cannot take covariates"),
        ({"method": "t", "trend": True}, "cannot take trend"),
        ({"method": "sam", "min_effect": 1}, "cannot take min_effect"),
        ({"method": "mml", "contrasts": CUSTOM}, "cannot take contrasts"),
        ({"min_effect": -1}, "must be >= 0"),
        ({"omnibus": "f", "min_effect": 1}, "An F test"),
        ({"omnibus": "f", "selection": "sign"}, "An F test"),
        ({"control": "C1"}, "not among the levels"),
        ({"control": "c1", "contrasts": CUSTOM}, 'needs contrasts="control"'),
        ({"target": "continuous"}, 'target="classes"'),
        ({"target": "continuous", "control": 1}, "has none"),
        ({"covariates": "age"}, "takes the values"),
        ({"covariates": ["age", "batch"]}, "24 rows but covariates has 2"),
    ],
)
def test_options_that_do_not_go_together(params, message):
    with pytest.raises(ValueError, match=message):
        fit(**params)


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"covariates": pd.Series([1, 2, 3] * 8, name="run")}, "'run' holds only 3"),
        ({"contrasts": {"odd": {"c1": -1, "c2": 2}}}, "do not sum to zero"),
        (
            {
                "y": Y.map({"c1": "low", "c2": "mid", "c3": "high"}),
                "contrasts": "polynomial",
            },
            "in order, but they are text",
        ),
        (
            {"covariates": Z["age"].mask(Y == "c1"), "contrasts": "control"},
            "first level, 'c1', but all",
        ),
    ],
)
def test_doubtful_designs_are_refused(params, message):
    with pytest.raises(ValueError, match=message):
        fit(**params)


def test_covariates_are_routed_to_each_fold():
    selector = DifferentialExpression(selection="k_best", k=5)
    with sklearn.config_context(enable_metadata_routing=True):
        folds = cross_validate(
            make_pipeline(selector, RidgeClassifier()),
            X,
            Y,
            params={"covariates": Z},
            cv=KFold(3, shuffle=True, random_state=0),
            return_estimator=True,
            return_indices=True,
        )
    for pipeline, rows in zip(
        folds["estimator"], folds["indices"]["train"], strict=True
    ):
        expected = fit(X.iloc[rows], Y[rows], Z.iloc[rows]).pvalues_
        assert_allclose(pipeline[0].pvalues_, expected)


def test_tables_made_on_first_use_belong_to_the_fit_and_to_the_user():
    expected, model = fit(GAPPY), fit(GAPPY)
    model = pickle.loads(pickle.dumps(model.set_params(alpha=0.5, control="c3")))
    assert "DifferentialExpression" in model._repr_html_()
    for name in "contrasts_", "pairs_":
        assert name not in vars(model)
        pd.testing.assert_frame_equal(getattr(model, name), getattr(expected, name))
    model.contrasts_["mine"] = 1
    model.pairs_ = model.pairs_.head(2)
    assert "mine" in model.contrasts_
    assert len(model.pairs_) == 2
    with quietly():
        model.fit(X, Y)
    assert (len(model.pairs_), model.contrasts_.shape) == (180, (120, 11))


@pytest.mark.parametrize(
    ("method", "n_classes"), [("moderated_t", 3), ("sam", 2), ("sam", 3)]
)
def test_contrasts_of_a_fit_from_the_first_release(method, n_classes):
    """That release stored the pairs, and no state to make other tables from."""
    model = fit(y=np.arange(24) % n_classes, covariates=None, method=method)
    report = model.summary().facts, model.summary().notes
    state = {"pairs_": model.pairs_, **vars(model), "_report": report}
    del state["_results"]
    stored = DifferentialExpression.__new__(DifferentialExpression)
    stored.__setstate__(state)
    if (method, n_classes) == ("sam", 3):
        with pytest.raises(AttributeError, match="Fit it again"):
            _ = stored.contrasts_
        return
    expected = model.contrasts_.drop(columns=["lower", "upper", "mean"])
    pd.testing.assert_frame_equal(stored.contrasts_, expected)
    assert VolcanoDisplay.from_estimator(stored, contrast="1 - 0").ax_.has_data()


@pytest.mark.parametrize("omnibus", ["pairs", "f"])
def test_a_volcano_of_any_contrast(omnibus):
    model = fit(contrasts=CUSTOM, omnibus=omnibus)
    table = model.contrasts_.loc["second"].copy()
    model.contrasts_["estimate"] = 0
    display = VolcanoDisplay.from_estimator(model, contrast="second")
    expected = np.c_[table["estimate"], -np.log10(table["pvalue"])]
    assert_allclose(display.points_.get_offsets(), expected)
    assert display.ax_.get_xlabel() == "Estimate, second"
    overall = VolcanoDisplay.from_estimator(model).points_.get_offsets()
    assert_allclose(overall[:, 1], -np.log10(model.pvalues_), atol=1e-12)
    with pytest.raises(ValueError, match="one of 'third', 'second'; got 'first'"):
        VolcanoDisplay.from_estimator(model, contrast="first")
