"""Edits that must tell an inner node's support from its name."""

import math
import re

from ._nodes import Nodes, in_order

_NUMBER = r"[+-]?(?:\d++\.?\d*+|\.\d++)(?:[eE][+-]?\d++)?"
_SUPPORT = re.compile(rf"\s*+({_NUMBER})\s*+%?\s*+(?:/.*+)?", re.ASCII)


def support_of(label: str) -> float:
    """The number in an inner label, or the first of several; NaN for a name."""
    match = _SUPPORT.fullmatch(label)
    return float(match[1]) if match else math.nan


def edge_supports(nodes: Nodes) -> list[float]:
    """The support of the edge above each node; NaN at the leaves and the root."""
    inner = set(nodes.parent) - {0}
    supports = [
        support_of(label) if node in inner else math.nan
        for node, label in enumerate(nodes.labels)
    ]
    top = [node for node, above in enumerate(nodes.parent) if above == 0]
    if len(top) == 2 and inner.issuperset(top):
        # These are halves of one edge, and many programs label only one of them.
        for node, other in top, top[::-1]:
            if not nodes.labels[node]:
                supports[node] = supports[other]
    return supports


def contract(nodes: Nodes, is_weak: list[bool]) -> Nodes:
    """Remove some inner edges. The edges below them take up their lengths."""
    parent = nodes.parent[:]
    lengths = nodes.lengths[:]
    for node, above in enumerate(nodes.parent):
        if above < 0 or not is_weak[above]:
            continue
        parent[node] = parent[above]
        if not math.isnan(lengths[above]):
            lengths[node] += lengths[above]
    kept = [node for node, weak in enumerate(is_weak) if not weak]
    return in_order(Nodes(parent, lengths, nodes.labels), kept)
