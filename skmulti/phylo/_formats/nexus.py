"""Read the trees of a NEXUS file (Maddison, Swofford and Maddison, 1997)."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import chain

from ..._core.messages import quote
from .._nodes import Entry
from .comments import read_rooting, read_weight
from .newick import read_newick, read_tree
from .source import Source, joined
from .taxa import TaxonFinder, folded, matrix_taxa, read_translation, words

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


class _Reader:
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
    yield from _Reader(source).trees(statements)
    if not source.n_read:
        source.fail(
            0,
            "this NEXUS file has no TREES block with a tree. Check that it is the "
            "right file",
        )


def read_text(text: str, *, repeats: bool = False) -> Iterator[Entry]:
    """Every tree in Newick or NEXUS text; there must be one."""
    return _read_source(Source(text, repeats=repeats))
