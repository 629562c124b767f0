"""FABInterval."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.linear_model import Ridge
from sklearn.model_selection import KFold, cross_val_score
from sklearn.pipeline import make_pipeline

from skmulti import FABInterval, InferenceWarning
from skmulti.intervals import fab_t_interval, fab_z_interval
from skmulti.plot import IntervalDisplay
from tests import sweep
from tests.helpers import groups, quietly, random_design, read_data
from tests.intervals.nested import plain_prior

MODES = ["unequal", "equal", "known"]
X, y = random_design(0, (30,))
CELLS = y.groupby(X["A"], sort=False).agg(n="count", mean="mean", sd="std")


def fit(cells=CELLS, **params):
    return FABInterval(**params).fit_summary(cells.index, **cells)


def test_radon_of_yu():
    radon = read_data("radon_minnesota.csv")
    with pytest.warns(InferenceWarning, match="Groups of one"):
        model = FABInterval(allow_skew=False).fit(radon["county"], radon.iloc[:, 1])
    assert_allclose(model.overall_prior_.iloc[1:], [0.107, 4.892, 2.642], atol=2e-3)
    assert round(model.overall_prior_["prior_mean"], 2) in (1.32, 1.33)
    table = model.table_.query("n > 1")
    assert_allclose(
        table[["lower", "upper"]][:2], [[0.120, 1.348], [0.653, 1.087]], atol=0.01
    )
    fab, t = table.eval("upper - lower"), table.eval("t_upper - t_lower")
    assert (len(table), (t > fab).sum(), round((t / fab).mean(), 2)) == (82, 75, 1.3)


def test_against_a_plain_fit_of_each_prior():
    model = fit()
    for group in CELLS.index[::6]:
        n, mean, sd = CELLS.drop(group).to_numpy().T
        assert_allclose(model.prior_.loc[group], plain_prior(n, mean, sd**2), 1e-4)
    ends = fab_t_interval(**CELLS, **model.prior_)
    assert_allclose(model.table_[["lower", "upper"]].T, ends, atol=1e-8)
    ordinary = stats.t.interval(
        0.95, CELLS["n"] - 1, CELLS["mean"], CELLS.eval("sd / n**0.5")
    )
    assert_allclose(model.table_[["t_lower", "t_upper"]].T, ordinary)


def test_known_standard_errors():
    model = fit(CELLS.assign(n=1), variance="known")
    ends = fab_z_interval(CELLS["mean"], CELLS["sd"], **model.prior_)
    assert_allclose(model.table_[["lower", "upper"]].T, ends, atol=1e-8)
    mean, var = model.overall_prior_
    assert_allclose(
        model.table_["shrunken"],
        mean + var / (var + CELLS["sd"] ** 2) * (CELLS["mean"] - mean),
    )
    with pytest.raises(ValueError, match="fit_summary"):
        model.fit(X, y)


def test_one_precise_group_does_not_hide_the_spread():
    cells = pd.DataFrame(
        {"n": 1, "mean": np.arange(-4.0, 5), "sd": [1] * 4 + [1e-5] + [1] * 4}
    )
    assert fit(cells, variance="known").overall_prior_["prior_var"] > 4


@pytest.mark.parametrize("n_folds", ["auto", 2, 7])
@pytest.mark.parametrize("variance", MODES)
def test_a_group_plays_no_part_in_its_own_prior(variance, n_folds):
    changed = CELLS.copy()
    changed.loc["a4", ["mean", "sd"]] = 1e3, 50
    before, after = (
        fit(c, variance=variance, n_folds=n_folds).prior_ for c in (CELLS, changed)
    )
    assert_allclose(after.loc["a4"], before.loc["a4"], 1e-8)
    assert not np.allclose(after, before)


@pytest.mark.parametrize("variance", MODES)
@pytest.mark.parametrize(("shift", "scale"), [(1e6, 1), (0, 1e-100), (0, 1e100)])
def test_shift_and_scale(variance, shift, scale):
    moved = CELLS.assign(mean=CELLS["mean"] * scale + shift, sd=CELLS["sd"] * scale)
    actual, expected = (
        fit(c, variance=variance).table_.iloc[:, 1:] for c in (moved, CELLS)
    )
    assert_allclose((actual - shift) / scale, expected, atol=1e-7)


@pytest.mark.parametrize("variance", MODES)
@pytest.mark.parametrize("n_groups", [1, 2, 3])
def test_few_groups_get_the_ordinary_interval(variance, n_groups):
    with pytest.warns(InferenceWarning, match="Too few other groups"):
        model = fit(CELLS[:n_groups], variance=variance)
    assert_allclose(
        model.table_[["lower", "upper"]], model.table_[["t_lower", "t_upper"]]
    )
    assert np.isfinite(model.transform(pd.Series(["a1", "new"], name="A"))).all()


@pytest.mark.parametrize("variance", MODES)
def test_identical_groups_get_one_sided_bounds(variance):
    table = fit(CELLS.assign(n=4, mean=7.0, sd=2.0), variance=variance).table_
    df = {"unequal": 3, "equal": 72, "known": np.inf}[variance]
    assert_allclose(table["upper"], 7 + stats.t.isf(0.05, df))
    assert_allclose(table["shrunken"], 7)


def test_constant_and_lone_groups():
    data = groups(a=[1, 1], b=[2, 3, 5], c=[3, 5], d=[9], e=[0, 4, 4])
    with pytest.warns(InferenceWarning, match=r"(?s)infinite: 'd'.*NaN: 'a'"):
        model = FABInterval().fit(*data)
    assert_allclose(model.table_.loc[["a", "d"], "upper"], [np.nan, np.inf])
    encoded = model.transform(pd.DataFrame({"g": list("adz")}))
    assert_allclose(encoded[:2], model.table_.loc[["a", "d"]].iloc[:, -3:])
    assert encoded[2, 1] < encoded[2, 0] == model.overall_prior_["prior_mean"]
    with quietly():
        assert np.isfinite(model.set_params(variance="equal").fit(*data).table_).all(
            axis=None
        )


def test_rows_chunks_and_workers_agree():
    X, y = random_design(0, (7000,))
    expected = FABInterval(variance="equal").fit(X, y).table_
    assert FABInterval(variance="equal", n_jobs=2).fit(X, y).table_.equals(expected)
    model, order = (
        FABInterval(variance="equal"),
        np.random.default_rng(0).permutation(len(y)),
    )
    with quietly():
        for rows in np.array_split(order, 2):
            model.partial_fit(X.iloc[rows], y.iloc[rows])
    assert_allclose(model.table_, expected, atol=1e-7)


def test_shrinking_predicts_better_than_raw_means():
    X, y = random_design(0, (150,), effect=0.6)
    folds, raw = KFold(5, shuffle=True, random_state=0), []
    for train, test in folds.split(X):
        means = (
            X["A"][test].map(y[train].groupby(X["A"]).mean()).fillna(y[train].mean())
        )
        raw.append(np.mean((y[test] - means) ** 2))
    with quietly():
        loss = -cross_val_score(
            FABInterval(), X, y, cv=folds, scoring="neg_mean_squared_error"
        )
        assert np.isfinite(
            cross_val_score(make_pipeline(FABInterval(), Ridge()), X, y)
        ).all()
    assert loss.mean() < np.mean(raw)


def test_display():
    model = fit()
    display = IntervalDisplay.from_estimator(model)
    top = model.table_.loc[model.table_["mean"].idxmax()]
    assert display.ax_.get_yticklabels()[0].get_text() == top.name
    assert display.intervals_.get_segments()[0][0, 0] == top["lower"]
    assert display.t_intervals_.get_segments()[0][0, 0] == top["t_lower"]


def test_a_prior_with_a_flat_likelihood_has_nine_true_digits():
    """The root was found by mpmath, with 50 digits."""
    prior = sweep.fit("FABInterval small_beside_large")[0].prior_.iloc[0]
    exact = [891.10632797734, 2980.6208715157]
    assert_allclose(prior[["prior_shape", "prior_rate"]], exact, 1e-9)
