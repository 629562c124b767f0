"""The text of a tree file: its statements, comments and quoted names."""

import io
import re
from collections.abc import Iterator
from typing import NoReturn

from ..._core.messages import quote

MAX_LEAVES = 100_000
MAX_NAMES = 500_000  # in one TAXLABELS or TRANSLATE command
QUOTED = "\x01"  # fills a quoted label in a masked statement
COMMENT = "\x1f"  # fills a comment; it counts as white space

# Repeats are possessive (*+ and ++), so that no long run is scanned twice.
# A quotation mark inside a bare name opens nothing.
_SPECIAL = re.compile(r"""[\[\];'"“‘](?<![^(),;=\] \t\r\n]['"“‘])""")
# Before Python 3.11.5, a possessive repeat of a group may end in the wrong place.
_FLAT_COMMENTS = re.compile(r"(?>(?:\[[^\[\]]*+\])+)")
_SINGLE_QUOTES = re.compile(r"(?>(?:'[^']*+')+)")
# These are not standard, so they count only in pairs that end a word on one line.
_OTHER_QUOTES = re.compile(
    r"""(?:(?>(?:"[^"\r\n]*+")+)|“[^“”\r\n]*+”|‘[^‘\r\n]*?’)(?![^\s(),:;=\[])"""
)


_PADDING = "\0\x1a \t\r\n"  # what programs leave after the last tree


class Source:
    """Text that is read one statement at a time."""

    def __init__(self, text: str, *, repeats: bool = False) -> None:
        self.repeats = repeats
        self.n_read = 0
        # Files that were joined end to end have byte order marks in their middle.
        self.text = text.replace("\ufeff", " ").rstrip(_PADDING)
        controls = [self.text.find(chr(code)) for code in range(9)]
        if found := [position for position in controls if position >= 0]:
            self.fail(
                min(found),
                "this is binary data, not text. Export the tree as Newick or NEXUS or, "
                "if it is UTF-16, give that encoding to read_trees",
            )

    def _masked_statement(self, start: int) -> str:
        """The text from `start` up to the next semicolon that ends a statement."""
        masked = io.StringIO()
        done = start
        while (match := _SPECIAL.search(self.text, done)) and match[0] != ";":
            opening = match.start()
            masked.write(self.text[done:opening])
            if match[0] in "[]'":
                done = self._closing(opening)
                filler = QUOTED if match[0] == "'" else COMMENT
            elif pair := _OTHER_QUOTES.match(self.text, opening):
                done, filler = pair.end(), QUOTED
            else:
                done, filler = match.end(), match[0]
            masked.write(filler * (done - opening))
        rest = self.text[done : match.start() if match else None]
        if done == start:
            return rest
        masked.write(rest)
        return masked.getvalue()

    def _closing(self, start: int) -> int:
        """Where the quoted label or the comment, which may nest, ends."""
        opening = self.text[start]
        pattern = _SINGLE_QUOTES if opening == "'" else _FLAT_COMMENTS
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
        """The label in a masked stretch. Comments and wraps do not end a bare one."""
        if QUOTED not in masked:
            return joined(masked)
        first = start + masked.index(QUOTED)
        last = start + masked.rindex(QUOTED)
        mark = self.text[first]
        if is_quoted(masked):
            return self.text[first + 1 : last].replace(2 * mark, mark)
        if mark == "'":
            self.fail(
                start, "a quoted name has other text beside it. Quote the whole name"
            )
        # The marks are part of a bare name, such as "Candidatus" Pelagibacter.
        before, after = masked[: first - start], masked[last + 1 - start :]
        return joined(before + self.text[first : last + 1] + after)


def joined(masked: str) -> str:
    """A bare word, without the comments and line breaks in it."""
    word = masked.strip()
    if word.isprintable():
        return word
    return word.replace(COMMENT, "").replace("\r", "").replace("\n", "")


def is_quoted(masked: str) -> bool:
    """Whether a masked stretch is one quoted label and nothing else."""
    return QUOTED in masked and not masked.strip().strip(QUOTED)
