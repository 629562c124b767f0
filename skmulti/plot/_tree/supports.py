"""What is shown of each inner edge: a number as text, and three shares as a pie."""

import re
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._core.messages import listing, quote
from ..._core.typing import Floats
from ...phylo._nodes import NUMBER, is_name
from ...phylo._tree import Tree

_LONG_DECIMAL = re.compile(r"[0-9]++\.[0-9]{5,}+")
_ASTRAL_SHARES = [re.compile(rf"[\[;]q{rank}=({NUMBER})") for rank in (1, 2, 3)]
_SHARES = ["share", "second_share", "third_share"]
_MEANINGS = {
    "n_loci": "number of informative loci",
    "share": "share of the loci's votes",
    "posterior": "local posterior probability",
    "concordance": "gene concordance factor (%)",
    "polytomy_pvalue": "p-value of the test for a polytomy",
    "asymmetry_pvalue": "p-value of the test for equally common rivals",
}


class Supports(NamedTuple):
    """The text of each inner node that has one, and what the numbers are."""

    texts: dict[int, str]
    meaning: str = ""


def inner_labels(tree: Tree) -> dict[int, str]:
    """The labels of the inner nodes that have one."""
    leaves = set(tree._leaves)
    labels = enumerate(tree.labels)
    return {node: text for node, text in labels if text and node not in leaves}


def edges_by_node(tree: Tree, edges: pd.DataFrame) -> pd.DataFrame:
    """A copy of a species tree's `edges_`, in any order, with nodes as its index."""
    in_preorder = edges.reindex(tree._edge_table({}).index)
    return in_preorder.set_axis(list(tree._node_clades()))


def read_supports(
    tree: Tree, support: Any, edges: pd.DataFrame | None, meaning: str
) -> Supports:
    """The texts that the option `support` asks for. `meaning` is that of the labels."""
    if support is None or support is False:
        return Supports({})
    if isinstance(support, Integral) and support is not True and int(support) >= 0:
        return Supports(_parts(inner_labels(tree), int(support)), meaning)
    if not isinstance(support, str) and support is not True:
        raise ValueError(
            'support must be "label", a column of edges_, the position of a number in '
            f"labels such as 20/98, or None; got {quote(support)}."
        )
    if support == "none":
        return Supports({})
    if support in ("label", True):
        labels = inner_labels(tree).items()
        return Supports({node: _shortened(text) for node, text in labels}, meaning)
    return Supports(_column(edges, support), _MEANINGS.get(support, support))


def _shortened(text: str) -> str:
    return f"{round(float(text), 3):g}" if _LONG_DECIMAL.fullmatch(text) else text


def _parts(labels: dict[int, str], part: int) -> dict[int, str]:
    """One number of each label. The name of a clade stays whole."""
    names = {node: text for node, text in labels.items() if is_name(text)}
    split = {
        node: text.split("/") for node, text in labels.items() if node not in names
    }
    n_parts = max(map(len, split.values()), default=1)
    if part >= n_parts:
        raise ValueError(
            f"support={part} asks for number {part + 1} of each label, but no label "
            f"has more than {n_parts}. The first number is support=0."
        )
    chosen = {node: "".join(parts[part : part + 1]) for node, parts in split.items()}
    numbers = {node: _shortened(text.strip()) for node, text in chosen.items() if text}
    return dict(sorted((names | numbers).items()))


def _column(edges: pd.DataFrame | None, name: str) -> dict[int, str]:
    if edges is None:
        raise ValueError(
            f"support={quote(name)} names a column of edges_, which only a fitted "
            "SpeciesTree has. Pass the estimator instead of its tree, or use "
            'support="label".'
        )
    numbers = edges.select_dtypes("number")
    if name not in numbers:
        raise ValueError(
            f"edges_ has no column of numbers named {quote(name)}. Choose support "
            f'from {listing(numbers.columns)}, or use "label".'
        )
    values = numbers[name].dropna().items()
    return {node: _written(value, name) for node, value in values}


def _written(value: float, column: str) -> str:
    """A number with no more digits than a figure needs."""
    if column.endswith("pvalue"):
        return "<0.001" if value < 0.001 else f"{value:.2g}"
    if column == "concordance":
        return f"{value:.1f}"
    if column == "posterior" or column.endswith("share"):
        return f"{value:.2f}"
    return f"{value:.0f}" if abs(value) >= 100 else f"{value:.3g}"


def quartet_shares(tree: Tree, edges: pd.DataFrame | None) -> dict[int, Floats]:
    """The shares of each edge and of its two rivals, the more common rival first."""
    if edges is not None and set(_SHARES) <= set(edges):
        known = edges[_SHARES].dropna()
        return dict(zip(known.index, known.to_numpy(float), strict=True))
    shares = {}
    for node, text in inner_labels(tree).items():
        matches = [pattern.search(text) for pattern in _ASTRAL_SHARES]
        found = [float(match[1]) for match in matches if match]
        if len(found) == 3 and sum(found) > 0:
            shares[node] = np.array([found[0], max(found[1:]), min(found[1:])])
    if not shares:
        raise ValueError(
            "pies=True needs the three quartet shares of each edge, and this tree has "
            'none. Pass a SpeciesTree fitted by method "quartet" or "njst" instead of '
            "its tree, or a tree that ASTRAL annotated with q1, q2 and q3."
        )
    return shares
