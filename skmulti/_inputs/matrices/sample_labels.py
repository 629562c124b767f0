"""Recognise the classes of samples, in a y that a step would otherwise ignore."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from ..._core.typing import Floats

MIN_GENES = 5


def labels_samples(y: Any, values: Floats) -> bool:
    """Whether y looks like the classes of samples, as a Pipeline passes them on."""
    n_rows, n_columns = values.shape
    labels = np.asarray(y, dtype=object)
    if labels.shape not in ((n_rows,), (n_rows, 1)):
        return False
    codes, classes = pd.factorize(labels.ravel())
    if not 2 <= len(classes) <= n_rows / 2:
        return False
    if isinstance(classes[0], str) or n_columns > n_rows:
        return True
    # Numbers may be there for a scorer or a splitter, so ask for more: genes that
    # were selected differ between the classes.
    if n_columns < MIN_GENES:
        return False
    with np.errstate(all="ignore"):  # a constant column gets NaN
        shifted = np.nan_to_num(values - values[0])
        by_class = [shifted[codes == code] for code in range(len(classes))]
        between = sum(len(x) * (x.mean(0) - shifted.mean(0)) ** 2 for x in by_class)
        within = sum(len(x) * x.var(axis=0) for x in by_class)
        df = len(classes) - 1, n_rows - len(classes)
        pvalues = stats.f.sf((between / df[0]) / (within / df[1]), *df)
    return bool(np.mean(pvalues < 0.05) > 0.5)
