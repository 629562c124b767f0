"""Read and write the Newick notation."""

import math
import re
from collections import Counter
from collections.abc import Iterator, Mapping
from typing import NoReturn

from .._core.messages import listing, quote
from ._nodes import Nodes

MAX_LEAVES = 100_000

_OPENING = re.compile(r"[\[\]']")
_BRACKET = re.compile(r"[\[\]]")
_QUOTED = re.compile(r"'[^']*(?:''[^']*)*'")
_PUNCTUATION = re.compile(r"([(),])")
_BARE = re.compile(r"[\w.+/|-]+")
_FILLER = "\x01"


class Source:
    """Text whose comments are blanked and whose quoted labels are filled in.

    Positions stay as they were, so that errors can give them.
    """

    def __init__(self, text: str) -> None:
        self.text = text = text.replace("\ufeff", " ").rstrip("\0\x1a \t\r\n")
        self.n_read = 0
        if control := re.search(r"[\0-\x08]", text):
            self.fail(
                control.start(),
                "this is binary data, not text. Export the tree as Newick or NEXUS",
            )
        pieces, done, at = list[str](), 0, 0
        while match := _OPENING.search(text, at):
            start, at = match.span()
            if match[0] == "'" and start and text[start - 1] not in "(),;=] \t\r\n":
                continue  # an apostrophe inside a bare name
            at = self._closing(start, pieces)
            pieces += (
                text[done:start],
                (_FILLER if match[0] == "'" else " ") * (at - start),
            )
            done = at
        self.masked = "".join([*pieces, text[done:]])

    def _closing(self, start: int, before: list[str]) -> int:
        """Where the quoted label or the comment, which may nest, ends."""
        if self.text[start] == "'":
            if match := _QUOTED.match(self.text, start):
                return match.end()
        elif self.text[start] == "[":
            depth, at = 0, start
            while match := _BRACKET.search(self.text, at):
                depth, at = depth + (1 if match[0] == "[" else -1), match.end()
                if not depth:
                    return at
        done = sum(map(len, before))
        self.n_read = "".join([*before, self.text[done:start]]).count(");")
        self.fail(
            start,
            f"{quote(self.text[start])} has no partner. Add it, or remove this one",
        )

    def fail(self, position: int, cause: str) -> NoReturn:
        """Raise an error that says where, and in which tree."""
        line = self.text.count("\n", 0, position) + 1
        column = position - self.text.rfind("\n", 0, position)
        near = self.text[max(position - 15, 0) : position + 15]
        raise ValueError(
            f"Cannot read tree {self.n_read + 1} at position {position + 1} (line "
            f"{line}, column {column}, near {near!r}): {cause}."
        )

    def statements(self) -> Iterator[tuple[int, str]]:
        """The start and the masked text of each part between semicolons."""
        start = 0
        for part in self.masked.split(";"):
            if part.strip():
                yield start, part
            start += len(part) + 1

    def label(self, start: int, masked: str) -> str:
        """The label in a masked stretch. A line may wrap inside a bare one."""
        if _FILLER not in masked:
            return masked.strip().replace("\r", "").replace("\n", "")
        if masked.strip().strip(_FILLER):
            self.fail(
                start, "a quoted name has other text beside it. Quote the whole name"
            )
        inside = self.text[
            start + masked.index(_FILLER) + 1 : start + masked.rindex(_FILLER)
        ]
        return inside.replace("''", "'")

    def _length(self, start: int, text: str) -> float:
        try:
            value = float(text.replace("\r", "").replace("\n", ""))
        except ValueError:
            value = math.nan
        if not math.isfinite(value) or "_" in text:
            self.fail(
                start,
                f"{quote(text.strip()[:30])} is not a branch length. Look for a "
                "missing comma, or quote a name that holds a colon",
            )
        return value

    def tree(
        self, start: int, masked: str, names: Mapping[str, str] | None = None
    ) -> Nodes:
        """Parse one statement. `names` translates the leaves' labels."""
        if masked.count(",") >= MAX_LEAVES or masked.count("(") > 2 * MAX_LEAVES:
            self.fail(
                start, f"the tree is too large; the limit is {MAX_LEAVES:,} leaves"
            )
        parent: list[int] = []
        lengths: list[float] = []
        labels: list[str] = []
        leaves: dict[int, int] = {}  # with their positions
        parts = _PUNCTUATION.split(masked)
        # `above` is the innermost open bracket; `node` has just been closed, if any.
        above, node, at = -1, -1, start
        for text, mark in zip(parts[::2], [*parts[1::2], ""], strict=True):
            if mark == "(" and (node >= 0 or text.strip()):
                self.fail(
                    at + len(text), "a comma or a semicolon is missing before '('"
                )
            if node < 0:
                node = len(parent)
                parent.append(above)
                lengths.append(math.nan)
                labels.append("")
                if mark != "(":
                    leaves[node] = at
            if text:
                name, colon, length = text.partition(":")
                labels[node] = self.label(at, name)
                if colon:
                    lengths[node] = self._length(at + len(name) + 1, length)
            at += len(text) + 1
            if mark == "(":
                above, node = node, -1
            elif (above < 0) != (not mark):
                self.fail(
                    at - 1,
                    "the brackets are unbalanced: "
                    + (
                        f"{mark!r} is outside them all"
                        if mark
                        else "a ')' is missing, so the text may be cut short"
                    ),
                )
            elif mark == ",":
                node = -1
            elif mark:
                above, node = parent[above], above
        if names:
            for leaf in leaves:
                labels[leaf] = names.get(labels[leaf], labels[leaf])
        self._check_leaves(labels, leaves)
        self.n_read += 1
        return Nodes(parent, lengths, labels)

    def _check_leaves(self, labels: list[str], leaves: dict[int, int]) -> None:
        counts = Counter(labels[leaf] for leaf in leaves)
        if len(counts) == len(leaves) and "" not in counts:
            return
        name = "" if "" in counts else counts.most_common(1)[0][0]
        position = max(at for leaf, at in leaves.items() if labels[leaf] == name)
        if not name:
            self.fail(position, "a leaf has no name. Name it, or remove a stray comma")
        repeated = listing(name for name, n in counts.items() if n > 1)
        self.fail(
            position,
            f"leaf names are repeated: {repeated}. Give each leaf its own, and group "
            "them with species_map",
        )


def read_newick(source: Source) -> Iterator[Nodes]:
    """Every tree in plain Newick text."""
    for start, masked in source.statements():
        if not source.n_read and (header := re.match(r"\s*\d+\s*\n(?=\s*\()", masked)):
            start, masked = (
                start + header.end(),
                masked[header.end() :],
            )  # PHYLIP's count
        body = masked.lstrip()
        ends = source.masked.startswith(";", start + len(masked))
        if body[0] != "(" and not (ends and re.fullmatch(r"[^\s>(),]+\s*", body)):
            kind = (
                "this looks like a FASTA alignment, not a tree. Estimate a tree from "
                "it first"
                if body[0] == ">"
                else "a Newick tree begins with '('. Check that this is Newick or "
                "NEXUS text; a path goes to read_trees"
            )
            source.fail(start + len(masked) - len(body), kind)
        yield source.tree(start, masked)


def quoted(label: str) -> str:
    """A label as it must be written."""
    return (
        label
        if not label or _BARE.fullmatch(label)
        else "'" + label.replace("'", "''") + "'"
    )


def write_newick(nodes: Nodes) -> str:
    """Write nodes that are in preorder; lengths keep every digit."""

    def ending(node: int) -> str:
        length = nodes.lengths[node]
        return quoted(nodes.labels[node]) + (
            "" if math.isnan(length) else f":{length!r}"
        )

    pieces = []
    for node, following in enumerate([*nodes.parent[1:], -1]):
        if following == node:
            pieces.append("(")
            continue
        pieces.append(ending(node))
        above = nodes.parent[node]
        while above != following:
            pieces.append(")" + ending(above))
            above = nodes.parent[above]
        pieces.append("," if following >= 0 else ";")
    return "".join(pieces)
