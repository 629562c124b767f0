"""Read an expression matrix and its classes for a display."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._core.typing import Ints
from .._inputs.alignment import row_index
from .._inputs.matrices.sample_factors import read_sample_factors
from .._inputs.matrices.wide import WideMatrix, read_wide
from .._numerics.grouping import group_rows
from ._axes import group_names


class LabelledMatrix(NamedTuple):
    """A matrix, with the name and the class of each sample."""

    matrix: WideMatrix
    samples: pd.Index
    classes: Ints
    class_names: list[str]

    @property
    def labels(self) -> pd.Categorical:
        """The name of each sample's class."""
        return pd.Categorical.from_codes(self.classes, pd.Index(self.class_names))


def read_labelled(X: Any, y: Any) -> LabelledMatrix:
    """Missing values are let through. Without y, the samples are of one class."""
    matrix = read_wide(None, X, y, "samples by genes", "omit")
    n_samples = matrix.shape[0]
    samples = row_index(X)
    samples = pd.RangeIndex(n_samples) if samples is None else samples
    if y is None:
        return LabelledMatrix(matrix, samples, np.zeros(n_samples, dtype=int), ["all"])
    factors = read_sample_factors(X, y, matrix.shape, "omit")
    if n_unlabelled := np.count_nonzero(factors.codes.min(axis=1) < 0):
        raise ValueError(
            f"y is missing for {n_unlabelled:,} of the samples. Drop them, or give "
            'them a class such as "unknown".'
        )
    classes, members = group_rows(list(factors.codes.T), n_samples)
    columns = zip(factors.levels, factors.codes[members].T, strict=True)
    labels = [levels[codes] for levels, codes in columns]
    index = labels[0] if len(labels) == 1 else pd.MultiIndex.from_arrays(labels)
    return LabelledMatrix(matrix, samples, classes, group_names(index))
