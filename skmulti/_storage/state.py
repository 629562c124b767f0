"""Format 4: what a pickled estimator holds.

The state has three parts: the "parameters", the public fitted "attributes", and the
"private" ones under the names that `PRIVATE` gives them. Each value is made of NumPy
arrays, numbers, strings and Python's containers, as `plain` writes it.
"""

import inspect
from typing import Any

from .format_3 import Format3Reader, add_ranks, from_format_3
from .formats_1_and_2 import from_format_1, from_format_2
from .plain import Reader, Writer

# Raise this in a release that changes what is stored, and add a converter.
FORMAT_VERSION = 4
_STAMP = "_skmulti_format"

# The attribute behind each stored name. To rename one, change only the right side.
PRIVATE = {
    "report": "_report",
    "fit": "_fitted",
    # Encoders
    "outputs": "_outputs",
    "class_names": "_class_names",
    "tables": "_tables",
    "labels": "_labels",
    # Signs, genes and transformers
    "effect_columns": "_effect_columns",
    "effect_prior": "_effect_prior",
    "least_odds": "_least_odds",
    "gene_results": "_results",
    "fitted_method": "_fitted_method",
    "mean_factor": "_mean_factor",
    "prior_share": "_prior_share",
    "has_stable_genes": "_has_stable_genes",
    "is_arcsine": "_is_arcsine",
    # Trees
    "support": "_support",
    "offsets": "_offsets",
    "whitener": "_whitener",
    "ancestry": "_ancestry",
    "species": "_species",
    "species_of": "_species_of",
    "theta": "_theta",
    "topology": "_topology",
}
_CONVERTERS = [from_format_1, from_format_2, from_format_3]
_STORED_NAMES = {attribute: name for name, attribute in PRIVATE.items()}


def write_state(cls: type, attributes: dict[str, Any]) -> dict[str, Any]:
    """What a pickle holds of an estimator."""
    parameters, writer = inspect.signature(cls).parameters, Writer()
    parts: dict[str, dict[str, Any]] = {
        "parameters": {},
        "attributes": {},
        "private": {},
    }
    for name, value in attributes.items():
        if name in _STORED_NAMES:
            parts["private"][_STORED_NAMES[name]] = writer.write(value)
        else:  # the attributes include those that scikit-learn or a user has set
            part = "parameters" if name in parameters else "attributes"
            parts[part][name] = writer.write(value)
    return {_STAMP: FORMAT_VERSION, **parts}


def read_state(cls: type, state: dict[str, Any]) -> dict[str, Any]:
    """The attributes of an estimator, from a pickle of any release."""
    version = state.get(_STAMP, 1)  # format 1 has no stamp
    if version > FORMAT_VERSION:
        raise ValueError(
            f"This {cls.__name__} was stored by a newer release of skmulti, "
            f"in format {version}, and this release reads formats up to "
            f"{FORMAT_VERSION}. Upgrade skmulti to open it."
        )
    if version < 3:
        attributes = {name: value for name, value in state.items() if name != _STAMP}
    else:
        stored = state["private"].items()
        private = {PRIVATE.get(name, f"_{name}"): value for name, value in stored}
        reader = Format3Reader() if version == 3 else Reader()
        attributes = reader.read(state["parameters"] | state["attributes"] | private)
    attributes = with_defaults(cls, attributes)
    kinds = {base.__name__ for base in cls.__mro__}
    for convert in _CONVERTERS[version - 1 :]:
        convert(kinds, attributes)
    add_ranks(attributes)
    return attributes


def with_defaults(cls: type, attributes: dict[str, Any]) -> dict[str, Any]:
    """Add the parameters that are newer than a pickle."""
    parameters = inspect.signature(cls).parameters.values()
    defaults = {p.name: p.default for p in parameters if p.default is not p.empty}
    return defaults | attributes
