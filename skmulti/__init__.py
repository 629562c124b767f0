"""Inference across many groups, as scikit-learn estimators."""

from ._core.messages import InferenceWarning
from ._core.summary import Summary
from .anova import Anova, PBAnova
from .comparisons import MeanComparisons, PBContrasts, PBDunnett, PBTukey
from .intervals import FABInterval
from .preprocessing import VarianceStabilizer
from .signs import SignErrorController

__version__ = "0.1.0"

__all__ = [
    "Anova",
    "FABInterval",
    "InferenceWarning",
    "MeanComparisons",
    "PBAnova",
    "PBContrasts",
    "PBDunnett",
    "PBTukey",
    "SignErrorController",
    "Summary",
    "VarianceStabilizer",
    "__version__",
]
