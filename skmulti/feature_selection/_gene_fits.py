"""Each method's locations and variances for every gene."""

from typing import NamedTuple

import numpy as np

from .._core.typing import Bools, Floats
from .._fit.robust.estimators import estimate_rows
from ._huber import moderated_huber
from ._moderation import (
    Squeezed,
    mean_square,
    pool_classes,
    squeeze_locally,
    squeeze_pooled,
)
from ._plan import CALIBRATED, Plan
from ._study import Study


class GeneFits(NamedTuple):
    """All that the tests need besides the model, in working units."""

    method: str
    pooled: bool
    shape: float
    scale: float
    origin: Floats  # add this to a location for the class's own level
    varies: Bools
    n: Floats  # classes x genes
    location: Floats  # classes x genes, or one row of slopes
    var: Floats  # one row if the classes are pooled, or one for each
    df: Floats  # the same
    plain_var: Floats  # pooled, and not moderated
    level: Floats | None = None  # each gene's mean; fits of release 0.2.0 lack it
    factors: Floats | None = None  # each class's multiple of a pooled `var`


def _robust_classes(study: Study, plan: Plan) -> tuple[Floats, list[Squeezed]]:
    """Each class's location, and the variance that gives its standard error."""
    model, fits = study.model, study.fits
    shift, scale, effective_n = estimates = np.empty((3, *fits.n.shape))
    for at, values in study.matrix.blocks():
        residuals = np.where(np.isnan(values), np.nan, study.residuals(values, at))
        for k, members in enumerate(model.indicator):
            by_gene = np.ascontiguousarray(residuals[members > 0].T)
            estimates[:, k, at] = estimate_rows(by_gene, plan.method, plan.shape)
    var = np.where(scale > fits.resolution, scale, np.nan) ** 2 * fits.n / effective_n
    variances = [Squeezed(*pair) for pair in zip(var, fits.df, strict=True)]
    return fits.location + np.nan_to_num(shift), variances


def _least_squares_variances(
    study: Study, plan: Plan, level: Floats | None
) -> list[Squeezed]:
    fits = study.fits
    if plan.method in ("moderated_t", "sam"):
        return [squeeze_pooled(fits.sum_sq, fits.df, plan.factors, level)]
    if plan.method == "anova":
        sum_sq, df = (
            np.full_like(x, x[fits.sum_sq.any(0)].sum()) for x in fits.pooled()
        )
        return [Squeezed(mean_square(sum_sq, df), df)]
    rows = zip(*pool_classes(fits.sum_sq, fits.df, plan.pooled), strict=True)
    if plan.method == "bayes_t":
        return [squeeze_locally(var, df, fits.level) for var, df in rows]
    return [Squeezed(var, df) for var, df in rows]


def fit_genes(study: Study, plan: Plan, trend: bool) -> tuple[GeneFits, Squeezed]:
    """Fit every gene. The first set of variances comes too, for its prior."""
    fits = study.fits
    level = fits.level if trend else None
    if plan.method == "huber":
        location, squeezed = moderated_huber(study, plan.factors, level)
        variances = [squeezed]
    elif plan.method in CALIBRATED:
        location, variances = _robust_classes(study, plan)
    else:
        location = fits.location
        variances = _least_squares_variances(study, plan, level)
    origin = np.zeros_like(fits.anchor)
    if study.samples.trait is None:
        # The anchors are one sample's values, which a stored fit must not give away.
        to_mean = np.nan_to_num(fits.level - fits.anchor) / fits.scale
        location, origin = location - to_mean, np.nan_to_num(fits.level) / fits.scale
    gene_fits = GeneFits(
        **plan._asdict(),
        scale=fits.scale,
        origin=origin,
        varies=fits.varies,
        n=fits.n,
        location=location,
        var=np.array([squeezed.var for squeezed in variances]),
        df=np.array([squeezed.df for squeezed in variances]),
        plain_var=mean_square(*fits.pooled()),
        level=fits.level,
    )
    return gene_fits, variances[0]
