"""Write trees in the Newick and NEXUS notations."""

import math
import re
from collections.abc import Sequence

from ._limits import MAX_NAMES
from ._nodes import Nodes, Weighted

_BARE = re.compile(r"[\w.+/|-]++")
# NEXUS has more punctuation, and it takes a bare underscore for a space.
_BARE_IN_NEXUS = re.compile(r"[A-Za-z][A-Za-z0-9.]*+")


def quoted(label: str, bare: re.Pattern[str] = _BARE) -> str:
    """A label as it must be written."""
    if not label or bare.fullmatch(label):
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


def write_weighted(tree: Weighted) -> str:
    """Write Newick, after the tree's weight unless that is 1."""
    text = write_newick(tree.nodes)
    return text if tree.weight == 1 else f"[&W {tree.weight!r}] {text}"


def write_nexus(trees: Sequence[Weighted]) -> str:
    """Write a TAXA block, and a TREES block that gives the leaves by number."""
    keys: dict[str, str] = {}
    commands = []
    for number, (nodes, weight) in enumerate(trees, 1):
        inner = set(nodes.parent)
        labels = nodes.labels[:]
        for node, label in enumerate(nodes.labels):
            if node not in inner:
                labels[node] = keys.setdefault(label, str(len(keys) + 1))
        rooting = "[&U]" if nodes.parent.count(0) > 2 else "[&R]"
        text = write_weighted(Weighted(nodes._replace(labels=labels), weight))
        commands.append(f"    TREE tree{number} = {rooting} {text}")
    if len(keys) > MAX_NAMES:
        raise ValueError(
            f"A NEXUS file may list {MAX_NAMES:,} taxa, and these trees have "
            f"{len(keys):,}. Write them as Newick."
        )

    names = [quoted(name, _BARE_IN_NEXUS) for name in keys]
    entries = [f"        {key} {name}" for key, name in enumerate(names, 1)]
    lines = [
        "#NEXUS",
        "",
        "BEGIN TAXA;",
        f"    DIMENSIONS NTAX={len(names)};",
        "    TAXLABELS",
        *(f"        {name}" for name in names),
        "    ;",
        "END;",
        "",
        "BEGIN TREES;",
        "    TRANSLATE",
        ",\n".join(entries),
        "    ;",
        *commands,
        "END;",
    ]
    return "\n".join(lines) + "\n"
