"""Designs and parameters that are easy to get wrong without noticing."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import integrate, stats
from sklearn.base import clone

import skmulti
from skmulti import Anova, InferenceWarning, MeanComparisons, PBAnova, anova
from skmulti._numerics.tails import f_critical
from tests.catalogue import CASES
from tests.helpers import assert_level, groups, quietly, read_data

X, Y = groups(acid=[1, 2, 4], base=[4, 5, 9], control=[0, 3, 5])
DIETS = pd.MultiIndex.from_product(
    [["lean", "rich"], [1, 2, 3, 4], [1, 2]], names=["diet", "id", "time"]
).to_frame(index=False)
WEIGHTS = [10, 11, 14, 16, 18, 19, 22, 24, 12, 14, 16, 17, 21, 22, 24, 26]


@pytest.mark.parametrize(
    "estimator",
    [
        MeanComparisons(contrasts="control"),
        MeanComparisons(method="dunnett"),
        skmulti.PBDunnett(random_state=0),
        skmulti.MMLContrasts(contrasts="control", shape=5, random_state=0),
    ],
)
def test_a_likelier_control_is_named_but_not_chosen(estimator):
    with pytest.raises(ValueError, match="control='control'"):
        clone(estimator).fit(X, Y)
    chosen = clone(estimator).set_params(control="acid").fit(X, Y)
    assert set(chosen.table_["reference"]) == {"acid"}


def test_a_likelier_control_among_classes_of_samples():
    genes = np.random.default_rng(0).normal(size=(9, 30))
    with pytest.raises(ValueError, match="control='control'"):
        skmulti.DifferentialExpression(contrasts="control").fit(genes, X["g"])


@pytest.mark.parametrize(
    "estimator",
    [
        MeanComparisons(),
        skmulti.PBContrasts(random_state=0),
        skmulti.MMLContrasts(shape=5, random_state=0),
    ],
)
def test_a_control_alone_asks_for_comparisons_with_it(estimator):
    alone = clone(estimator).set_params(control="base").fit(X, Y).table_
    both = clone(estimator).set_params(control="base", contrasts="control")
    assert_frame_equal(alone, both.fit(X, Y).table_)
    assert alone.index.tolist() == ["acid - base", "control - base"]


def test_tukeys_method_takes_no_control():
    with pytest.raises(ValueError, match="takes no control"):
        Anova().fit(X, Y).compare(method="tukey", control="base")


@pytest.mark.parametrize("grades", [["low", "mid", "high"], [30, 10, 20]])
def test_rank_tests_take_grades_in_their_order(grades):
    codes = np.array([0, 0, 1, 1, 2, 2, 0, 2, 1])
    y = pd.Categorical.from_codes(codes, grades, ordered=True)
    blocks = X.assign(block=[0, 1, 2] * 3)
    for given in y, pd.Series(y):
        assert anova.kruskal_test(X, given) == anova.kruskal_test(X, codes)
        assert_frame_equal(anova.dunn_test(X, given), anova.dunn_test(X, codes))
        assert anova.friedman_test(blocks, given, subject="block") == (
            anova.friedman_test(blocks, codes, subject="block")
        )
        assert anova.anderson_ksample_test(X, given, random_state=0) == (
            anova.anderson_ksample_test(X, codes, random_state=0)
        )


def test_grades_are_not_averaged():
    y = pd.Categorical(["low", "high", "low"] * 3, ["low", "high"], ordered=True)
    with pytest.raises(ValueError, match="kruskal_test"):
        Anova().fit(X, y)


@pytest.mark.parametrize("name", ["Anova", "PBAnova", "MeanComparisons", "PBTukey"])
def test_covariates_that_give_the_response_are_named(name):
    before, after, age = np.random.default_rng(0).normal(size=(3, 30))
    table = pd.DataFrame({"g": [*"abc"] * 10, "age": age, "pre": before, "post": after})
    model = getattr(skmulti, name)(covariates=["age", "pre", "post"])
    with pytest.warns(InferenceWarning, match="from the covariate 'post', so"):
        model.fit(table, after)
    with pytest.warns(InferenceWarning, match="from the covariates 'pre', 'post', so"):
        model.fit(table, after - before)


def test_subjects_whose_numbers_restart():
    model = Anova(subject="id", between=["diet"]).fit(DIETS, WEIGHTS)
    # R's aov(y ~ diet * time + Error(diet:id)).
    assert model.table_["pvalue"]["diet"] == pytest.approx(0.5704563, abs=5e-8)
    assert (model.between_, model.within_) == (["diet"], ["time"])


@pytest.mark.parametrize("estimator", [Anova(), PBAnova(random_state=0)])
def test_between_gives_the_results_of_distinct_numbers(estimator):
    distinct = DIETS.assign(id=DIETS["diet"] + DIETS["id"].astype(str))
    y = WEIGHTS + np.random.default_rng(0).normal(size=16)
    expected = clone(estimator).set_params(subject="id").fit(distinct, y)
    restarting = clone(estimator).set_params(subject="id", between="diet")
    model = pickle.loads(pickle.dumps(restarting.fit(DIETS, y)))
    assert_frame_equal(model.table_, expected.table_)
    assert_allclose(model.transform(DIETS), expected.transform(distinct))
    pairs = expected.compare("diet").table_
    assert_frame_equal(model.compare("diet").table_, pairs)
    wrapped = MeanComparisons(estimator=restarting, factors="diet").fit(DIETS, y)
    assert_frame_equal(wrapped.table_, pairs)


@pytest.mark.simulation
def test_the_level_holds_with_between_when_subjects_differ_greatly():
    rng, model = np.random.default_rng(0), Anova(subject="id", between="diet")
    responses = rng.normal(0, 10, (2000, 8)).repeat(2, 1) + rng.normal(size=(2000, 16))
    rejected = [model.fit(DIETS, y).table_["reject"]["diet"] for y in responses]
    assert_level(np.mean(rejected), 2000)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"between": "diet"}, "between needs subject"),
        ({"between": "food", "subject": "id"}, "between.*'food'"),
        ({"between": "time", "subject": "id", "covariates": "time"}, "both between"),
    ],
)
def test_bad_between(options, message):
    with pytest.raises(ValueError, match=message):
        Anova(**options).fit(DIETS, WEIGHTS)


def test_subjects_that_are_never_measured_twice():
    with pytest.warns(InferenceWarning, match="No subject is measured twice"):
        Anova(subject="row").fit(X.assign(row=range(9)), Y)


def test_people_crossed_with_items_are_not_subjects():
    rows = read_data("mixed/word_recognition.csv.gz")
    model = Anova(subject=["id", "item"])
    with pytest.raises(ValueError, match=r"measured twice.*MixedAnova"):
        model.fit(rows[["id", "item", "frequency"]], rows.iloc[:, -1])


@pytest.mark.parametrize("alpha", [0.3, 1e-3, 1e-17, 1e-40])
@pytest.mark.parametrize("df", [(1, 3), (2, 27), (40, 1e7)])
def test_the_critical_value_of_f_has_its_tail(alpha, df):
    assert stats.f.sf(f_critical(alpha, *df), *df) == pytest.approx(alpha, 1e-8, 0)


def test_power_at_a_level_that_is_lost_beside_one():
    # With 2 df, the tail of F is (1 + 2 F / df) ** (-df / 2).
    critical = 27 / 2 * (1e-17 ** (-2 / 27) - 1)

    def integrand(error):
        return stats.ncx2.sf(2 * critical * error / 27, 2, 500) * stats.chi2.pdf(
            error, 27
        )

    expected = integrate.quad(integrand, 0, 200)[0]
    actual = anova.anova_power(10, means=[0, 5, 10], alpha=1e-17)
    assert actual == pytest.approx(expected, 1e-7)


@pytest.mark.parametrize(
    "method", ["tukey", "dunnett", "scheffe", "sidak", "bonferroni", "games_howell"]
)
def test_an_interval_at_a_tiny_pvalue_ends_at_zero(method):
    g = np.repeat([0, 1, 2], 30)
    y = np.random.default_rng(0).normal(4 * g)
    pvalue = MeanComparisons(method=method).fit(g[:, None], y).table_["pvalue"].iloc[0]
    assert 0 < pvalue < 1e-17
    row = MeanComparisons(method=method, alpha=pvalue).fit(g[:, None], y).table_.iloc[0]
    assert min(abs(row["lower"]), abs(row["upper"])) < 1e-4


@pytest.mark.parametrize(
    "name",
    [n for n in CASES if hasattr(getattr(skmulti, n), "alpha")],
)
def test_a_confidence_level_for_alpha_is_refused(name):
    parameters, data = CASES[name]
    with pytest.raises(ValueError, match=r"pass alpha=0\.05"):
        getattr(skmulti, name)(**parameters, alpha=0.95).fit(*data)


def test_planning_on_the_wrong_scale_is_refused():
    for options, remedy in ({"power": 0.2}, "power=0.8"), ({"alpha": 0.9}, "alpha=0.1"):
        with pytest.raises(ValueError, match=remedy):
            anova.anova_sample_size(means=[0, 1], **options)


@pytest.mark.parametrize("unit", [1e9, 1e200, 1e-200])
def test_box_cox_keeps_the_digits_of_any_unit(unit):
    values = np.c_[[2.0, 2.1, 2.15, 2.2, 2.3, 2.5, 2.9, 4.6]]
    with pytest.warns(InferenceWarning, match="poorly determined") as caught:
        model = skmulti.VarianceStabilizer(method="box_cox").fit(unit * values)
    assert "digits" not in str(caught[0].message)
    transformed = model.transform(unit * values)
    assert (np.diff(transformed[:, 0]) > 0).all()
    assert_allclose(model.inverse_transform(transformed), unit * values, 1e-12)
    assert_allclose(model.scales_, unit * stats.gmean(values))
    with quietly():
        assert model.fit(values).scales_ == [1]


@pytest.mark.parametrize(
    "name", ["plant_growth", "tooth_growth", "warpbreaks", "poisons", "cholesterol"]
)
def test_clean_experiments_get_no_warning(name):
    rows = read_data(f"textbook/{name}.csv")
    response = rows.nunique().idxmax()
    X, y = rows.drop(columns=response), rows[response]
    model = Anova().fit(X, y)
    comparisons = model.compare(X.columns[0], contrasts="control")
    skmulti.FABEncoder(target_type="continuous").fit_transform(X, y)
    assert model.summary().notes == []
    assert comparisons.table_["pvalue"].notna().all()
