"""The scales on which a model may be linear, and the way back to the response's."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import special


class Link(NamedTuple):
    """A rising function of the response."""

    forward: Callable[[Any], Any]
    inverse: Callable[[Any], Any]
    slope: Callable[[Any], Any]  # of the inverse, given the response
    domain: str
    ratio: str  # what a difference becomes on the way back, if anything


def _exp(values: Any) -> Any:
    with np.errstate(over="ignore"):
        return np.exp(values)


LINKS = {
    "log": Link(np.log, _exp, lambda y: y, "positive", "ratio"),
    "sqrt": Link(
        np.sqrt,
        lambda x: np.maximum(x, 0) ** 2,
        lambda y: 2 * np.sqrt(y),
        "zero or more",
        "",
    ),
    "logit": Link(
        special.logit,
        special.expit,
        lambda y: y * (1 - y),
        "strictly between 0 and 1",
        "odds ratio",
    ),
}
