"""A toy model: counts in clusters, with a sandwich covariance."""

import numpy as np

from skmulti._base.estimator import estimator_class
from skmulti._inference.fit import Fit
from skmulti._model.count_likelihood import maximize_likelihood
from skmulti._model.fitted import FittedModel
from skmulti.anova._base import ModelEstimator


def fit_clustered(sample):
    family, rows, coding = sample.family, sample.rows, sample.coding()
    X = coding.matrix(rows)
    estimate = maximize_likelihood(family, X, rows.y, rows.sizes).estimate
    mean = family.link.inverse(X @ estimate)
    information = (X.T * rows.sizes * family.variance(mean)) @ X

    (clusters,) = sample.grouping.random
    n_clusters = len(clusters.levels)
    scores = np.zeros((n_clusters, len(estimate)))
    np.add.at(scores, clusters.level, X * (rows.sizes * (rows.y - mean))[:, None])
    root = np.linalg.solve(information, scores.T)
    return Fit(sample, FittedModel.of(coding, estimate, root, df=n_clusters - 1))


@estimator_class
class ClusteredAnova(ModelEstimator):
    """Test counts whose rows share the clusters that `random` names."""

    family: str = "poisson"
    exposure: str | None = None
    trials: str | None = None
    random: str | None = None
    covariates: list | None = None

    def _fit(self, sample):
        return fit_clustered(sample)
