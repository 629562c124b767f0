import pickle

import numpy as np
import pandas as pd
import pytest
from sklearn import config_context
from sklearn.metrics import d2_absolute_error_score

import skmulti
from skmulti import Anova, GLMAnova, MeanComparisons
from skmulti.plot import RankDisplay
from tests.catalogue import CASES
from tests.helpers import groups, quietly, random_design, refusal

MODELS = ["Anova", "PBAnova", "MMLAnova", "MixedAnova", "GLMAnova", "OrdinalAnova"]


def counted_ranks(table, means):
    """The definition, from the labelled rows of one stratum."""
    found = table[table["reject"]]
    is_up = found["estimate"] > 0
    winners = [*found["group"][is_up], *found["reference"][~is_up]]
    losers = [*found["reference"][is_up], *found["group"][~is_up]]
    return [
        [
            1 + (means > mean).sum(),
            1 + losers.count(name),
            len(means) - winners.count(name),
        ]
        for name, mean in means.items()
    ]


@pytest.mark.parametrize("seed", range(5))
def test_ranks_count_the_significant_pairs_within_each_stratum(seed):
    found = MeanComparisons(by="B").fit(*random_design(seed, (6, 2), effect=2))
    for level in "b1", "b2":
        expected = counted_ranks(
            found.table_.loc[level], found.means_.loc[level, "mean"]
        )
        assert found.ranks_.loc[level].to_numpy().tolist() == expected
    drawn = RankDisplay.from_estimator(found).table
    assert drawn["rank"].tolist() == [1, 2, 3, 4, 5, 6] * 2


@pytest.mark.parametrize("name", MODELS)
def test_every_model_ranks_its_pairs(name):
    parameters, data = CASES[name]
    found = getattr(skmulti, name)(**parameters).fit(*data).compare("A")
    expected = counted_ranks(found.table_, found.means_["mean"])
    assert found.ranks_.to_numpy().tolist() == expected


def test_ties_share_a_rank_and_a_group_without_data_has_none():
    tied = MeanComparisons().fit(*groups(a=[0.1, 0.5], b=[0.2, 0.4], c=[0, 0.2]))
    assert tied.ranks_["rank"].tolist() == [1, 1, 3]
    with quietly():
        ranks = MeanComparisons(by="B").fit(*random_design(0, (4, 2), empty=1)).ranks_
    assert ranks.isna().sum().tolist() == [1, 1, 1]


def test_a_group_without_events_comes_last():
    X, y = groups(a=[0] * 9, b=[4, 5, 6] * 3, c=[30, 31, 33] * 3)
    with quietly():
        ranks = GLMAnova().fit(X, y).compare().ranks_
    assert ranks.to_numpy().tolist() == [[3] * 3, [2] * 3, [1] * 3]


def test_other_families_have_no_ranks():
    found = MeanComparisons(factors="A", control="a1").fit(*CASES["Anova"][1])
    assert not hasattr(found, "ranks_")
    assert "all pairs" in refusal(RankDisplay.from_estimator, found)


def test_a_pickle_without_ranks_gets_them():
    found = MeanComparisons(by="B").fit(*CASES["Anova"][1])
    expected = vars(found).pop("ranks_")
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(found)).ranks_, expected)


def test_a_notebook_shows_the_first_results_as_text():
    labels = np.repeat([f"<b>{k}</b>" for k in range(8)], 3)
    found = Anova().fit(labels, np.cos(np.arange(24))).compare()
    for html in found._repr_html_(), found._repr_mimebundle_()["text/html"]:
        assert "sk-estimator" in html
        assert "First 15 of 28 rows" in html
        assert "&lt;b&gt;1&lt;/b&gt; - &lt;b&gt;0&lt;/b&gt;" in html
        assert "<b>1</b>" not in html
    assert "pvalue" not in Anova()._repr_html_()
    with config_context(display="text"):
        assert list(found._repr_mimebundle_()) == ["text/plain"]
        assert not hasattr(found, "_repr_html_")


@pytest.mark.parametrize("name", ["MMLAnova", "MMLContrasts"])
def test_robust_models_are_scored_by_absolute_errors(name):
    parameters, (X, y) = CASES[name]
    model = getattr(skmulti, name)(**parameters).fit(X, y)
    assert model.score(X, y) == pytest.approx(
        d2_absolute_error_score(y, model.predict(X))
    )
