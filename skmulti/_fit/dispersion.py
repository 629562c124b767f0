"""How much counts vary beyond their family, and whether one number can say so."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from .._core.messages import listing, quote
from .._core.names import find_factors
from .._core.typing import Floats, Ints
from .._data.design import Sample
from .._model.cells import Cells
from .._numerics.arrays import group_rows
from .counts import CountModel

# A warning takes a departure that is both this large and this clear.
_LEAST_EXCESS, _LEAST_RATIO = 1.3, 4.0
_LEVEL = 1e-3
_LEAST_DF = 4
_MOST_UNEVEN = 1.2  # the factor by which one dispersion may understate a variance


class Dispersion(NamedTuple):
    """The dispersion of each class of cells. Usually there is one class."""

    values: Floats
    df: Floats  # infinite where it is taken as known
    cell_class: Ints
    text: str
    notes: list[str]
    labels: pd.Index | None = None
    is_sandwich: bool = False  # then the values only describe, and the text says why

    @property
    def common(self) -> float:
        """What the fit's own weights do not already allow for."""
        return float(self.values[0]) if len(self.values) == 1 else 1.0

    @property
    def shown(self) -> Any:
        """What users see."""
        if self.labels is None:
            return float(self.values[0])
        return pd.Series(self.values, self.labels, name="dispersion", copy=True)


def _known(cells: Cells, value: float, text: str, notes: list[str]) -> Dispersion:
    one_class = np.zeros(len(cells), dtype=int)
    return Dispersion(np.array([value]), np.array([np.inf]), one_class, text, notes)


def _contradiction_notes(given: float, pearson: float, df: float) -> list[str]:
    if df < 1 or pearson / given < max(_LEAST_EXCESS * df, stats.chi2.isf(_LEVEL, df)):
        return []
    return [
        f"The data have a dispersion of {pearson / df:.3g}, far above "
        f'dispersion={given:g}, so the p-values are too small. Use dispersion="auto".'
    ]


def _difference_notes(fit: CountModel, cells: Cells) -> list[str]:
    """Notice a factor whose levels clearly differ in dispersion, by Bartlett's test."""
    for factor in cells.factors:
        pearson, df = fit.pearson(cells.codes[:, factor])
        shows = (df >= _LEAST_DF) & (pearson > 0)
        own, df = pearson[shows] / df[shows], df[shows]
        if len(own) < 2 or own.max() < _LEAST_RATIO * own.min():
            continue
        statistic = df.sum() * np.log(own @ df / df.sum()) - df @ np.log(own)
        # Skewed counts make their variances about twice as noisy as normal ones.
        if stats.chi2.sf(statistic / 2, len(own) - 1) < _LEVEL:
            name = quote(cells.names[factor])
            return [
                f"The dispersion differs between the levels of {name}, from "
                f"{own.min():.3g} to {own.max():.3g}, so one value may give wrong "
                f"p-values. Pass variance_by={name}."
            ]
    return []


def _by_class(
    fit: CountModel, cells: Cells, variance_by: Any, pooled: float
) -> Dispersion:
    factors = find_factors(variance_by, cells.names, "variance_by")
    if others := [cells.names[j] for j in factors if j not in cells.factors]:
        raise ValueError(
            f"variance_by takes factors, and {listing(others)} is not one."
        )
    cell_class, members = group_rows(list(cells.codes[:, factors].T), len(cells))
    labels = cells.index(cells.codes[members][:, factors], factors)
    pearson, df = fit.pearson(cell_class)
    lacks = (df < 1) | (pearson < 1e-8)
    notes = []
    if lacks.any():
        notes.append(
            f"{listing(labels[lacks])} cannot show a dispersion, having no replicates "
            "or no variation, and so takes that of the other levels together."
        )
    values = np.where(lacks, pooled, pearson / np.maximum(df, 1))
    df = np.where(lacks, max(df.sum(), 1), df)
    text = f"one for each level of {cells.joined_names(factors)}"
    return Dispersion(values, df, cell_class, text, notes, labels)


def _why_sandwich(sample: Sample) -> str:
    """What would let one dispersion mislead; empty if nothing would.

    Large counts weigh most in a test, and are usually the most dispersed. Equal cells
    are not enough, if a second factor makes some of their counts much larger.
    """
    cells = sample.cells
    if sample.why_sandwich or len(cells.factors) < 2:
        return sample.why_sandwich
    for factor in cells.factors:
        level = cells.codes[:, factor]
        rate = np.bincount(level, cells.location(cells.mean)) / np.bincount(level)
        variance = sample.family.variance(rate)
        if np.mean(variance**2) > _MOST_UNEVEN * np.mean(variance) ** 2:
            return (
                f"the counts differ widely between the levels of {cells.names[factor]}"
            )
    return ""


def fit_with_dispersion(
    sample: Sample, fit: CountModel, given: Any, variance_by: Any
) -> tuple[CountModel, Dispersion]:
    """Find a model's dispersions, and fit it again with any that differ as weights."""
    cells, units, terms = sample.cells, fit.units, sample.listed_terms
    has_single_trials = cells.precision is None or np.allclose(units.size, units.n)
    is_yes_or_no = sample.family.largest_mean == 1 and has_single_trials
    one_class = np.zeros(len(cells), dtype=int)
    pearson, df = 0.0, 0.0
    needs_sandwich = sample.clusters is not None or sample.is_survey
    if not is_yes_or_no or needs_sandwich or given == "sandwich":
        pearson, df = map(float, np.ravel(fit.pearson(one_class)))
    if not isinstance(given, str):
        notes = _contradiction_notes(given, pearson, df)
        return fit, _known(cells, float(given), f"{given:g}, as given", notes)
    if df < 0.5 or pearson < 1e-8:
        if needs_sandwich or not sample.family.counts_events:
            return fit, _known(cells, np.nan, "unknown", [])
        reason = "yes-or-no rows cannot show another"
        if not is_yes_or_no:
            reason = "the model leaves no residuals to estimate it from"
        unused = f"variance_by has no effect, since {reason}."
        notes = [] if variance_by is None else [unused]
        return fit, _known(cells, 1.0, f"1, since {reason}", notes)

    df = round(df, 3)
    reason = _why_sandwich(sample) if given == "auto" and variance_by is None else ""
    if reason or given == "sandwich":
        value = 1.0 if is_yes_or_no else pearson / df
        return fit, _known(cells, value, reason, [])._replace(is_sandwich=True)
    if variance_by is None:
        text = f"{pearson / df:.4g}, estimated on {df:,.10g} df"
        values = np.array([pearson / df])
        return fit, Dispersion(
            values, np.array([df]), one_class, text, _difference_notes(fit, cells)
        )
    dispersion = _by_class(fit, cells, variance_by, pearson / df)
    if len(dispersion.values) == 1:
        return fit, dispersion
    of_units = dispersion.values[dispersion.cell_class][units.rows.cell]
    return CountModel(sample, units, terms, units.size / of_units), dispersion
