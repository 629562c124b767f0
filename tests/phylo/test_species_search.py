"""The quartet search, against listing every quartet and tree."""

from functools import cache
from itertools import combinations, permutations

import numpy as np
import pytest
from numpy.testing import assert_allclose

from skmulti import SpeciesTree
from skmulti.datasets import make_gene_trees, make_tree
from skmulti.phylo.species import _climbing as _rearrange
from skmulti.phylo.species import _quartets
from skmulti.phylo.species._forest import Forest
from skmulti.phylo.species._support import read_topology
from tests.calibration.species_support import simulate, swaps_only
from tests.helpers import quietly
from tests.phylo.test_species import listed_quartets


def listed_table(loci, group_of, n):
    table = np.zeros((n,) * 4)
    for tree in loci:
        for quartet, share in listed_quartets(tree, lambda name: name[:2])[0].items():
            first, second = ([group_of[name] for name in pair] for pair in quartet)
            if len({*first, *second}) == 4:
                for ab in permutations(first):
                    for cd in permutations(second):
                        table[ab + cd] += share
                        table[cd + ab] += share
    return table


@cache
def every_tree(n):
    """Each unrooted tree as its edges: the leaves on the side without leaf 0."""
    if n == 2:
        return [[0b10]]
    new, trees = 1 << (n - 1), []
    for edges in every_tree(n - 1):
        for at in edges:
            grown = [edge | new if edge & at == at else edge for edge in edges]
            trees.append([*grown, at, new])
    return trees


def listed_scores(trees, table):
    edges, scores = np.array(trees), 0
    for four in combinations(range(len(table)), 4):
        seen = edges & sum(1 << leaf for leaf in four)
        a, *rest = four
        for b in rest:
            c, d = (leaf for leaf in rest if leaf != b)
            parts = (seen == (1 << a | 1 << b)) | (seen == (1 << c | 1 << d))
            scores = scores + parts.any(axis=1) * table[a, b, c, d]
    return scores


@pytest.mark.parametrize("n_individuals", [1, 2])
def test_the_table_of_groups(n_individuals, monkeypatch):
    monkeypatch.setattr(_quartets, "_BLOCK_NODES", 40)
    monkeypatch.setattr(_quartets, "BATCH_ENTRIES", 60)
    loci, _ = make_gene_trees(
        7, 6, n_sites=300, n_individuals=n_individuals, random_state=0
    )
    loci = [tree.prune(tree.leaf_names[: i % 3]) for i, tree in enumerate(loci)]
    forest = Forest(loci, lambda name: name[:2])
    group = [0, 1, 2, 0, 3, 4, 2]
    sets = [sum(1 << i for i in range(7) if group[i] == g) for g in range(5)]
    table = _quartets.Quartets(forest).among(sets, forest.weights)
    group_of = dict(zip(forest.species, group, strict=True))
    assert_allclose(table, listed_table(loci, group_of, 5), atol=1e-9)


@pytest.mark.simulation
def test_up_to_eight_species_the_best_of_all_trees_is_found():
    assert len(every_tree(8)) == 10_395
    n_beyond_swaps = 0
    for seed in range(25):
        n = [5, 6, 7, 8, 8][seed % 5]
        loci, _ = simulate(n, 6, 0.02, seed, missing=0.15 * (seed % 2))
        with quietly():
            model, swaps = SpeciesTree().fit(loci), swaps_only(loci)
        table = listed_table(loci, {s: i for i, s in enumerate(model.species_)}, n)
        assert model.quartet_score_ == listed_scores(every_tree(n), table).max()
        n_beyond_swaps += model.quartet_score_ > swaps.quartet_score_
    assert n_beyond_swaps > 0


@pytest.mark.parametrize("n", [9, 10])
def test_the_scores_of_a_full_regions_nodes_add_up_to_its_trees(n):
    forest = Forest(simulate(n, 5, 0.1, n, missing=0.1)[0], None)
    groups = [1 << i for i in range(n)]
    table = _quartets.Quartets(forest).among(groups, forest.weights)
    for seed in range(5):
        tree = read_topology(make_tree(n, random_state=seed), forest.species)[0]
        below, children = _quartets.members_below(tree.tolist(), n - 1)
        left, right = np.take(below, children[n - 1 : -1]).T
        score = _rearrange._node_scores(table, left, right).sum()
        assert_allclose(score, listed_scores([below[:-1]], table))


@pytest.mark.parametrize("seed", range(4))
def test_the_order_of_loci_and_their_roots_do_not_matter(seed):
    loci, _ = simulate(14, 30, 0.2, seed)
    rng = np.random.default_rng(seed)
    others = [loci[i].reroot(rng.choice(loci[i].leaf_names)) for i in range(29, -1, -1)]
    model = SpeciesTree().fit(loci)
    assert SpeciesTree().fit(others).quartet_score_ == model.quartet_score_
    assert model.score(loci) == pytest.approx(model.quartet_score_ / (30 * 1001))
