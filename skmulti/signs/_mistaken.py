"""Notice matrices that were passed as z-scores, but hold something else."""

import warnings
from typing import Any

import numpy as np
import pandas as pd
from sklearn.feature_selection import f_classif

from .._core.typing import Floats

_MIN_GENES = 5
_MIN_WIDE = 20  # columns, before their outnumbering the rows means anything
_MIN_VALUES = 500  # before their distribution means anything


def mistaken_input_notes(values: Floats, names: pd.Index, y: Any) -> list[str]:
    """Say what X seems to be, if not z-scores, and show the right chain."""
    if _is_group_means(values, names):
        return [
            "X looks like group means, as a group estimator's transform gives for each "
            "observation. These are not a family of effects, and each column was read "
            "as z-scores. Pass a table of differences: "
            "SignErrorController().fit(MeanComparisons().fit(X, y).table_)."
        ]
    if cue := _expression_cue(values, y):
        return [
            f"X looks like measurements, such as expression, and not z-scores: {cue}. "
            "Each column was read as a family of z-scores, so the signs may mean "
            "nothing. Test the genes first, and pass their table outside a Pipeline: "
            "SignErrorController().fit(DifferentialExpression().fit(X, y).table_). To "
            'select genes in a Pipeline, use DifferentialExpression(selection="sign").'
        ]
    return []


def _is_group_means(values: Floats, names: pd.Index) -> bool:
    if set(names) >= {"mean", "std_error"} or set(names) >= {"mean", "lower", "upper"}:
        return True
    # Without names, the cue is that all the rows of a group are the same.
    if values.shape[1] == 2:
        has_layout = (values[:, 1] > 0).all()
    elif values.shape[1] == 3:
        mean, lower, upper = values.T
        has_layout = ((lower < mean) & (mean < upper)).all()
    else:
        return False
    return bool(has_layout and len(np.unique(values, axis=0)) <= len(values) / 2)


def _expression_cue(values: Floats, y: Any) -> str:
    """The reason to think that the values are not z-scores, or an empty string."""
    n_rows, n_columns = values.shape
    if _labels_samples(y, values):
        return "y gives each row a class, as it would a sample"
    if n_columns > max(n_rows, _MIN_WIDE):
        return f"it has {n_columns:,} columns and only {n_rows:,} rows"
    if n_columns < _MIN_GENES:
        return ""
    finite = values[np.isfinite(values)]
    if finite.size < _MIN_VALUES:
        return ""
    if _is_standardised(values) or _is_standardised(values.T):
        return "it was standardised to mean 0 and variance 1"
    if np.median(np.abs(finite)) > 20:
        return "most values are beyond 20 in size"
    if np.mean(finite >= 0) > 0.99:
        return "hardly any value is negative"
    # Noise alone leaves 68% within 1 of the centre, and effects only lower that.
    if np.mean(np.abs(finite - np.median(finite)) < 1) > 0.85:
        return "the values vary much less than standard normal noise"
    return ""


def _is_standardised(values: Floats) -> bool:
    """Whether every column is closer to mean 0 and variance 1 than chance allows."""
    with np.errstate(over="ignore", invalid="ignore"):
        centred = np.abs(values.mean(axis=0)) < 1e-3
        # The variance may have been taken with either n or n - 1.
        scaled = np.abs(values.var(axis=0) - 1) < 1e-3 + 1 / len(values)
    return bool((centred & scaled).all())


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
