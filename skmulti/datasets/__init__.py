"""Small published tables, and simulators."""

from ._published import (
    load_coagulation,
    load_flux,
    load_iron,
    load_ivory,
    load_potato,
    load_service_center,
)
from ._simulators import make_effects, make_expression, make_heteroscedastic
from ._trees import make_brownian, make_gene_trees, make_tree

__all__ = [
    "load_coagulation",
    "load_flux",
    "load_iron",
    "load_ivory",
    "load_potato",
    "load_service_center",
    "make_brownian",
    "make_effects",
    "make_expression",
    "make_gene_trees",
    "make_heteroscedastic",
    "make_tree",
]
