import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats
from sklearn import config_context
from sklearn.compose import TransformedTargetRegressor
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.utils import estimator_checks

from skmulti import Anova, InferenceWarning, MeanComparisons, VarianceStabilizer
from tests.helpers import indicators, quietly, random_design, read_data

METHODS = ["spread", "box_cox", "arcsine"]
GROUPS = np.repeat(np.arange(6), 2000)
MEANS = np.geomspace(10, 1000, 6)[GROUPS]


def test_crabs_become_the_log_of_scholz():
    crabs = read_data("hermit_crabs.csv")
    y = VarianceStabilizer(simple=True).fit_transform(crabs[["count"]], crabs["site"])
    assert_allclose(y[:, 0], np.log(crabs["count"] + 1 / 6))
    table = Anova().fit(crabs["site"], y[:, 0]).table_
    assert table["statistic"].iloc[0] == pytest.approx(2.3226, abs=5e-5)


def test_known_families_get_their_exponents_and_equal_variances():
    rng = np.random.default_rng(0)
    X = np.c_[rng.poisson(MEANS), MEANS * rng.lognormal(0, 0.2, len(MEANS))]
    model = VarianceStabilizer().fit(X, GROUPS)
    # Each log sd has a standard error of 0.02 or less, so the slope has 0.005.
    assert_allclose(model.lambdas_, [0.5, 0], atol=0.02)
    sd = pd.DataFrame(model.transform(X)).groupby(GROUPS).std()
    assert_allclose(sd / sd.mean(), 1, atol=0.08)
    assert_allclose(model.inverse_transform(model.transform(X)), X, atol=1e-9)


def test_against_a_plain_regression():
    x = pd.Series(np.random.default_rng(0).gamma(2, MEANS[::200]))
    cells = np.log(x.groupby(GROUPS[::200]).agg(["mean", "std"]))
    expected = 1 - stats.linregress(cells["mean"], cells["std"]).slope
    model = VarianceStabilizer().fit(np.c_[x, 100 * x], GROUPS[::200])
    assert_allclose(model.lambdas_, expected)
    assert_allclose(model.transform(np.c_[x, x])[:, 0], stats.boxcox(x, expected))


def test_missing_values_pass_through():
    X, y = np.c_[[1, 2, 3, 10, 20, 30, np.nan]], list("aaabbbb")
    with pytest.raises(ValueError, match=r"'x0'.*1 missing value.*omit"):
        VarianceStabilizer().fit(X, y)
    assert_allclose(
        VarianceStabilizer(nan_policy="omit").fit_transform(X, y), np.log(X), atol=1e-12
    )


def test_what_cannot_be_transformed():
    X, y = np.c_[[1, 2, 3, 10, 20, 30]], list("aaabbb")
    with pytest.raises(ValueError, match=r"Negative values.*shift"):
        VarianceStabilizer().fit(X - 2, y)
    with pytest.raises(ValueError, match="shift=1/6"):
        VarianceStabilizer(simple=True).fit(X, y).transform([[0]])
    with pytest.warns(InferenceWarning, match="do not determine"):
        assert VarianceStabilizer().fit(X, ["a"] * 6).lambdas_ == [1]
    with pytest.raises(ValueError, match=r"'v'.*'1,5'.*decimal"):
        VarianceStabilizer().fit(pd.DataFrame({"v": ["1,5"] * 6}), y)


def box_cox(**options):
    return VarianceStabilizer(method="box_cox", **options)


def estimates(model):
    """Each column's exponent, followed by the ends of its interval."""
    return np.c_[model.lambdas_, model.lambda_intervals_]


def skewed(seed=0):
    """A response between 0 and 1 whose log has equal variances, and two factors."""
    rng = np.random.default_rng(seed)
    factors, _ = random_design(seed, (3, 2), sizes=(6, 12))
    cell = factors.groupby(["A", "B"]).ngroup()
    return np.exp(rng.normal(0.5 * cell - 4.5, 0.3))[:, None], factors


# boxcox of R's MASS 7.3-58.2, on a grid with steps of 0.0001.
@pytest.mark.parametrize(
    ("name", "response", "factors", "expected"),
    [
        ("textbook/poisons", "time", ["poison", "treat"], [-0.8157, -1.2941, -0.3412]),
        ("textbook/plant_growth", "weight", "group", [0.9499, -1.2975, 3.3801]),
        ("seawater_iron", "iron", "depth", [-0.2207, -0.7735, 0.3777]),
    ],
)
def test_box_cox_against_mass(name, response, factors, expected):
    rows = read_data(f"{name}.csv")
    model = box_cox().fit(rows[[response]], rows[factors])
    assert_allclose(estimates(model)[0], expected, atol=1e-4)


def test_simple_gives_the_reciprocal_of_box_and_cox():
    rows = read_data("textbook/poisons.csv")
    data = rows[["time"]], rows[["poison", "treat"]]
    model = box_cox(simple=True).fit(*data)
    assert_allclose(model.transform(data[0]), 1 - 1 / data[0])
    assert_array_equal(model.lambda_intervals_, box_cox().fit(*data).lambda_intervals_)


def test_table_4_5_of_alver():
    rows = read_data("seawater_iron.csv")
    model = box_cox().fit(rows[["iron"]], rows["depth"])
    model.lambdas_ = model.lambdas_.round(1)  # the table uses -0.2
    y = model.transform(rows[["iron"]])[:, 0]
    table = MeanComparisons(method="dunnett").fit(rows["depth"], y).table_
    assert_allclose(
        table["estimate"], [-0.1659, 0.1140, 1.5183, 1.5144, 2.5269], atol=5e-5
    )
    # R finds Dunnett's tail by random integration, which is good to about 0.001.
    lower = [-0.8462, -0.5663, 0.8380, 0.8341, 1.9185]
    upper = [0.5143, 0.7943, 2.1985, 2.1946, 3.1354]
    assert_allclose(table[["lower", "upper"]].T, [lower, upper], atol=2e-3)
    assert_allclose(table["pvalue"], [0.9275, 0.9835, 0.0001, 0.0004, 0], atol=1e-3)


@pytest.mark.parametrize("seed", range(4))
def test_box_cox_against_least_squares_on_a_grid(seed):
    X, factors = skewed(seed)
    factors = factors.astype(str)
    factors.iloc[0, 0] = "alone"
    design = indicators(factors, [("A", "B")])
    grid = np.arange(-2, 2, 0.001)
    powers = special.boxcox(X, grid)
    residuals = powers - design @ np.linalg.lstsq(design, powers, rcond=None)[0]
    jacobian = (grid - 1) * np.log(X).sum()
    profile = jacobian - len(X) / 2 * np.log(np.sum(residuals**2, axis=0))
    inside = grid[2 * (profile.max() - profile) <= stats.chi2.ppf(0.95, 1)]
    expected = grid[profile.argmax()], inside[0], inside[-1]
    assert_allclose(estimates(box_cox().fit(X, factors))[0], expected, atol=0.001)


@pytest.mark.parametrize("method", ["spread", "box_cox"])
def test_one_group_against_scipy(method):
    X, _ = skewed()
    _, exponent, interval = stats.boxcox(X[:, 0], alpha=0.05)
    model = VarianceStabilizer(method=method).fit(X)
    assert_allclose(estimates(model)[0], [exponent, *interval], atol=1e-6)


@pytest.mark.parametrize("method", ["spread", "box_cox"])
def test_order_labels_and_containers_do_not_matter(method):
    X, factors = skewed()
    model = VarianceStabilizer(method=method)
    expected = estimates(model.fit(X, factors))
    order = np.random.default_rng(0).permutation(len(X))
    text = factors.astype(str)
    for data in [
        (X[order], factors.iloc[order]),
        (X, factors[["B", "A"]]),
        (X, text["B"] + text["A"]),
        (X, text.to_numpy()),
        (X, pl.DataFrame(text.to_dict("list"))),
    ]:
        assert_allclose(estimates(model.fit(*data)), expected, atol=1e-6)


@pytest.mark.parametrize("unit", [1e-300, 1e-9, 1e9, 1e300])
def test_box_cox_ignores_the_unit(unit):
    X, factors = skewed()
    with quietly():
        scaled = box_cox().fit(unit * X, factors)
    assert_allclose(estimates(scaled), estimates(box_cox().fit(X, factors)), atol=1e-6)


def test_squaring_the_data_halves_the_exponent():
    X, factors = skewed()
    plain, squared = estimates(box_cox().fit(np.c_[X, X**2], factors))
    assert_allclose(squared, plain / 2, atol=1e-6)


@pytest.mark.parametrize("method", METHODS)
def test_round_trips(method):
    X, factors = skewed()
    model = VarianceStabilizer(method=method).fit(X, factors)
    transformed = model.transform(X)
    stored = pickle.loads(pickle.dumps(model))
    assert_allclose(stored.inverse_transform(transformed), X)
    other = "spread" if method == "arcsine" else "arcsine"
    assert_array_equal(model.set_params(method=other).transform(X), transformed)


def test_a_vague_slope_leaves_the_values_alone():
    rows = read_data("textbook/plant_growth.csv")
    with pytest.warns(InferenceWarning, match=r"do not determine.*'weight'.*box_cox"):
        model = VarianceStabilizer().fit(rows[["weight"]], rows["group"])
    assert model.lambdas_ == [1]
    assert np.isnan(model.lambda_intervals_).all()


@pytest.mark.parametrize(
    ("name", "response", "factors", "expected"),
    [
        ("hermit_crabs", "count", ["site"], 0.01),
        ("seawater_iron", "iron", ["depth"], -0.41),
        ("textbook/poisons", "time", ["poison", "treat"], -0.98),
        ("textbook/warpbreaks", "breaks", ["wool", "tension"], -0.38),
    ],
)
def test_a_clear_slope_does_not_warn(name, response, factors, expected):
    # The expected values are from a plain regression of log sd on log mean.
    rows = read_data(f"{name}.csv")
    model = VarianceStabilizer().fit(rows[[response]], rows[factors])
    assert model.lambdas_ == pytest.approx([expected], abs=0.005)


def test_an_interval_past_five_keeps_its_true_ends():
    X = np.c_[[9.0, 9.5, 10, 10.1, 10.5, 11.1]]
    _, exponent, interval = stats.boxcox(X[:, 0], alpha=0.05)
    with pytest.warns(InferenceWarning, match="runs past ±5"):
        model = box_cox().fit(X)
    assert_allclose(estimates(model)[0], [exponent, *interval], atol=1e-4)
    assert VarianceStabilizer().fit(X).lambdas_ == [1]
    with pytest.warns(InferenceWarning, match="±5"):
        model = box_cox().fit(np.c_[[999, 1000, 1001]])
    assert_array_equal(model.lambda_intervals_, [[-np.inf, np.inf]])


def test_an_exponent_past_five_becomes_one():
    X = np.random.default_rng(0).normal(1, 0.25, (2000, 1)) ** (1 / 8)
    with pytest.warns(InferenceWarning, match="within ±5"):
        model = box_cox().fit(X)
    assert model.lambdas_ == [1]
    assert model.lambda_intervals_[0, 0] > 5


@pytest.mark.parametrize(
    ("column", "groups"),
    [
        ([3, 3, 3, 3], "aabb"),
        ([1, 1, 5, 5], "aabb"),
        ([1, 2, 3, 4], "abcd"),
        ([1, 2, 50, 90], "aabc"),  # the likelihood rises without end
        ([np.nan] * 4, "aabb"),
    ],
)
def test_a_likelihood_without_a_maximum(column, groups):
    with pytest.warns(InferenceWarning, match="do not determine"):
        model = box_cox(nan_policy="omit").fit(np.c_[column], list(groups))
    assert_array_equal(estimates(model), [[1, np.nan, np.nan]])


def test_a_constant_column_leaves_the_others_alone():
    X, factors = skewed()
    with pytest.warns(InferenceWarning, match="for 'x1', so"):
        model = box_cox().fit(np.c_[X, np.ones(len(X))], factors)
    assert_array_equal(estimates(model)[:1], estimates(box_cox().fit(X, factors)))


def test_groups_of_two_give_no_interval():
    X, _ = skewed()
    with pytest.warns(InferenceWarning, match="interval, so that is NaN"):
        model = box_cox().fit(X, np.arange(len(X)) // 2)
    assert np.isnan(model.lambda_intervals_).all()


def test_zeros_in_the_likelihood():
    X, y = np.c_[[0, 1, 2, 4, 5, 9, 20, 14]], list("aaaabbbb")
    assert_allclose(
        estimates(box_cox().fit(X, y)), estimates(box_cox().fit(X + 1 / 6, y))
    )
    with pytest.raises(ValueError, match=r"'x0' holds a zero.*shift"):
        box_cox(shift=0).fit(X, y)


@pytest.mark.parametrize("method", ["spread", "box_cox"])
def test_missing_labels_and_values(method):
    X, factors = skewed()
    model = VarianceStabilizer(method=method)
    expected = estimates(model.fit(X[2:], factors[2:]))
    factors = factors.astype(object)
    factors.iloc[0, 1] = None
    with pytest.raises(ValueError, match=r"'B' of y has 1 missing value.*omit"):
        model.fit(X, factors)
    X[1] = np.nan
    model.set_params(nan_policy="omit").fit(X, factors)
    assert_allclose(estimates(model), expected)
    assert np.flatnonzero(np.isnan(model.transform(X))).tolist() == [1]


def test_doubtful_factors():
    X, factors = skewed()
    with pytest.raises(ValueError, match="different orders"):
        box_cox().fit(pd.DataFrame(X), factors[::-1])
    with pytest.raises(ValueError, match="'C' has a label that may stand"):
        box_cox().fit(X, factors.assign(C="NA"))
    with pytest.raises(ValueError, match="but y has 5"):
        box_cox().fit(X, factors[:5])


def test_arcsine():
    X = np.c_[[0, 0.25, 0.5, 0.75, 1, 1 + 2e-16, np.nan]]
    model = VarianceStabilizer(method="arcsine", nan_policy="omit")
    degrees = np.degrees(model.fit_transform(X))
    assert_allclose(degrees[:, 0], [0, 30, 45, 60, 90, 90, np.nan])
    assert_allclose(model.inverse_transform([[-0.1], [2]]), [[0], [1]])
    for call in model.fit, model.transform:
        with pytest.raises(ValueError, match=r"up to 75.*percentages by 100"):
            call(100 * X[:4])
        with pytest.raises(ValueError, match=r"Negative values.*proportions"):
            call(X - 0.5)
    with pytest.raises(ValueError, match="takes no shift"):
        model.set_params(shift=0.1).fit(X)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("name", ["method", "simple", "shift", "nan_policy"])
def test_every_parameter_is_checked(method, name):
    model = VarianceStabilizer(method=method).set_params(**{name: "other"})
    with pytest.raises(ValueError, match=f"{name} must be"):
        model.fit(*skewed())


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("output", ["default", "pandas"])
@pytest.mark.parametrize("method", METHODS)
def test_as_a_target_transformer(method, output):
    X, factors = skewed()
    stabilizer = VarianceStabilizer(method=method)
    transformed = pd.Series(stabilizer.fit_transform(X)[:, 0])
    means = transformed.groupby([factors["A"], factors["B"]], observed=True)
    expected = stabilizer.inverse_transform(means.transform("mean").to_frame())[:, 0]
    design = indicators(factors, [("A", "B")])
    for regressor, features in (Anova(), factors), (LinearRegression(), design):
        model = TransformedTargetRegressor(regressor, transformer=stabilizer)
        with config_context(transform_output=output):
            predicted = model.fit(features, X[:, 0]).predict(features)
        assert_allclose(predicted, expected)


def test_a_grid_search_over_methods():
    X, factors = skewed()
    stabilizer = VarianceStabilizer().set_output(transform="pandas")
    search = GridSearchCV(
        TransformedTargetRegressor(Anova(), transformer=stabilizer),
        {"transformer__method": METHODS},
        cv=KFold(4, shuffle=True, random_state=0),
        error_score="raise",
    )
    scores = search.fit(factors, X[:, 0]).cv_results_["mean_test_score"]
    assert scores[0] == scores[1] != scores[2]
    assert scores.min() > 0.5


@pytest.mark.filterwarnings("ignore::skmulti.InferenceWarning")
@estimator_checks.parametrize_with_checks([box_cox()])
def test_estimator_checks_of_box_cox(estimator, check):
    check(estimator)


@pytest.mark.filterwarnings("ignore::skmulti.InferenceWarning")
@estimator_checks.parametrize_with_checks([VarianceStabilizer(method="arcsine")])
def test_estimator_checks_of_arcsine(estimator, check, monkeypatch):
    """No tag asks for proportions, so the checks' data are scaled to [0, 1] here."""

    def proportions(X):
        return (X - X.min()) / (np.ptp(X) or 1)

    def enforce_tags(estimator, X, X_test=None, **options):
        if X_test is None:
            return proportions(X)
        return proportions(X), proportions(X_test)

    monkeypatch.setattr(estimator_checks, "_enforce_estimator_tags_X", enforce_tags)
    check(estimator)
