"""Notice a matrix of samples by genes, where characters by taxa were expected."""

import warnings
from typing import Any

import numpy as np
import pandas as pd
from sklearn.feature_selection import f_classif

from ..._core.typing import Floats

_MIN_GENES = 5
_REMEDY = (
    "The leaves of the tree are the columns of X. For a tree of the samples, "
    "transpose X outside a Pipeline and pass no y: PhyloTreeEM().fit(X.T), or "
    "PhyloTreeEM().fit(selector.fit_transform(X, y).T) after selecting genes."
)


def orientation_notes(values: Floats, y: Any, *, odd_levels: bool) -> list[str]:
    """Say that X seems to be transposed, and show the right chain.

    Shape alone is no cue, because there may be few characters for many taxa.
    `odd_levels` says whether the columns differ in level, as genes do, or the rows
    all have one level, as normalised samples do.
    """
    n_rows, n_columns = values.shape
    if _labels_samples(y, values):
        return [
            f"y gives each row a class, so X looks like samples by genes. {_REMEDY}"
        ]
    if odd_levels and n_rows < n_columns:
        return [
            f"X has {n_rows:,} rows and {n_columns:,} columns, and their levels look "
            f"like those of samples by genes. {_REMEDY}"
        ]
    return []


def _labels_samples(y: Any, values: Floats) -> bool:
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
    if n_columns < _MIN_GENES:
        return False
    with warnings.catch_warnings(action="ignore"):  # of constant columns
        pvalues = f_classif(np.nan_to_num(values - values[0]), codes)[1]
    return bool(np.mean(pvalues < 0.05) > 0.5)
