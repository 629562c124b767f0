"""Inference across many groups, as scikit-learn estimators."""

from ._core.messages import InferenceWarning
from ._core.summary import Summary
from .anova import Anova, MMLAnova, PBAnova
from .comparisons import MeanComparisons, PBContrasts, PBDunnett, PBTukey
from .feature_selection import DifferentialExpression
from .intervals import FABInterval
from .phylo import (
    PhyloTreeCovariance,
    PhyloTreeEM,
    PhyloTreeIndependence,
    PhyloTreeNJ,
    SpeciesTree,
)
from .preprocessing import RobustLocationScale, VarianceStabilizer
from .signs import SignErrorController

__version__ = "0.1.0"

__all__ = [
    "Anova",
    "DifferentialExpression",
    "FABInterval",
    "InferenceWarning",
    "MMLAnova",
    "MeanComparisons",
    "PBAnova",
    "PBContrasts",
    "PBDunnett",
    "PBTukey",
    "PhyloTreeCovariance",
    "PhyloTreeEM",
    "PhyloTreeIndependence",
    "PhyloTreeNJ",
    "RobustLocationScale",
    "SignErrorController",
    "SpeciesTree",
    "Summary",
    "VarianceStabilizer",
    "__version__",
]
