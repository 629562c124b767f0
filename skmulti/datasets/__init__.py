"""Small published tables, and simulators."""

from ._designs import make_heteroscedastic
from ._tables import load_iron, load_ivory, load_potato

__all__ = ["load_iron", "load_ivory", "load_potato", "make_heteroscedastic"]
