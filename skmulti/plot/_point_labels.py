"""Name some points of a scatter plot, without covering any point or other name."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from .._core.typing import Floats
from ._axes import GREY
from ._frame import extent, inner_size, wrap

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
