import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from skmulti import InferenceWarning, MMLAnova, MMLContrasts, PBContrasts
from skmulti.datasets import make_heteroscedastic
from skmulti.robust import location_scale
from tests.helpers import assert_rate, groups, random_design

SEEDED = {"n_resamples": 999, "random_state": 0}


@pytest.mark.parametrize(
    ("method", "location"), [("mml", 5.685048), ("amml", 5.322303)]
)
def test_reference_locations(method, location):
    """From the corrected formulas of Ülgen (2010), evaluated independently."""
    X, y = groups(a=[1, 2, 4, 7, 20], b=[2, 4, 8, 14, 40])
    model = MMLContrasts(method=method, shape=3.5, **SEEDED).fit(X, y)
    assert_allclose(model.means_["mean"], [location, 2 * location], atol=1e-6)
    assert_allclose(model.table_["estimate"], location, atol=1e-6)
    assert_allclose(model.predict(X), np.repeat(model.means_["mean"], 5))
    assert_allclose(model.transform(X)[::5, 1], model.means_["std_error"])


def test_an_infinite_shape_gives_welch_statistics():
    a, b = [1, 2, 4, 7, 20], [3, 9, 11, 12, 13, 18, 19]
    table = MMLContrasts(shape=np.inf, **SEEDED).fit(*groups(a=a, b=b)).table_
    assert_allclose(table["statistic"], stats.ttest_ind(b, a, equal_var=False)[0])


@pytest.mark.parametrize(
    "options",
    [
        {"by": "B"},
        {"factors": "A", "weights": "equal", "contrasts": "polynomial"},
        {"factors": "A", "max_order": 1, "contrasts": "control"},
        {"contrasts": "means"},
    ],
)
def test_an_infinite_shape_gives_the_ordinary_means(options):
    X, y = random_design(0, (3, 2))
    robust = MMLContrasts(shape=np.inf, **options, **SEEDED).fit(X, y)
    plain = PBContrasts(**options, **SEEDED).fit(X, y)
    assert list(robust.table_) == list(plain.table_)
    columns = ["estimate", "std_error", "statistic"]
    assert_allclose(robust.table_[columns], plain.table_[columns])
    assert_allclose(robust.transform(X), plain.transform(X))


@pytest.mark.parametrize("method", ["mml", "amml"])
def test_the_locations_are_those_of_the_anova(method):
    X, y = random_design(1, (3, 2))
    anova = MMLAnova(method=method, calibration="asymptotic").fit(X, y)
    model = MMLContrasts(method=method, **SEEDED).fit(X, y)
    assert model.shape_ == anova.shape_
    assert_allclose(model.predict(X), anova.predict(X))
    assert_allclose(model.cells_, anova.cells_)


def test_pvalues_against_a_plain_simulation():
    """Means of equal groups are independent and pivotal, so their null is simple."""
    n, n_draws = 6, 20_000

    def t(samples):
        # MML's total weight is the same in all samples of one size, and so cancels.
        location, scale = location_scale(samples, method="mml", shape=2.5, axis=-1)
        return np.abs(location) / scale

    rng = np.random.default_rng(0)
    samples = rng.normal([[0.3], [1], [1.5]], 1, (3, n))
    null = t(rng.normal(size=(n_draws, 3, n))).max(axis=1)
    expected = (null[:, None] >= t(samples)).mean(axis=0)
    model = MMLContrasts(contrasts="means", shape=2.5, random_state=0)
    model.fit(pd.Series(range(3)).repeat(n), samples.ravel())
    assert_rate(model.table_["pvalue"], expected, n_draws, 9999, rounding=1e-4)


@pytest.mark.parametrize("alternative", ["two-sided", "greater", "less"])
@pytest.mark.parametrize("n", [1, 5])
def test_intervals_agree_with_tests_and_step_down_gains(alternative, n):
    mean = np.repeat([0, 3, -3, 1, 0], 6) / np.sqrt(n)
    X, y = make_heteroscedastic((5, 6), n=n, mean=mean, sd=1, random_state=0)
    model = MMLContrasts(factors="A", max_order=1, alternative=alternative, **SEEDED)
    single = model.fit(X, y).table_
    assert 0 < single["reject"].sum() < len(single)
    assert single["reject"].equals((single["lower"] > 0) | (single["upper"] < 0))
    stepped = model.set_params(step_down=True).fit(X, y).table_
    assert (stepped["pvalue"] <= single["pvalue"]).all()
    assert (stepped["pvalue"] < single["pvalue"]).any()
    assert_allclose(stepped[["lower", "upper"]], single[["lower", "upper"]])


@pytest.mark.parametrize("max_order", [None, 1])
def test_amml_gives_no_pvalue_for_a_tied_cell(max_order):
    X, y = groups(a=[1, 1, 1, 1, 5], b=[2, 3, 5, 6], c=[4, 7, 8, 9])
    with pytest.warns(InferenceWarning, match="Most values are tied in 'a'"):
        model = MMLContrasts(method="amml", max_order=max_order, **SEEDED).fit(X, y)
    assert model.table_["pvalue"].isna().tolist() == [True, True, False]
    assert np.isfinite(model.transform(X)).all()


@pytest.mark.parametrize(
    "options", [{"method": "huber"}, {"shape": 1}, {"step_down": "yes"}], ids=str
)
def test_bad_parameters_are_named(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        MMLContrasts(**options).fit(*random_design(0))
