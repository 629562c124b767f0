"""Target encoding by shrunken means, with an interval for each category."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from sklearn.utils.validation import check_is_fitted, validate_data

from .._base.estimator import all_or_nothing, estimator_class, input_names
from .._core.messages import listing, quote
from .._core.names import distinct_texts, joinable_columns
from .._core.params import check_alpha, check_choice, check_random_state
from .._core.typing import Floats, Ints, Seed
from .._data.factors import Factors, read_factors
from .._data.labels.checks import check_same_kind
from .._data.labels.levels import locate
from .._data.outcomes import TARGET_TYPES, Target, read_target
from .._data.tables import check_row_order
from .._model.cells import numbered_cells, summarize
from .._numerics.arrays import group_rows
from .._numerics.workers import one_blas_thread
from ..intervals._analysis import Settings, fit_intervals
from ._categories import Column, read_columns, shrink
from ._cross_fitting import (
    CrossFitter,
    Split,
    check_splitter,
    combine_folds,
    make_splits,
)

_OUTPUTS = ("mean", "lower", "upper")


@estimator_class
class FABEncoder(CrossFitter):
    """Encode each category by its mean target, shrunk towards the overall mean.

    This is a replacement for scikit-learn's `TargetEncoder`. It estimates from the data
    how much the categories really differ, so rare categories and useless columns are
    shrunk as far as they deserve. It can also give each category's "frequentist,
    assisted by Bayes" (FAB) confidence interval.

    Each column is encoded separately. `fit_transform` encodes each fold from the other
    folds, so that no row's own `y` reaches the next step. A missing value is a category
    of its own, and an unseen category gets the overall mean. Read more in
    :doc:`/guide/pipelines`.

    Parameters
    ----------
    categories : "auto" or list of lists, default="auto"
        The categories of each column, in order. With "auto" they are the labels that
        occur. Any other label is encoded as an unseen one, and so is a missing value
        unless the list holds NaN. Every row still counts towards the overall mean.
    target_type : {"auto", "continuous", "binary", "multiclass"}, default="auto"
        The kind of response. "auto" takes text and whole numbers as classes, as
        `TargetEncoder` does. It makes an exception for whole numbers with over 100
        distinct values, or with over 20 that mostly occur once. For ratings or counts,
        pass "continuous".
    outputs : sequence of str, default=("mean",)
        The columns to give for each feature, chosen from "mean", "lower" and "upper".
        The bounds are those of `FABInterval.transform`, widened if need be to hold the
        mean, and they take much longer to compute. For classes, they rest on a normal
        approximation with one variance.
    cv : int, splitter or iterable of splits, default=5
        How to divide the training rows into folds. A number gives that many shuffled
        folds, each with about the same mix of any classes. If `groups` is passed, each
        group stays in one fold. Any splitter of scikit-learn also works.
    alpha : float, default=0.05
        The chance that an interval misses its category's mean.
    random_state : int, Generator or RandomState, default=None
        The seed of the folds, when `cv` is a number.

    Attributes
    ----------
    categories_ : list of ndarray
        The categories of each column, with NaN last if the column has missing values.
    encodings_ : list of ndarray
        The shrunken mean of each category, for each column in turn. A multiclass target
        gives one array for each class within each column.
    target_type_ : str
        The kind of target.
    target_mean_ : float or ndarray of shape (n_classes,)
        The mean of the target over all rows.
    classes_ : ndarray or None
        The classes, if the target has any, in the order of a categorical `y` and
        otherwise sorted. A binary encoding is the share of the last.
    n_features_in_ : int
        The number of columns.
    feature_names_in_ : ndarray of str
        Their names, if `X` has names that are all strings.

    See Also
    --------
    CrossFitEncoder : Encodes the combinations of several factors by a fitted model.

    References
    ----------
    Yu (2018), chapter 2.

    Examples
    --------
    >>> from skmulti import FABEncoder
    >>> from skmulti.datasets import load_coagulation
    >>> data = load_coagulation()
    >>> encoder = FABEncoder(target_type="continuous").fit(data[["diet"]], data["time"])
    >>> encoder.encodings_[0].round(1)
    array([61.3, 65.9, 67.7, 61.2])
    """

    categories: Any = "auto"
    target_type: str = "auto"
    outputs: Sequence[str] = ("mean",)
    cv: Any = 5
    alpha: float = 0.05
    random_state: Seed = None

    def _check_params(self) -> None:
        check_choice("target_type", self.target_type, TARGET_TYPES)
        check_splitter(self.cv)
        check_alpha(self.alpha)
        check_random_state(self.random_state)

    def _read_outputs(self) -> list[str]:
        is_list = isinstance(self.outputs, list | tuple | np.ndarray)
        outputs: list[Any] = list(self.outputs) if is_list else [self.outputs]
        are_known = all(isinstance(name, str) and name in _OUTPUTS for name in outputs)
        if not (outputs and are_known and len(set(outputs)) == len(outputs)):
            raise ValueError(
                f"outputs must name one or more of {listing(_OUTPUTS)}, each once; "
                f"got {quote(self.outputs)}."
            )
        return outputs

    def _read_factors(self, X: Any, *, reset: bool) -> Factors:
        factors = read_factors(X)
        validate_data(self, factors.header, reset=reset, skip_check_array=True)
        return factors

    def _lookup_table(
        self, column: Column, y: Floats, rows: Ints | slice, outputs: list[str]
    ) -> Floats:
        """The outputs of every code, from some of the rows."""
        groups = column.groups[rows]
        cell, members = group_rows([groups], len(groups))
        moments = summarize(y[rows], cell, members)
        shrunken = shrink(moments.n, moments.mean, moments.sum_sq)
        # The last row is for a category that these rows do not hold.
        values = {"mean": np.append(shrunken.means, shrunken.center)}
        if outputs != ["mean"]:
            # A category of one class has no variance of its own.
            variance = "unequal" if self.classes_ is None else "equal"
            settings = Settings(variance=variance, alpha=self.alpha)
            fit = fit_intervals(numbered_cells(moments), settings)
            _, lower, upper = fit.encodings().T
            values["lower"] = np.minimum(lower, values["mean"])
            values["upper"] = np.maximum(upper, values["mean"])
        known = np.column_stack([values[name] for name in outputs])
        known = moments.center + moments.scale * known
        if self.classes_ is not None:
            known = np.clip(known, 0, 1)
        position = np.full(max(column.sources.max(), groups.max()) + 2, -1)
        position[groups[members]] = np.arange(len(members))
        return np.asarray(known[position[column.sources]])

    def _fit_columns(self, X: Any, y: Any) -> tuple[list[Column], Target]:
        self._check_params()
        self._outputs = self._read_outputs()
        factors = self._read_factors(X, reset=True)
        target = read_target(y, factors.n_rows, self.target_type)
        columns = read_columns(factors, self.categories)

        self.target_type_ = target.kind
        self.classes_ = None
        self._class_names = []
        if target.classes is not None:
            self.classes_ = target.classes.to_numpy(copy=True)
            if target.kind == "multiclass":
                self._class_names = distinct_texts(target.classes)
        means = np.array([response.mean() for response in target.responses()])
        self.target_mean_ = means if target.kind == "multiclass" else means[0]

        self.categories_, self.encodings_, self._tables = [], [], []
        self._labels = [column.labels for column in columns]
        fitted_outputs = list(dict.fromkeys(["mean", *self._outputs]))
        shown = [fitted_outputs.index(name) for name in self._outputs]
        for column in columns:
            categories = column.labels.to_numpy(copy=True)
            if column.has_missing:
                categories = np.append(categories.astype(object), np.nan)
            tables = [
                self._lookup_table(column, response, slice(None), fitted_outputs)
                for response in target.responses()
            ]
            self.categories_.append(categories)
            self.encodings_ += [table[: len(categories), 0].copy() for table in tables]
            self._tables.append(np.hstack([table[:, shown] for table in tables]))
        return columns, target

    def fit(self, X: Any, y: Any = None, groups: Any = None) -> Self:
        """Learn the encodings from all the rows, for `transform`.

        To encode the training rows themselves, use `fit_transform`.

        Parameters
        ----------
        X : DataFrame, Series or array of shape (n_samples, n_features)
            The categories.
        y : array-like of shape (n_samples,)
            The target.
        groups : array-like of shape (n_samples,), default=None
            Ignored; only `fit_transform` splits the rows.

        Returns
        -------
        self
            The fitted encoder.
        """
        with all_or_nothing(self), one_blas_thread():
            check_row_order(X=X, y=y)
            self._fit_columns(X, y)
        return self

    def _encode_fold(
        self, columns: list[Column], target: Target, split: Split
    ) -> Floats:
        encoded = []
        for column in columns:
            for response in target.responses():
                table = self._lookup_table(column, response, split.train, self._outputs)
                encoded.append(table[column.codes[split.test]])
        return np.hstack(encoded)

    def fit_transform(self, X: Any, y: Any = None, groups: Any = None) -> Floats:
        """Fit, and encode each row from the folds that do not hold it.

        The result differs from ``fit(X, y).transform(X)``, on purpose.

        Parameters
        ----------
        X : DataFrame, Series or array of shape (n_samples, n_features)
            The categories.
        y : array-like of shape (n_samples,)
            The target.
        groups : array-like of shape (n_samples,), default=None
            Labels of rows that belong in one fold, such as a patient's.

        Returns
        -------
        ndarray of shape (n_samples, n_outputs)
            The columns of `get_feature_names_out`.
        """
        with all_or_nothing(self), one_blas_thread():
            check_row_order(X=X, y=y, groups=groups)
            columns, target = self._fit_columns(X, y)
            splits = make_splits(
                self.cv,
                np.empty((len(target.values), 0)),
                target.values,
                groups,
                classes=None if target.classes is None else target.values.astype(int),
                random_state=self.random_state,
            )
            encodings = (self._encode_fold(columns, target, split) for split in splits)
            return combine_folds(splits, encodings, len(target.values))

    def transform(self, X: Any) -> Floats:
        """Encode new rows from all the training rows.

        Parameters
        ----------
        X : DataFrame, Series or array of shape (n_samples, n_features)
            The same columns as in `fit`.

        Returns
        -------
        ndarray of shape (n_samples, n_outputs)
            The columns of `get_feature_names_out`, always finite.
        """
        check_is_fitted(self)
        factors = self._read_factors(X, reset=False).columns
        encoded = []
        for factor, known, table in zip(
            factors, self._labels, self._tables, strict=True
        ):
            positions = locate(known, factor.labels)
            if (positions < 0).all():  # new categories are expected, but no new type
                check_same_kind(factor.name, known, factor.labels)
            codes = np.append(positions, len(known))[factor.codes]
            encoded.append(table[codes])
        return np.hstack(encoded)

    def get_feature_names_out(self, input_features: Any = None) -> np.ndarray:
        """Name the columns of `transform`.

        A mean is named after its column, as "city", or as "city_red" for the class
        "red" of a multiclass target. A bound adds "_lower" or "_upper".

        Parameters
        ----------
        input_features : array-like of str, optional
            The names of the columns seen in `fit`.

        Returns
        -------
        ndarray of str
            The names.
        """
        check_is_fitted(self)
        bounds = [name for name in self._outputs if name != "mean"]
        parts = [input_names(self, input_features), self._class_names, bounds]
        names = self._join_names(*parts[:2])
        if len(set(names)) < len(names):
            names = self._join_names(*joinable_columns(parts, "_")[:2])
        return np.array(names, dtype=object)

    def _join_names(self, columns: list[str], classes: list[str]) -> list[str]:
        middles = [f"_{name}" for name in classes] or [""]
        endings = ["" if name == "mean" else f"_{name}" for name in self._outputs]
        return [a + b + c for a in columns for b in middles for c in endings]

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags
