"""The evidence for the edges of a species tree, and gene trees as people have them."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import integrate

from skmulti import InferenceWarning, SpeciesTree
from skmulti.datasets import make_gene_trees
from skmulti.phylo import Tree, read_trees, robinson_foulds, write_trees
from tests.helpers import data_path, quietly

PAIRINGS = ["((a,b),(c,d));", "((a,c),(b,d));", "((a,d),(b,c));"]
TRUTH = Tree.from_newick("((((a:2,b:2):2,c:4):2,(d:3,e:3):3):2,(f:4,g:4):4);")
LOCI, _ = make_gene_trees(TRUTH, 120, random_state=0)
CLOCK = ["glass", "genx", "mean_time", "bayes_x", "bayes_tau"]


def voting(votes):
    return [tree for tree, n in zip(PAIRINGS, votes, strict=True) for _ in range(n)]


def weighted(tree, weight):
    return Tree(tree.parent, tree.labels, tree.lengths, weight=weight)


@pytest.mark.parametrize(
    ("votes", "posterior", "length"),
    [
        ((1, 0, 0), 0.6667, 0.2877),
        ((5, 3, 2), 0.6806, 0.2007),
        ((45, 30, 25), 0.9746, 0.1843),
    ],
)
def test_reference_values(votes, posterior, length):
    """From the formulas of Sayyari and Mirarab (2016), evaluated separately."""
    with quietly():
        model = SpeciesTree(support="posterior").fit(voting(votes))
    n = sum(votes)
    expected = [2, n, *np.divide(votes, n), posterior, length]
    assert_allclose(model.edges_.iloc[:, :7].iloc[0], expected, atol=5e-5)
    assert model.support_ == model.local_posterior_
    assert model.quartet_support_ == {frozenset("cd"): votes[0] / n}
    assert f"){posterior:.3g}:" in str(model.tree_)


@pytest.mark.parametrize("votes", [(2, 7, 1), (30, 31, 29), (0, 4, 0)])
def test_the_posterior_against_integration(votes):
    def likelihood(p, k):
        return p**k * ((1 - p) / 2) ** (sum(votes) - k)

    weights = [integrate.quad(likelihood, 1 / 3, 1, (k,), epsabs=0)[0] for k in votes]
    edge = SpeciesTree(topology=PAIRINGS[0]).fit(voting(votes)).edges_.iloc[0]
    assert_allclose(edge["posterior"], weights[0] / sum(weights), 1e-7)


def test_very_many_loci_do_not_overflow():
    loci = [weighted(Tree.from_newick(PAIRINGS[1]), 1e6)]
    assert SpeciesTree().fit(loci).edges_["posterior"].item() == 1
    assert set(SpeciesTree(topology=PAIRINGS[0]).fit(loci).edges_["posterior"]) == {0}


def test_mammals_against_astral():
    """The score and lengths are those printed in the tutorial of ASTRAL-III."""
    path = data_path("gene_trees/song_mammals_424.nwk.gz")
    model = SpeciesTree(outgroup="Chicken").fit(path)
    assert model.quartet_score_ == 25_526_915
    assert model.summary().facts["Quartet score"].endswith("(91.2%)")
    lengths = dict(zip(model.local_posterior_, model.edges_["length"], strict=True))
    for pair, length in [
        (("Opossum", "Wallaby"), 4.9534768803),
        (("Sloth", "Armadillos"), 4.3332364705),
        (("Hyrax", "Elephant"), 1.5072311536),
    ]:
        assert_allclose(lengths[frozenset(pair)], length, 1e-8)


def test_a_locus_has_one_vote_however_many_species_it_holds():
    full = "(((a,(a2,a3)),(b,(b2,b3))),((c,(c2,c3)),(d,(d2,d3))));"
    with quietly():
        model = SpeciesTree(topology=full).fit([full] + [PAIRINGS[1]] * 9)
    clade = frozenset(["a", "a2", "a3", "b", "b2", "b3"])
    assert model.quartet_support_[clade] == 0.9
    assert model.local_posterior_[clade] < 0.01


def test_a_locus_withholds_the_votes_of_its_unresolved_quartets():
    topology = "((a,a2),b,(c,d));"
    loci = [topology] * 10 + ["((a,c),a2,b,d);"] * 4
    edge = SpeciesTree(topology=topology).fit(loci).edges_.loc["'c', 'd'"]
    assert_allclose(edge[["n_loci", "share"]].tolist(), [12, 10 / 12])


def test_an_edge_that_one_locus_informs():
    loci = ["((a,b),c,(d,e));"] + ["((a,b),c,d);"] * 88
    with pytest.warns(InferenceWarning, match=r"1 edge: \('d', 'e'\) has 1\."):
        model = SpeciesTree(support="quartet").fit(loci)
    assert "(d,e)0.667" in str(SpeciesTree().fit(loci).tree_).replace("(e,d)", "(d,e)")
    summary = model.summary()
    row = summary.table.loc["'d', 'e'", ["support", "n_loci", "posterior", "length"]]
    assert_allclose(row, [1, 1, 2 / 3, np.log(4 / 3)])
    assert "Few loci" in summary.notes[0]


@pytest.mark.parametrize(
    "name",
    [
        "cichlid_blocks.nwk",
        "finch_clock_30.nwk",
        "papionini_1730.nwk.gz",
        "yeast_rokas_106_topologies.nwk",
    ],
)
def test_clean_data_give_no_warning(name):
    assert SpeciesTree().fit(data_path(f"gene_trees/{name}")).summary().notes == []


def test_the_root_does_not_change_the_evidence():
    unrooted = SpeciesTree().fit(LOCI).local_posterior_
    for outgroup in "c", ["f", "g"], ["a", "b", "c"]:
        rooted = SpeciesTree(outgroup=outgroup).fit(LOCI).local_posterior_
        for clade, posterior in rooted.items():
            side = frozenset("abcdefg") - clade if "a" in clade else clade
            assert_allclose(posterior, unrooted.get(side, np.nan))


def test_a_given_topology(tmp_path):
    searched = SpeciesTree(outgroup=["f", "g"]).fit(LOCI)
    write_trees(TRUTH, tmp_path / "tree.nwk")
    larger = "(((((a,x),b),c),(d,e)),(f,g));"
    for topology in TRUTH, tmp_path / "tree.nwk", larger:
        given = SpeciesTree(topology=topology).fit(LOCI)
        assert_frame_equal(given.edges_.sort_index(), searched.edges_.sort_index())
        assert given.quartet_score_ == searched.quartet_score_

    wrong = "(((a,c),b),(d,e),(f,g));"
    model = SpeciesTree(topology=wrong, n_bootstrap=5, random_state=0).fit(LOCI)
    assert robinson_foulds(model.tree_, wrong) == 0
    assert model.quartet_score_ < searched.quartet_score_
    assert sorted(model.support_.values()) == [0, 1, 1, 1]
    assert model.summary().facts["Root"] == "none (unrooted)"


def test_contract_below():
    loci = ["((a,b)90,c,d);"] * 4 + ["((a,c)5,b,d);"] * 6
    assert SpeciesTree().fit(loci).tree_.splits() == {frozenset("bd")}
    model = SpeciesTree(contract_below=10)
    table = model.fit_transform(loci)
    assert model.quartet_support_ == {frozenset("cd"): 1}
    by_tree = [Tree.from_newick(text).contract(10) for text in loci]
    assert_allclose(table, model.transform(by_tree))
    assert model.summary().facts["Contracted"] == "6 gene-tree edges"


def test_contraction_does_not_revive_an_edge_of_length_zero():
    loci = ["(((a:1,b:1):0,c:1)5:1,d:1,e:1);"] * 3
    model = SpeciesTree(contract_below=10).fit(loci)
    assert model.summary().facts["Left unresolved"] == "2 edges without a locus"


@pytest.mark.parametrize("outgroup", [None, "f", ["a", "b"]])
def test_an_edge_that_no_locus_informs_is_left_out_of_every_result(outgroup):
    model = SpeciesTree(outgroup=outgroup).fit(["((a,b),c,d,(e,f));"] * 20)
    assert model.tree_.splits() == {frozenset("ef"), frozenset("cdef")}
    assert set(model.support_) == model.tree_.clades()
    assert len(model.edges_) == len(model.summary().table) == len(model.support_)


@pytest.mark.parametrize(
    ("label", "threshold", "message"),
    [
        ("", 10, "needs support values"),
        ("0.9", 10, "below=0.1"),
        ("90", 0.1, "below=10"),
    ],
)
def test_contract_below_on_the_wrong_scale(label, threshold, message):
    with pytest.raises(ValueError, match=message):
        SpeciesTree(contract_below=threshold).fit([f"((a,b){label},c,d);"] * 3)


def test_negative_inner_lengths_are_counted():
    loci = ["((a:-1,b:1):1,c:1,d:1);"] * 5 + ["((a:1,c:1):-0.1,b:1,d:1);"] * 2
    with pytest.warns(InferenceWarning, match="2 inner edges in 2 gene trees.*tree 6"):
        assert SpeciesTree().fit(loci).edges_["n_loci"].item() == 5


@pytest.mark.parametrize("method", ["quartet", "njst", *CLOCK])
def test_a_weight_counts_as_so_many_loci(method):
    loci = [tree.prune(["c", "d", "e"]) for tree in LOCI[:60]]
    weights = np.arange(60) % 3
    repeated = [t for t, n in zip(loci, weights, strict=True) for _ in range(n)]
    options = {"method": method, "theta": "auto", "n_sites": 10**6, "random_state": 0}
    model = SpeciesTree(**options).fit(map(weighted, loci, weights))
    expected = SpeciesTree(**options).fit(repeated)
    assert_frame_equal(model.edges_, expected.edges_, rtol=1e-3)
    assert_allclose(model.distances_, expected.distances_, 1e-3)
    assert_allclose(model.quartet_score_, expected.quartet_score_)
    assert_allclose(model.theta_, expected.theta_)


def test_weights_that_are_all_zero():
    with pytest.raises(ValueError, match="none counts"):
        SpeciesTree().fit([weighted(tree, 0) for tree in LOCI])


def test_weights_from_a_file():
    lines = [f"tree t = [&W {w}] {PAIRINGS[i]}" for w, i in [(80, 0), (10, 1), (10, 1)]]
    text = f"#NEXUS\nbegin trees;\n{' '.join(lines)}\nend;"
    model = SpeciesTree(n_bootstrap=20, random_state=0).fit(text)
    assert model.quartet_support_ == {frozenset("cd"): 0.8}
    assert model.support_ == {frozenset("cd"): 1}
    assert model.score(text) == pytest.approx(0.8)


def test_files_maps_and_repeated_names(tmp_path):
    loci, _ = make_gene_trees(TRUTH, 20, n_individuals=2, random_state=0)
    species = {name: name[0] for name in loci[0].leaf_names}
    expected = SpeciesTree(species_map=species).fit(loci)
    paths = [tmp_path / f"locus{i}.tre" for i in range(len(loci))]
    for tree, path in zip(loci, paths, strict=True):
        write_trees(tree, path)
    map_file = tmp_path / "map.txt"
    map_file.write_text("".join(f"{k}\t{v}\n" for k, v in species.items()))
    repeats = [str(tree).replace("_1", "").replace("_2", "") for tree in loci]
    for species_map, X in [
        (map_file, paths),
        (lambda name: name[0], list(map(str, paths))),
        (str, repeats),
    ]:
        model = SpeciesTree(species_map=species_map)
        assert_allclose(model.fit_transform(X), expected.transform(loci))
        assert model.tree_ == expected.tree_
        assert model.score(X) == expected.score(loci)


def test_a_stored_model_outlives_its_map_file(tmp_path):
    path = tmp_path / "map.csv"
    path.write_text("".join(f"{name},{name.upper()}\n" for name in "abcdefg"))
    model = SpeciesTree(species_map=path).fit(LOCI)
    score, stored = model.score(LOCI), pickle.dumps(model)
    path.unlink()
    assert pickle.loads(stored).score(LOCI) == score


@pytest.mark.parametrize("method", ["quartet", "njst", *CLOCK])
def test_species_that_never_meet(method):
    loci = [t.prune("ad"[i % 2]).prune("cf"[i % 2]) for i, t in enumerate(LOCI)]
    model = SpeciesTree(method=method, theta=0.01, n_bootstrap=1, random_state=0)
    if method in CLOCK:
        with pytest.raises(ValueError, match=r"4 pairs.*: \('a', 'd'\)"):
            model.fit(loci)
        return
    loci = [t.prune("ad"[i % 2]) for i, t in enumerate(LOCI)]
    assert "1 pair" in model.fit(loci).summary().facts["Never in one tree"]
    assert robinson_foulds(model.tree_, TRUTH) == 0
    assert np.isfinite(model.distances_).all(axis=None)


def test_sets_of_loci_that_cannot_be_joined():
    loci = ["((a,b),(c,(d,e)));", "((a,b),(x,y));"] * 3
    with pytest.raises(ValueError, match="fewer than 3 species, so 'x', 'y' cannot"):
        SpeciesTree().fit(loci)
    with pytest.raises(ValueError, match="share no species"):
        SpeciesTree(method="genx", theta=1).fit(["(a:1,b:1);", "(c:1,d:1);"])
    with quietly():
        assert len(SpeciesTree().fit([*loci, "((a,b),(c,x));"]).species_) == 7
        given = SpeciesTree(topology="((a,b),(x,y),(c,(d,e)));").fit(loci)
    assert given.quartet_score_ == 18


def test_fifty_loci_of_the_plant_data():
    loci = read_trees(data_path("gene_trees/plants_1kp_424.nwk.gz"))
    names = sorted({name for tree in loci for name in tree.leaf_names})
    has = np.array([np.isin(names, tree.leaf_names) for tree in loci], dtype=int)
    assert (has @ has.T).min() >= 3  # so no subset can be refused

    rarest = has.sum(axis=0).argsort()[:2]
    apart = np.flatnonzero(has[:, rarest].sum(axis=1) == 1)[:50]
    with quietly():
        model = SpeciesTree().fit([loci[i] for i in apart])
    assert "Never in one tree" in model.summary().facts
    assert len(model.tree_.splits()) == len(names) - 3


def test_theta_by_hand():
    distances = np.tile([0.01, 0.02, 0.06], 10)
    loci = [f"(a:{d / 2},b:{d / 2});" for d in distances]
    model = SpeciesTree(method="mean_time", theta="auto", n_sites=500).fit(loci)
    assert_allclose(model.theta_**2, distances.var(ddof=1) - distances.mean() / 500)
    assert_allclose(model.transform(loci[:2]).ravel(), distances[:2] / model.theta_)
    with pytest.warns(InferenceWarning, match="only 6 loci"):
        model.fit(loci[:6])
    with pytest.raises(ValueError, match="needs n_sites"):
        SpeciesTree(method="mean_time", theta="auto").fit(loci[:6])


def test_several_individuals_do_not_shrink_theta():
    """The estimate's standard error from 600 exponentials is under sqrt(2 / 600)."""
    loci, _ = make_gene_trees("(a:0.1,b:0.1);", 600, n_individuals=4, random_state=0)
    model = SpeciesTree(theta="auto", n_sites=10**9, species_map=lambda name: name[0])
    assert abs(model.fit(loci).theta_ / 0.01 - 1) < 3 * np.sqrt(2 / 600)


def test_quartets_do_without_a_theta_that_cannot_be_estimated():
    with pytest.warns(InferenceWarning, match="theta_ is NaN"):
        assert np.isnan(SpeciesTree(theta="auto").fit(voting((5, 1, 1))).theta_)


@pytest.mark.parametrize(
    ("params", "loci", "message"),
    [
        ({"topology": "(a,b,c,d);"}, PAIRINGS, "fully resolved"),
        ({"topology": "(a,b,c);"}, PAIRINGS, "lacks the species 'd'"),
        ({"topology": PAIRINGS}, PAIRINGS, "one tree, but it holds 3"),
        ({"theta": "Auto"}, PAIRINGS, 'number or "auto"'),
        (
            {"method": "genx", "theta": "auto", "n_sites": 99},
            ["(a:1,b:1);"],
            "at least two loci",
        ),
        (
            {"method": "genx", "theta": "auto", "n_sites": 99},
            ["(a:1,b:1);"] * 9,
            "too small",
        ),
    ],
)
def test_errors(params, loci, message):
    with pytest.raises(ValueError, match=message):
        SpeciesTree(**params).fit(loci)
