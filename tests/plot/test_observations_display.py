import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from skmulti import Anova
from skmulti.plot import GroupDisplay
from tests.helpers import random_design


def tick_texts(display):
    return [text.get_text() for text in display.ax_.get_yticklabels()]


def test_each_row_lies_at_its_value_in_its_cell():
    X, y = random_design(0, empty=1)
    display = GroupDisplay.from_data(X, pd.Series(y, name="$^$ mass"))
    values, heights = display.points_.get_offsets().T
    assert_array_equal(values, y)
    names = np.array(tick_texts(display))[np.rint(heights).astype(int)]
    assert names.tolist() == X.agg(", ".join, axis=1).tolist()
    means = np.array(display.mean_lines_.get_segments())[:, 0, 0]
    assert_allclose(means, Anova(max_order=1).fit(X, y).cells_["mean"])
    assert display.ax_.get_xlabel() == "$^$ mass"
    assert display.ax_.get_ylabel() == "A, B, C"


def test_levels_have_the_order_of_the_estimators():
    doses, y = ["d10", "d2", "d10", "d2"], [1, 2, 3, 4]
    assert tick_texts(GroupDisplay.from_data(doses, y)) == ["d2", "d10"]
    ordered = pd.Categorical(doses, ["d10", "d5", "d2"])
    assert tick_texts(GroupDisplay.from_data(ordered, y)) == ["d10", "d2"]


@pytest.mark.parametrize(("n_rows", "n_values"), [(12, 1), (30, 3), (100_000, 7)])
def test_ties_are_apart_in_their_own_row_and_always_alike(n_rows, n_values):
    rng = np.random.default_rng(0)
    X, y = np.arange(n_rows) % 3, rng.integers(n_values, size=n_rows)
    first, second = (GroupDisplay.from_data(X, y).points_.get_offsets() for _ in "12")
    assert_array_equal(first, second)
    assert len(np.unique(np.asarray(first), axis=0)) == n_rows
    assert np.abs(first[:, 1] - X).max() < 0.4


def test_missing_values_are_refused_or_counted():
    X, y = ["a", "a", None, "b", "b", "b"], [1, 2, 3, 4, np.nan, 6]
    with pytest.raises(ValueError, match='nan_policy="omit"'):
        GroupDisplay.from_data(X, y)
    display = GroupDisplay.from_data(X, y, nan_policy="omit")
    assert display.points_.get_offsets()[:, 0].tolist() == [1, 2, 4, 6]
    assert display.ax_.get_title() == "2 rows with missing values omitted"
