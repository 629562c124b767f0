"""Normalising by the genes that vary least."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from skmulti import LogCPM, SampleNormalizer
from tests.calibration.normalization import make_arrays, make_counts


def slow_shifts(values):
    """Those of the samples, and which genes set them."""
    kept = np.ones(values.shape[1], dtype=bool)
    shifts = np.median(values, axis=1)
    for turn in range(14):
        centred = values - (shifts - shifts.mean())[:, None]
        if turn > 2:
            kept = centred.var(axis=0) <= np.median(centred.var(axis=0))
        shifts = np.median((values - centred.mean(axis=0))[:, kept], axis=1)
    return shifts, kept


def test_against_the_whole_matrix():
    values = make_arrays(np.random.default_rng(0), 600)
    model, (shifts, kept) = SampleNormalizer().fit(values), slow_shifts(values)
    assert_allclose(model.transform(values), values - shifts[:, None], atol=2e-3)
    assert np.mean(kept == ~np.isnan(model.reference_)) > 0.995
    assert kept[:600].mean() < 0.02  # the genes that rise


def test_counts_are_normalised_as_their_logarithms_are():
    counts = make_counts(np.random.default_rng(0), 600)
    counts = counts[:, counts.min(axis=0) >= 5]
    model, (shifts, _) = LogCPM().fit(counts), slow_shifts(np.log(counts))
    found = np.log(model.library_sizes_ * model.norm_factors_)
    assert_allclose(found - found.mean(), shifts - shifts.mean(), atol=3e-3)


def test_sparse_counts_fall_back_on_the_trimmed_mean():
    counts = np.random.default_rng(0).poisson(2, (8, 500))
    assert_array_equal(
        LogCPM().fit_transform(counts), LogCPM(method="tmm").fit_transform(counts)
    )


@pytest.mark.parametrize("floor", [-np.inf, 9])
def test_a_new_sample_loses_its_shift_even_above_a_floor(floor):
    values = make_arrays(np.random.default_rng(0), 0)
    model = SampleNormalizer().fit(np.maximum(values, floor))
    plain, brighter = model.transform(np.maximum(values[[0, 0]] + [[0], [0.5]], floor))
    assert_allclose(brighter[values[0] > 9], plain[values[0] > 9], atol=0.03)
