import pytest

from tests.calibration import covariates as study
from tests.helpers import assert_rate


@pytest.mark.parametrize(("sizes", "sds"), study.SETTINGS[::3])
def test_the_bootstrap_holds_its_level_where_f_does_not(sizes, sds):
    bootstrap, classical, _ = study.levels(sizes, sds, 1500)
    assert_rate(bootstrap, 0.05, 1500)
    assert classical > 0.1


@pytest.mark.parametrize("with_subjects", [False, True])
def test_a_common_slope_that_is_wrong_keeps_the_level(with_subjects):
    rates = study.levels_with_a_wrong_slope(*study.WRONG_SLOPES[0], 2000, with_subjects)
    assert_rate(rates, 0.05, 2000)
