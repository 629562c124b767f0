"""Permutation distributions: of one-way statistics, of terms, and of comparisons.

With one factor and nothing else, the responses themselves change places, which is exact
if the groups do not differ. Otherwise the model's residuals do (ter Braak, 1992).
"""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import chain, combinations, islice
from typing import Any, NamedTuple

import numpy as np

from .._core.typing import Floats, Ints
from .._data.design import Sample
from .._inference.fit import Fit
from .._model.cells import Cells
from .._model.fitted import CellCoefficients, Draws, FittedModel
from .._model.linear.hypotheses import Hypothesis
from .._model.linear.weighted import WeightedFit
from .._model.rows import RowMap
from .._model.variances import shares_slopes
from .._numerics.arrays import BATCH_ENTRIES
from .._numerics.bootstrap import N_KEPT, Bootstrap
from .._numerics.resampling import Resampler
from .._numerics.workers import one_blas_thread

# Enumeration takes a second or two at these limits.
MAX_SPLITS = 5_000_000
_MAX_SUMS = 100_000_000
_MAX_GROUPS = 20


class PermutationTest(NamedTuple):
    """A p-value, and up to `N_KEPT` values that represent the null."""

    pvalue: float
    mc_error: float
    null: Floats
    exact: bool = False


def _n_fixed(sizes: Sequence[int]) -> int:
    """Groups of one size can swap, so the first of them may keep the first row."""
    return int(sizes[0] == sizes[-1])


def can_enumerate(n: Ints, n_columns: int = 1) -> bool:
    """Whether there are few enough ways to split the rows into such groups."""
    sizes, n_splits = sorted(n.tolist()), 1
    if len(sizes) > _MAX_GROUPS or sizes[-2] > 30:
        return False
    for first in range(len(sizes) - 1):
        rest = sizes[first:]
        n_splits *= math.comb(sum(rest) - _n_fixed(rest), rest[0] - _n_fixed(rest))
    return n_splits <= MAX_SPLITS and n_splits * n_columns <= _MAX_SUMS


def _subsets(sizes: Sequence[int], block: int) -> Iterator[Ints]:
    """The rows that the first group can take, a block of choices at a time."""
    fixed = (0,) * _n_fixed(sizes)
    free = combinations(range(len(fixed), sum(sizes)), sizes[0] - len(fixed))
    choices = (fixed + choice for choice in free)
    while (flat := np.fromiter(chain(*islice(choices, block)), dtype=np.intp)).size:
        yield flat.reshape(-1, sizes[0])


def _enumerate(scores: Floats, sizes: Sequence[int]) -> Iterator[tuple[Ints, Floats]]:
    """Yield cases and their Σ|group sum|²/n; scores is rows x cases x columns."""
    n_rows, n_cases, n_columns = scores.shape
    last = len(sizes) == 2
    width = n_cases * n_columns * (1 if last else n_rows)
    total = scores.sum(axis=0)
    for chosen in _subsets(sizes, max(BATCH_ENTRIES // width, 1)):
        sums = scores[chosen[:, 0]]
        for column in chosen.T[1:]:
            sums += scores[column]
        values = np.einsum("ijk,ijk->ij", sums, sums) / sizes[0]
        if last:
            sums -= total
            values += np.einsum("ijk,ijk->ij", sums, sums) / sizes[1]
            yield np.arange(n_cases), values
            continue
        unused = np.ones((len(chosen), n_rows), dtype=bool)
        np.put_along_axis(unused, chosen, False, axis=1)
        rest = scores[np.nonzero(unused)[1].reshape(len(chosen), -1).T]
        for cases, more in _enumerate(
            rest.reshape(len(rest), -1, n_columns), sizes[1:]
        ):
            yield cases % n_cases, more + values.ravel()[cases]


def exact_test(scores: Floats, n: Ints, threshold: float) -> PermutationTest:
    """Test the between-group sum of squares of centred scores, rows x columns."""
    blocks = _enumerate(scores[:, None], sorted(n.tolist()))
    return listed_test(
        np.concatenate([values.ravel() for _, values in blocks]), threshold
    )


def listed_test(null: Floats, threshold: float) -> PermutationTest:
    """Take the statistic of every split, and keep evenly spaced quantiles of them."""
    null = np.sort(null)
    hits = len(null) - np.searchsorted(null, threshold)
    kept = np.linspace(0, len(null) - 1, min(len(null), N_KEPT)).round().astype(int)
    return PermutationTest(float(hits / len(null)), 0.0, null[kept], exact=True)


def sampled_test(
    draw: Callable[[np.random.Generator, int], Floats],
    width: int,
    threshold: float,
    resampler: Resampler,
) -> PermutationTest:
    """Count the draws that reach a threshold."""
    hits, kept = 0, np.empty(0)
    with one_blas_thread():  # so that no worker thread ends the limit for another
        for values in resampler.map(draw, width):
            hits += len(values) - int(np.count_nonzero(values < threshold))
            kept = np.append(kept, values[: N_KEPT - len(kept)])
    pvalue, mc_error = resampler.pvalue(hits)
    return PermutationTest(float(pvalue), float(mc_error), kept)


def shuffled(values: np.ndarray, rng: np.random.Generator, size: int) -> np.ndarray:
    """Independent permutations of some values, one in each row."""
    rows = np.tile(values, (size, 1))
    return rng.permuted(rows, axis=1, out=rows)


def _group_sums(values: Floats, n: Ints) -> Floats:
    return np.add.reduceat(values, np.cumsum(n) - n, axis=-1)


def _draw_between(
    values: Floats, n: Ints, rng: np.random.Generator, size: int
) -> Floats:
    return np.asarray(np.sum(_group_sums(shuffled(values, rng, size), n) ** 2 / n, 1))


def one_way_test(
    values: Floats, n: Ints, resampler: Resampler, rounding: float = 0.0
) -> PermutationTest:
    """Test the between-group sum of squares of values that are sorted by group.

    Its root is a norm, which errors of norm `rounding` move by no more than that.
    Splits within that distance of the data are ties.
    """
    values = values - values.mean()
    root = np.sqrt(np.sum(_group_sums(values, n) ** 2 / n))
    threshold = max(root - rounding - 1e-12 * np.linalg.norm(values), 0.0) ** 2
    if can_enumerate(n):
        return exact_test(values[:, None], n, threshold)
    draw = partial(_draw_between, values, n)
    return sampled_test(draw, len(values), threshold, resampler)


def _draw_ratio(
    residuals: Floats,
    row_map: RowMap,
    hypothesis: Hypothesis,
    full: WeightedFit,
    rng: np.random.Generator,
    size: int,
) -> Floats:
    values = row_map.statistics(shuffled(residuals, rng, size))
    gain = hypothesis.gain_of(values)
    total = residuals @ residuals
    within = total - full.weights @ values**2
    error = within + np.sum(full.residuals_of(values) ** 2, axis=0)
    return np.asarray(np.sum(gain**2, axis=0) / np.maximum(error, 1e-14 * total))


def _term_test(
    cells: Cells,
    row_map: RowMap,
    hypothesis: Hypothesis,
    full: WeightedFit,
    resampler: Resampler,
) -> PermutationTest:
    """Test a term's sum of squares over the residual one.

    A model of one term permutes the responses. Otherwise what is permuted is the
    residuals plus the term's own part of the fit (Freedman and Lane, 1983).
    """
    space, y, rounding = full.space, row_map.y, cells.rounding
    if hypothesis.df == space.rank - 1 and space.rank == space.n_groups:
        groups = np.repeat(space.groups[: len(cells)], cells.n)
        by_group = y[np.argsort(groups, kind="stable")]
        test = one_way_test(by_group, np.bincount(groups), resampler, rounding)
        total = cells.total_sum_sq
        return test._replace(
            null=test.null / np.maximum(total - test.null, 1e-14 * total)
        )
    nuisance = full.fitted - hypothesis.gain / np.sqrt(full.weights)
    residuals = y - row_map.expand(nuisance)
    error = np.linalg.norm(y - row_map.expand(full.fitted))
    slack = rounding + 1e-10 * np.linalg.norm(residuals)
    threshold = (max(np.sqrt(hypothesis.sum_sq) - slack, 0) / (error + slack)) ** 2
    draw = partial(_draw_ratio, residuals, row_map, hypothesis, full)
    return sampled_test(draw, len(y), threshold, resampler)


def permute_terms(
    sample: Sample,
    tests: dict[str, Hypothesis],
    full: WeightedFit,
    resampler: Resampler,
) -> dict[str, PermutationTest]:
    """Test each hypothesis that has degrees of freedom, with its draws as F ratios."""
    cells, results = sample.cells, {}
    row_map, df_error = RowMap(cells, sample.rows), cells.n_rows - full.space.rank
    for name, test in tests.items():
        if test.df:
            result = _term_test(cells, row_map, test, full, resampler)
            results[name] = result._replace(null=result.null * df_error / test.df)
    return results


def resampled_columns(
    results: dict[str, PermutationTest], rows: Iterable[str]
) -> dict[str, Floats]:
    """The p-value of each row of a table, and its error; NaN if it was not tested."""
    pairs = [results[row][:2] if row in results else (np.nan, np.nan) for row in rows]
    return dict(zip(("pvalue", "mc_error"), np.array(pairs).T, strict=True))


@dataclass(frozen=True)
class ShuffledDraws(Draws):
    """The statistics and variances of rearranged errors."""

    rows: RowMap
    errors: Floats
    of_responses: bool

    title = "Permutation comparisons"

    @property
    def settings(self) -> dict[str, Any]:
        """What was chosen for the draws."""
        return {"method": "permutation"}

    def facts(self, resampler: Resampler) -> dict[str, str]:
        """What a summary says of the draws."""
        moved = "responses" if self.of_responses else "residuals"
        return {"Resamples": f"{resampler.n_resamples:,}, of the {moved}"}

    def bootstraps(self, model: FittedModel, resampler: Resampler) -> list[Bootstrap]:
        """The one null distribution."""
        return [Bootstrap(partial(self._draw, model), len(self.errors), resampler)]

    def _draw(
        self, model: FittedModel, rng: np.random.Generator, size: int
    ) -> tuple[Floats, Floats]:
        assert isinstance(model.coefficients, CellCoefficients)
        cells, statistics = model.cells, model.cells.statistics
        errors = shuffled(self.errors, rng, size)
        values = self.rows.statistics(errors)
        starts = np.cumsum(cells.n) - cells.n
        sum_sq = np.add.reduceat(
            (errors - self.rows.expand(values)) ** 2, starts, axis=1
        ).T
        fit = None if model.terms is None else model.coefficients.fit
        if fit is not None and (model.pools or shares_slopes(cells, fit)):
            np.add.at(sum_sq, statistics.cell, fit.residuals_of(values) ** 2)
        if model.variances.pooled_df is None:
            ratio = sum_sq / np.maximum(model.variances.cell_df, 1)[:, None]
        else:
            ratio = np.tile(
                sum_sq.sum(axis=0) / model.variances.pooled_df, (len(cells), 1)
            )
        return values * np.sqrt(statistics.weight)[:, None], np.maximum(ratio, 1e-28)[
            statistics.cell
        ]


def shuffled_draws(fit: Fit, is_of_differences: bool) -> ShuffledDraws:
    """The draws that adjust a fit's comparisons by permutation."""
    sample, model = fit.sample, fit.model
    cells, coefficients = model.cells, model.coefficients
    if not fit.follows_t:
        raise ValueError(
            'method="permutation" studentises ordinary means, and not robust ones. Use '
            'method="auto", which simulates.'
        )
    if not fit.can_permute:
        raise ValueError(
            'method="permutation" needs rows that could have changed places. Rows that '
            "share a subject, a cluster, a random effect or an ancestor could not, nor "
            "could those whose variance follows a weight or a rate. Use "
            'method="auto".'
        )
    assert isinstance(coefficients, CellCoefficients)
    if not sample.has_rows:
        raise ValueError(
            'method="permutation" needs every observation, which this model has not '
            'kept. Fit MeanComparisons(estimator=model, method="permutation") to the '
            "rows."
        )
    rows, statistics = RowMap(cells, sample.rows), cells.statistics
    is_one_factor = len(cells.factors) == 1 and not cells.covariates
    if model.pools and is_one_factor and is_of_differences:
        return ShuffledDraws(rows, rows.y - rows.y.mean(), True)
    has_model = model.pools and model.terms is not None
    errors = rows.y - rows.expand(
        coefficients.fit.fitted if has_model else statistics.value
    )
    if not model.pools:
        spread = np.repeat(np.sqrt(statistics.residual_sum_sq / cells.n), cells.n)
        errors = errors / np.where(spread > 0, spread, np.inf)
    return ShuffledDraws(rows, errors - errors.mean(), False)
