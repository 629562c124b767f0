"""Remove the differences in level, spread or distribution between samples."""

from itertools import compress

import numpy as np

from .._base.estimator import estimator_class
from .._core.params import check_choice
from .._core.typing import Bools, Floats
from ._profile import faint_missing_notes, learn_profile, shifts_from
from ._quantiles import match_quantiles, sample_quantiles
from ._sample_transformer import MIN_GENES_TO_JUDGE, Normalized, SampleTransformer
from ._samples import Samples

_METHODS = ("median", "mean", "median_iqr", "median_ratio", "quantile")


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


def _locations_and_scales(samples: Samples, method: str) -> Floats:
    return np.array([_location_and_scale(row, method) for row in samples.rows()]).T


def _without_values(samples: Samples) -> Bools:
    return np.array([np.isnan(row).all() for row in samples.rows()])


def _empty_notes(samples: Samples, is_empty: Bools) -> list[str]:
    if not is_empty.any():
        return []
    return [
        f"Every value is missing in {samples.describe(is_empty)}. Such a sample "
        "plays no part in the reference, and stays missing."
    ]


def _unmatched_notes(samples: Samples, is_unmatched: Bools) -> list[str]:
    if not is_unmatched.any():
        return []
    return [
        "No training sample has any of the features of "
        f"{samples.describe(is_unmatched)}. Such a sample cannot be normalised, and "
        "becomes missing."
    ]


def _check_is_logged(samples: Samples) -> None:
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


def _check_medians(samples: Samples, medians: Floats) -> None:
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
    method : str, default="median"
        "median" and "mean" shift each sample to a common median or mean. "median_iqr"
        also rescales it to a common interquartile range. "quantile" replaces each value
        by the training samples' mean value at the same rank. "median_ratio" shifts each
        sample by its median difference from the training samples' mean profile. Use it
        if faint features go missing first, as proteins do.
    nan_policy : {"raise", "omit"}, default="raise"
        Whether a missing value is an error, or is skipped and passed through. Except
        for "median_ratio", skipping assumes that low and high values go missing alike.

    Attributes
    ----------
    location_ : float
        The mean of the training samples' medians or means, and otherwise NaN.
    scale_ : float
        The mean of their interquartile ranges for "median_iqr", and otherwise NaN.
    quantiles_ : ndarray of shape (n_genes,) or None
        The mean of their sorted values for "quantile", and otherwise None.
    reference_ : ndarray of shape (n_genes,)
        The mean profile, which only "median_ratio" has.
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
    >>> normalizer = SampleNormalizer()
    >>> normalizer.fit_transform([[5, 6, 9], [7, 8, 10]])
    array([[ 6.,  7., 10.],
           [ 6.,  7.,  9.]])
    >>> normalizer.transform([[1, 2, 4]])
    array([[6., 7., 9.]])
    """

    method: str = "median"
    nan_policy: str = "raise"

    def _check_params(self) -> None:
        check_choice("method", self.method, _METHODS)

    def _learn(self, samples: Samples) -> list[str]:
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
            self.reference_ = learn_profile(samples)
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

    def _apply(self, samples: Samples) -> Normalized:
        is_empty = _without_values(samples)
        notes = _empty_notes(samples, is_empty)
        values = np.empty(samples.values.shape)
        if self.quantiles_ is not None:
            for i, row in enumerate(samples.rows()):
                values[i] = match_quantiles(row, self.quantiles_)
            return Normalized(values, notes)
        if self._fitted_method == "median_ratio":
            shifts = shifts_from(self.reference_, samples)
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
