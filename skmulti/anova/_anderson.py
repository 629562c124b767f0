"""The k-sample Anderson-Darling criterion (Scholz and Stephens, 1987).

Their equations 6 and 7 are Σ_g Σ_j w_j (M_gj - n_g p_j)² / n_g. Here M_gj counts the
rows of group g up to the j-th distinct value, and p_j is the pooled share up to it.
"""

import numpy as np
from scipy import optimize

from .._core.typing import Floats, Ints
from .._fit.permutation import shuffled

# With up to this many groups x distinct values for each row, their table is quickest.
_MAX_TABLE_PER_ROW = 3


class Criterion:
    """The criterion for any assignment of the sorted responses to groups.

    `ties` counts the rows at each distinct value, and `n` those in each group.
    """

    def __init__(self, ties: Ints, n: Ints, midrank: bool) -> None:
        self.ties = ties
        self.n = n
        self.midrank = midrank
        self.n_rows = int(ties.sum())
        # The part of a value's own rows that counts as up to that value.
        self.own = 0.5 if midrank else 1.0
        self.pooled = (np.cumsum(ties) - (1 - self.own) * ties) / self.n_rows
        self.variance = self.pooled * (1 - self.pooled)
        scale = 1.0
        if midrank:
            self.variance -= ties / (4 * self.n_rows)
            scale -= 1 / self.n_rows
        divisor = np.where(self.variance > 0, self.variance, np.inf)
        self.weights = ties / self.n_rows / divisor * scale
        self._value = np.repeat(np.arange(len(ties)), ties)  # of each row

    @property
    def has_ties(self) -> bool:
        """Whether any two responses are equal."""
        return len(self.ties) < self.n_rows

    @property
    def rounding(self) -> float:
        """A bound on how far rounding can part two equal values of the criterion."""
        return 1e-12 + 1e-15 * self.n_rows

    def __call__(self, groups: Ints) -> Floats:
        """The criterion for each row of groups, given in the order of the values."""
        if len(self.n) * len(self.ties) <= _MAX_TABLE_PER_ROW * self.n_rows:
            return self._from_table(groups)
        return self._from_ranks(groups)

    def _from_table(self, groups: Ints) -> Floats:
        """Follow the definition, in time proportional to groups x distinct values."""
        n_draws, n_groups, n_values = len(groups), len(self.n), len(self.ties)
        entries = (
            groups.astype(np.intp, copy=False) + n_groups * np.arange(n_draws)[:, None]
        )
        entries *= n_values
        entries += self._value
        counts = np.bincount(entries.ravel(), minlength=n_draws * n_groups * n_values)
        counts = counts.reshape(n_draws, n_groups, n_values)
        gaps = counts * (self.own - 1)
        gaps += counts.cumsum(axis=2)
        gaps -= np.outer(self.n, self.pooled)
        gaps *= gaps
        return np.asarray(gaps @ self.weights @ (1 / self.n))

    def _from_ranks(self, groups: Ints) -> Floats:
        """Sum over rows instead, in the time of one sort.

        The criterion is Σ_g Σ_j w_j M_gj² / n_g, less the same sum for one group of all
        the rows. M_gj² counts pairs of rows, so each pair adds the weights from its
        larger row on, and a group's r-th row is the larger in 2r - 1 ordered pairs.
        The two sums are subtracted row by row, which keeps every term small.
        """
        # NumPy sorts integers of up to 16 bits in linear time.
        codes = groups.astype(np.min_scalar_type(len(self.n)))
        values = self._value[np.argsort(codes, axis=1, kind="stable")]
        group_size = np.repeat(self.n, self.n)
        position = np.arange(self.n_rows)
        rank = position - np.repeat(np.cumsum(self.n) - self.n, self.n) + 1

        onward = _sums_after(self.weights) + self.own * self.weights
        pooled_pairs = (2 * np.cumsum(self.ties) - self.ties) / self.n_rows
        excess_pairs = (2 * rank - 1) / group_size - pooled_pairs[values]
        total: Floats = np.sum(excess_pairs * onward[values], axis=1)
        if not self.midrank:
            return total

        # Two rows at one value add a quarter of its weight, where `onward` has a half.
        tied_pairs: int | Ints = 1
        if self.has_ties:
            begins_run = (rank == 1) | (np.diff(values, axis=1, prepend=-1) != 0)
            run_start = np.maximum.accumulate(np.where(begins_run, position, 0), axis=1)
            tied_pairs = 2 * (position - run_start) + 1
        excess_ties = tied_pairs / group_size - (self.ties / self.n_rows)[values]
        return np.asarray(
            total - np.sum(excess_ties * self.weights[values], axis=1) / 4
        )

    def draw(self, rng: np.random.Generator, size: int) -> Floats:
        """The criterion under random permutations."""
        return self(shuffled(np.repeat(np.arange(len(self.n)), self.n), rng, size))

    def scores(self) -> Floats:
        """Rows x values, whose between-group sum of squares is the criterion."""
        steps = np.arange(len(self.ties))
        value = self._value[:, None]
        up_to = (value < steps) + self.own * (value == steps)
        return np.asarray((up_to - self.pooled) * np.sqrt(self.weights))

    def of_lone_row(self) -> Floats:
        """The criterion when one row stands against the rest, for each of its values.

        It comes from the squared norm of that row's `scores`, without their matrix.
        """
        below = self.weights * self.pooled**2
        at = self.weights * (self.own - self.pooled) ** 2
        above = self.weights * (1 - self.pooled) ** 2
        squared_norm = np.cumsum(below) - below + at + _sums_after(above)
        return np.asarray(squared_norm * self.n_rows / (self.n_rows - 1))


def _sums_after(values: Floats) -> Floats:
    """The sum of the later values, at each position."""
    return np.append(np.cumsum(values[:0:-1])[::-1], 0.0)


_MAX_WEIGHTS = 500
_LIMIT_VARIANCE = 2 * (np.pi**2 / 3 - 3)  # for each degree of freedom, without ties


def null_variance(n: Ints) -> float:
    """The criterion's variance without ties (Scholz and Stephens, 1987, equation 4)."""
    k = len(n)
    n_rows = float(n.sum())
    inverse = np.sum(1 / n)
    harmonic_tails = np.cumsum(1 / np.arange(n_rows - 1, 0, -1))
    h = harmonic_tails[-1]
    g = np.sum(harmonic_tails[:-1] / np.arange(2, n_rows))

    cubic = (4 * g - 6) * (k - 1) + (10 - 6 * g) * inverse
    quadratic = (2 * g - 4) * k**2 + 8 * h * k + (2 * g - 14 * h - 4) * inverse
    quadratic += 4 * g - 8 * h - 6
    linear = (6 * h + 2 * g - 2) * k**2 + (4 * h - 4 * g + 6) * k
    linear += (2 * h - 6) * inverse + 4 * h
    constant = (2 * h + 6) * k**2 - 4 * h * k
    numerator = np.polyval([cubic, quadratic, linear, constant], n_rows)
    return float(numerator / ((n_rows - 1) * (n_rows - 2) * (n_rows - 3)))


def chi2_mixture_tail(x: float, weights: Floats, df: int) -> float:
    """P(Σ weights · χ²(df) > x), by a contour integral through the saddle point."""
    x = x / weights.max() / 2
    weights = weights / weights.max()
    if x <= 1e-9:
        return 1.0

    def slope(s: float) -> float:
        return float(df / 2 * np.sum(weights / (1 - weights * s)) - x - 1 / s)

    saddle = optimize.brentq(slope, 1e-12, 1 - 1e-15)
    curvature = df / 2 * np.sum((weights / (1 - weights * saddle)) ** 2) + saddle**-2
    width = curvature**-0.5
    step = 0.04
    u = np.arange(step / 2, 12, step)
    # A hyperbola, on which the integrand decays without crossing a singularity.
    s = saddle + width * (1j * np.sinh(u) + 0.5 * (np.cosh(u) - 1))
    ds = width * (1j * np.cosh(u) + 0.5 * np.sinh(u))
    log_mgf = -df / 2 * np.log(1 - np.outer(s, weights)).sum(axis=1)
    integral = np.sum(np.exp(log_mgf - s * x) * ds / s).imag * step / np.pi
    return float(np.clip(integral, 0, 1))


def _binned(criterion: Criterion) -> Criterion:
    """Merge neighbouring values, leaving each heavy tie a bin of nearly its own."""
    ties = criterion.ties
    angle = np.arcsin(np.sqrt((np.cumsum(ties) - ties / 2) / criterion.n_rows))
    bins = (angle * (2 * _MAX_WEIGHTS) / np.pi).astype(int)
    merged = np.bincount(bins, ties).astype(np.intp)
    return Criterion(merged[merged > 0], criterion.n, criterion.midrank)


def _limit_weights(criterion: Criterion) -> Floats:
    """The weights of the chi-squares in the criterion's limit.

    Without ties they are 1 / (j(j + 1)). With ties they are the eigenvalues of a
    Brownian bridge seen at the distinct values only.
    """
    if not criterion.has_ties:
        j = np.arange(1.0, _MAX_WEIGHTS + 1)
        return np.asarray(1 / (j * (j + 1)))
    if len(criterion.ties) > _MAX_WEIGHTS:
        criterion = _binned(criterion)
    share = criterion.ties / criterion.n_rows
    up_to = np.triu(np.ones((len(share), len(share))))
    np.fill_diagonal(up_to, criterion.own)
    scores = (up_to - criterion.pooled) * np.sqrt(np.outer(share, criterion.weights))
    return np.asarray(np.linalg.svd(scores, compute_uv=False) ** 2)


def limit_tail(criterion: Criterion, value: float, sd: float) -> float:
    """The limit's tail, once it has the criterion's finite-sample mean and spread."""
    df = len(criterion.n) - 1
    mean = float(df)
    if criterion.has_ties:
        finite_sample = criterion.n_rows / (criterion.n_rows - 1)
        mean *= finite_sample * float(criterion.weights @ criterion.variance)
    shrinkage = sd / np.sqrt(df * _LIMIT_VARIANCE)
    weights = _limit_weights(criterion)
    matched_value = df * weights.sum() + (value - mean) / shrinkage
    return chi2_mixture_tail(matched_value, weights, df)
