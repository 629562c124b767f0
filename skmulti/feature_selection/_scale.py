"""Judge whether a matrix holds normalised logs, and whether it has a trend."""

from typing import NamedTuple

import numpy as np

from .._core.messages import quote
from .._numerics.spread import spread_line
from ._moderation import mean_square
from ._study import Study, medians

_LEAST_GENES = 100  # fewer may be a panel of markers, or no genes at all
_LEAST_GENES_FOR_TREND = 500
# Faint genes vary over twice as much in log counts. Ordinary arrays lean the other way.
_USUAL_TREND = (0.2, 2.0)
_N_GENES_SEEN = 2000
_N_GENES_FOR_LEVELS = 200
_LARGEST_MEDIAN_T = 0.6  # random splits of normalised arrays seldom reach it
_LARGEST_MAJORITY = 0.65
# The samples' levels over the genes' noise. Real matrices give under 0.2 when they are
# normalised, and 0.8 to 1.2 as logs of raw counts.
_NORMALIZED_SPREAD = 0.3
_RAW_SPREAD = 0.75
_MOST_BY_CHANCE = 6  # standard errors of a difference in the samples' levels
_IF_NORMALIZED = "pass assume_normalized=True."


class _Shift(NamedTuple):
    """A difference that most genes share."""

    size: float
    median_t: float
    high: int  # the two classes
    low: int


def _looks_raw(study: Study) -> bool:
    """Whether the values look like counts, or like intensities before the log."""
    fits = study.fits
    sd = np.sqrt(mean_square(*fits.pooled()))
    usable = (fits.level > 0) & (sd > 0)
    if usable.sum() < _LEAST_GENES:
        return False
    level, sd = fits.level[usable], sd[usable]
    # Among the faintest genes, background noise hides the growth of the spread.
    typical = np.median(level)
    slope, _ = spread_line(level[level >= typical], sd[level >= typical])
    if not slope > 0.4:
        return False
    if level.max() > max(100, 5 * typical):
        return True
    highest = np.argpartition(fits.level, -20)[-20:]
    values = np.nan_to_num(study.matrix.take(highest))
    return bool(values.min() >= 0 and values.max() > 5 and not (values % 1).any())


def _overall_shift(study: Study) -> _Shift | None:
    """The median difference of the two classes furthest apart, if most genes share it.

    With a continuous target, it is the median slope.
    """
    fits, reader = study.fits, study.model.reader
    sum_sq, df = fits.pooled()
    genes = np.flatnonzero((sum_sq > 0) & fits.n.all(axis=0))
    if len(genes) < _LEAST_GENES:
        return None
    if len(genes) > _N_GENES_SEEN:  # even steps could follow a pattern in the columns
        genes = np.random.default_rng(0).choice(genes, _N_GENES_SEEN, replace=False)
    location, weights, pair = fits.location[:, genes], np.ones(1), (0, 0)
    if study.samples.trait is None:
        order = np.argsort(medians((location - location.mean(axis=0)).T))
        pair = order[-1], order[0]
        weights = np.zeros(len(order))
        weights[list(pair)] = 1, -1
    estimate = weights @ location
    std_error = np.sqrt(sum_sq[genes] / df[genes]) * np.linalg.norm(weights @ reader)
    median_t = np.median(estimate / std_error)
    # Where most genes truly differ, both ways, the median t alone is large by chance.
    agreeing = np.mean(np.sign(estimate) == np.sign(median_t))
    if abs(median_t) <= _LARGEST_MEDIAN_T or agreeing <= _LARGEST_MAJORITY:
        return None
    return _Shift(float(np.median(estimate)) * fits.scale, abs(median_t), *pair)


def _level_spread(study: Study) -> float:
    """How far whole samples lie from the rest of their class, over a gene's noise."""
    genes = study.spaced_genes(_N_GENES_FOR_LEVELS)
    if len(genes) < _LEAST_GENES:
        return 0.0
    residuals = study.residuals(study.matrix.take(genes), genes)
    levels = medians(residuals.T)
    noise = np.median(np.linalg.norm(residuals - levels[:, None], axis=0))
    return float(np.linalg.norm(levels) / noise) if noise else 0.0


def _describe_shift(study: Study, shift: _Shift) -> str:
    if study.samples.trait is not None:
        return (
            "The samples' overall level changes with y: the typical gene has a slope "
            f"of {shift.size:.2g}."
        )
    levels = study.samples.levels
    return (
        f"The classes differ in overall level: the typical gene is {shift.size:.2g} "
        f"higher in {quote(levels[shift.high])} than in {quote(levels[shift.low])}."
    )


def check_normalized(study: Study) -> list[str]:
    """Refuse values that are raw, or whose samples have not been brought to a level.

    Normalised samples still differ a little, and so may a random split of them. That
    gets a note, because a refusal would make a cross-validation fail by chance.
    """
    if _looks_raw(study):
        raise ValueError(
            "The spread of the genes grows with their level, as in raw counts or "
            "intensities. Convert counts with LogCPM. For intensities, take logs and "
            f"then use SampleNormalizer. To test X as it is, {_IF_NORMALIZED}"
        )
    spread = _level_spread(study)
    if spread > _RAW_SPREAD:
        raise ValueError(
            "The samples differ in overall level about as much as a gene varies, so X "
            "is not normalised. Use SampleNormalizer first, or LogCPM for counts. To "
            f"test X as it is, {_IF_NORMALIZED}"
        )
    # The cells of an interaction may also differ by their donors' levels.
    if study.samples.levels.nlevels > 1 or (shift := _overall_shift(study)) is None:
        return []
    finding = (
        f"{_describe_shift(study, shift)} That alone can make many genes significant."
    )
    if spread <= _NORMALIZED_SPREAD and shift.median_t <= _MOST_BY_CHANCE * spread:
        return [f"{finding} The samples look normalised, so it may be chance."]
    raise ValueError(
        f"{finding} Normalise first with SampleNormalizer, or with LogCPM for counts. "
        "If X is normalised, and most genes may change in one direction, "
        + _IF_NORMALIZED
    )


def has_trend(study: Study) -> bool:
    """Whether the faintest fifth of the genes vary unlike the brightest fifth."""
    var = mean_square(*study.fits.pooled())
    genes = np.flatnonzero(var > 0)
    if len(genes) < _LEAST_GENES_FOR_TREND:
        return False
    level, var = study.fits.level[genes], var[genes]
    low, high = np.quantile(level, [0.2, 0.8])
    ratio = np.median(var[level <= low]) / np.median(var[level >= high])
    return not _USUAL_TREND[0] < ratio < _USUAL_TREND[1]
