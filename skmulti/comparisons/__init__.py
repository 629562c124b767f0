"""Simultaneous comparisons of group means."""

from ._pb_contrasts import PBContrasts, PBDunnett, PBTukey

__all__ = ["PBContrasts", "PBDunnett", "PBTukey"]
