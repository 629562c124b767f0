"""The fit of ordered classes, and the likelihood ratio tests of its terms."""

from dataclasses import KW_ONLY, dataclass, replace
from functools import partial

import numpy as np
import pandas as pd
from scipy import linalg, special, stats

from .._core.messages import quote
from .._core.summary import Analysis
from .._core.typing import Floats, Ints, Term
from .._data.design import Sample
from .._data.factors import Factors
from .._data.labels.levels import as_index
from .._data.observations import Observations
from .._inference.fit import Fit
from .._inference.term_tests import (
    WaldTest,
    df_notes,
    hypothesis_fact,
    level_fact,
    term_index,
    tests_table,
)
from .._inference.unbounded import HUGE_ERROR
from .._model.cells import weighted
from .._model.count_likelihood import NO_EVENTS, Maximum
from .._model.family import normal_scores
from .._model.fitted import FittedModel
from .._model.ordinal_likelihood import OrdinalLikelihood
from .._model.rows import Rows
from .._model.terms import maximal
from .._numerics.arrays import group_rows
from .counts import thin_factor
from .deviance import NOT_CONVERGED, check_work, deviance_rises
from .sandwich import DenseDesign, Sandwich, WorkingRows
from .sandwich_tests import sandwich_tests, variance_fact

MAX_CLASSES = 100
_SEPARATED = (
    "Some groups lie wholly at one end of the scale, or do not overlap. Estimates that "
    "depend on them are infinite, and get their tests and intervals from the profile "
    "likelihood. If a comparison averages over such a cell, lower max_order."
)


@dataclass(frozen=True)
class OrdinalFit(Fit):
    """Its linear predictor is the log odds of passing the cut that is at zero."""

    _: KW_ONLY
    cuts: Floats  # one between each two classes; a class without rows has no width
    counts: Floats  # cells x classes

    @property
    def mean_name(self) -> str:
        """What a mean is called."""
        assert self.sample.outcomes is not None
        middle = self.sample.outcomes[int(np.argmax(self.cuts == 0))]
        return f"Probability above {quote(middle)}"

    @property
    def class_counts(self) -> Floats:
        """The rows of each cell in each class."""
        return self.counts

    def _tails(self, linear: Floats) -> tuple[Floats, Floats]:
        """The chances of being below and above each cut, and the two outer ends."""
        odds = np.concatenate([[-np.inf], self.cuts, [np.inf]]) - linear[:, None]
        return special.expit(odds), special.expit(-odds)

    def probabilities(self, factors: Factors) -> Floats:
        """Those of each class, for each row."""
        below, above = self._tails(self.predict(factors)[:, 0])
        return np.where(below[:, 1:] < 0.5, np.diff(below), -np.diff(above))

    def encode(self, factors: Factors) -> Floats:
        """Each row's expected class, counted from 0, and roughly its standard error."""
        linear, std_error = self.predict(factors).T
        below, above = self._tails(linear)
        slope = np.sum(below * above, axis=1)
        return np.column_stack([above.sum(axis=1) - 1, slope * std_error])

    def residuals(self, observations: Observations) -> tuple[Floats, Floats]:
        """The expected classes, and the normal score of a place in each row's own."""
        factors = observations.used_factors
        rank = observations.y[observations.used].astype(int)
        ends = np.arange(len(rank)), np.array([rank, rank + 1])
        share = np.random.default_rng(0).random(len(rank))
        below, above = (
            share * own[ends][0] + (1 - share) * own[ends][1]
            for own in self._tails(self.predict(factors)[:, 0])
        )
        return self.encode(factors)[:, 0], normal_scores(below, above)


class _Models:
    """The rows, collapsed to those that differ, and the fit of any terms to them."""

    def __init__(self, sample: Sample) -> None:
        rows = sample.given_rows
        assert rows is not None
        self.sample, self._fits = sample, dict[tuple[Term, ...], tuple[Maximum, int]]()
        self.classes, rank = np.unique(rows.y.astype(int), return_inverse=True)
        if not 2 <= len(self.classes) <= MAX_CLASSES:
            raise ValueError(
                f"OrdinalAnova takes 2 to {MAX_CLASSES} classes, and these rows have "
                f"{len(self.classes):,}. With one class there is nothing to explain, "
                "so add rows. With many, merge some, or use Anova."
            )
        codes = [np.unique(x, return_inverse=True)[1] for x in rows.x]
        keys = [rows.cell, rank, *codes]
        keys += [] if sample.clusters is None else [sample.clusters]
        unit, self.first = group_rows(keys, len(rank))
        x = [values[self.first] for values in rows.x]
        self.units = Rows(rows.cell[self.first], rows.y[self.first], slice(None), x)
        self.coding = coding = sample.coding()
        coding.check_size(3 * len(self.first))
        size = np.bincount(unit, weighted(np.ones(len(rank)), rows.frequency)).astype(
            float
        )
        arrays = coding.free, rank[self.first], size, np.empty(0)
        self.likelihood = OrdinalLikelihood(coding.matrix(self.units), *arrays)

    def fit(self, terms: list[Term]) -> tuple[Maximum, int]:
        """The fit of some terms, and its number of coefficients."""
        key = tuple(maximal(terms))
        if key not in self._fits:
            is_full = key == tuple(maximal(self.sample.listed_terms))
            coding = self.coding if is_full else self.sample.coding(list(key))
            whitener, rank = coding.whitener, len(coding.free)
            found = self.likelihood.maximize(coding.matrix(self.units) @ whitener)
            found.estimate[:rank] = whitener @ found.estimate[:rank]
            self._fits[key] = found, rank
        return self._fits[key]


def sorting_order(classes: pd.Index) -> Ints:
    """The order in which scikit-learn expects some labels. Mixed ones have none."""
    if classes.inferred_type.startswith("mixed"):
        return np.arange(len(classes))
    return np.asarray(classes.argsort())


def _all_cuts(places: Floats, classes: Ints, n_classes: int) -> Floats:
    """Give the cuts next to a class without rows the place of a neighbour."""
    padded = np.concatenate([[-np.inf], places, [np.inf]])
    return padded[np.searchsorted(classes, np.arange(n_classes - 1), side="right")]


def fit_ordinal(sample: Sample) -> Fit:
    """Fit a sample whose y holds the numbers of ordered classes."""
    assert sample.outcomes is not None
    check_work(sample)
    models = _Models(sample)
    found, rank = models.fit(sample.listed_terms)
    coding, estimate = models.coding, found.estimate[:rank]
    likelihood = models.likelihood._replace(estimate=estimate)
    rows = likelihood.working(likelihood.design)
    _, score, weight = rows.curve(rows.matrix @ found.estimate)
    weight, size = np.maximum(weight, 1e-13), likelihood.size[rows.unit]
    upper = thin_factor(rows.matrix * np.sqrt(size * weight)[:, None])
    root = linalg.solve_triangular(upper, np.eye(len(upper)))
    is_vague = np.linalg.norm(rows.matrix @ root, axis=1) > HUGE_ERROR
    separated = (size * weight < NO_EVENTS) & is_vague

    sandwich, dispersion = None, 1.0
    model = FittedModel.of(coding, estimate, root[:rank], np.inf)
    if sample.clusters is not None and found.has_converged:
        working = WorkingRows(np.arange(len(size)), weight, score, size)
        cell, clusters = models.units.cell[rows.unit], sample.clusters[models.first]
        design = DenseDesign(coding, cell, rows.matrix, estimate, root)
        sandwich = design.sandwich(working, clusters[rows.unit], separated)
        model = replace(sandwich.model, facts=variance_fact(sample, ""))
        dispersion = max(sandwich.dispersion, 1.0)
    model = replace(
        model, facts=model.facts | {"Odds": "of a higher class, at any cut"}
    )
    if not found.has_converged:
        model = model.without_variances(NOT_CONVERGED)

    counts = np.zeros((len(sample.cells), len(sample.outcomes)))
    np.add.at(
        counts, (models.units.cell, models.classes[likelihood.rank]), likelihood.size
    )
    places = np.insert(found.estimate[rank:], likelihood.middle, 0)
    profile = likelihood._replace(size=likelihood.size / dispersion)
    maximum = -found.deviance / 2, len(found.estimate)
    return OrdinalFit(
        sample,
        model,
        log_likelihood=maximum[0],
        full_likelihood=(lambda: maximum) if sample.is_independent else None,
        profile=profile if found.has_converged and separated.any() else None,
        tester=partial(_tests, models, likelihood, sandwich),
        cuts=_all_cuts(places, models.classes, len(sample.outcomes)),
        counts=counts,
    )


def _tests(
    models: _Models,
    likelihood: OrdinalLikelihood,
    sandwich: Sandwich | None,
    fit: Fit,
    alpha: float,
    ss_type: int,
) -> Analysis:
    assert isinstance(fit, OrdinalFit)
    sample, model, terms = fit.sample, fit.model, fit.sample.listed_terms
    rises = list(deviance_rises(fit, lambda: likelihood, models.fit, ss_type))
    deviances, is_separated = [rise for rise, _ in rises], fit.profile is not None
    notes = list(model.variances.notes)
    if sandwich is None:
        known = [(rise if df and not notes else np.nan, df) for rise, df in rises]
        tests = [
            WaldTest(x, df, np.inf, float(stats.chi2.sf(x, df))) for x, df in known
        ]
    else:
        tests, notes = sandwich_tests(sandwich, terms, ss_type, deviances, is_separated)
    table, _ = tests_table(tests, term_index(terms, sample.cells.term_names), alpha)
    table.insert(0, "deviance", deviances)
    method = "likelihood ratio" if sandwich is None else "F, on the sandwich"
    facts = level_fact(alpha) | model.facts | {"Tests": method}
    legend = [_SEPARATED] * is_separated
    classes = as_index(sample.outcomes or [])
    centre = np.average(
        likelihood.design @ likelihood.estimate, weights=likelihood.size
    )
    attributes = {
        "classes_": classes.to_numpy()[sorting_order(classes)],
        "thresholds_": pd.Series(fit.cuts - centre, classes[:-1], name="threshold"),
    }
    notes += df_notes(sample.cells, terms, table["df"])
    facts |= hypothesis_fact(terms, ss_type)
    return Analysis("Proportional-odds model", facts, table, attributes, notes, legend)
