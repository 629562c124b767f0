"""What the user of a gene list should be told."""

from typing import Any

import numpy as np
import pandas as pd

from .._core.labels import level_texts
from .._core.messages import count, label, listing, quote
from .._core.typing import Bools, Floats
from .._inputs.labels.levels import natural_order
from .._inputs.labels.notes import default_control_notes
from .._inputs.labels.scores import level_scores
from .._inputs.matrices.samples import Samples
from .._numerics.spread import spread_line
from ._family import GeneFamily, weight_sums
from ._moderation import mean_square
from ._plan import MODERATED
from ._study import Study, medians

_LEGENDS = {
    "anova": "One variance for all genes makes these p-values far too small "
    "for the variable ones. The method is here for comparison only.",
    "sam": "P-values hold their level over all genes together, not for each alone. "
    "So lower and upper are NaN.",
}
_LEAST_GENES = 100  # fewer may be a panel of markers, or no genes at all
_LEAST_GENES_FOR_TREND = 500
# Faint genes vary over twice as much in log counts. Ordinary arrays lean the other way.
_USUAL_TREND = (0.2, 2.0)
_MOST_CLASSES_SHOWN = 6
_N_GENES_SEEN = 2000
_LARGEST_MEDIAN_T = 0.6  # random splits of normalised arrays seldom reach it
_LARGEST_MAJORITY = 0.65


def legend(method: str, table: pd.DataFrame) -> list[str]:
    """Say how to read a method's table."""
    lines = [_LEGENDS[method]] if method in _LEGENDS else []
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


def _overall_shift(study: Study) -> tuple[float, tuple[int, int]] | None:
    """The median difference of the two classes furthest apart, if most genes share it.

    With a continuous target, it is the median slope.
    """
    fits, reader = study.fits, study.model.reader
    sum_sq, df = fits.pooled()
    genes = np.flatnonzero((sum_sq > 0) & fits.n.all(axis=0))
    if len(genes) < _LEAST_GENES:
        return None
    genes = genes[:: max(len(genes) // _N_GENES_SEEN, 1)]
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
    return float(np.median(estimate)) * fits.scale, pair


def _trend_ratio(study: Study) -> float:
    """The typical variance of the faintest fifth of the genes over the brightest's.

    It is 1 if there are too few genes to tell.
    """
    var = mean_square(*study.fits.pooled())
    genes = np.flatnonzero(var > 0)
    if len(genes) < _LEAST_GENES_FOR_TREND:
        return 1.0
    level, var = study.fits.level[genes], var[genes]
    low, high = np.quantile(level, [0.2, 0.8])
    return float(np.median(var[level <= low]) / np.median(var[level >= high]))


def _trend_notes(study: Study) -> list[str]:
    ratio = _trend_ratio(study)
    if _USUAL_TREND[0] < ratio < _USUAL_TREND[1]:
        return []
    noisy, quiet = ("faint", "bright") if ratio > 1 else ("bright", "faint")
    return [
        f"The variance follows the mean: it is {max(ratio, 1 / ratio):,.1f} times as "
        f"large in {noisy} genes as in {quiet} ones. Pass trend=True, or the tests "
        f"will favour the {noisy} genes and miss the {quiet} ones."
    ]


def scale_notes(study: Study, method: str, trend: bool) -> list[str]:
    """Notice values that are raw or not normalised, or whose variance has a trend."""
    if _looks_raw(study):
        return [
            "The spread of the genes grows with their level, as in raw counts or "
            "intensities. Convert counts with LogCPM. For intensities, take logs and "
            "then use SampleNormalizer."
        ]
    lacks_trend = method in MODERATED and not trend
    return _shift_notes(study) + (_trend_notes(study) if lacks_trend else [])


def _shift_notes(study: Study) -> list[str]:
    # The cells of an interaction may also differ by their donors' levels.
    if study.samples.levels.nlevels > 1 or (found := _overall_shift(study)) is None:
        return []
    shift, (high, low) = found
    if study.samples.trait is None:
        levels = study.samples.levels
        finding = (
            f"The classes differ in overall level: the typical gene is {shift:.2g} "
            f"higher in {quote(levels[high])} than in {quote(levels[low])}."
        )
    else:
        finding = (
            "The samples' overall level changes with y: the typical gene has a slope "
            f"of {shift:.2g}."
        )
    return [
        f"{finding} That alone can make many genes significant. Unless you expect most "
        "genes to change in one direction, normalise first with SampleNormalizer, or "
        "with LogCPM for counts."
    ]


def design_notes(study: Study, method: str) -> list[str]:
    """Notice class sizes that a method handles badly."""
    if method not in ("welch", "bayes_t"):
        return []
    sizes = study.fits.n.max(axis=1)
    if sizes.min() >= min(5, sizes.max() / 1.9):
        return []
    return [
        "With a class of under five beside one twice its size, this method's "
        "smallest p-values are several times too small. Prefer the default."
    ]


def family_notes(
    family: GeneFamily, samples: Samples, y: Any, control: Any
) -> list[str]:
    """Notice contrasts that are probably not the ones that were meant."""
    levels, lost = samples.levels, samples.lost_first_level
    if family.kind == "control" and control is None:
        if lost is None:
            return default_control_notes(levels)
        return [
            f"Every sample of the first class, {quote(lost)}, was omitted, so "
            f"{quote(levels[0])} is the control. Pass control= to choose it."
        ]
    if family.kind == "polynomial" and level_scores(levels) is None:
        is_ordered = getattr(getattr(y, "dtype", None), "ordered", False)
        if not is_ordered and np.all(np.diff(natural_order(levels)) > 0):
            return [
                "The trends take the classes as equally spaced in alphabetical order: "
                f"{listing(levels, 30)}. To set the order, use pandas.Categorical(y, "
                "categories=[...], ordered=True)."
            ]
    sums = weight_sums(family.weights)
    is_average = np.isclose(sums, 1, rtol=1e-10) & (family.weights >= 0).all(axis=1)
    return [
        f"The weights of contrast {quote(family.names[row])} do not sum to zero, but "
        f"to "
        f"{sums[row]:.6g}. Its estimate then depends on each gene's overall level, and "
        "does not test a difference. Check the weights."
        for row in np.flatnonzero((sums != 0) & ~is_average)[:5]
    ]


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
    if not varies.all():
        notes.append(
            f"Constant genes are NaN and never selected: {listing(genes[~varies], 5)}."
        )
    if (flat := varies & untested).any():
        notes.append(
            "These genes vary but cannot be tested, for too few values or too many "
            f"ties within a class: {listing(genes[flat], 5)}. They are NaN."
        )
    return notes
