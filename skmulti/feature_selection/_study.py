"""An expression matrix with its design, its contrasts and its least-squares fit."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._core.typing import Bools, Floats, Ints
from .._data.labels.order import likely_control
from .._data.matrices.samples import Samples
from .._data.matrices.wide import WideMatrix
from .._inference.comparisons.contrasts import make_contrasts
from .._model.wide.columns import covariate_columns, wide_design
from .._model.wide.model import (
    ColumnFits,
    Columns,
    WideModel,
    fit_columns,
    residuals_of,
    wide_model,
    working_scale,
)
from .._storage.plain import stored_as

_N_GENES_FOR_SCALE = 64


class Study(NamedTuple):
    """What every method starts from."""

    matrix: WideMatrix
    samples: Samples
    model: WideModel
    fits: ColumnFits

    def residuals(self, values: Floats, genes: Columns) -> Floats:
        """The residuals of some genes' values; 0 where one is missing."""
        return residuals_of(self.model, self.fits, values, genes)

    def is_mostly_tied(self, values: Floats, genes: Columns) -> Bools:
        """Whether over half of each gene's values are one number, such as zero."""
        tolerance = self.fits.resolution[genes] * self.fits.scale
        n_values = self.fits.n[:, genes].sum(axis=0)
        is_mostly_tied = _may_be_mostly_tied(values, tolerance)
        at = np.flatnonzero(is_mostly_tied)
        is_tied = np.abs(values[:, at] - medians(values[:, at])) <= tolerance[at]
        is_mostly_tied[at] = is_tied.sum(axis=0) > n_values[at] / 2
        return is_mostly_tied

    def spaced_genes(self, n_genes: int) -> Ints:
        """Some genes with residuals, at even steps from the least variable upward."""
        sum_sq = self.fits.sum_sq.sum(axis=0)
        genes = np.flatnonzero(sum_sq > 0)
        if len(genes) <= n_genes:
            return genes
        # Rounding error must not reorder genes that are equally variable.
        order = np.argsort(np.log(sum_sq[genes]).round(9))
        steps = (np.arange(n_genes) + 0.5) * len(genes) / n_genes
        return np.sort(genes[order[steps.astype(int)]])


def medians(values: Floats) -> Floats:
    """The median of each column without its NaN, or NaN if nothing is left."""
    ordered = np.array(values.T, order="C")
    ordered.sort()
    n = np.full(len(ordered), len(values))
    if np.isnan(ordered[:, -1]).any():
        n = np.count_nonzero(~np.isnan(ordered), axis=1)
    rows = np.arange(len(ordered))
    return np.asarray((ordered[rows, (n - 1) // 2] + ordered[rows, n // 2]) / 2)


def _may_be_mostly_tied(values: Floats, tolerance: Floats) -> Bools:
    """Rule out most columns without sorting them.

    Pair the rows off. If over half of them are tied, then so is a whole pair, or a pair
    has a gap, or the ties include the last of an odd number and one row of each pair.
    """
    half = len(values) // 2
    closest = np.abs(values[:half] - values[half : 2 * half]).min(
        axis=0, initial=np.inf
    )
    if len(values) % 2:
        first_pair = values[[0, half]]
        closest = np.minimum(closest, np.abs(first_pair - values[-1]).min(axis=0))
    return np.asarray(~(closest > 2 * tolerance))


def _largest_factor(samples: Samples) -> Ints | None:
    """The codes of the covariate with most levels, such as the patients of pairs."""
    labels = [own.values for own in samples.covariates if own.is_factor]
    factors = [np.unique(values, return_inverse=True)[1] for values in labels]
    return max(factors, key=np.max, default=None)


def fit_study(
    matrix: WideMatrix, samples: Samples, blocks: Ints | None = None
) -> Study:
    """Fit the design to every gene by least squares.

    `blocks` groups the rows by a factor that the design contains.
    """
    covariates = {c.name: covariate_columns(*c) for c in samples.covariates}
    design = wide_design(samples.classes, samples.trait, covariates)
    if blocks is None:
        blocks = _largest_factor(samples)
    model = wide_model(*design, samples.classes, *matrix.patterns(), blocks)
    step = max(matrix.shape[1] // _N_GENES_FOR_SCALE, 1)
    scale = working_scale(matrix.take(slice(None, None, step)))
    fits = fit_columns(model, matrix.blocks(), scale, matrix.rounding)
    return Study(matrix, samples, model, fits)


@stored_as("gene_family", "kind names weights group reference")
class GeneFamily(NamedTuple):
    """Named rows of weights, with the classes they compare (-1 if not a pair)."""

    kind: str
    names: list[str]
    weights: Floats
    group: Ints
    reference: Ints

    def take(self, rows: slice) -> "GeneFamily":
        """Some of the contrasts."""
        kind, names, weights, group, reference = self
        return GeneFamily(
            kind, names[rows], weights[rows], group[rows], reference[rows]
        )


def family_kind(contrasts: Any, control: Any) -> str:
    """What the two parameters ask for. A control replaces the default pairs."""
    if not isinstance(contrasts, str):
        return "custom"
    return "control" if contrasts == "pairwise" and control is not None else contrasts


def class_family(contrasts: Any, control: Any, classes: pd.Index) -> GeneFamily:
    """The contrasts among some classes."""
    kind = family_kind(contrasts, control)
    made = make_contrasts(contrasts if kind == "custom" else kind, control, classes)
    return GeneFamily(
        kind, made.names, made.matrix.toarray(), made.group, made.reference
    )


def from_likely_control(pair: GeneFamily, classes: pd.Index) -> GeneFamily:
    """The difference of two classes, turned round if the second reads as a control."""
    control = likely_control(classes)
    return pair if control == classes[0] else class_family("control", control, classes)


def slope_family() -> GeneFamily:
    """The one test that a continuous target has."""
    no_class = np.array([-1])
    return GeneFamily("slope", ["slope"], np.ones((1, 1)), no_class, no_class)


def weight_sums(weights: Floats) -> Floats:
    """The sum of each row, exactly zero for a true contrast."""
    sums = weights.sum(axis=1)
    return np.where(np.abs(sums) > 1e-10 * np.abs(weights).sum(axis=1), sums, 0.0)
