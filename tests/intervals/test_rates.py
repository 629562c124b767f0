"""Exact FAB intervals for proportions and rates."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn.base import clone

from skmulti import FABInterval, InferenceWarning
from skmulti.intervals._conjugates import CONJUGATES
from skmulti.intervals._rates import Counts, rate_intervals
from skmulti.plot import IntervalDisplay, ResidualDisplay
from tests.helpers import read_data

MODELS = {
    "binomial": FABInterval(family="binomial", trials="size"),
    "poisson": FABInterval(family="poisson", exposure="size"),
}
each_family = pytest.mark.parametrize("family", MODELS)


def alike(n_groups=30, size=20, rate=0.2, seed=0):
    rng = np.random.default_rng(seed)
    sizes = rng.integers(size // 2, 2 * size, n_groups)
    X = pd.DataFrame({"g": range(n_groups), "size": sizes})
    return X, rng.binomial(sizes, rate * rng.lognormal(0, 0.15, n_groups))


def fit(family, X, y, **params):
    return clone(MODELS[family]).set_params(**params).fit(X, y)


def chances(family, k, size, rates):
    if family == "binomial":
        return stats.binom.pmf(k, size, rates[:, None])
    return stats.poisson.pmf(k, size * rates[:, None])


@each_family
@pytest.mark.parametrize("alpha", [0.05, 0.3])
@pytest.mark.parametrize("variance", [1e-6, 0.02, 0.3, 5])
@pytest.mark.parametrize(("size", "center"), [(1, -1), (12, -3), (60, -0.5), (150, -2)])
def test_against_building_every_acceptance_region(
    family, size, center, variance, alpha
):
    kind = CONJUGATES[family]
    a, b = kind.prior(np.array([center]), np.array([variance]))
    k = np.arange(size + 1.0 if family == "binomial" else 2 * size + 60)
    rates = np.linspace(0, 1, 2002)[1:-1]
    log_marginal = kind.log_marginal(k, size, a, b)
    order = np.argsort(log_marginal - k * kind.link.forward(rates)[:, None], axis=1)
    mass = np.take_along_axis(chances(family, k, size, rates), order, axis=1)
    accepted = np.empty(mass.shape, dtype=bool)
    np.put_along_axis(accepted, order, mass.cumsum(axis=1) - mass < 1 - alpha, axis=1)

    counts = Counts(k, *(np.full(len(k), part, dtype=float) for part in (size, a, b)))
    lower, upper = rate_intervals(kind, counts, alpha)
    inside = (lower <= rates[:, None]) & (rates[:, None] <= upper)
    assert inside[accepted].all()
    # Every finite end is itself the edge of a stretch of accepted rates.
    for ends, inward in (lower, 1e-9), (upper, -1e-9):
        own = np.flatnonzero((ends > 0) & (ends < 1))
        near = ends[own] * (1 + inward)
        score = k * kind.link.forward(near)[:, None] - log_marginal
        outrank = score > score[np.arange(len(own)), own][:, None]
        assert (
            np.sum(chances(family, k, size, near) * outrank, axis=1) < 1 - alpha
        ).all()


@each_family
@pytest.mark.parametrize(
    ("size", "others"), [(5, 0.3), (30, 0.02), (30, 0.0), (50, 0.4)]
)
def test_coverage_at_every_rate_by_exact_summation(family, size, others):
    X, y = alike(12, 40, others)
    X.loc[0, "size"] = size
    k = np.arange(size + 1 if family == "binomial" else 2 * size + 15)
    ends = np.array(
        [fit(family, X, [own, *y[1:]]).table_.loc[0, ["lower", "upper"]] for own in k]
    )
    # Coverage is least just outside an endpoint.
    rates = np.append(np.linspace(0, 1, 1001), np.outer(ends, [1 - 1e-9, 1 + 1e-9]))
    rates = rates[rates <= 1]
    covers = (ends[:, 0] <= rates[:, None]) & (rates[:, None] <= ends[:, 1])
    assert np.sum(chances(family, k, size, rates) * covers, axis=1).min() >= 0.95 - 1e-7


@each_family
@pytest.mark.parametrize(("size", "rate"), [(20, 0.2), (100, 0.02), (1000, 0.01)])
def test_a_tenth_narrower_when_the_groups_are_alike(family, size, rate):
    table = fit(family, *alike(300, size, rate)).table_
    assert (
        table.eval("upper - lower").mean()
        <= 0.9 * table.eval("t_upper - t_lower").mean()
    )


def test_hospitals():
    """The usual intervals are those of R's binom.test and poisson.test."""
    data = read_data("counts/hospital_deaths.csv").rename(columns={"patients": "size"})
    for family, expected in (
        ("binomial", [0.166625, 0.408964]),
        ("poisson", [0.157679, 0.447983]),
    ):
        table = fit(family, data[["hospital", "size"]], data["deaths"]).table_
        assert_allclose(table.iloc[0][["t_lower", "t_upper"]], expected, atol=1e-6)
        assert table.eval("upper - lower < t_upper - t_lower").mean() > 0.9
        assert_allclose(table["shrunken"] @ table["n"], data["deaths"].sum(), 0.01)


def test_rows_labels_weights_and_chunks_equal_totals():
    X, y = alike()
    expected = fit("binomial", X, y).table_
    counts = np.append(y, X["size"] - y)
    pairs = pd.DataFrame(
        {"g": np.tile(X["g"], 2), "y": np.repeat(["yes", "no"], len(X))}
    )
    rows = pairs.loc[pairs.index.repeat(counts)].sample(frac=1, random_state=0)
    plain = FABInterval(family="binomial")
    chunked = clone(plain).partial_fit(rows[["g"]][:400], rows["y"][:400])
    for label in "no", "yes":  # a later chunk may hold one outcome alone
        rest = rows[400:].loc[lambda t, label=label: t["y"] == label]
        chunked.partial_fit(rest[["g"]], rest["y"])
    for model in (
        clone(plain).fit(rows[["g"]], rows["y"] == "yes"),
        clone(plain).fit(pairs[["g"]], pairs["y"], sample_weight=counts),
        pickle.loads(pickle.dumps(chunked)),
    ):
        assert_allclose(model.table_, expected, 1e-6)
    assert chunked.summary().facts["Success"] == "'yes', and not 'no'"
    assert chunked.score(rows[["g"]], rows["y"]) == chunked.score(
        rows[["g"]], rows["y"] == "yes"
    )


def test_swapping_the_outcomes_mirrors_the_intervals():
    X, y = alike()
    ends = fit("binomial", X, y).table_[["lower", "shrunken", "upper"]]
    swapped = fit("binomial", X, X["size"] - y).table_[["upper", "shrunken", "lower"]]
    assert_allclose(ends, 1 - swapped, atol=1e-7)


@pytest.mark.parametrize("unit", [1e-9, 365.25, 1e12])
def test_the_unit_of_exposure_only_scales_the_rates(unit):
    X, y = alike()
    scaled = fit("poisson", X.assign(size=X["size"] * unit), y).table_
    assert_allclose(
        scaled.loc[:, "mean":] * unit, fit("poisson", X, y).table_.loc[:, "mean":], 1e-6
    )


@each_family
def test_predictions_are_expected_counts(family):
    X, y = alike()
    model = fit(family, X, y)
    assert_allclose(model.predict(X), X["size"] * model.table_["shrunken"])
    assert_allclose(model.transform(X), model.table_[["shrunken", "lower", "upper"]])
    mean, lower, upper = model.transform(pd.DataFrame({"g": [99, 0], "size": 5}))[0]
    assert 0 < lower < mean == model.overall_prior_["prior_mean"] < upper < 1
    ranked = IntervalDisplay.from_estimator(model).table["shrunken"]
    assert ranked.is_monotonic_decreasing
    assert np.abs(ResidualDisplay.from_estimator(model, X, y).residuals).max() < 4


@each_family
def test_a_covariate_moves_the_priors(family):
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"g": range(300), "size": 60, "x": rng.normal(size=300)})
    rate = CONJUGATES[family].link.inverse(-2 + 0.6 * X["x"].to_numpy())
    y = rng.binomial(60, rate) if family == "binomial" else rng.poisson(60 * rate)
    model = fit(family, X, y, covariates="x")
    slope = model.slopes_.loc["x"]
    assert abs(slope["estimate"] - 0.6) < 4 * slope["std_error"] < 0.15
    without = fit(family, X[["g", "size"]], y).table_
    assert (
        model.table_.eval("upper - lower").mean() < without.eval("upper - lower").mean()
    )
    assert_allclose(model.transform(X.assign(g=[0] + [-1] * 299))[:, 0], rate, 0.2)


@each_family
def test_no_events_at_all_and_too_few_groups(family):
    X, y = alike()
    table = fit(family, X, 0 * y).table_
    assert (table["lower"] == 0).all()
    assert (table["upper"] <= table["t_upper"]).all()
    with pytest.warns(InferenceWarning, match="Too few other groups"):
        table = fit(family, X[:2], y[:2]).table_
    assert_array_equal(table[["lower", "upper"]], table[["t_lower", "t_upper"]])


def test_rows_that_vary_too_much_widen_the_intervals():
    rng, X = np.random.default_rng(0), pd.DataFrame({"g": np.repeat(range(20), 50)})
    model = FABInterval(family="poisson")
    assert "Dispersion" not in model.fit(X, rng.poisson(5, 1000)).summary().facts
    table = model.fit(X, rng.negative_binomial(5, 0.25, 1000)).table_
    # Their variance is four times their mean, and its estimate is good to about 6%.
    plain = 2 * 1.96 * np.sqrt(table["mean"] / 50)
    assert_allclose(np.mean((table["t_upper"] - table["t_lower"]) / plain), 2, 0.1)
    assert "Dispersion" in model.summary().facts


@pytest.mark.parametrize(
    ("family", "size", "count", "message"),
    [
        ("binomial", 5, 6, r"y \(column 'k'\) cannot exceed trials \(column 'size'\)"),
        ("binomial", 5.5, 2, r"trials \(column 'size'\) must hold whole numbers"),
        ("binomial", 5, 0.4, r"y \(column 'k'\) must hold whole numbers"),
        ("poisson", 5, -1, r"y \(column 'k'\) must be a count and cannot be negative"),
        ("poisson", 0, 0, r"exposure \(column 'size'\) must be positive"),
    ],
)
def test_bad_rows_are_named(family, size, count, message):
    X, y = alike()
    data = X.assign(k=y).astype({"size": float, "k": float})
    model = fit(family, X, y)
    before = model.table_.copy()
    data.loc[7, ["size", "k"]] = size, count
    with pytest.raises(ValueError, match=f"{message}.* at the positions 7"):
        model.fit(data[["g", "size"]], data["k"])
    pd.testing.assert_frame_equal(model.table_, before)


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"trials": "size"}, 'trials goes with family="binomial"'),
        ({"family": "binomial"}, "Without trials, y must be 0 or 1"),
        ({"family": "poisson", "variance": "equal"}, "Leave variance out"),
        ({"family": "poisson", "exposure": [1, 2]}, "exposure takes the name"),
    ],
)
def test_bad_parameters(params, message):
    with pytest.raises(ValueError, match=message):
        FABInterval(**params).fit(*alike())
