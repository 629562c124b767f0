"""scikit-learn's own checks, on every estimator."""

import pytest
from sklearn.utils import estimator_checks

from skmulti import (
    Anova,
    DifferentialExpression,
    FABInterval,
    MeanComparisons,
    MMLAnova,
    PBAnova,
    PBContrasts,
    PBDunnett,
    PBTukey,
    PhyloTreeCovariance,
    PhyloTreeEM,
    PhyloTreeIndependence,
    PhyloTreeNJ,
    RobustLocationScale,
    SignErrorController,
    VarianceStabilizer,
)

pytestmark = pytest.mark.filterwarnings("ignore::skmulti.InferenceWarning")

ESTIMATORS = [
    PhyloTreeEM(),
    PhyloTreeNJ(),
    PhyloTreeCovariance(),
    PhyloTreeIndependence(),
    MMLAnova(n_resamples=19, max_order=1),
    DifferentialExpression(),
    DifferentialExpression(selection="k_best", k=2),
    RobustLocationScale(),
    SignErrorController(),
    SignErrorController(method="posterior"),
    FABInterval(),
    FABInterval(variance="equal"),
    Anova(),
    MeanComparisons(),
    VarianceStabilizer(),
    PBAnova(n_resamples=99),
    PBContrasts(n_resamples=99),
    PBDunnett(n_resamples=99),
    PBTukey(n_resamples=99),
]


def expected_failures(estimator):
    if not isinstance(estimator, SignErrorController):
        return {}
    return {
        "check_fit1d": "A vector is one family of z-scores, as in IsotonicRegression.",
        "check_estimators_nan_inf": "Infinite z-scores are valid, and certain.",
    }


@estimator_checks.parametrize_with_checks(
    ESTIMATORS, expected_failed_checks=expected_failures
)
def test_estimator_checks(estimator, check):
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
        "check_set_output_transform",
        "check_set_output_transform_pandas",
        "check_global_output_transform_pandas",
        "check_set_output_transform_polars",
        "check_global_set_output_transform_polars",
    ],
)
def test_feature_names_and_set_output(estimator, name):
    getattr(estimator_checks, name)(type(estimator).__name__, estimator)
