import numpy as np
import pytest

from tests.calibration import counts, effects
from tests.helpers import assert_level, assert_rate

NAMES = list(counts.SETTINGS)
SPARSE = "Poisson, mean 2", "Poisson, mean 0.5"
BY_GROUP = tuple(name for name in NAMES if name.startswith("By group"))
OTHERS = tuple(name for name in NAMES if name not in SPARSE + BY_GROUP)


def levels(settings, n):
    """The levels of the term, and those of the pairs."""
    return np.transpose([counts.simulate(s, n, NAMES.index(s)) for s in settings])


@pytest.mark.parametrize(
    ("settings", "n"), [(OTHERS, 800), (BY_GROUP, 1000)], ids=["shared", "by group"]
)
def test_levels(settings, n):
    of_term, of_pairs = levels(settings, n)
    assert_level(of_term, n)
    assert_level(of_pairs, n, may_be_cautious=True)


def test_sparse_counts_are_at_most_a_little_cautious():
    rates = levels(SPARSE, 1000)
    assert_level(rates.T, 1000, may_be_cautious=True)
    assert_rate(rates[0], 0.05, 1000)


@pytest.mark.parametrize("setting", effects.SETTINGS)
def test_differences_and_ratios_cover_between_93_and_97_percent(setting):
    n_runs = 2000
    mc_error = np.sqrt(0.05 * 0.95 / n_runs)
    assert np.abs(effects.coverage(setting, n_runs) - 0.95).max() <= 0.02 + mc_error
