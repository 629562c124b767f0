"""Which observations share random effects, or have correlated errors."""

from typing import Any, NamedTuple

import pandas as pd

from ..._core.typing import Floats, Ints


class RandomTerm(NamedTuple):
    """Effects that are drawn afresh for each level of a grouping."""

    key: Any  # as the user named it
    name: str
    levels: pd.Index
    level: Ints  # of each row
    design: Floats  # rows x effects: ones, and then what each slope multiplies
    effects: list[str]


class Repeats(NamedTuple):
    """Rows of one subject, whose errors are correlated over time."""

    key: Any
    subject: Ints  # of each row
    time: Ints
    times: pd.Index
    order_problem: str = ""  # why nothing may rest on the order of the times


class Grouping(NamedTuple):
    """All that a mixed model knows of the rows, beyond their cells."""

    random: list[RandomTerm]
    repeats: Repeats | None
    variance_class: Ints  # of each row
    classes: pd.Index | None  # None if all rows share one residual variance
    precision: Floats | None
