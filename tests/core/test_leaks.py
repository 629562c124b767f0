"""No row's y reaches its own features, and no row reaches a pickle."""

import pickle
import struct

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.compose import make_column_transformer
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import GridSearchCV, KFold, cross_val_score
from sklearn.pipeline import make_pipeline

import skmulti
from skmulti import (
    Anova,
    CrossFitEncoder,
    DifferentialExpression,
    FABInterval,
    GLMAnova,
    MeanComparisons,
    MixedAnova,
    MMLAnova,
    MMLContrasts,
    OrdinalAnova,
    PBAnova,
    PBContrasts,
    PBDunnett,
    PBTukey,
    PhyloAnova,
    datasets,
)
from skmulti._base.group_estimator import GroupEstimator
from tests.catalogue import SEEDED

pytestmark = pytest.mark.filterwarnings("ignore::skmulti.InferenceWarning")

RNG = np.random.default_rng(0)
PERSON = np.repeat(np.arange(20), 3)
_, TREE = datasets.make_brownian(60, 1, random_state=0)
TABLE = pd.DataFrame(
    {
        "A": np.array(list("abcde"))[PERSON % 5],
        "B": np.tile(list("xyz"), 20),
        "person": PERSON,
        "x": RNG.normal(size=60),
        "size": RNG.integers(1, 4, 60),
        "species": np.array(TREE.leaf_names)[PERSON],
    },
    index=list(TREE.leaf_names),
)
Y = pd.Series(RNG.normal(size=60) + RNG.normal(size=20)[PERSON] + 5, TABLE.index)
CASES = [
    (Anova(), ["A", "B"]),
    (Anova(covariates="x", precision="size"), ["A", "x", "size"]),
    (Anova(subject="person"), ["A", "B", "person"]),
    (Anova(method="permutation", response_transform="log", **SEEDED), ["A"]),
    (PBAnova(**SEEDED), ["A", "B"]),
    (PBAnova(covariates="x", **SEEDED), ["A", "x"]),
    (MMLAnova(**SEEDED), ["A", "B"]),
    (GLMAnova(exposure="size"), ["A", "size"]),
    (GLMAnova(subject="person"), ["B", "person"]),
    (OrdinalAnova(cluster="person"), ["B", "person"]),
    (MixedAnova(random="person"), ["A", "B", "person"]),
    (MixedAnova(subject="person", time="B"), ["B", "person"]),
    (PhyloAnova(tree=TREE), ["A"]),
    (PhyloAnova(tree=TREE, species="species"), ["B", "species"]),
    (MeanComparisons(factors="A", max_order=1), ["A", "B"]),
    (MeanComparisons(estimator=MixedAnova(random="person")), ["B", "person"]),
    (MeanComparisons(estimator=MMLAnova(**SEEDED)), ["A"]),
    (MeanComparisons(estimator=PBAnova(**SEEDED)), ["A"]),
    (MMLContrasts(**SEEDED), ["A"]),
    (PBContrasts(**SEEDED), ["A"]),
    (PBDunnett(**SEEDED), ["A"]),
    (PBTukey(**SEEDED), ["A"]),
    (FABInterval(), ["person"]),
]
each_case = pytest.mark.parametrize(
    ("estimator", "columns"), CASES, ids=[type(case[0]).__name__ for case in CASES]
)


def response(estimator, y=Y):
    if isinstance(estimator, OrdinalAnova):
        return np.where(y > 20, 0, np.digitize(y, [3, 4.5, 5.5]))
    return np.rint(3 * y) if isinstance(estimator, GLMAnova) else y


def test_the_cases_hold_every_group_estimator():
    public = [getattr(skmulti, name) for name in skmulti.__all__]
    kinds = {k for k in public if isinstance(k, type) and issubclass(k, GroupEstimator)}
    assert kinds == {type(estimator) for estimator, _ in CASES}


@each_case
@pytest.mark.parametrize("row", [7, 44])
def test_a_rows_features_do_not_depend_on_its_own_y(estimator, columns, row):
    changed = Y.where(np.arange(60) != row, 50)
    before, after = (
        clone(estimator).fit_transform(TABLE[columns], response(estimator, y))
        for y in (Y, changed)
    )
    assert_array_equal(before[row], after[row])
    assert not np.allclose(before, after)


@each_case
def test_the_folds_are_those_of_whole_fits(estimator, columns):
    X, y = TABLE[columns], response(estimator)
    model = clone(estimator)
    encoded = model.fit_transform(X, y)
    assert_allclose(encoded, CrossFitEncoder(estimator).fit_transform(X, y), 1e-6)
    assert_array_equal(model.transform(X), clone(estimator).fit(X, y).transform(X))


def test_the_folds_keep_subjects_whole():
    X = TABLE[["B", "person"]]
    changed = Y.where(PERSON != 4, 50)
    before, after = (
        MixedAnova(subject="person").fit_transform(X, y) for y in (Y, changed)
    )
    assert_array_equal(before[PERSON == 4], after[PERSON == 4])


def test_the_folds_use_weights_and_skip_missing_rows():
    weight = np.arange(60) % 3
    y = Y.where(np.arange(60) != 1)
    X, model = TABLE[["A"]], Anova(nan_policy="omit")
    encoded = model.fit_transform(X, y, sample_weight=weight)
    assert_array_equal(encoded[weight == 0], model.transform(X[weight == 0]))
    counted = np.flatnonzero(weight)
    for train, test in KFold(5, shuffle=True, random_state=0).split(counted):
        train, test = counted[train], counted[test]
        fold = clone(model).fit(X.iloc[train], y.iloc[train], weight[train])
        assert_allclose(encoded[test], fold.transform(X.iloc[test]))


@pytest.mark.parametrize("kind", [PBAnova, PBTukey])
def test_the_folds_need_no_residuals_to_draw_from(kind):
    X, y = TABLE[["B"]][:9], Y[:9]
    encoded = kind(resample="residuals", **SEEDED).fit_transform(X, y)
    assert_array_equal(encoded, kind(**SEEDED).fit_transform(X, y))


def test_columns_of_noise_do_not_mislead_a_later_step():
    """Least squares on 40 useless features of 1,000 rows costs about 0.04 of R²."""
    rng = np.random.default_rng(0)
    X, y = pd.DataFrame(rng.integers(0, 50, (2000, 20))), rng.normal(size=2000)
    encoders = make_column_transformer(*((Anova(), [j]) for j in X))
    chain = make_pipeline(encoders, LinearRegression()).fit(X[:1000], y[:1000])
    assert chain.score(X[1000:], y[1000:]) > -0.1


@each_case
def test_searches_and_pipelines_take_pandas(estimator, columns):
    X, y = TABLE[columns], response(estimator)
    folds = [(np.arange(48), np.arange(48, 60))]
    chain = make_pipeline(clone(estimator), LinearRegression())
    chain.set_output(transform="pandas")
    grid = {f"{chain.steps[0][0]}__alpha": [0.05, 0.1]}
    search = GridSearchCV(chain, grid, cv=folds, error_score="raise", refit=False)
    assert np.isfinite(search.fit(X, y).best_score_)
    assert np.isfinite(cross_val_score(estimator, X, y, cv=folds, error_score="raise"))


def n_stored(model, values):
    """How many of the values a pickle holds, even if shifted and rescaled together."""
    buffers = []
    stored = pickle.dumps(model, protocol=5, buffer_callback=buffers.append)
    arrays = [bytes(buffer) for buffer in map(pickle.PickleBuffer.raw, buffers)]
    for raw in arrays:
        numbers = np.frombuffer(raw) if len(raw) == values.nbytes else np.zeros(1)
        if np.isfinite(numbers).all() and np.ptp(numbers) > 1e-100:
            in_order = np.sort(numbers), np.sort(values)
            if np.corrcoef(*in_order)[0, 1] > 1 - 1e-9:
                return len(values)
    stored += b"".join(arrays)
    spellings = [(struct.pack("<d", v), struct.pack(">d", v)) for v in values]
    return sum(little in stored or big in stored for little, big in spellings)


@each_case
def test_a_pickle_holds_no_rows(estimator, columns):
    if isinstance(estimator, GLMAnova):
        estimator = clone(estimator).set_params(covariates="x")
        columns = [*columns, "x"]
    model = clone(estimator).fit(TABLE[columns], response(estimator))
    for stored in model, *([model.compare()] if hasattr(model, "compare") else []):
        # One value of each serves as the origin of the cells' summaries.
        assert n_stored(stored, Y.to_numpy()) <= 1
        assert n_stored(stored, TABLE["x"].to_numpy()) <= 1
    assert n_stored([model, Y.to_numpy() * 3 + 1], Y.to_numpy()) == len(Y)


def test_a_pickle_of_genes_holds_no_sample():
    X, y, _ = datasets.make_expression((6, 6), 200, random_state=0)
    model = DifferentialExpression(contrasts="means").fit(X, y)
    assert [n_stored(model, sample) for sample in np.asarray(X)] == [0] * 12
    assert_allclose(model.contrasts_["estimate"], np.ravel(X.groupby(y).mean()))
