"""Plots of data and of fitted estimators. They need matplotlib, the ``plot`` extra.

Without `ax`, a display makes a figure that is large enough for its labels. If you give
axes, make their figure with ``layout="constrained"``, so that long labels get room.
"""

from ._genes import ExpressionDisplay
from ._groups import GroupDisplay
from ._interaction import InteractionDisplay
from ._intervals import IntervalDisplay
from ._means import MeansDisplay, RankDisplay
from ._null import NullDistributionDisplay
from ._power import PowerDisplay
from ._residuals import ResidualDisplay
from ._samples import SampleDisplay
from ._shares import ShareDisplay
from ._signs import SignErrorDisplay
from ._tree import TreeDisplay
from ._volcano import VolcanoDisplay

__all__ = [
    "ExpressionDisplay",
    "GroupDisplay",
    "InteractionDisplay",
    "IntervalDisplay",
    "MeansDisplay",
    "NullDistributionDisplay",
    "PowerDisplay",
    "RankDisplay",
    "ResidualDisplay",
    "SampleDisplay",
    "ShareDisplay",
    "SignErrorDisplay",
    "TreeDisplay",
    "VolcanoDisplay",
]
