import numpy as np
import pytest

from tests.calibration.signs import simulate
from tests.helpers import Z


def test_many_laplace_effects():
    n_signs, error, se = simulate(5000, 0.15, 0.3, 0, 100).T
    assert np.all(error[:3] <= 0.1)
    assert np.all(np.abs(error[3:] - 0.1) <= Z * se[3:])
    assert n_signs[4] >= 2 * n_signs[3] >= 4 * n_signs[1]


@pytest.mark.parametrize("setting", [(100, 0.15, 0.3, 0), (5000, 0.03, 0.3, 0.01)])
def test_few_effects_and_a_slab(setting):
    _, error, se = simulate(*setting, 150, ["loose", "loose_exact", "posterior"]).T
    assert np.all(error <= [0.1, 0.1, 0.11] + Z * se)
