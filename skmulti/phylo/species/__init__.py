"""Species trees from gene trees."""

from ._species_tree import SpeciesTree

__all__ = ["SpeciesTree"]
