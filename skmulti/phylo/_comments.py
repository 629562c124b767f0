"""The two things that are read from comments: supports and a tree's weight."""

import math
import re
from collections.abc import Container

from . import _doubts
from ._labels import NUMBER
from ._source import COMMENT, Source

# RAxML writes [95]. BEAST, MrBayes, FigTree and NHX write a key and a value.
_PLAIN_SUPPORT = re.compile(rf"\[\s*+({NUMBER}(?:/{NUMBER})*+)\s*+\]")
_KEYS = ("posterior", "prob", "bootstrap", "support", "label", "B")
_KEYED_SUPPORT = re.compile(rf"""[&,:](?:{"|".join(_KEYS)})="?({NUMBER})"?(?=[,:\]])""")
_WEIGHT = re.compile(r"\[&[wW](?![A-Za-z_])[\s=]*+([^\[\]]*+)\]")
# PHYLIP shares a weight of 1 among tied trees, and writes it after each.
_PHYLIP_WEIGHT = re.compile(r"\)\s*+\[(0\.\d++)\]\s*+")


def may_hold_supports(source: Source, start: int, masked: str) -> bool:
    """A quick look, which spares most trees the search of each node's comments."""
    if COMMENT not in masked:
        return False
    text = source.text[start : start + len(masked)]
    has_key = any(f"{key}=" in text for key in _KEYS)
    return has_key or _PLAIN_SUPPORT.search(text) is not None


def add_supports(
    labels: list[str], comments: dict[int, str], leaves: Container[int]
) -> None:
    """Label the inner nodes that have no label with the support in their comments."""
    # Numbers that the leaves have too are the numbers of the edges.
    has_edge_numbers = any(
        node in leaves and _PLAIN_SUPPORT.search(text)
        for node, text in comments.items()
    )
    for node, text in comments.items():
        if node == 0 or node in leaves or labels[node]:
            continue
        if keyed := _KEYED_SUPPORT.search(text):
            labels[node] = repr(float(keyed[1])).removesuffix(".0")
        elif not has_edge_numbers and (plain := _PLAIN_SUPPORT.search(text)):
            labels[node] = plain[1]


def _weight_of(source: Source, text: str) -> float:
    """The value of a number or a fraction."""
    numerator, slash, denominator = text.partition("/")
    try:
        weight = float(numerator) / float(denominator) if slash else float(numerator)
    except (ValueError, ZeroDivisionError):
        weight = math.nan
    if 0 <= weight < math.inf:
        return weight
    source.doubts.add(_doubts.BAD_WEIGHTS, text)
    return 1.0


def read_weight(source: Source, start: int, masked: str) -> float:
    """The weight of the tree in a statement; 1 if it has none."""
    if COMMENT not in masked:
        return 1.0
    text, end = source.text, start + len(masked)
    tree_start = start + masked.index("(") if "(" in masked else end
    depth, counted = 0, start
    for match in _WEIGHT.finditer(text, start, tree_start):
        at = match.start()
        depth += text.count("[", counted, at) - text.count("]", counted, at)
        counted = at
        if depth == 0 and masked[at - start] == COMMENT:
            return _weight_of(source, match[1])
    last_bracket = start + max(masked.rfind(")"), 0)
    share = _PHYLIP_WEIGHT.fullmatch(text, last_bracket, end)
    return float(share[1]) if share else 1.0
