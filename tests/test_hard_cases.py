"""Every hard case against its bound: roughly in CI, and in full as a simulation."""

import numpy as np
import pytest

from tests.calibration.hard_cases import CASES, N_RUNS, errors
from tests.helpers import Z, shortfall


def check(case, n_runs, n_errors):
    """Hold the rate to its bound, give or take some standard errors."""
    found = errors(case, n_runs)
    std_error = found.std(ddof=1) / np.sqrt(n_runs)
    if np.isin(found, [0, 1]).all():
        std_error = np.sqrt(case.bound * (1 - case.bound) / n_runs)
    print(f"{found.mean():.3f}")
    assert found.mean() <= case.bound + n_errors * std_error


@pytest.mark.parametrize(
    "case", [case for case in CASES if not case.shortfall], ids=lambda case: case.name
)
def test_roughly(case):
    check(case, max(100 // case.cost, 8), Z)


@pytest.mark.simulation
@pytest.mark.parametrize(
    "case",
    [
        pytest.param(case, marks=[shortfall("it misses its bound")] * case.shortfall)
        for case in CASES
    ],
    ids=lambda case: case.name,
)
def test_in_full(case):
    """A rate that lies on its bound passes 39 times in 40."""
    check(case, N_RUNS // case.cost, 1.96)
