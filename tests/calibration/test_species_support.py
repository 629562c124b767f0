"""The quartet search, the local posterior and the estimate of theta."""

import numpy as np
import pytest
from scipy import stats

from tests.calibration import species_support
from tests.helpers import Z


@pytest.mark.parametrize(
    "setting", [(30, 20, 0.2, 0), (50, 50, 0.3, 0.4), (100, 25, 0.2, 0)]
)
def test_the_search_reaches_the_score_of_the_truth_and_of_swaps(setting):
    ours, swaps, true, *_ = species_support.search_run(*setting, 0)
    assert ours >= max(swaps, true)


@pytest.mark.parametrize(
    "setting", [(10, 1, 0, None), (40, 1, 0.5, 200), (200, 0.2, 0, 200)]
)
def test_edges_with_a_high_posterior_are_true(setting):
    runs = [species_support.posterior_run(*setting, seed) for seed in range(30)]
    posterior, is_true = np.vstack(runs).T
    assert (posterior >= 0.95).sum() > 30
    assert is_true[posterior >= 0.95].mean() >= 0.95


def test_theta_is_within_a_fifth_and_serves_genx():
    runs = [species_support.theta_run(0.01, 500, 0, seed) for seed in range(10)]
    ratio, auto, known = np.transpose(runs)
    assert np.all(np.abs(ratio - 1) < 0.2)
    assert np.mean(auto - known) <= Z * stats.sem(auto - known)
