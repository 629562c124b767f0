"""Encode each training row from the other rows, for any of scikit-learn's splitters."""

from collections.abc import Iterable
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
from sklearn.base import TransformerMixin
from sklearn.model_selection import KFold, StratifiedKFold, check_cv
from sklearn.utils.metadata_routing import get_routing_for_object

from .._base.estimator import Estimator
from .._base.folds import N_FOLDS, default_splitter
from .._core.messages import InputTypeError, count, quote
from .._core.params import check_integer
from .._core.typing import Floats, Ints, Seed
from .._data.factors import read_factors
from .._data.numbers import refuse_missing


class Split(NamedTuple):
    """The rows to fit, and the rows to encode from that fit."""

    train: Ints
    test: Ints


def check_splitter(cv: Any) -> None:
    """Require a number of folds, a splitter, or an iterable of splits."""
    if isinstance(cv, Integral):
        check_integer("cv", cv, 2)
    elif isinstance(cv, str) or not (
        cv is None or hasattr(cv, "split") or isinstance(cv, Iterable)
    ):
        raise InputTypeError(
            "cv must be a number of folds, a splitter such as GroupKFold(), or a list "
            f"of (train, test) rows; got {quote(cv)}."
        )


def _read_groups(groups: Any, n_rows: int) -> Any:
    """Check the groups, and give their labels as one array."""
    factors = read_factors(groups, allow_1d=True)
    if factors.n_rows != n_rows or len(factors.columns) != 1:
        raise ValueError(
            f"groups must be one column with a label for each of X's "
            f"{count(n_rows, 'row')}. Take both from the same table."
        )
    n_missing = int(np.count_nonzero(factors.columns[0].codes < 0))
    refuse_missing({"groups": n_missing}, "drop their rows")
    return np.asarray(groups).ravel()


def make_splits(
    cv: Any,
    X: Any,
    y: Any,
    groups: Any,
    *,
    classes: Ints | None = None,
    subjects: Ints | None = None,
    random_state: Seed = 0,
) -> list[Split]:
    """Split the rows. A number of folds is stratified by `classes`, if given.

    The `subjects` serve as the groups if there are no others.
    """
    n_rows = len(y)
    if groups is not None:
        groups = _read_groups(groups, n_rows)
    elif _takes_groups(cv):
        groups = subjects
    if cv is None or isinstance(cv, Integral):
        n_folds = N_FOLDS if cv is None else int(cv)
        splitter = default_splitter(n_folds, n_rows, groups, classes, random_state)
    else:
        splitter = check_cv(cv)
    if groups is None and _requested_groups(splitter):
        raise ValueError(
            f"cv={type(splitter).__name__} needs each row's group. Pass groups= to "
            "fit_transform. In a Pipeline, pass stepname__groups= to fit, or turn on "
            "scikit-learn's metadata routing and pass groups=."
        )
    rows = np.arange(n_rows)
    wanted = None if type(splitter) in (KFold, StratifiedKFold) else groups
    splits = [
        Split(rows[train], rows[test]) for train, test in splitter.split(X, y, wanted)
    ]
    _check_splits(splits, n_rows)
    if subjects is not None and any(
        np.isin(subjects[test], subjects[train]).any() for train, test in splits
    ):
        raise ValueError(
            "The folds cut through subjects, so a subject's own y would reach its "
            "encoding. Pass a number as cv, and no groups that divide a subject."
        )
    return splits


def _check_splits(splits: list[Split], n_rows: int) -> None:
    if not splits:
        raise ValueError(
            "cv gave no splits. A generator is used up by one fit, so pass the "
            "splitter itself, or a list of its splits."
        )
    is_tested = np.zeros(n_rows, dtype=bool)
    for train, test in splits:
        is_tested[test] = True
        in_train = np.zeros(n_rows, dtype=bool)
        in_train[train] = True
        if not train.size or not test.size or in_train[test].any():
            raise ValueError(
                "Each split in cv needs some rows to train on and other rows to test, "
                "or a row would be encoded from its own y. Check the splits."
            )
    # Only the earliest rows of a time series may go without an encoding of their own.
    n_untested = int(np.count_nonzero(~is_tested))
    if is_tested[:n_untested].any():
        raise ValueError(
            f"cv puts {count(n_untested, 'row')} in no test set, so they cannot be "
            "encoded. Use a splitter that tests every row, such as KFold or GroupKFold."
        )


def combine_folds(
    splits: list[Split], encodings: Iterable[Floats], n_rows: int
) -> Floats:
    """Put the encodings of each split's test rows together.

    A row that is tested several times gets its average. The earliest rows of a time
    series, which are never tested, get the average of the first split's rows.
    """
    times_tested = np.zeros(n_rows)
    total = neutral = np.empty(0)
    for (_, test), encoded in zip(splits, encodings, strict=True):
        if not total.size:
            total = np.zeros((n_rows, encoded.shape[1]))
            neutral = encoded.mean(axis=0)
        total[test] += encoded
        times_tested[test] += 1
    untested = np.flatnonzero(times_tested == 0)
    total[untested], times_tested[untested] = neutral, 1
    return np.asarray(total / times_tested[:, None])


def _requested_groups(cv: Any) -> bool | str:
    """Whether a splitter asks for groups, or the name under which it does."""
    request = getattr(get_routing_for_object(cv), "split", None)
    return getattr(request, "requests", {}).get("groups") or False


def _takes_groups(cv: Any) -> bool | str:
    """The same for any `cv`. A number of folds uses groups whenever it gets them."""
    return cv is None or isinstance(cv, Integral) or _requested_groups(cv)


class CrossFitter(TransformerMixin, Estimator):
    """A transformer whose `fit_transform` splits the rows by `cv`."""

    cv: Any

    def get_metadata_routing(self) -> Any:
        """Ask for `groups` if `cv` uses them, unless `set_fit_request` has decided.

        Returns
        -------
        MetadataRequest
            What scikit-learn's metadata routing passes to this transformer.
        """
        request = get_routing_for_object(super().get_metadata_routing())
        if request.fit.requests.get("groups") is None:
            request.fit.add_request(param="groups", alias=_takes_groups(self.cv))
        return request

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        tags.input_tags.categorical = True
        tags.transformer_tags.preserves_dtype = ["float64"]
        return tags
