"""The W statistics of modified likelihood, and their permutation distributions."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import combinations, product

import numpy as np

from ..._core.typing import Floats, Ints, Term
from ..._model.data.cells import Cells
from ..._model.linear.hypotheses import Hypothesis
from ..._model.linear.least_squares import WeightedFit
from ..._numerics.grouping import group_rows
from ..._numerics.resampling import CHUNK_ENTRIES, Resampler, lower_for_ties, run_tasks
from ..permutation import PermutationTest, sampled_test, shuffled
from .cell_fit import CellLikelihood
from .estimators import likelihood_scale
from .residual_fit import ResidualLikelihood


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
    results = run_tasks(
        rearranged,
        [(chunk,) for chunk in chunks],
        [len(chunk) for chunk in chunks],
        n_jobs=resampler.n_jobs,
        verbose=resampler.verbose,
        unit="resample",
    )
    null = np.concatenate(list(results))
    return PermutationTest(float(np.mean(null >= threshold)), 0.0, null, exact=True)
