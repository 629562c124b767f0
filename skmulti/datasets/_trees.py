"""Simulate trees, characters on them, and gene trees within them."""

import os

import numpy as np
import pandas as pd
from scipy.cluster import hierarchy
from scipy.spatial.distance import pdist

from .._core.params import check_between, check_flag, check_integer
from .._core.typing import Floats, Seed
from .._data.labels.levels import natural_order
from .._numerics.resampling import draw_seed
from ..phylo._files import one_tree
from ..phylo._nodes import Nodes, in_order, preorder
from ..phylo._tree import Tree


def make_tree(
    n_taxa: int = 10, *, clock: bool = False, random_state: Seed = None
) -> Tree:
    """Simulate a rooted tree in which every lineage is as likely to split (Yule).

    Read more in :doc:`/guide/trees`.

    Parameters
    ----------
    n_taxa : int, default=10
        The number of leaves, named "t1", "t2", ....
    clock : bool, default=False
        If True, the lengths are times, and each lineage splits at rate 1. If False,
        every length is uniform between 0 and 1, including that of the stem above the
        root.
    random_state : int, Generator or RandomState, default=None
        The seed.

    Returns
    -------
    Tree
        The tree.

    Examples
    --------
    >>> from skmulti.datasets import make_tree
    >>> len(make_tree(6, random_state=0).clades())
    4
    """
    check_integer("n_taxa", n_taxa, 2)
    check_flag("clock", clock)
    rng = np.random.default_rng(draw_seed(random_state))
    parent, height = np.full(2 * n_taxa - 1, -1), np.zeros(2 * n_taxa - 1)
    lineages = list(range(n_taxa))
    for node in range(n_taxa, 2 * n_taxa - 1):
        height[node] = height[node - 1] + rng.exponential(1 / len(lineages))
        for _ in range(2):
            parent[lineages.pop(rng.integers(len(lineages)))] = node
        lineages.append(node)
    if clock:
        lengths = np.append((height[parent] - height)[:-1], np.nan)
    else:
        lengths = rng.random(len(parent))
    return Tree(
        parent, [f"t{i + 1}" for i in range(n_taxa)] + [""] * (n_taxa - 1), lengths
    )


def tree_or_random(
    tree: int | Tree | str, clock: bool, rng: np.random.Generator
) -> Tree:
    """A given tree with all its lengths, or a random one of a given size."""
    if not isinstance(tree, Tree | str | os.PathLike):
        return make_tree(tree, clock=clock, random_state=rng)
    tree = one_tree(tree, "tree")
    if not (tree.lengths[1:] >= 0).all() or tree.lengths[0] < 0:
        raise ValueError("The tree must have a length of 0 or more on every edge.")
    return tree


def make_brownian(
    tree: int | Tree | str = 10,
    n_characters: int = 100,
    *,
    root_state: float = 0.0,
    random_state: Seed = None,
) -> tuple[pd.DataFrame, Tree]:
    """Simulate independent characters that drift by Brownian motion.

    Read more in :doc:`/guide/trees`.

    Parameters
    ----------
    tree : int, Tree or str, default=10
        The tree, whose lengths are variances. A number asks for a random tree with that
        many taxa, from :func:`make_tree`.
    n_characters : int, default=100
        The number of characters.
    root_state : float, default=0.0
        Where each character starts.
    random_state : int, Generator or RandomState, default=None
        The seed.

    Returns
    -------
    X : DataFrame of shape (n_characters, n_taxa)
        The characters, with the columns in the natural order of their names.
    tree : Tree
        The true tree.

    Examples
    --------
    >>> from skmulti.datasets import make_brownian
    >>> make_brownian("((a:1,b:1):2,c:3);", 50)[0].shape
    (50, 3)
    """
    check_integer("n_characters", n_characters)
    check_between("root_state", root_state)
    rng = np.random.default_rng(draw_seed(random_state))
    tree = tree_or_random(tree, False, rng)
    sd = np.sqrt(np.nan_to_num(tree.lengths))
    states = sd[:, None] * rng.standard_normal((len(sd), n_characters))
    for node, above in enumerate(tree.parent):
        states[node] += states[above] if node else root_state
    X = pd.DataFrame(states[tree._leaves].T, columns=list(tree.leaf_names))
    return X.iloc[:, natural_order(X.columns)], tree


def _coalesce(
    species: Tree,
    top: list[float],
    bottom: list[float],
    n_individuals: int,
    rng: np.random.Generator,
) -> tuple[list[int], list[float]]:
    """The parents and heights of a gene tree, with the individuals first."""
    parent, height = list[int](), list[float]()
    lineages: list[list[int]] = [[] for _ in top]
    for leaf in species._leaves:
        lineages[leaf] = list(range(len(parent), len(parent) + n_individuals))
        parent += [-1] * n_individuals
        height += [bottom[leaf]] * n_individuals
    for node in range(len(top) - 1, -1, -1):
        pool, time = lineages[node], bottom[node]
        while (k := len(pool)) > 1 and (
            time := time + rng.exponential(2 / k / (k - 1))
        ) < top[node]:
            for _ in range(2):
                parent[pool.pop(int(rng.random() * len(pool)))] = len(parent)
            pool.append(len(parent))
            parent.append(-1)
            height.append(time)
        if node:
            lineages[species._nodes.parent[node]] += pool
    return parent, height


def _lengths(parent: list[int], height: Floats) -> Floats:
    return np.append((height[parent] - height)[:-1], np.nan)


def _estimate(
    parent: list[int], lengths: Floats, n_sites: int, rng: np.random.Generator
) -> tuple[list[int], Floats]:
    """UPGMA on Jukes-Cantor distances between simulated sequences."""
    n = (len(parent) + 1) // 2
    changed = (
        rng.random((len(parent), n_sites)) < -0.75 * np.expm1(-4 / 3 * lengths)[:, None]
    )
    states = np.zeros(changed.shape, dtype=np.uint8)
    states[changed] = rng.integers(1, 4, np.count_nonzero(changed))
    for node in range(len(parent) - 2, -1, -1):
        states[node] ^= states[parent[node]]
    order = rng.permutation(n)  # so that ties are not broken in favour of the truth
    differing = np.minimum(pdist(states[order], "hamming"), 0.74)
    merges = hierarchy.linkage(-0.75 * np.log1p(-4 / 3 * differing), "average")
    joined = np.full(2 * n - 1, -1)
    joined[merges[:, :2].astype(int)] = np.arange(n, 2 * n - 1)[:, None]
    joined[order] = joined[:n].copy()
    return joined.tolist(), _lengths(
        joined.tolist(), np.append(np.zeros(n), merges[:, 2] / 2)
    )


def make_gene_trees(
    tree: int | Tree | str = 8,
    n_loci: int = 250,
    *,
    theta: float = 0.01,
    n_sites: int | None = None,
    n_individuals: int = 1,
    random_state: Seed = None,
) -> tuple[list[Tree], Tree]:
    """Simulate gene trees under the multispecies coalescent.

    In this model, lineages meet their common ancestors at random within the ancestral
    species, so a gene tree may differ from the species tree.

    Read more in :doc:`/guide/species`.

    Parameters
    ----------
    tree : int, Tree or str, default=8
        The species tree, with lengths in coalescent units. A number asks for a random
        tree with that many species, in which each lineage splits at rate 1.
    n_loci : int, default=250
        The number of gene trees.
    theta : float, default=0.01
        The population-scaled mutation rate. One coalescent unit is `theta` / 2
        substitutions per site.
    n_sites : int, default=None
        If it is given, this many sites are simulated for each locus under the
        Jukes-Cantor model, and the gene tree is estimated from them by average-linkage
        clustering (UPGMA). It then has errors, and edges of length zero.
    n_individuals : int, default=1
        The number sampled from each species. If more than one, those of species "t1"
        are "t1_1", "t1_2", ....
    random_state : int, Generator or RandomState, default=None
        The seed.

    Returns
    -------
    gene_trees : list of Tree
        Rooted trees, with lengths in substitutions per site.
    tree : Tree
        The species tree.

    Examples
    --------
    >>> from skmulti.datasets import make_gene_trees
    >>> loci, species = make_gene_trees(5, 20, n_sites=500, random_state=0)
    >>> len(loci), sorted(loci[0].leaf_names) == sorted(species.leaf_names)
    (20, True)
    """
    check_integer("n_loci", n_loci)
    check_between("theta", theta, 0)
    check_integer("n_individuals", n_individuals)
    if n_sites is not None:
        check_integer("n_sites", n_sites)
    rng = np.random.default_rng(draw_seed(random_state))
    species = tree_or_random(tree, True, rng)
    bottom = species._depths().max() - species._depths()
    bottom[bottom < 1e-12 * bottom[0]] = 0.0
    top = [np.inf, *bottom[species.parent[1:]].tolist()]
    names = list(species.leaf_names)
    if n_individuals > 1:
        names = [f"{name}_{i + 1}" for name in names for i in range(n_individuals)]
    labels, loci = names + [""] * (len(names) - 1), []
    for _ in range(n_loci):
        parent, height = _coalesce(species, top, bottom.tolist(), n_individuals, rng)
        lengths = _lengths(parent, np.array(height)) * theta / 2
        if n_sites is not None:
            parent, lengths = _estimate(parent, lengths, n_sites, rng)
        nodes = Nodes(parent, lengths.tolist(), labels)
        loci.append(Tree._of(in_order(nodes, preorder(parent))))
    return loci, species
