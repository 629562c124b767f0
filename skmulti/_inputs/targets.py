"""Read a target that may be continuous, binary or of several classes."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._core.messages import count, listing
from .._core.typing import Floats, Ints
from .frames import to_pandas
from .labels.levels import read_factor
from .numbers import as_numbers, refuse_missing
from .tables import unmask

TARGET_TYPES = ("auto", "continuous", "binary", "multiclass")

# Whole numbers are a quantity past the first number of distinct values if most rows
# have their own, and past the second in any case.
_MANY_CLASSES = 20
_TOO_MANY_CLASSES = 100
_MOST_NUMBERED_CLASSES = 10


class Target(NamedTuple):
    """The values of y, or each row's class."""

    kind: str
    values: Floats | Ints
    classes: pd.Index | None

    def responses(self) -> Iterator[Floats]:
        """The numbers to average: y itself, or the indicator of each class in turn."""
        if self.classes is None:
            yield self.values.astype(float, copy=False)
            return
        last = len(self.classes) - 1
        for code in [last] if self.kind == "binary" else range(last + 1):
            yield (self.values == code).astype(float)


def _is_continuous(column: pd.Series) -> bool:
    if column.dtype.kind not in "iuf":
        return False
    values = column.dropna().to_numpy(dtype=float)
    if (values != np.round(values)).any() or np.isinf(values).any():
        return True
    n_distinct = len(pd.unique(values))
    mostly_distinct = n_distinct > max(_MANY_CLASSES, len(values) / 2)
    return mostly_distinct or n_distinct > _TOO_MANY_CLASSES


def as_column(y: Any, n_rows: int) -> pd.Series:
    """Read y without converting its values."""
    if y is None:
        raise ValueError(
            "This method requires y to be passed, but the target y is None. Pass the "
            "categories as X and the target as y."
        )
    y = to_pandas(y, "y")
    if not isinstance(y, pd.Series | pd.DataFrame | pd.Categorical):
        y = np.asarray(unmask(y), dtype=object if isinstance(y, list | tuple) else None)
    if y.shape not in ((n_rows,), (n_rows, 1)):
        raise ValueError(
            f"X has {count(n_rows, 'row')}, so y should be a 1d array of that length, "
            f"but its shape is {y.shape}. Take one column from the same table."
        )
    return pd.DataFrame(y).iloc[:, 0].infer_objects()


def read_target(y: Any, n_rows: int, target_type: str) -> Target:
    """Read y as the given one of `TARGET_TYPES`."""
    column = as_column(y, n_rows)
    refuse_missing({"y": int(column.isna().sum())}, "drop their rows")
    if target_type == "continuous" or (
        target_type == "auto" and _is_continuous(column)
    ):
        return Target("continuous", as_numbers(column, "y"), None)

    factor = read_factor(column, "y")
    classes, codes = factor.levels_of(factor.codes)
    kind = target_type
    if kind == "auto":
        kind = "binary" if len(classes) <= 2 else "multiclass"
        is_numeric = classes.dtype.kind in "iuf" and not factor.is_categorical
        if is_numeric and len(classes) > _MOST_NUMBERED_CLASSES:
            raise ValueError(
                f"y has {len(classes):,} different whole numbers, which may be a "
                'quantity or the codes of classes. Pass target_type="continuous" or '
                'target_type="multiclass".'
            )
    if kind == "binary" and len(classes) > 2:
        raise ValueError(
            f'target_type="binary" needs two classes, but y has {listing(classes)}. '
            'Use "multiclass" or "continuous".'
        )
    return Target(kind, codes, classes)
