import numpy as np
import pytest

from skmulti import PBAnova, PBDunnett
from tests.calibration import random_designs, skewed
from tests.calibration.bootstrap import smallest_pvalues
from tests.helpers import assert_rate, rate_tolerance


@pytest.mark.parametrize("estimator", [PBAnova, PBDunnett])
def test_the_correction_holds_the_level_and_restores_the_power(estimator):
    design = (6,), [30, 3, 3, 20, 20, 20], [1, 4, 4, 1, 1, 1]
    assert_rate(
        np.mean(smallest_pvalues(estimator(), *design, 0, 2000, 0) <= 0.05), 0.05, 2000
    )
    corrected, plain = (
        np.mean(smallest_pvalues(model, *design, np.eye(6)[5], 300, 0) <= 0.05)
        for model in (estimator(), estimator(df_correction=False))
    )
    assert corrected > plain + rate_tolerance(0.5, 300, 300)


@pytest.mark.parametrize("number", range(3))
def test_the_default_holds_its_level_on_random_designs(number):
    rates = random_designs.rates(number, {"default": 3000, "other": 1, "power": 1})
    levels = [rate[0] for key, rate in rates.items() if key[1] == "Default"]
    assert_rate(levels, 0.05, 3000)


def test_residuals_hold_the_level_under_lognormal_errors():
    _, anova, tukey, warns = skewed.rates(*skewed.SETTINGS[0], "lognormal", 800)
    assert max(anova, tukey) < 0.075 + rate_tolerance(0.075, 800)
    assert warns > 0.9


def test_normal_errors_rarely_give_the_warning():
    *levels, warns = skewed.rates(*skewed.SETTINGS[1], "normal", 800)
    assert_rate(levels, 0.05, 800)
    assert warns < 1 / 50
