"""A question, and the family of contrasts that it lays over a design's means."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from ..._core.messages import listing, quote
from ..._core.names import find_factors
from ..._core.typing import Bools, Floats, Ints
from ..._data.labels.levels import as_index, level_order, locate
from ..._data.labels.order import check_default_control, order_problem
from ..._data.numbers import as_numbers
from ..._model.cells import Cells
from ..._model.fitted import FittedModel
from ..._model.linear.weighted import is_estimable, without_rounding
from ..._model.variances import Spread, Variances
from ..._numerics.arrays import batches, grid_size
from ..fit import Scores
from ..means import Means, marginal_means
from .contrasts import Contrasts, check_family_size, make_contrasts

_FAR = 3.0  # standard deviations


class ChosenValues(NamedTuple):
    """Each combination of the chosen values gets a block of rows."""

    values: Floats | None  # blocks x covariates, with NaN for a covariate's mean
    listed: list[int]  # the covariates that were given a list, and so label the rows
    names: list[Any]

    @property
    def size(self) -> int:
        """The number of blocks."""
        return 1 if self.values is None else len(self.values)

    def of_groups(self, n_groups: int) -> Floats | None:
        """The values of each group, if the blocks have so many in all."""
        if self.values is None:
            return None
        return np.repeat(self.values, n_groups // self.size, axis=0)

    def labels(self, n_rows: int) -> list[pd.Index]:
        """The leading levels of an index, with so many rows in each block."""
        if self.values is None:
            return []
        columns = np.repeat(self.values, n_rows, axis=0).T
        return [pd.Index(columns[k], name=self.names[k]) for k in self.listed]

    def describe(self) -> str:
        """The values, in words."""
        if self.values is None:
            return "the mean of each covariate" if self.names else ""
        parts = [
            f"the mean of {name}"
            if np.isnan(own[0])
            else f"{name} = " + ", ".join(f"{value:g}" for value in pd.unique(own))
            for name, own in zip(self.names, self.values.T, strict=True)
        ]
        return "; ".join(parts)

    def notes(self, cells: Cells) -> list[str]:
        """Name the values that are far from the data."""
        if self.values is None:
            return []
        distances = np.abs(
            cells.covariate_moments.centred(cells.with_powers(self.values))
        )
        is_far = (distances > _FAR * cells.covariate_spreads()[1])[:, : len(self.names)]
        return [
            f"at puts {quote(name)} at {listing(pd.unique(own[far]))}, more than "
            f"{_FAR:g} standard deviations from its mean. Results so far out rest on "
            "the fitted line, which the data cannot check there."
            for name, own, far in zip(self.names, self.values.T, is_far.T, strict=True)
            if far.any()
        ]


def read_at(at: Any, cells: Cells) -> ChosenValues:
    """Read the parameter `at`."""
    names = [cells.names[k] for k in cells.measured]
    if at is not None and not isinstance(at, Mapping):
        raise ValueError(
            f'at maps covariates to values, as in {{"age": [30, 50]}}; got {quote(at)}.'
        )
    if not at:
        return ChosenValues(None, [], names)
    if unknown := [name for name in at if name not in names]:
        known = (
            f"The covariates are {listing(names)}." if names else "The model has none."
        )
        raise ValueError(
            f"at names {listing(unknown)}, which is not a covariate. {known} For the "
            "levels of a factor, use by."
        )
    choices = {
        name: as_numbers(np.ravel(own), f"at[{quote(name)}]")
        for name, own in at.items()
    }
    if bad := [
        name for name, own in choices.items() if not own.size or np.isnan(own).any()
    ]:
        raise ValueError(
            f"at gives {listing(bad)} a missing value, or none. Give numbers."
        )
    values = product(
        *(pd.unique(choices.get(name, np.array([np.nan]))) for name in names)
    )
    listed = [k for k, name in enumerate(names) if np.ndim(at.get(name, 0))]
    return ChosenValues(np.array(list(values)), listed, names)


@dataclass(frozen=True)
class Question:
    """Which contrasts to estimate, and how to judge them."""

    contrasts: Any = "pairwise"
    control: Any = None
    factors: Any = None
    by: Any = None
    weights: str = "proportional"
    alternative: str = "two-sided"
    alpha: float = 0.05
    method: str = "auto"
    step_down: bool = False
    at: Any = None
    null: float = 0.0
    margin: float | None = None
    effect: str = "auto"
    slope: Any = None
    standardize: bool = False

    @property
    def kind(self) -> str:
        """The name of the contrasts."""
        return self.contrasts if isinstance(self.contrasts, str) else "custom"

    @property
    def is_two_sided(self) -> bool:
        """Whether a difference in either direction counts."""
        return self.alternative == "two-sided"

    def orient(self, statistic: Floats) -> Floats:
        """Turn statistics so that large values speak for the alternative."""
        if self.is_two_sided:
            return np.abs(statistic)
        return -statistic if self.alternative == "less" else statistic


class Adjustment(NamedTuple):
    """What a method makes of a family's statistics."""

    title: str
    facts: dict[str, str]
    # In standard errors: one, one for each row, or two for each, below and above.
    half_width: float | Floats
    pvalue: Floats
    attributes: dict[str, Any]  # the method's own fitted attributes
    notes: list[str]
    mc_error: Floats | None = None
    scores: Scores | None = None


@dataclass(frozen=True)
class ContrastFamily:
    """The same contrasts within each stratum, a combination of the `by` levels.

    A *group* is a level compared within a stratum. Every level has a group in
    every stratum, so that rows which cannot be estimated stay in the table.
    """

    factors: list[int]
    by: list[int]
    levels: pd.Index
    strata: Ints  # codes of the `by` factors
    codes: Ints  # of each group: its stratum's, then its level's
    means: Means  # of the groups
    variances: Variances  # of the parts that those are made of
    contrasts: Contrasts  # within one stratum
    matrix: sparse.csr_array  # rows x groups
    blocks: ChosenValues  # the strata recur in each of these
    standardised: Means | None = None  # the means to show, if the model has such
    draws: Floats | None = None  # of the means' errors, if many families share them

    @cached_property
    def is_independent(self) -> bool:
        """Whether no cell enters the means of two groups."""
        loadings = self.means.loadings
        is_used = loadings.data != 0
        group = np.repeat(np.arange(len(self.codes)), np.diff(loadings.indptr))[is_used]
        cell = self.variances.cell[loadings.indices[is_used]]
        owner = np.zeros(len(self.variances.cell_df), dtype=int)
        owner[cell] = group
        return bool((owner[cell] == group).all())

    @cached_property
    def of_groups(self) -> Spread:
        """The spread of the groups' means."""
        return self.variances.spread(self.means.loadings)

    @cached_property
    def _sizes(self) -> Floats:
        """The sum of each row's absolute weights."""
        return np.asarray(abs(self.matrix).sum(axis=1))

    @cached_property
    def estimable(self) -> Bools:
        """Whether each row is determined, as it may be although its means are not."""
        unknown = ~self.means.estimable
        if not unknown.any():
            return np.ones(self.matrix.shape[0], dtype=bool)
        # Only unknown means set the scale, so that a tiny weight on one still counts.
        defect = self.matrix @ (self.means.defect * unknown[:, None])
        return is_estimable(defect, abs(self.matrix) @ unknown.astype(float))

    @cached_property
    def is_assumed_zero(self) -> Bools:
        """Whether the model makes a row zero, whatever the responses are."""
        if self.is_independent:
            return np.zeros(self.matrix.shape[0], dtype=bool)
        blocks = self.row_loadings(np.arange(self.matrix.shape[0]))
        n_used = np.hstack([[], *(np.diff(block.indptr) for block in blocks)])
        return np.asarray(self.estimable & (n_used == 0))

    def row_loadings(self, rows: Ints) -> Iterator[sparse.csr_array]:
        """The rows as functions of the independent parts, a block at a time."""
        loadings = self.means.loadings
        largest = abs(loadings).max() if loadings.nnz else 0.0
        for at in batches(len(rows), loadings.shape[1], least=64):
            block = rows[at]
            product = (self.matrix[block] @ loadings).toarray()
            yield without_rounding(product, largest * self._sizes[block])

    def spread(self) -> Spread:
        """That of each row, once its weights are divided by `unit`."""
        if self.is_independent:
            squares = (self.matrix / self.unit).power(2)
            variance = squares @ self.of_groups.variance
            instability = squares.power(2) @ self.of_groups.instability
        else:
            blocks = self.row_loadings(np.arange(self.matrix.shape[0]))
            parts = [self.variances.spread(block / self.unit) for block in blocks]
            variance, instability = np.hstack([np.empty((2, 0)), *parts])
        return Spread(np.where(self.estimable, variance, np.nan), instability)

    @cached_property
    def unit(self) -> float:
        """The largest weight, which keeps the fourth powers of the others in range."""
        return float(np.abs(self.matrix.data).max()) if self.matrix.nnz else 1.0

    def offsets(self) -> Floats:
        """The sum of each row's weights, exactly zero for a true contrast."""
        sums = self.matrix.sum(axis=1)
        return np.where(np.abs(sums) > 1e-10 * self._sizes, sums, 0.0)

    def row_names(self, which: Bools) -> list[str]:
        """The distinct names of some rows, which recur in every stratum."""
        names = self.contrasts.names
        return list(
            dict.fromkeys(names[row % len(names)] for row in np.flatnonzero(which))
        )

    def stratum_labels(self, cells: Cells, n_rows: int) -> list[pd.Index]:
        """The leading levels of an index that has so many rows in each stratum."""
        labels = self.blocks.labels(n_rows * len(self.strata) // self.blocks.size)
        strata = cells.index(np.repeat(self.strata, n_rows, axis=0), self.by)
        return labels + [strata.get_level_values(j) for j in range(len(self.by))]

    def index(self, cells: Cells) -> pd.Index:
        """The row labels."""
        names = pd.Index(self.contrasts.names, name="contrast")
        if not (strata := self.stratum_labels(cells, len(names))):
            return names
        names = names.take(np.tile(np.arange(len(names)), len(self.strata)))
        return pd.MultiIndex.from_arrays([*strata, names])

    def groups(self, cells: Cells) -> pd.Index:
        """The labels of the groups."""
        own = cells.index(self.codes, self.by + self.factors)
        if not (blocks := self.blocks.labels(len(own) // self.blocks.size)):
            return own
        levels = [own.get_level_values(j) for j in range(own.nlevels)]
        return pd.MultiIndex.from_arrays([*blocks, *levels])

    def sides(self) -> dict[str, Any]:
        """The `group` and `reference` of each row; None where there is none."""
        levels = as_index(self.levels.to_flat_index()).array
        sides = {"group": self.contrasts.group, "reference": self.contrasts.reference}
        return {
            name: levels.take(np.tile(at, len(self.strata)))
            if (at >= 0).all()
            else np.full(self.matrix.shape[0], None)
            for name, at in sides.items()
        }


def choose_factors(factors: Any, by: Any, cells: Cells) -> tuple[list[int], list[int]]:
    """The positions of the factors compared, and of those that define strata."""
    names = cells.names
    within = [] if by is None else find_factors(by, names, "by")
    if factors is None:
        compared = [j for j in cells.factors if j not in within]
    else:
        compared = find_factors(factors, names, "factors")
    if numeric := [names[j] for j in compared + within if j in cells.covariates]:
        raise ValueError(
            f"{listing(numeric)} is in covariates, so it has no levels to name in "
            "factors or by. Its slope is in slopes_."
        )
    if aside := [names[j] for j in compared + within if j in cells.set_aside]:
        raise ValueError(
            f"{listing(aside)} is a precision, a weight or an identifier, so it has no "
            "levels to compare. Leave it out of factors and by."
        )
    if shared := [names[j] for j in compared if j in within]:
        raise ValueError(f"{listing(shared)} is in both factors and by. Choose one.")
    if not compared:
        raise ValueError(
            "No factor is left to compare. Name one in factors, and leave it out of "
            f"by. The columns are {listing(names, 30)}."
        )
    return compared, within


def make_family(model: FittedModel, question: Question) -> ContrastFamily:
    """Apply the contrasts of a question to a model's marginal means."""
    cells = model.cells
    factors, by = choose_factors(question.factors, question.by, cells)
    strata, level_codes = cells.occurring(by), cells.occurring(factors)
    if question.kind == "interaction":
        check_family_size(size := grid_size(cells.sizes, factors), size)
        level_codes = (
            np.indices([cells.sizes[f] for f in factors]).reshape(len(factors), -1).T
        )
    blocks = read_at(question.at, cells)
    strata = np.tile(strata, (blocks.size, 1))
    levels = cells.index(level_codes, factors)
    contrasts = make_contrasts(question.contrasts, question.control, levels)
    n_rows = max(len(contrasts.names), contrasts.matrix.nnz // 20, len(levels) - 1)
    check_family_size(len(strata) * n_rows, len(strata) * len(levels))

    codes = np.hstack(
        [np.repeat(strata, len(levels), 0), np.tile(level_codes, (len(strata), 1))]
    )
    values = blocks.of_groups(len(codes))
    means = marginal_means(model, by + factors, codes, question.weights, values)
    matrix = contrasts.matrix
    if len(strata) > 1:
        matrix = sparse.kron(sparse.eye_array(len(strata)), matrix, format="csr")
    groups = factors, by, levels, strata, codes, means
    return ContrastFamily(*groups, model.variances, contrasts, matrix, blocks)


def _first_omitted(cells: Cells, family: ContrastFamily) -> Any:
    """The level that would be first if no row had been omitted, if that is another."""
    if cells.omitted_labels is None:
        return None
    omitted = cells.omitted_labels[family.factors].dropna()
    control = family.levels[0] if len(family.factors) > 1 else (family.levels[0],)
    ranks = []
    for factor, own in zip(family.factors, control, strict=True):
        labels = as_index([own, *omitted[factor]])
        known = cells.levels[factor]
        union = as_index([*known, *labels[locate(known, labels) < 0].unique()])
        in_order = union[level_order(union, cells.categories[factor])]
        ranks.append(locate(in_order, labels))
    first = np.lexsort(ranks[::-1])[0]  # the control itself wins a tie
    if not first:
        return None
    level = tuple(omitted.iloc[first - 1])
    return level if len(level) > 1 else level[0]


def _check_orders(
    cells: Cells, family: ContrastFamily, needed_by: str, by_value: bool = False
) -> None:
    for factor in family.factors:
        problem = order_problem(
            cells.levels[factor],
            source=f"column {quote(cells.names[factor])}",
            needed_by=needed_by,
            categories=cells.categories[factor],
            is_ordered=cells.ordered[factor],
            by_value=by_value,
        )
        if problem:
            raise ValueError(problem)


def check_direction(cells: Cells, family: ContrastFamily, question: Question) -> None:
    """Require the control, or the order of the levels, that a question rests on."""
    kind = question.kind
    if kind == "control" and question.control is None:
        check_default_control(family.levels, _first_omitted(cells, family))
    elif kind in ("polynomial", "consecutive"):
        _check_orders(cells, family, f'contrasts="{kind}"', kind == "polynomial")
    elif question.alternative in ("greater", "less"):
        needed_by = f'alternative="{question.alternative}" with contrasts="{kind}"'
        if kind == "pairwise" and len(family.levels) == 2:
            check_default_control(family.levels)
        elif kind in ("pairwise", "interaction"):
            _check_orders(cells, family, needed_by)
