"""Read the trees of a NEXUS file."""

import re
from collections.abc import Iterable, Iterator
from itertools import chain, islice

from ._newick import Source, read_newick
from ._nodes import Nodes

_HEADER = re.compile(r"\s*+#nexus", re.IGNORECASE)
_COMMAND = re.compile(r"\s*(?:#nexus\s*)?(\w*)", re.IGNORECASE)
_WORD = re.compile(r"\x01+|[^\s,\x01]+")
_MAX_NAMES = 500_000  # in one TAXLABELS or TRANSLATE command
_TOO_MANY_NAMES = f"this command lists too many names; the limit is {_MAX_NAMES:,}"


def _words(source: Source, start: int, masked: str) -> list[str]:
    matches = islice(_WORD.finditer(masked), _MAX_NAMES + 1)
    words = [source.label(start + word.start(), word[0]) for word in matches]
    if len(words) > _MAX_NAMES:
        source.fail(start, _TOO_MANY_NAMES)
    return words


def _translation(source: Source, start: int, masked: str) -> dict[str, str]:
    if masked.count(",") > _MAX_NAMES:
        source.fail(start, _TOO_MANY_NAMES)
    names = {}
    for entry in masked.split(","):
        if words := _words(source, start, entry):
            if len(words) < 2:
                source.fail(start, "a TRANSLATE entry needs a key and a name")
            names[words[0]] = " ".join(words[1:])
        start += len(entry) + 1
    return names


def _read_nexus(
    source: Source, statements: Iterable[tuple[int, str]]
) -> Iterator[Nodes]:
    block = ""
    numbered: dict[str, str] = {}
    names: dict[str, str] = {}
    for start, masked in statements:
        match = _COMMAND.match(masked)
        assert match
        command = match[1].lower()
        start += match.end()
        rest = masked[match.end() :]
        if command in ("begin", "end", "endblock"):
            block, names = rest.strip().lower(), numbered
        elif command == "taxlabels":
            taxa = _words(source, start, rest)
            numbered = {str(i): name for i, name in enumerate(taxa, 1)}
            numbered |= {name: name for name in taxa}
        elif block == "trees" and command == "translate":
            names = _translation(source, start, rest)
        elif block == "trees" and command in ("tree", "utree"):
            title, equals, body = rest.partition("=")
            if not equals or "(" in title:
                source.fail(start, "expected 'TREE name = (...);'")
            yield source.tree(start + len(title) + 1, body, names)


def _read_source(source: Source) -> Iterator[Nodes]:
    rest = source.statements()
    first = next(rest, None)
    if first is None:
        source.fail(0, "the text is empty. Check that it is the right file")
    statements = chain([first], rest)
    if not _HEADER.match(first[1]):
        yield from read_newick(source, statements)
        return
    yield from _read_nexus(source, statements)
    if not source.n_read:
        source.fail(
            0,
            "this NEXUS file has no TREES block with a tree. Check that it is the "
            "right file",
        )


def read_text(text: str, *, repeats: bool = False) -> Iterator[Nodes]:
    """Every tree in Newick or NEXUS text; there must be one."""
    # This is no generator, so that the text is freed once Source has its own copy.
    return _read_source(Source(text, repeats=repeats))
