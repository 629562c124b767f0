"""Against independent implementations of the same methods."""

import numpy as np
import pytest

from tests.calibration import trees
from tests.helpers import Z


def assert_close(runs, expected, n_expected):
    error = runs.std(axis=0, ddof=1) * np.sqrt(1 / len(runs) + 1 / n_expected)
    assert np.all(np.abs(runs.mean(axis=0) - expected) <= Z * error + 0.005)


@pytest.mark.parametrize(
    ("n_taxa", "n_runs", "expected", "n_expected"),
    [
        (10, 100, [0.22, 0.30, 0.14, 0.10, 0.10], 100),
        (50, 10, [0.43, 0.60, 0.20, 0.11, 0.09], 30),
    ],
)
def test_brownian(n_taxa, n_runs, expected, n_expected):
    runs = np.array([trees.brownian_run(n_taxa, 100, seed) for seed in range(n_runs)])
    assert_close(runs[:, :-1], expected, n_expected)
    assert runs[:, -1].mean() >= 0.98


def test_species():
    methods = ["genx", "bayes_x", "bayes_tau", "quartet"]
    runs = np.array(
        [trees.species_run(8, 0.01, 250, seed, methods) for seed in range(25)]
    )
    assert_close(runs[:, :3], [0.10, 0.09, 0.07], 100)
    assert runs[:, 3].mean() < 0.1


@pytest.mark.parametrize(
    ("correlation", "by_groups", "n_runs"),
    [(0, False, 15), (0.8, False, 60), (0.8, True, 60)],
)
def test_well_supported_clades_are_true(correlation, by_groups, n_runs):
    runs = [
        trees.supported_clades(correlation, seed, by_groups) for seed in range(n_runs)
    ]
    support, is_true = np.vstack(runs).T
    print(is_true[support >= 0.95].mean(), np.sum(support >= 0.95), len(support))
    assert is_true[support >= 0.95].mean() >= 0.9
