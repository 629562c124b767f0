"""The marginal means of a fitted group estimator, for displays."""

from typing import Any

import numpy as np

from .._core.typing import Floats, Ints
from .._linear.error_term import error_term
from .._linear.means import fit_model, group_means
from .._linear.variances import cell_variances, pooled_variances, spread_of


def marginal_estimates(
    estimator: Any, kept: list[int], codes: Ints, weights: str
) -> tuple[Floats, Floats]:
    """The means that the comparisons would give, and their standard errors."""
    cells, terms = estimator._cells, estimator._means_model
    fit = None if terms is None else fit_model(cells, terms)
    means = group_means(cells, fit, kept, codes, weights)
    if fit is not None and estimator._pools_variance:
        variances = pooled_variances(cells, error_term(cells, fit))
    else:
        variances = cell_variances(cells)
    known = np.where(means.estimable, 1.0, np.nan)
    mean = cells.location(means.loadings @ cells.statistics.value)
    variance = spread_of(means.loadings, cells, variances).variance
    return known * mean, known * cells.scale * np.sqrt(variance)
