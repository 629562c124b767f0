"""Robust locations with one scale for all cells, and the W tests of their terms."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import combinations, product
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from ..._core.messages import listing
from ..._core.summary import Analysis
from ..._core.typing import Floats, Ints, Term
from ..._data.design import Sample
from ..._inference.fit import Fit
from ..._inference.term_tests import (
    WaldTest,
    df_notes,
    effects_table,
    level_fact,
    term_index,
    tests_table,
)
from ..._model.cells import Cells
from ..._model.fitted import CellCoefficients, FittedModel, Predictor
from ..._model.linear.hypotheses import Hypothesis, NestedFits, terms_before
from ..._model.linear.spaces import DesignColumns, ModelSpace
from ..._model.linear.weighted import WeightedFit
from ..._model.terms import maximal
from ..._model.variances import ErrorTerm, Variances, error_term
from ..._model.wide.columns import ClassColumns
from ..._numerics.arrays import group_rows
from ..._numerics.resampling import CHUNK_ENTRIES, Resampler, lower_for_ties
from ..permutation import PermutationTest, resampled_columns, sampled_test, shuffled
from ..pooling import WHY_SEPARATE
from .estimators import CellLikelihood, likelihood_scale
from .locations import RobustFit, fit_locations, separate_tests
from .residual_fit import ResidualLikelihood
from .shape import shape_of_cells, shape_of_columns


class CellW:
    """W from each cell's own robust location, for any comparison within one model."""

    def __init__(self, n: Ints, y: Floats, method: str, shape: float) -> None:
        self.cells, self.method, self.shape = CellLikelihood(n), method, shape
        self.parts = self.cells.parts(y[None], method, shape)
        self.location, m = self.parts[:2, 0]
        # AMML's own weights are random, and would leak one term into another's test.
        self.weights = m.sum() * n / n.sum() if method == "amml" else m

    def _scale(self, parts: Floats, full: WeightedFit) -> tuple[Floats, Floats]:
        """Each data set's scale, and its total weight relative to the observed."""
        location, m, b, c = parts
        total, n = m.sum(axis=1) / self.weights.sum(), int(self.cells.n.sum())
        misfit = total * np.sum(full.residuals_of(location.T) ** 2, axis=0)
        return likelihood_scale(
            b.sum(1), c.sum(1) + misfit, n, n - full.space.rank
        ), total

    def scale(self, full: WeightedFit) -> float:
        """The scale of the observed errors."""
        return float(self._scale(self.parts, full)[0][0])

    def nuisance(self, reduced: WeightedFit) -> Floats:
        """What a smaller model fits to each cell."""
        return reduced.fitted

    def __call__(self, test: Hypothesis, full: WeightedFit, y: Floats) -> Floats:
        """W for each row of responses."""
        parts = self.cells.parts(y, self.method, self.shape)
        scale, total = self._scale(parts, full)
        gain = test.gain_of(parts[0].T)
        sum_sq = total * np.sum(gain**2, axis=0)
        return np.asarray(sum_sq / test.df / np.maximum(scale, 1e-100) ** 2)


class ResidualW:
    """W from a fit that weights each row by its residual from the whole model."""

    def __init__(self, likelihood: ResidualLikelihood, y: Floats) -> None:
        self.likelihood, self.y = likelihood, y
        self.observed = likelihood.fit(y[None])
        self.shape = float(self.observed.shape[0])
        self.location = self.observed.location[0]
        # As in a cell, a location's variance is the squared scale over its weight.
        scale, dispersion = self.observed.scale[0], self.observed.dispersion[0]
        self._row_weight = scale**2 / dispersion if dispersion > 0 else 1.0
        self.weights = likelihood.n * self._row_weight

    def scale(self, full: WeightedFit) -> float:
        """The scale of the observed errors."""
        return float(self.observed.scale[0])

    def nuisance(self, reduced: WeightedFit) -> Floats:
        """What a smaller model fits to each cell, with weights of its own."""
        smaller = self.likelihood.for_space(reduced.space)
        return np.asarray(smaller.fit(self.y[None]).location[0])

    def __call__(self, test: Hypothesis, full: WeightedFit, y: Floats) -> Floats:
        """W for each row of responses."""
        fits = self.likelihood.fit(y)
        sum_sq = np.sum(test.gain_of(fits.location.T) ** 2, axis=0) / self._row_weight
        return np.asarray(sum_sq / test.df / np.maximum(fits.dispersion, 1e-200))


WStatistic = CellW | ResidualW
_Statistic = Callable[[Floats], Floats]


def _threshold(observed: float) -> float:
    return float(lower_for_ties(observed * (1 - 1e-9))) - 1e-20


def _draw_within(
    statistic: _Statistic, y: Floats, strata: Ints, rng: np.random.Generator, size: int
) -> Floats:
    order = np.argsort(strata + rng.random((size, len(y))), axis=1)
    return statistic(y[order[:, np.argsort(np.argsort(strata, kind="stable"))]])


def within_strata_test(
    statistic: _Statistic,
    residuals: Floats,
    cells: Cells,
    term: Term,
    resampler: Resampler,
) -> PermutationTest:
    """Permute over the term's smallest factor, within the levels of all others.

    If that factor never varies within them, as in a nested design, all rows move.
    """
    moved = min(term, key=lambda factor: cells.sizes[factor])
    others = [codes for j, codes in enumerate(cells.codes.T) if j != moved]
    strata, members = group_rows(others, len(cells))
    strata = np.repeat(strata * (len(members) < len(cells)), cells.n)
    draw = partial(_draw_within, statistic, residuals, strata)
    observed = statistic(residuals[None])[0]
    return sampled_test(draw, len(residuals), _threshold(observed), resampler)


def _splits(sizes: Sequence[int]) -> Iterator[tuple[int, ...]]:
    """Every way to deal samples into classes, as the order that sorts them."""
    left = np.cumsum(sizes[::-1])[::-1]
    picks = (combinations(range(n), k) for n, k in zip(left, sizes, strict=True))
    for choice in product(*picks):
        pool, order = list(range(left[0])), []
        for positions in choice:
            order += [pool.pop(position) for position in reversed(positions)]
        yield tuple(order)


def _rearranged(
    statistic: _Statistic, matrix: Floats, sizes: Sequence[int], flip: bool, moves: Ints
) -> Floats:
    samples = matrix * moves[:, :, None] if flip else matrix[moves]
    classes = np.split(samples, np.cumsum(sizes)[:-1], axis=1)
    return statistic(
        np.hstack([c.transpose(0, 2, 1).reshape(len(c), -1) for c in classes])
    )


def _draw_samples(
    rearranged: Callable[[Ints], Floats],
    n: int,
    flip: bool,
    rng: np.random.Generator,
    size: int,
) -> Floats:
    return rearranged(
        rng.choice([-1, 1], (size, n)) if flip else shuffled(np.arange(n), rng, size)
    )


def whole_samples_test(
    statistic: _Statistic,
    matrix: Floats,
    sizes: Sequence[int],
    flip: bool,
    resampler: Resampler,
) -> PermutationTest:
    """Permute the rows of a matrix among their classes, or flip their signs.

    Every possibility is listed if there are no more than `n_resamples`.
    """
    n, rearranged = len(matrix), partial(_rearranged, statistic, matrix, sizes, flip)
    threshold = _threshold(
        rearranged(np.ones((1, n), int) if flip else np.arange(n)[None])[0]
    )
    n_splits = math.factorial(n) // math.prod(map(math.factorial, sizes))
    if (2 ** (n - 1) if flip else n_splits) > resampler.n_resamples:
        draw = partial(_draw_samples, rearranged, n, flip)
        return sampled_test(draw, matrix.size, threshold, resampler)
    moves = np.array(
        list(product([1], *[[1, -1]] * (n - 1)) if flip else _splits(sizes))
    )
    chunks = np.array_split(
        moves, min(1 + len(moves) * matrix.size // CHUNK_ENTRIES, len(moves))
    )
    tasks, lengths = [(chunk,) for chunk in chunks], list(map(len, chunks))
    results = resampler.workers.map(rearranged, tasks, "resample", lengths)
    null = np.concatenate(list(results))
    return PermutationTest(float(np.mean(null >= threshold)), 0.0, null, exact=True)


_ASYMPTOTIC = "These p-values do not hold their level in small cells; permutation does."
_SMALL_CELLS = (
    "Most cells hold one or two observations. An outlier in such a cell keeps its full "
    "weight."
)


class ClassMatrix(NamedTuple):
    """The labelled rows of an expression matrix, sorted by class."""

    values: Floats
    classes: Ints


def _choose_statistic(
    cells: Cells,
    y: Floats,
    terms: list[Term],
    method: str,
    shape: float | str,
    matrix: ClassMatrix | None,
) -> WStatistic:
    """Weight rows within their cells or, if most are alone there, in the model."""
    if np.mean(cells.n == 1) > 0.5:
        space = ModelSpace(DesignColumns(cells.codes), terms)
        if not space.is_saturated:
            return ResidualW(ResidualLikelihood(space, cells.n, method, shape), y)
    if isinstance(shape, str) and matrix is None:
        shape = shape_of_cells(CellLikelihood(cells.n).samples(y))
    elif isinstance(shape, str) and matrix is not None:
        shape = shape_of_columns(ClassColumns(*matrix))
    return CellW(cells.n, y, method, float(shape))


class CommonScale:
    """The fit of some terms to responses that are sorted by cell."""

    def __init__(
        self,
        cells: Cells,
        y: Floats,
        terms: list[Term],
        method: str,
        shape: float | str,
        matrix: ClassMatrix | None,
    ) -> None:
        self.cells, self.y, self.terms, self.method = cells, y, terms, method
        self.w = _choose_statistic(cells, y, terms, method, shape, matrix)
        self.coefficients = CellCoefficients(
            cells, maximal(terms), self.w.location, self.w.weights
        )
        self.full = self.coefficients.fit
        self.scale = self.w.scale(self.full)
        self.varies = self.scale > 0 and self._has_residuals()
        self.error = ErrorTerm(float(self.varies), cells.n_rows - self.full.space.rank)
        self._fits = NestedFits(self.full)
        self.hypotheses = self._fits.hypotheses(terms, 2)

    def _has_residuals(self) -> bool:
        """Whether the model leaves more than rounding error."""
        cells, fit = self.cells, self.full
        if isinstance(self.w, ResidualW):
            fit = WeightedFit(fit.space, cells.mean, cells.n.astype(float))
        return error_term(cells, fit).sum_sq > 0

    def model(self, terms: list[Term] | None) -> FittedModel:
        """The model, whose `terms` are None if they only span the cells."""
        cells, error = self.cells, self.error
        dispersion = cells.total_var if np.isnan(self.scale) else self.scale**2
        values = self.scale**2 / self.w.weights
        variances = Variances(
            values, np.arange(len(cells)), cells.n - 1, error.notes(), error.df
        )
        predictor = Predictor.of(self.full, dispersion)
        return FittedModel(cells, terms, self.coefficients, variances, predictor)

    def notes(self) -> list[str]:
        """Why the weights may not be what the method intends."""
        if isinstance(self.w, ResidualW):
            return self.w.observed.notes() if self.varies else []
        tied = (self.w.parts[3, 0] == 0) & (self.cells.n > 1)
        if self.method != "amml" or not tied.any():
            return []
        return [
            f"Most values are tied in {listing(self.cells.labels(tied))}, so AMML "
            "takes their median and ignores their spread."
        ]

    def is_testable(self, term: Term) -> bool:
        """Whether a term has degrees of freedom, and an error to be tested against."""
        return bool(self.varies and self.hypotheses[term].df)

    def statistic(self, term: Term) -> float:
        """A term's W, or NaN."""
        if not self.is_testable(term):
            return np.nan
        return float(self.w(self.hypotheses[term], self.full, self.y[None])[0])

    def permute(
        self, term: Term, matrix: ClassMatrix | None, resampler: Resampler
    ) -> PermutationTest:
        """Permute what a term's reduced model leaves: rows, or whole samples."""
        cells, statistic = self.cells, partial(self.w, self.hypotheses[term], self.full)
        nuisance = self.w.nuisance(self._fits.fit(terms_before(self.terms, term, 2)))
        if matrix is None:
            residuals = self.y - np.repeat(nuisance, cells.n)
            return within_strata_test(statistic, residuals, cells, term, resampler)
        residuals = (
            cells.working(matrix.values) - nuisance.reshape(cells.sizes)[matrix.classes]
        )
        sizes = np.bincount(matrix.classes).tolist()
        is_gene_term = term == (1,)
        return whole_samples_test(statistic, residuals, sizes, is_gene_term, resampler)


def fit_robust(
    sample: Sample,
    method: str,
    shape: float | str,
    resampler: Resampler | None,
    matrix: ClassMatrix | None = None,
    may_separate: bool = False,
) -> Fit:
    """Fit with one scale. Without a resampler, W is referred to the F distribution."""
    cells, y = sample.cells, sample.rows.sorted(sample.cells)
    common = CommonScale(cells, y, sample.listed_terms, method, shape, matrix)
    shape = shape if matrix is None else common.w.shape
    locations = fit_locations(cells, y, sample.terms, method, shape)
    fit = RobustFit(
        sample, common.model(sample.terms), method, common.w.shape, locations
    )
    tester = partial(_w_tests, common, resampler, matrix)
    if may_separate and (tests := separate_tests(locations, sample.listed_terms)):
        return replace(fit, tester=partial(_separate_w_tests, common, tests))
    return replace(fit, tester=tester, seed=resampler.seed if resampler else None)


def _separate_w_tests(
    common: CommonScale, tests: list[WaldTest], fit: Fit, alpha: float, ss_type: int
) -> Analysis:
    """The same report, with tests for which each cell has its own scale."""
    analysis = _w_tests(common, None, None, fit, alpha, ss_type)
    table = tests_table(tests, analysis.table.index, alpha).table
    table.insert(4, "mc_error", analysis.table["mc_error"])
    facts = analysis.facts | {"Calibration": "F", "Variances": WHY_SEPARATE}
    legend = [line for line in analysis.legend if line != _ASYMPTOTIC]
    return analysis._replace(facts=facts, table=table, legend=legend)


def _w_tests(
    common: CommonScale,
    resampler: Resampler | None,
    matrix: ClassMatrix | None,
    fit: Fit,
    alpha: float,
    ss_type: int,
) -> Analysis:
    cells, terms, error = common.cells, common.terms, common.error
    statistic = np.array([common.statistic(term) for term in terms])
    df = np.array([common.hypotheses[term].df for term in terms], dtype=float)
    columns = {
        "statistic": statistic,
        "df": df,
        "df_error": np.full(len(df), float(error.df)),
        "pvalue": stats.f.sf(statistic, df, error.df),
        "mc_error": np.where(np.isnan(statistic), np.nan, 0.0),
    }
    facts = {
        "Shape": f"{common.w.shape:.4g}",
        "Scale": f"{common.scale * cells.scale:.4g}",
        **level_fact(alpha),
        "Calibration": "permutation" if resampler else "asymptotic",
    }
    if isinstance(common.w, ResidualW):
        facts["Weights"] = "from the residuals of the model"
    effects = effects_table(common.full, cells, common.scale**2, error.df)
    attributes = {
        "effects_": effects.table,
        "shape_": common.w.shape,
        "scale_": common.scale * cells.scale,
    }
    index, legend = (
        term_index(terms, cells.term_names),
        [] if resampler else [_ASYMPTOTIC],
    )
    if resampler is not None:
        resampler.check_can_reject(alpha)
        fewer = "" if matrix is None else ", or all if fewer"
        facts["Resamples"] = f"{resampler.n_resamples:,}{fewer}"
        results = {
            name: common.permute(term, matrix, resampler)
            for name, term in zip(index, terms, strict=True)
            if common.is_testable(term)
        }
        columns |= resampled_columns(results, index)
        attributes["null_distribution_"] = {name: r.null for name, r in results.items()}
    if isinstance(common.w, CellW) and np.mean(cells.n <= 2) > 0.5:
        legend.append(_SMALL_CELLS)

    table = pd.DataFrame({**columns, "reject": columns["pvalue"] <= alpha}, index)
    title = f"{common.method.upper()} ANOVA, long-tailed errors"
    notes = error.notes() + df_notes(cells, terms, df) + common.notes() + effects.notes
    return Analysis(title, facts, table, attributes, notes, legend)
