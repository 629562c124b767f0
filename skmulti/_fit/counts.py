"""Log-linear and logistic models, with one dispersion or one for each class."""

from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, optimize

from .._core.typing import Bools, Floats, Ints, Term
from .._data.design import Sample
from .._inference.standardised import Population
from .._model.cells import weighted
from .._model.count_likelihood import (
    MAX_STEPS,
    NO_EVENTS,
    CountLikelihood,
    Maximum,
    maximize_likelihood,
)
from .._model.family import Family, NegativeBinomial
from .._model.fitted import CellCoefficients, FittedModel, Predictor
from .._model.rows import Rows
from .._model.terms import maximal
from .._model.variances import Variances
from .._numerics.arrays import group_rows
from .sandwich import (
    DenseDesign,
    Sandwich,
    WorkingRows,
    fits_on_cells,
    model_of_cells,
    sandwich_of_cells,
)


class CountUnits(NamedTuple):
    """Each distinct combination of levels and covariates, with its rows' totals."""

    rows: Rows  # whose y is the rate of each
    size: Floats  # its trials or exposure
    n: Floats  # its number of rows
    sum_sq: Floats  # of those rows' rates about its own, weighted by their sizes
    of_rows: Ints  # the unit of each row that the sample has
    family: Family

    @classmethod
    def of(cls, sample: Sample) -> "CountUnits":
        """Collapse the rows, which without covariates the cells have done already."""
        cells, rows = sample.cells, sample.given_rows
        family = sample.family
        is_by_row = _has_row_variances(sample)
        if not (cells.covariates or is_by_row):
            size = cells.weight.astype(float)
            rate = _rates(cells.location(cells.mean) * size, size, sample.family)
            own = Rows(np.arange(len(cells)), rate, slice(None), [])
            unit = own.cell if rows is None else rows.cell
            return cls(
                own, size, cells.n * 1.0, cells.squared(cells.sum_sq), unit, family
            )
        assert rows is not None
        n = np.ones(len(rows.y)) if rows.frequency is None else rows.frequency
        size = n if rows.precision is None else n * rows.precision
        # A covariate that has no ties among its first values is not worth sorting.
        if is_by_row or any(len(np.unique(x[:2000])) == len(x[:2000]) for x in rows.x):
            return cls(rows, size, n, np.zeros(len(n)), np.arange(len(n)), family)
        codes = [np.unique(x, return_inverse=True)[1] for x in rows.x]
        unit, first = group_rows([rows.cell, *codes], len(n))
        total = np.bincount(unit, size).astype(float)
        rate = _rates(
            np.bincount(unit, size * rows.y).astype(float), total, sample.family
        )
        sum_sq = np.bincount(unit, size * (rows.y - rate[unit]) ** 2)
        own = Rows(rows.cell[first], rate, slice(None), [x[first] for x in rows.x])
        n_rows = np.bincount(unit, n).astype(float)
        return cls(own, total, n_rows, sum_sq.astype(float), unit, family)


def _has_row_variances(sample: Sample) -> bool:
    """Whether rows of one rate may differ in their variance for each unit of size."""
    return (
        isinstance(sample.family, NegativeBinomial)
        and sample.cells.precision is not None
    )


def _rates(events: Floats, size: Floats, family: Family) -> Floats:
    """Undo the rounding in totals of whole counts, which matters at zero."""
    if not family.counts_events:
        return events / size
    whole = np.rint(events)
    exact = np.where(np.abs(events - whole) < 1e-9 * (1 + events.max()), whole, events)
    return np.asarray(np.clip(exact / size, 0, family.largest_mean))


class CountModel:
    """One list of terms, fitted to some units whose sizes may allow for dispersion."""

    def __init__(
        self,
        sample: Sample,
        units: CountUnits,
        terms: list[Term],
        size: Floats,
        start: Floats | None = None,
    ) -> None:
        self.family, self.units, self.size = units.family, units, size
        self.coding = sample.coding(terms)
        # Factors alone are fitted on their cells, in a time linear in their levels.
        self.is_wide = fits_on_cells(sample, self.rank) and not _has_row_variances(
            sample
        )
        if self.is_wide:
            space = self.coding.plain.fit.space
            self.fit = maximize_likelihood(self.family, space, units.rows.y, size)
            return
        # Nearly collinear covariates would cost Newton's method its digits.
        is_whitened = len(sample.cells.covariates) > 1
        whitener = self.coding.whitener if is_whitened else None
        columns = self.design if whitener is None else self.design @ whitener
        self.fit = maximize_likelihood(
            self.family, columns, units.rows.y, size, start=start
        )
        if whitener is not None:
            self.fit = self.fit._replace(estimate=whitener @ self.fit.estimate)

    @property
    def rank(self) -> int:
        """The number of coefficients."""
        return len(self.coding.free)

    @cached_property
    def design(self) -> Floats:
        """A row for each unit."""
        self.coding.check_size(len(self.size))
        return self.coding.matrix(self.units.rows)

    @cached_property
    def rate(self) -> Floats:
        """The fitted rate of each unit."""
        linear = self.fit.estimate if self.is_wide else self.design @ self.fit.estimate
        return np.asarray(self.family.link.inverse(linear))

    @cached_property
    def _information(self) -> Floats:
        """That of each unit's log rate or log odds, at a size of 1."""
        least = 1e-13 / self.units.size
        return np.asarray(np.maximum(self.family.information(self.rate), least))

    @cached_property
    def _on_cells(self) -> CellCoefficients:
        """A wide model, as the weighted least squares that it is at its maximum."""
        weights = self.size * self._information
        return replace(self.coding.plain, values=self.fit.estimate, weights=weights)

    @cached_property
    def _fitted_var(self) -> Floats:
        """The variance of each unit's log rate or log odds, at a dispersion of 1."""
        if self.is_wide:
            return self._on_cells.fit.fitted_var
        return np.asarray(np.sum((self.design @ self.root) ** 2, axis=1))

    @cached_property
    def is_separated(self) -> Bools:
        """Whether each unit is fitted at the very end of the scale."""
        at_end = np.isin(self.units.rows.y, [0, self.family.largest_mean])
        small = at_end & (self.units.size * self._information < NO_EVENTS)
        # A steep slope also fits tiny counts, but knows their logarithms well.
        return np.asarray(small & (self._fitted_var > 1e4) if small.any() else small)

    @cached_property
    def weighted(self) -> Floats:
        """The design, times the root of each unit's information."""
        return np.asarray(self.design * np.sqrt(self.size * self._information)[:, None])

    @cached_property
    def root(self) -> Floats:
        """A root of the inverse information."""
        upper = thin_factor(self.weighted)
        return np.asarray(linalg.solve_triangular(upper, np.eye(self.rank)))

    def pearson(self, cell_class: Ints) -> tuple[Floats, Floats]:
        """Pearson's statistic over single rows, and its df, for classes of cells."""
        units, shows = self.units, ~self.is_separated
        squares = units.sum_sq + units.size * (units.rows.y - self.rate) ** 2
        squares *= self.family.gain(self.rate) ** 2 / self._information
        which, n_classes = cell_class[units.rows.cell], cell_class.max() + 1
        leverage = self.size * self._information * self._fitted_var
        df = np.bincount(which, (units.n - leverage) * shows, n_classes)
        statistic = np.bincount(which, squares * shows, n_classes).astype(float)
        return statistic, np.round(df, 6)

    @property
    def likelihood(self) -> CountLikelihood:
        """What a test by the likelihood ratio needs."""
        estimate, free = self.fit.estimate, self.coding.free
        if self.is_wide:
            estimate = self._on_cells.parameters.estimate[free]
        arrays = self.design, free, self.units.rows.y, self.size
        return CountLikelihood(self.family, *arrays, estimate)

    def model(self, dispersion: float, cell_class: Ints, df: Floats) -> FittedModel:
        """The estimates. With several classes, the sizes hold their dispersions."""
        if self.is_wide:
            pooled_df = float(df[0]) if len(df) == 1 else None
            values = dispersion / self._on_cells.weights
            variances = Variances(values, cell_class, df, [], pooled_df)
            return model_of_cells(self._on_cells, variances)
        root = np.sqrt(dispersion) * self.root
        if len(df) == 1:
            return FittedModel.of(self.coding, self.fit.estimate, root, float(df[0]))
        which = cell_class[self.units.rows.cell]
        shares = [
            thin_factor(self.weighted[which == own] @ self.root).T
            for own in range(len(df))
        ]
        coefficients = self.coding.coefficients(
            self.fit.estimate, root @ np.hstack(shares), False
        )
        owner = np.repeat(np.arange(len(df)), [share.shape[1] for share in shares])
        variances = Variances(np.ones(len(owner)), owner, df, [])
        terms = self.coding.plain.terms
        predictor = Predictor(terms, 1.0, None, None, coefficients.parameters)
        return FittedModel(
            coefficients.cells, terms, coefficients, variances, predictor
        )

    def for_means(self, sample: Sample, dispersion: float) -> dict[str, Any]:
        """The fields of a `StandardisedFit`, given what multiplies the variances."""
        rows, size, profile, population = (
            self.units.rows,
            self.size / dispersion,
            None,
            None,
        )
        if self.fit.has_converged and self.is_separated.any() and not self.is_wide:
            profile = self.likelihood._replace(size=size)
        if rows.x:
            population = Population(
                rows.cell, sample.cells.centred(rows.x), self.units.size
            )
        cell_size = np.bincount(rows.cell, size)
        return {"profile": profile, "population": population, "cell_size": cell_size}

    def sandwich(self, sample: Sample) -> Sandwich:
        """The same estimates, with a covariance that comes from the residuals."""
        rows = WorkingRows.of(sample, self.units.of_rows, self.rate, self._information)
        gain = np.broadcast_to(self.family.gain(self.rate), len(self.rate))
        rows = rows._replace(score=rows.score * gain[rows.unit])
        if self.is_wide:
            return sandwich_of_cells(self._on_cells, rows, self.is_separated)
        arrays = self.units.rows.cell, self.design, self.fit.estimate, self.root
        design = DenseDesign(self.coding, *arrays)
        # A few huge amounts often make up most of a variance.
        has_tails = not self.family.counts_events and sample.clusters is None
        tails = rows.tails if has_tails else 1.0
        return design.sandwich(rows, sample.clusters, self.is_separated, tails)


def fit_shape(sample: Sample, fit: CountModel) -> tuple[CountModel, float, float]:
    """A negative binomial model with its likeliest excess, and its log-likelihood.

    The two are nearly independent, so fitting each in turn soon ends.
    """
    rows, units, terms = sample.given_rows, fit.units, fit.coding.plain.terms
    assert rows is not None

    def loss(log_excess: float) -> float:
        family, size = sample.family.with_excess(np.exp(log_excess), rows.sizes)
        linear = np.log(np.maximum(fit.rate, 1e-300))[units.of_rows]
        each = size * family.kernel(rows.y, linear) + family.constant(rows.y, size)
        return -float(weighted(each, rows.frequency).sum())

    least = np.inf
    for _ in range(MAX_STEPS):
        best = optimize.minimize_scalar(loss, bounds=(-30, 10), options={"xatol": 1e-9})
        excess = float(np.exp(best.x)) if best.fun < loss(-np.inf) - 1e-8 else 0.0
        family, _ = sample.family.with_excess(excess, units.size / units.n)
        fit = CountModel(sample, units._replace(family=family), terms, units.size)
        if least - best.fun < 1e-10 * (1 + abs(best.fun)):
            break
        least = best.fun
    return fit, excess, -float(best.fun)


def thin_factor(columns: Floats) -> Floats:
    """The R of a QR factorisation, by Cholesky's method where that keeps its digits."""
    if len(columns) > 20 * columns.shape[1]:
        gram = columns.T @ columns
        lengths = np.sqrt(np.maximum(np.diag(gram), 1e-300))
        if np.linalg.eigvalsh(gram / np.outer(lengths, lengths))[0] > 1e-6:
            return np.asarray(linalg.cholesky(gram))
    return np.asarray(np.linalg.qr(columns, mode="r"))


class NestedCountModels:
    """The deviances of the smaller models that tests of terms compare."""

    def __init__(self, sample: Sample, full: CountModel) -> None:
        self.sample, self.full = sample, full
        self._fits = {tuple(maximal(full.coding.plain.terms)): (full.fit, full.rank)}
        is_inside = full.rate.min() > 0 and full.rate.max() < full.family.largest_mean
        self._start = full.rate if is_inside and not full.is_separated.any() else None

    def fit(self, terms: list[Term]) -> tuple[Maximum, int]:
        """The fit of some terms, and its number of coefficients."""
        key = tuple(maximal(terms))
        if key not in self._fits:
            units, size = self.full.units, self.full.size
            own = CountModel(self.sample, units, list(key), size, self._start)
            self._fits[key] = own.fit, own.rank
        return self._fits[key]
