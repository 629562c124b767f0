"""Read a response of counts, of successes, or of two labels."""

from numbers import Number
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._core.messages import listing, quote
from .._core.params import check_choice
from .._core.typing import Bools, Floats
from .factors import Factors
from .labels.checks import check_spelling
from .labels.levels import Factor, as_index, locate, read_factor
from .labels.order import is_sorted
from .numbers import refuse_missing, refuse_rows
from .targets import as_column

# The parameter that names each family's column of sizes.
SIZE_PARAMETERS = {"binomial": "trials", "poisson": "exposure"}
_FAILURE_AND_SUCCESS = {"no/yes", "n/y", "false/true", "f/t", "0/1", "absent/present"}
_FAILURE_AND_SUCCESS |= {"failure/success", "fail/pass", "negative/positive", "neg/pos"}


class Counting(NamedTuple):
    """How y counts events."""

    family: str
    outcomes: list[Any] | None = None  # the failure and the success, if y has labels
    pos_label: Any = None  # the success, until `outcomes` has it


def check_family(estimator: Any, families: tuple[str, ...]) -> None:
    """Require that `trials` and `exposure` go with the estimator's `family`."""
    check_choice("family", estimator.family, families)
    for family, name in SIZE_PARAMETERS.items():
        if getattr(estimator, name) is not None and estimator.family != family:
            raise ValueError(
                f'{name} goes with family="{family}", but family is '
                f'"{estimator.family}". Change the family, or leave {name} out.'
            )
    has_outcomes = estimator.family == "binomial" and estimator.trials is None
    if estimator.pos_label is not None and not has_outcomes:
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


def code_outcomes(y: Any, n_rows: int, counting: Counting) -> tuple[Any, Counting]:
    """Turn two labels into 0 and 1."""
    if counting.family != "binomial" or y is None:
        return y, counting
    column = as_column(y, n_rows)
    has_numeric_labels = counting.pos_label is not None or (
        counting.outcomes is not None and isinstance(counting.outcomes[0], Number)
    )
    is_coded = pd.api.types.is_numeric_dtype(column) and not has_numeric_labels
    if is_coded or column.isna().all():
        return y, counting
    factor = read_factor(column, "y")
    if counting.outcomes is None:
        outcomes = _order_outcomes(factor, counting.pos_label)
        counting = counting._replace(outcomes=outcomes)
    position = locate(pd.Index(counting.outcomes), factor.labels)
    if (unknown := factor.occurs & (position < 0)).any():
        raise ValueError(
            f"y has {listing(factor.labels[unknown])}, but the fitted outcomes are "
            f"{listing(counting.outcomes or ())}. Use the same labels."
        )
    values = np.append(position, np.nan)[factor.codes]
    return pd.Series(values, column.index, name=getattr(y, "name", None)), counting


def check_counts(
    y: Floats,
    name: str,
    sizes: dict[str, Floats],
    family: str,
    in_use: Bools | np.bool_,
) -> None:
    """Refuse what cannot be a count. `sizes` holds the trials or exposure by name."""

    def refuse(is_bad: Bools, values: Floats, problem: str, remedy: str) -> None:
        refuse_rows(is_bad & in_use, values, problem, remedy)

    correct = "Correct those rows, or leave them out."
    refuse(y < 0, y, f"{name} must be a count and cannot be negative", correct)
    remedy = (
        "For proportions, pass the successes as y and name their totals in trials."
        if family == "binomial"
        else "For rates, pass the counts as y and name the times or sizes in exposure."
    )
    refuse(_is_fractional(y), y, f"{name} must hold whole numbers", remedy)
    if family != "binomial":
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


def read_sizes(factors: Factors, family: str, nan_policy: str) -> Floats | float:
    """The trials or the exposure of rows that are to be predicted."""
    for position, sizes in factors.precision.items():
        name = quote(factors.columns[position].name)
        column = f"{SIZE_PARAMETERS[family]} (column {name})"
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
