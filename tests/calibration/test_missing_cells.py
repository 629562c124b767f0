"""Missing cells cost little, and the fitted variances are right."""

import numpy as np
from scipy import stats

from tests.calibration import missing_cells
from tests.helpers import Z


def test_a_tenth_of_the_cells_removed():
    runs = np.array([missing_cells.gaps_run(20, 100, 0.1, seed) for seed in range(20)])
    _, dropped, _, omitted, reached = runs.T
    advantage = dropped - omitted
    assert advantage.mean() > Z * stats.sem(advantage)
    assert reached.mean() >= 0.9


def test_the_variance_within_species_is_kept_out_of_the_terminal_edges():
    runs = [
        missing_cells.individuals_run(15, 200, 0.5, 0.2, seed) for seed in range(15)
    ]
    variance, tips, averaged_tips = np.array(runs).T[2:]
    for ratio in variance, tips:
        assert abs(ratio.mean() - 1) < Z * stats.sem(ratio)
    assert averaged_tips.mean() - 1 > Z * stats.sem(averaged_tips)


def test_the_rate_of_one_character_is_a_scaled_chi_square():
    rates = np.array([missing_cells.rate_run(8, seed) for seed in range(300)])
    assert stats.kstest(8 * rates, stats.chi2(7).cdf).pvalue > 2 * stats.norm.sf(Z)
