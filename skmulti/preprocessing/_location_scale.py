"""Standardise columns by robust estimates."""

from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import OneToOneFeatureMixin, TransformerMixin
from sklearn.utils.validation import check_is_fitted

from .._base.estimator import Estimator, all_or_nothing, estimator_class
from .._core.messages import listing, warn
from .._core.params import check_choice
from .._core.typing import Bools, Floats
from .._data.matrices.matrix import as_matrix, read_matrix, read_transformed
from .._data.matrices.wide import rounding_of
from .._fit.robust.estimators import METHODS, check_shape, estimate_rows
from ..robust import estimate_shape

_LAYOUT = "samples by features"


def _rounding_error(values: Floats, location: Floats, rounding: float) -> Floats:
    """For each column, a scale so small that rounding can explain it."""
    # Zeros that came from a subtraction carry the rounding of the numbers subtracted.
    # The column's largest value stands for those, unless it may be a wild one.
    subtracted = np.minimum(np.fmax.reduce(np.abs(values)), 1.0)
    return np.asarray(np.maximum(rounding * np.abs(location), 1e-14 * subtracted))


def _standard_deviations(values: Floats) -> Floats:
    """Those of columns with two or more values, without overflow."""
    deviations = values - np.fmin.reduce(values)
    unit = np.maximum(np.fmax.reduce(deviations), np.finfo(float).tiny)
    return np.asarray(unit * np.nanstd(deviations / unit, axis=0, ddof=1))


def _scale_notes(names: pd.Index, has_collapsed: Bools, scale: Floats) -> list[str]:
    notes = []
    if (tied := has_collapsed & (scale > 0)).any():
        notes.append(
            f"Most values are tied in {listing(names[tied])}, which leaves no robust "
            "scale. Such columns are divided by their standard deviation."
        )
    if (flat := ~(scale > 0)).any():
        notes.append(
            f"The scale is 0 or NaN for {listing(names[flat])}, where the values are "
            "constant or there are under two. Such columns are only centred."
        )
    return notes


@estimator_class
class RobustLocationScale(OneToOneFeatureMixin, TransformerMixin, Estimator):
    """Standardise each column by a location and a scale that resist long tails.

    This works like scikit-learn's `StandardScaler`, but a few extreme values have
    little effect on it. The location takes the place of the mean, and the scale takes
    the place of the standard deviation.

    Read more in :doc:`/guide/robust`.

    Parameters
    ----------
    method : {"amml", "mml", "w24", "bs82", "h22", "huber"}, default="amml"
        How to estimate them. "mml" is modified maximum likelihood, which assumes a
        symmetric distribution with long tails. "amml" is its adaptive form, which needs
        no `shape`. "w24", "bs82", "h22" and "huber" are other estimators that give
        extreme values less weight. :func:`skmulti.robust.location_scale` describes them
        all.
    shape : "auto" or float, default="auto"
        How long "mml" takes the tails to be; a smaller shape means longer tails. "auto"
        estimates one shape from all the columns.
    nan_policy : {"raise", "omit"}, default="raise"
        Whether a missing value is an error, or is skipped and passed through.

    Attributes
    ----------
    location_ : ndarray of shape (n_features,)
        The location of each column.
    scale_ : ndarray of shape (n_features,)
        The scales. A column that is mostly one number, such as zero, has no robust
        scale, and gets its standard deviation. A column that is constant, or varies by
        rounding error alone, gets 0; `transform` then only centres it.
    shape_ : float
        The shape used by "mml", and otherwise NaN.
    n_features_in_ : int
        The number of columns.
    feature_names_in_ : ndarray of str
        Their names, if `X` has names that are all strings.

    Examples
    --------
    >>> from skmulti import RobustLocationScale
    >>> RobustLocationScale().fit([[1], [2], [4], [7], [2000]]).location_.round(2)
    array([3.5])
    """

    method: str = "amml"
    shape: float | str = "auto"
    nan_policy: str = "raise"

    def fit(self, X: Any, y: Any = None) -> Self:
        """Estimate each column's location and scale.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The data.
        y : None
            Ignored.

        Returns
        -------
        self
            The fitted transformer.
        """
        check_choice("method", self.method, METHODS)
        check_shape(self.shape, allow_auto=True)
        with all_or_nothing(self):
            table = as_matrix(X, _LAYOUT)
            values, names = read_matrix(self, table, _LAYOUT, reset=True)
            self.shape_ = np.nan
            if self.method == "mml" and isinstance(self.shape, str):
                self.shape_ = estimate_shape(values, nan_policy=self.nan_policy)
            elif self.method == "mml":
                self.shape_ = float(self.shape)
            self.location_, robust, _ = estimate_rows(
                values.T, self.method, self.shape_
            )
            floor = _rounding_error(values, self.location_, rounding_of(table))
            has_collapsed = robust <= floor
            sd = _standard_deviations(values[:, has_collapsed])
            self.scale_ = robust
            self.scale_[has_collapsed] = np.where(sd > floor[has_collapsed], sd, 0)
            warn(_scale_notes(names, has_collapsed, self.scale_))
        return self

    @property
    def _divisor(self) -> Floats:
        return np.where(self.scale_ > 0, self.scale_, 1.0)

    def transform(self, X: Any) -> Floats:
        """Subtract the locations and divide by the scales.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The data.

        Returns
        -------
        ndarray of shape (n_samples, n_features)
            The standardised data.
        """
        check_is_fitted(self)
        values, _ = read_matrix(self, X, _LAYOUT, reset=False)
        return np.asarray((values - np.nan_to_num(self.location_)) / self._divisor)

    def inverse_transform(self, X: Any) -> Floats:
        """Go back to the original scale.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Standardised data.

        Returns
        -------
        ndarray of shape (n_samples, n_features)
            The data.
        """
        check_is_fitted(self)
        values = read_transformed(self, X, _LAYOUT)
        return np.asarray(values * self._divisor + np.nan_to_num(self.location_))

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = self.nan_policy == "omit"
        return tags
