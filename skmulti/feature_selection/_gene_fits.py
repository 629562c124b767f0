"""Each method's locations and variances for every gene."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._core.typing import Bools, Floats, Ints
from .._fit.robust.estimators import estimate_rows
from .._model.wide.model import WideModel, is_rounding
from .._storage.plain import stored_as
from ._moderation import (
    Squeezed,
    informs_prior,
    mean_square,
    pool_classes,
    squeeze,
    squeeze_locally,
    squeeze_pooled,
)
from ._plan import CALIBRATED, Plan
from ._study import Study, medians

_CLIP = 2.0
_N_STEPS = 10
_SHARE_WEIGHT = 5  # in observations


class _GeneBlock(NamedTuple):
    """Some genes, with the residuals and the moves of their current fit."""

    genes: Ints
    residuals: Floats  # samples x genes, each over its reach
    shift: Floats  # from the least-squares coordinates


def _shrinkage(model: WideModel) -> Floats:
    """By pattern and sample, how much the covariates shrink a residual.

    A pair's residuals, for one, are each half of a difference. The limit shrinks too.
    """
    class_sizes = (model.present @ model.indicator.T)[:, model.classes]
    without_covariates = 1 - 1 / np.maximum(class_sizes, 2)
    freedom = model.freedom
    return np.where(freedom > 0, np.sqrt(freedom / without_covariates), 1.0)


class _Clipping:
    """Fits to clipped residuals.

    A residual's *reach* is its limit over its gene's scale. Residuals are held over
    their reach, so that one limit serves a whole gene.
    """

    def __init__(self, study: Study, factors: Floats) -> None:
        self.model = model = study.model
        self.weights = 1 / factors[model.classes]
        self.reach = _CLIP / np.sqrt(self.weights)[None]  # patterns x samples
        if study.samples.covariates or study.samples.trait is not None:
            self.reach = self.reach * _shrinkage(model)
        # Without gaps there is one pattern, whose reach can go into the basis.
        self._basis_times_reach = model.basis * self.reach[0, :, None]
        self._basis_over_reach: Floats = model.basis / self.reach[0, :, None]

    def _fit(self, clipped: Floats, genes: Ints) -> tuple[Floats, Floats]:
        """The coordinates, and the fitted values over their reach."""
        if not self.model.has_gaps:
            step: Floats = (clipped.T @ self._basis_times_reach).T
            return step, self._basis_over_reach @ step
        reach = self.model.for_columns(self.reach, genes)
        step = self.model.coordinates(clipped * reach, genes)
        return step, self.model.fitted(step, genes, clipped) / reach

    def _sum_of_squares(self, residuals: Floats, genes: Ints) -> Floats:
        """Add up the weighted squares, which overwrite the residuals."""
        squares = np.square(residuals, out=residuals)
        if len(self.reach) == 1:
            return np.asarray((self.weights * self.reach[0] ** 2) @ squares)
        reach = self.model.for_columns(self.reach, genes)
        return np.asarray(self.weights @ (squares * reach**2))

    def step(self, block: _GeneBlock, sd: Floats) -> tuple[Floats, Floats]:
        """Move the fit by that of the clipped residuals, in place.

        Returns the weighted sum of the squares that are left, and the number clipped.
        """
        genes, residuals, shift = block
        clipped = np.minimum(residuals, sd)
        np.maximum(clipped, -sd, out=clipped)
        is_clipped = (clipped != residuals).view(np.uint8)
        n_clipped = is_clipped.sum(axis=0, dtype=np.min_scalar_type(len(residuals)))
        step, move = self._fit(clipped, genes)
        shift += step
        residuals -= move
        clipped -= move
        return self._sum_of_squares(clipped, genes), n_clipped


def _class_medians(model: WideModel, residuals: Floats, genes: Ints) -> Floats:
    """For each residual, the median of those of its class; 0 where it is missing."""
    present = model.for_columns(model.present, genes)
    if model.has_gaps:
        residuals = np.where(present, residuals, np.nan)
    by_class = [medians(residuals[members > 0]) for members in model.indicator]
    by_sample = np.array(by_class)[model.classes]
    return np.where(present, by_sample, 0.0) if model.has_gaps else by_sample


def _starting_blocks(study: Study, reach: Floats) -> Iterator[_GeneBlock]:
    """The genes to clip, each moved to the medians of its classes' residuals.

    A gene that is mostly zeros keeps its least-squares fit. Clipping would take all of
    its other values for outliers, and leave it neither an effect nor a scale. So what
    is kept here is never much larger than the stored part of a sparse matrix.
    """
    model, has_residuals = study.model, study.fits.sum_sq.sum(axis=0) > 0
    for at, values in study.matrix.blocks():
        is_clipped = has_residuals[at] & ~study.is_mostly_tied(values, at)
        if not is_clipped.any():
            continue
        genes = at.start + np.flatnonzero(is_clipped)
        if not is_clipped.all():
            values = values.compress(is_clipped, axis=1)
        residuals = np.ascontiguousarray(study.residuals(values, genes))
        move = _class_medians(model, residuals, genes)
        residuals -= move
        residuals *= 1 / model.for_columns(reach, genes)
        yield _GeneBlock(genes, residuals, model.coordinates(move, genes))


def _unclipped_share(n_clipped: Floats, n: Floats) -> Floats:
    """Each gene's own share, drawn towards that of all genes.

    With the overall share alone, skewed and two-peaked genes are rejected too often.
    """
    n_inside = np.maximum(n - n_clipped, 0)
    overall = max(n_inside.sum(), 1) / max(n.sum(), 1)
    return np.asarray((n_inside + _SHARE_WEIGHT * overall) / (n + _SHARE_WEIGHT))


def _typical_sd(var: Floats, df: Floats) -> float:
    usable = informs_prior(var, df)
    return float(np.sqrt(np.median(var[usable]))) if usable.any() else 0.0


def moderated_huber(
    study: Study, factors: Floats | None, level: Floats | None
) -> tuple[Floats, Squeezed]:
    """The locations and the squeezed variances. `level` gives the prior a trend."""
    model, fits = study.model, study.fits
    if factors is None:
        factors = np.ones(len(fits.n))
    clipping = _Clipping(study, factors)
    blocks = list(_starting_blocks(study, clipping.reach))
    genes = np.concatenate([np.arange(0), *(block.genes for block in blocks)])
    n = model.class_totals(model.freedom > 0).sum(axis=0)[genes]

    sum_sq, df = (1 / factors) @ fits.sum_sq, fits.pooled()[1]
    n_values, n_clipped = fits.n.sum(axis=0), np.zeros(len(df))
    sd = np.full(len(df), _typical_sd(mean_square(sum_sq, df)[genes], df[genes]))
    for _ in range(_N_STEPS):
        for block in blocks:
            at = block.genes
            sum_sq[at], n_clipped[at] = clipping.step(block, sd[at])
        sum_sq[genes] /= _unclipped_share(n_clipped[genes], n) ** 2
        sum_sq[is_rounding(sum_sq, n_values, fits.resolution)] = 0
        squeezed = squeeze(mean_square(sum_sq, df), df, level=level)
        sd = np.sqrt(np.nan_to_num(squeezed.var))

    location = fits.location.copy()
    for block in blocks:
        location[:, block.genes] += model.reader @ block.shift
    return location, squeezed


@stored_as(
    "gene_fits",
    "method pooled shape scale origin varies n location var df plain_var level factors",
)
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
    level: Floats  # each gene's mean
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
