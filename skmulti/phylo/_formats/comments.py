"""What is read from comments: inner labels, and a tree's weight and rooting."""

import math
import re
from collections.abc import Container

from ..._core.messages import quote
from .._labels import NUMBER, is_name
from .source import COMMENT, Source

# RAxML writes [95]. BEAST, MrBayes, FigTree and NHX write a key and a value.
_PLAIN_SUPPORT = re.compile(rf"\[\s*+({NUMBER}(?:/{NUMBER})*+)\s*+\]")
_KEYS = ("posterior", "prob", "bootstrap", "support", "label", "B")
_KEYED_SUPPORT = re.compile(rf"""[&,:](?:{"|".join(_KEYS)})="?({NUMBER})"?(?=[,:\]])""")
# FigTree and IQ-TREE move a node's whole label into its comment.
_KEYED_LABEL = re.compile(
    r"""[&,:]\s*+label\s*+=\s*+"""
    r"""(?:"([^"]*+)"|'([^']*+)'|([^"'{}\[\],:]++))\s*+(?=[,:\]])""",
    re.IGNORECASE,
)
_KEYED_SUPPORTS = re.compile(
    rf"""[&,:](?:{"|".join(_KEYS)})="?({NUMBER}%?(?:/{NUMBER}%?)*+)"?(?=[,:\]])"""
)
_LABEL_KEY = re.compile(r"label\s*+=", re.IGNORECASE)
_WEIGHT = re.compile(r"\[&[wW](?![A-Za-z_])[\s=]*+([^\[\]]*+)\]")
_ROOTING = re.compile(r"\[&([rRuU])\s*+\]")
# PHYLIP shares a weight of 1 among tied trees, and writes it after each.
_PHYLIP_WEIGHT = re.compile(r"\)\s*+\[(0\.\d++)\]\s*+")


def may_hold_labels(source: Source, start: int, masked: str) -> bool:
    """A quick look, which spares most trees the search of each node's comments."""
    if COMMENT not in masked:
        return False
    text = source.text[start : start + len(masked)]
    has_key = any(f"{key}=" in text for key in _KEYS)
    return has_key or bool(_PLAIN_SUPPORT.search(text) or _LABEL_KEY.search(text))


def _whole_label(comment: str) -> str:
    """What a comment gives as a label, if that is more than a number."""
    match = _KEYED_LABEL.search(comment) or _KEYED_SUPPORTS.search(comment)
    return "".join(filter(None, match.groups())).strip() if match else ""


def add_labels(
    labels: list[str], comments: dict[int, str], leaves: Container[int]
) -> None:
    """Label the inner nodes that have no label with the one in their comments."""
    # Numbers that the leaves have too are the numbers of the edges.
    has_edge_numbers = any(
        node in leaves and _PLAIN_SUPPORT.search(text)
        for node, text in comments.items()
    )
    for node, text in comments.items():
        if node in leaves or labels[node]:
            continue
        if node == 0:  # the root has no edge to support, but it may have a name
            label = _whole_label(text)
            labels[node] = label if is_name(label) else ""
        elif keyed := _KEYED_SUPPORT.search(text):
            labels[node] = repr(float(keyed[1])).removesuffix(".0")
        elif not has_edge_numbers and (plain := _PLAIN_SUPPORT.search(text)):
            labels[node] = plain[1]
        else:
            labels[node] = _whole_label(text)


def _weight_of(source: Source, start: int, text: str) -> float:
    """The value of a number or a fraction."""
    numerator, slash, denominator = text.partition("/")
    try:
        weight = float(numerator) / float(denominator) if slash else float(numerator)
    except (ValueError, ZeroDivisionError):
        weight = math.nan
    if not 0 <= weight < math.inf:
        source.fail(
            start,
            f"the weight {quote(text)} is not a number of 0 or more. Write a weight as "
            "[&W 0.25] or [&W 1/4]",
        )
    return weight


def _comment_before_tree(
    pattern: re.Pattern[str], source: Source, start: int, masked: str
) -> str | None:
    """What a pattern takes from a comment that is not inside a name or another one."""
    text = source.text
    tree_start = start + (masked.index("(") if "(" in masked else len(masked))
    depth, counted = 0, start
    for match in pattern.finditer(text, start, tree_start):
        at = match.start()
        depth += text.count("[", counted, at) - text.count("]", counted, at)
        counted = at
        if depth == 0 and masked[at - start] == COMMENT:
            return match[1]
    return None


def read_rooting(source: Source, start: int, masked: str) -> bool | None:
    """Whether the tree in a statement is marked [&R] or [&U]; None if neither."""
    if COMMENT not in masked:
        return None
    mark = _comment_before_tree(_ROOTING, source, start, masked)
    return None if mark is None else mark.upper() == "R"


def read_weight(source: Source, start: int, masked: str) -> float:
    """The weight of the tree in a statement; 1 if it has none."""
    if COMMENT not in masked:
        return 1.0
    written = _comment_before_tree(_WEIGHT, source, start, masked)
    if written is not None:
        return _weight_of(source, start, written)
    last_bracket = start + max(masked.rfind(")"), 0)
    share = _PHYLIP_WEIGHT.fullmatch(source.text, last_bracket, start + len(masked))
    return float(share[1]) if share else 1.0
