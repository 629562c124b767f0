import numpy as np
import pytest

from tests.calibration import mixed
from tests.helpers import assert_rate, rate_tolerance

N = 600


@pytest.mark.parametrize("setting", mixed.SETTINGS)
def test_levels_and_the_coverage_of_variances(setting):
    levels, coverage = mixed.simulate(setting, "auto", N)
    assert (levels < 0.05 + rate_tolerance(0.05, N)).all()
    assert (coverage > 0.95 - rate_tolerance(0.95, N)).all()
    if "half" not in setting:
        assert_rate(levels, 0.05, N)


@pytest.mark.xfail(
    reason="a variance that is often zero makes it cautious", strict=True
)
def test_the_level_of_whole_plots_that_vary_little():
    levels, _ = mixed.simulate("Split plot, plots half as variable", "auto", 2000)
    assert levels["whole"] >= 0.04


def test_random_designs_converge():
    assert np.mean([converged for converged, _, _ in mixed.optima(range(150))]) > 0.99
