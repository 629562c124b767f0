"""Read the trees of a NEXUS file (Maddison, Swofford and Maddison, 1997)."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import chain, islice

from ..._core.messages import quote
from .._nodes import Entry, name_key
from .newick import read_newick, read_rooting, read_tree, read_weight
from .source import COMMENT, MAX_NAMES, QUOTED, Source, joined

# A comment does not end a word.
_WORD = re.compile(rf"{QUOTED}++|[^\s,{QUOTED}]++(?>(?:{COMMENT}++[^\s,{QUOTED}]++)*)")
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


_HEADER = re.compile(r"\s*+#nexus", re.IGNORECASE)
_COMMAND = re.compile(r"\s*(?:#nexus\s*)?(\w*)", re.IGNORECASE)
_SIZE = re.compile(r"\b(ntax|nchar)\s*+=\s*+([0-9]{1,12})", re.IGNORECASE)
_LINKED_TAXA = re.compile(r"\btaxa\s*+=", re.IGNORECASE)
_NO_ROW_NAMES = re.compile(r"\b(?:transpose|nolabels)\b", re.IGNORECASE)
_MATRIX_BLOCKS = ("data", "characters", "unaligned")


@dataclass
class _Block:
    """What the commands of a block have said so far."""

    kind: str
    title: str = ""
    sizes: dict[str, int] = field(default_factory=dict)
    rows_define_taxa: bool = False
    taxa: list[str] = field(default_factory=list)
    translation: dict[str, str] = field(default_factory=dict)
    finder: TaxonFinder | None = None


class _NexusReader:
    """Follows the commands that bear on trees, and skips all others."""

    def __init__(self, source: Source) -> None:
        self.source = source
        self.block = _Block("")
        self.has_taxa_block = False
        self.latest_taxa: list[str] = []
        self.titled_taxa: dict[str, list[str]] = {}

    def trees(self, statements: Iterable[tuple[int, str]]) -> Iterator[Entry]:
        """Every tree of every TREES block."""
        for start, masked in statements:
            match = _COMMAND.match(masked)
            assert match
            command = match[1].lower()
            start += match.end()
            rest = masked[match.end() :]
            if command in ("begin", "end", "endblock"):
                self._next_block(joined(rest).lower())
            elif self.block.kind != "trees":
                self._follow_taxa(command, start, rest)
            elif command in ("tree", "utree"):
                yield self._tree(command, start, rest)
            elif command == "translate":
                self.block.translation = read_translation(self.source, start, rest)
                self.block.finder = None
            elif command == "link":
                self._link(start, rest)
            elif command == "taxlabels":
                self._list_taxa(start, rest)

    def _next_block(self, kind: str) -> None:
        if self.block.taxa and self.block.kind != "trees":
            self.latest_taxa = self.block.taxa
            self.titled_taxa[self.block.title] = self.block.taxa
            self.has_taxa_block |= self.block.kind == "taxa"
        defines_taxa = not self.has_taxa_block
        self.block = _Block(
            kind, rows_define_taxa=kind in _MATRIX_BLOCKS and defines_taxa
        )

    def _follow_taxa(self, command: str, start: int, rest: str) -> None:
        block = self.block
        if command == "title":
            block.title = folded(" ".join(words(self.source, start, rest)))
        elif command == "dimensions":
            block.sizes = {key.lower(): int(n) for key, n in _SIZE.findall(rest)}
            block.rows_define_taxa |= "newtaxa" in rest.lower()
        elif command == "format" and _NO_ROW_NAMES.search(rest):
            block.rows_define_taxa = False
        elif command == "taxlabels":
            self._list_taxa(start, rest)
        elif command == "matrix" and block.rows_define_taxa and not block.taxa:
            n_taxa = block.sizes.get("ntax", 0)
            n_characters = block.sizes.get("nchar", 0)
            block.taxa = matrix_taxa(self.source, start, rest, n_taxa, n_characters)

    def _list_taxa(self, start: int, rest: str) -> None:
        self.block.taxa = words(self.source, start, rest)
        n_listed = len(self.block.taxa)
        n_declared = self.block.sizes.get("ntax", n_listed)
        if n_listed != n_declared:
            self.source.fail(
                start,
                f"TAXLABELS lists {n_listed:,} names, but NTAX={n_declared}. Quote any "
                "name that holds a space, or correct NTAX",
            )

    def _link(self, start: int, rest: str) -> None:
        """Take the taxa of the block that is named, as in Mesquite's files."""
        link = _LINKED_TAXA.search(rest)
        if link is None:
            return
        titles = words(self.source, start + link.end(), rest[link.end() :])
        title = titles[0] if titles else ""
        if folded(title) in self.titled_taxa:
            self.block.taxa = self.titled_taxa[folded(title)]
            self.block.finder = None
        elif len(self.titled_taxa) > 1:
            self.source.fail(
                start,
                f"LINK names the taxa {quote(title)}, but no TAXA block has that "
                "title. Correct the title",
            )

    def _tree(self, command: str, start: int, rest: str) -> Entry:
        source, block = self.source, self.block
        title, equals, body = rest.partition("=")
        if not equals or "(" in title:
            source.fail(start, "expected 'TREE name = (...);'")
        if block.finder is None:
            taxa = block.taxa or self.latest_taxa
            block.finder = TaxonFinder(source, taxa, block.translation)
        nodes = read_tree(source, start + len(title) + 1, body, block.finder)
        rooted = read_rooting(source, start, rest)
        if rooted is None and command == "utree":
            rooted = False
        return Entry(nodes, read_weight(source, start, rest), rooted)


def _read_source(source: Source) -> Iterator[Entry]:
    rest = source.statements()
    first = next(rest, None)
    if first is None:
        source.fail(0, "the text is empty. Check that it is the right file")
    statements = chain([first], rest)
    if not _HEADER.match(first[1]):
        yield from read_newick(source, statements)
        return
    yield from _NexusReader(source).trees(statements)
    if not source.n_read:
        source.fail(
            0,
            "this NEXUS file has no TREES block with a tree. Check that it is the "
            "right file",
        )


def read_text(text: str, *, repeats: bool = False) -> Iterator[Entry]:
    """Every tree in Newick or NEXUS text; there must be one."""
    return _read_source(Source(text, repeats=repeats))
