"""Phylogenetic trees: the type, its files, and estimators."""

from ._compare import consensus_tree, robinson_foulds
from ._files import read_trees, write_trees
from ._tree import Tree
from .brownian import (
    PhyloTreeCovariance,
    PhyloTreeEM,
    PhyloTreeIndependence,
    PhyloTreeNJ,
)
from .species import SpeciesTree

__all__ = [
    "PhyloTreeCovariance",
    "PhyloTreeEM",
    "PhyloTreeIndependence",
    "PhyloTreeNJ",
    "SpeciesTree",
    "Tree",
    "consensus_tree",
    "read_trees",
    "robinson_foulds",
    "write_trees",
]
