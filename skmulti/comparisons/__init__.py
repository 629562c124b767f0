"""Simultaneous comparisons of group means."""

from ._mean_comparisons import MeanComparisons
from ._pb_contrasts import PBContrasts, PBDunnett, PBTukey

__all__ = ["MeanComparisons", "PBContrasts", "PBDunnett", "PBTukey"]
