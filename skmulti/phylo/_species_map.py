"""Which species each individual belongs to, from a mapping, a function or a file."""

import csv
import io
import os
import re
import unicodedata
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from .._core.messages import listing, quote
from ._formats.paths import read_file
from ._nodes import name_key, spelled_as

_Pairs = list[tuple[str, str]]  # an individual and its species
_SEPARATOR = re.compile(r"[\t,; ]")
_SPECIES_WITH_LIST = re.compile(r"([^:,;\t]+):(.+)")
_SPECIES_HEADING = r"(?i)(?:species|taxon)(?:[ _.]?name)?|sp\.?"
_LAYOUTS = (
    'Write "individual,species" on each line, or "species:individual,individual" as '
    "for ASTRAL, with one kind of separator and no title."
)


def _read_lines(path: Path) -> list[str]:
    if not path.expanduser().is_file():
        raise ValueError(
            f"species_map is {quote(str(path))}, but there is no such file. Pass the "
            "path of a mapping file, a dict or a function."
        )
    try:
        text = read_file(path, "utf-8-sig")
    except UnicodeError:
        raise ValueError(
            f"The species_map file {quote(str(path))} is not UTF-8 text. Save it as "
            '"CSV UTF-8", or read it yourself and pass a dict.'
        ) from None
    lines = [line.rstrip(",; \t") for line in text.splitlines()]
    return [line for line in lines if line and not line.lstrip().startswith("#")]


def _from_lists(lines: list[str]) -> _Pairs:
    """ASTRAL's lines, "species:first,second" or "species 2 first second"."""
    pairs = []
    for line in lines:
        words = line.split()
        if match := _SPECIES_WITH_LIST.fullmatch(line.strip()):
            species, members = match.groups()
            pairs += [(name.strip(), species.strip()) for name in members.split(",")]
        elif len(words) > 2 and words[1] == str(len(words) - 2):
            pairs += [(name, words[0]) for name in words[2:]]
    return pairs


def _read_table(lines: list[str]) -> pd.DataFrame:
    """Every cell as text, with no line taken for a header."""
    most_columns = 1 + max(len(_SEPARATOR.findall(line)) for line in lines)
    try:
        table = pd.read_csv(
            io.StringIO("\n".join(lines)),
            sep=None,
            engine="python",
            names=range(most_columns),
            dtype=str,
            na_filter=False,
            skipinitialspace=True,
        )
    except (csv.Error, ValueError) as error:
        raise ValueError(
            f"The species_map file cannot be read as a table ({error}). {_LAYOUTS}"
        ) from None
    return table.fillna("").map(str.strip)


def _from_table(table: pd.DataFrame, keys: set[str]) -> _Pairs:
    """The individuals are in the column that holds the most names of the data."""
    found = table.map(name_key)
    found = found.where(found.isin(keys))
    individuals = found.nunique().idxmax()
    rows = table[found[individuals].notna()]
    others = [j for j in table if j != individuals and rows[j].ne("").any()]
    if not others:
        return []
    header = table.iloc[0]
    headed = header.index[header.str.fullmatch(_SPECIES_HEADING)]
    if rows.index[0] > 0 and len(headed):
        # R puts no heading over its row names.
        first_unheaded = header.index[header != ""][-1] + 1
        is_shifted = first_unheaded in others and rows[first_unheaded].ne("").all()
        is_shifted &= individuals - 1 not in headed
        others = [j for j in others if j - is_shifted in headed]
    elif len(others) == 2 and rows[0].str.isdigit().all() and individuals:
        others = others[1:]  # R and pandas write row numbers
    if len(others) > 1:
        widest = max((row[row != ""].tolist() for row in rows.to_numpy()), key=len)
        raise ValueError(
            f"The species_map file has a line of {len(widest)} columns, "
            f"{listing(widest, 6)}, and no header that says which is the species. Add "
            'a first line that names each column, with "species" for that one, or keep '
            "two columns. Quote any name that holds a space or a comma, and use one "
            "kind of separator."
        )
    pairs = rows[[individuals, *others]].to_numpy() if others else []
    return [(name, species) for name, species in pairs if species]


def read_map_file(path: Path, names: list[str]) -> dict[str, str]:
    """The species that a file gives for some names."""
    lines = _read_lines(path)
    keys = set(map(name_key, names))
    pairs = [pair for pair in _from_lists(lines) if name_key(pair[0]) in keys]
    if lines and not pairs:
        pairs = _from_table(_read_table(lines), keys)
    if not pairs:
        raise ValueError(
            f"The species_map file {quote(str(path))} gives no species for "
            f"{quote(min(names, default=''))} or any other name in the data. {_LAYOUTS}"
        )
    known: dict[str, str] = {}
    individuals = spelled_as((name for name, _ in pairs), names)
    for name, (_, species) in zip(individuals, pairs, strict=True):
        if name_key(known.setdefault(name, species)) != name_key(species):
            raise ValueError(
                f"The species_map file puts {quote(name)} in both {quote(known[name])} "
                f"and {quote(species)}. Keep one of them."
            )
    return known


def read_species_map(species_map: Any, names: Iterable[Any]) -> dict[str, str] | None:
    """The species of each of some names, all as text; None if there is no map.

    `species_map` is a mapping, a Series, a function of a name, or the path of a file.
    Names that it lacks are left out, for the caller to report.
    """
    if species_map is None:
        return None
    names = [str(name) for name in names]
    if isinstance(species_map, str | os.PathLike):
        known = read_map_file(Path(species_map), names)
    elif callable(species_map):
        known = _from_function(species_map, names)
    else:
        known = _from_mapping(species_map)
    found = {
        name: known[spelling]
        for name, spelling in zip(names, spelled_as(names, known), strict=True)
        if spelling in known
    }
    # Accents and no-break spaces must not split a species. Its first spelling stays.
    spellings: dict[str, str] = {}
    return {
        name: spellings.setdefault(name_key(species).replace("\xa0", " "), species)
        for name, species in found.items()
    }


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
        spellings = [name, name_key(name), unicodedata.normalize("NFD", name)]
        answers = map(function, dict.fromkeys(spellings))
        species = next((answer for answer in answers if answer is not None), None)
        if species is None:  # as dict.get gives for a name that it lacks
            continue
        if not _is_name(species) or species == "":
            raise ValueError(
                f"species_map must return the name of one species, but for "
                f"{quote(name)} it returned {quote(species)}."
            )
        known[name] = str(species)
    return known
