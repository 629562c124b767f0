"""Read the trees of a NEXUS file."""

import re
from collections.abc import Iterator

from ._newick import Source, read_newick
from ._nodes import Nodes

_HEADER = re.compile(r"\s*#nexus", re.IGNORECASE)
_COMMAND = re.compile(r"\s*(?:#nexus\s*)?(\w*)", re.IGNORECASE)
_WORD = re.compile(r"\x01+|[^\s,\x01]+")


def _words(source: Source, start: int, masked: str) -> list[str]:
    return [
        source.label(start + word.start(), word[0]) for word in _WORD.finditer(masked)
    ]


def _translation(source: Source, start: int, masked: str) -> dict[str, str]:
    names = {}
    for entry in masked.split(","):
        if words := _words(source, start, entry):
            if len(words) < 2:
                source.fail(start, "a TRANSLATE entry needs a key and a name")
            names[words[0]] = " ".join(words[1:])
        start += len(entry) + 1
    return names


def _read_nexus(source: Source) -> Iterator[Nodes]:
    block, numbered, names = "", dict[str, str](), dict[str, str]()
    for start, masked in source.statements():
        match = _COMMAND.match(masked)
        assert match
        command, start, rest = (
            match[1].lower(),
            start + match.end(),
            masked[match.end() :],
        )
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


def read_text(text: str) -> Iterator[Nodes]:
    """Every tree in Newick or NEXUS text; there must be one."""
    source = Source(text)
    is_nexus = _HEADER.match(source.masked)
    yield from _read_nexus(source) if is_nexus else read_newick(source)
    if not source.n_read:
        cause = (
            "this NEXUS file has no TREES block with a tree"
            if is_nexus
            else "the text is empty"
        )
        source.fail(0, f"{cause}. Check that it is the right file")
