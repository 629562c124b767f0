"""Comparisons of repeated measures, against contrasts computed for each subject."""

import pickle
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal
from scipy import stats
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV, GroupKFold

from skmulti import MeanComparisons, PBContrasts, PBDunnett, PBTukey
from skmulti.plot import IntervalDisplay
from tests import subjects as twin
from tests.helpers import assert_rate, read_data
from tests.subjects import assert_printed, random_subjects

BETWEEN, WITHIN = {"A": 3, "B": 2}, {"P": 3, "Q": 2}
QUESTIONS = [("P", ""), ("A", ""), ("P", "A"), ("A", "P"), ("Q", "P"), ("BQ", "")]
QUESTION = {"subject": "id", "factors": "P", "by": "A"}
BOTH = [
    MeanComparisons(**QUESTION),
    PBTukey(n_resamples=999, random_state=0, **QUESTION),
]
both = pytest.mark.parametrize("estimator", BOTH, ids=["MeanComparisons", "PBTukey"])


def pair_weights(X, factors, by, weights):
    """Each pair's weights on the between cells by the within cells."""
    cells = X.groupby([*BETWEEN, *WITHIN]).size().rename("n").reset_index()
    share = np.ones(len(cells))
    if weights == "proportional":
        averaged = [name for name in BETWEEN if name not in factors + by]
        share = cells.groupby(averaged)["n"].transform("sum") if averaged else share
    outer = cells.groupby(list(by)).ngroup() if by else np.zeros(len(cells))
    inner = cells.groupby(list(factors)).ngroup()
    for level in np.unique(outer):
        means = [share * (outer == level) * (inner == i) for i in np.unique(inner)]
        for reference, group in combinations(means, 2):
            difference = group / group.sum() - reference / reference.sum()
            yield np.reshape(difference.to_numpy(), (6, 6))


def pooled_contrast(profiles, weights):
    """The estimate, standard error and df, with one covariance for all groups."""
    df = sum(len(group) - 1 for group in profiles)
    estimate = variance = 0
    for group, own in zip(profiles, weights, strict=True):
        estimate += np.mean(group @ own)
        scatter = sum(len(other) * np.var(other @ own) for other in profiles)
        variance += scatter / df / len(group)
    return estimate, np.sqrt(variance), df


def separate_contrast(profiles, weights):
    """The same with each group's own covariance, and Satterthwaite's df."""
    scores = [group @ own for group, own in zip(profiles, weights, strict=True)]
    parts = np.array([np.var(s, ddof=1) / len(s) for s in scores])
    df = parts.sum() ** 2 / np.sum(parts**2 / [len(s) - 1 for s in scores])
    return sum(map(np.mean, scores)), np.sqrt(parts.sum()), df


def test_the_sleep_study_agrees_with_emmeans():
    # From afex 1.2.1 and emmeans.
    rows = read_data("textbook/sleep_repeated.csv")
    tukey = MeanComparisons(subject="Subject")
    row = tukey.fit(rows[["Days", "Subject"]], rows["Reaction"]).table_.loc["1 - 0"]
    assert row["df"] == 17
    assert_printed(row["estimate"], "7.84395")
    assert_printed(row["std_error"], "5.613857")
    assert_printed(row["pvalue"], "0.9122")


@pytest.mark.parametrize("alternative", ["two-sided", "greater", "less"])
def test_each_pair_in_one_group_is_a_paired_t_test(alternative):
    X, y = random_subjects(0, {}, {"P": 4})
    comparisons = MeanComparisons(subject="id", method="none", alternative=alternative)
    for row in comparisons.fit(X, y).table_.itertuples():
        pair = y[X["P"] == row.group], y[X["P"] == row.reference]
        paired = stats.ttest_rel(*pair, alternative=alternative)
        assert_allclose([row.statistic, row.pvalue, row.df], [*paired, paired.df])
        assert_allclose([row.lower, row.upper], paired.confidence_interval())


@pytest.mark.parametrize("weights", ["equal", "proportional"])
@pytest.mark.parametrize("pooled", [True, False])
@pytest.mark.parametrize(("factors", "by"), QUESTIONS)
def test_pairs_agree_with_each_subjects_contrast(factors, by, pooled, weights):
    X, y = random_subjects(1, BETWEEN, WITHIN)
    comparisons = MeanComparisons(
        subject="id",
        factors=list(factors),
        by=list(by) or None,
        weights=weights,
        pooled=pooled,
        method="none",
    )
    table = comparisons.fit(X, y).table_
    profiles = twin.group_profiles(X, y, BETWEEN)
    contrast = pooled_contrast if pooled else separate_contrast
    expected = [contrast(profiles, w) for w in pair_weights(X, factors, by, weights)]
    assert_allclose(table[["estimate", "std_error", "df"]], expected)


@pytest.mark.parametrize("options", [{}, {"max_order": 1}, {"covariates": "x"}])
@pytest.mark.parametrize("method", ["tukey", "dunnett", "scheffe", "lsd"])
def test_a_between_factor_is_compared_on_the_subjects_means(method, options):
    X, y = random_subjects(2, BETWEEN, WITHIN, covariate="covariates" in options)
    options = {"pooled": True} | options
    comparisons = MeanComparisons(factors="A", method=method, **options)
    means = X.drop(columns=list(WITHIN)).assign(y=y).groupby("id").mean()
    expected = comparisons.fit(means.drop(columns="y"), means["y"]).table_
    table = comparisons.set_params(subject="id").fit(X, y).table_
    columns = ["estimate", "std_error", "df", "lower", "upper", "pvalue"]
    assert_allclose(table[columns], expected[columns], rtol=1e-6)


def test_a_model_without_interactions_applies_between_subjects_only():
    X, y = random_subjects(3, BETWEEN, {"P": 2})
    additive = MeanComparisons(factors="A", max_order=1, method="none")
    table = clone(additive).set_params(subject="id", by="P").fit(X, y).table_
    for level in range(2):
        at_level = X["P"] == level
        expected = additive.fit(X.loc[at_level, ["A", "B"]], y[at_level]).table_
        labelled = expected.assign(label=f"P {level}: " + expected["label"])
        assert_frame_equal(table.loc[level], labelled)


def test_a_polynomial_trend_is_a_t_test_of_each_subjects_trend():
    X, y = random_subjects(4, {}, {"P": 4})
    trends = MeanComparisons(subject="id", contrasts="polynomial", method="none")
    scores = y.reshape(-1, 4) @ np.array([[-3, -1, 1, 3], [1, -1, -1, 1]]).T
    statistic = trends.fit(X, y).table_["statistic"]
    assert_allclose(statistic[:2], stats.ttest_1samp(scores, 0).statistic)


def test_holm_agrees_with_statsmodels():
    multitest = pytest.importorskip("statsmodels.stats.multitest")
    X, y = random_subjects(5, BETWEEN, WITHIN)
    y += 2 * X["P"].to_numpy()
    tables = {
        method: MeanComparisons(method=method, **QUESTION).fit(X, y).table_
        for method in ("none", "holm", "bonferroni")
    }
    reject, pvalue, *_ = multitest.multipletests(tables["none"]["pvalue"], 0.05, "holm")
    assert 0 < reject.sum() < len(reject)
    assert_allclose(tables["holm"]["pvalue"], pvalue)
    assert_array_equal(tables["holm"]["reject"], reject)
    assert_allclose(tables["holm"]["lower"], tables["bonferroni"]["lower"])


@both
def test_levels_share_a_letter_unless_they_differ(estimator):
    X, y = random_subjects(6, {"A": 2}, {"P": 4}, sizes=(8, 12))
    fitted = clone(estimator).fit(X, y + 20 * (X["P"] == 3))
    table, letters = fitted.table_, fitted.letters_
    assert 0 < table["reject"].sum() < len(table)
    for (level, _), row in table.iterrows():
        group, reference = (letters[level, row[end]] for end in ("group", "reference"))
        assert set(group).isdisjoint(reference) == row["reject"]


@pytest.mark.parametrize("method", ["scheffe", "lsd"])
def test_methods_that_need_one_error_refuse_within_factors(method):
    with pytest.raises(ValueError, match="does not support within factors"):
        MeanComparisons(method=method, **QUESTION).fit(
            *random_subjects(7, BETWEEN, WITHIN)
        )


@pytest.mark.parametrize(("factors", "by"), QUESTIONS)
def test_the_bootstrap_agrees_with_redrawn_subjects(factors, by):
    X, y = random_subjects(8, BETWEEN, WITHIN)
    tukey = PBTukey(
        subject="id",
        factors=list(factors),
        by=list(by) or None,
        n_resamples=2999,
        random_state=0,
    )
    table = tukey.fit(X, y).table_
    rows = np.array([w.ravel() for w in pair_weights(X, factors, by, "proportional")])

    def statistics(profiles):
        means, covariance = twin.stacked_moments(profiles)
        return means @ rows.T / np.sqrt(np.sum(rows @ covariance * rows, axis=-1))

    profiles = twin.group_profiles(X, y, BETWEEN)
    observed = statistics(profiles)
    redrawn = statistics(twin.redraw_subjects(profiles, 3000, seed=0))
    hits = np.sum(np.abs(redrawn).max(axis=1)[:, None] >= np.abs(observed), axis=0)
    assert_allclose(table["statistic"], observed)
    assert_rate(table["pvalue"], (hits + 1) / 3002, 2999, 3000)


@pytest.mark.parametrize("bootstrap", [PBTukey, PBDunnett, PBContrasts])
def test_the_bootstrap_of_one_pair_is_the_paired_t_test(bootstrap):
    X, y = random_subjects(9, {}, {"P": 2})
    paired = stats.ttest_rel(y[1::2], y[::2])
    table = bootstrap(subject="id", random_state=0).fit(X, y).table_
    assert_allclose(table["statistic"], paired.statistic)
    assert_rate(table["pvalue"], paired.pvalue, 9999)


@both
@pytest.mark.parametrize("seed", range(3))
def test_row_order_and_subject_names_do_not_matter(estimator, seed):
    X, y = random_subjects(seed, BETWEEN, WITHIN)
    rng = np.random.default_rng(seed)
    order, names = rng.permutation(len(y)), rng.permutation(100).astype(str)
    shuffled = X.assign(id=names[X["id"]]).iloc[order].reset_index(drop=True)
    expected = clone(estimator).fit(X, y).table_
    assert_frame_equal(clone(estimator).fit(shuffled, y[order]).table_, expected)


@both
@pytest.mark.parametrize(("shift", "scale"), [(1e7, 1), (0, 1e-100), (3e100, 1e100)])
def test_intervals_follow_the_scale_and_ignore_a_shift(estimator, shift, scale):
    X, y = random_subjects(10, BETWEEN, WITHIN)
    expected = clone(estimator).fit(X, y).table_
    moved = clone(estimator).fit(X, shift + scale * y).table_
    ends = ["lower", "upper"]
    assert_allclose(moved[ends] / scale, expected[ends], atol=1e-6)
    assert_allclose(moved["pvalue"], expected["pvalue"], rtol=1e-6)


@both
def test_a_searched_and_pickled_estimator_predicts_for_new_subjects(estimator):
    X, y = random_subjects(11, {"A": 2}, {"P": 3}, sizes=(9, 12))
    y += 10 * X["A"].to_numpy() * X["P"].to_numpy()
    search = GridSearchCV(estimator, {"max_order": [1, None]}, cv=GroupKFold(3))
    best = search.fit(X, y, groups=X["id"]).best_estimator_
    restored = pickle.loads(pickle.dumps(best))
    assert_frame_equal(restored.table_, best.table_)
    means = pd.Series(y).groupby([X["A"], X["P"]]).transform("mean")
    assert_allclose(restored.predict(X.assign(id=X["id"] + 1000)), means)


@both
def test_the_interval_plot_draws_the_table(estimator):
    fitted = clone(estimator).fit(*random_subjects(12, BETWEEN, WITHIN))
    segments = IntervalDisplay.from_estimator(fitted).intervals_.get_segments()
    assert_allclose(np.array(segments)[:, :, 0], fitted.table_[["lower", "upper"]])
