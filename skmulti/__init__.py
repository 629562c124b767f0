"""Inference across many groups, as scikit-learn estimators."""

from ._core.messages import InferenceWarning
from ._core.summary import Summary
from .anova import PBAnova
from .comparisons import PBContrasts, PBDunnett, PBTukey

__version__ = "0.1.0"

__all__ = [
    "InferenceWarning",
    "PBAnova",
    "PBContrasts",
    "PBDunnett",
    "PBTukey",
    "Summary",
    "__version__",
]
