"""Format 3: what a pickled estimator holds.

The state has three parts: the "parameters", the public fitted "attributes", and the
"private" ones under the names that `PRIVATE` gives them. Each value is made of NumPy
arrays, numbers, strings and Python's containers, as `plain` writes it.
"""

import inspect
from typing import Any

from .format_1 import from_format_1
from .format_2 import from_format_2
from .plain import Reader, Writer

# Raise this in a release that changes what is stored, and add a converter. Release
# 0.1.0 wrote format 1, which has no stamp, and release 0.2.0 wrote format 2.
FORMAT_VERSION = 3
_STAMP = "_skmulti_format"

# The attribute behind each stored name. To rename one, change only the right side.
PRIVATE = {
    "report": "_report",
    # Group estimators
    "sample": "_sample",
    "model": "_model",
    "stated_terms": "_stated_terms",
    "locations": "_locations",
    "seed": "_seed",
    "compared_means": "_means",
    "random_effects": "_effects",
    "dispersions": "_dispersions",
    "scores": "_scores",
    "critical_score": "_critical_score",
    # Intervals and encoders
    "unseen": "_unseen",
    "prior_mean": "_prior_mean",
    "group_prior_means": "_group_prior_means",
    "regression": "_regression",
    "outputs": "_outputs",
    "class_names": "_class_names",
    "tables": "_tables",
    "labels": "_labels",
    # Signs, genes and transformers
    "effect_columns": "_effect_columns",
    "effect_prior": "_effect_prior",
    "least_odds": "_least_odds",
    "gene_results": "_state",
    "stored_pairs": "_stored_pairs",
    "fitted_method": "_fitted_method",
    "mean_factor": "_mean_factor",
    "prior_share": "_prior_share",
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
    version = state.get(_STAMP, 1)
    if version > FORMAT_VERSION:
        raise ValueError(
            f"This {cls.__name__} was stored by a newer release of skmulti, "
            f"in format {version}, and this release reads formats up to "
            f"{FORMAT_VERSION}. Upgrade skmulti to open it."
        )
    if version < 3:
        attributes = {name: value for name, value in state.items() if name != _STAMP}
    else:
        private = {PRIVATE[name]: value for name, value in state["private"].items()}
        attributes = Reader().read(state["parameters"] | state["attributes"] | private)
    for name, parameter in inspect.signature(cls).parameters.items():
        if parameter.default is not parameter.empty:  # it may be newer than the pickle
            attributes.setdefault(name, parameter.default)
    kinds = {base.__name__ for base in cls.__mro__}
    if version < 2:
        from_format_1(kinds, attributes)
    if version < 3:
        from_format_2(kinds, attributes)
    return attributes
