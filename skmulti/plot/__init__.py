"""Plots of fitted estimators. They need matplotlib, the ``plot`` extra."""

from ._groups import GroupDisplay
from ._interaction import InteractionDisplay
from ._intervals import IntervalDisplay
from ._means import MeansDisplay
from ._null import NullDistributionDisplay
from ._power import PowerDisplay
from ._residuals import ResidualDisplay
from ._signs import SignErrorDisplay
from ._tree import TreeDisplay
from ._volcano import VolcanoDisplay

__all__ = [
    "GroupDisplay",
    "InteractionDisplay",
    "IntervalDisplay",
    "MeansDisplay",
    "NullDistributionDisplay",
    "PowerDisplay",
    "ResidualDisplay",
    "SignErrorDisplay",
    "TreeDisplay",
    "VolcanoDisplay",
]
