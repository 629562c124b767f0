"""Phylogenetic trees: the type, its files, and estimators."""

from ._consensus import consensus_tree, robinson_foulds
from ._files import read_trees, write_trees
from ._tree import Tree
from .brownian import (
    PhyloTreeCovariance,
    PhyloTreeEM,
    PhyloTreeIndependence,
    PhyloTreeNJ,
)
from .species import SpeciesTree
from .traits import PhyloAnova, ancestral_states, phylogenetic_signal

__all__ = [
    "PhyloAnova",
    "PhyloTreeCovariance",
    "PhyloTreeEM",
    "PhyloTreeIndependence",
    "PhyloTreeNJ",
    "SpeciesTree",
    "Tree",
    "ancestral_states",
    "consensus_tree",
    "phylogenetic_signal",
    "read_trees",
    "robinson_foulds",
    "write_trees",
]
