"""Plots of fitted estimators. They need matplotlib, the ``plot`` extra."""

from ._interaction import InteractionDisplay
from ._intervals import IntervalDisplay
from ._null import NullDistributionDisplay

__all__ = ["InteractionDisplay", "IntervalDisplay", "NullDistributionDisplay"]
