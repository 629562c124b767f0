import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from skmulti import Anova, InferenceWarning, VarianceStabilizer
from tests.helpers import read_data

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
    with pytest.warns(InferenceWarning, match="Change the unit"):
        VarianceStabilizer().fit(1e12 * np.c_[[9, 10, 11, 16, 20, 24]], y)
    with pytest.raises(ValueError, match=r"'v'.*'1,5'.*decimal"):
        VarianceStabilizer().fit(pd.DataFrame({"v": ["1,5"] * 6}), y)
