"""SampleNormalizer."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from skmulti import DifferentialExpression, InferenceWarning, SampleNormalizer
from tests.helpers import quietly, read_expression

METHODS = ["median", "mean", "median_iqr", "quantile"]
RNG = np.random.default_rng(0)
X = RNG.normal(8, 2, 60) + RNG.normal(size=(7, 60)) + RNG.normal(size=(7, 1))
GAPPY = np.where(RNG.random(X.shape) < 0.1, np.nan, X.round(1))


def normalize(values, method="median"):
    return SampleNormalizer(method=method, nan_policy="omit").fit_transform(values)


def slow_normalize(train, new, method):
    train, new = pd.DataFrame(train.T), pd.DataFrame(new.T)
    if method == "quantile":
        levels = np.linspace(0, 1, len(train))
        target = train.quantile(levels).mean(axis=1)
        shares = (new.rank() - 1) / (new.count() - 1)
        return shares.map(target.quantile, na_action="ignore").T
    if method == "median_iqr":
        common = stats.iqr(train, axis=0, nan_policy="omit").mean()
        standard = (new - new.median()) / stats.iqr(new, axis=0, nan_policy="omit")
        return (standard * common + train.median().mean()).T
    return (new - new.agg(method) + train.agg(method).mean()).T


@pytest.mark.parametrize("values", [X, GAPPY], ids=["whole", "gaps and ties"])
@pytest.mark.parametrize("method", METHODS)
def test_new_samples_against_the_slow_twin(method, values):
    model = SampleNormalizer(method=method, nan_policy="omit").fit(values[:4])
    assert_allclose(model.transform(values), slow_normalize(values[:4], values, method))


def test_quantiles_with_ties_and_gaps_against_limma():
    """From normalizeQuantiles in limma 3.54."""
    values = [[5, 2, 3, 4, 9], [4, 1, 4, 4, 8], [3, np.nan, 6, 8, 7]]
    expected = [
        [5.416667, 2.000000, 4.083333, 4.833333, 8.333333],
        [4.833333, 2.000000, 4.833333, 4.833333, 8.333333],
        [2.000000, np.nan, 4.333333, 8.333333, 5.222222],
    ]
    assert_allclose(normalize(values, "quantile"), expected, atol=5e-7)


@pytest.mark.parametrize(
    ("method", "expected"),
    [
        ("median", [7.611291, 7.421491, 7.557191]),
        ("quantile", [7.599815, 7.510606, 7.539173]),
    ],
)
def test_leukemia_against_limma(method, expected):
    """The first probe, from normalizeBetweenArrays in limma 3.54.

    Its method "scale" was given 2 ** values, and the logarithm was taken again.
    """
    values = normalize(read_expression("all_leukemia")[0], method)
    assert_allclose(values[:3, 0], expected, atol=5e-7)


@pytest.mark.parametrize("method", METHODS)
def test_shift_scale_and_repetition(method):
    expected = normalize(X, method)
    assert_allclose(normalize(X + 1e9, method) - 1e9, expected, atol=1e-5)
    assert_allclose(normalize(X * 1e-150, method) * 1e150, expected)
    assert_allclose(normalize(expected, method), expected)
    model = SampleNormalizer(method=method).fit(X)
    stretch = 3 if method in ("median_iqr", "quantile") else 1
    assert_allclose(model.transform(stretch * X + np.arange(7)[:, None]), expected)


@pytest.mark.parametrize("method", METHODS)
def test_an_offset_in_the_knockout_mice_changes_no_gene(method):
    values, y = read_expression("apoai_mouse")
    shifted = values.add(0.3 * (y == y[-1]), axis=0)
    with quietly():
        plain, offset = (
            DifferentialExpression().fit(normalize(v, method), y).get_support()
            for v in (values, shifted)
        )
    assert plain.any()
    assert_array_equal(offset, plain)


@pytest.mark.parametrize("method", METHODS)
def test_a_sample_without_values(method):
    values = np.vstack([X, np.full(60, np.nan)])
    with pytest.warns(InferenceWarning, match=r"missing in 1 sample \(7\)") as caught:
        result = normalize(values, method)
    assert len(caught) == 1
    assert_allclose(result[:-1], normalize(X, method))
    assert np.isnan(result[-1]).all()
    with pytest.raises(ValueError, match="Every value in X is missing"):
        normalize(values[-1:], method)


def test_a_sample_with_one_value_gets_the_middle_quantile():
    model = SampleNormalizer(method="quantile", nan_policy="omit").fit([[1, 2, 7]])
    assert_array_equal(model.transform([[9, np.nan, np.nan]]), [[2, np.nan, np.nan]])


def test_a_sample_without_spread_is_only_shifted():
    values = [[1, 2, 3, 4, 5], [0.3, 0.3, 0.3, 0.1 + 0.2, 1.3]]
    with pytest.warns(InferenceWarning, match=r"Only the median.*1 sample \(1\)"):
        result = normalize(values, "median_iqr")
    assert_allclose(result - 1.65, [[-2, -1, 0, 1, 2], [0, 0, 0, 0, 1]], atol=1e-12)


def test_a_median_among_undetected_genes():
    with pytest.raises(ValueError, match="share the lowest value"):
        normalize(np.maximum(X, 12))


@pytest.mark.parametrize("name", ["golub_7129_raw", "brawand_brain_counts"])
def test_raw_values_are_refused(name):
    with pytest.raises(ValueError, match="raw counts or intensities"):
        normalize(read_expression(name)[0])


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    "name", ["golub_3051", "prostate_singh", "brawand_brain_log2tpm"]
)
def test_logged_values_bring_no_warning(name, method):
    assert np.isfinite(normalize(read_expression(name)[0], method)).all()


def test_an_unknown_method():
    with pytest.raises(ValueError, match="'median_iqr'"):
        normalize(X, "tmm")
