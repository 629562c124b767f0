import pytest

from tests.calibration import intervals
from tests.helpers import assert_rate, rate_tolerance

N = 800


@pytest.mark.parametrize("variance", intervals.MODES)
def test_every_group_is_covered_where_bayes_fails(variance):
    fab, bayes, ratio = intervals.simulate(variance, N)
    assert_rate(fab, 0.95, N)
    assert bayes[-1] < 0.95 - rate_tolerance(0.95, N)
    assert ratio.mean() < 1
