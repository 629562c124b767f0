"""Read and write the Newick notation."""

import io
import math
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from typing import NoReturn

from .._core.messages import listing, quote
from ._limits import MAX_LEAVES
from ._nodes import Nodes

# Repeats are possessive (*+ and ++), so that no long run is scanned twice.
# An apostrophe inside a bare name opens nothing.
_SPECIAL = re.compile(r"[\[\];'](?<![^(),;=\] \t\r\n]')")
_FLAT_COMMENTS = re.compile(r"(?:\[[^\[\]]*+\])++")
_QUOTED = re.compile(r"(?:'[^']*+')++")
_PHYLIP_COUNT = re.compile(r"\s*+\d++[^\S\n]*+\n\s*+(?=\()")
_LONE_LEAF = re.compile(r"[^\s>(),]++\s*+")
_PUNCTUATION = re.compile(r"([(),])")
_BARE = re.compile(r"[\w.+/|-]++")
_FILLER = "\x01"
REPEAT_MARK = "\x02"  # no text that is read may hold it
_UNBALANCED = "the brackets are unbalanced"


class Source:
    """Text that is read one statement at a time.

    A statement is *masked*: its comments are blanked, and its quoted labels are filled
    in. Positions stay as they were, so that errors can give them.
    """

    def __init__(self, text: str, *, repeats: bool = False) -> None:
        self.repeats = repeats
        self.text = text.replace("\ufeff", " ").rstrip("\0\x1a \t\r\n")
        self.n_read = 0
        controls = [self.text.find(chr(code)) for code in range(9)]
        if found := [position for position in controls if position >= 0]:
            self.fail(
                min(found),
                "this is binary data, not text. Export the tree as Newick or NEXUS",
            )

    def _masked_statement(self, start: int) -> str:
        """The text from `start` up to the next semicolon that ends a statement."""
        masked = io.StringIO()
        done = start
        while (match := _SPECIAL.search(self.text, done)) and match[0] != ";":
            opening = match.start()
            masked.write(self.text[done:opening])
            done = self._closing(opening)
            filler = _FILLER if match[0] == "'" else " "
            masked.write(filler * (done - opening))
        rest = self.text[done : match.start() if match else None]
        if done == start:
            return rest
        masked.write(rest)
        return masked.getvalue()

    def _closing(self, start: int) -> int:
        """Where the quoted label or the comment, which may nest, ends."""
        opening = self.text[start]
        pattern = _QUOTED if opening == "'" else _FLAT_COMMENTS
        if match := pattern.match(self.text, start):
            return match.end()
        if opening == "[":
            depth, at = 0, start
            while (closing := self.text.find("]", at)) >= 0:
                # It takes at least `depth` characters to close that many comments.
                end = max(closing + 1, at + depth)
                depth += self.text.count("[", at, end) - self.text.count("]", at, end)
                at = end
                if not depth:
                    return at
        self.fail(start, f"{quote(opening)} has no partner. Add it, or remove this one")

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
        while start < len(self.text):
            masked = self._masked_statement(start)
            if masked and not masked.isspace():
                yield start, masked
            start += len(masked) + 1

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
        n_brackets = max(masked.count("("), masked.count(")"))
        if masked.count(",") >= MAX_LEAVES or n_brackets > 2 * MAX_LEAVES:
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
            elif mark and above < 0:
                self.fail(at - 1, f"{_UNBALANCED}: {mark!r} is outside them all")
            elif not mark and above >= 0:
                self.fail(
                    at - 1,
                    f"{_UNBALANCED}: a ')' is missing, so the text may be cut short",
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
        if self.repeats and "" not in counts:
            _number_repeats(labels, leaves)
            return
        name = "" if "" in counts else counts.most_common(1)[0][0]
        position = max(at for leaf, at in leaves.items() if labels[leaf] == name)
        if not name:
            self.fail(position, "a leaf has no name. Name it, or remove a stray comma")
        repeated = listing(name[:100] for name, n in counts.items() if n > 1)
        self.fail(
            position,
            f"leaf names are repeated: {repeated}. Give each leaf its own, and group "
            "them with species_map",
        )


def _number_repeats(labels: list[str], leaves: Iterable[int]) -> None:
    """Make the leaves' names distinct, by numbering each after its first use."""
    n_seen: Counter[str] = Counter()
    for leaf in leaves:
        name = labels[leaf]
        n_seen[name] += 1
        if n_seen[name] > 1:
            labels[leaf] = f"{name}{REPEAT_MARK}{n_seen[name]}"


def _why_not_newick(body: str) -> str:
    if body.startswith(">"):
        return (
            "this looks like a FASTA alignment, not a tree. Estimate a tree from it "
            "first"
        )
    return (
        "a Newick tree begins with '('. Check that this is Newick or NEXUS text; a "
        "path goes to read_trees"
    )


def read_newick(
    source: Source, statements: Iterable[tuple[int, str]]
) -> Iterator[Nodes]:
    """Every tree in plain Newick text."""
    for start, masked in statements:
        if not source.n_read and (header := _PHYLIP_COUNT.match(masked)):
            start += header.end()
            masked = masked[header.end() :]
        body = masked.lstrip()
        end = start + len(masked)
        if not body.startswith("("):
            has_semicolon = end < len(source.text)
            if not (has_semicolon and _LONE_LEAF.fullmatch(body)):
                source.fail(end - len(body), _why_not_newick(body))
        yield source.tree(start, masked)


def quoted(label: str) -> str:
    """A label as it must be written."""
    if not label or _BARE.fullmatch(label):
        return label
    return "'" + label.replace("'", "''") + "'"


def write_newick(nodes: Nodes) -> str:
    """Write nodes that are in preorder; lengths keep every digit."""

    def ending(node: int) -> str:
        length = nodes.lengths[node]
        label = quoted(nodes.labels[node])
        return label if math.isnan(length) else f"{label}:{length!r}"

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
