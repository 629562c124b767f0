"""Transformers of numeric columns."""

from ._stabilizer import VarianceStabilizer

__all__ = ["VarianceStabilizer"]
