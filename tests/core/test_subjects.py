"""Imperfect data and unsupported calls, in every estimator that takes `subject`."""

import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal
from sklearn.base import clone

from skmulti import (
    Anova,
    InferenceWarning,
    MeanComparisons,
    PBAnova,
    PBContrasts,
    PBDunnett,
    PBTukey,
)
from tests.subjects import random_subjects

BOOTSTRAP = {"subject": "id", "n_resamples": 999, "random_state": 0}
ESTIMATORS = [
    Anova(subject="id"),
    PBAnova(**BOOTSTRAP),
    MeanComparisons(subject="id", factors="P"),
    PBTukey(factors="P", **BOOTSTRAP),
    PBDunnett(factors="P", **BOOTSTRAP),
    PBContrasts(factors="P", **BOOTSTRAP),
]


@pytest.fixture(params=ESTIMATORS, ids=lambda estimator: type(estimator).__name__)
def estimator(request):
    return clone(request.param)


def trial(**options):
    """Two groups of six named subjects, each measured three times."""
    X, y = random_subjects(0, {"A": 2}, {"P": 3}, sizes=(6, 7), **options)
    return X.assign(id=[f"s{number:02}" for number in X["id"]]), y


def fact(estimator, name):
    return re.search(rf"^{name}: +(.*)$", str(estimator.summary()), re.M)[1]


def test_the_summary_says_what_is_within_and_between(estimator):
    estimator.fit(*trial())
    assert (estimator.within_, estimator.between_) == (["P"], ["A"])
    assert fact(estimator, "Within subjects") == "P"
    assert fact(estimator, "Between subjects") == "A"
    assert fact(estimator, "Subjects") == "12, by id"


def test_incomplete_subjects_are_named_and_the_earlier_fit_stays(estimator):
    X, y = trial()
    before = str(estimator.fit(X, y).summary()), estimator.predict(X)
    lacking = X.drop(index=[3, 31]).rename(columns={"A": "arm"})
    with pytest.raises(ValueError, match=r"2 of 12 .*'s01', 's10'\..*\"omit\""):
        estimator.fit(lacking, np.delete(y, [3, 31]))
    assert str(estimator.summary()) == before[0]
    assert_array_equal(estimator.predict(X), before[1])


def test_incomplete_subjects_are_omitted_and_counted(estimator):
    X, y = trial()
    complete = ~X["id"].isin(["s01", "s02", "s10"])
    expected = clone(estimator).fit(X[complete], y[complete]).table_
    y[[6, 7, 8, 31]] = np.nan  # all of s02, and one value of s10
    X, y = X.drop(index=3), np.delete(y, 3)
    given = X.copy(), y.copy()
    estimator.set_params(nan_policy="omit").fit(X, y)
    assert_frame_equal(estimator.table_, expected)
    assert estimator.n_omitted_ == 8
    assert fact(estimator, "Subjects") == "9, by id; 3 incomplete subjects omitted"
    assert_frame_equal(X, given[0])
    assert_array_equal(y, given[1])


def test_omitting_many_subjects_is_refused(estimator):
    X, y = trial()
    y[[0, 3, 18, 21, 24]] = np.nan
    with pytest.raises(ValueError, match="leave those whole subjects out"):
        estimator.fit(X, y)
    with pytest.raises(ValueError, match=r"5 of 12 subjects .* MixedAnova"):
        estimator.set_params(nan_policy="omit").fit(X, y)


def test_unequal_numbers_of_subsamples_are_averaged(estimator):
    X, y = trial()
    rng = np.random.default_rng(0)
    row = np.concatenate([np.arange(36), rng.integers(36, size=30)])
    noisy = y[row] + rng.normal(size=66)
    expected = clone(estimator).fit(X, pd.Series(noisy).groupby(row).mean()).table_
    assert_frame_equal(estimator.fit(X.iloc[row], noisy).table_, expected)
    assert fact(estimator, "Rows used").startswith("66, averaged to 36")
    assert estimator.n_omitted_ == 0


def test_numbers_that_restart_in_each_group_are_suspected(estimator):
    X, y = trial()
    X["id"] = np.arange(36) // 3 % 6
    with pytest.raises(ValueError, match="numbers restart in each group"):
        estimator.fit(X[:-3], y[:-3])
    # With equal groups nothing is amiss, and only the summary can show it.
    assert fact(estimator.fit(X, y), "Within subjects") == "A, P"


def test_one_mislabelled_row_is_traced_to_its_factor(estimator):
    X, y = trial()
    X.loc[0, "A"] = 1
    with pytest.raises(ValueError, match="'A' does so in only 1 subject"):
        estimator.fit(X, y)


def test_a_covariate_must_be_constant_within_a_subject(estimator):
    X, y = trial(covariate=True)
    X.loc[4, "x"] += 1
    with pytest.raises(ValueError, match=r"'x' must be constant .* within 's01'"):
        estimator.set_params(covariates="x").fit(X, y)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"subject": "patient"}, "patient"),
        ({"subject": ()}, "subject is empty"),
        ({"subject": np.arange(36) // 3}, "not its values"),
        ({"subject": "x", "covariates": "x"}, "both subject and covariates"),
    ],
)
def test_a_bad_subject_is_refused(estimator, options, message):
    with pytest.raises(ValueError, match=message):
        estimator.set_params(**options).fit(*trial(covariate=True))


def test_summaries_and_batches_are_refused(estimator):
    X, y = trial()
    with pytest.raises(ValueError, match="fit_summary does not support subject"):
        estimator.fit_summary(X, n=np.full(36, 2), mean=y, sd=np.ones(36))
    with pytest.raises(ValueError, match="partial_fit does not support subject"):
        estimator.partial_fit(X, y)
    estimator.fit(X, y).set_params(subject=None)
    with pytest.raises(ValueError, match="partial_fit does not support subject"):
        estimator.partial_fit(X, y)


@pytest.mark.parametrize("method", ["welch", "permutation"])
def test_other_methods_of_anova_are_refused(method):
    with pytest.raises(ValueError, match=f'"{method}" does not support subject'):
        Anova(subject="id", method=method).fit(*trial())


@pytest.mark.parametrize("anova", ESTIMATORS[:2], ids=["Anova", "PBAnova"])
def test_reduced_models_are_refused(anova):
    with pytest.raises(ValueError, match="test_model does not support subject"):
        clone(anova).fit(*trial()).test_model(["A"])


def test_an_identifier_given_as_a_factor_is_refused(estimator):
    with pytest.raises(ValueError, match="pass subject='id'"):
        estimator.set_params(subject=None).fit(*trial())


def test_subjects_with_one_row_for_each_condition_are_blocks():
    X, y = trial()
    blocks = Anova(max_order=1).fit(X[["P", "id"]], y)
    repeated = Anova(subject="id", sphericity="assumed").fit(X[["P", "id"]], y)
    assert_allclose(repeated.table_["pvalue"], blocks.table_.loc["P", "pvalue"])


def test_a_refit_without_subjects_forgets_them(estimator):
    X, y = trial()
    estimator.fit(X, y).set_params(subject=None).fit(X[["A", "P"]], y)
    assert not hasattr(estimator, "within_")
    assert "subject" not in str(estimator.summary()).lower()


def test_a_response_copied_within_subjects_has_no_within_test(estimator):
    X, y = trial()
    copied = np.repeat(y[::3], 3) + 0.1 * X["P"]
    with pytest.warns(InferenceWarning, match="NaN"):
        table = estimator.fit(X, copied).table_
    assert table["pvalue"].drop("A", errors="ignore").isna().all()
