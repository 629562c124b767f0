"""A fitted linear model: its coefficients, a root of their covariance, and predictions.

The root writes any linear function of the coefficients as *loadings* on independent
parts, whose variances the model holds beside it.
"""

from abc import ABCMeta, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import sparse

from .._core.typing import Floats, Ints, Term
from .._numerics.arrays import find_rows
from .._numerics.bootstrap import Bootstrap, Correction
from .._numerics.resampling import Resampler
from .._numerics.skew import SkewedT
from .cells import Cells
from .family import LINKS, Link
from .leverages import Leverages
from .linear.spaces import DesignColumns, ModelSpace, check_n_cells
from .linear.weighted import N_PROBES, Parameters, WeightedFit, is_estimable, precisions
from .rows import Profiles, Rows
from .variances import Approximation, Variances

MAX_DESIGN = 200_000_000  # rows times fixed effects


@dataclass(frozen=True)
class CellCoefficients:
    """Coefficients that are weighted least squares on the cells' statistics.

    The independent parts are those statistics. The root is an operator, so that
    thousands of cells need no dense covariance, and nothing is factorised before a
    question needs it.
    """

    cells: Cells
    terms: list[Term]  # which span the model
    values: Floats  # of the statistics
    weights: Floats

    @classmethod
    def of(cls, cells: Cells, terms: Sequence[Term] | None) -> Self:
        """Ordinary least squares. Without terms, each cell has its own mean."""
        spanning = [tuple(cells.factors)] if terms is None else list(terms)
        statistics = cells.statistics
        return cls(cells, spanning, statistics.value, statistics.weight.astype(float))

    @cached_property
    def fit(self) -> WeightedFit:
        """The factorised model."""
        space = ModelSpace(DesignColumns.of(self.cells), self.terms)
        return WeightedFit(space, self.values, self.weights)

    @property
    def parameters(self) -> Parameters:
        """What each coefficient stands for, and the null space."""
        return self.fit.parameters

    def estimate(self, weights: sparse.csr_array) -> tuple[Floats, sparse.csr_array]:
        """The values and the loadings of some functions of the coefficients."""
        loadings = self.fit.loadings(weights)
        return loadings @ self.values, loadings


@dataclass(frozen=True)
class DenseCoefficients:
    """Coefficients from any method, with a dense root whose parts have variance 1."""

    cells: Cells
    parameters: Parameters

    def estimate(self, weights: sparse.csr_array) -> tuple[Floats, sparse.csr_array]:
        """The values and the loadings of some functions of the coefficients."""
        loadings = sparse.csr_array(weights @ self.parameters.root)
        return weights @ self.parameters.estimate, loadings


class Coding:
    """A design matrix of full rank, for a fitter that works on single rows."""

    def __init__(self, cells: Cells, terms: Sequence[Term] | None) -> None:
        check_n_cells(cells)
        self.plain = CellCoefficients.of(cells, terms)
        space = self.plain.fit.space
        others = space.n_groups + np.sort(space.pivots.independent)
        self.free = np.append(np.arange(space.n_groups), others)

    @property
    def whitener(self) -> Floats:
        """What makes the columns of `matrix` orthonormal, under their precisions."""
        parameters = self.plain.parameters
        n_groups = self.plain.fit.space.n_groups
        own = np.eye(len(parameters.estimate), n_groups) * np.sqrt(
            parameters.own_var[:n_groups]
        )
        return np.asarray(np.hstack([own, parameters.root])[self.free])

    @property
    def log_units(self) -> float:
        """The log of the product of the columns' units, which are their covariates'."""
        cells, parameters = self.plain.cells, self.plain.parameters
        if not cells.covariates:
            return 0.0
        units: dict[Any, float] = dict(
            zip(cells.covariates, cells.covariate_moments.scale, strict=True)
        )
        of_terms = [
            units.get(parameters.covariate_of(t), 1.0) for t in parameters.terms
        ]
        of_columns = np.repeat(of_terms, [len(c) for c in parameters.combinations])
        return float(np.log(of_columns[self.free]).sum())

    def matrix(self, rows: Rows) -> Floats:
        """The row of the design that each observation has."""
        cells, parameters = self.plain.cells, self.plain.parameters
        amounts: dict[Any, Any] = dict(
            zip(cells.covariates, cells.centred(rows.x).T, strict=True)
        )
        transposed = np.zeros((len(self.free), len(rows.cell)))
        for covariate in None, *amounts:
            weights = parameters.at_cells(cells.codes, covariate).weights[:, self.free]
            used = np.unique(weights.indices)
            columns = weights[:, used].T.toarray().take(rows.cell, axis=1)
            transposed[used] = columns * amounts.get(covariate, 1)
        return transposed.T

    def check_size(self, n_rows: int, remedy: str = "Lower max_order") -> None:
        """Refuse a design matrix that would not fit in memory."""
        if n_rows * len(self.free) > MAX_DESIGN:
            raise ValueError(
                f"This model has {len(self.free):,} fixed effects on {n_rows:,} "
                f"rows, and the limit on their product is {MAX_DESIGN:,}. {remedy}."
            )

    def columns(self, rows: Rows, remedy: str = "Lower max_order") -> Floats:
        """The design times `whitener`, and then the response in working units."""
        self.check_size(len(rows.y), remedy)
        columns = np.empty((len(rows.y), len(self.free) + 1))
        np.matmul(self.matrix(rows), self.whitener, out=columns[:, :-1])
        columns[:, -1] = self.plain.cells.working(rows.y)
        return columns

    def coefficients(
        self, estimate: Floats, root: Floats, compacts: bool = True
    ) -> DenseCoefficients:
        """Take an estimate for each column of `matrix`, with covariance root root'."""
        parameters, square_root = self.plain.parameters, root
        if compacts and root.shape[1] > len(root):
            square_root = np.asarray(np.linalg.qr(root.T, mode="r")).T
        stack = np.zeros((len(parameters.estimate), 1 + square_root.shape[1]))
        stack[self.free] = np.column_stack([estimate, square_root])
        own = replace(
            parameters,
            estimate=stack[:, 0],
            root=stack[:, 1:],
            own_var=np.zeros(len(stack)),
        )
        return DenseCoefficients(self.plain.cells, own)


_BLOCK_ENTRIES = 2**18


class NewRows(NamedTuple):
    """Rows to predict, by the distinct combinations of levels that they hold."""

    codes: Ints  # of each combination; -1 is an unseen level
    cell: Ints  # the fitted cell that it is, or -1
    which: Ints  # the combination of each row
    x: Floats  # rows x covariates, in working units about their overall means


@dataclass(frozen=True)
class Predictor:
    """What prediction needs of a fit."""

    terms: list[Term]
    dispersion: float  # what every variance is multiplied by
    fitted: Floats | None  # by cell; None with covariates
    fitted_var: Floats | None
    parameters: Parameters | None

    @classmethod
    def of(cls, fit: WeightedFit, dispersion: float) -> "Predictor":
        """Keep what prediction needs."""
        space = fit.space
        terms = [term for term in space.terms if term]
        if space.design.covariates:
            return cls(terms, dispersion, None, None, fit.parameters)
        # A model that gives each cell its own mean may have very many parameters, and
        # almost never determines another cell's.
        parameters = None if space.is_plainly_saturated else fit.parameters
        return cls(terms, dispersion, fit.fitted, fit.fitted_var, parameters)

    @classmethod
    def of_cells(
        cls, cells: Cells, means: Floats, variances: Floats, dispersion: float = 1.0
    ) -> "Predictor":
        """Predict each cell by its own mean."""
        return cls([tuple(cells.factors)], dispersion, means, variances, None)

    def predict(self, cells: Cells, rows: NewRows) -> tuple[Floats, Floats]:
        """Each row's mean and its variance in working units; NaN if not estimable."""
        if self.fitted is None or self.fitted_var is None:
            mean, variance = _at_rows(self._parameters(cells), rows)
            return mean, variance * self.dispersion
        is_seen = rows.cell >= 0
        mean = np.where(is_seen, self.fitted[rows.cell], np.nan)
        variance = np.where(is_seen, self.fitted_var[rows.cell], np.nan)
        unseen = self._within_reach(cells, rows.codes, np.flatnonzero(~is_seen))
        if unseen.size:
            no_x = np.empty((len(unseen), 0))
            each = NewRows(rows.codes[unseen], unseen, np.arange(len(unseen)), no_x)
            mean[unseen], variance[unseen] = _at_rows(self._parameters(cells), each)
        return mean[rows.which], variance[rows.which] * self.dispersion

    def _within_reach(self, cells: Cells, codes: Ints, rows: Ints) -> Ints:
        """Those of the rows in which every term has a combination that occurred."""
        for term in sorted(self.terms, key=len, reverse=True) if rows.size else ():
            rows = rows[find_rows(cells.codes[:, term], codes[rows][:, term]) >= 0]
            if not rows.size:
                break
        return rows

    def _parameters(self, cells: Cells) -> Parameters:
        if self.parameters is not None:
            return self.parameters
        assert self.fitted is not None
        assert self.fitted_var is not None
        space = ModelSpace(DesignColumns(cells.codes), self.terms)
        return WeightedFit(space, self.fitted, precisions(self.fitted_var)).parameters


def _triangles(roots: list[sparse.csr_array], root: Floats, chosen: slice) -> Floats:
    """For some combinations, R with R'R as the covariance of their mean and slopes."""
    stack = np.stack([weights[chosen] @ root for weights in roots], axis=2)
    return np.asarray(np.linalg.qr(stack, mode="r")) if stack.size else stack


def _at_rows(parameters: Parameters, rows: NewRows) -> tuple[Floats, Floats]:
    """A row's mean is that of its cell, plus each slope there times its covariate."""
    if not parameters.covariates:
        means = parameters.at_cells(rows.codes)
        root = means.weights @ parameters.root
        variance = means.weights.power(2) @ parameters.own_var + np.einsum(
            "ij,ij->i", root, root
        )
        mask = np.where(is_estimable(means.defect), 1.0, np.nan)
        return (mask * means.estimate)[rows.which], (mask * variance)[rows.which]

    parts = [parameters.at_cells(rows.codes, k) for k in [None, *parameters.covariates]]
    amounts = np.column_stack([np.ones(len(rows.which)), rows.x])
    mean, defect = np.zeros(len(amounts)), np.zeros((len(amounts), N_PROBES))
    for amount, part in zip(amounts.T, parts, strict=True):
        mean += amount * part.estimate[rows.which]
        defect += amount[:, None] * part.defect.take(rows.which, axis=0)

    # A sum of squares keeps the digits that nearly collinear slopes would cancel.
    variance = (parts[0].weights.power(2) @ parameters.own_var)[rows.which]
    step = max(_BLOCK_ENTRIES // (len(parts) * parameters.root.shape[1] + 1), 1)
    for start in range(0, len(rows.codes), step):
        own: Any = slice(None)
        if step < len(rows.codes):
            own = np.flatnonzero(rows.which // step == start // step)
        weights = [part.weights for part in parts]
        triangles = _triangles(weights, parameters.root, slice(start, start + step))
        own_amounts, which = amounts[own], rows.which[own] - start
        loadings = (
            np.einsum("ij,ij->i", row.take(which, axis=0), own_amounts)
            for row in triangles.swapaxes(0, 1)
        )
        variance[own] += sum(loading**2 for loading in loadings)
    estimable = is_estimable(defect, 1 + np.abs(rows.x).sum(axis=1))
    mask = np.where(estimable, 1.0, np.nan)
    return mean * mask, variance * mask


class Draws(metaclass=ABCMeta):
    """Fits to data that are simulated under the null hypothesis."""

    @property
    @abstractmethod
    def title(self) -> str:
        """The name of the comparisons that these draws adjust."""

    @property
    @abstractmethod
    def settings(self) -> dict[str, Any]:
        """What was chosen for the draws, by the name of the parameter."""

    def facts(self, resampler: Resampler) -> dict[str, str]:
        """What a summary says of the draws."""
        return {"Resamples": f"{resampler.n_resamples:,}"}

    def notes(self, group_sizes: Ints) -> list[str]:
        """Why comparisons of groups of these sizes may not hold their level."""
        return []

    def can_judge(self, group_sizes: Ints) -> bool:
        """Whether such comparisons get results at all. If not, `notes` says why."""
        return True

    def correction(self, variances: Variances) -> Correction | None:
        """What puts the statistics of small and large cells on one scale, if needed."""
        if variances.pooled_df is not None:
            return None
        return Correction(variances.cell, np.maximum(variances.cell_df, 1.0))

    def scoring(self, variances: Variances) -> Correction | SkewedT | None:
        """The same, or else what allows for skewed errors."""
        return self.correction(variances)

    def steadied(self, cells: Cells, variances: Variances) -> Variances:
        """The variances to draw from, given the cells' own."""
        return variances

    @abstractmethod
    def bootstraps(self, model: "FittedModel", resampler: Resampler) -> list[Bootstrap]:
        """Null distributions of the independent parts; the most cautious one counts."""


@dataclass(frozen=True)
class Within:
    """What repeated measures add to a model of the subjects' mean responses.

    Each statistic is then a vector, with an entry for each within cell.
    """

    profiles: Profiles
    roots: Floats  # of the covariances, as covariances x rank x within cells
    root_of: Ints  # the covariance that each statistic has
    of_means: Variances  # of the statistics of the subjects' mean responses


@dataclass(frozen=True)
class FittedModel:
    """A design with its estimates, in the cells' working units."""

    cells: Cells  # the factors, levels and covariates
    terms: list[Term] | None  # None if each occupied cell has its own mean
    coefficients: CellCoefficients | DenseCoefficients
    variances: Variances  # of the coefficients' independent parts, with their df
    predictor: Predictor
    within: Within | None = None
    draws: Draws | None = None
    facts: dict[str, str] = field(default_factory=dict)  # for a summary

    @classmethod
    def of(
        cls,
        coding: Coding,
        estimate: Floats,
        root: Floats,
        df: float | Approximation | Leverages,
    ) -> Self:
        """A model from any coefficients, a root of their covariance, and its df."""
        coefficients = coding.coefficients(estimate, root, np.isscalar(df))
        parameters, terms = coefficients.parameters, coding.plain.terms
        n_parts = parameters.root.shape[1]
        one_cell = np.zeros(n_parts, dtype=int)  # since all share one estimate
        if isinstance(df, Approximation | Leverages):
            variances = Variances(
                np.ones(n_parts), one_cell, np.ones(1), [], approximation=df
            )
        else:
            variances = Variances(np.ones(n_parts), one_cell, np.array([df]), [], df)
        predictor = Predictor(terms, 1.0, None, None, parameters)
        return cls(coefficients.cells, terms, coefficients, variances, predictor)

    @property
    def link(self) -> Link | None:
        """What leads from the response's scale to the model's, if they differ."""
        return LINKS.get(self.cells.link)

    @property
    def pools(self) -> bool:
        """Whether all estimates share one variance estimate, and so one df."""
        return self.variances.pooled_df is not None

    def without_variances(self, note: str) -> Self:
        """The same estimates, whose tests and intervals are NaN for some reason."""
        unknown = np.full(len(self.variances.values), np.nan)
        variances = replace(self.variances, values=unknown, notes=[note])
        return replace(self, variances=variances)

    @property
    def separates_cells(self) -> bool:
        """Whether each cell has its own variance."""
        return not self.pools and self.variances.approximation is None

    def predict(self, rows: NewRows) -> tuple[Floats, Floats]:
        """Each row's mean and standard error, or else those of all the data."""
        cells = self.cells
        mean, variance = self.predictor.predict(cells, rows)
        unknown, of_one_row = np.isnan(mean), cells.n.sum() / cells.weight.sum()
        mean = np.where(unknown, cells.grand_mean, mean)
        variance = np.where(unknown, cells.total_var * of_one_row, variance)
        return cells.location(mean), cells.scale * np.sqrt(variance)
