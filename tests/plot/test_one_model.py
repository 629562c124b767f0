"""Plots, predictions and comparisons ask one model, and so agree."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone

from skmulti import Anova, MeanComparisons, MMLAnova, MMLContrasts, PBAnova, PBTukey
from skmulti.plot import InteractionDisplay
from tests.helpers import quietly, random_design

SEEDED = {"n_resamples": 99, "random_state": 0}
ESTIMATORS = [Anova(), MeanComparisons(), MeanComparisons(pooled=False)]
ESTIMATORS += [each(**SEEDED) for each in (PBAnova, PBTukey, MMLAnova, MMLContrasts)]


@pytest.mark.parametrize("max_order", [1, 2])
@pytest.mark.parametrize("outlier", [0, 40])
@pytest.mark.parametrize("estimator", ESTIMATORS, ids=lambda e: type(e).__name__)
def test_the_interaction_plot_draws_what_transform_gives(estimator, outlier, max_order):
    X, y = random_design(1, (3, 2), sizes=(5, 9), effect=0.3)
    y = y + outlier * (np.arange(len(y)) == 3)
    with quietly():
        model = clone(estimator).set_params(max_order=max_order).fit(X, y)
    display = InteractionDisplay.from_estimator(model, x="A", trace="B")
    grid = pd.MultiIndex.from_product([display.mean.index, display.mean.columns])
    drawn = np.c_[display.mean.stack(), display.std_error.stack()]
    assert_allclose(drawn, model.transform(grid.to_frame(index=False)))


def test_the_means_before_selection_are_marked():
    X, y = random_design(1, (3, 2), effect=0)
    model = PBAnova(alpha=0.01, n_resamples=999, random_state=0).fit(X, y)
    display = InteractionDisplay.from_estimator(model, x="A", trace="B")
    marks = [line for line in display.ax_.lines if line.get_fillstyle() == "none"]
    expected = model.compare().means_["mean"].unstack().T
    assert_allclose([mark.get_ydata() for mark in marks], expected)
    assert "before selection" in display.title
