"""Transformers of numeric columns."""

from ._location_scale import RobustLocationScale
from ._stabilizer import VarianceStabilizer

__all__ = ["RobustLocationScale", "VarianceStabilizer"]
