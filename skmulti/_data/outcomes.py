"""Read a response of classes, of counts, of successes, or of two labels."""

from collections.abc import Iterator, Mapping
from numbers import Number
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._core.messages import count, listing, quote
from .._core.typing import Bools, Floats, Ints
from .._model.family import FAMILIES, NORMAL, Binomial, Family, Ordinal
from .factors import Factors
from .labels.checks import check_spelling
from .labels.levels import Factor, as_index, locate, read_factor
from .labels.order import is_sorted
from .numbers import as_numbers, refuse_missing, refuse_rows
from .tables import to_pandas, unmask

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


_FAILURE_AND_SUCCESS = {"no/yes", "n/y", "false/true", "f/t", "0/1", "absent/present"}
_FAILURE_AND_SUCCESS |= {"failure/success", "fail/pass", "negative/positive", "neg/pos"}


class Outcome(NamedTuple):
    """How y is read."""

    family: Family = NORMAL
    transform: str = ""  # the name of a function that is applied to it
    labels: list[Any] | None = None  # from the failure to the success, if it has labels
    pos_label: Any = None  # the success, until `labels` has it


PLAIN_NUMBERS = Outcome()


def check_family(parameters: Mapping[str, Any]) -> None:
    """Require that `trials`, `exposure` and `pos_label` go with the `family`."""
    chosen = parameters["family"]
    for name, family in ("trials", "binomial"), ("exposure", "poisson"):
        if parameters.get(name) is not None and FAMILIES[chosen].size_name != name:
            raise ValueError(
                f'{name} goes with family="{family}", but family is "{chosen}". '
                f"Change the family, or leave {name} out."
            )
    has_outcomes = chosen == "binomial" and parameters.get("trials") is None
    if parameters.get("pos_label") is not None and not has_outcomes:
        raise ValueError(
            'pos_label names one of two outcomes, so it needs family="binomial" and no '
            "trials. Change those, or leave pos_label out."
        )


def _order_outcomes(factor: Factor, pos_label: Any) -> list[Any]:
    """The failure and the success."""
    check_spelling(factor, "y")
    found, _ = factor.levels_of(factor.codes[factor.codes >= 0])
    if len(found) == 1 and factor.is_categorical:
        found = factor.labels
    if len(found) != 2:
        raise ValueError(
            f'family="binomial" needs two outcomes, but y has {listing(found)}. '
            "Pass a comparison, such as y == ..., to say what a success is."
        )
    first, second = found.tolist()
    if pos_label is not None:
        (position,) = locate(found, as_index([pos_label]))
        if position < 0:
            raise ValueError(
                f"pos_label must be one of y's outcomes, {listing(found)}; got "
                f"{quote(pos_label)}."
            )
        return [first, second] if position else [second, first]
    is_stated = factor.is_ordered or (
        factor.is_categorical and not is_sorted(factor.labels)
    )
    if not (is_stated or f"{first}/{second}".lower() in _FAILURE_AND_SUCCESS):
        raise ValueError(
            f"y has the outcomes {listing(found)}, and either may be the event whose "
            f"odds are wanted. Pass pos_label={quote(first)} or "
            f"pos_label={quote(second)}."
        )
    return [first, second]


def _order_classes(factor: Factor, column: pd.Series) -> list[Any]:
    """The classes that occur, from the lowest."""
    found, _ = factor.levels_of(factor.codes[factor.codes >= 0])
    if factor.is_ordered or found.dtype.kind in "iub":
        return list(found.tolist())
    if found.dtype.kind != "f":
        raise ValueError(
            f"y has the classes {listing(found)}, in no stated order. Pass "
            "pandas.Categorical(y, categories=[...], ordered=True), from the lowest."
        )
    if (as_numbers(column.dropna(), "y") % 1).any():
        raise ValueError(
            "Unknown label type: y is continuous, and OrdinalAnova takes whole numbers "
            "or an ordered categorical. Use Anova, or make it such a categorical."
        )
    return list(found.tolist())


def code_outcomes(y: Any, n_rows: int, outcome: Outcome) -> tuple[Any, Outcome]:
    """Turn two labels into 0 and 1, or ordered classes into their numbers."""
    is_ordinal = isinstance(outcome.family, Ordinal)
    if not (is_ordinal or isinstance(outcome.family, Binomial)) or y is None:
        return y, outcome
    column = as_column(y, n_rows)
    has_numeric_labels = outcome.pos_label is not None or (
        outcome.labels is not None and isinstance(outcome.labels[0], Number)
    )
    is_coded = pd.api.types.is_numeric_dtype(column) and not has_numeric_labels
    if (is_coded and not is_ordinal) or column.isna().all():
        return y, outcome
    factor = read_factor(column, "y")
    if outcome.labels is None and is_ordinal:
        outcome = outcome._replace(labels=_order_classes(factor, column))
    elif outcome.labels is None:
        outcome = outcome._replace(labels=_order_outcomes(factor, outcome.pos_label))
    position = locate(pd.Index(outcome.labels), factor.labels)
    if (unknown := factor.occurs & (position < 0)).any():
        raise ValueError(
            f"y has {listing(factor.labels[unknown])}, but the fitted outcomes are "
            f"{listing(outcome.labels or ())}. Use the same labels."
        )
    values = np.append(position, np.nan)[factor.codes]
    if isinstance(y, np.ndarray):
        return values.reshape(y.shape), outcome
    return pd.Series(values, column.index, name=getattr(y, "name", None)), outcome


def check_counts(
    y: Floats,
    name: str,
    sizes: dict[str, Floats],
    family: Family,
    in_use: Bools | np.bool_,
) -> None:
    """Refuse what cannot be a count. `sizes` holds the trials or exposure by name."""

    def refuse(is_bad: Bools, values: Floats, problem: str, remedy: str) -> None:
        refuse_rows(is_bad & in_use, values, problem, remedy)

    correct = "Correct those rows, or leave them out."
    refuse(y < 0, y, f"{name} must be a count and cannot be negative", correct)
    remedy = (
        "For proportions, pass the successes as y and name their totals in trials."
        if isinstance(family, Binomial)
        else "For rates, pass the counts as y and name the times or sizes in exposure."
    )
    refuse(_is_fractional(y), y, f"{name} must hold whole numbers", remedy)
    if not isinstance(family, Binomial):
        return
    if not sizes:
        remedy = "If it counts successes, name the column of their totals in trials."
        refuse(y > 1.5, y, f"Without trials, {name} must be 0 or 1", remedy)
    for column, trials in sizes.items():
        refuse(
            _is_fractional(trials), trials, f"{column} must hold whole numbers", correct
        )
        remedy = f"The trials are the successes and the failures together. {correct}"
        refuse(y > trials + 0.5, y, f"{name} cannot exceed {column}", remedy)


def read_sizes(factors: Factors, family: Family, nan_policy: str) -> Floats | float:
    """The trials or the exposure of rows that are to be predicted."""
    for position, sizes in factors.precision.items():
        name = quote(factors.columns[position].name)
        column = f"{family.size_name} (column {name})"
        refuse_rows(
            sizes < 0, sizes, f"{column} cannot be negative", "Correct those rows."
        )
        if nan_policy == "raise":
            refuse_missing(
                {column: int(np.isnan(sizes).sum())}, "call transform for rates"
            )
        return sizes
    return 1.0


def _is_fractional(values: Floats) -> Bools:
    """Allow for the rounding in a proportion times its total."""
    return np.asarray(np.abs(values - np.rint(values)) > 1e-9 * np.maximum(values, 1))
