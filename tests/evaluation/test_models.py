import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from sklearn import model_selection as selection
from sklearn.datasets import make_moons
from sklearn.experimental import enable_halving_search_cv  # noqa: F401
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.metrics import make_scorer, roc_auc_score
from sklearn.svm import SVC
from sklearn.tree import DecisionTreeClassifier

from skmulti import Anova, GLMAnova, InferenceWarning
from skmulti._numerics.tails import holm
from skmulti.evaluation import compare_models
from skmulti.plot import IntervalDisplay, MeansDisplay, RankDisplay
from tests.helpers import read_data, refusal

X, y = make_moons(100, noise=0.352, random_state=1)
DEPTHS = {"max_depth": [1, 3]}


def search(grid=DEPTHS, **options):
    tree = DecisionTreeClassifier(random_state=0)
    return selection.GridSearchCV(tree, grid, **options).fit(X, y)


def random_scores(n_rows, n_models, gap=0.3, seed=0):
    rng = np.random.default_rng(seed)
    noise = rng.normal(size=(n_rows, n_models)) * rng.uniform(0.5, 1.5, n_models)
    values = gap * np.arange(n_models) + rng.normal(size=(n_rows, 1)) + noise
    return pd.DataFrame(values).add_prefix("m")


def test_the_kernels_of_scikit_learns_example_of_corrected_tests():
    cv = selection.RepeatedStratifiedKFold(n_splits=10, n_repeats=10, random_state=0)
    grid = {"kernel": ["poly", "rbf"]}
    fitted = selection.GridSearchCV(SVC(random_state=0), grid, scoring="roc_auc", cv=cv)
    row = compare_models(fitted.fit(X, y)).table_.loc["kernel=rbf - kernel=poly"]
    found = row[["estimate", "std_error", "pvalue"]].to_numpy(float)
    assert_allclose(found, [0.0356, 0.0214831, 0.100662], rtol=1e-5)


def test_a_real_benchmark_agrees_with_scipys_paired_test():
    scores = read_data("evaluation/humaneval_plus.csv", index_col="item")
    row = compare_models(scores.iloc[:, [4, 0]], rows="items").table_.iloc[0]
    found = row[["estimate", "std_error", "pvalue"]].to_numpy(float)
    assert_allclose(found, [-0.054878, 0.0302776, 0.0717496], rtol=1e-5)
    assert compare_models(scores, rows="items").table_["reject"].sum() == 542


@pytest.mark.parametrize("n_rows", [5, 40])
def test_each_pair_has_its_own_corrected_variance(n_rows):
    scores = random_scores(n_rows, 7)
    table = compare_models(scores, rows="folds", test_size=0.2).table_
    for row in table.itertuples():
        difference = scores[row.group] - scores[row.reference]
        std_error = np.sqrt(difference.var() * (1 / n_rows + 0.25))
        plain = 2 * stats.t.sf(abs(difference.mean()) / std_error, n_rows - 1)
        assert_allclose([row.std_error, row.pvalue], [std_error, min(21 * plain, 1)])


@pytest.mark.parametrize("alternative", ["greater", "less"])
def test_many_items_give_the_results_of_repeated_measures(alternative):
    scores = random_scores(200, 12, gap=0.05)
    is_greater = alternative == "greater"
    found = compare_models(scores, rows="items", greater_is_better=is_greater)
    rows = scores.melt(ignore_index=False, var_name="model").reset_index()
    model = Anova(subject="index").fit(rows[["index", "model"]], rows["value"])
    assert_allclose(found.table_["pvalue"], model.compare().table_["pvalue"], rtol=1e-6)
    best = model.compare(contrasts="best", alternative=alternative).table_
    assert 1 < len(found.best_) < 12
    assert set(found.best_) == set(best.index[~best["reject"]])


def test_the_best_of_many_agrees_with_one_dunnett_test_for_each():
    rows = random_scores(40, 14, gap=0.1).melt(ignore_index=False).reset_index()
    model = Anova(subject="index").fit(rows[["index", "variable"]], rows["value"])
    best = model.compare(contrasts="best", alternative="greater").table_
    for name in best.index[::3]:
        own = model.compare(control=name, alternative="greater").table_["pvalue"]
        assert_allclose(best.loc[name, "pvalue"], own.min(), rtol=0.03)


def test_data_sets_get_scipys_signed_ranks_and_friedman():
    scores = random_scores(14, 4, gap=1).round(1)
    found = compare_models(scores, rows="datasets")
    pairs = zip(found.table_["group"], found.table_["reference"], strict=True)
    differences = [(scores[a] - scores[b]).round(8) for a, b in pairs]
    plain = [stats.wilcoxon(own[own != 0]).pvalue for own in differences]
    assert_allclose(found.table_["pvalue"], holm(np.array(plain)))
    friedman = stats.friedmanchisquare(*scores.to_numpy().T).statistic
    assert f"{friedman:.4g}" in found.summary().facts["Friedman's test"]
    assert_allclose(found.means_["mean"], scores.rank(axis=1, ascending=False).mean())


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("rows", ["items", "datasets"])
def test_losses_give_the_ranks_of_their_negatives(rows, seed):
    scores = random_scores(15, 5, gap=0.7, seed=seed)
    gains = compare_models(scores, rows=rows)
    losses = compare_models(-scores, rows=rows, greater_is_better=False, control="m2")
    pd.testing.assert_frame_equal(gains.ranks_, losses.ranks_)
    assert gains.best_ == losses.best_
    assert gains.ranks_.loc[gains.best_, "lower"].eq(1).all()
    assert gains.ranks_.loc[gains.best_[0], "rank"] == 1
    assert losses.table_["reference"].tolist() == ["m2"] * 4


@pytest.mark.parametrize(
    "cv",
    [
        None,
        4,
        selection.RepeatedKFold(n_splits=4, n_repeats=2, random_state=0),
        selection.ShuffleSplit(6, random_state=0),
        selection.ShuffleSplit(6, train_size=0.7, random_state=0),
        selection.ShuffleSplit(6, test_size=10, train_size=30, random_state=0),
        selection.StratifiedShuffleSplit(
            6, test_size=0.2, train_size=0.5, random_state=0
        ),
        selection.PredefinedSplit(np.arange(100) % 5 - 1),
        list(selection.KFold(10).split(X)),
    ],
)
def test_a_search_gives_what_its_own_splits_do(cv):
    results = {
        f"max_depth={depth}": selection.cross_validate(
            DecisionTreeClassifier(max_depth=depth, random_state=0),
            X,
            y,
            cv=cv,
            return_indices=True,
        )
        for depth in DEPTHS["max_depth"]
    }
    expected = compare_models(results, rows="folds").table_
    pd.testing.assert_frame_equal(compare_models(search(cv=cv)).table_, expected)


def test_a_search_that_refits_by_a_metric_is_compared_by_it():
    fitted = search(scoring=["accuracy", "roc_auc"], refit="roc_auc")
    means = compare_models(fitted).means_["mean"]
    assert_allclose(means, fitted.cv_results_["mean_test_roc_auc"])
    means = compare_models(fitted, metric="accuracy").means_["mean"]
    assert_allclose(means, fitted.cv_results_["mean_test_accuracy"])


def test_candidates_that_score_alike_are_not_told_apart():
    found = compare_models(search({"max_depth": [3, 3, 1]}))
    assert found.means_.index[1] == "max_depth=3 (candidate 1)"
    assert found.table_["pvalue"].iloc[0] == 1
    assert found.letters_.iloc[0] == found.letters_.iloc[1]


def test_a_constant_difference_has_no_test():
    with pytest.warns(InferenceWarning, match="same in every row"):
        found = compare_models({"a": [0.5] * 5, "b": [1.0] * 5}, rows="items")
    assert found.best_ == ["b", "a"]


@pytest.mark.parametrize("rows", ["items", "datasets"])
def test_the_result_is_stored_drawn_and_exported(rows):
    found = compare_models(random_scores(12, 3, gap=2), rows=rows)
    stored = pickle.loads(pickle.dumps(found))
    assert stored.best_ == found.best_
    assert "m2 - m0" in stored.summary().to_latex()
    assert len(IntervalDisplay.from_estimator(stored).table) == 3
    assert len(MeansDisplay.from_estimator(stored).letters_) == 3
    assert RankDisplay.from_estimator(stored).table.index[0] == "m2"


SCORES = random_scores(5, 3)
ITEMS = {"rows": "items"}


def _results(*seeds):
    splitters = [selection.KFold(shuffle=True, random_state=seed) for seed in seeds]
    return {
        k: selection.cross_validate(
            LogisticRegression(), X, y, cv=cv, return_indices=True
        )
        for k, cv in enumerate(splitters)
    }


def _halving():
    tree = DecisionTreeClassifier()
    return selection.HalvingGridSearchCV(tree, DEPTHS).fit(X, y)


def _of_losses():
    grid, scoring = {"alpha": [1, 9]}, "neg_mean_squared_error"
    return selection.GridSearchCV(Ridge(), grid, scoring=scoring).fit(X, y)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("make", "options", "words"),
    [
        (lambda: SCORES, {}, 'rows="folds"'),
        (lambda: SCORES, {"rows": "folds"}, "test_size=0.2"),
        (lambda: SCORES, {"rows": "folds", "test_size": 20}, "test_size"),
        (lambda: SCORES, {"test_size": 0.2, **ITEMS}, "Leave it out"),
        (lambda: SCORES, {"metric": "f1", **ITEMS}, "plain scores"),
        (lambda: SCORES, {"control": "m9", **ITEMS}, "'m9'"),
        (lambda: SCORES, {"alpha": 0.95, **ITEMS}, "confidence level"),
        (lambda: SCORES[["m0"]], ITEMS, "at least two models"),
        (lambda: SCORES.assign(m1=np.nan), ITEMS, "'m1' are missing"),
        (lambda: SCORES.assign(fold=range(5)), ITEMS, "set_index"),
        (lambda: SCORES.assign(item=list("abcde")), ITEMS, "set_index"),
        (lambda: {"a": [1, 3, 2], "b": [1, 2]}, ITEMS, "'a' has 3, 'b' has 2"),
        (lambda: {"a": SCORES["m0"], "b": SCORES["m1"][::-1]}, ITEMS, "orders"),
        (lambda: np.ones((2, 1001)), ITEMS, "1,000 models"),
        (lambda: _results(0, 1), {"rows": "folds"}, "different folds"),
        (lambda: _results(0, 0), ITEMS, "cross-validation"),
        (lambda: search().cv_results_, {}, "a search itself"),
        (lambda: search({"max_depth": [2, -1]}), {}, "'max_depth=-1' are missing"),
        (lambda: search(scoring=["f1", "recall"], refit=False), {}, "metric='f1'"),
        (lambda: search(cv=selection.TimeSeriesSplit()), {}, "test_size"),
        (_halving, {}, "halving"),
        (_of_losses, {"greater_is_better": False}, "already negated"),
    ],
)
def test_refusals(make, options, words):
    assert words in refusal(compare_models, make(), **options)


def test_a_binomial_model_is_scored_by_its_area_as_the_guide_says():
    rows = pd.DataFrame({"side": X[:, 0] > 0.5, "height": X[:, 1]})
    model = GLMAnova(family="binomial", covariates="height")
    areas = selection.cross_val_score(
        model, rows, y, scoring=make_scorer(roc_auc_score)
    )
    assert areas.mean() > 0.8
