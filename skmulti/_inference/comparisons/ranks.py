"""Intervals for the ranks of groups, from the comparisons of all their pairs."""

import numpy as np
import pandas as pd

from ..._core.typing import Bools, Floats

_DIGITS = 10  # of the means' range, past which a difference is rounding


def rank_table(means: pd.Series, statistic: Floats, reject: Bools) -> pd.DataFrame:
    """Rank the means of each stratum from the highest. A NaN one is left out.

    `statistic` and `reject` have every pair of each stratum, later less earlier. If no
    significant pair points the wrong way, every true rank lies within its interval.
    """
    size = 2 * len(statistic) // len(means) + 1
    n_strata = len(means) // size
    earlier, later = np.triu_indices(size, 1)
    direction = np.where(reject, np.sign(statistic), 0).reshape(n_strata, -1)
    lead = np.zeros((n_strata, size, size), dtype=np.int8)
    lead[:, later, earlier], lead[:, earlier, later] = direction, -direction

    finite = means[np.isfinite(means)]
    rounded = (means / ((finite.max() - finite.min()) or 1.0)).round(_DIGITS)
    strata = rounded.groupby(np.arange(len(means)) // size)
    rank = strata.rank(method="min", ascending=False).to_numpy()
    n_higher, n_lower = (lead < 0).sum(axis=2).ravel(), (lead > 0).sum(axis=2).ravel()
    columns = {
        "rank": rank,
        # Only tests that are not of the means themselves can contradict their order.
        "lower": np.minimum(1 + n_higher, rank),
        "upper": np.maximum(strata.transform("count").to_numpy() - n_lower, rank),
    }
    table = pd.DataFrame(columns, index=means.index.copy())
    return table if np.isnan(rank).any() else table.astype(np.int64)
