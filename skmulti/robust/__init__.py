"""The long-tailed symmetric family, and robust estimators of location and scale."""

from ._long_tails import estimate_shape, expected_order_statistics, location_scale, lts

__all__ = ["estimate_shape", "expected_order_statistics", "location_scale", "lts"]
