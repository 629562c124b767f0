"""The power transform that evens out the spread of groups."""

from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import special
from sklearn.base import OneToOneFeatureMixin, TransformerMixin
from sklearn.utils.validation import check_is_fitted

from .._base.estimator import Estimator, all_or_nothing
from .._core.messages import listing, warn
from .._core.params import check_between, check_choice, check_flag
from .._core.typing import Floats, Ints
from .._inputs.matrix import read_classes, read_matrix, read_transformed
from .._linear.cells import summarize
from .._numerics.grouping import group_rows
from .._numerics.spread import spread_line

_LAYOUT = "samples by responses"
_SHIFT_FOR_ZEROS = 1 / 6
_MAX_EXPONENT = 5.0


def _exponent(values: Floats, groups: Ints) -> float:
    present = ~np.isnan(values) & (groups >= 0)
    if not present.any():
        return np.nan
    cell, members = group_rows([groups[present]], int(present.sum()))
    n, mean, sum_sq, center, scale = summarize(values[present], cell, members)
    sd = scale * np.sqrt(sum_sq / np.maximum(n - 1, 1))
    return 1 - spread_line(center + scale * mean, sd)[0]


class VarianceStabilizer(OneToOneFeatureMixin, TransformerMixin, Estimator):
    """A power transform for responses whose spread grows with their mean.

    If the groups' standard deviations go as their means to the power b, then
    ``(x**λ - 1) / λ`` with λ = 1 - b, or ``log(x)`` at λ = 0, has about equal
    variances. b is the least-squares slope of log sd on log mean, over the groups
    that vary. Read more in :doc:`/guide/classical`.

    Parameters
    ----------
    simple : bool, default=False
        Whether to round λ to a multiple of 1/2: a root, a log or a reciprocal.
    shift : "auto" or float, default="auto"
        What to add first. "auto" adds 1/6 to a column that holds a zero in `fit`.
    nan_policy : {"raise", "omit"}, default="raise"
        Whether a missing value is an error, or is skipped and passed through.

    Attributes
    ----------
    lambdas_ : ndarray of shape (n_features,)
        The exponents. One is 1, with a warning, if the groups do not determine it
        or put it outside ±5.
    shifts_ : ndarray of shape (n_features,)
        What is added to each column.
    n_features_in_ : int
        The number of columns.
    feature_names_in_ : ndarray of str
        Their names, if `X` has names that are all strings.

    References
    ----------
    Scholz (2008).

    Examples
    --------
    >>> from skmulti import VarianceStabilizer
    >>> X = [[1], [2], [3], [10], [20], [30]]
    >>> VarianceStabilizer(simple=True).fit(X, list("aaabbb")).lambdas_
    array([0.])
    """

    def __init__(
        self,
        *,
        simple: bool = False,
        shift: str | float = "auto",
        nan_policy: str = "raise",
    ) -> None:
        self.simple = simple
        self.shift = shift
        self.nan_policy = nan_policy

    def fit(self, X: Any, y: Any) -> Self:
        """Estimate each column's exponent.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The responses, none negative after the shift.
        y : array-like of shape (n_samples,)
            Each row's group.

        Returns
        -------
        self
            The fitted transformer.
        """
        check_flag("simple", self.simple)
        if isinstance(self.shift, str):
            check_choice("shift", self.shift, ["auto"])
        else:
            check_between("shift", self.shift)
        with all_or_nothing(self):
            values, names = read_matrix(self, X, _LAYOUT, reset=True)
            groups, _, notes = read_classes(X, y, values.shape, self.nan_policy)
            if isinstance(self.shift, str):
                self.shifts_ = _SHIFT_FOR_ZEROS * (values == 0).any(axis=0)
            else:
                self.shifts_ = np.full(len(names), float(self.shift))
            shifted = self._shifted(values, names)
            lambdas = np.array([_exponent(column, groups) for column in shifted.T])
            unknown = ~(np.abs(lambdas) <= _MAX_EXPONENT)
            lambdas[unknown] = 1.0
            self.lambdas_ = np.round(2 * lambdas) / 2 + 0.0 if self.simple else lambdas
            self._transform(shifted, names)

            if unknown.any():
                notes.append(
                    "The groups do not determine an exponent for "
                    f"{listing(names[unknown])}, so it is 1. That needs two or more "
                    "groups that vary and whose means clearly differ."
                )
            warn(notes + self._rounding_notes(shifted, names))
        return self

    def _rounding_notes(self, shifted: Floats, names: pd.Index) -> list[str]:
        with np.errstate(divide="ignore", over="ignore"):
            lost = (shifted > 0) & (shifted**self.lambdas_ < 1e-9)
        if not lost.any():
            return []
        return [
            f"In {listing(names[lost.any(axis=0)])}, x**λ is so near 0 that "
            "subtracting 1 loses half the digits or more. Change the unit so that "
            "values are near 1."
        ]

    def _shifted(self, values: Floats, names: pd.Index) -> Floats:
        shifted: Floats = values + self.shifts_
        negative = (values if self.shift == "auto" else shifted) < 0
        if negative.any():
            raise ValueError(
                "Negative values in data: column "
                f"{listing(names[negative.any(axis=0)])}. A power transform needs "
                "none; pass a shift that lifts them all."
            )
        return shifted

    def _transform(self, shifted: Floats, names: pd.Index) -> Floats:
        result: Floats = special.boxcox(shifted, self.lambdas_)
        if (infinite := np.isinf(result)).any():
            raise ValueError(
                f"Column {listing(names[infinite.any(axis=0)])} holds a zero, or a "
                "value too extreme for its exponent. For counts, fit with shift=1/6."
            )
        return result

    def transform(self, X: Any) -> Floats:
        """Shift each column and raise it to its power.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The responses.

        Returns
        -------
        ndarray of shape (n_samples, n_features)
            The transformed responses, in their original order of size.
        """
        check_is_fitted(self)
        values, names = read_matrix(self, X, _LAYOUT, reset=False)
        return self._transform(self._shifted(values, names), names)

    def inverse_transform(self, X: Any) -> Floats:
        """Go back to the original scale.

        A mean on the transformed scale comes back as roughly a median.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Transformed values.

        Returns
        -------
        ndarray of shape (n_samples, n_features)
            The responses. A value past the transform's range, as the end of an
            interval may be, gives the nearer limit: ``-shifts_`` or infinity.
        """
        check_is_fitted(self)
        values = read_transformed(self, X, _LAYOUT)
        limit = np.where(self.lambdas_ > 0, 0.0, np.inf)
        inside = special.inv_boxcox(values, self.lambdas_)
        result: Floats = np.where(values * self.lambdas_ <= -1, limit, inside)
        return np.asarray(result - self.shifts_)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        tags.input_tags.positive_only = True
        tags.input_tags.allow_nan = self.nan_policy == "omit"
        return tags
