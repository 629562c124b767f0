"""The taxa of a NEXUS file (Maddison, Swofford and Maddison, 1997)."""

import re
from collections import Counter
from collections.abc import Iterable
from itertools import islice

from ..._core.messages import quote
from .._labels import name_key
from .source import COMMENT, MAX_NAMES, QUOTED, Source

# A comment does not end a word.
_WORD = re.compile(rf"{QUOTED}++|[^\s,{QUOTED}]++(?:{COMMENT}++[^\s,{QUOTED}]++)*+")
_FIRST_WORD = re.compile(rf"[\r\n][^\S\r\n]*+({_WORD.pattern})")
_STATE = re.compile(r"\{[^{}]*+\}|\([^()]*+\)|[^\s,{(]++")
_TOO_MANY_NAMES = f"this command lists too many names; the limit is {MAX_NAMES:,}"


def folded(name: str) -> str:
    """NEXUS ignores case, and takes an underscore for a space."""
    return name_key(name).replace("_", " ").casefold()


def _by_folded_key(names: dict[str, str]) -> dict[str, str]:
    """The entries whose keys are still distinct when they are folded."""
    counts = Counter(map(folded, names))
    return {
        folded(key): name for key, name in names.items() if counts[folded(key)] == 1
    }


def words(source: Source, start: int, masked: str) -> list[str]:
    """The words of a command, without their quotes."""
    matches = islice(_WORD.finditer(masked), MAX_NAMES + 1)
    found = [source.label(start + word.start(), word[0]) for word in matches]
    if len(found) > MAX_NAMES:
        source.fail(start, _TOO_MANY_NAMES)
    return found


def read_translation(source: Source, start: int, masked: str) -> dict[str, str]:
    """The name for each key of a TRANSLATE command."""
    if masked.count(",") > MAX_NAMES:
        source.fail(start, _TOO_MANY_NAMES)
    names: dict[str, str] = {}
    for entry in masked.split(","):
        if found := words(source, start, entry):
            if len(found) == 1:  # a comment may be all that parts the two
                found = words(source, start, entry.replace(COMMENT, " "))
            if len(found) < 2:
                source.fail(start, "a TRANSLATE entry needs a key and a name")
            key, name = found[0], " ".join(found[1:])
            if any(word.isdigit() or not key.isdigit() for word in found[2:-1]):
                source.fail(
                    start,
                    f"the TRANSLATE entry {quote(name)} may be one name or several "
                    "entries. Add the missing comma, or quote the name",
                )
            if names.get(key, name) != name:
                source.fail(
                    start,
                    f"TRANSLATE gives the key {quote(key)} to both "
                    f"{quote(names[key])} and {quote(name)}. Give each its own key",
                )
            names[key] = name
        start += len(entry) + 1
    return names


def _names_of_lines(source: Source, start: int, masked: str) -> list[str]:
    """The names in a matrix whose every line begins with one, interleaved or not."""
    matches = _FIRST_WORD.finditer("\n" + masked)
    names = (source.label(start + word.start(1) - 1, word[1]) for word in matches)
    return list(dict.fromkeys(islice(names, MAX_NAMES)))


def _names_of_rows(source: Source, start: int, masked: str, n_states: int) -> list[str]:
    """The names in a matrix whose rows may wrap; none if the rows do not add up."""
    names: list[str] = []
    at = 0
    while len(names) < MAX_NAMES and (word := _WORD.search(masked, at)):
        names.append(source.label(start + word.start(), word[0]))
        at, n_left = word.end(), n_states
        while n_left > 0 and (states := _STATE.search(masked, at)):
            is_ambiguous_state = states[0][0] in "{("
            n_left -= 1 if is_ambiguous_state else len(states[0])
            at = states.end()
        if n_left:
            return []
    return names


def matrix_taxa(
    source: Source, start: int, masked: str, n_taxa: int, n_characters: int
) -> list[str]:
    """The names of the rows of a MATRIX; none if they cannot be made out."""
    names = _names_of_lines(source, start, masked)
    if len(names) != n_taxa:
        names = _names_of_rows(source, start, masked, n_characters)
    return names if len(names) == n_taxa else []


class TaxonFinder:
    """Finds the taxon that a leaf stands for: by its key, its name or its number."""

    def __init__(
        self, source: Source, taxa: Iterable[str], translation: dict[str, str]
    ) -> None:
        self._source = source
        self._numbered = {str(number): name for number, name in enumerate(taxa, 1)}
        names = self._numbered.values() or translation.values()
        self._exact = {name: name for name in names}
        self._folded = _by_folded_key(self._exact)
        keys = {key: self._named(name) or name for key, name in translation.items()}
        self._exact |= keys
        self._folded |= _by_folded_key(keys)

    def _named(self, word: str) -> str | None:
        return self._exact.get(word) or self._folded.get(folded(word))

    def __call__(self, word: str, position: int) -> str | None:
        """The taxon's name as the file lists it, or None."""
        taxon = self._named(word) or self._numbered.get(word.lstrip("0"))
        # Without a list of taxa a new name is in order, but a key was left out.
        if taxon is None and (self._numbered or (self._exact and word.isdigit())):
            self._source.fail(
                position,
                f"the leaf {quote(word)} is not among the taxa that the file lists. "
                "Correct its spelling, or add it to TAXLABELS or TRANSLATE",
            )
        return taxon
