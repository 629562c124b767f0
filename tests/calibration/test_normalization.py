import pytest

from tests.calibration.normalization import STEPS, simulate
from tests.helpers import Z


@pytest.mark.parametrize("name", [name for name in STEPS if STEPS[name][1]])
def test_a_technical_difference_leaves_the_level_intact(name):
    rate, se = simulate(name, 0, 30)
    assert abs(rate - 0.05) <= Z * se


def test_without_normalisation_it_does_not():
    rate, se = simulate("Arrays, not normalised", 0, 30)
    assert rate > 0.05 + Z * se


def test_the_trimmed_mean_resists_genes_that_take_more_of_the_reads():
    """Trimming removes most of the excess that the totals bring, but not all."""
    trimmed, _ = simulate("tmm", 0.05, 30)
    total, _ = simulate("total", 0.05, 30)
    assert trimmed - 0.05 < (total - 0.05) / 4
