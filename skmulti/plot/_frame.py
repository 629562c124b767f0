"""Label a display's axes. Matplotlib's constrained layout then makes the room.

Long text is wrapped, and a figure that a display makes for itself is widened for it.
All lengths are in points.
"""

import math
import textwrap
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._core.typing import Floats
from ._axes import GREY, get_axes

LINE_HEIGHT = 1.25  # as a multiple of the font size
_CHARACTER_WIDTH = 0.62  # the same
_SMALLEST_FONT = 5.0
_MOST_LABELS = 200
_NAME_LENGTH = 24  # in characters, on one line
_LEGEND_ROWS = 20


class Key(NamedTuple):
    """The content of a legend."""

    handles: Sequence[Any]
    labels: Sequence[str]
    title: str = ""
    beside: bool = False  # whether it stands at the right, and not above the axes

    @classmethod
    def of(cls, entries: dict[str, Any]) -> "Key":
        """A legend above the axes, from each label and its handle."""
        return cls(list(entries.values()), list(entries))


def rows_size(n_rows: int) -> tuple[float, float]:
    """The size in inches of a figure with a labelled row for each group."""
    n_rows = min(n_rows, _MOST_LABELS)
    return 6.4, 1.6 + min(0.45 * n_rows, 1.6 + 0.17 * n_rows)


def extent(artist: Any) -> tuple[float, float]:
    """The width and the height of an artist."""
    box, points = artist.get_window_extent(), 72 / artist.figure.dpi
    return box.width * points, box.height * points


def inner_size(ax: Any) -> tuple[float, float]:
    """The width and the height of some axes, once their figure is laid out."""
    figure = ax.figure.figure  # the whole figure, if the axes are in a subfigure
    if engine := figure.get_layout_engine():
        engine.execute(figure)
    return extent(ax)


def _fill(text: str, n_characters: int) -> str:
    return "\n".join(textwrap.fill(line, n_characters) for line in text.splitlines())


def wrap(text: Any, limit: float) -> None:
    """Break a Text into lines that are about as long as the limit, or shorter."""
    n_characters = int(limit / (_CHARACTER_WIDTH * text.get_fontsize()))
    text.set_text(_fill(text.get_text(), max(n_characters, 4)))


def _length(texts: Sequence[str], size: float) -> float:
    """About that of the longest line."""
    lines = "\n".join(texts).splitlines()
    return max(map(len, lines), default=0) * _CHARACTER_WIDTH * size


class Frame:
    """The axes of one drawing, and about the room that labels leave them."""

    def __init__(self, ax: Any, size: tuple[float, float] = (6.4, 4.2)) -> None:
        self._can_grow = ax is None
        self.ax = get_axes(ax, size)
        self._room = list(extent(self.ax))
        self._steps = [1, 1]  # one position in so many is named, along x and along y

    def _take(self, axis: int, length: float) -> None:
        """Give some of the width (0) or the height (1) to text."""
        if self._can_grow:
            inches = self.ax.figure.get_size_inches()
            inches[axis] += length / 72
            self.ax.figure.set_size_inches(inches)
        else:
            self._room[axis] = max(self._room[axis] - length, self._room[axis] / 2)

    def _name_positions(self, axis: int, positions: Any, names: Sequence[str]) -> float:
        """Write names that stay apart along an axis, and give their font size."""
        ticks = (self.ax.xaxis, self.ax.yaxis)[axis]
        pitch = self._room[axis] / len(names)
        step = math.ceil(max(_SMALLEST_FONT / pitch, len(names) / _MOST_LABELS))
        self._steps[axis], pitch = step, pitch * step
        size = min(ticks.get_major_ticks(1)[0].label1.get_fontsize(), pitch)
        n_across = int(pitch / (_CHARACTER_WIDTH * size))
        n_lines = max(int(pitch / (LINE_HEIGHT * size)), 1)
        longest = max(map(len, names))
        is_upright = axis == 0 and n_across < min(longest, 10)
        n_characters = n_across
        if axis == 1 or is_upright:
            # Lines break at spaces, so each may fill only half of its length.
            n_characters = max(_NAME_LENGTH, math.ceil(2 * longest / n_lines))
        shown = [_fill(name, max(n_characters, 1)) for name in names[::step]]
        style = {"fontsize": size, "rotation": 90 * is_upright, "parse_math": False}
        ticks.set_ticks(positions[::step], shown, **style)
        if axis == 1 or is_upright:
            self._take(1 - axis, _length(shown, size))
        return float(size)

    def name_rows(
        self, positions: Any, names: Sequence[str], notes: Sequence[str] = ()
    ) -> list[Any]:
        """Name the rows at the left. Write any notes at the right, and return them."""
        if not len(names):
            self.ax.set_yticks([])
            return []
        size, step = self._name_positions(1, positions, names), self._steps[1]
        self._take(0, _length(notes, size))
        place = {"xytext": (6, 0), "textcoords": "offset points", "va": "center"}
        place["xycoords"] = self.ax.get_yaxis_transform()
        style = {"fontsize": size, "parse_math": False, "annotation_clip": False}
        return [
            self.ax.annotate(note, (1, position), **place, **style)
            for position, note in zip(positions[::step], notes[::step], strict=False)
        ]

    def finish(
        self,
        x: str = "",
        y: str = "",
        title: str = "",
        key: Key | None = None,
        *,
        columns: Sequence[str] = (),
        title_size: str = "medium",
    ) -> None:
        """Add the axis labels, the title, the legend and the names at 0, 1, 2, ...."""
        ax = self.ax
        above = 0.0 if key is None else self._add_legend(key)
        if len(columns):
            self._name_positions(0, np.arange(len(columns)), columns)
        for axis, (ticks, text) in enumerate([(ax.xaxis, x), (ax.yaxis, y)]):
            if (step := self._steps[axis]) > 1:
                text = f"{text} (one in {step:,} is named)".lstrip()
            wrap(ticks.set_label_text(text, parse_math=False), self._room[axis])
        heading = ax.set_title(
            title, parse_math=False, fontsize=title_size, pad=6 + above
        )
        fitting = self._room[0] / (_length([title], 1) or 1)
        heading.set_fontsize(np.clip(fitting, _SMALLEST_FONT, heading.get_fontsize()))

    def _add_legend(self, key: Key) -> float:
        """Add a legend beside or above the axes, and give the height it takes above."""
        n_entries = len(key.labels)
        labels = [_fill(label, _NAME_LENGTH) for label in key.labels]
        style: dict[str, Any] = {"fontsize": "small", "title_fontsize": "small"}
        if key.beside:
            n_lines = len("\n".join(labels).splitlines())
            n_columns = math.ceil(n_lines / _LEGEND_ROWS)
            style |= {"loc": "upper left", "handlelength": 3.2, "labelspacing": 0.3}
            if not self._can_grow:  # the legend may take half of the width
                width_per_point = n_columns * (_length(labels, 1) + 5)
                style["fontsize"] = np.clip(
                    self._room[0] / 2 / width_per_point, _SMALLEST_FONT, 8
                )
        else:
            labels = list(key.labels)
            n_columns = int(self._room[0] / (_length(labels, 8) + 20))
            style |= {"loc": "lower right", "handlelength": 1.6, "columnspacing": 1.2}
        # Matplotlib would leave out a label that begins with an underscore.
        legend = self.ax.legend(
            key.handles,
            ["-"] * n_entries,
            title=_fill(key.title, _NAME_LENGTH),
            ncols=max(n_columns, 1),
            bbox_to_anchor=(1, 1),
            frameon=False,
            borderpad=0,
            **style,
        )
        for text, label in zip(legend.get_texts(), labels, strict=True):
            text.set(text=label, parse_math=False)
        legend.get_title().set_parse_math(False)
        width, height = extent(legend)
        if key.beside:
            self._take(0, width)
        return 0.0 if key.beside else height + 4


# All lengths are in points.
_GAPS = (4, 12, 22, 34, 50, 70)
_DIRECTIONS = np.deg2rad([90, 0, 180, 45, 135, 270, 315, 225, 22, 158, 68, 112])
_CLEARANCE = 3


def _offsets(size: Floats) -> Iterator[tuple[float, Floats]]:
    """The places for a name's middle around its point, nearest first."""
    for gap in _GAPS:
        for angle in _DIRECTIONS:
            direction = np.array([np.cos(angle), np.sin(angle)])
            to_edge = direction / np.abs(direction).max() * size / 2
            yield gap, to_edge + gap * direction


def _draw_leader(ax: Any, point: Floats, offset: Floats, size: Floats) -> None:
    """Draw a line from a point to the edge of its name."""
    end = offset * (1 - 1 / np.max(np.abs(offset) / (size / 2)))
    line = {"arrowstyle": "-", "color": GREY, "lw": 0.5, "shrinkA": 1}
    leader = ax.annotate("", point, end, textcoords="offset points", arrowprops=line)
    leader.set_in_layout(False)


def name_points(ax: Any, points: Floats, names: dict[int, str]) -> list[Any]:
    """Write the names, by the rows of their points. One without room is left out."""
    room = np.array(inner_size(ax))
    limits = np.array([ax.get_xlim(), ax.get_ylim()])
    places = (points - limits[:, 0]) / (limits[:, 1] - limits[:, 0]) * room
    style = {"fontsize": "x-small", "ha": "center", "va": "center", "parse_math": False}
    taken: list[tuple[Floats, Floats]] = []

    def is_free(middle: Floats, size: Floats) -> bool:
        reach = size / 2 + _CLEARANCE
        if (middle < reach).any() or (middle > room - reach).any():
            return False
        if any((abs(middle - at) < reach + half).all() for at, half in taken):
            return False
        return not (np.abs(places - middle) < reach).all(axis=1).any()

    written = []
    for row, name in names.items():
        trial = ax.text(0, 0, name, **style)
        wrap(trial, room[0] / 2)
        size, wrapped = np.array(extent(trial)), trial.get_text()
        trial.remove()
        free = (own for own in _offsets(size) if is_free(places[row] + own[1], size))
        if (found := next(free, None)) is None:
            continue
        gap, offset = found
        if gap > _GAPS[0]:
            _draw_leader(ax, points[row], offset, size)
        text = ax.annotate(
            wrapped, points[row], offset, textcoords="offset points", **style
        )
        text.set_in_layout(False)
        taken.append((places[row] + offset, size / 2))
        written.append(text)
    return written
