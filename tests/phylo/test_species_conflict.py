"""The rivals, the two tests and the concordance factor of a species tree's edges."""

import pickle
import re
from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import stats

from skmulti import InferenceWarning, SpeciesTree
from skmulti.phylo import Tree
from skmulti.phylo.species import _quartets
from tests.calibration.species_support import simulate
from tests.helpers import data_path, quietly
from tests.phylo.test_species_edges import PAIRINGS, voting, weighted

TESTS = ["polytomy_pvalue", "asymmetry_pvalue"]


def test_the_palaeognaths():
    """The gene trees of Cloutier et al. (2019); the values were computed separately."""
    path = data_path("gene_trees/palaeognaths_3053.nwk.gz")
    model = SpeciesTree().fit(path)
    assert model.quartet_score_ == 3_031_323
    edges = model.edges_
    weakest = edges.loc[edges["posterior"].idxmin()]
    assert weakest["posterior"] == pytest.approx(0.436, abs=5e-4)
    assert weakest["polytomy_pvalue"] == pytest.approx(0.93, abs=5e-3)
    assert weakest["concordance"] == pytest.approx(16.18, abs=5e-3)
    concordance = dict(zip(model.local_posterior_, edges["concordance"], strict=True))
    kiwis_emu_cassowary = ["aptHaa", "aptMan", "aptOwe", "aptRow", "casCas", "droNov"]
    for clade, expected in (kiwis_emu_cassowary, 19.52), (["galGal", "strCam"], 61.02):
        assert concordance[frozenset(clade)] == pytest.approx(expected, abs=5e-3)


def edge_of(votes):
    with quietly():
        return SpeciesTree(topology=PAIRINGS[0]).fit(voting(votes)).edges_.iloc[0]


@pytest.mark.parametrize("votes", [(45, 30, 25), (10, 10, 10), (5, 1, 40), (900, 0, 0)])
def test_whole_votes_against_scipy(votes):
    edge = edge_of(votes)
    n_rivals = votes[1] + votes[2]
    asymmetry = stats.binomtest(votes[1], n_rivals).pvalue if n_rivals else 1
    assert_allclose(edge[TESTS].tolist(), [stats.chisquare(votes).pvalue, asymmetry])
    assert edge["concordance"] == pytest.approx(100 * votes[0] / sum(votes))


@pytest.mark.parametrize(
    "votes", [(1, 0, 0), (3, 0, 0), (5, 1, 0), (2, 2, 2), (1, 4, 2)]
)
def test_few_loci_against_every_way_to_vote(votes):
    ways = product(range(3), repeat=sum(votes))
    squares = np.array([np.sum(np.bincount(way) ** 2) for way in ways])
    expected = np.mean(squares >= np.sum(np.square(votes)))
    assert edge_of(votes)["polytomy_pvalue"] == pytest.approx(expected)


def test_a_rival_joins_half_of_the_clade_to_its_sister():
    loci = ["(((a,b),c),o);"] * 9 + ["(((b,c),a),o);"] * 4 + ["(((a,c),b),o);"]
    edges = SpeciesTree(outgroup="o").fit(loci).edges_
    rivals = edges.loc["'a', 'b'", ["second", "third"]]
    assert rivals.tolist() == ["'b' + 'c'", "'a' + 'c'"]
    assert edges.loc["'a', 'b', 'c'"].drop("n_leaves").isna().all()


def test_an_unresolved_locus_could_hold_the_edge_and_an_incomplete_one_could_not():
    loci = [PAIRINGS[0]] * 30 + ["(a,b,c,d);"] * 10 + ["((a,b),c);"] * 7
    edge = SpeciesTree().fit(loci).edges_.iloc[0]
    assert edge["concordance"] == 75
    assert_allclose(edge[TESTS].tolist(), [np.exp(-30), 1])


def test_an_edge_without_a_vote_has_no_test():
    with quietly():
        edges = SpeciesTree(topology=PAIRINGS[0]).fit(["(a,b,c,d);"] * 3).edges_
    assert edges[TESTS].isna().all(axis=None)
    assert edges["concordance"].tolist() == [0, 0]


def untidy_loci(seed, n_individuals):
    """Loci with weights, missing leaves and polytomies."""
    rng = np.random.default_rng(seed)
    loci, _ = simulate(6, 40, 0.7, seed, n_individuals=n_individuals)
    untidy = []
    for tree in loci:
        kept = tree.prune(rng.permutation(tree.leaf_names)[: rng.integers(3)])
        is_inner = np.isin(np.arange(len(kept.parent)), kept.parent)
        labels = np.where(is_inner, rng.integers(100, size=len(is_inner)), kept.labels)
        contracted = Tree(kept.parent, labels).contract(20)
        untidy.append(weighted(contracted, rng.choice([0, 1.5, 3, 12])))
    return untidy


def species_of(name):
    return name[:2]


def listed_evidence(loci, groups):
    """The votes for ab|cd, ac|bd and ad|bc, and the concordance, by listing."""
    votes, n_could, n_hold = np.zeros(3), 0, 0
    for tree in loci:
        names = tree.leaf_names
        leaves = [{n for n in names if species_of(n) in group} for group in groups]
        if not all(leaves):
            continue
        sides = tree.splits() | {frozenset(names) - side for side in tree.splits()}
        n_could += tree.weight
        n_hold += tree.weight * (leaves[0] | leaves[1] in sides)
        species = [species_of(name) for name in names]
        shares, total = np.zeros(3), 0
        for four in product(*leaves):
            weight = 1 / np.prod([species.count(species_of(name)) for name in four])
            total += weight
            seen = {side.intersection(four) for side in sides}
            shares += [weight * ({four[0], other} in seen) for other in four[1:]]
        votes += tree.weight * shares / total
    return votes, 100 * n_hold / n_could


@pytest.mark.parametrize(("seed", "n_individuals"), [(0, 1), (1, 1), (2, 2), (3, 2)])
def test_against_listing(seed, n_individuals, monkeypatch):
    monkeypatch.setattr(_quartets, "_BLOCK_NODES", 200)
    loci = untidy_loci(seed, n_individuals)
    topology = "((t1,t2),((t3,t4),(t5,t6)));" if seed % 2 else None
    with quietly():
        model = SpeciesTree(species_map=species_of, topology=topology).fit(loci)
    rows = model.edges_.to_dict("records")
    assert len(rows) == 3 + seed % 2
    for clade, edge in zip(model.local_posterior_, rows, strict=True):
        half, sister, other_half, same_sister = (
            set(re.findall(r"t\d", group))
            for rival in (edge["second"], edge["third"])
            for group in rival.split(" + ")
        )
        assert half | other_half == clade
        assert sister == same_sister
        rest = set(model.species_) - clade - sister
        votes, concordance = listed_evidence(loci, [half, other_half, sister, rest])
        shares = [edge[name] for name in ("share", "second_share", "third_share")]
        assert_allclose(shares, votes / votes.sum(), atol=1e-6)
        assert edge["concordance"] == pytest.approx(concordance)
        assert votes.sum() > 30  # so the tail is that of chi-squared
        tail = stats.beta.cdf(0.5, votes[1], votes[2] + 1) if votes[1] else 1
        expected = [stats.chisquare(votes).pvalue, min(2 * tail, 1)]
        assert_allclose([edge[name] for name in TESTS], expected, 1e-4)


@pytest.mark.parametrize("seed", range(3))
def test_the_order_and_roots_of_loci_and_storage_change_nothing(seed):
    loci, truth = simulate(9, 40, 0.5, seed, missing=0.1)
    rng = np.random.default_rng(seed)
    others = [tree.reroot(rng.choice(tree.leaf_names)) for tree in loci[::-1]]
    with quietly():
        model = SpeciesTree(topology=truth).fit(loci)
        assert_frame_equal(SpeciesTree(topology=truth).fit(others).edges_, model.edges_)
    assert_frame_equal(pickle.loads(pickle.dumps(model)).edges_, model.edges_)


def test_the_names_and_the_root_do_not_change_the_figures():
    loci, truth = simulate(9, 60, 0.5, 0, missing=0.1)
    names = {f"t{i}": f"s{10 - i}" for i in range(1, 10)}

    def renamed(tree):
        return Tree(tree.parent, [names.get(label, "") for label in tree.labels])

    def figures(model):
        table = model.edges_[[*TESTS, "concordance", "length"]].dropna()
        return np.unique(table.to_numpy().round(9), axis=0)

    first = SpeciesTree(topology=truth).fit(loci)
    second = SpeciesTree(topology=renamed(truth), outgroup="s4").fit(map(renamed, loci))
    assert_allclose(figures(first), figures(second))


def test_each_row_of_the_outgroups_edge_has_its_whole_length():
    model = SpeciesTree(outgroup=["a", "b"]).fit(["((a,b),(c,d),e);"] * 20)
    for table in model.edges_, model.summary().table:
        assert_allclose(table["length"], [2.639057] * 3, atol=5e-7)
    assert np.nansum(model.tree_.lengths) == pytest.approx(2 * 2.639057)


def test_a_warning_counts_the_outgroups_edge_once():
    with pytest.warns(InferenceWarning, match="Few loci inform 1 edge"):
        SpeciesTree(outgroup=["a", "b"], support="quartet").fit(PAIRINGS[:1])
