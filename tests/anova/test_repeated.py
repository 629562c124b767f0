"""Anova and PBAnova with subjects: their values, properties and conventions."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal
from scipy import linalg, stats
from sklearn.base import clone
from sklearn.metrics import r2_score
from sklearn.model_selection import GridSearchCV, GroupKFold

from skmulti import Anova, InferenceWarning, PBAnova
from skmulti.plot import InteractionDisplay
from tests import subjects as twin
from tests.helpers import assert_rate, read_data
from tests.subjects import assert_printed, random_subjects

DESIGNS = {
    "one group": ({}, {"P": 4}),
    "groups over time": ({"A": 3}, {"P": 4}),
    "two of each": ({"A": 2, "B": 2}, {"P": 3, "Q": 2}),
    "three within": ({"A": 2}, {"P": 2, "Q": 3, "R": 2}),
}
BOTH = [Anova(subject="id"), PBAnova(subject="id", n_resamples=999, random_state=0)]
both = pytest.mark.parametrize("estimator", BOTH, ids=["Anova", "PBAnova"])


def leukocytes():
    rows = read_data("leukocyte_oxygen.csv")
    return rows[["Group", "Staphylococci", "Time", "Subject"]], rows["O2"]


def test_the_oats_split_plot_agrees_with_r():
    # From R's aov(Y ~ B + V * N + Error(B:V)).
    rows = read_data("textbook/oats_split_plot.csv")
    anova = Anova(subject=("B", "V"), terms=["B", ("V", "N")], sphericity="assumed")
    table = anova.fit(rows[["B", "V", "N"]], rows["Y"]).table_
    expected = {"B": "5.28005", "V": "1.48534", "N": "37.68565", "V:N": "0.30282"}
    assert set(table.index) == set(expected)
    for term, statistic in expected.items():
        assert_printed(table.loc[term, "statistic"], statistic)
    assert_array_equal(table.loc[["V", "N"], ["df", "df_error"]], [[2, 10], [3, 45]])
    assert_printed(table.loc["V", "pvalue"], "0.27239")
    assert (anova.between_, anova.within_) == (["B", "V"], ["N"])


def test_the_subsamples_of_pastes_agree_with_r():
    # From R's aov(strength ~ batch + Error(sample)).
    rows = read_data("textbook/pastes_nested.csv")
    anova = Anova(subject="sample").fit(rows[["batch", "sample"]], rows["strength"])
    batch = anova.table_.loc["batch"]
    assert (batch["df"], batch["df_error"]) == (9, 20)
    assert_printed(batch["statistic"], "1.56675")
    assert_printed(batch["pvalue"], "0.19255")


def test_the_sleep_study_agrees_with_afex():
    # From afex 1.2.1.
    rows = read_data("textbook/sleep_repeated.csv")
    X, y = rows[["Days", "Subject"]], rows["Reaction"]
    days = Anova(subject="Subject").fit(X, y).table_.loc["Days"]
    assert (days["df"], days["df_error"]) == (9, 153)
    assert_printed(days["statistic"], "18.7027")
    assert_printed(days["epsilon"], "0.36903")
    assert_printed(days["pvalue"], "5.4631e-9")
    assert_printed(days["sphericity_pvalue"], "5.15488e-8")
    liberal = Anova(subject="Subject", sphericity="huynh_feldt").fit(X, y)
    assert_printed(liberal.table_.loc["Days", "epsilon"], "0.469365")

    # The table gives Mauchly's W = 0.00021902 only as its p-value, by Box's expansion.
    # Rounding W to five digits moves that by up to 1.1e-4 of itself.
    rho = 1 - 173 / (6 * 9 * 17)
    weight = 11 * 8 * 7 * 1976 / (288 * (17 * 9 * rho) ** 2)
    first, second = stats.chi2.sf(-17 * rho * np.log(0.00021902), [44, 48])
    assert_allclose(days["sphericity_pvalue"], first + weight * (second - first), 2e-4)


def test_the_leukocytes_f_tests_agree_with_afex():
    # From afex 1.2.1.
    table = Anova(subject="Subject").fit(*leukocytes()).table_
    assert_printed(table.loc["Time", "statistic"], "960.208241")
    assert_printed(table.loc["Group:Time", "statistic"], "5.3934685")
    assert_printed(table.loc["Group:Time", "pvalue"], "0.0149716")


def test_the_leukocytes_wald_tests_agree_with_the_reference():
    # Friedrich, Brunner and Pauly (2017) analyse these data. The p-values are those of
    # a separate bootstrap with 20,000 draws.
    statistics = {
        "Group": "11.167304",
        "Staphylococci": "20.400635",
        "Time": "4113.057018",
        "Group:Staphylococci": "2.554304",
        "Group:Time": "24.105270",
        "Staphylococci:Time": "4.334106",
        "Group:Staphylococci:Time": "4.302876",
    }
    table = PBAnova(subject="Subject", random_state=0).fit(*leukocytes()).table_
    for term, statistic in statistics.items():
        assert_printed(table.loc[term, "statistic"], statistic)
    assert_rate(table.loc["Group", "pvalue"], 0.003, 9999, 20_000, rounding=0.0005)
    terms = ["Group:Staphylococci", "Staphylococci:Time", "Group:Staphylococci:Time"]
    expected = [0.13, 0.16, 0.16]
    assert_rate(table.loc[terms, "pvalue"], expected, 9999, 20_000, rounding=0.005)


@pytest.mark.parametrize("sphericity", ["greenhouse_geisser", "huynh_feldt", "assumed"])
def test_two_levels_in_one_group_give_the_paired_t_test(sphericity):
    X, y = random_subjects(0, {}, {"P": 2})
    paired = stats.ttest_rel(y[1::2], y[::2])
    row = Anova(subject="id", sphericity=sphericity).fit(X, y).table_.loc["P"]
    assert row["df_error"] == paired.df
    assert_allclose(row["statistic"], paired.statistic**2)
    assert_allclose(row["pvalue"], paired.pvalue)


def test_the_bootstrap_of_two_levels_in_one_group_is_the_paired_t_test():
    X, y = random_subjects(0, {}, {"P": 2})
    paired = stats.ttest_rel(y[1::2], y[::2])
    row = PBAnova(subject="id", random_state=0).fit(X, y).table_.loc["P"]
    assert_allclose(row["statistic"], paired.statistic**2)
    assert_rate(row["pvalue"], paired.pvalue, 9999)


@pytest.mark.parametrize("ss_type", [1, 2, 3])
@pytest.mark.parametrize(
    ("design", "options"),
    [
        *((design, {}) for design in DESIGNS),
        ("two of each", {"max_order": 1}),
        ("two of each", {"max_order": 2}),
        ("two of each", {"terms": ["B", "A", "P", ("A", "P")]}),
        ("groups over time", {"covariates": "x"}),
        ("two of each", {"covariates": "x"}),
    ],
)
def test_the_strata_agree_with_dense_projections(design, options, ss_type):
    between, within = DESIGNS[design]
    X, y = random_subjects(1, between, within, covariate="covariates" in options)
    table = Anova(subject="id", ss_type=ss_type, **options).fit(X, y).table_
    dense = twin.dense_anova(X, y, list(table.index), within, ss_type)
    assert_allclose(table[dense.columns], dense, rtol=1e-8)
    df = dense[["df", "df_error"]].mul(dense["epsilon"], axis=0).to_numpy().T
    assert_allclose(table["pvalue"], stats.f.sf(dense["statistic"], *df), rtol=1e-8)


def test_a_covariate_gets_a_slope_in_each_stratum():
    X, y = random_subjects(2, {"A": 2}, {"P": 3}, covariate=True)
    anova = Anova(subject="id", covariates="x").fit(X, y)
    assert set(anova.table_.index) == {"A", "x", "P", "A:P", "P:x"}
    means = X.assign(y=y).groupby("id").mean()
    alone = Anova(covariates="x").fit(means[["A", "x"]], means["y"])
    assert_frame_equal(anova.slopes_, alone.slopes_)


def test_a_listed_interaction_brings_its_margins_from_other_strata():
    X, y = random_subjects(2, {"A": 2}, {"P": 3})
    listed = Anova(subject="id", terms=["A", ("A", "P")]).fit(X, y)
    assert_frame_equal(listed.table_, Anova(subject="id").fit(X, y).table_)


@pytest.mark.parametrize("seed", range(4))
def test_the_huynh_feldt_correction_follows_lecoutre(seed):
    X, y = random_subjects(seed, {"A": 3}, {"P": 4})
    epsilon = twin.dense_anova(X, y, ["A", "P", "A:P"], "P", 2).loc["P", "epsilon"]
    df = X["id"].nunique() - 3
    expected = ((df + 1) * 3 * epsilon - 2) / (3 * (df - 3 * epsilon))
    table = Anova(subject="id", sphericity="huynh_feldt").fit(X, y).table_
    assert_allclose(table["epsilon"], [1, min(expected, 1), min(expected, 1)])


def test_mauchlys_test_of_three_levels_has_its_exact_pvalue():
    # For two contrasts, W to the power (df - 1) / 2 is uniform.
    X, y = random_subjects(3, {}, {"P": 3})
    contrasts = y.reshape(-1, 3) @ linalg.helmert(3).T
    variances = np.linalg.eigvalsh(np.cov(contrasts.T))
    w = variances.prod() / variances.mean() ** 2
    row = Anova(subject="id").fit(X, y).table_.loc["P"]
    assert_allclose(row["sphericity_pvalue"], w ** ((len(contrasts) - 2) / 2))


def test_with_few_subjects_only_mauchlys_test_is_missing():
    X, y = random_subjects(4, {}, {"P": 6}, sizes=(4, 5))
    row = Anova(subject="id").fit(X, y).table_.loc["P"]
    assert np.isnan(row["sphericity_pvalue"])
    assert_allclose(row["epsilon"], twin.dense_anova(X, y, ["P"], "P", 2)["epsilon"])


def test_omega_squared_survives_a_response_that_is_centred_by_subject():
    X, y = random_subjects(4, {"A": 2}, {"P": 3})
    y -= np.repeat(y.reshape(-1, 3).mean(axis=1), 3)
    with pytest.warns(InferenceWarning, match="error is zero for 'A', so"):
        row = Anova(subject="id").fit(X, y).table_.loc["P"]
    explained = row["sum_sq"] * (1 - 1 / row["statistic"])
    assert_allclose(row["omega_sq"], explained / np.sum(y**2))


@pytest.mark.parametrize("design", list(DESIGNS)[1:])
def test_the_wald_tests_agree_with_kronecker_products_and_redrawn_subjects(design):
    between, within = DESIGNS[design]
    X, y = random_subjects(5, between, within, sizes=(5, 10))
    table = PBAnova(subject="id", n_resamples=2999, random_state=0).fit(X, y).table_
    profiles = twin.group_profiles(X, y, between)
    observed = twin.stacked_moments(profiles)
    redrawn = twin.stacked_moments(twin.redraw_subjects(profiles, 3000, seed=0))
    assert len(table) == 2 ** len(between | within) - 1
    for label, row in table.iterrows():
        hypothesis = twin.kronecker_hypothesis(label, between | within)
        statistic = twin.wald_statistic(hypothesis, *observed)
        assert row["df"] == len(hypothesis)
        assert_allclose(row["statistic"], statistic)
        hits = np.sum(twin.wald_statistic(hypothesis, *redrawn) >= statistic)
        assert_rate(row["pvalue"], (hits + 1) / 3002, 2999, 3000)


def test_a_wald_test_with_too_few_subjects_is_nan():
    X, y = random_subjects(6, {"A": 2}, {"P": 7}, sizes=(3, 4))
    with pytest.warns(InferenceWarning, match="too few subjects to test 'P', 'A:P'"):
        table = clone(BOTH[1]).fit(X, y).table_
    assert table["pvalue"].isna().to_dict() == {"A": False, "P": True, "A:P": True}


@both
@pytest.mark.parametrize("seed", range(3))
def test_row_order_and_subject_names_do_not_matter(estimator, seed):
    X, y = random_subjects(seed, *DESIGNS["two of each"])
    rng = np.random.default_rng(seed)
    order, names = rng.permutation(len(y)), rng.permutation(100).astype(str)
    shuffled = X.assign(id=names[X["id"]]).iloc[order].reset_index(drop=True)
    expected = clone(estimator).fit(X, y).table_
    assert_frame_equal(clone(estimator).fit(shuffled, y[order]).table_, expected)


@both
def test_the_order_of_levels_and_columns_does_not_matter(estimator):
    X, y = random_subjects(7, *DESIGNS["two of each"])
    relabelled = X.assign(A=1 - X["A"], P=(X["P"] + 1) % 3).iloc[:, ::-1]
    first, second = (
        clone(estimator).fit(frame, y).table_["statistic"] for frame in (X, relabelled)
    )
    by_term = {twin.letters(label): value for label, value in second.items()}
    assert_allclose([by_term[twin.letters(label)] for label in first.index], first)


@both
@pytest.mark.parametrize(("shift", "scale"), [(1e8, 1), (0, 1e-100), (3e100, 1e100)])
def test_shift_and_scale_do_not_matter(estimator, shift, scale):
    X, y = random_subjects(8, *DESIGNS["groups over time"])
    expected = clone(estimator).fit(X, y).table_[["statistic", "pvalue"]]
    moved = clone(estimator).fit(X, shift + scale * y).table_
    assert_allclose(moved[expected.columns], expected, rtol=1e-6)


@both
def test_a_subjects_own_level_leaves_the_within_tests_alone(estimator):
    X, y = random_subjects(9, *DESIGNS["groups over time"])
    levels = np.random.default_rng(9).normal(0, 1e4, 100)[X["id"]]
    first, second = (clone(estimator).fit(X, v).table_ for v in (y, y + levels))
    within = ["P", "A:P"]
    assert_allclose(second.loc[within, "statistic"], first.loc[within, "statistic"])


@both
def test_the_subject_may_be_given_by_position(estimator):
    X, y = random_subjects(10, *DESIGNS["groups over time"])
    array = X[["id", "A", "P"]].to_numpy()
    by_position = clone(estimator).set_params(subject=0).fit(array, y)
    expected = clone(estimator).fit(X, y).table_["statistic"]
    assert_allclose(by_position.table_["statistic"], expected)


@both
def test_a_pickled_estimator_predicts_cell_means_for_new_subjects(estimator):
    X, y = random_subjects(11, *DESIGNS["two of each"])
    fitted = clone(estimator).fit(X, y)
    restored = pickle.loads(pickle.dumps(fitted))
    assert_frame_equal(restored.table_, fitted.table_)
    assert str(restored.summary()) == str(fitted.summary())
    means = X.assign(y=y).groupby(["A", "B", "P", "Q"])["y"].transform("mean")
    assert_allclose(restored.predict(X.assign(id=X["id"] + 1000)), means)
    assert clone(fitted).get_params() == estimator.get_params()
    assert not hasattr(clone(fitted), "within_")


@both
def test_a_grid_search_with_group_folds_scores_new_subjects(estimator):
    X, y = random_subjects(12, {"A": 2}, {"P": 3}, sizes=(9, 12))
    y += 10 * X["A"].to_numpy() * X["P"].to_numpy()
    folds = GroupKFold(3)
    search = GridSearchCV(estimator, {"max_order": [1, 2]}, cv=folds)
    search.fit(X, y, groups=X["id"])
    scores = []
    for train, test in folds.split(X, groups=X["id"]):
        means = X.assign(y=y).iloc[train].groupby(["A", "P"])["y"].mean()
        predicted = X.iloc[test].join(means, on=["A", "P"])["y"]
        scores.append(r2_score(y[test], predicted))
    assert search.best_params_ == {"max_order": 2}
    assert_allclose(search.best_score_, np.mean(scores))


@both
def test_the_interaction_plot_takes_its_errors_from_subjects(estimator):
    X, y = random_subjects(13, {"A": 2}, {"P": 3, "Q": 2})
    fitted = clone(estimator).fit(X, y)
    display = InteractionDisplay.from_estimator(fitted, x="P", trace="A")
    by_subject = pd.Series(y).groupby([X["P"], X["A"], X["id"]]).mean()
    cells = by_subject.groupby(["P", "A"])
    assert_allclose(display.mean, cells.mean().unstack())
    std_error = cells.sem().unstack()
    if isinstance(estimator, Anova):  # which pools the groups' covariances
        n = cells.size().unstack()
        pooled = (cells.var().unstack() * (n - 1)).sum(axis=1) / (n - 1).sum(axis=1)
        std_error = np.sqrt((1 / n).mul(pooled, axis=0))
    assert_allclose(display.std_error, std_error)
    assert display.ax_.get_title() == "Averaged over Q"
