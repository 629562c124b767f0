"""Which predictive model is best, and in which slices of the data it does worse."""

from ._audit import audit_slices
from ._models import compare_models

__all__ = ["audit_slices", "compare_models"]
