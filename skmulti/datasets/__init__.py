"""Small published tables, and simulators."""

from ._designs import make_heteroscedastic
from ._effects import make_effects
from ._expression import make_expression
from ._gene_trees import make_gene_trees
from ._tables import (
    load_coagulation,
    load_flux,
    load_iron,
    load_ivory,
    load_potato,
    load_service_center,
)
from ._trees import make_brownian, make_tree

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
