"""The part of a figure that belongs to one set of axes and their labels."""

import warnings
from typing import Any

import numpy as np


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
    """The corners in pixels of the axes with their labels, and those of any twin.

    A legend may hang below the axes, because shorter axes would not raise it.
    """
    twins = [other for other in ax.figure.axes if other.bbox.bounds == ax.bbox.bounds]
    legend, boxes = ax.get_legend(), [ax.bbox]
    for each in twins:
        artists = [a for a in each.get_default_bbox_extra_artists() if a is not legend]
        box = each.get_tightbbox(bbox_extra_artists=artists, for_layout_only=True)
        boxes += [] if box is None else [box]
    points = np.vstack(boxes)
    if legend is not None:
        box = legend.get_window_extent()
        points = np.vstack([points, [box.x0, box.y1], [box.x1, box.y1]])
    return np.array([points.min(axis=0), points.max(axis=0)])


def is_laid_out(ax: Any) -> bool:
    """Whether a layout engine will choose the size of the axes."""
    from matplotlib.layout_engine import PlaceHolderLayoutEngine

    engine = ax.figure.get_layout_engine()
    is_active = engine is not None and not isinstance(engine, PlaceHolderLayoutEngine)
    return is_active and ax.get_subplotspec() is not None


def keep_within_slot(ax: Any) -> None:
    """If the labels leave the slot and no engine will mend that, tighten the layout.

    Moving these axes alone would mislead a `tight_layout` that the user calls later.
    """
    from matplotlib.figure import Figure
    from matplotlib.layout_engine import TightLayoutEngine

    place = _grid_place(ax)
    if place is None or is_laid_out(ax) or not isinstance(ax.figure, Figure):
        return
    for _ in range(3):  # the ticks change with the size
        slot, corners = _slot(ax, place), outer_corners(ax)
        if (legend := ax.get_legend()) is not None:
            corners[0] = np.minimum(corners[0], legend.get_window_extent().min)
        if (corners[0] >= slot[0]).all() and (corners[1] <= slot[1]).all():
            return
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)  # of grids it cannot move
            TightLayoutEngine().execute(ax.figure)
