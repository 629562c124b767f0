"""Covariates, restricted models and wide designs, in the tests of terms."""

import itertools
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, stats
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV, KFold

from skmulti import Anova, InferenceWarning, MeanComparisons, PBAnova, PBTukey
from skmulti._model.linear import hypotheses
from skmulti._model.linear.hypotheses import NestedFits
from skmulti._model.linear.weighted import WeightedFit
from skmulti.anova import residual_normality_test
from skmulti.plot import ResidualDisplay
from tests.helpers import assert_rate, quietly, random_design, read_data

SEEDED = {"n_resamples": 199, "random_state": 0}
SEPARATE = ["Treat", ("Treat", "Prewt")]


@pytest.fixture
def anorexia():
    data = read_data("textbook/anorexia.csv")
    return data[["Treat", "Prewt"]], data["Postwt"]


@pytest.fixture(
    params=[Anova(), PBAnova(**SEEDED), MeanComparisons(), PBTukey(**SEEDED)],
    ids=lambda model: type(model).__name__,
)
def model(request):
    return clone(request.param).set_params(covariates=["u", "v"])


def with_covariates(seed, levels=(3, 2), **options):
    X, y = random_design(seed, levels, **{"sizes": (5, 10), **options})
    rng = np.random.default_rng([seed, 1])  # not the stream that drew y
    X = X.assign(u=rng.normal(y / 3 + 10), v=rng.integers(0, 9, len(y)))
    return X[["u", *X.columns[:-2], "v"]], y + X["v"] / 2


# The classical values are from R's car, with Type II tests.
def test_a_lost_plot():
    data = read_data("textbook/barley_blocks.csv")[1:]
    table = Anova(max_order=1).fit(data[["Loc", "Var"]], data["Y1"]).table_
    assert table["df"].tolist() == [5, 4, 19]
    assert table.loc["Var", "statistic"] == pytest.approx(4.114087, abs=1e-6)


def test_a_common_slope(anorexia):
    model = Anova(covariates="Prewt").fit(*anorexia)
    assert_allclose(model.table_["statistic"][:2], [7.265523, 7.868079], atol=1e-6)
    assert model.table_["df"].tolist() == [1, 2, 68]
    assert model.table_.loc["Treat", "pvalue"] == pytest.approx(0.00084384, abs=1e-8)
    slope = model.slopes_.loc["Prewt", ["estimate", "std_error"]]
    assert_allclose(slope, [0.434461, 0.161182], atol=1e-6)
    at_mean = pd.DataFrame(
        {"Treat": ["CBT", "Cont", "FT"], "Prewt": anorexia[0]["Prewt"].mean()}
    )
    assert_allclose(
        model.predict(at_mean), [85.574328, 81.477263, 90.137391], atol=1e-6
    )
    assert model.transform(at_mean)[0, 1] == pytest.approx(1.296609, abs=1e-6)


def test_separate_slopes(anorexia):
    model = Anova(covariates="Prewt", terms=SEPARATE).fit(*anorexia)
    row = model.table_.loc["Treat:Prewt"]
    assert_allclose(row[["statistic", "df"]].astype(float), [5.411231, 2], atol=1e-6)
    slopes = model.slopes_.loc["Prewt", "estimate"]
    assert_allclose(
        slopes[["CBT", "Cont", "FT"]], [0.847982, -0.134185, 0.909226], atol=1e-6
    )
    lack_of_fit = model.test_model(["Treat", "Prewt"])
    assert lack_of_fit["statistic"] == pytest.approx(row["statistic"])


def test_the_bootstrap_with_a_common_slope(anorexia):
    """From R: Wald tests of lm, with each arm's residual variance on n - sum(hat)."""
    model = PBAnova(covariates="Prewt", n_resamples=99_999, random_state=0)
    table = model.fit(*anorexia).table_
    assert_allclose(table["statistic"][:2], [7.543762, 16.853535], atol=1e-6)
    assert model.test_model(["Treat", "Prewt"])["pvalue"] == table["pvalue"].iloc[2]


def test_an_omitted_interaction_is_not_a_main_effect():
    data = read_data("textbook/adler.csv")
    model = PBAnova(max_order=1, n_resamples=49_999, random_state=0)
    table = model.fit(data[["instruction", "expectation"]], data["rating"]).table_
    assert table.index.tolist() == ["instruction", "expectation", "Lack of fit"]
    assert_allclose(table["statistic"], [2.844202, 1.523809, 35.107091], atol=1e-6)
    assert_rate(table["pvalue"][:2], [0.252, 0.220], 50_000, 400_000, rounding=5e-4)
    assert table["pvalue"].iloc[2] < 1e-4


def test_listing_the_whole_model_gives_the_default():
    X, y = random_design(0, (3, 2))
    listed = PBAnova(terms=["A", "B", "A:B"], **SEEDED).fit(X, y)
    assert listed.table_.equals(PBAnova(**SEEDED).fit(X, y).table_)


def dense(X, terms, training, coding="indicator"):
    """Columns for some terms, one row for each observation. u and v are covariates."""
    columns = [np.ones((len(X), 1))]
    for term in terms:
        block = np.ones((len(X), 1))
        for name in term:
            if name in "uv":
                own = (X[[name]] - training[name].mean()).to_numpy()
            else:
                own = 1.0 * (X[[name]].to_numpy() == np.unique(training[name]))
                if coding == "sum":
                    own = own[:, 1:] - own[:, :1]
            block = np.einsum("ij,ik->ijk", block, own).reshape(len(X), -1)
        columns.append(block)
    return np.hstack(columns)


def hat(columns):
    basis = linalg.orth(columns, 1e-9)
    return basis @ basis.T


def dense_hypothesis(X, terms, term, ss_type):
    """The projection on what a term adds. `terms` holds all of their margins."""
    if ss_type == 1:
        rest = terms[: terms.index(term)]
    else:
        rest = [
            t for t in terms if t != term and (ss_type == 3 or not set(term) <= set(t))
        ]
    return hat(dense(X, [*rest, term], X, "sum")) - hat(dense(X, rest, X, "sum"))


def random_model(seed):
    """Three or four factors, some empty cells, tiny cells, and some separate slopes."""
    rng = np.random.default_rng(seed)
    levels = [(3, 2, 3), (2, 2, 3, 2)][seed % 2]
    X, y = with_covariates(seed, levels, empty=seed % 3 * 2, sizes=(1, 7))
    factors = list(X.columns[1:-1])
    terms = [("u",), ("v",), *((name,) for name in factors)]
    pairs = [*itertools.combinations(factors, 2), ("u", "A"), ("B", "v")]
    return X, y, terms + [pair for pair in pairs if rng.random() < seed / 12]


@pytest.mark.parametrize("ss_type", [1, 2, 3])
@pytest.mark.parametrize("seed", range(12))
def test_tests_equal_dense_least_squares(seed, ss_type):
    X, y, terms = random_model(seed)
    with quietly():
        table = (
            Anova(terms=terms, covariates=["u", "v"], ss_type=ss_type).fit(X, y).table_
        )
    projections = [dense_hypothesis(X, terms, term, ss_type) for term in terms]
    projections.append(np.eye(len(y)) - hat(dense(X, terms, X)))
    assert_allclose(table["df"], [np.trace(p) for p in projections], atol=1e-6)
    assert_allclose(table["sum_sq"], [y @ p @ y for p in projections], 1e-7, 1e-9)


@pytest.mark.parametrize("ss_type", [1, 2, 3])
@pytest.mark.parametrize("empty", [0, 9, 50])
def test_one_factorisation_equals_many_fits(empty, ss_type, monkeypatch):
    X, y = random_design(empty, (3, 3, 2, 3, 2), empty, sizes=(1, 4))
    with quietly():
        once = Anova(max_order=3, ss_type=ss_type).fit(X, y)
        monkeypatch.setattr("skmulti._model.linear.hypotheses._FEW_TERMS", 100)
        monkeypatch.setattr("skmulti._numerics.arrays._FEW_COLUMNS", 1000)
        many = clone(once).fit(X, y)
    assert_allclose(once.table_.astype(float), many.table_.astype(float), 1e-7, 1e-9)
    assert_allclose(once.effects_, many.effects_, 1e-7, 1e-9)


@pytest.mark.parametrize("seed", range(12))
def test_predictions_equal_dense_least_squares(seed):
    X, y, terms = random_model(seed)
    grid = pd.MultiIndex.from_product([np.unique(X[name]) for name in X.columns[1:-1]])
    new = grid.to_frame(name=X.columns[1:-1]).assign(u=12.0, v=-1)[X.columns]
    columns, rows = dense(X, terms, X), dense(new, terms, X)
    weights = rows @ np.linalg.pinv(columns, 1e-9)
    estimable = np.isclose(weights @ columns, rows, atol=1e-7).all(axis=1)
    residual = np.eye(len(y)) - hat(columns)
    variance = y @ residual @ y / np.trace(residual) * np.sum(weights**2, axis=1)
    expected = np.where(
        estimable, [weights @ y, variance**0.5], [[y.mean()], [y.std()]]
    )
    with quietly():
        model = Anova(terms=terms, covariates=["u", "v"]).fit(X, y)
    assert_allclose(model.transform(new), expected.T, 1e-7)


def own_variances(X, y):
    """Each row's cell's residual variance, once it has its own slopes."""
    variance = pd.Series(0.0, y.index)
    for _, rows in X.groupby(["A", "B"]):
        residual = np.eye(len(rows)) - hat(dense(rows, [("u",), ("v",)], rows))
        variance[rows.index] = (
            y[rows.index] @ residual @ y[rows.index] / np.trace(residual)
        )
    return variance.to_numpy()


def model_variances(X, y, terms):
    """Each row's cell's variance about the model, on its size less its leverage."""
    residual = np.eye(len(y)) - hat(dense(X, terms, X))
    by_row = pd.DataFrame(
        {"squares": (residual @ y) ** 2, "df": np.diag(residual)}, X.index
    )
    sums = by_row.groupby([X["A"], X["B"]]).transform("sum")
    return (sums["squares"] / sums["df"]).to_numpy()


def wald(projection, y, variance):
    basis = linalg.orth(projection, 1e-7)
    return y @ basis @ np.linalg.solve(basis.T * variance @ basis, basis.T @ y)


@pytest.mark.parametrize(
    ("hypothesis", "ss_type"), [("hierarchical", 2), ("marginal", 3)]
)
@pytest.mark.simulation
def test_the_bootstrap_equals_a_loop_over_rows(hypothesis, ss_type):
    X, y = with_covariates(1)
    terms = [("u",), ("v",), ("A",), ("B",), ("u", "A")]
    model = PBAnova(
        terms=terms, covariates=["u", "v"], hypothesis=hypothesis, random_state=0
    )
    projections = [dense_hypothesis(X, terms, term, ss_type) for term in terms]
    own_slopes = dense(X, [("A", "B"), ("A", "B", "u"), ("A", "B", "v")], X)
    variance = model_variances(X, y.to_numpy(), terms)
    expected = [wald(p, y.to_numpy(), variance) for p in projections]
    lack_of_fit = hat(own_slopes) - hat(dense(X, terms, X))
    expected.append(wald(lack_of_fit, y.to_numpy(), own_variances(X, y)))
    assert_allclose(model.fit(X, y).table_["statistic"], expected, 1e-8)

    rng, draws = np.random.default_rng(0), []
    for _ in range(300):
        noise = rng.normal(0, variance**0.5)
        draws.append(wald(projections[2], noise, model_variances(X, noise, terms)))
    assert stats.ks_2samp(draws, model.null_distribution_["A"]).pvalue > 1e-4

    weights = dense(X, terms, X) @ np.linalg.pinv(dense(X, terms, X), 1e-9)
    sandwich = np.column_stack([weights @ y, np.sqrt(weights**2 @ variance)])
    assert_allclose(model.transform(X), sandwich, 1e-7)


def test_permutations_equal_a_loop_over_rows():
    X, y = with_covariates(2, effect=0.2)
    terms = [("u",), ("v",), ("A",), ("B",)]
    model = Anova(
        method="permutation", terms=terms, covariates=["u", "v"], random_state=0
    )
    gain, residual = (
        dense_hypothesis(X, terms, ("A",), 2),
        np.eye(len(y)) - hat(dense(X, terms, X)),
    )
    shuffled = np.random.default_rng(0).permuted(
        np.tile((gain + residual) @ y, (4000, 1)), axis=1
    )
    ratios = np.sum((shuffled @ gain) ** 2, 1) / np.sum((shuffled @ residual) ** 2, 1)
    null = model.fit(X, y).null_distribution_["A"]
    assert stats.ks_2samp(ratios * np.trace(residual) / 2, null).pvalue > 1e-4


def test_diagnostics_use_the_adjusted_residuals():
    X, y = with_covariates(3)
    residuals = y - hat(dense(X, [("u",), ("v",), ("A", "B")], X)) @ y
    z = np.sort(residuals) / np.sqrt(residuals @ residuals / (len(y) - 8))
    test = residual_normality_test(X, y, covariates=["u", "v"], method="ks", **SEEDED)
    assert test.statistic == pytest.approx(stats.kstest(z, "norm").statistic)
    model = Anova(covariates=["u", "v"]).fit(X, y)
    display = ResidualDisplay.from_estimator(model, X, y, kind="spread")
    spread = residuals.groupby([X["A"], X["B"]]).std()
    assert_allclose(display.points_.get_offsets()[:, 1], spread)


def assert_same_fit(actual, expected, unit=1.0):
    for name in "statistic", "pvalue":
        assert_allclose(actual.table_[name], expected.table_[name], 1e-5)
    assert_allclose(
        actual.slopes_["estimate"], expected.slopes_["estimate"] * unit, 1e-5
    )


def test_row_order_shift_scale_and_positions(model):
    X, y = with_covariates(0)
    expected = clone(model).fit(X, y)
    assert_same_fit(model.fit(X[::-1], y[::-1]), expected)
    assert_same_fit(model.fit(X.assign(u=X["u"] + 1e8), y + 1e8), expected)
    tiny = X.assign(u=X["u"] * 1e-100, v=X["v"] * 1e-100)
    assert_same_fit(model.fit(tiny, y * 1e100), expected, 1e200)
    model.set_params(covariates=[0, 3]).fit(X.to_numpy(), y)
    assert_same_fit(model, expected)
    assert_allclose(model.predict(X.to_numpy()), expected.predict(X))


def test_partial_fit_equals_fit(model):
    X, y = with_covariates(0)
    X["u"] += 1e4
    order = np.random.default_rng(0).permutation(len(y))
    with quietly():
        for chunk in np.split(order, [1, 2, 9, 30]):
            model.partial_fit(X.iloc[chunk], y.iloc[chunk])
    assert_same_fit(model, clone(model).fit(X, y))
    assert_allclose(model.transform(X), clone(model).fit(X, y).transform(X))
    with pytest.raises(ValueError, match="covariates has changed"):
        model.set_params(covariates="u").partial_fit(X, y)


def test_predict_fits_nothing(model, monkeypatch):
    X, y = with_covariates(0)
    plain = Anova(max_order=1).fit(X[["A", "B"]][10:], y[10:])
    model.fit(X, y)
    monkeypatch.delattr(WeightedFit, "__init__")
    rise = model.predict(X.assign(u=X["u"] + 1)) - model.predict(X)
    assert_allclose(rise, model.slopes_.loc["u", "estimate"])
    assert np.ptp(plain.predict(X[["A", "B"]])) > 0


@pytest.mark.parametrize(
    ("column", "message"),
    [
        (lambda X: 0.3, "'v' is constant"),
        (lambda X: np.where(X.index % 2, 0.3, 0.1 + 0.2), "'v' is constant"),
        (lambda X: 3 * X["u"] + 0.1, "'v' is collinear"),
        (lambda X: X["A"].str[1].astype(int) / 10, "'v' is collinear"),
    ],
)
def test_a_useless_covariate_is_named(model, column, message):
    X, y = with_covariates(0)
    with pytest.warns(InferenceWarning, match=message):
        model.fit(X.assign(v=column), y)
    assert model.slopes_.loc["v"].isna().all()
    without = clone(model).set_params(covariates="u").fit(X.drop(columns="v"), y)
    assert_allclose(
        model.predict(X.assign(v=column)), without.predict(X.drop(columns="v"))
    )


def test_bad_covariates(model):
    X, y = with_covariates(0)
    gap = X.assign(u=X["u"].where(X.index > 0))
    for table, params, message in [
        (X.assign(v="high"), {}, "Covariate 'v' must hold numbers.*'high'.*factor"),
        (X.assign(v=np.inf), {}, "Covariate 'v' contains.*infinite"),
        (gap, {}, "column 'u' of X has 1 missing value"),
        (X, {"covariates": "w"}, "covariates names 'w', which is not a column"),
        (X, {"covariates": X["u"]}, "names of columns of X, not their values"),
        (X[["u", "v"]], {}, "no factor is left"),
        (X, {"terms": ["A", ("u", "v")]}, "crosses the covariates 'u', 'v'"),
    ]:
        with pytest.raises(ValueError, match=message):
            clone(model).set_params(**params).fit(table, y)
    with pytest.raises(ValueError, match="fit_summary cannot take covariates"):
        model.fit_summary(X[:3], n=3, mean=[1, 2, 3], sd=1)
    expected = clone(model).fit(X[1:], y[1:])
    assert_same_fit(model.set_params(nan_policy="omit").fit(gap, y), expected)
    assert np.isfinite(model.transform(gap)).all()


def test_an_exact_fit_has_no_test():
    X, _ = with_covariates(0)
    with pytest.warns(InferenceWarning, match="residual variance is zero"):
        table = (
            Anova(covariates=["u", "v"]).fit(X, X["u"] / 3 + (X["A"] == "a1")).table_
        )
    assert table["pvalue"].isna().all()


def test_a_nested_factor_is_pointed_out():
    X, y = random_design(0, (3, 2))
    X["B"] = X["A"] + X["B"]
    with pytest.warns(InferenceWarning, match=r"terms=\['A', \('A', 'B'\)\]"):
        Anova().fit(X, y)


def test_a_grid_search_finds_the_slopes():
    X, y = with_covariates(0, sizes=(30, 40))
    y = y + 3 * X["v"] * (X["A"] == "a1")
    grid = {"terms": [["A", "B"], ["A", "B", ("A", "v")]]}
    folds = KFold(3, shuffle=True, random_state=0)
    search = GridSearchCV(Anova(covariates=["u", "v"]), grid, cv=folds).fit(X, y)
    assert search.best_params_["terms"] == grid["terms"][1]


def test_a_wrong_common_slope_does_not_shrink_the_standard_error():
    """Least squares and the HC3 sandwich both give 0.0255."""
    trial = read_data("mixed/gum_trial.csv").dropna(subset="visit5")
    model = Anova(covariates="baseline", max_order=1)
    model.fit(trial[["arm", "clinic", "baseline"]], trial["visit5"])
    std_error = model.compare("arm", pooled=False).table_.loc["T - C", "std_error"]
    assert std_error == pytest.approx(0.0255, abs=2e-4)


@pytest.mark.parametrize("n_chunks", [1, 7])
@pytest.mark.parametrize("estimator", [Anova(), PBAnova(**SEEDED)], ids=repr)
def test_a_cubic_in_years_equals_one_in_centred_years(estimator, n_chunks):
    rng = np.random.default_rng(0)
    year, group = rng.integers(2000, 2020, 90).astype(float), np.arange(90) % 3
    y = 0.01 * (year - 2010) ** 3 + group + rng.normal(size=90)
    fits = []
    for x in year, year - 2010:
        X = pd.DataFrame({"g": group, "x": x, "square": x**2, "cube": x**3})
        model = clone(estimator).set_params(covariates=["x", "square", "cube"])
        with quietly():
            for part in np.array_split(np.arange(90), n_chunks):
                model.partial_fit(X.iloc[part], y[part])
        rows = model.table_.iloc[2:][["statistic", "df"]]
        fits.append([rows, model.slopes_.loc["cube"], model.transform(X)])
    for raw, centred in zip(*fits, strict=True):
        assert_allclose(raw, centred, 1e-6)


def test_what_is_kept_of_many_covariates_is_no_larger_than_the_data():
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(size=(400, 60))).add_prefix("x")
    model = Anova(covariates=list(X))
    model.fit(X.assign(g=np.arange(400) % 40), rng.normal(size=400))
    # Cross-products for each of the 40 groups alone would be six times the data.
    assert len(pickle.dumps(model)) < 2 * X.to_numpy().nbytes


@pytest.mark.parametrize("estimator", [Anova(), PBAnova(**SEEDED)], ids=repr)
def test_the_summary_says_what_a_row_takes_in(estimator):
    X, y = with_covariates(0)

    def legend(terms):
        model = clone(estimator).set_params(terms=terms, covariates=["u", "v"])
        with quietly():
            notes = model.fit(X, y).summary().notes
        return [note.partition(", which")[0] for note in notes if "takes in" in note]

    assert legend([("A", "u")]) == ["The row 'u:A' takes in 'A'"]
    assert legend([("A", "B")]) == ["The row 'A:B' takes in 'A', 'B'"]
    assert legend(["A", ("A", "u")]) == []


@pytest.mark.parametrize("ss_type", [1, 2, 3])
def test_many_covariates_against_a_fit_without_each(ss_type, monkeypatch):
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(size=(150, 9))).add_prefix("x")
    model = Anova(covariates=list(X), terms="g * x0 + h", ss_type=ss_type)
    X = X.assign(g=rng.integers(0, 5, 150), h=rng.integers(0, 2, 150))
    y = X["x1"] + rng.normal(size=150)
    monkeypatch.setattr(NestedFits, "_factorization", lambda *_: None)
    quick = model.fit(X, y).table_
    monkeypatch.setattr(NestedFits, "_within_full", lambda *_: None)
    pd.testing.assert_frame_equal(quick, model.fit(X, y).table_, rtol=1e-9)


@pytest.mark.parametrize("ss_type", [1, 2, 3])
def test_redundant_terms_against_a_fit_without_each(ss_type, monkeypatch):
    rng = np.random.default_rng(0)
    X, y = np.tile(rng.integers(0, 4, (6, 5)), (2, 1)), rng.normal(size=12)
    monkeypatch.setattr(NestedFits, "_factorization", lambda *_: None)
    with quietly():
        quick = Anova(ss_type=ss_type).fit(X, y).table_
        monkeypatch.setattr(hypotheses, "redundant_terms", lambda *_: set())
        pd.testing.assert_frame_equal(quick, Anova(ss_type=ss_type).fit(X, y).table_)
