"""Plots of fitted estimators. They need matplotlib, the ``plot`` extra."""

from ._interaction import InteractionDisplay
from ._intervals import IntervalDisplay
from ._null import NullDistributionDisplay
from ._power import PowerDisplay
from ._residuals import ResidualDisplay
from ._signs import SignErrorDisplay
from ._tree import TreeDisplay
from ._volcano import VolcanoDisplay

__all__ = [
    "InteractionDisplay",
    "IntervalDisplay",
    "NullDistributionDisplay",
    "PowerDisplay",
    "ResidualDisplay",
    "SignErrorDisplay",
    "TreeDisplay",
    "VolcanoDisplay",
]
