"""What every estimator shares: fits that fail cleanly, and pickles that last."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, TypeVar, cast, dataclass_transform

import pandas as pd
from sklearn.base import BaseEstimator

from .._core.descriptions import documented
from .._core.summary import MAX_ROWS, Summary
from .._storage.state import read_state, write_state

_Class = TypeVar("_Class", bound=type)

# From version 3, pandas copies a shared table when either owner first changes it.
_COPIES_ON_WRITE = int(pd.__version__.split(".")[0]) >= 3
_NOTEBOOK_ROWS = 15
_TREE_PARAMETERS = {"tree", "topology"}


@dataclass_transform(kw_only_default=True, eq_default=False)
def estimator_class(cls: _Class) -> _Class:
    """Make a class's annotated attributes its keyword parameters, and document them."""
    dataclass(kw_only=True, eq=False, repr=False)(cls)
    return documented(cls)


def independent_copy(table: pd.DataFrame) -> pd.DataFrame:
    """A copy that no change to the original can reach."""
    return table.copy(deep=not _COPIES_ON_WRITE)


class Estimator(BaseEstimator):
    """An estimator whose pickles open in every later release.

    If it has a `table_`, that belongs to the user, who may sort or edit it in place.
    Summaries, selections and plots therefore read the estimator's own copy.
    """

    _report: Summary

    def __sklearn_clone__(self) -> Any:
        """Pass a given tree on as it is. A clone of a fitted estimator has none."""
        given = {name: vars(self)[name] for name in _TREE_PARAMETERS & set(vars(self))}
        if not given:
            return super().__sklearn_clone__()
        without: Any = object.__new__(type(self))
        vars(without).update(vars(self) | dict.fromkeys(given))
        cloned = BaseEstimator.__sklearn_clone__(without)
        vars(cloned).update(given)
        return cloned

    def __getstate__(self) -> dict[str, Any]:
        return write_state(type(self), super().__getstate__())

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(read_state(type(self), state))

    def _results_html(self) -> str:
        """The start of the summary, if there is one yet."""
        try:
            summary: Summary = cast(Any, self).summary()
        except AttributeError:  # which includes scikit-learn's NotFittedError
            return ""
        summary._n_shown = min(summary._n_shown, _NOTEBOOK_ROWS)
        return summary._repr_html_()

    @property
    def _repr_html_(self) -> Callable[[], str]:
        """What a notebook shows: scikit-learn's box of parameters, then the results."""
        parameters = super()._repr_html_
        return lambda: parameters() + self._results_html()

    def _repr_mimebundle_(self, **options: Any) -> dict[str, str]:
        bundle: dict[str, str] = super()._repr_mimebundle_(**options)
        if "text/html" in bundle:
            bundle["text/html"] += self._results_html()
        return bundle

    def _publish(
        self,
        title: str,
        facts: dict[str, str],
        table: pd.DataFrame,
        notes: Sequence[str],
    ) -> None:
        self.table_ = table
        self._report = Summary(title, facts, independent_copy(table), notes)

    @property
    def _table(self) -> pd.DataFrame:
        """`table_` as it was fitted. Do not modify it."""
        return self._report.table

    def _summarize(self, table: pd.DataFrame, n_shown: int = MAX_ROWS) -> Summary:
        """A new summary, which shows the given view of the results."""
        report = self._report
        summary = Summary(report.title, dict(report.facts), table, report.notes)
        summary._n_shown = n_shown
        return summary


@contextmanager
def all_or_nothing(estimator: Any) -> Iterator[None]:
    """Restore an estimator's attributes if the block fails or is interrupted."""
    before = dict(vars(estimator))
    try:
        yield
    except BaseException:
        vars(estimator).clear()
        vars(estimator).update(before)
        raise


def input_names(estimator: Any, input_features: Any) -> list[str]:
    """Check the argument of `get_feature_names_out`, and give the input's names."""
    known = getattr(estimator, "feature_names_in_", None)
    if input_features is None:
        numbered = (f"x{j}" for j in range(estimator.n_features_in_))
        return list(numbered if known is None else known)
    if known is not None and list(known) != list(input_features):
        raise ValueError("input_features is not equal to feature_names_in_.")
    if len(input_features) != estimator.n_features_in_:
        raise ValueError(
            "input_features should have length equal to number of features "
            f"({estimator.n_features_in_}), got {len(input_features)}."
        )
    return [str(name) for name in input_features]
