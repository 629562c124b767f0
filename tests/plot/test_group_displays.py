import sys

import numpy as np
import pandas as pd
import pytest
from matplotlib.text import Text
from numpy.testing import assert_allclose
from sklearn.exceptions import NotFittedError

from skmulti import PBAnova, PBDunnett, PBTukey
from skmulti.datasets import load_potato
from skmulti.plot import InteractionDisplay, IntervalDisplay, NullDistributionDisplay
from tests.helpers import fit_table, groups, quietly, random_design


def test_intervals_are_those_of_the_table():
    tukey = PBTukey(factors="A", by="B").fit(*random_design(0))
    display = IntervalDisplay.from_estimator(tukey)
    ends = np.array(display.intervals_.get_segments())[:, :, 0]
    assert_allclose(ends, tukey.table_[["lower", "upper"]])
    assert_allclose(display.points_.get_offsets()[:, 0], tukey.table_["estimate"])
    assert display.ax_.get_yticklabels()[0].get_text() == "B b1: a2 - a1"


def test_infinite_ends_reach_the_edge_and_undefined_rows_stay():
    with quietly():
        model = PBDunnett(alternative="greater").fit(*groups(a=[1, 2], b=[3, 5], c=[4]))
    display = IntervalDisplay.from_estimator(model)
    assert display.intervals_.get_segments()[0][1, 0] == display.ax_.get_xlim()[1]
    assert len(display.ax_.get_yticklabels()) == 2


def test_interaction_lines_are_the_marginal_means():
    tukey = PBTukey(factors=["A", "C"]).fit(*random_design(0))
    display = InteractionDisplay.from_estimator(tukey, x="A", trace="C")
    drawn = np.array([line[0].get_ydata() for line in display.lines_], dtype=float)
    assert_allclose(drawn.T, tukey.means_["mean"].unstack())
    assert_allclose(display.std_error, tukey.means_["std_error"].unstack())


def test_null_distribution_of_a_term():
    anova = fit_table(PBAnova(random_state=0), load_potato())
    display = NullDistributionDisplay.from_estimator(anova, term=("temp", "regime"))
    assert display.observed == anova.table_.loc["regime:temp", "statistic"]
    assert np.sum(display.null_distribution > display.critical_value) == 499
    with pytest.raises(ValueError, match=r"'variety' was not tested.*'temp'"):
        NullDistributionDisplay.from_estimator(anova, term="variety")


@pytest.mark.parametrize(
    ("display", "estimator"),
    [
        (IntervalDisplay, PBTukey),
        (InteractionDisplay, PBAnova),
        (NullDistributionDisplay, PBAnova),
    ],
)
def test_labels_are_plain_text(display, estimator):
    X, y = random_design(0, (2, 2))
    # Each of these would stop matplotlib if it were read as mathematics.
    X = pd.DataFrame({r"$\no$": "$^$" + X["A"], "$_$": "_$^$" + X["B"]})
    figure = display.from_estimator(estimator().fit(X, y)).figure_
    figure.canvas.draw()
    assert any("$" in text.get_text() for text in figure.findobj(Text))


def test_wrong_estimators():
    with pytest.raises(NotFittedError):
        IntervalDisplay.from_estimator(PBTukey())
    with pytest.raises(ValueError, match="got PBAnova"):
        IntervalDisplay.from_estimator(PBAnova().fit(*random_design(0)))


def test_without_matplotlib(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(ImportError, match="pip install matplotlib"):
        IntervalDisplay.from_estimator(PBTukey().fit(*random_design(0)))
