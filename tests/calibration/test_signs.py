import numpy as np
import pytest

from tests.calibration.signs import (
    METHODS,
    SINGLE_CLASSES,
    SYMMETRIC,
    infer,
    null_splits,
    simulate,
)
from tests.helpers import Z


def test_many_laplace_effects():
    n_signs, error, se = simulate(5000, 0.15, 0.3, 0, 100, METHODS[:5]).T
    assert np.all(error[:3] <= 0.1)
    assert np.all(np.abs(error[3:] - 0.1) <= Z * se[3:])
    assert n_signs[4] >= 2 * n_signs[3] >= 4 * n_signs[1]


@pytest.mark.parametrize("setting", [(100, 0.15, 0.3, 0), (5000, 0.03, 0.3, 0.01)])
def test_few_effects_and_a_slab(setting):
    _, error, se = simulate(*setting, 150, ["loose", "loose_exact", "posterior"]).T
    assert np.all(error <= [0.1, 0.1, 0.11] + Z * se)


@pytest.mark.parametrize("m", [100, 5000])
def test_a_symmetric_prior_for_symmetric_effects(m):
    _, error, se = simulate(m, 0.255, 0.5, 0, 150, [SYMMETRIC]).T
    assert error <= 0.1 + Z * se


@pytest.mark.parametrize("name", SINGLE_CLASSES)
def test_real_noise_never_gives_every_gene_a_sign(name):
    for z in null_splits(name, 20):
        for method in "posterior", SYMMETRIC:
            signs = infer(method, z)
            assert np.all((signs * z)[signs != 0] >= 1)
            assert not signs.all()
