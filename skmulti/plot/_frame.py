"""Arrange the labels and the legend around a display's axes.

A figure that a display makes for itself grows to hold its text. In axes that the
user gave, the text is wrapped and shrunk instead. All lengths are in points.
"""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

from ._axes import get_axes
from ._slot import is_laid_out, keep_within_slot, outer_corners, slot_size
from ._text import (
    LAST_RESORT_FONT,
    LINE_HEIGHT,
    SMALLEST_FONT,
    extent,
    fit_labels,
    wrap,
)

_PAD = 12
_LEAST_WIDTH = 290  # of the axes, in a figure that can grow
_LEAST_HEIGHT = 0.6  # of the axes, as a share of such a figure's first height
_LONGEST_LABEL = 290  # in such a figure
_ROW_SHARE = 0.38  # the most that labels take of a slot that cannot grow
_COLUMN_SHARE = 0.35
_LEGEND_SHARE = 0.33
_NOTE_SHARE = 0.2
_LINE = 12  # the room for one line of a label
_CHARACTERS_PER_LINE = 55
_MOST_LABELS = 200
_USUAL_MARGIN = 42  # for numbers along an axis, and its label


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


class Frame:
    """The axes of one drawing, and the room that it has."""

    def __init__(self, ax: Any, size: tuple[float, float] = (6.4, 4.2)) -> None:
        self.can_grow = ax is None
        self.ax = get_axes(ax, size)
        self.width, self.height = slot_size(self.ax)
        self._row_step = self._column_step = 1
        # In a grid, the labels of the neighbours will take some of the width.
        self._sure_share = 1.0 if len(self.ax.figure.axes) == 1 else 0.78
        self._least_height = _LEAST_HEIGHT * self.height

    def name_rows(
        self,
        positions: Any,
        names: Sequence[str],
        notes: Sequence[str] = (),
        title_lines: int = 0,
    ) -> list[Any]:
        """Name the rows at the left. Write any notes at the right, and return them."""
        if not len(names):
            self.ax.set_yticks([])
            return []
        height, length = self.height - 2 * _USUAL_MARGIN, _ROW_SHARE * self.width
        if self.can_grow:
            n_lines = math.ceil(max(map(len, names)) / _CHARACTERS_PER_LINE)
            if n_lines > 1:
                height = max(height, min(len(names), _MOST_LABELS) * n_lines * _LINE)
            self._least_height, length = height, _LONGEST_LABEL
        else:
            height = max(height - title_lines * _LINE, self.height / 3)
        pitch = height / (len(names) + 0.4)
        step = self._row_step = _step(len(names), pitch)
        shown = positions[::step]
        with _trial_labels(self.ax.yaxis, names[::step]) as texts:
            fit_labels(texts, length, pitch * step)
        size = texts[0].get_fontsize()
        wrapped = [text.get_text() for text in texts]
        self.ax.set_yticks(shown, wrapped, parse_math=False, fontsize=size)

        written = [
            self.ax.annotate(
                note,
                (1, position),
                xycoords=self.ax.get_yaxis_transform(),
                xytext=(6, 0),
                textcoords="offset points",
                va="center",
                fontsize=size,
                parse_math=False,
                annotation_clip=False,
            )
            for position, note in zip(shown, notes[::step], strict=False)
        ]
        if written:
            length = _LONGEST_LABEL if self.can_grow else _NOTE_SHARE * self.width
            fit_labels(written, length, pitch * step)
        return written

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
        if key is not None and key.beside:
            self._legend_beside(key)
        y_text = ax.set_ylabel(_noting_step(y, self._row_step), parse_math=False)
        least_width = _LEAST_WIDTH
        if len(columns):
            ax.set_xticks([])
            n_named = min(len(columns), _MOST_LABELS)
            least_width = max(least_width, _LINE * n_named)
        wrap(y_text, self.height - 2 * _USUAL_MARGIN)
        width = self._room(0, least_width)

        if len(columns):
            self._name_columns(columns, width)
        x_text = ax.set_xlabel(_noting_step(x, self._column_step), parse_math=False)
        wrap(x_text, width)
        above = 0.0
        if key is not None and not key.beside:
            above = self._legend_above(key, width)
        style = {"parse_math": False, "fontsize": title_size, "pad": 6 + above}
        wrap(ax.set_title(title, **style), width)

        least_height = self._least_height
        if key is not None and key.beside:
            least_height = max(least_height, extent(ax.get_legend())[1] + _PAD)
        height = self._room(1, least_height)
        y_text.set_text(_noting_step(y, self._row_step))
        wrap(y_text, height)
        keep_within_slot(ax)
        # The size of the axes, erring on the small side.
        self.inner_size = (width, height) if is_laid_out(ax) else extent(ax)

    def _room(self, axis: int, least: float) -> float:
        """The width (0) or height (1) left for the axes, once the figure has grown."""
        ax, figure = self.ax, self.ax.figure
        outer = np.ptp(outer_corners(ax), axis=0)
        margins = (outer[axis] - ax.bbox.size[axis]) * 72 / figure.dpi + _PAD
        size = [self.width, self.height]
        if ax.get_subplotspec() is None:  # axes that were placed by hand stay there
            return size[axis]
        if self.can_grow:
            size[axis] = max(size[axis], least + margins)
            self.width, self.height = size
            figure.set_size_inches(self.width / 72, self.height / 72)
        room = float(max(size[axis] - margins - _PAD, size[axis] / 4))
        return room if is_laid_out(ax) else min(room, extent(ax)[axis])

    def _name_columns(self, names: Sequence[str], width: float) -> None:
        """Write the names level if a few lines hold them, and otherwise upright."""
        ax, positions = self.ax, np.arange(len(names))
        pitch, rotation = self._sure_share * width / len(names), 0
        step = self._column_step = _step(len(names), pitch)
        positions, names = positions[::step], names[::step]
        with _trial_labels(ax.xaxis, names) as texts:
            size = texts[0].get_fontsize()
            is_level = max(extent(text)[0] for text in texts) <= 0.9 * pitch * step
            if not is_level and pitch >= 6 * size:
                is_level = fit_labels(texts, 0.9 * pitch, 5 * LINE_HEIGHT * size, 8)
            if not is_level:
                rotation, length = 90, _COLUMN_SHARE * self.height
                for text in texts:
                    text.set(rotation=rotation, fontsize=size)
                fit_labels(
                    texts, _LONGEST_LABEL if self.can_grow else length, pitch * step
                )
        wrapped = [text.get_text() for text in texts]
        style = {"fontsize": texts[0].get_fontsize(), "rotation": rotation}
        ax.set_xticks(positions, wrapped, parse_math=False, **style)

    def _legend(self, key: Key, longest: float, **options: Any) -> Any:
        """A legend that shows every label as it is, wrapped to a length."""
        blanks = ["-"] * len(key.labels)
        legend = self.ax.legend(
            key.handles, blanks, title=key.title, frameon=False, borderpad=0, **options
        )
        for text, label in zip(legend.get_texts(), key.labels, strict=True):
            text.set(text=label, parse_math=False)
            wrap(text, longest)
        heading = legend.get_title()
        heading.set(parse_math=False, fontsize=legend.get_texts()[0].get_fontsize())
        wrap(heading, longest + 2 * heading.get_fontsize())
        return legend

    def _legend_above(self, key: Key, width: float) -> float:
        """Use as many columns as fit the width, and give the legend's height."""
        place = {"loc": "lower right", "bbox_to_anchor": (1, 1), "borderaxespad": 0.4}
        style = {"fontsize": "small", "columnspacing": 1.2, "handlelength": 1.6}
        n_entries = len(key.labels)
        for n_rows in range(1, n_entries + 1):
            n_columns = math.ceil(n_entries / n_rows)
            legend = self._legend(key, width - 30, ncols=n_columns, **place, **style)
            if extent(legend)[0] <= width:
                break
        return extent(legend)[1] + 4

    def _legend_beside(self, key: Key) -> None:
        """Use the largest type, and then the fewest columns, that fit the room."""
        place = {"loc": "upper left", "bbox_to_anchor": (1, 1), "borderaxespad": 0.6}
        if self.can_grow:
            n_columns = math.ceil(len(key.labels) / 40)
            longest = _LONGEST_LABEL if len(key.labels) > 8 else _LONGEST_LABEL / 2
            style = {"fontsize": "small", "handlelength": 3.2}
            self._legend(key, longest, ncols=n_columns, **place, **style)
            return
        room = _LEGEND_SHARE * self.width
        height = self.height - _USUAL_MARGIN
        for size in (8.5, 7, 6, SMALLEST_FONT, LAST_RESORT_FONT):
            fewest = math.ceil(len(key.labels) * LINE_HEIGHT * size / max(height, size))
            style = {"fontsize": size, "labelspacing": 0.25, "columnspacing": 0.8}
            longest = room / fewest - 3 * size
            legend = self._legend(key, longest, ncols=fewest, **place, **style)
            if extent(legend)[1] <= height:
                return
        # Wrapping cannot help here, so the legend takes the width that it needs.
        self._legend(key, _LONGEST_LABEL, ncols=fewest, **place, **style)


@contextmanager
def _trial_labels(axis: Any, names: Sequence[str]) -> Iterator[list[Any]]:
    """Texts to measure in place of tick labels, which a shared axis may hide."""
    size = axis.get_major_ticks(1)[0].label1.get_fontsize()
    texts = [axis.axes.text(0, 0, n, fontsize=size, parse_math=False) for n in names]
    yield texts
    for text in texts:
        text.remove()


def _step(n_labels: int, pitch: float) -> int:
    """Name one position in this many, so that the names stay legible."""
    return max(math.ceil(SMALLEST_FONT / pitch), math.ceil(n_labels / _MOST_LABELS))


def _noting_step(label: str, step: int) -> str:
    return label if step == 1 else f"{label} (one in {step:,} is named)".lstrip()
