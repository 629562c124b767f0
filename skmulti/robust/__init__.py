"""The long-tailed symmetric family, and robust estimators of location and scale."""

from ._estimators import location_scale
from ._family import expected_order_statistics, lts
from ._shape import estimate_shape

__all__ = ["estimate_shape", "expected_order_statistics", "location_scale", "lts"]
