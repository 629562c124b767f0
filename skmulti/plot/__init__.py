"""Plots of data and of fitted estimators. They need matplotlib, the ``plot`` extra.

Without `ax`, a display makes a figure that is large enough for its labels. In axes
that you give, it wraps and shrinks them, and with very many groups it names only some.
If they still do not fit a figure that has no layout engine, it applies a tight layout.
"""

from ._genes import ExpressionDisplay
from ._groups import GroupDisplay
from ._interaction import InteractionDisplay
from ._intervals import IntervalDisplay
from ._means import MeansDisplay
from ._null import NullDistributionDisplay
from ._power import PowerDisplay
from ._residuals import ResidualDisplay
from ._samples import SampleDisplay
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
    "ResidualDisplay",
    "SampleDisplay",
    "SignErrorDisplay",
    "TreeDisplay",
    "VolcanoDisplay",
]
