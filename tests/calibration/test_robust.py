import pytest

from tests.calibration import robust as study
from tests.helpers import assert_rate, rate_tolerance

N = 300


@pytest.mark.parametrize("errors", ["normal", "t3"])
def test_the_familywise_level_holds_in_small_unequal_groups(errors):
    *robust, tukey = study.group_rates(*study.GROUPS[-1], errors, 0, N)
    assert max(robust) < 0.05 + rate_tolerance(0.05, N) < tukey


def test_there_is_more_power_than_tukey_has_with_outliers():
    *robust, tukey = study.group_rates(*study.GROUPS[1], "outliers", 2, N)
    assert min(robust) > tukey + rate_tolerance(0.5, N, N)


def test_the_anova_holds_its_level_in_a_latin_square():
    *robust, _ = study.block_rates("6 x 6 Latin square", "ANOVA", "outliers", 0, N)
    assert_rate(robust, 0.05, N)


def test_the_familywise_level_holds_for_many_treatments_in_few_blocks():
    *robust, tukey = study.block_rates("20 x 4 blocks", "Pairs", "outliers", 0, N)
    assert max(robust) < 0.05 + rate_tolerance(0.05, N) < tukey
