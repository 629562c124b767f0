"""Remove the differences in level, spread or distribution between samples.

Missing values are taken to be missing at random, so the values that a sample has are
spread evenly over the whole distribution.
"""

from collections.abc import Iterator
from functools import partial
from itertools import compress

import numpy as np
from scipy import stats

from .._base.estimator import estimator_class
from .._core.params import check_choice
from .._core.typing import Bools, Floats
from ._profiles import (
    LogRows,
    learn_profile,
    median_present,
    shifts_from,
    stable_profile,
)
from ._sample_transformer import (
    MIN_GENES_TO_JUDGE,
    Normalized,
    SampleRows,
    SampleTransformer,
)

_FAINTER = 0.3  # standard deviations of the profile
_NOTABLE_BIAS = 0.05  # the same


def _above_the_floor(samples: SampleRows) -> Iterator[Floats]:
    """Each sample without the value that it gives to all its undetected genes."""
    for row in samples.rows():
        on_floor = row == np.fmin.reduce(row)
        has_floor = 1 < np.count_nonzero(on_floor) < np.count_nonzero(~np.isnan(row))
        yield np.where(on_floor, np.nan, row) if has_floor else row


def faint_missing_notes(samples: SampleRows) -> list[str]:
    """Notice faint features that go missing, and more so in some samples."""
    n_missing = sum(np.isnan(row).astype(int) for row in samples.rows())
    n_missing = np.where(n_missing < len(samples.names), n_missing, 0)
    if np.count_nonzero(n_missing) < MIN_GENES_TO_JUDGE:
        return []
    profile = learn_profile(samples.rows, len(samples.genes))
    level, spread = np.nanmean(profile), np.nanstd(profile)
    level_of_missing = np.nansum(n_missing * profile) / n_missing.sum()
    medians = [median_present(profile[~np.isnan(row)]) for row in samples.rows()]
    bias = np.nanmax(medians) - np.nanmin(medians)
    if level - level_of_missing <= _FAINTER * spread or bias <= _NOTABLE_BIAS * spread:
        return []
    return [
        "The missing values are mostly of faint features, so a sample that lacks more "
        f"of them seems brighter than it is, here by up to {bias:.2g}. Pass "
        'method="stable", which compares each feature with itself.'
    ]


def sample_quantiles(sample: Floats) -> Floats:
    """One evenly spaced quantile for each gene: the sorted values, if all are there."""
    present = np.sort(sample[~np.isnan(sample)])
    if len(present) == len(sample):
        return present
    positions = np.linspace(0, len(present) - 1, len(sample))
    return np.asarray(np.interp(positions, np.arange(len(present)), present))


def match_quantiles(sample: Floats, quantiles: Floats) -> Floats:
    """Replace each value by the quantile at its rank. Ties share their mean rank."""
    present = ~np.isnan(sample)
    ranks = stats.rankdata(sample[present]) - 1
    last = len(quantiles) - 1
    if len(ranks) > 1:
        positions = ranks * (last / (len(ranks) - 1))
    else:
        positions = np.full(len(ranks), last / 2)
    matched = np.full(len(sample), np.nan)
    matched[present] = np.interp(positions, np.arange(len(quantiles)), quantiles)
    return matched


_METHODS = ("stable", "median", "mean", "median_iqr", "median_ratio", "quantile")


def _location_and_scale(sample: Floats, method: str) -> tuple[float, float]:
    """The scale is NaN if the method uses none, and both are if the sample is empty."""
    present = sample[~np.isnan(sample)]
    if not present.size:
        return np.nan, np.nan
    if method == "mean":
        return present.mean(), np.nan
    if method == "median":
        return float(np.median(present)), np.nan
    lower, median, upper = np.quantile(present, [0.25, 0.5, 0.75])
    # A range that is only rounding error would blow the other values up.
    is_flat = upper - lower <= 4 * np.spacing(abs(median))
    return median, np.nan if is_flat else upper - lower


def _locations_and_scales(samples: SampleRows, method: str) -> Floats:
    return np.array([_location_and_scale(row, method) for row in samples.rows()]).T


def _without_values(samples: SampleRows) -> Bools:
    return np.array([np.isnan(row).all() for row in samples.rows()])


def _empty_notes(samples: SampleRows, is_empty: Bools) -> list[str]:
    if not is_empty.any():
        return []
    return [
        f"Every value is missing in {samples.describe(is_empty)}. Such a sample "
        "plays no part in the reference, and stays missing."
    ]


def _unmatched_notes(samples: SampleRows, is_unmatched: Bools) -> list[str]:
    if not is_unmatched.any():
        return []
    return [
        "No training sample has any of the features of "
        f"{samples.describe(is_unmatched)}. Such a sample cannot be normalised, and "
        "becomes missing."
    ]


def _check_is_logged(samples: SampleRows) -> None:
    """Refuse values on which a sample's depth or brightness acts as a factor."""
    if len(samples.genes) < MIN_GENES_TO_JUDGE:
        return
    totals = sum(np.where(np.isnan(row), 0, row) for row in samples.rows())
    low, middle, high = np.quantile(totals / len(samples.names), [0.01, 0.5, 0.99])
    if high >= 100 and high - middle > 5 * (middle - low):
        raise ValueError(
            "X looks like raw counts or intensities, which a shift cannot normalise. "
            "Use LogCPM for counts, and take the logarithm of intensities first."
        )


def _check_medians(samples: SampleRows, medians: Floats) -> None:
    """Refuse samples whose median is only the value given to undetected genes."""
    if len(samples.genes) < MIN_GENES_TO_JUDGE:
        return
    on_floor = medians == [np.fmin.reduce(row) for row in samples.rows()]
    if on_floor.any():
        raise ValueError(
            f"In {samples.describe(on_floor)}, over half of the genes share the lowest "
            "value, so the median says nothing about the sample's level. Drop the "
            "genes that are seldom detected, or use LogCPM for counts."
        )


@estimator_class
class SampleNormalizer(SampleTransformer):
    """Give every sample the same level, spread or distribution over its genes.

    Arrays differ in overall brightness for technical reasons. If that goes with the
    classes, nearly every gene seems to change. Pass log intensities, for all the genes
    that were measured: each method assumes that most of them do not change.

    The common level is that of the average training sample, so the values keep their
    units, and a new sample is normalised without the help of other new samples. Read
    more in :doc:`/guide/expression`.

    Parameters
    ----------
    method : str, default="stable"
        "median_ratio" shifts each sample by its median difference from the training
        samples' mean profile. "stable" does so over the half of the genes that vary
        least, and so stays right when many genes move one way. "median" and "mean"
        shift each sample to a common median or mean. "median_iqr" also rescales it to a
        common interquartile range. "quantile" replaces each value by the training
        samples' mean value at the same rank.
    nan_policy : {"raise", "omit"}, default="raise"
        Whether a missing value is an error, or is skipped and passed through. Except
        for "stable" and "median_ratio", skipping assumes that low and high values go
        missing alike, which those of proteins do not.

    Attributes
    ----------
    location_ : float
        The mean of the training samples' medians or means, and otherwise NaN.
    scale_ : float
        The mean of their interquartile ranges for "median_iqr", and otherwise NaN.
    quantiles_ : ndarray of shape (n_genes,) or None
        The mean of their sorted values for "quantile", and otherwise None.
    reference_ : ndarray of shape (n_genes,)
        The mean profile, which only "stable" and "median_ratio" have. For "stable" it
        is NaN except in the genes that set the level.
    n_features_in_ : int
        The number of genes.
    feature_names_in_ : ndarray of str
        Their names, if `X` has names that are all strings.

    See Also
    --------
    LogCPM : Normalises counts of reads.
    RobustLocationScale : Standardises each column instead of each row.

    References
    ----------
    Ülgen (2010), section 4.1; Bolstad, Irizarry, Åstrand and Speed (2003).

    Examples
    --------
    >>> from skmulti import SampleNormalizer
    >>> normalizer = SampleNormalizer(method="median")
    >>> normalizer.fit_transform([[5, 6, 9], [7, 8, 10]])
    array([[ 6.,  7., 10.],
           [ 6.,  7.,  9.]])
    >>> normalizer.transform([[1, 2, 4]])
    array([[6., 7., 9.]])
    """

    method: str = "stable"
    nan_policy: str = "raise"

    def _check_params(self) -> None:
        check_choice("method", self.method, _METHODS)

    def _learn(self, samples: SampleRows) -> list[str]:
        is_empty = _without_values(samples)
        if is_empty.all():
            raise ValueError(
                "Every value in X is missing. Check that it is the right table."
            )
        notes = _empty_notes(samples, is_empty)
        if self.method not in ("median_iqr", "quantile"):  # these also rescale
            _check_is_logged(samples)
        self._fitted_method = self.method
        self.location_, self.scale_ = np.nan, np.nan
        self.quantiles_: Floats | None = None
        self.__dict__.pop("reference_", None)
        if self.method == "median_ratio":
            self.reference_ = learn_profile(samples.rows, len(samples.genes))
            return notes
        if self.method == "stable":
            rows = partial(_above_the_floor, samples)
            self.reference_ = stable_profile(rows, len(samples.genes))
            return notes
        if self.nan_policy == "omit":
            notes += faint_missing_notes(samples)
        if self.method == "quantile":
            total = np.zeros(len(samples.genes))
            for row in compress(samples.rows(), ~is_empty):
                total += sample_quantiles(row)
            self.quantiles_ = total / np.count_nonzero(~is_empty)
            return notes

        locations, scales = _locations_and_scales(samples, self.method)
        self.location_ = float(np.nanmean(locations))
        if not np.isnan(scales).all():
            self.scale_ = float(np.nanmean(scales))
        return notes

    def _apply(self, samples: SampleRows) -> Normalized:
        is_empty = _without_values(samples)
        notes = _empty_notes(samples, is_empty)
        values = np.empty(samples.values.shape)
        if self.quantiles_ is not None:
            for i, row in enumerate(samples.rows()):
                values[i] = match_quantiles(row, self.quantiles_)
            return Normalized(values, notes)
        if self._fitted_method in ("median_ratio", "stable"):
            rows: LogRows = samples.rows
            if self._fitted_method == "stable":
                rows = partial(_above_the_floor, samples)
            shifts = shifts_from(self.reference_, rows)
            for i, row in enumerate(samples.rows()):
                values[i] = row - shifts[i]
            return Normalized(
                values, notes + _unmatched_notes(samples, np.isnan(shifts) & ~is_empty)
            )

        locations, scales = _locations_and_scales(samples, self._fitted_method)
        stretch = self.scale_ / scales
        only_shifted = np.isnan(stretch)
        stretch[only_shifted] = 1.0
        for i, row in enumerate(samples.rows()):
            values[i] = (row - locations[i]) * stretch[i] + self.location_

        if self._fitted_method != "mean":
            _check_medians(samples, locations)
        is_flat = only_shifted & ~is_empty
        if self._fitted_method == "median_iqr" and is_flat.any():
            notes.append(
                f"Only the median was matched in {samples.describe(is_flat)}, because "
                "the interquartile range is 0 there or in every training sample. Drop "
                "the genes that are seldom detected."
            )
        return Normalized(values, notes)
