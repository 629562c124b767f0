"""Adjustments of p-values that need nothing but the p-values."""

import numpy as np

from .._core.typing import Floats


def bonferroni(pvalue: Floats) -> Floats:
    """Multiply by the size of the family."""
    return np.minimum(len(pvalue) * pvalue, 1.0)


def holm(pvalue: Floats) -> Floats:
    """Holm's (1979) step-down adjustment."""
    order = np.argsort(pvalue, kind="stable")
    stepped = pvalue[order] * np.arange(len(order), 0, -1)
    return np.minimum(np.maximum.accumulate(stepped), 1.0)[np.argsort(order)]
