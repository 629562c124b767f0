import pytest

from tests.calibration import covariates as study
from tests.helpers import assert_rate


@pytest.mark.parametrize(("sizes", "sds"), study.SETTINGS[::3])
def test_the_bootstrap_holds_its_level_where_f_does_not(sizes, sds):
    bootstrap, classical, _ = study.levels(sizes, sds, 1500)
    assert_rate(bootstrap, 0.05, 1500)
    assert classical > 0.1
