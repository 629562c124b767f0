"""What every estimator shares: fits that fail cleanly, and pickles that last."""

import inspect
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from sklearn.base import BaseEstimator

# Raise this in any release that changes what a pickled estimator holds, and teach
# `_migrate` the change. Release 0.1.0 wrote format 1, which has no stamp.
FORMAT_VERSION = 2
_STAMP = "_skmulti_format"


class Estimator(BaseEstimator):
    """An estimator whose pickles open in every later release.

    Fitted state may hold builtins, arrays, tables and public classes. It holds no
    instance of a private class, because a pickle would name that class's module.
    """

    def __getstate__(self) -> dict[str, Any]:
        return {**super().__getstate__(), _STAMP: FORMAT_VERSION}

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = dict(state)
        format_version = state.pop(_STAMP, 1)
        if format_version > FORMAT_VERSION:
            raise ValueError(
                f"This {type(self).__name__} was stored by a newer release of skmulti, "
                f"in format {format_version}, and this release reads formats up to "
                f"{FORMAT_VERSION}. Upgrade skmulti to open it."
            )
        super().__setstate__(state)
        if format_version < FORMAT_VERSION:
            self._add_new_parameters()
            self._migrate(format_version)

    def _add_new_parameters(self) -> None:
        """Give its default to each parameter that the stored release lacked."""
        for name, parameter in inspect.signature(type(self)).parameters.items():
            if parameter.default is not parameter.empty:
                self.__dict__.setdefault(name, parameter.default)

    def _migrate(self, format_version: int) -> None:
        """Bring the attributes of an older pickle, fitted or not, up to date."""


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
