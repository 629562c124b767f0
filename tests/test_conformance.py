"""scikit-learn's own checks and ours, on every estimator."""

import copy
import pickle
from itertools import product

import numpy as np
import polars as pl
import pytest
import sklearn
from sklearn.base import clone
from sklearn.utils import estimator_checks, get_tags

import skmulti
from skmulti import (
    Anova,
    CrossFitEncoder,
    DifferentialExpression,
    FABEncoder,
    FABInterval,
    GLMAnova,
    LogCPM,
    LowCountFilter,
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
    PhyloTreeCovariance,
    PhyloTreeEM,
    PhyloTreeIndependence,
    PhyloTreeNJ,
    RobustLocationScale,
    SampleNormalizer,
    SignErrorController,
    VarianceStabilizer,
)
from skmulti._base.group_estimator import GroupEstimator
from tests.catalogue import CASES, assert_same, fit, results

pytestmark = pytest.mark.filterwarnings(
    "ignore::skmulti.InferenceWarning", "ignore:No features were selected"
)

ESTIMATORS = [
    PhyloTreeEM(),
    PhyloTreeEM(nan_policy="omit"),
    PhyloTreeNJ(),
    PhyloTreeCovariance(),
    PhyloTreeIndependence(),
    MMLAnova(n_resamples=99),
    MMLContrasts(n_resamples=99),
    DifferentialExpression(),
    DifferentialExpression(selection="k_best", k=2),
    RobustLocationScale(),
    SampleNormalizer(),
    SampleNormalizer(method="median_iqr"),
    SampleNormalizer(method="quantile", nan_policy="omit"),
    LowCountFilter(min_count=0.1, min_total=0.1),
    LogCPM(),
    LogCPM(nan_policy="omit"),
    SignErrorController(),
    SignErrorController(method="posterior"),
    SignErrorController(method="posterior", lean=False),
    FABInterval(),
    FABInterval(variance="equal"),
    FABEncoder(),
    FABEncoder(outputs=("mean", "lower"), cv=2),
    CrossFitEncoder(Anova(max_order=1)),
    Anova(),
    GLMAnova(max_order=1),  # it keeps its interactions, and these data have hundreds
    MixedAnova(),
    OrdinalAnova(max_order=1),
    PhyloAnova(),
    MeanComparisons(),
    MeanComparisons(estimator=Anova(max_order=1)),
    VarianceStabilizer(),
    PBAnova(n_resamples=99),
    PBContrasts(n_resamples=99),
    PBDunnett(n_resamples=99),
    PBTukey(n_resamples=99),
]


# These give a response that is no count. Each is run again with a rounded one.
NEED_COUNTS = [
    "check_fit_check_is_fitted",
    "check_fit_idempotent",
    "check_n_features_in",
    "check_n_features_in_after_fitting",
    "check_regressor_data_not_an_array",
    "check_regressors_train",
    "check_dataframe_column_names_consistency",
]


def as_counts(y):
    return np.rint(np.abs(np.asarray(y, dtype=float)))


class RoundingGLMAnova(GLMAnova):
    def fit(self, X, y):
        return super().fit(X, as_counts(y))

    def partial_fit(self, X, y):
        return super().partial_fit(X, as_counts(y))

    def score(self, X, y):
        return super().score(X, as_counts(y))


# These have factors with two or three rows in a level. Each is run again with more.
NEED_ROWS = [
    "check_estimators_overwrite_params",
    "check_estimators_fit_returns_self",
    "check_readonly_memmap_input",
    "check_n_features_in_after_fitting",
    "check_sample_weight_equivalence_on_dense_data",
    "check_classifiers_one_label_sample_weights",
]


class RepeatingOrdinalAnova(OrdinalAnova):
    def fit(self, X, y, sample_weight=None):
        weight = np.ones(len(y)) if sample_weight is None else sample_weight
        return super().fit(X, y, 10 * weight)


def folds_show(estimator):
    """Whether cross-fitting changes the features of the checks' data."""
    if isinstance(estimator, FABEncoder):
        return estimator.cv == 2
    if isinstance(estimator, OrdinalAnova):  # the classes are separated in every fold
        return False
    is_wrapper = getattr(estimator, "estimator", None) is not None
    return isinstance(estimator, GroupEstimator) and not is_wrapper


def expected_failures(estimator):
    failures = {}
    if isinstance(estimator, GLMAnova):
        failures = dict.fromkeys(NEED_COUNTS, "The check's response is no count.")
    if isinstance(estimator, OrdinalAnova):
        failures = dict.fromkeys(NEED_ROWS, "So few rows a level inflate odds ratios.")
        failures["check_classifiers_classes"] = "Its classes are text, in no order."
    if folds_show(estimator):
        reason = "fit_transform cross-fits, so it differs from transform on purpose."
        checks = "general", "data_not_an_array"
        failures |= {f"check_transformer_{check}": reason for check in checks}
    has_integer_data = get_tags(estimator).input_tags.categorical
    is_affected = has_integer_data and not isinstance(estimator, FABEncoder)
    if sklearn.__version__ == "1.6.0" and is_affected:
        reason = "The check subtracts a float in place from its own integer data."
        return {**failures, "check_positive_only_tag_during_fit": reason}
    if isinstance(estimator, LogCPM) and estimator.nan_policy == "raise":
        reason = 'The data have a sample without reads, which only "omit" accepts.'
        checks = ["estimators_dtypes", "fit2d_1feature"]
        checks += [f"estimator_sparse_{kind}" for kind in ("tag", "array", "matrix")]
        return {f"check_{check}": reason for check in checks}
    if not isinstance(estimator, SignErrorController):
        return failures
    uniform = "Its values all lie between 0 and 1, so they are refused as p-values."
    return {
        "check_fit_score_takes_y": uniform,
        "check_dtype_object": uniform,
        "check_fit1d": "A vector is one family of z-scores, as in IsotonicRegression.",
        "check_estimators_nan_inf": "Infinite z-scores are valid, and certain.",
    }


ONE_OF_EACH = {type(each): each for each in reversed(ESTIMATORS)}
WITH_ALL_RESAMPLES = [PBAnova(), PBContrasts(), PBDunnett(), PBTukey()]
WITH_ALL_RESAMPLES += [MMLAnova(), MMLContrasts()]
FURTHER_SETTINGS = [each for each in ESTIMATORS if each is not ONE_OF_EACH[type(each)]]


@estimator_checks.parametrize_with_checks(
    list(ONE_OF_EACH.values()), expected_failed_checks=expected_failures
)
def test_estimator_checks(estimator, check):
    check(estimator)


@pytest.mark.simulation
@estimator_checks.parametrize_with_checks(
    [*FURTHER_SETTINGS, *WITH_ALL_RESAMPLES],
    expected_failed_checks=expected_failures,
)
def test_estimator_checks_of_further_settings(estimator, check):
    """The default number of resamples is slow, since the data have many factors."""
    check(estimator)


@pytest.mark.filterwarnings("ignore:X (has|does not have valid) feature names")
@pytest.mark.parametrize("estimator", ESTIMATORS, ids=lambda e: type(e).__name__)
@pytest.mark.parametrize(
    "name",
    [
        "check_dataframe_column_names_consistency",
        "check_get_feature_names_out_error",
        "check_transformer_get_feature_names_out",
        "check_transformer_get_feature_names_out_pandas",
    ],
)
def test_feature_names(estimator, name):
    if isinstance(estimator, GLMAnova) and name in NEED_COUNTS:
        estimator = RoundingGLMAnova(**estimator.get_params())
    getattr(estimator_checks, name)(type(estimator).__name__, estimator)


@pytest.mark.filterwarnings("ignore:X (has|does not have valid) feature names")
@pytest.mark.parametrize(
    ("kind", "name"),
    [
        *(
            (kind, "check_set_output_transform_pandas")
            for kind in ONE_OF_EACH
            if kind is not SignErrorController  # which takes these data for p-values
        ),
        # One wrapper of scikit-learn's serves every estimator and container.
        *product(
            [Anova, FABEncoder, DifferentialExpression],
            [
                "check_set_output_transform",
                "check_global_output_transform_pandas",
                "check_set_output_transform_polars",
                "check_global_set_output_transform_polars",
            ],
        ),
    ],
)
def test_set_output(kind, name):
    getattr(estimator_checks, name)(kind.__name__, ONE_OF_EACH[kind])


@pytest.mark.filterwarnings("ignore:X (has|does not have valid) feature names")
@pytest.mark.parametrize("name", NEED_COUNTS)
def test_estimator_checks_with_counts(name):
    getattr(estimator_checks, name)("GLMAnova", RoundingGLMAnova(max_order=1))


@pytest.mark.parametrize("name", NEED_ROWS)
def test_estimator_checks_with_more_rows(name):
    getattr(estimator_checks, name)("OrdinalAnova", RepeatingOrdinalAnova(max_order=1))


def test_every_estimator_is_covered():
    names = {name for name in skmulti.__all__ if hasattr(getattr(skmulti, name), "fit")}
    assert (
        names == set(CASES) == {type(e).__name__ for e in ESTIMATORS} | {"SpeciesTree"}
    )


@pytest.mark.parametrize("name", CASES)
def test_clone_pickle_and_input_left_unchanged(name):
    data = CASES[name][1]
    before = pickle.dumps(copy.deepcopy(data))
    model = fit(name)
    expected = results(model, *data)
    for other in clone(model).fit(*data), pickle.loads(pickle.dumps(model)):
        assert_same(results(other, *data), expected)
    for given, saved in zip(data, pickle.loads(before), strict=True):
        assert given.equals(saved) if hasattr(given, "equals") else given == saved


@pytest.mark.parametrize("name", CASES)
def test_polars_in_and_out(name):
    X, y = data = CASES[name][1]
    X = (
        pl.Series(map(str, X))
        if isinstance(X, list)
        else pl.DataFrame(X.to_dict("list"))
    )
    y = None if y is None else pl.Series(y.tolist())
    model = fit(name, X, y)
    assert_same(results(model, X, y), results(fit(name), *data))
    output = model.set_output(transform="polars").transform(X)
    assert output.columns == list(model.get_feature_names_out())


@pytest.mark.parametrize("name", CASES)
def test_a_failed_fit_keeps_the_earlier_one(name):
    model, (X, y) = fit(name), CASES[name][1]
    expected = results(model, X, y)
    with pytest.raises(ValueError, match=r"0 sample|no trees"):
        model.fit(X[:0], y if y is None else y[:0])
    assert_same(results(model, X, y), expected)
