"""The results of release 0.2.0 stand, except those that were wrong.

Rounding differs between processors and libraries, so numbers are compared to nine
digits, and resampled p-values exactly. On the machine and libraries that made the
record, SKMULTI_TEST_BITS=1 also compares every bit of each seeded fit.
"""

import os

import pytest
from numpy.testing import assert_allclose

from tests.frozen.sweep import CASES, recorded, run


def is_corrected(case, key):
    name = CASES[case][0]
    # The interaction plot now draws the fitted model. A test of the plots checks that.
    if key.startswith("interaction.") and not key.endswith(".index"):
        return name not in (
            "FABInterval",
            "PBTukey",
            "PBDunnett",
            "PBContrasts",
        ) or key.endswith("title")
    return False


def assert_unchanged(case, actual, expected):
    parameters = CASES[case][2]
    is_seeded = "random_state" in parameters
    compares_bits = is_seeded and os.environ.get("SKMULTI_TEST_BITS")
    for key, value in expected.items():
        if is_corrected(case, key):
            continue
        if isinstance(value, list):
            assert actual[key] == value, key
            continue
        assert_allclose(
            actual[key]["values"], value["values"], 1e-9, 1e-11, err_msg=key
        )
        if compares_bits or (is_seeded and key == "table_.pvalue"):
            assert actual[key]["digest"] == value["digest"], key


@pytest.mark.parametrize("case", CASES)
def test_results_are_those_of_the_last_release(case):
    assert_unchanged(case, run(case), recorded()[case])
