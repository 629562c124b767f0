import pytest

from tests.calibration import questions
from tests.helpers import rate_tolerance


@pytest.mark.parametrize("is_unequal", [False, True])
@pytest.mark.parametrize("setting", questions.SETTINGS)
def test_familywise_error(setting, is_unequal):
    n = 150 if setting in ("Best", "Consecutive", "Single-step", "Interaction") else 500
    assert questions.simulate(setting, is_unequal, n) <= 0.05 + rate_tolerance(0.05, n)
