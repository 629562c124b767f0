"""Encoders of categories, and transformers of numeric columns."""

from ._cross_fit_encoder import CrossFitEncoder
from ._fab_encoder import FABEncoder
from ._location_scale import RobustLocationScale
from ._stabilizer import VarianceStabilizer

__all__ = ["CrossFitEncoder", "FABEncoder", "RobustLocationScale", "VarianceStabilizer"]
