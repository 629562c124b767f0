import pickle
from unittest import mock

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.exceptions import NotFittedError

from skmulti import Anova, MeanComparisons, MMLContrasts, PBAnova, PBDunnett, PBTukey
from skmulti.plot import MeansDisplay
from tests.helpers import assert_claim, groups, quietly, random_design
from tests.test_compatibility import RELEASED, read_release

ROW = np.arange(24)
WHOLE = pd.DataFrame(
    {
        "A": np.repeat(list("abc"), 8),
        "B": np.tile(list("uv"), 12),
        "S": ROW // 2,
        "x": ROW * 5 % 7,
        "y": ROW * ROW % 11 + ROW / 4,
    }
)
DATA = WHOLE.drop([0, 9, 11])
# From R's t.test on each group.
SEPARATE = [[2.862849, 7.708580], [4.007328, 11.659338], [5.921577, 10.328423]]


def compared_means(model):
    with mock.patch.object(MeansDisplay, "plot", lambda self, ax: self):
        return MeansDisplay.from_estimator(model).table


def drawn_ends(display):
    return np.array(display.intervals_.get_segments())[:, :, 0]


# The ends are those of confint in emmeans 1.8.4, for the call above each case.
@pytest.mark.parametrize(
    ("options", "data", "expected"),
    [
        # emmeans(lm(y ~ A), ~ A), level = 0.9
        (
            {"alpha": 0.1},
            DATA[["A", "y"]],
            [[3.354607, 7.216821], [5.7475, 9.919167], [6.318615, 9.931385]],
        ),
        # emmeans(lm(y ~ A * B), ~ A | B)
        (
            {"by": "B"},
            DATA[["A", "B", "y"]],
            [
                [1.048985, 8.951015],
                [4.328321, 11.171679],
                [4.328321, 11.171679],
                [2.078321, 8.921679],
                [3.161015, 12.838985],
                [5.078321, 11.921679],
            ],
        ),
        # emmeans(lm(y ~ A + B + x), ~ A)
        (
            {"factors": "A", "covariates": "x", "max_order": 1, "weights": "equal"},
            DATA[["A", "B", "x", "y"]],
            [[2.759144, 7.75575], [5.159307, 10.637902], [5.801502, 10.456715]],
        ),
        # emmeans(lm(cbind(u, v) ~ A), ~ rep.meas), with a row for each subject
        (
            {"factors": "B", "subject": "S"},
            WHOLE[["A", "B", "S", "y"]],
            [[4.286663, 8.54667], [4.617218, 8.882782]],
        ),
    ],
)
def test_intervals_are_those_of_emmeans(options, data, expected):
    with quietly():
        model = MeanComparisons(**options).fit(data.drop(columns="y"), data["y"])
    display = MeansDisplay.from_estimator(model)
    assert_allclose(drawn_ends(display), expected, atol=1e-6)
    assert [text.get_text() for text in display.letters_] == model.letters_.tolist()
    assert f"individual {100 * (1 - model.alpha):.0f}%" in display.xlabel
    assert "share a letter" in display.title
    assert ("In each block" in display.title) == ("by" in options)


def test_separate_variances_give_each_group_its_own_t_interval():
    cells = DATA.groupby("A")["y"].agg(n="size", mean="mean", sd="std")
    model = PBDunnett(control="a", alternative="less", n_resamples=199)
    display = MeansDisplay.from_estimator(model.fit_summary(cells.index, **cells))
    assert_allclose(drawn_ends(display), SEPARATE, atol=1e-6)
    assert display.letters_ == []
    assert "letter" not in display.title


@pytest.mark.parametrize("method", ["mml", "amml"])
@pytest.mark.parametrize("options", [{}, {"max_order": 1}, {"max_order": 2, "by": "B"}])
@pytest.mark.parametrize("sizes", [(1, 4), (3, 9)])
def test_robust_means_are_the_estimators_own(method, options, sizes):
    X, y = random_design(1, sizes=sizes, empty=1 if options else 0)
    y = y + 30 * (np.arange(len(y)) == 5)
    model = MMLContrasts(method=method, factors="A", n_resamples=19, **options)
    with quietly():
        table = compared_means(model.fit(X, y))
    columns = ["mean", "std_error"]
    assert_allclose(table[columns], model.means_[columns], rtol=1e-8)
    assert table["letters"].tolist() == model.letters_.tolist()


def test_a_cell_without_a_robust_scale_gets_no_interval():
    data = groups(a=[1, 2, 4, 7], b=[5, 5, 5, 5, 9], c=[3, 4, 6, 9])
    with quietly():
        model = MMLContrasts(method="amml", n_resamples=19).fit(*data)
    display = MeansDisplay.from_estimator(model)
    assert display.table["lower"].isna().tolist() == [False, True, False]
    assert "no interval" in [text.get_text().strip() for text in display.ax_.texts]
    assert display.xlabel.startswith("Robust (AMML) mean")


@pytest.mark.simulation
@pytest.mark.parametrize(("options", "n"), [({}, 4), ({"max_order": 1}, 2)])
def test_robust_intervals_cover_under_long_tails(options, n):
    X = pd.MultiIndex.from_product([list("abc"), list("uvw")], names=["A", "B"]).repeat(
        n
    )
    model = MMLContrasts(factors="A", n_resamples=19, random_state=0, **options)
    rng, n_sets, misses = np.random.default_rng(0), 1000, []
    for _ in range(n_sets):
        with quietly():
            table = compared_means(model.fit(X, rng.standard_t(3, len(X))))
        misses.append(table["lower"] * table["upper"] > 0)
    shares = np.mean(misses, axis=1)
    assert_claim(shares.mean(), shares.std(ddof=1) / np.sqrt(n_sets))


def test_the_users_tables_are_not_read():
    model = PBTukey(factors="A", random_state=0).fit(*random_design(0))
    before = MeansDisplay.from_estimator(model).table
    model.means_.iloc[:] = 0
    model.letters_.iloc[:] = "z"
    model.table_["pvalue"] = 1.0
    pd.testing.assert_frame_equal(MeansDisplay.from_estimator(model).table, before)


def test_an_inestimable_mean_keeps_its_row():
    data = DATA.query("not (A == 'b' and B == 'v')")
    with quietly():
        model = MeanComparisons(factors="A").fit(data[["A", "B"]], data["y"])
    ax = MeansDisplay.from_estimator(model).ax_
    assert [text.get_text() for text in ax.get_yticklabels()] == ["a", "b", "c"]
    (note,) = [text for text in ax.texts if text.get_text() == "not estimable"]
    assert note.get_position()[1] == 1


def test_pickles_of_the_first_release():
    with quietly():
        files = [read_release(path) for path in sorted(RELEASED.glob("0.1.0*.gz"))]
        stored = [entry[0] for file in files for entry in pickle.loads(file)]
    models = [model for model in stored if hasattr(model, "critical_value_")]
    assert len(models) >= 4
    for model in models:
        table = compared_means(model)
        assert_allclose(table[["mean", "std_error"]], model.means_.iloc[:, 1:])
        assert list(table.get("letters", [])) == list(getattr(model, "letters_", []))


@pytest.mark.parametrize(
    "change",
    [{"alpha": 0.01}, {"factors": "B"}, {"weights": "equal"}, {"contrasts": "control"}],
)
def test_parameters_set_after_the_fit_do_not_reach_the_plot(change):
    model = MeanComparisons(factors="A").fit(DATA[["A", "B"]], DATA["y"])
    before = MeansDisplay.from_estimator(model)
    after = MeansDisplay.from_estimator(model.set_params(**change))
    pd.testing.assert_frame_equal(after.table, before.table)
    assert (after.title, after.xlabel) == (before.title, before.xlabel)


def test_the_error_names_an_estimator_that_compares():
    with pytest.raises(NotFittedError):
        MeansDisplay.from_estimator(PBTukey())
    with pytest.raises(
        ValueError, match=r"got Anova\. For a model, pass the result of its compare"
    ):
        MeansDisplay.from_estimator(Anova().fit(DATA["A"], DATA["y"]))
    with pytest.raises(
        ValueError, match=r"got PBAnova\. For a model, pass the result of"
    ):
        MeansDisplay.from_estimator(PBAnova().fit(DATA["A"], DATA["y"]))
