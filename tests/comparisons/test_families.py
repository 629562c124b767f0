"""What every estimator of comparisons does with its family."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

from skmulti import InferenceWarning, MeanComparisons, PBContrasts
from skmulti._inference.comparisons.contrasts import orthogonal_polynomials
from skmulti._inference.comparisons.letters import compact_letters
from skmulti.datasets import make_heteroscedastic
from tests.helpers import groups, random_design


@pytest.fixture(params=[MeanComparisons, partial(PBContrasts, random_state=0)])
def make(request):
    return request.param


def test_a_row_is_group_minus_reference(make):
    table = make().fit(*groups(b=[4, 5, 6], a=[1, 2, 3])).table_
    assert table.index.tolist() == ["b - a"]
    assert table.iloc[0, :3].tolist() == ["b", "a", 3]
    assert_allclose(table["statistic"] ** 2, 13.5)


def test_custom_contrasts_can_repeat_the_control_family(make):
    X, y = groups(a=[1, 2, 4], b=[4, 5, 9], c=[0, 3, 3, 1])
    mapping = {"a - b": {"a": 1, "b": -1}, "c - b": pd.Series({"c": 1, "b": -1})}
    custom = make(contrasts=mapping).fit(X, y).table_
    control = make(contrasts="control", control="b").fit(X, y).table_
    columns = ["estimate", "std_error", "statistic"]
    assert_frame_equal(custom[columns], control[columns])


def test_only_true_contrasts_ignore_a_shift(make):
    X, y = groups(a=[1, 2, 4], b=[4, 5, 9], c=[0, 3, 3, 1])
    mapping = {"tenths": {"a": 0.1, "b": 0.2, "c": -0.3}, "sum": {"a": 1, "b": 1}}
    near, far = (
        make(contrasts=mapping, null=0).fit(X, y + s).table_ for s in (0, 1e12)
    )
    assert_allclose(far["estimate"], near["estimate"] + [0, 2e12], 1e-12)


def test_means(make):
    model = make(contrasts="means").fit(*groups(a=[1, 2, 3], b=[4, 5, 6]))
    assert_allclose(model.table_["statistic"], np.array([2, 5]) * np.sqrt(3))
    assert_allclose(model.means_.iloc[:, :3], [[3, 2, 3**-0.5], [3, 5, 3**-0.5]])


def test_polynomials_use_numeric_levels_as_they_are(make):
    dose = np.repeat([2, 3, 4, 5, 7], 2)
    y = 3.0 * dose + np.tile([-1, 1], 5)
    table = make(contrasts="polynomial").fit(pd.Series(dose), y).table_
    assert table.index.tolist() == ["linear", "quadratic", "cubic", "quartic"]
    assert_allclose(table["estimate"], [3 * np.sqrt(14.8), 0, 0, 0], atol=1e-12)


def test_polynomials_match_the_textbook_and_stay_orthonormal():
    textbook = np.array([[-3, -1, 1, 3], [1, -1, -1, 1], [-1, 3, -3, 1]])
    expected = textbook / np.linalg.norm(textbook, axis=1, keepdims=True)
    assert_allclose(orthogonal_polynomials(np.arange(4.0)), expected)
    rows = orthogonal_polynomials(np.arange(200.0))
    assert_allclose(rows @ rows.T, np.eye(199), atol=1e-12)


def test_an_empty_cell_leaves_a_marginal_mean_undefined(make):
    X = pd.DataFrame({"g": list("aaaabb"), "h": list("xxyyxx")})
    with pytest.warns(InferenceWarning, match=r"\('b', 'y'\).*means of 'b'"):
        model = make(factors="g", weights="equal").fit(X, np.arange(1.0, 7))
    assert_allclose(model.means_["mean"], [2.5, np.nan])
    assert np.isnan(model.table_.loc["b - a", ["estimate", "pvalue"]].tolist()).all()


def test_by_keeps_the_rows_of_an_empty_cell(make):
    X, y = make_heteroscedastic((2, 3), n=[4, 4, 4, 4, 0, 4], random_state=0)
    with pytest.warns(InferenceWarning, match=r"\('a2', 'b2'\)"):
        model = make(by="A").fit(X, y)
    assert model.table_.index.names == ["A", "contrast"]
    assert model.table_["pvalue"].isna().tolist() == [0, 0, 0, 1, 0, 1]
    assert model.summary().facts["Family"].startswith("4 contrasts")


def test_one_level_leaves_nothing_to_compare(make):
    with pytest.warns(InferenceWarning, match="nothing to compare"):
        assert make().fit(*groups(a=[1, 2])).table_.empty


@pytest.mark.parametrize(
    ("levels", "control"), [(["Ctrl", "x"], "ctrl"), ([0, 1], "0")]
)
def test_an_unknown_control_lists_the_levels(make, levels, control):
    with pytest.raises(ValueError, match=f"{levels[0]!r}, {levels[1]!r}"):
        make(contrasts="control", control=control).fit(pd.Series(levels * 2), range(4))


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"contrasts": "pairs"}, "'pairwise'.*got 'pairs'"),
        ({"contrasts": {"c": [1, -1]}}, "map levels to finite weights"),
        ({"contrasts": {"c": {"a1": 0}}}, "not all zero"),
        ({"contrasts": {"c": {"a9": 1}}, "factors": "A"}, "'a9'.*'a1', 'a2', 'a3'"),
        ({"contrasts": "polynomial"}, "one ordered factor"),
        ({"control": "a1", "contrasts": "means"}, 'needs contrasts="control"'),
        ({"factors": "A", "by": "A"}, "both factors and by"),
        ({"by": ["A", "B", "C"]}, "No factor is left"),
        ({"alternative": "two.sided"}, "'two-sided'"),
    ],
)
def test_bad_parameters(make, params, message):
    with pytest.raises(ValueError, match=message):
        make(**params).fit(*random_design(0))


@pytest.mark.parametrize("seed", range(20))
def test_groups_share_a_letter_exactly_when_they_do_not_differ(seed):
    rng = np.random.default_rng(seed)
    size = rng.integers(2, 14)
    differ = np.triu(rng.random((size, size)) < rng.random(), 1)
    differ |= differ.T
    means = rng.normal(size=size)
    letters = compact_letters(means, ~differ, np.ones(size, dtype=bool))
    shared = np.array([[bool(set(a) & set(b)) for a in letters] for b in letters])
    assert (shared == ~differ).all()
    assert "a" in letters[means.argmin()]


def test_letters_go_past_the_alphabet():
    letters = compact_letters(
        np.arange(54.0), np.eye(54, dtype=bool), np.ones(54, bool)
    )
    assert letters[50:] == ["Y", "Z", "a1", "b1"]
