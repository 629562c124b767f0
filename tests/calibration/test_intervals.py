import pytest

from tests.calibration import intervals
from tests.helpers import assert_level, assert_rate, rate_tolerance

N = 800


def assert_covered_on_average(coverage):
    """Groups share a prior, and perhaps a variance, so they count as only four."""
    assert_level(1 - coverage.mean(), 4 * N)


@pytest.mark.parametrize("variance", intervals.MODES)
def test_every_group_is_covered_where_bayes_fails(variance):
    fab, bayes, ratio = intervals.simulate(variance, N)
    assert_rate(fab, 0.95, N)
    assert_covered_on_average(fab)
    assert bayes[-1] < 0.95 - rate_tolerance(0.95, N)
    assert ratio.mean() < 1


@pytest.mark.parametrize("setting", list(intervals.COVARIATE_SETTINGS)[:3])
def test_a_covariate_keeps_the_coverage_of_outlying_groups(setting):
    fab, bayes, ratio = intervals.simulate_covariate(setting, N)
    assert_rate(fab, 0.95, N)
    assert_covered_on_average(fab)
    assert bayes[0] < 0.95 - rate_tolerance(0.95, N)
    assert ratio.mean() < 1


def test_a_correlated_covariate_that_is_held_fixed_keeps_the_coverage():
    fab, _, _ = intervals.simulate_covariate("Varies, r = 0.8, held fixed", N)
    assert fab.min() > 0.95 - rate_tolerance(0.95, N)
    assert_level(1 - fab.mean(), 4 * N, may_be_cautious=True)


def test_a_correlated_covariate_that_is_sampled_keeps_the_coverage():
    fab, _, _ = intervals.simulate_covariate("Varies, r = 0.8, sampled", N)
    assert fab.min() > 0.95 - rate_tolerance(0.95, N)
    assert_level(1 - fab.mean(), 4 * N, may_be_cautious=True)
