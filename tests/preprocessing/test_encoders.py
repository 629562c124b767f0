import numpy as np
import pandas as pd
import pytest
import sklearn
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize
from sklearn.base import clone
from sklearn.compose import make_column_transformer
from sklearn.linear_model import Ridge
from sklearn.model_selection import (
    GridSearchCV,
    GroupKFold,
    KFold,
    LeaveOneGroupOut,
    RepeatedKFold,
    ShuffleSplit,
    TimeSeriesSplit,
)
from sklearn.pipeline import make_pipeline

import skmulti
from skmulti import Anova, CrossFitEncoder, FABEncoder, FABInterval
from tests.catalogue import CASES
from tests.helpers import quietly, random_design, read_data

X, Y = random_design(0, (12, 3), sizes=(2, 5))
SITES = np.arange(len(Y)) % 4
GROUP_ESTIMATORS = [
    getattr(skmulti, name)(**params)
    for name, (params, _) in CASES.items()
    if issubclass(getattr(skmulti, name), sklearn.base.RegressorMixin)
]


@pytest.fixture(
    params=[
        FABEncoder(random_state=0),
        FABEncoder(outputs=("upper", "mean"), random_state=0),
        CrossFitEncoder(Anova(max_order=1)),
    ],
    ids=["means", "bounds", "Anova"],
)
def encoder(request):
    return clone(request.param)


def test_means_are_those_of_a_mixed_model():
    """Yu (2018, section 2.4) gives the REML estimates for the radon data."""
    radon = read_data("radon_minnesota.csv")
    encoder = FABEncoder().fit(radon[["county"]], radon["log_radon"])
    cells = radon.groupby("county")["log_radon"].agg(["size", "mean"])
    share = 0.09581 / (0.09581 + 0.63662 / cells["size"])
    expected = 1.31258 + share * (cells["mean"] - 1.31258)
    assert_allclose(encoder.encodings_[0], expected, atol=3e-5)


@pytest.mark.parametrize("seed", range(5))
def test_means_equal_a_dense_mixed_model(seed):
    rng = np.random.default_rng(seed)
    labels = np.unique(rng.integers(15, size=50), return_inverse=True)[1]
    y = rng.normal(0, seed / 2, 15)[labels] + rng.normal(size=50)
    Z, ones = np.eye(labels.max() + 1)[labels], np.ones(50)

    def solve(ratio):
        inverse = np.linalg.inv(np.eye(50) + ratio * Z @ Z.T)
        center = ones @ inverse @ y / inverse.sum()
        deviance = 49 * np.log((y - center) @ inverse @ (y - center))
        deviance += np.log(inverse.sum()) - np.linalg.slogdet(inverse)[1]
        return deviance, center + ratio * Z.T @ inverse @ (y - center)

    best = optimize.minimize_scalar(
        lambda ratio: solve(ratio)[0], bounds=(0, 30), options={"xatol": 1e-9}
    )
    actual = FABEncoder().fit(pd.Series(labels), y).encodings_[0]
    assert_allclose(actual, solve(best.x)[1], atol=1e-5)


def test_bounds_are_those_of_fab_interval():
    encoder = FABEncoder(outputs=("mean", "lower", "upper"), alpha=0.1)
    mean, lower, upper = encoder.fit(X[["A"]], Y).transform(X[["A"]]).T
    fab = FABInterval(alpha=0.1).fit(X[["A"]], Y).transform(X[["A"]])
    assert_allclose(lower, np.minimum(fab[:, 1], mean))
    assert_allclose(upper, np.maximum(fab[:, 2], mean))
    assert encoder.get_feature_names_out().tolist() == ["A", "A_lower", "A_upper"]


@pytest.mark.parametrize(
    ("cv", "groups"),
    [
        (KFold(3, shuffle=True, random_state=0), None),
        (RepeatedKFold(n_splits=3, n_repeats=2, random_state=0), None),
        (GroupKFold(2), SITES),
        (LeaveOneGroupOut(), SITES),
    ],
)
def test_fit_transform_equals_the_loop(encoder, cv, groups):
    splits = list(cv.split(X, Y, groups))
    expected = np.zeros_like(clone(encoder).fit(X, Y).transform(X))
    for train, test in splits:
        with quietly():
            fold = clone(encoder).fit(X.iloc[train], Y.iloc[train])
            expected[test] += fold.transform(X.iloc[test])
    expected /= sum(len(test) for _, test in splits) / len(Y)
    assert_allclose(encoder.set_params(cv=cv).fit_transform(X, Y, groups), expected)
    assert_allclose(encoder.set_params(cv=splits).fit_transform(X, Y), expected)
    assert_allclose(encoder.transform(X), clone(encoder).fit(X, Y).transform(X))


def test_no_row_sees_its_own_response(encoder):
    before, after = (
        encoder.fit_transform(X, y) for y in (Y, Y.where(Y.index != 7, 50))
    )
    assert_array_equal(before[7], after[7])


def test_a_time_series_never_sees_the_future(encoder):
    encoder.set_params(cv=TimeSeriesSplit(3))
    rows = X.sample(frac=1, random_state=0).reset_index(drop=True)
    later = Y.where(Y.index < len(Y) // 2, 50)
    before, after = (encoder.fit_transform(rows, y) for y in (Y, later))
    assert_array_equal(before[: len(Y) // 2], after[: len(Y) // 2])


def test_unusable_splits(encoder):
    rows = np.arange(len(Y))
    with pytest.raises(ValueError, match="in no test set"):
        encoder.set_params(cv=ShuffleSplit(2, random_state=0)).fit_transform(X, Y)
    for cv, message in [
        ([(rows, rows)], "own y"),
        ([], "no splits"),
        (GroupKFold(2), "needs each row's group"),
        ("five", "cv must be"),
    ]:
        with pytest.raises(ValueError, match=message):
            encoder.set_params(cv=cv).fit_transform(X, Y)


def test_groups_reach_the_encoder(encoder):
    expected = clone(encoder).set_params(cv=4).fit_transform(X, Y, groups=SITES)
    slopes = Ridge().fit(expected, Y).coef_
    encoder.set_params(cv=GroupKFold(4))
    name = type(encoder).__name__.lower()
    plain = make_pipeline(encoder, Ridge()).fit(X, Y, **{f"{name}__groups": SITES})
    assert_allclose(plain[-1].coef_, slopes)
    with sklearn.config_context(enable_metadata_routing=True):
        columns = make_column_transformer((encoder, ["A", "B"]))
        grid = {"ridge__alpha": [1.0]}
        by_number = clone(encoder).set_params(cv=4).set_fit_request(groups=True)
        for step in columns, by_number:
            routed = make_pipeline(step, Ridge()).fit(X, Y, groups=SITES)
            assert_allclose(routed[-1].coef_, slopes)
        encoder.set_params(cv=GroupKFold(2))
        search = GridSearchCV(make_pipeline(encoder, Ridge()), grid, cv=GroupKFold(4))
        assert np.isfinite(search.fit(X, Y, groups=SITES).best_score_)


def test_workers_do_not_change_a_bit():
    one, two = (CrossFitEncoder(Anova(), n_jobs=n).fit_transform(X, Y) for n in (1, 2))
    assert_array_equal(one, two)


def test_classes():
    classes = pd.cut(Y, 3, labels=["low", "mid", "high"])
    encoder = FABEncoder().set_output(transform="pandas").fit(X, classes)
    encoded = encoder.transform(X)
    assert encoded.columns[:4].tolist() == ["A_low", "A_mid", "A_high", "B_low"]
    assert_allclose(encoder.target_mean_, classes.value_counts(True, sort=False))
    for y in classes == "mid", np.where(classes == "mid", "yes", "no"):
        binary = FABEncoder(outputs=("mean", "lower", "upper")).fit(X, y)
        assert binary.target_type_ == "binary"
        assert_allclose(binary.transform(X)[:, 0], encoded["A_mid"])
        assert 0 <= binary.transform(X).min() < binary.transform(X).max() <= 1


def test_the_kind_of_target():
    assert FABEncoder().fit(X, SITES).target_type_ == "multiclass"
    assert FABEncoder().fit(X, (1e5 * Y).astype(int)).target_type_ == "continuous"
    with pytest.raises(ValueError, match=r'25 different.*target_type="continuous"'):
        FABEncoder().fit(X, np.arange(len(Y)) % 25)
    with pytest.raises(ValueError, match="needs two classes"):
        FABEncoder(target_type="binary").fit(X, SITES)
    with pytest.raises(ValueError, match="y has 1 missing value"):
        FABEncoder().fit(X, Y.where(Y.index > 0))


@pytest.mark.parametrize("outputs", ["mean", ("mean", "lower", "upper")])
def test_missing_and_unseen_categories(outputs):
    new = pd.DataFrame({"A": ["a1", None, "new"]})
    named = FABEncoder(outputs=outputs).fit(X[["A"]].replace("a12", "z"), Y)
    missing = FABEncoder(outputs=outputs).fit(X[["A"]].replace("a12", None), Y)
    assert_allclose(missing.transform(new), named.transform(new.fillna("z")))
    assert pd.isna(missing.categories_[0][-1])
    assert_array_equal(*named.transform(new)[1:])
    with pytest.raises(ValueError, match=r"holds numbers.*has text"):
        named.transform(pd.DataFrame({"A": [1]}))


@pytest.mark.parametrize(
    "column", [np.arange(len(Y)), np.zeros(len(Y)), [None] * len(Y)]
)
def test_a_column_without_information_is_constant(column):
    X = pd.DataFrame({"id": column})
    encoder = FABEncoder(outputs=("mean", "lower"))
    assert np.isfinite(encoder.fit_transform(X, Y)).all()
    assert_allclose(encoder.transform(X)[:, 0], Y.mean())


def test_row_order_shift_and_scale():
    encoder = FABEncoder(outputs=("mean", "lower"))
    expected = encoder.fit(X, Y).transform(X)
    assert_allclose(encoder.fit(X[::-1], Y[::-1]).transform(X), expected, atol=1e-6)
    for scale, shift in (1e-150, 0), (1, 1e9):
        moved = encoder.fit(X, Y * scale + shift).transform(X)
        assert_allclose((moved - shift) / scale, expected, atol=1e-5)


def test_output_names_never_collide():
    columns = make_column_transformer(
        (FABEncoder(), ["A"]), (FABEncoder(), ["B"]), verbose_feature_names_out=False
    )
    encoded = columns.set_output(transform="pandas").fit_transform(X[::-1], Y[::-1])
    assert encoded.columns.tolist() == ["A", "B"]
    assert encoded.index.equals(X.index[::-1])
    encoder = FABEncoder(outputs=("mean", "lower"))
    encoder.fit(X.set_axis(["A", "A_lower"], axis=1), Y)
    assert len(set(encoder.get_feature_names_out())) == 4
