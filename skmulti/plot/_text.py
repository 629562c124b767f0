"""Measure text, and wrap or shrink it to fit. All lengths are in points."""

import re
import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np

LINE_HEIGHT = 1.25  # as a multiple of the font size
SMALLEST_FONT = 5.0
LAST_RESORT_FONT = 4.0  # where larger text would crush the axes
_AFTER_SEPARATOR = re.compile(r"(?<=[ _/])|(?<=\w-)")


def extent(artist: Any) -> tuple[float, float]:
    """The width and the height of an artist."""
    box, points = artist.get_window_extent(), 72 / artist.figure.dpi
    return box.width * points, box.height * points


def _length(text: Any) -> float:
    """The size of a text in its direction of reading."""
    width, height = extent(text)
    return height if text.get_rotation() % 180 == 90 else width


def _break_line(line: str, n_characters: int) -> list[str]:
    """Break after spaces and separators, and inside a word only if it is too long."""
    first, minus, second = line.partition(" - ")
    if minus and max(len(first) + 2, len(second)) <= n_characters < len(line):
        return [f"{first} -", second]  # each side of a difference stays whole
    lines = [""]
    for word in _AFTER_SEPARATOR.split(line):
        if len((lines[-1] + word).rstrip()) <= n_characters:
            lines[-1] += word
        elif len(word.rstrip()) <= n_characters:
            lines.append(word)
        else:
            lines += textwrap.wrap(word, n_characters, drop_whitespace=False)
    return [line.rstrip() for line in lines if line.strip()]


def wrap(text: Any, limit: float) -> None:
    """Break a Text into lines that are no longer than the limit."""
    lines = text.get_text().split("\n")
    n_characters = max(map(len, lines))
    while n_characters > 4 and (length := _length(text)) > limit:
        longest = max(map(len, text.get_text().split("\n")))
        n_characters = max(min(int(longest * limit / length), n_characters - 1), 4)
        broken = [part for line in lines for part in _break_line(line, n_characters)]
        text.set_text("\n".join(broken))


def fit_labels(
    texts: Sequence[Any], length: float, pitch: float, smallest: float = SMALLEST_FONT
) -> bool:
    """Wrap labels that lie `pitch` apart to a length, at the largest size that fits.

    Tell whether any size did. If none does, the labels stay on one line, and shrink.
    """
    originals = [text.get_text() for text in texts]
    largest = min(texts[0].get_fontsize(), max(pitch / LINE_HEIGHT, smallest))
    for size in [*np.arange(largest, smallest, -1.0), smallest]:
        n_lines = max(int(pitch / (LINE_HEIGHT * size)), 1)
        for text, original in zip(texts, originals, strict=True):
            text.set(text=original, fontsize=size)
            wrap(text, length)
            if text.get_text().count("\n") >= n_lines + original.count("\n"):
                break
        else:
            return True
    for text, original in zip(texts, originals, strict=True):
        text.set(text=original, fontsize=smallest)
    size = max(smallest * min(length / max(map(_length, texts)), 1), LAST_RESORT_FONT)
    for text in texts:
        text.set_fontsize(size)
    return False
