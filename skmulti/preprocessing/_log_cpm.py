"""Turn counts of reads into log₂ counts per million.

A library is the reads of one sample, and its size is their number.

A gene's M-value is the log ratio of its shares of the reads in a sample and in a
reference sample, and its A-value is the mean of the two log shares.
"""

from collections.abc import Iterator
from dataclasses import field
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from .._base.estimator import estimator_class
from .._core.messages import count, listing
from .._core.params import check_between, check_choice
from .._core.typing import Bools, Floats, Ints
from ._profiles import median_present, stable_profile
from ._sample_transformer import (
    MIN_GENES_TO_JUDGE,
    TRANSPOSE,
    Normalized,
    SampleRows,
    SampleTransformer,
)

_LARGEST_LOG = 30  # log₂ of a billion reads


class Libraries(NamedTuple):
    """Each sample's size and missing counts, and what deserves a warning."""

    sizes: Floats  # NaN for a sample without reads
    n_missing: Ints
    notes: list[str]


def read_libraries(samples: SampleRows, nan_policy: str) -> Libraries:
    """Add up each sample's reads, and refuse values that cannot be counts."""
    sizes, n_missing = [], []
    n_negative = np.zeros(len(samples.genes), dtype=int)
    for row in samples.rows():
        n_negative += row < 0
        sizes.append(np.nansum(row))
        n_missing.append(np.count_nonzero(np.isnan(row)))
    if n_negative.any():
        raise ValueError(
            "Negative values in data passed to LogCPM: X has "
            f"{count(int(n_negative.sum()), 'negative value')} (column "
            f"{listing(samples.genes[n_negative > 0], 5)}), which no count can be. "
            "Pass raw counts, or use SampleNormalizer for values on a log scale."
        )
    is_empty = np.array(sizes) == 0
    notes = []
    if is_empty.any():
        problem = f"X has no reads in {samples.describe(is_empty)}."
        if nan_policy == "raise":
            remedy = 'Drop such samples, or pass nan_policy="omit" to give them NaN.'
            if len(samples.names) > len(samples.genes):
                remedy += f" {TRANSPOSE}"
            raise ValueError(f"{problem} {remedy}")
        notes.append(f"{problem} Such a sample gets NaN, and plays no part in the fit.")
    _check_is_not_logged(samples)
    return Libraries(np.where(is_empty, np.nan, sizes), np.array(n_missing), notes)


def _check_is_not_logged(samples: SampleRows) -> None:
    """Refuse logs or shares. Estimated counts have fractions too, but are larger."""
    if len(samples.genes) < MIN_GENES_TO_JUDGE:
        return
    if any((row > _LARGEST_LOG).any() for row in samples.rows()):
        return
    if any((row % 1 > 0).any() for row in samples.rows()):
        raise ValueError(
            f"X has fractions and no value above {_LARGEST_LOG}, so it holds "
            "logarithms or shares, and not counts. Pass raw counts, or use "
            "SampleNormalizer for values on a log scale."
        )


def choose_reference(
    samples: SampleRows, libraries: Libraries
) -> tuple[Floats, list[str]]:
    """The counts of a typical sample, and what deserves a warning.

    As in edgeR, that is the sample whose upper quartile, as a share of its reads, is
    nearest to the mean of those shares.
    """
    is_expressed = np.zeros(len(samples.genes), dtype=bool)
    for row in samples.rows():
        is_expressed |= row > 0

    has_reads = ~np.isnan(libraries.sizes)
    quartiles, breadth = np.full((2, len(has_reads)), np.nan)
    for i, row in enumerate(samples.rows()):
        if has_reads[i]:
            counts = row[is_expressed & ~np.isnan(row)]
            quartiles[i] = np.quantile(counts, 0.75) / libraries.sizes[i]
            breadth[i] = np.sqrt(counts).sum()

    notes = []
    if np.nanmedian(quartiles) > 0:
        unsuitability = np.abs(quartiles - np.nanmean(quartiles))
    else:
        # The quartiles are zeros, so take the sample with many reads in many genes.
        unsuitability = -breadth
        notes.append(
            "Most samples have no reads for three quarters of the genes. The trimmed "
            "mean leaves out zeros, so its factors are biased. Drop the genes that "
            'are seldom detected, or use method="total".'
        )
    # A gene that the reference lacks is lost to every comparison.
    usual_n_missing = np.median(libraries.n_missing[has_reads])
    unsuitability[libraries.n_missing > usual_n_missing] = np.nan
    chosen = int(np.nanargmin(unsuitability))
    return next(islice(samples.rows(), chosen, None)).copy(), notes


# The paper's shares of genes to drop from each end.
_M_TRIM = 0.3
_A_TRIM = 0.05


def _without_lowest(values: Floats, n_dropped: int) -> Bools:
    """Mark all but the lowest values. Ties stay or go together, by their mean rank."""
    cut = np.partition(values, n_dropped)[n_dropped]
    n_below = np.count_nonzero(values < cut)
    n_tied = np.count_nonzero(values == cut)
    ties_stay = n_below + (n_tied - 1) / 2 >= n_dropped
    return np.asarray(values >= cut if ties_stay else values > cut)


def _in_the_middle(values: Floats, trim: float) -> Bools:
    n_dropped = int(trim * len(values))
    return _without_lowest(values, n_dropped) & _without_lowest(-values, n_dropped)


def tmm_factor(counts: Floats, reference: Floats) -> float:
    """The typical ratio of a gene's share in a sample to its share in the reference.

    It is NaN if the two have too few expressed genes in common.
    """
    total, reference_total = np.nansum(counts), np.nansum(reference)
    in_both = (counts > 0) & (reference > 0)
    if not in_both.any():
        return np.nan
    counts, reference = counts[in_both], reference[in_both]

    share, reference_share = counts / total, reference / reference_total
    m_values = np.log2(share / reference_share)
    a_values = (np.log2(share) + np.log2(reference_share)) / 2
    kept = _in_the_middle(m_values, _M_TRIM) & _in_the_middle(a_values, _A_TRIM)
    if not kept.any():
        return np.nan

    # The binomial variance of a log share is about 1 / count - 1 / total.
    variance = 1 / counts[kept] - 1 / total + 1 / reference[kept] - 1 / reference_total
    # It is 0 only if one gene has all the reads of both samples.
    weights = 1 / variance if (variance > 0).all() else None
    return float(2 ** np.average(m_values[kept], weights=weights))


# A gene may set the depth if it has this many reads in this share of the samples.
_LEAST_READS, _LEAST_SHARE = 5, 0.9


def stable_reference(samples: SampleRows, libraries: Libraries) -> Floats | None:
    """The typical counts of the genes that vary least; None if few are well read."""
    n_read = sum((row >= _LEAST_READS).astype(int) for row in samples.rows())
    is_read = n_read >= _LEAST_SHARE * np.count_nonzero(~np.isnan(libraries.sizes))
    if np.count_nonzero(is_read) < 2 * MIN_GENES_TO_JUDGE:
        return None

    def logs() -> Iterator[Floats]:
        for row in samples.rows():
            yield np.log(np.where(is_read & (row > 0), row, np.nan))

    return np.exp(stable_profile(logs, len(samples.genes)))


def stable_factor(counts: Floats, reference: Floats) -> float:
    """The median ratio to the stable genes, per read; NaN if most of them have none."""
    ratio = median_present(counts / reference)
    if not ratio > 0:
        return np.nan
    return float(ratio * np.nansum(reference) / np.nansum(counts))


def _raw_factors(
    samples: SampleRows,
    libraries: Libraries,
    reference: Floats | None,
    is_stable: bool,
) -> tuple[Floats, list[str]]:
    """Each sample's factor against the reference, and what deserves a warning."""
    has_reads = ~np.isnan(libraries.sizes)
    notes = []
    if reference is None:
        factors = np.ones(len(has_reads))
        if (is_partial := has_reads & (libraries.n_missing > 0)).any():
            raise ValueError(
                f"Counts are missing in {samples.describe(is_partial)}, which makes "
                "the total too low and every other gene too high. Drop the genes with "
                'missing counts, or use method="stable", which allows for them.'
            )
    else:
        factor_of = stable_factor if is_stable else tmm_factor
        factors = np.array([factor_of(row, reference) for row in samples.rows()])
        if (is_unmatched := has_reads & np.isnan(factors)).any():
            factors[is_unmatched] = 1.0
            notes.append(
                f"Only the total count was used for {samples.describe(is_unmatched)}, "
                "where too few genes with reads are shared with the reference sample. "
                "Check for a failed library."
            )
    return np.where(has_reads, factors, np.nan), notes


@estimator_class
class LogCPM(SampleTransformer):
    """Turn counts of reads into log₂ counts per million, comparable between samples.

    Each count is divided by its sample's total, the library size. A few abundant genes
    can take more of the reads in one sample and make all the others look lower, so by
    default the total is corrected by the half of the genes that vary least. That
    assumes that most genes do not change. Drop the genes with hardly any reads first,
    and follow this step with ``DifferentialExpression(trend=True)``, because low counts
    stay noisier than high ones.

    A new sample is compared with the reference that `fit` found, so its values do not
    depend on other new samples. Read more in :doc:`/guide/expression`.

    Parameters
    ----------
    method : {"stable", "tmm", "total"}, default="stable"
        "stable" corrects each library size by the sample's median ratio to the genes
        that vary least. "tmm" takes the trimmed mean of M-values, as edgeR does, which
        goes wrong if many genes move one way. "stable" falls back on it unless 100
        genes have five reads in nine samples of ten. "total" makes no correction.
    prior_count : float, default=2
        The positive number of reads added to each gene in a library of average size,
        so that zero has a logarithm. Other libraries get it in proportion to their
        size, which gives a count of zero the same value in all of them.
    nan_policy : {"raise", "omit"}, default="raise"
        Whether a missing count is an error, or is skipped and passed through. A sample
        without any reads counts as missing.

    Attributes
    ----------
    library_sizes_ : ndarray of shape (n_samples,)
        The total count of each training sample.
    norm_factors_ : ndarray of shape (n_samples,)
        The factors by which those totals are multiplied. Their product is 1, and
        each is 1 for "total". Both attributes are NaN for a sample without reads.
    reference_ : ndarray of shape (n_genes,) or None
        The typical counts of the stable genes, with NaN for the others. For "tmm" it
        is the counts of one sample, and for "total" None.
    n_features_in_ : int
        The number of genes.
    feature_names_in_ : ndarray of str
        Their names, if `X` has names that are all strings.

    See Also
    --------
    SampleNormalizer : Normalises values that are already on a log scale.

    References
    ----------
    Robinson and Oshlack (2010); Law, Chen, Shi and Smyth (2014).

    Examples
    --------
    The last gene takes half of the second sample's reads, and the others are unchanged.

    >>> from skmulti import LogCPM
    >>> counts = [[100, 200, 300, 400, 0], [100, 200, 300, 400, 1000]]
    >>> model = LogCPM()
    >>> model.fit_transform(counts).round(1)
    array([[16.1, 17.1, 17.7, 18.1, 10.5],
           [16.1, 17.1, 17.7, 18.1, 19.4]])
    >>> model.norm_factors_.round(3)
    array([1.414, 0.707])
    """

    method: str = "stable"
    prior_count: float = 2
    nan_policy: str = "raise"

    _has_stable_genes: bool = field(default=False, init=False)

    def _check_params(self) -> None:
        check_choice("method", self.method, ("stable", "tmm", "total"))
        check_between("prior_count", self.prior_count, 0)

    def _learn(self, samples: SampleRows) -> list[str]:
        libraries = read_libraries(samples, self.nan_policy)
        if np.isnan(libraries.sizes).all():
            raise ValueError("X has no reads at all. Check that it is the right table.")
        self.reference_: Floats | None = None
        reference_notes: list[str] = []
        if self.method == "stable":
            self.reference_ = stable_reference(samples, libraries)
        self._has_stable_genes = self.reference_ is not None
        if self.method != "total" and self.reference_ is None:
            self.reference_, reference_notes = choose_reference(samples, libraries)
        factors, factor_notes = _raw_factors(
            samples, libraries, self.reference_, self._has_stable_genes
        )
        self._mean_factor = float(np.exp(np.nanmean(np.log(factors))))
        self.library_sizes_ = libraries.sizes
        self.norm_factors_ = factors / self._mean_factor
        mean_size = np.nanmean(self.library_sizes_ * self.norm_factors_)
        self._prior_share = float(self.prior_count / mean_size)
        return libraries.notes + reference_notes + factor_notes

    def _apply(self, samples: SampleRows) -> Normalized:
        libraries = read_libraries(samples, self.nan_policy)
        factors, notes = _raw_factors(
            samples, libraries, self.reference_, self._has_stable_genes
        )
        sizes = libraries.sizes * factors / self._mean_factor
        # The prior count is added to a gene's reads, and also to the rest of them.
        per_million = 1e6 / (1 + 2 * self._prior_share)
        values = np.empty(samples.values.shape)
        for i, row in enumerate(samples.rows()):
            values[i] = np.log2((row / sizes[i] + self._prior_share) * per_million)
        return Normalized(values, libraries.notes + notes)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.positive_only = True
        return tags
