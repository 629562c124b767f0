"""With few effects, the posterior is averaged over the priors that the data allow."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from skmulti import SignErrorController
from skmulti.signs import AsymmetricLaplace, _fitting, _posteriors
from tests.helpers import quietly

FOUR = pd.DataFrame(
    {
        "estimate": [0.067, -0.063, 0.057, 0.078],
        "std_error": [0.05, 0.047, 0.033, 0.035],
    }
)


@pytest.mark.parametrize("lean", [True, False])
@pytest.mark.parametrize("prior", ["auto", "laplace_moments", "normal_mixture"])
@pytest.mark.parametrize("method", ["loose", "tight", "posterior", "fixed"])
def test_four_effects_get_about_the_ordinary_results(method, prior, lean):
    with quietly():
        model = SignErrorController(method=method, prior=prior, lean=lean).fit(FOUR)
    table = model.table_
    assert (table["sign_error"] > stats.norm.sf(table["z"].abs()) / 1.5).all()
    widths = (table["upper"] - table["lower"]) / FOUR["std_error"]
    assert_allclose(widths, 2 * stats.norm.isf(0.05), 0.1)


def test_the_average_against_a_sum_over_a_grid():
    z, edges = np.array([1.3, -0.4, 2.5, 0.2]), np.linspace(-9, 9, 18_001)
    effects = (edges[1:] + edges[:-1]) / 2
    average = _fitting.average_laplace(_fitting.bin_scores(z), True, 1.0)
    likelihood, posterior = stats.norm.pdf(z[:, None] - effects), 0
    for i, j in np.argwhere(average.share):
        up, down = average.up[i], average.down[j]
        prior = AsymmetricLaplace(up * down / (up + down), down / (up + down))
        joint = likelihood * np.diff(prior.cdf(edges))
        posterior += average.share[i, j] * joint / joint.sum(axis=1, keepdims=True)
    shifts, (positive, _) = _posteriors.summarize(average, z, None, 0.1, True)
    ends = [
        [np.interp(p, own.cumsum(), effects) for own in posterior] for p in (0.05, 0.95)
    ]
    assert_allclose(shifts + z, [posterior @ effects, *ends], atol=0.002)
    assert_allclose(positive, posterior @ (effects > 0), atol=0.005)
