"""The trimmed mean of M-values of Robinson and Oshlack (2010).

A gene's M-value is the log ratio of its shares of the reads in a sample and in a
reference sample, and its A-value is the mean of the two log shares.
"""

import numpy as np

from .._core.typing import Bools, Floats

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
