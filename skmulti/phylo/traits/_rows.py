"""Find the species of each row of X, and its place on a tree."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._base.reading import summarize_rows
from ..._core.messages import quote
from ..._core.names import find_factors
from ..._core.typing import Ints
from ..._inputs.factors import Factors
from ..._inputs.observations import Observations
from ..._model.data.sample import Sample
from .._files import one_tree
from .._tree import Tree
from ._branches import Relatives, relatives_of
from ._names import require_leaves

_HOW_TO_NAME = (
    'Put the names in the index of X, as in X.set_index("species"), or name their '
    "column in species."
)


class PlacedRows(NamedTuple):
    """The species that have data, and which of them each row is."""

    relatives: Relatives
    leaf: Ints


def species_column(factors: Factors, species: Any) -> int | None:
    """The position of the column that names the species; None for the index."""
    names = [column.name for column in factors.columns]
    if species is None:
        return None
    if isinstance(species, pd.Series | pd.Index | np.ndarray | list):
        raise ValueError(
            f"species takes the name of one column, not its values. {_HOW_TO_NAME}"
        )
    if species not in names and species == getattr(factors.index, "name", None):
        return None
    position, *others = find_factors(species, names, "species")
    if others or position in factors.covariates:
        raise ValueError(
            f"species must name one column of labels that is no covariate; got "
            f"{quote(species)}."
        )
    return position


def species_names(factors: Factors, position: int | None) -> pd.Index | None:
    """The species of each row, if X says; NaN where it is missing."""
    if position is None:
        return None if factors.index is None else factors.index.to_flat_index()
    column = factors.columns[position]
    labels = np.append(column.labels.to_numpy(dtype=object), np.nan)
    return pd.Index(labels[column.codes], tupleize_cols=False).infer_objects()


def has_replicates(names: pd.Index | None, species: Any) -> bool:
    """Whether some species has several rows. A numeric index only counts rows."""
    if names is None or (species is None and names.dtype.kind in "iufMm"):
        return False
    return not names.is_unique


def _star(names: pd.Index) -> Tree:
    """Species that share no history."""
    return Tree([-1, *[0] * len(names)], ["", *names], np.ones(len(names) + 1))


def _place(source: Any, names: pd.Index | None) -> PlacedRows:
    if names is None:
        raise ValueError(f"X does not say which species each row is. {_HOW_TO_NAME}")
    if names.hasnans:
        raise ValueError(
            "The index of X lacks the species of some rows. Name them, or drop them."
        )
    tree = _star(names.unique()) if source is None else one_tree(source, "tree")
    found = require_leaves(tree, names, _HOW_TO_NAME)
    leaves, leaf = np.unique(found, return_inverse=True)
    return PlacedRows(relatives_of(tree, leaves, least=2), leaf)


def summarize_species(design: Any, observations: Observations) -> Sample:
    """The sample of a `PhyloAnova`, with no `relatives` if its rows are independent."""
    factors = observations.factors
    position = species_column(factors, design.species)
    names = species_names(factors, position)
    if position is not None:
        factors = factors.setting_aside([position])
    cells, rows = summarize_rows(observations._replace(factors=factors))
    names = None if names is None else names[observations.used]
    placed = None
    if design.tree is not None or has_replicates(names, design.species):
        placed = _place(design.tree, names)
    return Sample(cells, rows, notes=observations.notes, relatives=placed)
