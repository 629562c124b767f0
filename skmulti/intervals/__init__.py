"""Confidence intervals that borrow strength and keep exact coverage."""

from ._fab import FABInterval
from ._functions import fab_expected_width, fab_pvalue, fab_t_interval, fab_z_interval

__all__ = [
    "FABInterval",
    "fab_expected_width",
    "fab_pvalue",
    "fab_t_interval",
    "fab_z_interval",
]
