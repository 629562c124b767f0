"""The lines, markers and pies of a drawn tree, and its leaves' groups.

Sizes are in points.
"""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._core.messages import InputTypeError, label, listing, warn
from ..._core.typing import Bools, Floats, Ints
from ...phylo._tree import Tree
from ...phylo.traits._branches import find_leaves
from .._axes import GREY, color, ink, pale, series_style
from .layout import NodePlaces


class Group(NamedTuple):
    """Some leaves that are drawn alike. Without a name, it is not in the legend."""

    name: str
    nodes: Ints
    color: Any
    marker: str


def by_leaf(values: Any, option: str) -> pd.Series:
    """The value of an option that maps leaves to something."""
    if isinstance(values, Mapping):
        return pd.Series(dict(values))
    if not isinstance(values, pd.Series):
        raise InputTypeError(
            f"{option} must be a dict or a Series that has the names of leaves as its "
            f"keys; got {type(values).__name__}. From a table, take one column, as in "
            'table.set_index("species")["column"].'
        )
    return values


def title_of(values: Any) -> str:
    """The name of a Series, for its key."""
    name = values.name if isinstance(values, pd.Series) else None
    return "" if name is None else label(name)


def _group_of_leaves(tree: Tree, colors: pd.Series) -> pd.Series:
    """Each leaf's group, with the leaf's position among the leaves as the index."""
    known = colors.dropna()
    position = find_leaves(tree, [str(name) for name in known.index])
    is_found = position >= 0
    if not is_found.any():
        named = listing(known.index, 3) or "none"
        raise ValueError(
            f"colors gives a group to no leaf. It names {named}, and the leaves are "
            f"{listing(tree.leaf_names, 3)}. Make the names of the leaves its keys, "
            "for example with set_index."
        )
    groups = known[is_found].set_axis(position[is_found])
    is_torn = groups.groupby(level=0).nunique() > 1
    if is_torn.any():
        names = [tree.leaf_names[leaf] for leaf in is_torn.index[is_torn]]
        raise ValueError(
            f"colors puts these leaves in several groups: {listing(names)}. Give each "
            "leaf one."
        )
    groups = groups[~groups.index.duplicated()]
    # A table of more species than the tree has is usual. A misspelling leaves a gap.
    if not is_found.all() and len(groups) < len(tree.leaf_names):
        note = (
            f"colors names {listing(known.index[~is_found], 5)}, which the tree lacks, "
            "while some leaves have no group. Check the spelling."
        )
        warn([note])
    return groups


def _is_color(value: Any) -> bool:
    """Whether a group is a colour's name or code. Matplotlib takes "b" for one, too."""
    from matplotlib.colors import is_color_like

    is_word = isinstance(value, str) and len(value) > 2 and not value[-1].isdigit()
    return (is_word or str(value).startswith("#")) and is_color_like(value)


def read_groups(tree: Tree, colors: Any) -> list[Group]:
    """The groups of the option `colors`, sorted or in the order of their categories."""
    if colors is None:
        return []
    group_of = _group_of_leaves(tree, by_leaf(colors, "colors"))
    codes, levels = pd.factorize(group_of, sort=True)
    nodes = pd.Index(tree._leaves)[group_of.index].to_numpy()
    are_colors = all(map(_is_color, levels))
    groups = []
    for code, level in enumerate(levels):
        # The markers tell groups apart in grey, and where the colours repeat.
        style = series_style(code)
        color = level if are_colors else style["color"]
        name = "" if are_colors and level.startswith("#") else label(level)
        groups.append(Group(name, nodes[codes == code], color, style["marker"]))
    return groups


_AGE_INTERVAL = re.compile(
    r"(?:height_|age_)?95%_?(?:HPD)?"
)  # BEAST, MrBayes, MCMCTree
PIE_GAP = 1.5  # between a node and its pie
_N_SHADES = 100  # pieces of an edge that spans the whole range of a trait


def _draw_lines(
    ax: Any, layout: NodePlaces, lengths: Floats, is_dotted: Bools, **style: Any
) -> tuple[Any, Any]:
    """Draw the horizontal line of each edge, and the vertical one of each fork."""
    is_inner = layout.n_children > 0
    ends, rows = layout.x[layout.lower], layout.row[layout.lower]
    dashes = [":" if dotted else "-" for dotted in is_dotted]
    edges = ax.hlines(rows, ends - lengths, ends, linestyles=dashes, **style)
    spans = layout.first_row[is_inner], layout.last_row[is_inner]
    forks = ax.vlines(layout.x[is_inner], *spans, capstyle="projecting", **style)
    return edges, forks


def draw_edges(ax: Any, layout: NodePlaces, lengths: Floats, is_dotted: Bools) -> Any:
    """Draw every line, and return the horizontal ones."""
    n_leaves = np.count_nonzero(layout.n_children == 0)
    style = {"colors": ink(), "linewidth": 1.2 if n_leaves <= 50 else 0.7}
    return _draw_lines(ax, layout, lengths, is_dotted, **style)[0]


def draw_states(
    ax: Any,
    layout: NodePlaces,
    lengths: Floats,
    is_dotted: Bools,
    states: Floats,
    norm: Any,
    row_height: float,
) -> Any:
    """Draw every line in the colours of a trait, and return the horizontal ones."""
    style = {"norm": norm, "linewidth": np.clip(0.22 * row_height, 0.7, 3)}
    edges, forks = _draw_lines(ax, layout, lengths, is_dotted, **style)
    edges.set_array(states[layout.lower])
    forks.set(array=states[layout.n_children > 0], zorder=2.2)
    _shade(ax, edges, states[layout.upper])
    return edges


def _shade(ax: Any, edges: Any, at_start: Floats) -> None:
    """Cover each edge with pieces whose colours run evenly from end to end.

    Under Brownian motion, the expected state is linear between two nodes.
    """
    lines, at_end = np.array(edges.get_segments()), np.asarray(edges.get_array())
    change = at_end - at_start
    span = edges.norm.vmax - edges.norm.vmin
    n_pieces = np.ceil(_N_SHADES * np.abs(change) / span).astype(int)
    edge = np.repeat(np.arange(len(lines)), n_pieces)
    step = np.arange(len(edge)) - (np.cumsum(n_pieces) - n_pieces)[edge]
    left, right, row = lines[edge, 0, 0], lines[edge, 1, 0], lines[edge, 0, 1]
    # Each piece runs on under the later ones, so that no seam shows.
    starts = left + (right - left) * step / n_pieces[edge]
    pieces = ax.hlines(row, starts, right, linewidth=edges.get_linewidth(), zorder=2.1)
    states = at_start[edge] + change[edge] * (step + 0.5) / n_pieces[edge]
    pieces.set(array=states, norm=edges.norm)


def age_intervals(tree: Tree) -> pd.Series:
    """The youngest and the oldest age of each node, where the file gives them."""
    table = tree.annotations
    keys = [key for key in table if _AGE_INTERVAL.fullmatch(key)]
    intervals = table[keys[0]] if keys else pd.Series(dtype=object)
    intervals = intervals[[np.shape(own) == (2,) for own in intervals]]
    # Ages count from the youngest leaf, and that of the file may have been pruned.
    youngest = table["height"].min() if keys and "height" in table else 0.0
    return intervals.map(lambda ends: np.subtract(ends, youngest))


def draw_ages(
    ax: Any, layout: NodePlaces, intervals: pd.Series, row_height: float
) -> Any:
    """Draw a bar over the ages that each node could have."""
    ends = layout.x.max() - np.array(intervals.tolist(), dtype=float).reshape(-1, 2)
    style = {
        "color": color(0),
        "alpha": 0.35,
        "linewidth": np.clip(0.3 * row_height, 1, 6),
    }
    return ax.hlines(
        layout.row[intervals.index.to_numpy(int)], *ends.T, zorder=1, **style
    )


def draw_tips(
    ax: Any, x: Floats, row: Floats, groups: list[Group], size: float
) -> None:
    """Mark each leaf with the colour and the shape of its group."""
    for group in groups:
        place = x[group.nodes], row[group.nodes]
        ax.plot(*place, zorder=3, clip_on=False, **tip_style(group, size))


def tip_style(group: Group, size: float) -> dict[str, Any]:
    """The style of a line that has only the markers of a group."""
    shape = {"marker": group.marker, "markersize": size, "markeredgewidth": 0}
    return {"color": group.color, "linestyle": "none", **shape}


def pie_colors(*, in_grey: bool) -> list[Any]:
    """For an edge and its two rivals. Grey leaves the colours to groups or a trait."""
    return [ink(), GREY, pale(0.12)] if in_grey else [color(0), color(1), pale(0.25)]


def draw_pies(
    ax: Any,
    layout: NodePlaces,
    shares: dict[int, Floats],
    size: float,
    colors: list[Any],
    *,
    on_nodes: bool = False,
) -> Any:
    """Draw a pie to the right of each node, where it hides no line, or on the node."""
    from matplotlib.collections import PathCollection
    from matplotlib.path import Path
    from matplotlib.transforms import Affine2D, IdentityTransform

    # The slices run clockwise from the top.
    shift = 0 if on_nodes else PIE_GAP + size / 2
    placed = Affine2D().scale(size / 2, -size / 2).translate(shift, 0)
    slices, places, faces = [], [], []
    for edge, parts in shares.items():
        node = edge if on_nodes else layout.lower[edge]
        angles = 360 * np.append(0, np.cumsum(parts)) / parts.sum() - 90
        for rank in np.flatnonzero(parts):
            slices.append(Path.wedge(*angles[rank : rank + 2]).transformed(placed))
            places.append((layout.x[node], layout.row[node]))
            faces.append(colors[rank])
    pies = PathCollection(
        slices,
        sizes=[1],
        offsets=np.reshape(places, (-1, 2)),
        offset_transform=ax.transData,
        transform=IdentityTransform(),
        facecolors=faces,
        linewidths=0,
        zorder=3,
    )
    return ax.add_collection(pies, autolim=False)
