"""`compare` on a fitted model, and `MeanComparisons(estimator=)`."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV, KFold

import skmulti
from skmulti import Anova, MeanComparisons, MMLAnova, PBAnova, PBTukey
from skmulti.datasets import load_potato
from tests.helpers import fit_table, quietly, random_design, read_data
from tests.sweep import CASES, designs, fit

X, Y = random_design(0, (3, 2))
SEEDED = {"n_resamples": 99, "random_state": 0}
MODELS = [Anova(), PBAnova(**SEEDED), MMLAnova(**SEEDED)]
MODEL_OF = {"MeanComparisons": Anova, "MMLContrasts": MMLAnova}
SHELL_CASES = [
    case
    for case, (name, _, parameters) in CASES.items()
    if not name.endswith(("Anova", "Interval"))
    and parameters.get("terms") != ["B"]  # a shell would add the factor compared
]


def in_turn(cases):
    """Each setting of each class once, with the designs taking turns."""
    by_setting = {}
    for case in cases:
        name, _, parameters = CASES[case]
        by_setting.setdefault((name, repr(parameters)), []).append(case)
    return [own[i % len(own)] for i, own in enumerate(by_setting.values())]


@pytest.mark.parametrize("case", in_turn(SHELL_CASES))
def test_compare_gives_the_results_of_the_released_classes(case):
    name, design, parameters = CASES[case]
    model = MODEL_OF.get(name, PBAnova)()
    of_model = set(model.get_params()) - (
        {"method"} if name == "MeanComparisons" else set()
    )
    model.set_params(**{k: v for k, v in parameters.items() if k in of_model})
    options = {k: v for k, v in parameters.items() if k not in of_model}
    if name == "PBDunnett":
        options["contrasts"] = "control"
    with quietly():
        expected = fit(case)[0]
        actual = model.fit(*designs()[design]).compare(**options)
        rows = designs()[design][0]
        assert_allclose(actual.transform(rows), expected.transform(rows), 1e-9)
    for attribute in "table_", "means_", "cells_":
        pd.testing.assert_frame_equal(
            getattr(actual, attribute), getattr(expected, attribute), rtol=1e-9
        )
    assert actual.summary().facts == expected.summary().facts
    assert {key for key in vars(expected) if key[-1] == "_"} <= set(vars(actual))


def test_blocks_with_a_lost_plot_equal_emmeans():
    barley = read_data("textbook/barley_blocks.csv")[1:]
    anova = Anova(max_order=1).fit(barley[["Loc", "Var"]], barley["Y1"])
    row = anova.compare("Var", weights="equal").table_.loc["T - S"]
    expected = [25.366667, 7.137746, 0.0159866]
    assert_allclose(
        row[["estimate", "std_error", "pvalue"]].astype(float), expected, atol=1e-6
    )


@pytest.mark.parametrize("model", MODELS, ids=lambda m: type(m).__name__)
def test_the_result_is_an_estimator_of_its_own(model, monkeypatch):
    model = clone(model).set_params(alpha=0.1).fit(X, Y)
    before = pickle.dumps(model)
    with monkeypatch.context() as patch:
        patch.delattr(skmulti.anova._base.ModelEstimator, "_analyze")  # no refit
        result = model.compare("A", by="B")
    assert pickle.dumps(model) == before
    assert result.alpha == 0.1
    assert result.table_.equals(clone(result).fit(X, Y).table_)
    assert result.table_.equals(pickle.loads(before).compare("A", by="B").table_)
    predicted, table = result.predict(X), model.table_
    model.fit(X, -Y)
    assert_array_equal(result.predict(X), predicted)
    assert result.estimator_.table_.equals(table)


def test_an_unseeded_model_compares_alike_each_time_unless_given_a_seed():
    model = PBAnova(n_resamples=199).fit(X, Y)
    assert model.compare().table_.equals(model.compare().table_)
    expected = PBTukey(**SEEDED).fit(X, Y).table_
    assert model.compare(**SEEDED).table_.equals(expected)
    assert model.n_resamples == 199


def test_welch_is_followed_by_games_howell():
    result = Anova(method="welch").fit(X[["A"]], Y).compare()
    expected = MeanComparisons(pooled=False).fit(X[["A"]], Y)
    assert result.method_ == "games_howell"
    pd.testing.assert_frame_equal(result.table_, expected.table_)


def test_a_factor_outside_the_model_is_averaged_over_or_refused():
    model = Anova(terms=["A"]).fit(X, Y)
    assert model.compare().table_.equals(model.compare("A").table_)
    with pytest.raises(ValueError, match=r"no term with 'B'.*Add the factor"):
        model.compare("B")


def test_summaries_and_chunks_reach_the_estimator():
    shell = MeanComparisons(estimator=PBAnova(**SEEDED), factors="temp")
    expected = fit_table(PBTukey(factors="temp", **SEEDED), load_potato()).table_
    assert fit_table(shell, load_potato()).table_.equals(expected)
    shell = MeanComparisons(estimator=Anova(max_order=1), factors="A")
    with quietly():
        for part in np.array_split(np.arange(len(X)), 3):
            shell.partial_fit(X.iloc[part], Y.iloc[part])
    pd.testing.assert_frame_equal(shell.table_, clone(shell).fit(X, Y).table_)
    assert not hasattr(MeanComparisons(estimator=MMLAnova()), "partial_fit")


def test_a_search_tunes_the_model():
    y = Y + 10 * ((X["A"] == "a1") == (X["B"] == "b1"))
    shell = MeanComparisons(estimator=Anova(), factors="A")
    folds = KFold(3, shuffle=True, random_state=0)
    with quietly():
        search = GridSearchCV(shell, {"estimator__max_order": [1, 2]}, cv=folds).fit(
            X, y
        )
    assert search.best_estimator_.estimator_.max_order == 2


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (Anova(), {"max_order": 1}, "'max_order'.*belongs to the Anova"),
        (Anova(), {"step_down": True}, 'step_down=True needs.*method="holm"'),
        (Anova(), {"weights": "cells"}, "weights must be one of"),
        (PBAnova(**SEEDED), {"method": "lsd"}, "needs pooled=True"),
        (PBAnova(**SEEDED), {"n_resamples": 0}, "n_resamples == 0, must be"),
        (MMLAnova(**SEEDED), {"method": "holm"}, 'robust statistics.*method="auto"'),
    ],
)
def test_bad_options(model, options, message):
    with pytest.raises(NotFittedError):
        clone(model).compare()
    with pytest.raises(ValueError, match=message):
        clone(model).fit(X, Y).compare(**options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"estimator": Anova(), "max_order": 1}, "Move 'max_order' to the Anova"),
        ({"estimator": Anova(), "nan_policy": "omit"}, "Move 'nan_policy'"),
        ({"estimator": Anova}, r"a model such as Anova\(\)"),
        ({"estimator": PBTukey()}, r"a model such as Anova\(\)"),
    ],
)
def test_the_design_is_stated_once(options, message):
    with pytest.raises(ValueError, match=message):
        MeanComparisons(**options).fit(X, Y)
