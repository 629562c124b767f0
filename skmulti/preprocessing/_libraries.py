"""Check counts of reads, and choose the sample that the others are compared with.

A library is the reads of one sample, and its size is their number.
"""

from itertools import islice
from typing import NamedTuple

import numpy as np

from .._core.messages import count, listing
from .._core.typing import Floats, Ints
from ._sample_transformer import MIN_GENES_TO_JUDGE
from ._samples import TRANSPOSE, Samples

_LARGEST_LOG = 30  # log₂ of a billion reads


class Libraries(NamedTuple):
    """Each sample's size and missing counts, and what deserves a warning."""

    sizes: Floats  # NaN for a sample without reads
    n_missing: Ints
    notes: list[str]


def read_libraries(samples: Samples, nan_policy: str) -> Libraries:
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


def _check_is_not_logged(samples: Samples) -> None:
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
    samples: Samples, libraries: Libraries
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
