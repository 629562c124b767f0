"""The part of a figure that belongs to one set of axes and their labels."""

from typing import Any

import numpy as np

_PAD = 3  # in points


def _grid_place(ax: Any) -> Any:
    """The axes' place in the figure's own grid, or None if they are not in it."""
    place = ax.get_subplotspec()
    is_in_grid = place is not None and place.get_topmost_subplotspec() is place
    return place if is_in_grid else None


def _slot(ax: Any, place: Any) -> np.ndarray:
    """The corners in pixels, halfway to the neighbours or at the figure's edge."""
    bottoms, tops, lefts, rights = place.get_gridspec().get_grid_positions(ax.figure)
    x = [0, *(rights[:-1] + lefts[1:]) / 2, 1]
    y = [1, *(bottoms[:-1] + tops[1:]) / 2, 0]
    columns, rows = place.colspan, place.rowspan
    shares = [[x[columns.start], y[rows.stop]], [x[columns.stop], y[rows.start]]]
    return np.asarray(ax.figure.bbox.p0 + shares * ax.figure.bbox.size)


def slot_size(ax: Any) -> tuple[float, float]:
    """The width and height, in points, that the axes and their labels may fill."""
    place = _grid_place(ax)
    if place is None:
        size = ax.bbox.size
    elif ax.figure.get_layout_engine() is None:
        size = np.ptp(_slot(ax, place), axis=0)
    else:
        grid = place.get_gridspec()
        widths = np.array(grid.get_width_ratios())
        heights = np.array(grid.get_height_ratios())
        across = widths[place.colspan].sum() / widths.sum()
        down = heights[place.rowspan].sum() / heights.sum()
        size = ax.figure.bbox.size * [across, down]
    width, height = size * 72 / ax.figure.dpi
    return float(width), float(height)


def outer_corners(ax: Any) -> np.ndarray:
    """The corners in pixels of the axes with their labels, and those of any twin."""
    others = [other for other in ax.figure.axes if other is not ax]
    twins = [other for other in others if other.bbox.bounds == ax.bbox.bounds]
    boxes = [each.get_tightbbox(for_layout_only=True) for each in [ax, *twins]]
    points = np.vstack([ax.bbox, *(box for box in boxes if box is not None)])
    return np.array([points.min(axis=0), points.max(axis=0)])


def keep_within_slot(ax: Any) -> None:
    """Shrink the axes until their labels fit, unless a layout engine will do so."""
    place = _grid_place(ax)
    if place is None or ax.figure.get_layout_engine() is not None:
        return
    pad = _PAD * ax.figure.dpi / 72
    low, high = _slot(ax, place) + np.array([[pad], [-pad]])
    to_figure = ax.figure.transSubfigure.inverted()
    for _ in range(3):  # the ticks change with the size
        corners = outer_corners(ax)
        start = ax.bbox.p0 + np.maximum(low - corners[0], 0)
        end = ax.bbox.p1 - np.maximum(corners[1] - high, 0)
        is_too_small = (end - start < 0.1 * (high - low)).any()
        if is_too_small or np.allclose(end - start, ax.bbox.size):
            return
        start, end = to_figure.transform([start, end])
        ax.set_position([*start, *(end - start)])
        ax.set_in_layout(True)  # so that a later tight_layout still takes over
