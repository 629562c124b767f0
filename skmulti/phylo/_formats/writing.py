"""Write trees in the Newick and NEXUS notations."""

import math
import re
from collections.abc import Sequence
from itertools import chain

from .._nodes import Entry, Nodes, leaves_of, looks_rooted
from .annotations import rewritten
from .source import MAX_NAMES

_BARE = re.compile(r"[\w.+/|-]++")
# NEXUS has more punctuation, and it takes a bare underscore for a space.
_BARE_IN_NEXUS = re.compile(r"[A-Za-z][A-Za-z0-9.]*+")
_BARE_INNER_IN_NEXUS = re.compile(r"[A-Za-z0-9.+/|-]++")  # supports stay bare
_ROOTING_COMMENTS = {True: "[&R] ", False: "[&U] ", None: ""}


def quoted(label: str, bare: re.Pattern[str] = _BARE) -> str:
    """A label as it must be written."""
    if not label or bare.fullmatch(label):
        return label
    return "'" + label.replace("'", "''") + "'"


def _nested(nodes: Nodes, words: list[str]) -> str:
    """Write nodes that are in preorder, each as its word; lengths keep every digit."""

    def ending(node: int) -> str:
        length = nodes.lengths[node]
        label = words[node] + (
            rewritten(nodes.comments[node]) if nodes.comments else ""
        )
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


def _weight_comment(weight: float) -> str:
    return "" if weight == 1 else f"[&W {weight!r}] "


def write_newick(nodes: Nodes) -> str:
    """Write nodes that are in preorder."""
    return _nested(nodes, [quoted(label) for label in nodes.labels])


def write_entry(tree: Entry) -> str:
    """Write Newick, after the tree's rooting and weight if it has them."""
    comments = _ROOTING_COMMENTS[tree.rooted] + _weight_comment(tree.weight)
    return comments + write_newick(tree.nodes)


def _tree_command(number: int, tree: Entry, keys: dict[str, str]) -> str:
    nodes = tree.nodes
    words = [quoted(label, _BARE_INNER_IN_NEXUS) for label in nodes.labels]
    for leaf in leaves_of(nodes):
        words[leaf] = keys[nodes.labels[leaf]]
    rooted = looks_rooted(nodes) if tree.rooted is None else tree.rooted
    text = _weight_comment(tree.weight) + _nested(nodes, words)
    return f"    TREE tree{number} = {_ROOTING_COMMENTS[rooted]}{text}"


def write_nexus(trees: Sequence[Entry]) -> str:
    """Write a TAXA block and a TREES block."""
    leaf_names = [[nodes.labels[i] for i in leaves_of(nodes)] for nodes, _, _ in trees]
    taxa = {name: quoted(name, _BARE_IN_NEXUS) for name in chain(*leaf_names)}
    if len(taxa) > MAX_NAMES:
        raise ValueError(
            f"A NEXUS file may list {MAX_NAMES:,} taxa, and these trees have "
            f"{len(taxa):,}. Write them as Newick."
        )
    lines = ["#NEXUS", "", "BEGIN TAXA;", f"    DIMENSIONS NTAX={len(taxa)};"]
    lines += ["    TAXLABELS", *(f"        {word}" for word in taxa.values()), "    ;"]
    lines += ["END;", "", "BEGIN TREES;"]

    # R's ape misreads a TRANSLATE command unless every tree has every taxon.
    keys = taxa
    if all(len(names) == len(taxa) for names in leaf_names):
        keys = {name: str(number) for number, name in enumerate(taxa, 1)}
        entries = [f"        {keys[name]} {word}" for name, word in taxa.items()]
        lines += ["    TRANSLATE", ",\n".join(entries), "    ;"]
    lines += [_tree_command(number, tree, keys) for number, tree in enumerate(trees, 1)]
    return "\n".join([*lines, "END;", ""])
