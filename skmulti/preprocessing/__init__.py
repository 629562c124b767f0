"""Encoders of categories, transformers of numeric columns, and sample normalisers."""

from ._cross_fit_encoder import CrossFitEncoder
from ._fab_encoder import FABEncoder
from ._location_scale import RobustLocationScale
from ._log_cpm import LogCPM
from ._normalizer import SampleNormalizer
from ._stabilizer import VarianceStabilizer

__all__ = [
    "CrossFitEncoder",
    "FABEncoder",
    "LogCPM",
    "RobustLocationScale",
    "SampleNormalizer",
    "VarianceStabilizer",
]
