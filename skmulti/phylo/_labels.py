"""An inner label is either the support of an edge or the name of a clade."""

import math
import re

NUMBER = r"[+-]?(?:[0-9]++\.?[0-9]*+|\.[0-9]++)(?:[eE][+-]?[0-9]++)?"

_SUPPORT = re.compile(rf"\s*+({NUMBER})\s*+%?\s*+(?:/.*+)?")
_ASTRAL_POSTERIOR = re.compile(rf"[\[;](?:pp1|localPP)=({NUMBER})")
# Supports without a first number, such as *, -/95 and NA, and ASTRAL's annotations.
_OTHER_SUPPORT = re.compile(r"(?:[\W\d_]|NaN|nan|NA)*+|\[\w++=.*+")


def support_of(label: str) -> float:
    """The number in an inner label, or the first of several; NaN if it has none."""
    match = _SUPPORT.fullmatch(label) or _ASTRAL_POSTERIOR.search(label)
    return float(match[1]) if match else math.nan


def is_name(label: str) -> bool:
    """Whether an inner label names a clade."""
    return not (_SUPPORT.fullmatch(label) or _OTHER_SUPPORT.fullmatch(label))
