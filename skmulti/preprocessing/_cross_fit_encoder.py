"""Make a group estimator a safe step of a pipeline."""

from functools import partial
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.utils import get_tags
from sklearn.utils.validation import check_is_fitted, validate_data

from .._base.estimator import all_or_nothing
from .._base.folds import in_a_fold
from .._base.group_estimator import GroupEstimator
from .._core.messages import InputTypeError, listing, quote
from .._core.params import check_parallel
from .._core.typing import Floats, Ints
from .._data.labels.checks import labels_as_given
from .._data.tables import as_table, check_row_order, to_pandas, unmask
from .._numerics.workers import Workers
from ._cross_fitting import CrossFitter, check_splitter, combine_folds, make_splits


def _take(data: Any, rows: Ints) -> Any:
    return data.iloc[rows] if hasattr(data, "iloc") else data[rows]


def _response(y: Any) -> Any:
    """The response as one column, which keeps the order of its categories."""
    y = to_pandas(y, "y")
    if isinstance(y, pd.DataFrame) and y.shape[1] == 1:
        y = y.iloc[:, 0]
    if isinstance(getattr(y, "dtype", None), pd.CategoricalDtype):
        return pd.Categorical(y)
    return np.asarray(unmask(y)).ravel()


def _require_same_classes(fold: Any, whole: Any) -> None:
    """Without one of the classes, a fold's columns would stand for the others."""
    if getattr(whole, "target_type_", "continuous") == "continuous":
        return
    if absent := [name for name in whole.classes_ if name not in list(fold.classes_)]:
        raise ValueError(
            f"The training rows of a fold have no y of {listing(absent)}. Use "
            "FABEncoder on its own, which cross-fits and allows for rare classes."
        )


def _encode_fold(whole: Any, X: Any, y: Any, train: Ints, test: Ints) -> Floats:
    """Encode the test rows as `whole` would, had it seen the training rows alone."""
    estimator = clone(whole)
    if hasattr(whole, "target_type_"):  # fewer rows might be read as another type
        estimator.set_params(target_type=whole.target_type_)
    with in_a_fold(
        "Pass a cv whose every training set holds the levels that it needs."
    ):
        estimator.fit(_take(X, train), _take(y, train))
        _require_same_classes(estimator, whole)
        return np.asarray(estimator.transform(_take(X, test)), dtype=float)


def _subjects(fitted: Any, X: Any) -> Ints | None:
    """Number the subjects of X, if the estimator is one that has any."""
    if not isinstance(fitted, GroupEstimator):
        return None
    with labels_as_given():
        return fitted._design.units(fitted._read_factors(X, reset=False))


class CrossFitEncoder(CrossFitter):
    """Cross-fit a group estimator with folds of your own choice.

    The `fit_transform` of an estimator such as `Anova` encodes each of five folds from
    the others, so that no row's features hold its own response. This encoder does the
    same for any splitter and any `groups`, and takes the labels of every column as
    they are. `transform` encodes new rows from all the training rows.

    Read more in :doc:`/guide/pipelines`.

    Parameters
    ----------
    estimator : estimator
        A group estimator, such as `Anova`, `PBAnova` or `FABInterval`.
    cv : int, splitter or iterable of splits, default=5
        How to divide the training rows into folds. A number gives that many shuffled
        folds, which are the same every time. If `groups` is passed, each group stays in
        one fold, and otherwise each of the estimator's subjects does. Any splitter of
        scikit-learn also works.
    n_jobs : int, default=None
        The number of processor cores that fit the folds. None means one, and -1 means
        all.

    Attributes
    ----------
    estimator_ : estimator
        The fit to all the training rows, with its `table_` and `summary`.
    n_features_in_ : int
        The number of factors.
    feature_names_in_ : ndarray of str
        Their names, if `X` has names that are all strings.

    See Also
    --------
    FABEncoder : Encodes each column separately, for any kind of target.

    Examples
    --------
    >>> from sklearn.linear_model import Ridge
    >>> from sklearn.pipeline import make_pipeline
    >>> from skmulti import Anova, CrossFitEncoder
    >>> from skmulti.datasets import make_heteroscedastic
    >>> X, y = make_heteroscedastic((8, 5), n=3, random_state=0)
    >>> model = make_pipeline(CrossFitEncoder(Anova(max_order=1)), Ridge()).fit(X, y)
    >>> model[0].get_feature_names_out().tolist()
    ['mean', 'std_error']
    """

    def __init__(
        self, estimator: Any, *, cv: Any = 5, n_jobs: int | None = None
    ) -> None:
        self.estimator = estimator
        self.cv = cv
        self.n_jobs = n_jobs

    def _check_params(self) -> None:
        is_transformer = all(hasattr(self.estimator, m) for m in ("fit", "transform"))
        if not is_transformer or isinstance(self.estimator, type):
            raise InputTypeError(
                "estimator must be an estimator with fit and transform, such as "
                f"Anova(); got {quote(self.estimator)}."
            )
        check_splitter(self.cv)
        check_parallel(self.n_jobs, verbose=False)

    def _fit_all(self, X: Any, y: Any) -> Any:
        """Fit every row, and give X as a table."""
        self._check_params()
        table = as_table(X)
        validate_data(self, table, reset=True, skip_check_array=True)
        with labels_as_given():
            self.estimator_ = clone(self.estimator).fit(X, y)
        return table

    def fit(self, X: Any, y: Any = None, groups: Any = None) -> Self:
        """Fit the estimator to all the rows, for `transform`.

        Parameters
        ----------
        X : DataFrame, Series or array of shape (n_samples, n_factors)
            The factors.
        y : array-like of shape (n_samples,)
            The response.
        groups : array-like of shape (n_samples,), default=None
            Ignored; only `fit_transform` splits the rows.

        Returns
        -------
        self
            The fitted encoder.
        """
        with all_or_nothing(self):
            self._fit_all(X, y)
        return self

    def fit_transform(self, X: Any, y: Any = None, groups: Any = None) -> Floats:
        """Fit, and encode each row from the folds that do not hold it.

        The result differs from ``fit(X, y).transform(X)``, on purpose.

        Parameters
        ----------
        X : DataFrame, Series or array of shape (n_samples, n_factors)
            The factors.
        y : array-like of shape (n_samples,)
            The response.
        groups : array-like of shape (n_samples,), default=None
            Labels of rows that belong in one fold, such as a patient's.

        Returns
        -------
        ndarray of shape (n_samples, n_outputs)
            The columns of the estimator's `transform`.
        """
        with all_or_nothing(self):
            table = self._fit_all(X, y)
            check_row_order(X=X, groups=groups)
            response = _response(y)
            subjects = _subjects(self.estimator_, X)
            splits = make_splits(self.cv, table, response, groups, subjects=subjects)
            encode = partial(_encode_fold, self.estimator_, table, response)
            encodings = Workers(self.n_jobs).map(encode, splits, "fold")
            return combine_folds(splits, encodings, len(table))

    def transform(self, X: Any) -> Floats:
        """Encode new rows from all the training rows.

        Parameters
        ----------
        X : DataFrame, Series or array of shape (n_samples, n_factors)
            The same factors as in `fit`.

        Returns
        -------
        ndarray of shape (n_samples, n_outputs)
            The columns of the estimator's `transform`.
        """
        check_is_fitted(self)
        with labels_as_given():
            return np.asarray(self.estimator_.transform(X), dtype=float)

    def get_feature_names_out(self, input_features: Any = None) -> np.ndarray:
        """Name the columns of `transform`, as the estimator does.

        Parameters
        ----------
        input_features : array-like of str, optional
            Passed to the estimator.

        Returns
        -------
        ndarray of str
            The names.
        """
        check_is_fitted(self)
        return np.asarray(self.estimator_.get_feature_names_out(input_features))

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        if hasattr(self.estimator, "__sklearn_tags__"):
            tags.input_tags.allow_nan = get_tags(self.estimator).input_tags.allow_nan
        return tags
