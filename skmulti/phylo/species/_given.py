"""What the user says about the species tree: its outgroup, or its whole topology."""

from typing import Any

import numpy as np

from ..._core.messages import listing
from ..._core.typing import Bools, Ints
from .._files import as_trees
from .._nodes import children_of, restrict
from .._tree import Tree


def read_outgroup(outgroup: Any, species: list[str]) -> Bools:
    """Whether each species is in the outgroup."""
    if outgroup is None:
        return np.zeros(len(species), dtype=bool)
    given = [outgroup] if np.isscalar(outgroup) else outgroup
    names = set(map(str, given))
    if not names < set(species):
        raise ValueError(
            "outgroup must name some of the species, not all; got "
            f"{listing(sorted(names))}. The species are {listing(species, 30)}."
        )
    return np.array([name in names for name in species])


def _one_tree(topology: Any, species: list[str]) -> Tree:
    """The given tree, cut down to the species."""
    try:
        trees = as_trees(topology)
    except (OSError, ValueError) as error:
        raise ValueError(
            f"topology must be a Tree, Newick text or the path of a tree file. {error}"
        ) from None
    if len(trees) > 1:
        raise ValueError(f"topology holds {len(trees):,} trees. Pass one of them.")
    (tree,) = trees
    leaves = dict(zip(tree.leaf_names, tree._leaves, strict=True))
    if absent := [name for name in species if name not in leaves]:
        raise ValueError(
            f"topology lacks the species {listing(absent)}. Add them to it, or prune "
            f"them from the gene trees. Its leaves are {listing(leaves, 30)}."
        )
    return Tree._of(restrict(tree._nodes, [leaves[name] for name in species]))


def read_topology(topology: Any, species: list[str]) -> tuple[Ints, Bools]:
    """The tree as the search holds one, and the species on one side of its root.

    An unrooted tree has no species on that side.
    """
    tree = _one_tree(topology, species)
    n = len(species)
    hanging = tree.reroot(species[-1]).prune(species[-1])
    if len(hanging.parent) != 2 * n - 3:
        raise ValueError(
            "topology has a node with more than three edges, and quartets can score "
            "only a fully resolved tree. Resolve that node, or prune some species."
        )
    position = {name: i for i, name in enumerate(species)}
    leaves = hanging._leaves
    number = np.full(2 * n - 3, -1)
    number[leaves] = [position[name] for name in hanging.leaf_names]
    number[number < 0] = np.arange(n - 1, 2 * n - 3)
    parent = np.empty_like(number)
    parent[number] = np.append(number, -1)[hanging.parent]

    top = children_of(tree._nodes.parent)[0]
    side = set()
    if len(top) == 2:  # in preorder, the second child's subtree comes last
        side = {tree._nodes.labels[leaf] for leaf in tree._leaves if leaf >= top[1]}
    return parent, np.array([name in side for name in species])
