"""A mean profile of the genes, and each sample's shift from it."""

from collections.abc import Callable, Iterable

import numpy as np

from .._core.typing import Floats
from ._sample_transformer import MIN_GENES_TO_JUDGE

LogRows = Callable[[], Iterable[Floats]]  # gives each sample in turn, with NaN in gaps

_N_ROUNDS = 3
_N_STABLE_ROUNDS = 10


def median_present(values: Floats) -> float:
    """The median of the values that are not missing."""
    present = values[~np.isnan(values)]
    return float(np.median(present)) if present.size else np.nan


def shifts_from(profile: Floats, rows: LogRows) -> Floats:
    """Each sample's median difference from a profile, over the genes of both."""
    return np.array([median_present(row - profile) for row in rows()])


def _moments(rows: LogRows, profile: Floats) -> tuple[Floats, Floats, Floats]:
    """Each gene's number of values, mean and variance, once the levels agree."""
    shifts = shifts_from(profile, rows)
    shifts -= np.nanmean(shifts)
    counts, means, sum_sq = np.zeros((3, len(profile)))
    for row, shift in zip(rows(), shifts, strict=True):
        deviations = row - shift - means
        is_present = ~np.isnan(deviations)
        deviations[~is_present] = 0
        counts += is_present
        steps = deviations / np.maximum(counts, 1)
        means += steps
        sum_sq += deviations * (deviations - steps)
    means[counts == 0] = np.nan
    return counts, means, sum_sq / np.maximum(counts - 1, 1)


def learn_profile(rows: LogRows, n_genes: int) -> Floats:
    """Each gene's mean in the samples that have it, once their levels agree.

    The levels and the profile depend on each other, so they are found in turns.
    """
    profile: Floats = np.zeros(n_genes)
    for _ in range(_N_ROUNDS):
        _, profile, _ = _moments(rows, profile)
    return profile


def stable_profile(rows: LogRows, n_genes: int) -> Floats:
    """The profile of the half of the genes that vary least, with NaN for the rest.

    A gene that differs between classes varies more, so it drops out although no label
    is seen. One with many gaps is left out, since it could seem stable by chance.
    """
    profile = learn_profile(rows, n_genes)
    if np.count_nonzero(~np.isnan(profile)) < MIN_GENES_TO_JUDGE:
        return profile
    for _ in range(_N_STABLE_ROUNDS):
        counts, means, variances = _moments(rows, profile)
        is_usual = counts >= np.median(counts[counts > 0])
        is_stable = is_usual & (variances <= np.median(variances[is_usual]))
        has_settled = np.array_equal(is_stable, ~np.isnan(profile))
        profile = np.where(is_stable, means, np.nan)
        if has_settled:
            break
    return profile
