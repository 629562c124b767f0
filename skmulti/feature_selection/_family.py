"""The contrasts that are tested within every gene."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._core.typing import Floats, Ints
from .._inference.comparisons.contrasts import make_contrasts
from .._inputs.labels.control import likely_control


class GeneFamily(NamedTuple):
    """Named rows of weights, with the classes they compare (-1 if not a pair)."""

    kind: str
    names: list[str]
    weights: Floats
    group: Ints
    reference: Ints

    def take(self, rows: slice) -> "GeneFamily":
        """Some of the contrasts."""
        kind, names, weights, group, reference = self
        return GeneFamily(
            kind, names[rows], weights[rows], group[rows], reference[rows]
        )


def family_kind(contrasts: Any, control: Any) -> str:
    """What the two parameters ask for. A control replaces the default pairs."""
    if not isinstance(contrasts, str):
        return "custom"
    return "control" if contrasts == "pairwise" and control is not None else contrasts


def class_family(contrasts: Any, control: Any, classes: pd.Index) -> GeneFamily:
    """The contrasts among some classes."""
    kind = family_kind(contrasts, control)
    made = make_contrasts(contrasts if kind == "custom" else kind, control, classes)
    return GeneFamily(
        kind, made.names, made.matrix.toarray(), made.group, made.reference
    )


def from_likely_control(pair: GeneFamily, classes: pd.Index) -> GeneFamily:
    """The difference of two classes, turned round if the second reads as a control."""
    control = likely_control(classes)
    return pair if control == classes[0] else class_family("control", control, classes)


def slope_family() -> GeneFamily:
    """The one test that a continuous target has."""
    no_class = np.array([-1])
    return GeneFamily("slope", ["slope"], np.ones((1, 1)), no_class, no_class)


def weight_sums(weights: Floats) -> Floats:
    """The sum of each row, exactly zero for a true contrast."""
    sums = weights.sum(axis=1)
    return np.where(np.abs(sums) > 1e-10 * np.abs(weights).sum(axis=1), sums, 0.0)
