"""A reference profile, for samples that lack different features."""

import numpy as np

from .._core.typing import Floats
from ._sample_transformer import MIN_GENES_TO_JUDGE
from ._samples import Samples

_N_ROUNDS = 3
_FAINTER = 0.3  # standard deviations of the profile
_NOTABLE_BIAS = 0.05  # the same


def _median(values: Floats) -> float:
    present = values[~np.isnan(values)]
    return float(np.median(present)) if present.size else np.nan


def shifts_from(profile: Floats, samples: Samples) -> Floats:
    """Each sample's median difference from a profile, over the features of both."""
    return np.array([_median(row - profile) for row in samples.rows()])


def learn_profile(samples: Samples) -> Floats:
    """Each feature's mean in the samples that have it, once their levels agree.

    The levels and the profile depend on each other, so they are found in turns.
    """
    profile = np.zeros(len(samples.genes))
    for _ in range(_N_ROUNDS):
        shifts = shifts_from(profile, samples)
        shifts -= np.nanmean(shifts)
        totals, counts = np.zeros((2, len(profile)))
        for row, shift in zip(samples.rows(), shifts, strict=True):
            is_present = ~np.isnan(row)
            totals += np.where(is_present, row - shift, 0)
            counts += is_present
        profile = totals / np.where(counts > 0, counts, np.nan)
    return profile


def faint_missing_notes(samples: Samples) -> list[str]:
    """Notice faint features that go missing, and more so in some samples."""
    n_missing = sum(np.isnan(row).astype(int) for row in samples.rows())
    n_missing = np.where(n_missing < len(samples.names), n_missing, 0)
    if np.count_nonzero(n_missing) < MIN_GENES_TO_JUDGE:
        return []
    profile = learn_profile(samples)
    level, spread = np.nanmean(profile), np.nanstd(profile)
    level_of_missing = np.nansum(n_missing * profile) / n_missing.sum()
    medians = [_median(profile[~np.isnan(row)]) for row in samples.rows()]
    bias = np.nanmax(medians) - np.nanmin(medians)
    if level - level_of_missing <= _FAINTER * spread or bias <= _NOTABLE_BIAS * spread:
        return []
    return [
        "The missing values are mostly of faint features, so a sample that lacks more "
        f"of them seems brighter than it is, here by up to {bias:.2g}. Pass "
        'method="median_ratio", which compares each feature with itself.'
    ]
