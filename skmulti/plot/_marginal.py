"""The marginal means of a fitted group estimator, for displays."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._core.typing import Floats, Ints
from .._linear.profiles import Profiles
from .._linear.sources import mean_source


def marginal_estimates(
    estimator: Any, kept: list[int], codes: Ints, weights: str
) -> tuple[Floats, Floats]:
    """The means that the comparisons would give, and their standard errors."""
    cells, terms = estimator._cells, estimator._means_model
    if terms is None:  # observed means, which no covariate adjusts
        aside = cells.set_aside + cells.covariates
        cells = replace(cells, covariates=[], set_aside=aside)
    fields = estimator._profile_fields
    profiles = None if fields is None else Profiles(**fields)
    pools = terms is not None and estimator._pools_variance
    source = mean_source(cells, profiles, terms, pools)
    means = source.means(kept, codes, weights)
    known = np.where(means.estimable, 1.0, np.nan)
    std_error = cells.scale * np.sqrt(source.variances.spread(means.loadings).variance)
    return known * cells.location(means.estimate), known * std_error
