"""Transforms that even out the spread of groups."""

from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import special
from sklearn.base import OneToOneFeatureMixin, TransformerMixin
from sklearn.utils.validation import check_is_fitted

from .._base.estimator import Estimator, all_or_nothing, estimator_class
from .._core.messages import count, listing, quote, warn
from .._core.params import check_between, check_choice, check_flag
from .._core.typing import Floats, Ints
from .._data.factors import place_rows, read_factors
from .._data.matrices.matrix import (
    check_orientation,
    read_classes,
    read_matrix,
    read_transformed,
)
from .._data.numbers import refuse_missing
from .._data.tables import as_table, check_row_order, to_pandas
from ._exponents import powers_by_likelihood, powers_by_slope


def read_groups(X: Any, y: Any, shape: tuple[int, ...], nan_policy: str) -> Ints:
    """Number the combinations of the factors in y, for a matrix X of the given shape.

    A row with a missing label gets -1, and None is one group.
    """
    if y is None:
        return np.zeros(shape[0], dtype=np.int64)
    table = as_table(to_pandas(y, "y"), allow_1d=True)
    if table.shape[1] == 1:
        return read_classes(X, y, shape, nan_policy).codes
    if len(table) != shape[0]:
        check_orientation(shape, table)
        raise ValueError(
            f"X has {count(shape[0], 'row')} but y has {len(table):,}. Take both from "
            "the same table, and give y one column for each factor."
        )

    check_row_order(X=X, y=y)
    factors = read_factors(table)
    factors.check_spelling()
    if nan_policy == "raise":
        refuse_missing(
            {
                f"column {quote(column.name)} of y": int(np.sum(column.codes < 0))
                for column in factors.columns
            }
        )
    labelled = factors.complete_rows({}, nan_policy)
    _, cell, _ = place_rows(factors, labelled)
    codes = np.full(shape[0], -1)
    codes[labelled] = cell

    return codes


_LAYOUT = "samples by responses"
_METHODS = ("spread", "box_cox", "arcsine")
_SHIFT_FOR_ZEROS = 1 / 6
_ROUNDING = 1e-12  # how far a computed proportion may stray outside [0, 1]
_LEAST_POWER = 1e-9  # subtracting 1 from a smaller x**λ loses half its digits


def _safe_scales(shifted: Floats, lambdas: Floats) -> Floats:
    """1, or the geometric mean of a column whose unit makes x**λ vanish or overflow."""
    scales = np.ones(len(lambdas))
    for j, (column, exponent) in enumerate(zip(shifted.T, lambdas, strict=True)):
        logs = np.log(column[column > 0])
        if not logs.size:
            continue
        log_powers = exponent * logs
        loses_digits = log_powers.min() < np.log(_LEAST_POWER)
        # If only a stray value is that small, no other unit would help.
        is_all_small = log_powers.mean() < np.log(_LEAST_POWER) / 2
        overflows = log_powers.max() > np.log(np.finfo(float).max) - 10
        if (loses_digits and is_all_small) or overflows:
            scales[j] = np.exp(logs.mean())
    return scales


def _arcsine_root(values: Floats, names: pd.Index) -> Floats:
    rule = 'method="arcsine" needs proportions from 0 to 1.'
    if (negative := (values < -_ROUNDING).any(axis=0)).any():
        raise ValueError(
            f"Negative values in data: column {listing(names[negative])}. {rule} "
            "Correct them, or use another method with a shift."
        )
    if (too_large := (values > 1 + _ROUNDING).any(axis=0)).any():
        raise ValueError(
            f"Column {listing(names[too_large])} holds values up to "
            f"{np.nanmax(values)}, but {rule} Divide percentages by 100, and counts "
            "by their totals."
        )
    return np.asarray(np.arcsin(np.sqrt(np.clip(values, 0, 1))))


@estimator_class
class VarianceStabilizer(OneToOneFeatureMixin, TransformerMixin, Estimator):
    """A transform for responses whose spread changes with their mean.

    Many tests assume that all groups have the same variance. If the groups with larger
    means vary more, a root or a logarithm of the response often meets that assumption.
    This transformer chooses the power from the data.

    The power methods give ``(x**λ - 1) / λ``, or ``log(x)`` at λ = 0, with one exponent
    λ for each column. Pass the responses as `X`, and their groups as `y`.

    Read more in :doc:`/guide/classical`.

    Parameters
    ----------
    method : {"spread", "box_cox", "arcsine"}, default="spread"
        "spread" takes λ = 1 - b, where b is the least-squares slope of log sd on log
        mean over the groups that vary. Without `y` there is no slope, so it uses the
        likelihood instead. λ stays 1 if its 95% interval holds 1 and is wider than 2,
        or if the slope's standard error is above 1.

        "box_cox" takes the λ that maximises the likelihood of a model with normal
        errors, one variance, and a mean for each group.

        "arcsine" gives ``arcsin(sqrt(x))`` in radians, for proportions from 0 to 1.
        It uses neither `simple` nor `shift`.
    simple : bool, default=False
        Whether to round λ to a multiple of 1/2: a root, a log or a reciprocal.
        The interval is not rounded, so it shows whether that λ fits the data.
    shift : "auto" or float, default="auto"
        A number to add before the transform, so that zero has a logarithm. "auto" adds
        1/6 to a column that holds a zero in `fit`.
    nan_policy : {"raise", "omit"}, default="raise"
        Whether a missing value is an error, or is skipped and passed through.

    Attributes
    ----------
    lambdas_ : ndarray of shape (n_features,)
        The exponent of each column. It is set to 1, with a warning, if the data do not
        determine it or put it outside ±5. It is NaN for "arcsine".
    lambda_intervals_ : ndarray of shape (n_features, 2)
        The ends of each exponent's 95% profile-likelihood interval. An end past ±100
        is infinite. They are NaN if the likelihood was not used or has no maximum.
        The interval is a large-sample one, and is too narrow in small groups.
    shifts_ : ndarray of shape (n_features,)
        What is added to each column.
    scales_ : ndarray of shape (n_features,)
        What each column is then divided by. It is 1, unless the plain formula would
        lose the values' digits; then it is their geometric mean.
    n_features_in_ : int
        The number of columns.
    feature_names_in_ : ndarray of str
        Their names, if `X` has names that are all strings.

    References
    ----------
    Box and Cox (1964); Scholz (2008).

    Examples
    --------
    >>> from skmulti import VarianceStabilizer
    >>> X = [[1], [2], [3], [10], [20], [30]]
    >>> VarianceStabilizer(simple=True).fit(X, list("aaabbb")).lambdas_
    array([0.])
    >>> model = VarianceStabilizer(method="box_cox").fit(X, list("aaabbb"))
    >>> model.lambda_intervals_.round(1)
    array([[-0.5,  0.6]])
    """

    method: str = "spread"
    simple: bool = False
    shift: str | float = "auto"
    nan_policy: str = "raise"

    def fit(self, X: Any, y: Any = None) -> Self:
        """Estimate each column's exponent.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The responses, none negative after the shift.
        y : array-like of shape (n_samples,) or (n_samples, n_factors), default=None
            Each row's group. With several factors, each combination of levels is a
            group. None puts all rows in one group.

        Returns
        -------
        self
            The fitted transformer.
        """
        check_choice("method", self.method, _METHODS)
        check_flag("simple", self.simple)
        if isinstance(self.shift, str):
            check_choice("shift", self.shift, ["auto"])
        else:
            check_between("shift", self.shift)
        with all_or_nothing(self):
            values, names = read_matrix(self, X, _LAYOUT, reset=True)
            groups = read_groups(X, y, values.shape, self.nan_policy)
            self._is_arcsine = self.method == "arcsine"
            if self._is_arcsine:
                self._fit_arcsine(values, names)
            else:
                warn(self._fit_power(values, names, groups, has_y=y is not None))
        return self

    def _fit_arcsine(self, values: Floats, names: pd.Index) -> None:
        if self.shift not in ("auto", 0):
            raise ValueError(
                'method="arcsine" accepts 0 and 1, and takes no shift. Leave shift out.'
            )
        _arcsine_root(values, names)
        self.shifts_ = np.zeros(len(names))
        self.scales_: Floats = np.ones(len(names))
        self.lambdas_ = np.full(len(names), np.nan)
        self.lambda_intervals_ = np.full((len(names), 2), np.nan)

    def _fit_power(
        self, values: Floats, names: pd.Index, groups: Ints, *, has_y: bool
    ) -> list[str]:
        if isinstance(self.shift, str):
            self.shifts_ = _SHIFT_FOR_ZEROS * (values == 0).any(axis=0)
        else:
            self.shifts_ = np.full(len(names), float(self.shift))
        shifted = self._shifted(values, names)

        if self.method == "spread" and has_y:
            powers = powers_by_slope(shifted, groups, names)
        else:
            is_fallback = self.method == "spread"
            powers = powers_by_likelihood(
                shifted, groups, names, only_if_needed=is_fallback
            )
        self.lambdas_ = powers.lambdas
        if self.simple:
            self.lambdas_ = np.round(2 * powers.lambdas) / 2 + 0.0  # never -0.0
        self.lambda_intervals_ = powers.intervals
        self.scales_ = _safe_scales(shifted, self.lambdas_)
        self._transform(shifted, names)
        return powers.notes + self._rounding_notes(shifted, names)

    def _rounding_notes(self, shifted: Floats, names: pd.Index) -> list[str]:
        with np.errstate(divide="ignore", over="ignore"):
            lost = (shifted > 0) & (
                (shifted / self.scales_) ** self.lambdas_ < _LEAST_POWER
            )
        if not lost.any():
            return []
        return [
            f"In {listing(names[lost.any(axis=0)])}, x**λ is so near 0 that "
            "subtracting 1 loses half the digits of some values. Check for values that "
            "lie far from the rest."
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
        result: Floats = special.boxcox(shifted / self.scales_, self.lambdas_)
        if (infinite := np.isinf(result)).any():
            raise ValueError(
                f"Column {listing(names[infinite.any(axis=0)])} holds a zero, or a "
                "value too extreme for its exponent. For counts, fit with shift=1/6. "
                "Otherwise, change the unit so that values are near 1."
            )
        return result

    def transform(self, X: Any) -> Floats:
        """Shift each column and raise it to its power, or take its arcsine root.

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
        if self._is_arcsine:
            return _arcsine_root(values, names)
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
            interval may be, gives the nearer limit: ``-shifts_`` or infinity for
            a power, and 0 or 1 for the arcsine.
        """
        check_is_fitted(self)
        values = read_transformed(self, X, _LAYOUT)
        if self._is_arcsine:
            return np.asarray(np.sin(np.clip(values, 0, np.pi / 2)) ** 2)
        limit = np.where(self.lambdas_ > 0, 0.0, np.inf)
        inside = special.inv_boxcox(values, self.lambdas_)
        result: Floats = np.where(values * self.lambdas_ <= -1, limit, inside)
        return np.asarray(result * self.scales_ - self.shifts_)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.positive_only = True
        tags.input_tags.allow_nan = self.nan_policy == "omit"
        return tags
