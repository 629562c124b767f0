"""Read Newick text, with the weights, rootings and labels in its comments."""

import math
import re
from collections import Counter
from collections.abc import Callable, Container, Iterable, Iterator
from typing import NamedTuple

from ..._core.messages import listing, quote
from .._nodes import NUMBER, Entry, Nodes, is_name
from .source import COMMENT, MAX_LEAVES, Source, is_quoted, joined

# RAxML writes [95]. BEAST, MrBayes, FigTree and NHX write a key and a value.
_PLAIN_SUPPORT = re.compile(rf"\[\s*+({NUMBER}(?>(?:/{NUMBER})*))\s*+\]")
_KEYS = ("posterior", "prob", "bootstrap", "support", "label", "B")
_KEYED_SUPPORT = re.compile(rf"""[&,:](?:{"|".join(_KEYS)})="?({NUMBER})"?(?=[,:\]])""")
# FigTree and IQ-TREE move a node's whole label into its comment.
_KEYED_LABEL = re.compile(
    r"""[&,:]\s*+label\s*+=\s*+"""
    r"""(?:"([^"]*+)"|'([^']*+)'|([^"'{}\[\],:]++))\s*+(?=[,:\]])""",
    re.IGNORECASE,
)
_KEYED_SUPPORTS = re.compile(
    rf"""[&,:](?:{"|".join(_KEYS)})="?({NUMBER}%?(?>(?:/{NUMBER}%?)*))"?(?=[,:\]])"""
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


REPEAT_MARK = "\x02"  # no text that is read may hold it

# PHYLIP begins with the number of trees, and PAML with those of leaves and trees.
_COUNTS = re.compile(r"\s*+\d++(?:[ \t]++\d++)?[^\S\r\n]*+[\r\n]")
_TREE_NAME = re.compile(r"\s*+(?:>[^\r\n]*+|[^>(),\r\n][^(),\r\n]*+)\s*+(?=\()")
_LONE_LEAF = re.compile(r"[^\s>(),]++\s*+")
_PUNCTUATION = re.compile(r"([(),])")
_DECIMAL_COMMA = re.compile(r":-?\d++,\d++(?:[eE][+-]?\d++)?(?=[,)])")
# How C, R, Python, Java and Windows write a value that is no finite number.
_NO_LENGTH = re.compile(
    r"[+-]?(?:nan[qs]?|inf|infinity|∞|1\.#(?:ind|inf|[qs]nan)\d*+)"
    r"|na|<na>|#?n/a|none|null|\?|",
    re.IGNORECASE,
)
_UNBALANCED = "the brackets are unbalanced"


class _Parsed(NamedTuple):
    """A tree as it is written."""

    nodes: Nodes
    leaves: dict[int, int]  # with their positions in the text
    spaced: list[int]  # the nodes whose labels hold spaces outside quotes


def _length(source: Source, start: int, masked: str) -> float:
    text = joined(masked)
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if math.isfinite(value) and "_" not in text:
        return value
    if not _NO_LENGTH.fullmatch(text):
        written = source.text[start : start + len(masked)].strip()
        source.fail(
            start,
            f"{quote(written[:30])} is not a branch length. Look for a missing comma, "
            "or quote a name that holds a colon",
        )
    return math.nan


def _parse(source: Source, start: int, masked: str) -> _Parsed:
    n_brackets = max(masked.count("("), masked.count(")"))
    if masked.count(",") >= MAX_LEAVES or n_brackets > 2 * MAX_LEAVES:
        source.fail(start, f"the tree is too large; the limit is {MAX_LEAVES:,} leaves")
    if "(ind)" in masked:  # Windows writes NaN as -nan(ind)
        masked = masked.replace("nan(ind)", "nan     ")
    parent: list[int] = []
    lengths: list[float] = []
    labels: list[str] = []
    leaves: dict[int, int] = {}  # with their positions
    comments: dict[int, str] = {}
    spaced: list[int] = []
    has_labels = may_hold_labels(source, start, masked)
    annotated: dict[int, str] = {}
    parts = _PUNCTUATION.split(masked)
    # `above` is the innermost open bracket; `node` has just been closed, if any.
    above, node, at = -1, -1, start
    for text, mark in zip(parts[::2], [*parts[1::2], ""], strict=True):
        if mark == "(" and (node >= 0 or text.strip()):
            source.fail(at + len(text), "a comma or a semicolon is missing before '('")
        if node < 0:
            node = len(parent)
            parent.append(above)
            lengths.append(math.nan)
            labels.append("")
            if mark != "(":
                leaves[node] = at
        if text:
            name, colon, length = text.partition(":")
            label = labels[node] = source.label(at, name)
            if colon:
                lengths[node] = _length(source, at + len(name) + 1, length)
            if COMMENT in text:
                comments[node] = written = source.text[at : at + len(text)]
                if mark != "(" and "=" in written:
                    annotated[node] = written[text.index(COMMENT) :]
            if (" " in label or "\t" in label) and not is_quoted(name):
                spaced.append(node)
        at += len(text) + 1
        if mark == "(":
            above, node = node, -1
        elif mark and above < 0:
            source.fail(at - 1, f"{_UNBALANCED}: {mark!r} is outside them all")
        elif not mark and above >= 0:
            source.fail(
                at - 1,
                f"{_UNBALANCED}: a ')' is missing, so the text may be cut short",
            )
        elif mark == ",":
            node = -1
        elif mark:
            above, node = parent[above], above
    if has_labels:
        add_labels(labels, comments, leaves)
    kept = (
        [annotated.get(node, "") for node in range(len(parent))] if annotated else None
    )
    return _Parsed(Nodes(parent, lengths, labels, kept), leaves, spaced)


def _check_leaves(source: Source, labels: list[str], leaves: dict[int, int]) -> None:
    counts = Counter(labels[leaf] for leaf in leaves)
    if len(counts) == len(leaves) and "" not in counts:
        return
    if source.repeats and "" not in counts:
        _number_repeats(labels, leaves)
        return
    name = "" if "" in counts else counts.most_common(1)[0][0]
    position = max(at for leaf, at in leaves.items() if labels[leaf] == name)
    if not name:
        source.fail(position, "a leaf has no name. Name it, or remove a stray comma")
    repeated = listing(name[:100] for name, n in counts.items() if n > 1)
    source.fail(
        position,
        f"leaf names are repeated: {repeated}. Give each leaf its own, and group "
        "them with species_map",
    )


def _check_spaces(
    source: Source, start: int, nodes: Nodes, leaves: dict[int, int], spaced: list[int]
) -> None:
    """Refuse a bare name with a space where it could be two names without a comma.

    It could not if every leaf has a length, or if most names are written that way.
    """
    if not spaced or len(leaves.keys() & spaced) > max(len(leaves) / 2, 1):
        return
    if any(math.isnan(nodes.lengths[leaf]) for leaf in leaves):
        source.fail(
            leaves.get(spaced[0], start),
            f"{quote(nodes.labels[spaced[0]])} may be one name or two. Add the missing "
            "comma, or quote the name",
        )


def _number_repeats(labels: list[str], leaves: Iterable[int]) -> None:
    """Make the leaves' names distinct, by numbering each after its first use."""
    n_seen: Counter[str] = Counter()
    for leaf in leaves:
        name = labels[leaf]
        n_seen[name] += 1
        if n_seen[name] > 1:
            labels[leaf] = f"{name}{REPEAT_MARK}{n_seen[name]}"


def read_tree(
    source: Source,
    start: int,
    masked: str,
    find_taxon: Callable[[str, int], str | None] | None = None,
) -> Nodes:
    """Read one tree. `find_taxon` gives the taxon that a leaf stands for, if any."""
    nodes, leaves, spaced = _parse(source, start, masked)
    if comma := _DECIMAL_COMMA.search(masked):
        source.fail(
            start + comma.start(),
            f"the length {quote(comma[0][1:])} seems to have a decimal comma. Write "
            "lengths with a decimal point or, if a leaf follows the comma, quote it",
        )
    known = set()
    if find_taxon is not None:
        for leaf, position in leaves.items():
            if (taxon := find_taxon(nodes.labels[leaf], position)) is not None:
                nodes.labels[leaf] = taxon
                known.add(leaf)
    unknown = [node for node in spaced if node not in known]
    _check_spaces(source, start, nodes, leaves, unknown)
    _check_leaves(source, nodes.labels, leaves)
    source.n_read += 1
    return nodes


def _why_not_newick(body: str) -> str:
    if body.startswith(">"):
        return (
            "this looks like a FASTA alignment, not a tree. Estimate a tree from it "
            "first"
        )
    return (
        "a Newick tree begins with '('. Check that this is Newick or NEXUS text; a "
        "path goes to read_trees"
    )


def _start_of_tree(source: Source, start: int, masked: str) -> int:
    """How far into a statement its tree begins, since a name may come first."""
    body = masked.strip()
    if body.startswith("("):
        return 0
    end = start + len(masked)
    has_semicolon = end < len(source.text)
    if has_semicolon and _LONE_LEAF.fullmatch(body):
        return 0
    # Prose and paths hold brackets too, so a named tree must look like a tree.
    is_whole = has_semicolon or source.n_read > 0 or body.endswith(")")
    name = _TREE_NAME.match(masked)
    if name is None or not is_whole or "," not in body:
        source.fail(end - len(masked.lstrip()), _why_not_newick(body))
    return name.end()


def read_newick(
    source: Source, statements: Iterable[tuple[int, str]]
) -> Iterator[Entry]:
    """Every tree in plain Newick text."""
    has_counts = False
    for start, masked in statements:
        if not source.n_read and "(" in masked and (counts := _COUNTS.match(masked)):
            has_counts = True
            start += counts.end()
            masked = masked[counts.end() :]
        if has_counts and source.n_read and masked.lstrip().startswith("//"):
            return  # PAML's files have notes after this mark
        offset = _start_of_tree(source, start, masked)
        nodes = read_tree(source, start + offset, masked[offset:])
        weight = read_weight(source, start, masked)
        yield Entry(nodes, weight, read_rooting(source, start, masked))
