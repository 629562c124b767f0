import numpy as np
import pytest

from tests.calibration import repeated as study
from tests.helpers import rate_tolerance


@pytest.mark.parametrize("setting", study.SETTINGS[::2])
def test_the_bootstrap_holds_its_level_where_the_pooled_tests_do_not(setting):
    bootstrap, classical = study.levels(*setting, 800)
    assert np.all(bootstrap <= 0.05 + rate_tolerance(0.05, 800))
    assert classical[2] > 0.1
