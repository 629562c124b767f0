"""What the user of a gene list should be told."""

import numpy as np
import pandas as pd

from .._core.labels import level_texts
from .._core.messages import count, label, listing
from .._core.typing import Bools, Floats
from .._inputs.matrices.samples import Samples
from ._study import Study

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
