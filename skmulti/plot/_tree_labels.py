"""The text of a drawn tree, sized and placed so that all of it can be read.

Sizes and widths are in points.
"""

import re
from collections import defaultdict
from typing import Any, NamedTuple

from ._axes import GREY, color, pale
from ._tree_layout import Layout

_PAD = 2.5
_LARGEST_NAME = 10
_LARGEST_SUPPORT = 8
_MOST_FOR_TEXT = 0.65  # of the width of the axes
_LONGEST_UNGUIDED = 30  # from a leaf to its name
_LONG_DECIMAL = re.compile(r"[0-9]++\.[0-9]{5,}+")


class Labels(NamedTuple):
    """The annotations of the leaves and of the inner nodes."""

    names: list[Any]
    supports: list[Any]
    is_crowded: bool  # whether a label between two rows is in the way of their names


def write_labels(
    ax: Any,
    layout: Layout,
    names: dict[int, str],
    supports: dict[int, str],
    row_height: float,
) -> Labels:
    """Write each label to the right of its node, small enough for one row."""

    def write(text: str, node: int, **options: Any) -> Any:
        return ax.annotate(
            text,
            (layout.x[node], layout.row[node]),
            xytext=(_PAD, 0),
            textcoords="offset points",
            va="center",
            parse_math=False,
            annotation_clip=False,
            **options,
        )

    name_size = min(0.8 * row_height, _LARGEST_NAME)
    support_size = min(0.66 * row_height, _LARGEST_SUPPORT)
    labels = Labels([], [], is_crowded=row_height < 1.2 * (name_size + support_size))
    for node, text in names.items():
        labels.names.append(write(text, node, fontsize=name_size))
    for edge, text in supports.items():
        if _LONG_DECIMAL.fullmatch(text):
            text = f"{round(float(text), 3):g}"
        node = layout.lower[edge]
        support = write(text, node, fontsize=support_size, color=color(0))
        if layout.n_children[node] == 1:  # the edge goes straight on, behind the label
            support.set_bbox({"facecolor": pale(0), "edgecolor": "none", "pad": 0.5})
        labels.supports.append(support)
    return labels


def _width(text: Any) -> float:
    """The larger of a text's widths on a screen and in a vector file."""
    from matplotlib.textpath import text_to_path

    on_screen = text.get_window_extent().width * 72 / text.figure.dpi
    font = text.get_fontproperties()
    lines = text.get_text().splitlines()
    in_file = max(
        text_to_path.get_text_width_height_descent(line, font, ismath=False)[0]
        for line in lines
    )
    return 1.03 * float(max(on_screen, in_file))


def _obstacles(labels: Labels) -> list[list[tuple[float, float]]]:
    """For each name, the place and the padded width of the inner labels next to it."""
    by_row = defaultdict(list)
    for support in labels.supports:
        x, row = support.xy
        by_row[row].append((x, _PAD + _width(support)))
    steps = (-0.5, 0, 0.5) if labels.is_crowded else (0,)
    rows = [name.xy[1] for name in labels.names]
    return [[label for step in steps for label in by_row[row + step]] for row in rows]


def _needs(
    labels: Labels, obstacles: list[list[tuple[float, float]]]
) -> list[tuple[float, float]]:
    """Places on the tree, each with the room that text needs to its right."""
    needs = [(text.xy[0], _PAD + _width(text)) for text in labels.supports]
    for name, beside in zip(labels.names, obstacles, strict=True):
        name_width = _PAD + _width(name)
        needs.append((name.xy[0], name_width))
        needs += [(x, width + name_width) for x, width in beside]
    return needs


def _move_name(name: Any, offset: float) -> None:
    name.xyann = (offset + _PAD, 0)
    if offset > _LONGEST_UNGUIDED:
        guide = {"arrowstyle": "-", "color": GREY, "linewidth": 0.3, "shrinkA": 0}
        place = {"xytext": (offset, 0), "textcoords": "offset points"}
        name.axes.annotate("", name.xy, arrowprops=guide, **place)


def fit_labels(labels: Labels, width: float, depth: float) -> float:
    """Keep the labels apart and within a width. Return the points per unit of length.

    `depth` is the length from the left of the tree to its farthest leaf.
    """
    obstacles = _obstacles(labels)
    needs = _needs(labels, obstacles)
    widest = max((need for _, need in needs), default=0.0)
    if widest > _MOST_FOR_TEXT * width:
        for text in labels.names + labels.supports:
            text.set_fontsize(text.get_fontsize() * _MOST_FOR_TEXT * width / widest)
        obstacles = _obstacles(labels)
        needs = _needs(labels, obstacles)

    # The tree keeps a tenth of the width even if the smallest font is too large.
    scales = [max(width - need, width / 10) / x for x, need in needs if x > 0]
    scale = min([width / depth, *scales])
    for name, beside in zip(labels.names, obstacles, strict=True):
        overlaps = [(x - name.xy[0]) * scale + reach for x, reach in beside]
        _move_name(name, max([0.0, *overlaps]))
    return float(scale)
