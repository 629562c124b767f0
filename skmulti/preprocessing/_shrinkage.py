"""Shrink the means of many categories towards their common mean.

The model is the one-way random-effects model: true means vary about one mean, and rows
vary about their true mean. The ratio of those two variances is fitted by restricted
maximum likelihood. Categories of one size enter it alike, so the fit takes a time that
depends on the number of distinct sizes alone.
"""

from typing import NamedTuple

import numpy as np

from .._core.typing import Floats, Ints
from .._numerics.roots import minimize_from_grid

_LOG_RATIOS = np.linspace(-16, 20, 73)


class Shrunken(NamedTuple):
    """The best predictions of the true means."""

    means: Floats
    center: float  # the prediction for an unseen category


class _SizeClasses:
    """The categories' means, summarised for each distinct size."""

    def __init__(self, n: Ints, mean: Floats, within_sum_sq: float) -> None:
        counts = np.bincount(n)
        self.size = np.flatnonzero(counts)
        self.count = counts[self.size]
        average = np.bincount(n, mean) / np.maximum(counts, 1)
        self.mean = average[self.size]
        self.sum_sq = np.bincount(n, (mean - average[n]) ** 2)[self.size]
        self.within_sum_sq = within_sum_sq
        self.n_rows = int(n.sum())

    def precisions(self, ratio: Floats | float) -> Floats:
        """Those of a category's mean, with a row for each ratio of the variances."""
        return np.asarray(1 / np.add.outer(ratio, 1 / self.size))

    def center(self, precisions: Floats) -> Floats:
        """The precision-weighted mean of all categories."""
        return np.asarray(
            precisions @ (self.count * self.mean) / (precisions @ self.count)
        )

    def deviance(self, ratio: Floats | float) -> Floats:
        """Twice the negative restricted log-likelihood, less a constant."""
        precisions = self.precisions(ratio)
        offsets = self.mean - self.center(precisions)[..., None]
        between = np.sum(precisions * (self.sum_sq + self.count * offsets**2), axis=-1)
        fit = (self.n_rows - 1) * np.log(self.within_sum_sq + between)
        volume = np.log(precisions @ self.count) - np.log(precisions) @ self.count
        return np.asarray(fit + volume)


def _best_ratio(sizes: _SizeClasses) -> float:
    def loss(log_ratio: Floats) -> Floats:
        return sizes.deviance(np.exp(log_ratio))

    deviances = loss(_LOG_RATIOS)
    # If every category has one row, all ratios fit alike, and none is evidence.
    if sizes.deviance(0.0) <= deviances.min() + 1e-9 * sizes.n_rows:
        return 0.0
    return float(np.exp(minimize_from_grid(loss, _LOG_RATIOS, deviances)[0]))


def shrink(n: Ints, mean: Floats, sum_sq: Floats) -> Shrunken:
    """Shrink means, given each category's size and sum of squares."""
    if not np.ptp(mean):
        return Shrunken(mean, float(mean[0]))
    sizes = _SizeClasses(n, mean, float(sum_sq.sum()))
    ratio = _best_ratio(sizes)
    center = float(sizes.center(sizes.precisions(ratio)))
    own_share = ratio * n / (ratio * n + 1)
    return Shrunken(center + own_share * (mean - center), center)
