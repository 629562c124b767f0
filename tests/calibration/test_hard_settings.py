import numpy as np
import pytest

from skmulti import PBAnova, PBDunnett, PBTukey
from tests.calibration import random_designs
from tests.calibration.bootstrap import smallest_pvalues
from tests.helpers import assert_level, rate_tolerance


@pytest.mark.parametrize("estimator", [PBAnova, PBDunnett])
def test_the_correction_holds_the_level_and_restores_the_power(estimator):
    design = (6,), [30, 3, 3, 20, 20, 20], [1, 4, 4, 1, 1, 1]
    assert_level(
        np.mean(smallest_pvalues(estimator(), *design, 0, 2000, 0) <= 0.05), 2000
    )
    corrected, plain = (
        np.mean(smallest_pvalues(model, *design, np.eye(6)[5], 300, 0) <= 0.05)
        for model in (estimator(), estimator(df_correction=False))
    )
    assert corrected > plain + rate_tolerance(0.5, 300, 300)


def test_the_default_holds_its_level_on_random_designs():
    assert_level([random_designs.public_levels(i, 250) for i in range(12)], 250)


@pytest.mark.parametrize("estimator", [PBAnova, PBTukey])
@pytest.mark.parametrize("sizes", [[30] * 6, [8] * 4, [5, 10, 20]])
def test_allowing_for_skew_costs_normal_data_little_power(estimator, sizes):
    rng, n_runs = np.random.default_rng(0), 400
    group = np.repeat(range(len(sizes)), sizes)
    shift = 3.5 / np.sqrt(sizes[-1]) * (group == group[-1])
    lost = []
    for seed in range(n_runs):
        y = shift + rng.normal(size=len(group))
        found = []
        for resample in ("normal", "auto"):
            model = estimator(resample=resample, n_resamples=399, random_state=seed)
            found.append(model.fit(group[:, None], y).table_["reject"].any())
        lost.append(int(found[0]) - int(found[1]))
    assert np.mean(lost) <= 0.05
