"""Choose each column's exponent, and point out those that cannot be trusted."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from .._core.messages import listing
from .._core.typing import Bools, Floats, Ints
from ._exponents import fit_likelihood, fit_slope

_MAX_EXPONENT = 5.0
# With a larger standard error, λ's interval is wider than from 1 / x**2 to x**2.
_MAX_STD_ERROR = 1.0
# Below this, cells average under 2.5 rows, and the 95% interval covers under 87%.
_MIN_DF_SHARE = 0.6


class Powers(NamedTuple):
    """The exponent of each column."""

    lambdas: Floats
    intervals: Floats  # columns x 2; NaN where there is none
    notes: list[str]


def _notes(names: pd.Index, problems: dict[str, Bools]) -> list[str]:
    """Fill in each message that applies with the columns that it applies to."""
    return [
        message.format(listing(names[applies]))
        for message, applies in problems.items()
        if applies.any()
    ]


def powers_by_slope(values: Floats, groups: Ints, names: pd.Index) -> Powers:
    """Apply the slope rule to each column."""
    fits = [fit_slope(column, groups) for column in values.T]
    exponents, std_errors = np.array(fits).T
    is_vague = std_errors > _MAX_STD_ERROR
    known = (np.abs(exponents) <= _MAX_EXPONENT) & ~is_vague
    problems = {
        "The groups do not determine an exponent for {}, so it is 1. That needs two or "
        "more groups that vary and whose means clearly differ. Otherwise, try "
        'method="box_cox".': ~known,
    }
    no_intervals = np.full((len(names), 2), np.nan)
    return Powers(
        np.where(known, exponents, 1.0), no_intervals, _notes(names, problems)
    )


def powers_by_likelihood(
    values: Floats, groups: Ints, names: pd.Index, *, only_if_needed: bool
) -> Powers:
    """Maximise each column's likelihood.

    With `only_if_needed`, a column keeps the exponent 1, without a note, if its
    interval both holds 1 and runs past the useful exponents.
    """
    if (has_zero := (values == 0).any(axis=0)).any():
        raise ValueError(
            f"Column {listing(names[has_zero])} holds a zero after the shift, and the "
            'Box-Cox likelihood needs positive values. Pass shift="auto", or a larger '
            "shift."
        )
    fits = [fit_likelihood(column, groups) for column in values.T]
    exponents, lower, upper, df_shares = np.array(fits).T
    is_wide = (lower < -_MAX_EXPONENT) | (upper > _MAX_EXPONENT)
    needless = only_if_needed & is_wide & (lower <= 1) & (upper >= 1)
    known = (np.abs(exponents) <= _MAX_EXPONENT) & ~needless
    is_sparse = known & (df_shares < _MIN_DF_SHARE)
    problems = {
        "The data do not determine an exponent within ±5 for {}, so it is 1. That "
        "needs groups with several different values, which are not all close together "
        "relative to their size.": ~known & ~needless,
        "The exponent for {} is poorly determined: its interval runs past ±5. If "
        "lambda_intervals_ holds 1, the column needs no transform.": known
        & is_wide
        & ~is_sparse,
        "Most groups have only one or two values of {}, which is too few for the "
        "exponent's interval, so that is NaN. Pass fewer factors as y.": is_sparse,
    }
    intervals = np.column_stack([lower, upper])
    intervals[is_sparse] = np.nan
    return Powers(np.where(known, exponents, 1.0), intervals, _notes(names, problems))
