"""The moderated Huber fit: residuals are clipped at twice the squeezed scale."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._core.typing import Floats, Ints
from .._model.wide.model import WideModel, is_rounding
from ._moderation import Squeezed, informs_prior, mean_square, squeeze
from ._study import Study, medians

_CLIP = 2.0
_N_STEPS = 10
_SHARE_WEIGHT = 5  # in observations


class _Block(NamedTuple):
    """Some genes, with the residuals and the moves of their current fit."""

    genes: Ints
    residuals: Floats  # samples x genes
    shift: Floats  # from the least-squares coordinates


def _starting_blocks(study: Study) -> Iterator[_Block]:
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
        residuals = study.residuals(values.compress(is_clipped, axis=1), genes)
        present = model.for_columns(model.present, genes)
        with_gaps = np.where(present, residuals, np.nan)
        centers = [medians(with_gaps[members > 0]) for members in model.indicator]
        move = np.nan_to_num(centers)[model.classes] * present
        yield _Block(genes, residuals - move, model.coordinates(move, genes))


def _reach(model: WideModel) -> Floats:
    """By pattern and sample, how much the covariates shrink a residual.

    A pair's residuals, for one, are each half of a difference. The limit shrinks too.
    """
    class_sizes = (model.present @ model.indicator.T)[:, model.classes]
    without_covariates = 1 - 1 / np.maximum(class_sizes, 2)
    freedom = model.freedom
    return np.where(freedom > 0, np.sqrt(freedom / without_covariates), 1.0)


def _step(
    model: WideModel, block: _Block, limit: Floats, weights: Floats
) -> tuple[Floats, Floats]:
    """Move the fit by that of the clipped residuals, in place.

    Returns the weighted sum of the squares that are left, and the number clipped.
    """
    genes, residuals, shift = block
    clipped = np.minimum(residuals, limit)
    np.maximum(clipped, -limit, out=clipped)
    n_clipped = (clipped != residuals).sum(axis=0, dtype=np.int32)
    step = model.coordinates(clipped, genes)
    move = model.fitted(step, genes, clipped)
    shift += step
    residuals -= move
    clipped -= move
    return weights @ np.square(clipped, out=clipped), n_clipped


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
    blocks = list(_starting_blocks(study))
    genes = np.concatenate([np.arange(0), *(block.genes for block in blocks)])
    n = model.class_totals(model.freedom > 0).sum(axis=0)[genes]
    weights = 1 / factors[model.classes]
    reach = _CLIP / np.sqrt(weights)[None]
    if study.samples.covariates or study.samples.trait is not None:
        reach = reach * _reach(model)

    sum_sq, df = (1 / factors) @ fits.sum_sq, fits.pooled()[1]
    n_values, n_clipped = fits.n.sum(axis=0), np.zeros(len(df))
    sd = np.full(len(df), _typical_sd(mean_square(sum_sq, df)[genes], df[genes]))
    for _ in range(_N_STEPS):
        for block in blocks:
            at = block.genes
            limit = sd[at] * model.for_columns(reach, at)
            sum_sq[at], n_clipped[at] = _step(model, block, limit, weights)
        sum_sq[genes] /= _unclipped_share(n_clipped[genes], n) ** 2
        sum_sq[is_rounding(sum_sq, n_values, fits.resolution)] = 0
        squeezed = squeeze(mean_square(sum_sq, df), df, level=level)
        sd = np.sqrt(np.nan_to_num(squeezed.var))

    location = fits.location.copy()
    for block in blocks:
        location[:, block.genes] += model.reader @ block.shift
    return location, squeezed
