"""Encoders with categorical targets, listed categories, groups and subjects."""

import numpy as np
import pandas as pd
import pytest
import sklearn
from joblib import parallel_config
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.linear_model import Ridge
from sklearn.model_selection import GroupKFold, KFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import TargetEncoder

from skmulti import Anova, CrossFitEncoder, FABEncoder
from skmulti._numerics.workers import Workers

CODES = np.arange(120) % 3
X = pd.DataFrame({"city": np.array(["a", "b", "c"])[CODES]})
Y = np.random.default_rng(0).normal(CODES)


@pytest.mark.parametrize("classes", [["yes", "no"], ["red", "green", "blue"]])
@pytest.mark.parametrize("wrap", [pd.Series, pd.DataFrame, pd.Categorical])
def test_training_and_new_rows_are_encoded_for_the_same_classes(classes, wrap):
    y = wrap(pd.Categorical.from_codes(CODES % len(classes), classes))
    for encoder in FABEncoder(random_state=0), CrossFitEncoder(FABEncoder()):
        # Each city has one class, so every share is 0 or 1.
        assert_allclose(encoder.fit_transform(X, y), encoder.transform(X), atol=1e-6)
    shares = pd.DataFrame(encoder.transform(X), columns=encoder.get_feature_names_out())
    last = "city" if len(classes) == 2 else "city_blue"
    assert_allclose(shares[last], np.ravel(y) == classes[-1], atol=1e-6)


def test_a_fold_without_a_class_is_refused():
    y = np.append(["rare"], np.array(["p", "q"])[CODES[1:] % 2])
    with pytest.raises(ValueError, match="no y of 'rare'"):
        CrossFitEncoder(FABEncoder()).fit_transform(X, y)


def test_folds_read_the_target_as_the_whole_does():
    y = np.arange(120) % 101  # only all the rows have over 100 values
    auto = CrossFitEncoder(FABEncoder(), cv=2).fit_transform(X, y)
    stated = CrossFitEncoder(FABEncoder(target_type="continuous"), cv=2)
    assert_array_equal(auto, stated.fit_transform(X, y))


def test_many_numbered_classes_are_refused():
    counts = np.random.default_rng(0).poisson(8, 120)
    with pytest.raises(ValueError, match='target_type="continuous"'):
        FABEncoder().fit(X, counts)
    assert FABEncoder().fit(X, np.arange(120) % 10).target_type_ == "multiclass"


def test_listed_categories_are_those_of_target_encoder():
    listed = [["c", "new", "a"]]
    encoder = FABEncoder(categories=listed, random_state=0).fit(X, Y)
    peer = TargetEncoder(categories=listed).fit(X, Y)
    assert_array_equal(encoder.categories_, peer.categories_)
    auto = FABEncoder(random_state=0).fit(X, Y)
    a, _, c, unseen = auto.transform(pd.DataFrame({"city": [*"abcd"]}))[:, 0]
    assert_array_equal(encoder.encodings_, [[c, unseen, a]])
    assert_array_equal(encoder.transform(X[:3])[:, 0], [a, unseen, c])
    is_listed = CODES != 1
    crossed = encoder.fit_transform(X, Y)
    assert_array_equal(crossed[is_listed], auto.fit_transform(X, Y)[is_listed])
    assert_allclose(crossed[~is_listed], unseen, atol=0.3)


def test_a_missing_value_is_a_category_only_if_it_is_listed():
    gappy = X.where(X != "c")
    expected = FABEncoder().fit(gappy, Y).transform(gappy)
    listed = FABEncoder(categories=[["b", "a", np.nan]]).fit(gappy, Y)
    assert_array_equal(listed.transform(gappy), expected)
    unlisted = FABEncoder(categories=[["a", "b"]]).fit(gappy, Y)
    unseen = unlisted.transform(pd.DataFrame({"city": ["d"]}))
    assert_array_equal(unlisted.transform(gappy[2:3]), unseen)


def test_bad_categories():
    for categories in "all", ["a"], [["a"], ["b"]], None:
        with pytest.raises(ValueError, match="one list for each"):
            FABEncoder(categories=categories).fit(X, Y)
    with pytest.raises(ValueError, match="repeats 'a'"):
        FABEncoder(categories=[["a", "a"]]).fit(X, Y)
    with pytest.raises(ValueError, match="No row of column 'city'"):
        FABEncoder(categories=[[1, 2]]).fit(X, Y)


@pytest.mark.parametrize("encoder", [FABEncoder(), CrossFitEncoder(Anova())])
@pytest.mark.parametrize("n_groups", [3, 12])
def test_routed_groups_reach_a_number_of_folds(encoder, n_groups):
    week = np.arange(120) * n_groups // 120
    whole = sklearn.clone(encoder).set_params(cv=GroupKFold(min(n_groups, 5)))
    expected = Ridge().fit(whole.fit_transform(X, Y, groups=week), Y)
    with sklearn.config_context(enable_metadata_routing=True):
        model = make_pipeline(sklearn.clone(encoder), Ridge()).fit(X, Y, groups=week)
    assert_allclose(model[-1].coef_, expected.coef_)


def test_one_group_cannot_be_cross_fitted():
    with pytest.raises(ValueError, match="only one"):
        FABEncoder().fit_transform(X, Y, groups=np.zeros(120))


def test_folds_keep_each_subject_whole():
    person = np.arange(120) // 3
    table = X.assign(person=person)
    encoder = CrossFitEncoder(Anova(subject="person"))
    expected = encoder.fit_transform(table, Y, groups=person)
    assert_array_equal(encoder.fit_transform(table, Y), expected)
    grouped = CrossFitEncoder(Anova(subject="person"), cv=GroupKFold(5))
    assert_array_equal(grouped.fit_transform(table, Y), expected)
    cutting = CrossFitEncoder(Anova(subject="person", nan_policy="omit"), cv=KFold(7))
    with pytest.raises(ValueError, match="cut through subjects"):
        cutting.fit_transform(table, Y)


@pytest.mark.parametrize("backend", ["loky", "threading"])
def test_workers_have_the_callers_configuration(backend):
    with sklearn.config_context(working_memory=123), parallel_config(backend):
        seen = list(Workers(n_jobs=2).map(sklearn.get_config, [(), ()], "task"))
    assert [config["working_memory"] for config in seen] == [123, 123]
