import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from skmulti import Anova, MeanComparisons, VarianceStabilizer
from skmulti.datasets import load_flux
from skmulti.plot import (
    IntervalDisplay,
    NullDistributionDisplay,
    PowerDisplay,
    ResidualDisplay,
)

X, y = load_flux()["flux"], load_flux()["sir"]
MEANS = y.groupby(X).transform("mean")


def test_residuals_against_fitted_values_skip_missing_rows():
    data = X.reindex(range(19)), y.reindex(range(19))
    display = ResidualDisplay.from_estimator(Anova(nan_policy="omit").fit(*data), *data)
    assert_allclose(display.points_.get_offsets(), np.c_[MEANS, y - MEANS], atol=1e-12)


def test_qq():
    display = ResidualDisplay.from_estimator(Anova().fit(X, y), X, y, kind="qq")
    expected = np.c_[stats.norm.ppf((np.arange(18) + 0.5) / 18), np.sort(y - MEANS)]
    assert_allclose(display.points_.get_offsets(), expected, atol=1e-12)


def test_spread_has_the_slope_of_the_stabilizer():
    y_above_9 = y - 9
    display = ResidualDisplay.from_estimator(
        Anova().fit(X, y_above_9), X, y_above_9, kind="spread"
    )
    assert_allclose(
        1 - display.slope_, VarianceStabilizer().fit(y_above_9.to_frame(), X).lambdas_
    )
    with pytest.raises(ValueError, match="'spread'"):
        display.plot(kind="scale")


def test_power_marks_the_sample_size():
    display = PowerDisplay.from_design(effect=0.5, n_groups=3, power=0.9, label="$x$")
    assert [text.get_text() for text in display.ax_.texts] == ["n = 103"]
    assert (np.diff(display.line_.get_ydata()) > 0).all()


def test_unadjusted_intervals_say_so():
    display = IntervalDisplay.from_estimator(MeanComparisons(method="lsd").fit(X, y))
    assert "unadjusted" in display.ax_.get_xlabel()


def test_the_randomisation_distribution_is_close_to_f():
    display = NullDistributionDisplay.from_estimator(
        Anova(method="permutation").fit(X, y)
    )
    assert np.mean(display.null_distribution >= 3.645172) == pytest.approx(
        0.0432, abs=2e-4
    )
