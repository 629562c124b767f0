"""Distances between trees, and their consensus."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._core.messages import listing
from .._core.params import check_between, check_flag
from ._files import as_trees, one_tree, spelled_alike
from ._nodes import check_size, leaf_ranges
from ._tree import Tree

_DIGITS = 12  # of a share, so that rounding in a sum of weights breaks no tie


def _common_names(trees: Sequence[Tree]) -> list[str]:
    names = set(trees[0].leaf_names)
    for number, tree in enumerate(trees, 1):
        if odd := names.symmetric_difference(tree.leaf_names):
            raise ValueError(
                f"Trees 1 and {number} differ in the leaves {listing(sorted(odd))}. "
                "Prune them to the leaves they share, or combine gene trees with "
                "SpeciesTree."
            )
    return sorted(names)


def _groups(tree: Tree, codes: dict[str, int], rooted: bool) -> set[int]:
    """Clades or splits, each as the exclusive or of its leaves' codes."""
    running = [0]
    for name in tree.leaf_names:
        running.append(running[-1] ^ codes[name])
    anchor = tree.leaf_names.index(next(iter(codes)))
    largest = len(codes) - 1 if rooted else len(codes) - 2
    firsts, ends = leaf_ranges(tree.parent)
    groups = set()
    for first, end in zip(firsts.tolist(), ends.tolist(), strict=True):
        if not 1 < end - first <= largest:
            continue
        group = running[first] ^ running[end]
        if not rooted and first <= anchor < end:
            group ^= running[-1]  # a split is named by the side without the anchor
        groups.add(group)
    return groups


def _max_groups(n_leaves: int, rooted: bool) -> int:
    """The number of clades, or splits, in a binary tree."""
    return n_leaves - 2 if rooted else n_leaves - 3


def robinson_foulds(
    a: Any, b: Any, *, rooted: bool = False, normalize: bool = False
) -> float:
    """Count the splits, or clades, that one tree has and the other lacks.

    A clade is the set of leaves under one node of a rooted tree. A split is the
    division of the leaves by one edge, and does not depend on the root. The count is
    taken in both directions, and is 0 for trees of the same shape.

    Read more in :doc:`/guide/tree_files`.

    Parameters
    ----------
    a, b : Tree, str, path or fitted tree estimator
        Trees with the same leaves.
    rooted : bool, default=False
        Whether to compare clades rather than splits.
    normalize : bool, default=False
        Whether to divide by the most that two trees of this size can differ.

    Returns
    -------
    int or float
        The distance.

    Examples
    --------
    >>> from skmulti.phylo import robinson_foulds
    >>> robinson_foulds("((a,b),(c,d));", "(a,(b,(c,d)));", rooted=True)
    2
    """
    check_flag("rooted", rooted)
    check_flag("normalize", normalize)
    trees = spelled_alike([one_tree(a, "a"), one_tree(b, "b")])
    # Codes of 128 random bits keep this linear; two groups never collide in practice.
    names, rng = _common_names(trees), np.random.default_rng(0)
    codes = {name: int.from_bytes(rng.bytes(16)) for name in names}
    distance = len(_groups(trees[0], codes, rooted) ^ _groups(trees[1], codes, rooted))
    if not normalize:
        return distance
    return distance / max(2 * _max_groups(len(names), rooted), 1)


def _shares(
    trees: Sequence[Tree], codes: dict[str, int], rooted: bool
) -> dict[int, float]:
    """Each group's share of the trees' total weight."""
    heaviest = max(tree.weight for tree in trees)
    if heaviest == 0:
        raise ValueError(
            "Every tree has the weight 0. Correct the [&W] comments, or remove them."
        )
    total = 0.0
    sums: dict[int, float] = defaultdict(float)
    for tree in trees:
        weight = tree.weight / heaviest
        total += weight
        for group in _groups(tree, codes, rooted):
            sums[group] += weight
    return {group: round(part / total, _DIGITS) for group, part in sums.items() if part}


def consensus_tree(trees: Any, *, threshold: float = 0.5, rooted: bool = False) -> Tree:
    """Give the tree of the splits, or clades, that many trees share.

    A clade is the set of leaves under one node of a rooted tree. A split is the
    division of the leaves by one edge, and does not depend on the root.

    Read more in :doc:`/guide/tree_files`.

    Parameters
    ----------
    trees : sequence of Tree or str, or path
        Trees with the same leaves. Each counts as much as its `weight`. A path may be
        a file, a folder or a pattern, as in :func:`read_trees`.
    threshold : float, default=0.5
        A group is kept if it is in more than this share of the trees, or in all of
        them. Use 0.5 for the majority-rule consensus, and 1 for the strict consensus.
        Use 0 for the greedy consensus, which adds the groups in order of frequency if
        they fit.
    rooted : bool, default=False
        Whether to count clades rather than splits.

    Returns
    -------
    Tree
        A tree without lengths, whose inner labels are the shares.

    Examples
    --------
    >>> from skmulti.phylo import consensus_tree
    >>> print(consensus_tree(["((a,b),c,d);", "((a,b),c,d);", "((a,c),b,d);"]))
    (a,b,(c,d)0.667);
    """
    check_between("threshold", threshold, 0, 1, ends="both")
    check_flag("rooted", rooted)
    trees = as_trees(trees)
    names = _common_names(trees)
    check_size(len(names) ** 2 / 2, "groups")
    codes = {name: 1 << i for i, name in enumerate(names)}
    shares = _shares(trees, codes, rooted)
    kept: list[int] = []
    for group, share in sorted(shares.items(), key=lambda item: (-item[1], item[0])):
        is_frequent = share > round(threshold, _DIGITS) or share == 1
        if not is_frequent or len(kept) == _max_groups(len(names), rooted):
            break
        is_majority = share > 0.5  # such groups always fit together
        if is_majority or all(group & other in (0, group, other) for other in kept):
            kept.append(group)

    kept.sort(key=int.bit_count, reverse=True)
    parent = np.append(np.full(len(names), len(names)), np.full(len(kept) + 1, -1))
    for node, group in enumerate(kept, len(names) + 1):
        bits = np.frombuffer(group.to_bytes(len(names) // 8 + 1, "little"), np.uint8)
        members = np.flatnonzero(np.unpackbits(bits, bitorder="little"))
        parent[node], parent[members] = parent[members[0]], node
    return Tree(parent, [*names, "", *(f"{shares[g]:.3g}" for g in kept)])
