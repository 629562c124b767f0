"""Which species each individual belongs to."""

import csv
import os
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from .._core.messages import quote
from ._files import read_whole

_Pairs = list[tuple[str, str]]  # an individual and its species

_SPECIES_WITH_LIST = re.compile(r"([^:,;\t]+):(.+)")
_LAYOUTS = (
    'Write "individual,species" on each line, or "species:individual,individual" as '
    "for ASTRAL."
)


def read_species_map(species_map: Any, names: Iterable[Any]) -> dict[str, str] | None:
    """The species of each of some names, all as text; None if there is no map.

    `species_map` is a mapping, a Series, a function of a name, or the path of a file.
    Names that it lacks are left out, for the caller to report.
    """
    if species_map is None:
        return None
    names = [str(name) for name in names]
    if isinstance(species_map, str | os.PathLike):
        known = _from_file(Path(species_map), set(names))
    elif callable(species_map):
        known = _from_function(species_map, names)
    else:
        known = _from_mapping(species_map)
    return {name: known[name] for name in names if name in known}


def _is_name(value: Any) -> bool:
    return np.isscalar(value) and not pd.isna(value)


def _from_mapping(species_map: Any) -> dict[str, str]:
    is_mapping = isinstance(species_map, Mapping | pd.Series)
    pairs = list(species_map.items()) if is_mapping else []
    if not pairs or not all(_is_name(species) for _, species in pairs):
        raise ValueError(
            "species_map must map each leaf's name to one species, as a dict, a "
            "Series, a function or the path of a file; for a table of two columns, "
            "pass dict(table.values)."
        )
    return {str(name): str(species) for name, species in pairs}


def _from_function(function: Any, names: list[str]) -> dict[str, str]:
    known = {}
    for name in names:
        species = function(name)
        if species is None:  # as dict.get gives for a name that it lacks
            continue
        if not _is_name(species) or species == "":
            raise ValueError(
                f"species_map must return the name of one species, but for "
                f"{quote(name)} it returned {quote(species)}."
            )
        known[name] = str(species)
    return known


def _from_file(path: Path, names: set[str]) -> dict[str, str]:
    if not path.expanduser().is_file():
        raise ValueError(
            f"species_map is {quote(str(path))}, but there is no such file. Pass the "
            "path of a mapping file, a dict or a function."
        )
    lines = [line.strip() for line in read_whole(path).lstrip("\ufeff").splitlines()]
    lines = [line for line in lines if line.strip(",;") and not line.startswith("#")]

    # The layout meant is the one that finds the most names. A header does no harm,
    # because it is only one more individual that no tree has.
    columns = [_from_columns(lines, separator) for separator in "\t,; "]
    swapped = [[(second, first) for first, second in pairs] for pairs in columns]
    readings = [_from_lists(lines), _from_counted_lists(lines), *columns, *swapped]
    pairs = max(readings, key=lambda pairs: len(names.intersection(dict(pairs))))
    if not names.intersection(dict(pairs)):
        raise ValueError(
            f"The species_map file {quote(str(path))} gives no species for "
            f"{quote(min(names, default=''))} or any other name in the data. {_LAYOUTS}"
        )

    known: dict[str, str] = {}
    for name, species in pairs:
        if name in names and known.setdefault(name, species) != species:
            raise ValueError(
                f"The species_map file puts {quote(name)} in both {quote(known[name])} "
                f"and {quote(species)}. Keep one of them."
            )
    return known


def _from_columns(lines: list[str], separator: str) -> _Pairs:
    """Two columns, perhaps after the row numbers that R and pandas write."""
    pairs = []
    for line in lines:
        if separator == " ":
            line = line.replace("\t", " ")
        try:
            row = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
        except csv.Error:  # a field of enormous length, so not this layout
            return []
        cells = [cell.strip() for cell in row]
        if len(cells) == 3 and cells[0].isdigit():
            cells = cells[1:]
        if len(cells) == 2 and all(cells):
            pairs.append((cells[0], cells[1]))
    return pairs


def _from_lists(lines: list[str]) -> _Pairs:
    """Lines such as "species:first,second"."""
    pairs = []
    for line in lines:
        if match := _SPECIES_WITH_LIST.fullmatch(line):
            species, members = match.groups()
            pairs += [(name.strip(), species.strip()) for name in members.split(",")]
    return pairs


def _from_counted_lists(lines: list[str]) -> _Pairs:
    """Lines such as "species 2 first second"."""
    pairs = []
    for words in map(str.split, lines):
        if len(words) > 2 and words[1] == str(len(words) - 2):
            pairs += [(name, words[0]) for name in words[2:]]
    return pairs
