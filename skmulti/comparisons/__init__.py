"""Simultaneous comparisons of group means."""

from ._mean_comparisons import MeanComparisons
from ._mml_contrasts import MMLContrasts
from ._pb_contrasts import PBContrasts, PBDunnett, PBTukey

__all__ = ["MMLContrasts", "MeanComparisons", "PBContrasts", "PBDunnett", "PBTukey"]
