"""Trees from continuous characters."""

from ._direct import PhyloTreeCovariance, PhyloTreeIndependence, PhyloTreeNJ
from ._em import PhyloTreeEM

__all__ = ["PhyloTreeCovariance", "PhyloTreeEM", "PhyloTreeIndependence", "PhyloTreeNJ"]
