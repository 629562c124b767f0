"""Cell summaries: the sufficient statistics of every group estimator.

Every linear model is fitted to the cells' independent *statistics*.
Each cell gives its mean. With covariates it also gives a *slope statistic* for each
direction in which they vary within it: y projected on that direction. All of a cell's
statistics are scaled to have the variance of its mean, σ²/n.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import islice, product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._core.messages import listing
from .._core.typing import Bools, Floats, Ints, Term
from .._numerics.arrays import grid_size, group_rows


class CellMoments(NamedTuple):
    """One variable's summaries by cell, in working units: (y - center) / scale."""

    n: Ints
    mean: Floats
    sum_sq: Floats
    center: float
    scale: float
    weight: Any  # the sum of the rows' precisions, which is n if they have none


class RowWeights(NamedTuple):
    """How many times each row counts, and how precise it is; None for all alike."""

    frequency: Floats | None = None
    precision: Floats | None = None

    @property
    def product(self) -> Floats | None:
        """Each row's weight in a mean."""
        if self.frequency is None or self.precision is None:
            return self.precision if self.frequency is None else self.frequency
        return self.frequency * self.precision

    def totals(self, cell: Ints) -> tuple[Any, Any]:
        """Each cell's number of rows, and the sum of their precisions."""
        n = as_counts(np.bincount(cell, self.frequency))
        return n, n if self.precision is None else np.bincount(cell, self.product)


UNWEIGHTED = RowWeights()


def weighted(values: Floats, weights: Floats | None) -> Floats:
    """Multiply by the weights, if there are any."""
    return values if weights is None else values * weights


def differ(sizes: Any) -> bool:
    """Whether some sizes are too unequal for one pooled variance to be safe."""
    return bool(sizes.max() > 1.2 * sizes.min())


def as_counts(totals: Any) -> Any:
    """Numbers of rows as integers, unless fractional weights have made them not so."""
    whole = np.rint(totals)
    return whole.astype(np.int64) if np.abs(totals - whole).max() < 1e-9 else totals


def working_units(anchors: Floats, spread: float) -> tuple[float, float]:
    """Choose a center and a scale, given one value from each cell.

    The center is the value nearest zero, so subtracting it never costs a cell
    more than its own rounding. The scale is a power of two, so dividing is exact.
    """
    center = float(anchors[np.argmin(np.abs(anchors))])
    extent = max(float(np.abs(anchors - center).max()), spread)
    if not extent:
        return center, 1.0
    return center, float(np.ldexp(1.0, np.frexp(extent)[1] - 1))


class CellDeviations(NamedTuple):
    """A variable's cell means, and each row's deviation from its own."""

    mean: Floats
    deviations: Floats
    center: float
    scale: float


def centre(
    values: Floats, cell: Ints, members: Ints, weights: Floats | None, total: Any
) -> CellDeviations:
    """Start from one member of each cell, so that a constant cell is exactly so."""
    anchors = values[members]
    deviations = values - anchors[cell]
    center, scale = working_units(anchors, max(deviations.max(), -deviations.min()))
    deviations /= scale
    offset = np.bincount(cell, weighted(deviations, weights)) / total
    deviations -= offset[cell]
    return CellDeviations(
        (anchors - center) / scale + offset, deviations, center, scale
    )


def summarize(
    y: Floats, cell: Ints, members: Ints, weights: RowWeights = UNWEIGHTED
) -> CellMoments:
    """The size, mean and sum of squares of each cell, in two passes."""
    n, total = weights.totals(cell)
    mean, deviations, center, scale = centre(y, cell, members, weights.product, total)
    squares = weighted(np.square(deviations, out=deviations), weights.product)
    return CellMoments(
        n, mean, np.bincount(cell, squares).astype(float), center, scale, total
    )


class Pooled(NamedTuple):
    """A variable's pooled summaries, and how each chunk's cell relates to them."""

    moments: CellMoments
    gaps: Floats  # its mean less the pooled one
    factors: Floats  # what converts its deviations to the new working units


def pool(chunks: Sequence[CellMoments], cell: Ints, members: Ints) -> Pooled:
    """Combine the summaries of several sets of rows (Chan, Golub and LeVeque, 1983).

    `cell` gives the combined cell of each chunk's cells in turn, and `members` picks
    one of those for each combined cell.
    """
    # A constant chunk has no scale of its own.
    scales = [c.scale for c in chunks if c.mean.any() or c.sum_sq.any()]
    centers = np.array([chunk.center for chunk in chunks])
    center, scale = working_units(centers, max(scales, default=0.0))
    means = np.concatenate(
        [(c.center - center) / scale + c.mean * c.scale / scale for c in chunks]
    )
    factors = np.concatenate(
        [np.full(len(c.n), min(c.scale / scale, 1)) for c in chunks]
    )
    weights = np.concatenate([chunk.weight for chunk in chunks])

    n = as_counts(np.bincount(cell, np.concatenate([chunk.n for chunk in chunks])))
    total = np.bincount(cell, weights)
    deviations = means - means[members][cell]
    offset = np.bincount(cell, weights * deviations) / total
    gaps = deviations - offset[cell]
    within = np.concatenate([chunk.sum_sq for chunk in chunks]) * factors**2
    sum_sq = np.bincount(cell, within + weights * gaps**2).astype(float)
    moments = CellMoments(n, means[members] + offset, sum_sq, center, scale, total)
    return Pooled(moments, gaps, factors)


class Triangles(NamedTuple):
    """The factors of the deviations from the cells' means, with y as a last column."""

    rows: Floats  # sorted by cell; each begins with zeros, up to its pivot
    cell: Ints  # of each row
    pivot: Ints  # the covariate that it frees of those before it
    residual_sum_sq: Floats  # by cell: what its own mean and slopes leave of y


class CovariateMoments(NamedTuple):
    """Summaries in working units, (x - center) / scale, with q covariates."""

    center: Floats  # q
    scale: Floats  # q
    mean: Floats  # cells x q
    overall_mean: Floats  # q; over all rows, whatever their precisions
    triangles: Triangles

    def centred(self, x: Floats) -> Floats:
        """Convert rows of raw values to working units about the overall mean."""
        return np.asarray((x - self.center) / self.scale - self.overall_mean)


# A share of a sum of squares, and a variance, that can be told from rounding error.
_LEAST_SHARE = 1e-14
_LEAST_VARIANCE = 1e-20


@dataclass(frozen=True)
class Statistics:
    """The cells' means, then their slope statistics, in working units."""

    value: Floats
    cell: Ints  # of each statistic
    weight: Any  # that cell's size, or the sum of its rows' precisions
    x: Floats  # statistics x covariates: what each slope is multiplied by
    residual_sum_sq: Floats  # by cell: what its own mean and slopes leave
    residual_df: Ints

    def __len__(self) -> int:
        return len(self.value)

    @property
    def var(self) -> Floats:
        """Each cell's residual variance; NaN if it has no degrees of freedom."""
        df = self.residual_df
        return self.residual_sum_sq / np.where(df > 0, df, np.nan)

    def variances(self, of_cells: Floats) -> Floats:
        """The variance of each statistic, given that of an observation in each cell."""
        return np.asarray(of_cells[self.cell] / self.weight)


def mean_statistics(y: CellMoments) -> Statistics:
    """The statistics of cells without covariates."""
    cell, no_x = np.arange(len(y.n)), np.empty((len(y.n), 0))
    return Statistics(y.mean, cell, y.weight, no_x, y.sum_sq, y.n - 1)


def slope_statistics(y: CellMoments, moments: CovariateMoments) -> Statistics:
    """The statistics of cells with covariates."""
    rows, cell, _, residual = moments.triangles
    scaled = rows / np.sqrt(y.weight[cell])[:, None]
    residual_df = np.maximum(y.n - 1 - np.bincount(cell, minlength=len(y.n)), 0)
    is_real = residual > _LEAST_SHARE * y.sum_sq
    centred_means = moments.mean - moments.overall_mean
    # Rounding must not make a constant covariate look as if it varied.
    centred_means[:, np.abs(centred_means).max(axis=0) ** 2 <= _LEAST_VARIANCE] = 0
    owner = np.append(np.arange(len(y.n)), cell)
    return Statistics(
        value=np.append(y.mean, scaled[:, -1]),
        cell=owner,
        weight=y.weight[owner],
        x=np.vstack([centred_means, scaled[:, :-1]]),
        residual_sum_sq=np.where(is_real, residual, 0.0),
        residual_df=residual_df,
    )


class Power(NamedTuple):
    """A further covariate, (x - origin) ** exponent, that stands after X's columns."""

    base: int  # the position of x
    exponent: int
    origin: float  # near the data, so that the powers are not nearly collinear

    def of(self, x: Floats) -> Floats:
        """Its values."""
        return (x - self.origin) ** self.exponent


@dataclass(frozen=True)
class Cells:
    """The size, mean and sum of squares of each occupied cell.

    Responses are held in working units, (y - center) / scale, so that neither a
    large offset nor an extreme unit costs digits.

    A covariate, or a column that is set aside, keeps its place among the columns as a
    factor with a single level.
    """

    names: list[Any]
    levels: list[pd.Index]  # those that occur, in order
    categories: list[pd.Index | None]  # a categorical's order, used or not
    ordered: list[bool]  # whether a factor is an ordered categorical
    codes: Ints  # cells x factors, sorted by row
    n: Ints  # not whole only if frequency weights were not
    mean: Floats
    sum_sq: Floats
    center: float
    scale: float
    weight: Any  # the sum of the rows' precisions, which is n if they have none
    n_omitted: int = 0
    omitted_labels: pd.DataFrame | None = None  # distinct, of the rows left out
    known_var: Floats | None = None  # given as exact, even for a cell of one
    covariates: list[int] = field(default_factory=list)  # positions among the columns
    of_covariates: CovariateMoments | None = None
    set_aside: list[int] = field(default_factory=list)  # such as a subject's identifier
    precision: int | None = None  # the position of that column, which is set aside
    link: str = ""  # the function of the response that these values are, if any
    response: str = ""  # its name, if it has one
    powers: dict[int, Power] = field(default_factory=dict)  # among the covariates
    stands_for: Floats | None = None  # each cell's trials, exposure or survey weight

    def __len__(self) -> int:
        return len(self.n)

    @property
    def factors(self) -> list[int]:
        """The positions of the columns that form the cells."""
        others = {*self.covariates, *self.set_aside}
        return [j for j in range(len(self.names)) if j not in others]

    @property
    def mass(self) -> Any:
        """How much each cell counts in an average with proportional weights."""
        return self.n if self.stands_for is None else self.stands_for

    @property
    def measured(self) -> list[int]:
        """The covariates that are columns of X. Their powers follow them."""
        return [k for k in self.covariates if k not in self.powers]

    @property
    def degrees(self) -> dict[int, int]:
        """The highest power of each covariate that has any."""
        return {power.base: power.exponent for power in self.powers.values()}

    @property
    def term_names(self) -> list[Any]:
        """What each column is called in a term."""
        names = list(self.names)
        for k, degree in self.degrees.items():
            is_word = str(names[k]).isidentifier()
            names[k] = f"poly({names[k] if is_word else f'`{names[k]}`'}, {degree})"
        return names

    def with_powers(self, x: Floats) -> Floats:
        """Add the powers to rows of the measured covariates."""
        powers = self.powers.values()
        columns = [own.of(x[:, self.covariates.index(own.base)]) for own in powers]
        return np.column_stack([x, *columns])

    def centred_at_means(self) -> "Cells":
        """Centre each power at that of its covariate's mean, and not at its own mean.

        Whatever holds at the covariates' means then lies on the fitted curve.
        """
        if not self.powers:
            return self
        moments, n_measured = self.covariate_moments, len(self.measured)
        means = moments.center + moments.scale * moments.overall_mean
        point = self.with_powers(means[None, :n_measured])[0]
        centre = moments._replace(overall_mean=(point - moments.center) / moments.scale)
        return replace(self, of_covariates=centre)

    @property
    def moments(self) -> CellMoments:
        """The summaries of the response."""
        return CellMoments(
            self.n, self.mean, self.sum_sq, self.center, self.scale, self.weight
        )

    @property
    def covariate_moments(self) -> CovariateMoments:
        """The summaries of the covariates, if there are any."""
        assert self.of_covariates is not None
        return self.of_covariates

    @cached_property
    def statistics(self) -> Statistics:
        """What a linear model is fitted to."""
        if not self.covariates:
            return mean_statistics(self.moments)
        return slope_statistics(self.moments, self.covariate_moments)

    @property
    def sizes(self) -> list[int]:
        """The number of levels of each factor."""
        return [len(levels) for levels in self.levels]

    @property
    def n_rows(self) -> int:
        """The number of observations."""
        n_rows: int = round(self.n.sum().item(), 9)
        return n_rows

    @property
    def var(self) -> Floats:
        """Sample variances; NaN for a cell of one."""
        if self.known_var is not None:
            return self.known_var
        return self.sum_sq / np.where(self.n > 1, self.n - 1, np.nan)

    @property
    def df_within(self) -> int:
        """Degrees of freedom of the pooled variance."""
        return self.n_rows - len(self)

    @property
    def pooled_var(self) -> float:
        """The within-cell mean square; NaN without replication."""
        return float(self.sum_sq.sum() / (self.df_within or np.nan))

    @property
    def grand_mean(self) -> float:
        """The mean of all observations."""
        return float(np.average(self.mean, weights=self.weight))

    @property
    def total_sum_sq(self) -> float:
        """The sum of squares about the grand mean."""
        between = np.sum(self.weight * (self.mean - self.grand_mean) ** 2)
        return float(self.sum_sq.sum() + between)

    @property
    def total_var(self) -> float:
        """The variance of all observations; 0 for a single one."""
        return self.total_sum_sq / max(self.n_rows - 1, 1)

    @property
    def filled_var(self) -> Floats:
        """Residual variances, with the pooled or total one for cells that have none."""
        statistics = self.statistics
        df = statistics.residual_df
        pooled = (
            statistics.residual_sum_sq.sum() / df.sum() if df.any() else self.total_var
        )
        return np.where(df > 0, statistics.var if self.covariates else self.var, pooled)

    @property
    def rounding(self) -> float:
        """A bound on the norm of the responses' rounding errors, in working units."""
        largest = abs(self.center) / self.scale + np.abs(self.mean).max() + 2
        return float(np.sqrt(self.weight.sum()) * np.finfo(float).eps * largest)

    def covariate_spreads(self) -> Floats:
        """Each covariate's mean and standard deviation, in its working units."""
        moments = self.covariate_moments
        within = np.sum(moments.triangles.rows[:, :-1] ** 2, axis=0)
        between = self.weight @ (moments.mean - moments.overall_mean) ** 2
        return np.array(
            [moments.overall_mean, np.sqrt((within + between) / self.weight.sum())]
        )

    def centred(self, x: Sequence[Floats]) -> Floats:
        """Columns of covariates as a matrix, in working units about their means."""
        if not self.covariates:
            return np.empty((0, 0))
        return self.covariate_moments.centred(np.column_stack(x))

    def working(self, y: Floats) -> Floats:
        """Convert responses to working units."""
        return (y - self.center) / self.scale

    def location(self, values: Floats) -> Floats:
        """Convert means from working units to the response's."""
        return self.center + self.scale * values

    def squared(self, values: Floats) -> Floats:
        """Convert variances from working units to the response's."""
        with np.errstate(over="ignore"):
            return values * self.scale * self.scale

    def occurring(self, factors: Sequence[int]) -> Ints:
        """The combinations of some factors' levels that occur, sorted."""
        codes = self.codes[:, list(factors)]
        return codes[group_rows(list(codes.T), len(codes))[1]]

    def index(self, codes: Ints, factors: Sequence[int]) -> pd.Index:
        """Label rows of codes, whose columns are the given factors."""
        names = [self.names[factor] for factor in factors]
        levels = [self.levels[factor] for factor in factors]
        if not factors:  # a model of random terms or covariates alone
            return pd.Index(["all"] * len(codes))
        if len(factors) == 1:
            return levels[0].take(codes[:, 0]).set_names(names)
        return pd.MultiIndex(levels, list(codes.T), names=names, verify_integrity=False)

    def labels(self, which: Bools | slice = slice(None)) -> pd.Index:
        """The labels of some cells, by default all."""
        return self.index(self.codes[which][:, self.factors], self.factors)

    def joined_names(self, columns: Sequence[int], between: str = ", ") -> str:
        """The names of some columns, with commas or something else between them."""
        return between.join(str(self.names[column]) for column in columns)

    def to_frame(self) -> pd.DataFrame:
        """The table that users see as `cells_`."""
        columns = {
            "n": self.n,
            "mean": self.location(self.mean),
            "var": self.squared(self.var),
        }
        return pd.DataFrame(columns, index=self.labels())


def numbered_cells(moments: CellMoments) -> Cells:
    """The cells of one factor whose levels are 0, 1, 2 and so on."""
    size = len(moments.n)
    return Cells(
        names=["group"],
        levels=[pd.RangeIndex(size)],
        categories=[None],
        ordered=[False],
        codes=np.arange(size)[:, None],
        **moments._asdict(),
    )


def name_empty_cells(cells: Cells) -> str:
    """A sentence naming the first few empty cells; empty if there is none."""
    factors = cells.factors
    n_empty = grid_size(cells.sizes, factors) - len(cells)
    if not n_empty:
        return ""
    occupied = set(map(tuple, cells.codes[:, factors].tolist()))
    grid = product(*(range(cells.sizes[factor]) for factor in factors))
    first = np.array(list(islice((row for row in grid if row not in occupied), 8)))
    more = f" and {n_empty - len(first):,} more" if n_empty > len(first) else ""
    return f"Empty cells: {listing(cells.index(first, factors))}{more}. "


def _determines(cells: Cells, child: int, parent: int) -> bool:
    """Whether each of one factor's levels occurs under only one of another's."""
    child_codes, parent_codes = cells.codes[:, child], cells.codes[:, parent]
    parent_of = np.zeros(cells.sizes[child], dtype=int)
    parent_of[child_codes] = parent_codes
    return bool((parent_of[child_codes] == parent_codes).all())


def find_parents(cells: Cells, terms: Sequence[Term] = ()) -> dict[int, list[int]]:
    """For each factor, those in which the data or the model's terms nest it."""
    factors = [factor for factor in cells.factors if cells.sizes[factor] > 1]

    def is_nested(child: int, parent: int) -> bool:
        own_terms = [term for term in terms if child in term]
        by_model = bool(own_terms) and all(parent in term for term in own_terms)
        return by_model or _determines(cells, child, parent)

    pairs = {(a, b) for a in factors for b in factors if a != b and is_nested(a, b)}
    for middle in factors:  # a parent's parent is a parent too
        children = [child for child in factors if (child, middle) in pairs]
        parents = [parent for parent in factors if (middle, parent) in pairs]
        pairs.update(product(children, parents))
    # Two factors that are nested in each other are confounded, and neither is a parent.
    return {
        child: [p for p in factors if (child, p) in pairs and (p, child) not in pairs]
        for child in cells.factors
    }
