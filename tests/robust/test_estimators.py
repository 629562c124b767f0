"""The long-tailed family and the robust estimators."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, optimize, stats

from skmulti import InferenceWarning, RobustLocationScale
from skmulti.robust import (
    estimate_shape,
    expected_order_statistics,
    location_scale,
    lts,
)
from tests.helpers import Z, read_expression

METHODS = ["mml", "amml", "w24", "bs82", "h22", "huber"]


@pytest.mark.parametrize(
    ("method", "shape", "expected"),
    [
        ("mml", 3.5, [5.685048, 8.525407]),
        ("mml", 2, [5.282439, 10.854748]),
        ("amml", 2, [5.322303, 6.304781]),
        ("w24", 2, [5.167710, 5.144181]),
        ("bs82", 2, [5.067429, 4.994509]),
        ("h22", 2, [5, 4.389297]),
        ("huber", 2, [4.995552, 4.532298]),
    ],
)
def test_reference_values(method, shape, expected):
    """From the corrected formulas of Ülgen (2010), evaluated independently."""
    model = RobustLocationScale(method=method, shape=shape).fit(np.c_[[1, 2, 4, 7, 20]])
    assert_allclose([*model.location_, *model.scale_], expected, rtol=0, atol=5e-7)


@pytest.mark.parametrize("shape", [2, 3.5, np.inf])
@pytest.mark.parametrize(
    ("n", "rank"), [(2, 1), (5, 2), (40, 1), (5000, 1), (5000, 777)]
)
def test_order_statistics_against_adaptive_quadrature(shape, n, rank):
    uniform, family = stats.beta(rank, n + 1 - rank), lts(shape)
    expected, _ = integrate.quad(
        lambda v: family.ppf(uniform.ppf(v)), 0, 1, epsabs=1e-7
    )
    assert_allclose(expected_order_statistics(n, shape)[rank - 1], expected, 1e-6)
    assert_allclose(family.var(), 1)


def test_huber_against_a_root_search():
    x = lts(2).rvs((15, 20), random_state=0)
    for column, location in zip(x.T, location_scale(x, method="huber")[0], strict=True):
        limit = 1.345 * stats.median_abs_deviation(column) / 0.6745
        root = optimize.brentq(
            lambda m, c=column, k=limit: np.clip(c - m, -k, k).sum(), -9, 9
        )
        assert_allclose(location, root, atol=1e-9)


@pytest.mark.parametrize("method", METHODS)
def test_many_samples_with_gaps_against_one_at_a_time(method):
    x = lts(2).rvs((12, 9), random_state=0)
    x[np.triu_indices(9, 2)] = np.nan
    expected = [location_scale(c[~np.isnan(c)], method=method) for c in x.T]
    assert_allclose(
        np.transpose(location_scale(x, method=method, nan_policy="omit")), expected
    )


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("shift", "factor"), [(1e6, 1), (0, -1e-200), (0, 1e200)])
def test_order_shift_and_scale(method, shift, factor):
    x = lts(2).rvs(11, random_state=0)
    location, scale = location_scale(x[::-1] * factor + shift, method=method)
    assert_allclose(
        [(location - shift) / factor, scale / abs(factor)],
        location_scale(x, method=method),
        1e-7,
    )


def test_mml_at_an_infinite_shape_is_least_squares():
    x = lts(2).rvs(11, random_state=0)
    assert_allclose(
        location_scale(x, method="mml", shape=np.inf), [x.mean(), x.std(ddof=1)]
    )


@pytest.mark.parametrize("method", METHODS[1:])
def test_a_mad_of_zero_and_a_gross_outlier(method):
    with pytest.warns(InferenceWarning, match="scale is 0"):
        assert_allclose(
            location_scale([3, 3, 3, 1, 50], method=method), [3, 0], atol=1e-50
        )
    assert np.max(location_scale([1, 2, 4, 7, 1e12], method=method)) < 7


@pytest.mark.parametrize(
    ("shape", "n", "percent"),
    [(3.5, 5, 94.932), (3.5, 20, 85.903), (5, 10, 96.467), (10, 50, 98.405)],
)
def test_table_2_2_of_ulgen(shape, n, percent):
    x = lts(shape).rvs((n, 100_000), random_state=0)
    efficiency = (
        location_scale(x, method="mml", shape=shape)[0].var() / x.mean(axis=0).var()
    )
    assert abs(100 * efficiency - percent) < 3  # the table has as few as 2,000 runs


def thesis_errors(model, n, size, rng):
    if model <= 5:
        return lts([np.inf, 5, 3.5, 2.5, 2][model - 1]).rvs((n, size), random_state=rng)
    wide = (
        np.arange(n)[:, None] < n // 10 if model <= 7 else rng.random((n, size)) < 0.1
    )
    sd = 4 if model % 2 else 2
    return rng.normal(0, np.where(wide, sd, 1), (n, size)) / np.sqrt(0.9 + 0.1 * sd**2)


@pytest.mark.parametrize(
    ("model", "row"),
    list(
        enumerate(
            [
                (1.066, 0.969, 0.528),
                (0.925, 0.934, 0.633),
                (0.866, 0.909, 0.660),
                (0.751, 0.845, 0.665),
                (0.541, 0.725, 0.580),
                (0.945, 0.928, 0.542),
                (0.548, 0.751, 0.431),
                (0.935, 0.935, 0.618),
                (0.558, 0.754, 0.632),
            ],
            1,
        )
    ),
)
def test_tables_3_2_to_3_4_of_ulgen(model, row):
    location, scale = location_scale(
        thesis_errors(model, 20, 50_000, np.random.default_rng(0))
    )
    # A variance from the tables' 5,000 runs has a relative error of √(2/5000).
    assert_allclose(
        [20 * location.var(), scale.mean(), 20 * scale.var()], row, Z * 0.02
    )


@pytest.mark.parametrize("n", [5, 20])
@pytest.mark.parametrize("shape", [2, 3.5, 10, np.inf])
def test_the_shape_ignores_variances_and_class_spreads(shape, n):
    rng, y = np.random.default_rng(1), np.repeat([0, 1], n)
    X = lts(shape).rvs((2 * n, 20_000), random_state=rng) * rng.lognormal(size=20_000)
    X = (X * (1 + 2 * y[:, None])) + y[:, None]
    assert abs(1 / estimate_shape(X, y) - 1 / shape) < 0.04


def test_the_shape_of_golub():
    assert 3.25 < estimate_shape(*read_expression("golub_3051")) < 3.75


def test_the_transformer_standardises_and_inverts():
    X = np.c_[lts(3).rvs(50, random_state=0), np.ones(50)]
    with pytest.warns(InferenceWarning, match="'x1'.*only centred"):
        model = RobustLocationScale().fit(X)
    assert_allclose(location_scale(model.transform(X)[:, 0]), [0, 1], atol=1e-12)
    assert_allclose(model.inverse_transform(model.transform(X)), X)
