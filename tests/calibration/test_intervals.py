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


@pytest.mark.parametrize("setting", list(intervals.COVARIATE_SETTINGS)[:3])
def test_a_covariate_keeps_the_coverage_of_outlying_groups(setting):
    fab, bayes, ratio = intervals.simulate_covariate(setting, N)
    assert_rate(fab, 0.95, N)
    assert bayes[0] < 0.95 - rate_tolerance(0.95, N)
    assert ratio.mean() < 1


@pytest.mark.parametrize(
    ("setting", "least"),
    [("Varies, r = 0.8, held fixed", 0.95), ("Varies, r = -0.8, sampled", 0.9)],
)
def test_a_covariate_correlated_within_groups_keeps_the_stated_bound(setting, least):
    fab, _, _ = intervals.simulate_covariate(setting, N)
    assert fab.min() > least - rate_tolerance(least, N)
