"""Normal scores of skewed t statistics, and the tests and intervals made of them."""

from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal
from scipy import optimize, special, stats

from skmulti import FABInterval, PBAnova, PBContrasts, PBTukey
from skmulti._numerics.skew import SkewedT, fit_sigma, lognormal_shifts
from tests.calibration import hard_data
from tests.helpers import assert_rate

SIZES = np.array([12, 20, 40])
SEEDED = {"n_resamples": 9999, "random_state": 0}


def data(seed=0):
    maker = hard_data.groups(SIZES, [2, 1.5, 1], hard_data.lognormal, [1, 0, 0])
    return maker(np.random.default_rng(seed))


def distributions(sigma, n):
    return SkewedT.of(partial(lognormal_shifts, sigma), np.asarray(n) - 1.0, True)


@pytest.mark.parametrize(("sigma", "n"), [(1, 5), (-1, 13), (0.5, 40), (1, 700)])
def test_scores_are_normal_in_fresh_samples(sigma, n):
    errors = np.random.default_rng(1).lognormal(
        -(sigma**2) / 2, abs(sigma), (10_000, n)
    )
    t = np.sign(sigma) * stats.ttest_1samp(errors, 1, axis=1).statistic
    skewed = distributions(sigma, [n])
    scores, levels = skewed.score(t[:, None]), np.array([0.025, 0.5, 0.975])
    assert_rate(np.mean(scores < special.ndtri(levels), axis=0), levels, 10_000, 20_000)
    assert_allclose(skewed.quantile(scores)[:, 0], t, 1e-9, 1e-9)


def test_the_shape_is_recovered_from_many_tiny_cells():
    """Its standard error is 0.02, and it is rounded to 0.05."""
    errors = np.sort(np.random.default_rng(0).lognormal(0, 0.8, (2000, 4)))
    assert abs(fit_sigma(errors.ravel(), np.full(2000, 4)) - 0.8) <= 0.1


def test_the_statistic_against_a_general_minimiser():
    X, y = data()
    model = PBAnova(**SEEDED).fit(X, y)
    skewed, cells = distributions(model._fitted.model.draws.sigma, SIZES), model.cells_
    mean, std_error = cells["mean"], np.sqrt(cells["var"] / SIZES)
    leverage = std_error**-2 / np.sum(std_error**-2)

    def squares(common):
        t = (mean - common) / std_error + leverage * skewed.median
        return np.sum(skewed.score(t.to_numpy()) ** 2)

    least = optimize.minimize_scalar(squares, bounds=(-3, 3)).fun
    assert_allclose(model._fitted.scores.observed["group"], least, 1e-2)
    assert_rate(model.table_["pvalue"], stats.chi2.sf(least, 2), 9999)


@pytest.mark.parametrize("seed", range(4))
def test_the_ends_of_an_interval_are_where_its_test_begins_to_reject(seed):
    X, y = data(seed)
    model = PBContrasts(contrasts={"c": {0: 1, 1: -0.5, 2: -0.5}}, **SEEDED)
    estimate, lower, upper = model.fit(X, y).table_.loc[
        "c", ["estimate", "lower", "upper"]
    ]
    assert upper - estimate > 1.1 * (estimate - lower)  # the first group varies most
    for end in lower, upper:
        pvalue = model.set_params(null=end).fit(X, y).table_["pvalue"]
        assert_allclose(pvalue, 0.05, atol=2e-4)


@pytest.mark.parametrize("model", [PBTukey(**SEEDED), FABInterval()], ids=repr)
def test_a_long_left_tail_is_the_mirror_image(model):
    X, y = hard_data.groups([15] * 8, [1] * 8, hard_data.lognormal)(
        np.random.default_rng(0)
    )
    right = model.fit(X, y).table_[["lower", "upper"]]
    assert "Skew" in model.summary().facts
    assert_allclose(
        model.fit(X, 50 - 3 * y).table_[["upper", "lower"]],
        50 * isinstance(model, FABInterval) - 3 * right,
        1e-5,
        1e-5,
    )


def test_summaries_and_the_named_method_are_the_papers_bootstrap():
    X, y = data()
    named = PBAnova(resample="normal", **SEEDED).fit(X, y)
    cells = named.cells_
    of_summaries = PBAnova(**SEEDED).fit_summary(cells.index.to_frame(), **cells)
    assert_frame_equal(of_summaries.table_, named.table_)
    assert_array_equal(PBAnova(**SEEDED).fit(X, y).table_["df"], named.table_["df"])


@pytest.mark.parametrize("prior", ["normal", "heavy"])
def test_fab_intervals_hold_the_one_sided_bounds(prior):
    X, y = hard_data.groups([10] * 30, [1] * 30, hard_data.lognormal)(
        np.random.default_rng(0)
    )
    table = FABInterval(prior=prior).fit(X, y).table_
    one_sided = FABInterval(alpha=0.1).fit(X, y).table_
    assert (table["lower"] <= one_sided["t_lower"] + 1e-9).all()
    assert (table["upper"] >= one_sided["t_upper"] - 1e-9).all()
    assert table.eval("(upper - lower) / (t_upper - t_lower)").mean() < 1
