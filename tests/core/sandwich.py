"""A toy model: least squares with the HC3 sandwich covariance."""

import numpy as np

from skmulti._base.estimator import estimator_class
from skmulti._model.coefficients import Coding
from skmulti._model.fitted import FittedModel
from skmulti.anova._base import ModelEstimator


def fit_sandwich(sample, terms):
    coding = Coding(sample.cells, terms)
    X = coding.matrix(sample.rows)
    y = sample.cells.working(sample.rows.y)
    solver = np.linalg.pinv(X)
    estimate = solver @ y
    leverage = np.sum(X * solver.T, axis=1)
    root = solver * (y - X @ estimate) / (1 - leverage)
    return FittedModel.of(coding, estimate, root, df=len(y) - X.shape[1])


@estimator_class
class SandwichAnova(ModelEstimator):
    terms: list | None = None
    max_order: int = 4
    covariates: list | None = None
    alpha: float = 0.05
    nan_policy: str = "raise"

    def _fit_model(self, sample, terms):
        return fit_sandwich(sample, terms)
