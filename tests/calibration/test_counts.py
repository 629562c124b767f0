import pytest

from tests.calibration import counts
from tests.helpers import rate_tolerance

N = 800


@pytest.mark.parametrize("setting", counts.SETTINGS)
def test_levels(setting):
    of_term, of_pairs = counts.simulate(setting, N)
    assert abs(of_term - 0.05) <= rate_tolerance(0.05, N)
    assert of_pairs <= 0.05 + rate_tolerance(0.05, N)
