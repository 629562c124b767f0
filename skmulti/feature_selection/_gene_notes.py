"""Judge a matrix's scale and trend, and say what a reader of its genes should know."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from .._core.messages import count, label, listing, quote
from .._core.names import level_texts
from .._core.typing import Bools, Floats
from .._data.matrices.samples import Samples
from .._numerics.arrays import spread_line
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


_LEGENDS = {
    "anova": "One variance for all genes makes these p-values far too small "
    "for the variable ones. The method is here for comparison only.",
    "sam": "P-values hold their level over all genes together, not for each alone. "
    "So lower and upper are NaN.",
}
_MOST_CLASSES_SHOWN = 6


def legend(study: Study, method: str, table: pd.DataFrame) -> list[str]:
    """Say how to read a method's table."""
    lines = [_LEGENDS[method]] if method in _LEGENDS else []
    sizes = study.fits.n.max(axis=1)
    if method in ("welch", "bayes_t") and sizes.min() < min(5, sizes.max() / 1.9):
        lines.append(
            "With a class of under five beside one twice its size, this method's "
            "smallest p-values are several times too small. Prefer the default."
        )
    if "df" in table and (table["df"].isna() & table["pvalue"].notna()).any():
        lines.append("df is NaN, because this statistic does not follow Student's t.")
    return lines


def _describe_rows(given: Samples, study: Study) -> str:
    """Count the samples used, and what was omitted."""
    samples, (n_rows, n_genes) = study.samples, study.matrix.shape
    n_used = int(samples.used.sum())
    text = count(n_used, "sample")
    if n_rows < n_used:
        text += f", as {count(n_rows, 'mean')}"
    elif given.factors and len(given.factors.names) == 1:
        sizes = zip(np.bincount(samples.classes), samples.levels, strict=True)
        text = ", ".join(f"{n:,} {label(name)}" for n, name in sizes)
    if n_omitted := len(samples.used) - n_used:
        text += f"; {count(n_omitted, 'sample')} omitted"
    if n_missing := n_rows * n_genes - int(study.fits.n.sum()):
        text += f"; {count(n_missing, 'missing value')} omitted"
    return text


def describe_design(
    given: Samples, study: Study, stratum: dict[str, str]
) -> dict[str, str]:
    """The first facts of the summary."""
    facts = {"Rows used": _describe_rows(given, study), **stratum}
    if given.covariates:
        facts["Adjusted for"] = _describe_covariates(given)
    return facts


def describe_factors(factors: Floats, classes: pd.Index) -> str:
    """Each class's variance factor, or the range of many."""
    if len(classes) > _MOST_CLASSES_SHOWN:
        return f"{factors.min():.3g} to {factors.max():.3g}"
    pairs = zip(factors, level_texts(classes), strict=True)
    return ", ".join(f"{factor:.3g} in {name}" for factor, name in pairs)


def _describe_covariates(samples: Samples) -> str:
    """Say how each covariate was read."""
    parts = []
    for name, values, is_factor in samples.covariates:
        role = count(len(np.unique(values)), "level") if is_factor else "slope"
        parts.append(f"{label(name)} ({role})")
    return ", ".join(parts)


def gene_notes(study: Study, genes: pd.Index, untested: Bools) -> list[str]:
    """Name the genes that have no result, and say why."""
    n_samples, rank = study.model.basis.shape
    if n_samples == rank:
        cause = "Each class has one sample"
        if study.samples.covariates or study.samples.trait is not None:
            cause = f"The design has as many parameters as samples ({rank:,})"
        return [
            f"{cause}, so nothing is left to measure the noise and every test is NaN. "
            "Replicates are needed."
        ]
    notes, varies = [], study.fits.varies
    n_values = study.fits.n.sum(axis=0)
    if (is_sparse := n_values < 2).any():
        notes.append(
            "Genes with one value or none are NaN and never selected: "
            f"{listing(genes[is_sparse], 5)}."
        )
    if (is_constant := ~varies & ~is_sparse).any():
        notes.append(
            "Constant genes are NaN and never selected: "
            f"{listing(genes[is_constant], 5)}."
        )
    if (flat := varies & untested).any():
        notes.append(
            "These genes vary but cannot be tested, for too few values or too many "
            f"ties within a class: {listing(genes[flat], 5)}. They are NaN."
        )
    return notes
