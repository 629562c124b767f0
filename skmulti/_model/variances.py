"""The variances of a model's independent parts, their df, and why there may be none."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .._core.messages import listing
from .._core.typing import Floats, Ints
from .._numerics.tails import welch_johansen
from .cells import Cells
from .leverages import Leverages
from .linear.weighted import WeightedFit

KENWARD_ROGER, SATTERTHWAITE = "Kenward-Roger", "Satterthwaite"
# Outside this range, Kenward and Roger's scaling of F has broken down.
_LEAST_SCALE, _MOST_SCALE = 0.2, 1.25


class JointTest(NamedTuple):
    """How to refer a Wald statistic, divided by its df, to the F distribution."""

    scale: float
    df_error: float
    has_fallen_back: bool = False


class Approximation(NamedTuple):
    """How the covariance of a model's parts varies from sample to sample."""

    method: str
    # Its change along independent errors of variance 1 in the parameters.
    slopes: Floats
    plain: Floats  # that covariance before any adjustment, which makes it the identity
    least_df: float = 0.0  # if it has one, the df also stay finite

    @property
    def kind(self) -> str:
        """How the variances were estimated, for a title."""
        return f"{self.method} df"

    def instability(self, loadings: Floats) -> Floats:
        """For each function: its variance squared, over its degrees of freedom."""
        changes = [
            np.sum((loadings @ slope) * loadings, axis=1) for slope in self.slopes
        ]
        plain = np.sum((loadings @ self.plain) * loadings, axis=1)
        adjustment = np.sum(loadings**2, axis=1) / np.where(plain > 0, plain, 1)
        instability = np.sum(np.square(changes), axis=0) / 2 * adjustment**2
        if not self.least_df:
            return np.asarray(instability)
        squared = np.sum(loadings**2, axis=1) ** 2
        return np.asarray(np.clip(instability, squared / 1e9, squared / self.least_df))

    def joint(self, loadings: Floats) -> JointTest:
        """The reference for the test that some independent functions are all zero."""
        if self.method == SATTERTHWAITE:
            left = np.linalg.svd(loadings, full_matrices=False)[0]
            return JointTest(1.0, self._mean_df(left.T @ loadings))
        basis = np.linalg.qr(loadings.T)[0]
        lower = np.linalg.cholesky(basis.T @ self.plain @ basis)
        whitened = np.linalg.solve(lower, basis.T)
        return _kenward_roger(whitened @ self.slopes @ whitened.T)

    def _mean_df(self, axes: Floats) -> float:
        """Match F's mean to that of its squares, as Fai and Cornelius (1996) do."""
        df = np.sum(axes**2, axis=1) ** 2 / self.instability(axes)
        if len(df) == 1 or df.min() <= 2:
            return float(df[0] if len(df) == 1 else min(df.mean(), 2))
        mean = np.sum(df / (df - 2))
        return float(2 * mean / (mean - len(df)))


def _kenward_roger(changes: Floats) -> JointTest:
    """Match two moments of F, given the relative changes in a covariance."""
    q = changes.shape[1]
    a1 = float(np.sum(np.trace(changes, axis1=1, axis2=2) ** 2))
    a2 = float(np.sum(changes**2))
    # If the whole covariance moves in proportion, as in one error stratum, F is exact.
    unscaled = JointTest(1.0, 2 * q / a2)
    if q * a2 - a1 <= 1e-8 * a1:
        return unscaled
    b = (a1 + 6 * a2) / (2 * q)
    g = ((q + 1) * a1 - (q + 4) * a2) / ((q + 2) * a2)
    c1, c2, c3 = np.array([g, q - g, q + 2 - g]) / (3 * q + 2 * (1 - g))
    with np.errstate(divide="ignore", invalid="ignore"):
        q_rho = ((1 - a2 / q) / (1 - c2 * b)) ** 2 * (1 + c1 * b) / (1 - c3 * b)
        df = 4 + (q + 2) / (q_rho - 1)
        scale = df * (1 - a2 / q) / (df - 2)
    if df > 1 and _LEAST_SCALE < scale < _MOST_SCALE:
        return JointTest(float(scale), float(df))
    return unscaled._replace(has_fallen_back=True)


class ErrorTerm(NamedTuple):
    """A residual sum of squares, in working units."""

    sum_sq: float
    df: int

    @property
    def variance(self) -> float:
        """The mean square; NaN if it is zero or has no df, and so supports no test."""
        return self.sum_sq / self.df if self.df and self.sum_sq else np.nan

    def notes(self) -> list[str]:
        """Say why there is no variance, if so."""
        if not self.df:
            return [
                "The model fits every observation, so no residual degrees of freedom "
                "remain and its tests are NaN. Replicate the cells, or assume that "
                "the factors do not interact with max_order=1."
            ]
        if not self.sum_sq:
            return [
                "The residual variance is zero, so the tests are NaN. Check that y "
                "was not rounded, averaged or copied within cells."
            ]
        return []


def error_term(cells: Cells, fit: WeightedFit | None = None) -> ErrorTerm:
    """The variation within cells, plus what a fit weighted by size leaves over."""
    within = float(cells.statistics.residual_sum_sq.sum())
    if fit is None:
        return ErrorTerm(within, cells.statistics.residual_df.sum().item())
    misfit = float(fit.residuals @ fit.residuals)
    # A cell's own residual counts as zero below this share of its sum of squares.
    noise = 16 * cells.rounding + 1e-7 * np.sqrt(cells.sum_sq.sum())
    if not within and np.sqrt(misfit) < noise:
        misfit = 0.0
    return ErrorTerm(within + misfit, max(cells.n_rows - fit.space.rank, 0))


class Spread(NamedTuple):
    """The variances of some estimates, as sums over independent cells."""

    variance: Floats
    instability: Floats  # the sum of each cell's squared share over its df


@dataclass(frozen=True)
class Variances:
    """The estimated variances of the independent parts that estimates are made of.

    The parts are the cells' statistics. With subjects, each statistic is a vector, and
    has `rank` parts in a row.
    """

    values: Floats  # of each part; NaN where it is unknown
    cell: Ints  # of each part
    cell_df: Any  # whole numbers, unless they are approximate
    notes: list[str]
    pooled_df: float | None = None  # None if each cell has its own variance
    rank: int | None = None
    # If the df come from no sum over cells:
    approximation: Approximation | Leverages | None = None

    @cached_property
    def by_cell(self) -> sparse.csr_array:
        """The variances, as parts x cells."""
        entries = np.arange(len(self.cell)), self.cell
        shape = len(self.cell), len(self.cell_df)
        return sparse.csr_array((self.values, entries), shape=shape)

    def spread(self, loadings: sparse.csr_array) -> Spread:
        """That of the functions which have these loadings on the parts."""
        if self.approximation is not None:
            dense = loadings.toarray() * np.sqrt(self.values)
            instability = self.approximation.instability(dense)
            variance = np.where(np.isnan(instability), np.nan, np.sum(dense**2, axis=1))
            return Spread(variance, instability)
        shares = loadings.power(2) @ self.by_cell
        instability = shares.power(2) @ (1 / np.maximum(self.cell_df, 1))
        return Spread(shares @ np.ones(len(self.cell_df)), instability)

    def df(self, spread: Spread) -> Floats:
        """The pooled degrees of freedom, or else Satterthwaite's."""
        if self.pooled_df is not None:
            return np.where(spread.variance > 0, self.pooled_df, np.nan)
        positive = np.where(spread.instability > 0, spread.instability, np.nan)
        return np.asarray(spread.variance**2 / positive)

    def joint(self, root: Floats) -> JointTest:
        """The reference for a joint test, given a root of the functions' covariance."""
        if self.pooled_df is not None:
            return JointTest(1.0, self.pooled_df)
        if self.approximation is not None:
            return JointTest(*self.approximation.joint(root))
        q, basis = len(root), np.linalg.qr(root.T)[0]
        cells = np.unique(self.cell[basis.any(axis=1)])
        parts = [basis[self.cell == cell] for cell in cells]
        terms = [np.sum((part @ part.T) ** 2) + np.sum(part**2) ** 2 for part in parts]
        instability = float(terms @ (1 / self.cell_df[cells])) / 2
        divisor, df_error = welch_johansen(q, instability)
        return JointTest(q / divisor, df_error)


def pooled_variances(cells: Cells, error: ErrorTerm) -> Variances:
    """One variance for the observations of all cells."""
    statistics = cells.statistics
    values = error.variance / statistics.weight
    return Variances(
        values, statistics.cell, statistics.residual_df, error.notes(), error.df
    )


def cell_variances(
    cells: Cells, sum_sq: Floats | None = None, df: Any = None
) -> Variances:
    """Each cell's own variance; by default, that about its own mean and slopes."""
    statistics = cells.statistics
    sum_sq = statistics.residual_sum_sq if sum_sq is None else sum_sq
    df = statistics.residual_df if df is None else df
    values = statistics.variances(sum_sq / np.where(df > 0, df, np.nan))
    return Variances(values, statistics.cell, df, _variance_notes(cells, sum_sq, df))


def shares_slopes(cells: Cells, fit: WeightedFit | None) -> bool:
    """Whether a model with covariates is smaller than the cells' own regressions."""
    return bool(cells.covariates) and fit is not None and not fit.space.is_saturated


def residual_variances(cells: Cells, fit: WeightedFit | None) -> Variances:
    """Each cell's variance about a fitted model, if that has covariates.

    A slope that is wrong for a cell makes the estimates noisier than the cell's own
    regression would show. The df are the cell's size less its leverage.
    """
    if fit is None or not shares_slopes(cells, fit):
        return cell_variances(cells)
    statistics = cells.statistics
    misfit = np.bincount(statistics.cell, fit.residuals**2)
    misfit[np.sqrt(misfit) < 16 * cells.rounding] = 0
    df = np.round(cells.n - np.bincount(statistics.cell, fit.leverage), 10)
    return cell_variances(
        cells, statistics.residual_sum_sq + misfit, np.where(df >= 1, df, 0)
    )


# A variance on one degree of freedom is at least this share of the pooled one.
_PAIR_FLOOR = 0.1


def with_floors(cells: Cells, own: Variances, of_pairs: bool) -> Variances:
    """Give single rows and tied cells, and perhaps pairs, some of the pooled variance.

    It is as if a cell without a variance had one more observation, with the pooled
    spread. Its degrees of freedom do not grow.
    """
    df, weight = own.cell_df, cells.statistics.weight
    variance = np.nan_to_num(own.values * weight)[: len(cells)]
    if not variance.any():
        return own
    floor = np.where(variance > 0, 0, 1 / (df + 1))
    if of_pairs:
        floor[(df > 0) & (df < 2)] = _PAIR_FLOOR
    floor *= np.average(variance, weights=df)
    return replace(own, values=np.fmax(own.values, floor[own.cell] / weight), notes=[])


def _variance_notes(cells: Cells, sum_sq: Floats, df: Floats) -> list[str]:
    """Name the cells that cannot estimate a variance of their own."""
    if not cells.df_within:
        return [
            f"Every cell has one observation ({listing(cells.labels())}), so no "
            "residual degrees of freedom remain and no cell has a variance. The tests "
            "are NaN. Replicate the cells, or assume equal variances and additive "
            "effects with Anova(max_order=1)."
        ]
    notes = []
    if (single := cells.n == 1).any():
        notes.append(
            f"Cells with one observation have no variance: "
            f"{listing(cells.labels(single))}. Results that need it are NaN; merge "
            "levels or drop those rows to get them."
        )
    has_df = df > 0
    if (too_few := ~single & ~has_df).any():
        notes.append(
            "A cell needs two more observations than there are covariates to have a "
            f"variance of its own, and these have fewer: "
            f"{listing(cells.labels(too_few))}"
            ". Results that need it are NaN; use fewer covariates, or equal variances."
        )
    if (constant := has_df & (sum_sq == 0)).any():
        notes.append(
            f"Cells with zero variance: {listing(cells.labels(constant))}. Their "
            "means count as exact, which overstates the evidence if the ties come "
            "from rounding. Results that rest on such cells alone are NaN."
        )
    return notes
