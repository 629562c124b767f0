"""Quantile normalisation (Bolstad et al., 2003), one sample at a time.

Missing values are taken to be missing at random, so the values that a sample has are
spread evenly over the whole distribution.
"""

import numpy as np
from scipy import stats

from .._core.typing import Floats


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
