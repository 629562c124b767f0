"""Inference across many groups, as scikit-learn estimators."""

from importlib import import_module as _import_module
from types import ModuleType as _ModuleType

from ._core.messages import InferenceWarning
from ._core.summary import Summary
from .anova import Anova, GLMAnova, MixedAnova, MMLAnova, OrdinalAnova, PBAnova
from .comparisons import MeanComparisons, MMLContrasts, PBContrasts, PBDunnett, PBTukey
from .feature_selection import DifferentialExpression, LowCountFilter
from .intervals import FABInterval
from .phylo import (
    PhyloAnova,
    PhyloTreeCovariance,
    PhyloTreeEM,
    PhyloTreeIndependence,
    PhyloTreeNJ,
    SpeciesTree,
)
from .preprocessing import (
    CrossFitEncoder,
    FABEncoder,
    LogCPM,
    RobustLocationScale,
    SampleNormalizer,
    VarianceStabilizer,
)
from .signs import SignErrorController

__version__ = "0.4.0"

__all__ = [
    "Anova",
    "CrossFitEncoder",
    "DifferentialExpression",
    "FABEncoder",
    "FABInterval",
    "GLMAnova",
    "InferenceWarning",
    "LogCPM",
    "LowCountFilter",
    "MMLAnova",
    "MMLContrasts",
    "MeanComparisons",
    "MixedAnova",
    "OrdinalAnova",
    "PBAnova",
    "PBContrasts",
    "PBDunnett",
    "PBTukey",
    "PhyloAnova",
    "PhyloTreeCovariance",
    "PhyloTreeEM",
    "PhyloTreeIndependence",
    "PhyloTreeNJ",
    "RobustLocationScale",
    "SampleNormalizer",
    "SignErrorController",
    "SpeciesTree",
    "Summary",
    "VarianceStabilizer",
    "__version__",
]

# The other subpackages hold estimators, and so are loaded above.
_LAZY_SUBPACKAGES = ("datasets", "evaluation", "plot")


def __getattr__(name: str) -> _ModuleType:
    if name in _LAZY_SUBPACKAGES:
        return _import_module(f"{__name__}.{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *_LAZY_SUBPACKAGES})
