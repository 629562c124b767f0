"""Gene trees and settings as people have them: paralogs, polytomies and accents."""

import pickle
import unicodedata

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

from skmulti import SpeciesTree
from skmulti.datasets import make_gene_trees
from skmulti.phylo import Tree
from skmulti.phylo.species import _quartets
from skmulti.phylo.species._forest import Forest
from tests.calibration.species_support import simulate
from tests.helpers import data_path, quietly
from tests.phylo.test_species import listed_quartets
from tests.phylo.test_species_conflict import species_of, untidy_loci

COPY = "(((a,b),c),(d,e))"


@pytest.mark.parametrize(
    "family",
    [
        f"({COPY},{COPY});",
        f"(((a,b),c),(d,e),{COPY});",  # without a root
        f"({COPY},((a,c),(d,e)));",  # with a loss
        f"(x,(y,({COPY},{COPY})));",
        f"(({COPY},{COPY}),{COPY});",
    ],
)
def test_paralogs_are_refused(family):
    loci = ["(x,y,(((a,b),c),(d,e)));"] * 20 + [family] * 8
    with pytest.raises(ValueError, match=r"Tree 21.*species_map=str.*no method"):
        SpeciesTree().fit(loci)
    with pytest.raises(ValueError, match="look like gene duplications"):
        SpeciesTree(species_map=str).fit(loci)


def test_old_duplications_are_found_after_most_copies_were_lost():
    loci, rng = simulate(12, 200, 1, 0)[0], np.random.default_rng(0)
    families = []
    for first, second in zip(loci[::2], loci[1::2], strict=True):
        kept = [
            own.keep(rng.choice(own.leaf_names, n, replace=False))
            for own, n in [(first, 9), (second, 3)]
        ]
        families.append("({},{});".format(*(str(own).rstrip(";") for own in kept)))
    with pytest.raises(ValueError, match="look like gene duplications"):
        SpeciesTree(species_map=str).fit(families)


def test_paralogs_are_found_under_any_root_and_through_a_map():
    family = Tree.from_newick("((((a1,b1),c1),(d1,e1)),(((a2,b2),c2),(d2,e2)));")
    for leaf in family.leaf_names:
        with pytest.raises(ValueError, match="duplications"):
            SpeciesTree(species_map=lambda name: name[0]).fit([family.reroot(leaf)] * 3)


@pytest.mark.parametrize("scale", [0.001, 1])
@pytest.mark.parametrize(("n_species", "n_individuals"), [(4, 2), (5, 2), (8, 4)])
def test_individuals_do_not_look_like_paralogs(n_species, n_individuals, scale):
    loci, _ = simulate(n_species, 30, scale, 0, n_individuals=n_individuals)
    assert SpeciesTree(species_map=species_of).fit(loci).summary().notes == []


def test_the_gophers_do_not_look_like_paralogs():
    model = SpeciesTree(species_map=data_path("gene_trees/gopher_species_map.csv"))
    with quietly():
        model.fit(data_path("gene_trees/gopher_clock_3.nwk"))
    assert "duplications" not in str(model.summary())


def test_unresolved_quartets_are_counted_apart():
    resolved, stars = ["((a,b),(c,d),e);"] * 10, ["(a,b,c,d,e);"] * 10
    facts = SpeciesTree().fit(resolved + stars).summary().facts
    assert facts["Quartet score"] == "50 of 50 resolved (100.0%)"
    assert facts["Unresolved"] == "50 more quartets"
    facts = SpeciesTree().fit(resolved).summary().facts
    assert facts["Quartet score"] == "50 of 50 (100.0%)"
    assert "Unresolved" not in facts
    with quietly():
        facts = SpeciesTree().fit(stars).summary().facts
    assert facts["Quartet score"] == "0 of 0 resolved"


@pytest.mark.parametrize("n_individuals", [1, 2])
def test_resolved_quartets_against_listing(n_individuals, monkeypatch):
    monkeypatch.setattr(_quartets, "_BLOCK_NODES", 60)
    loci = [*untidy_loci(0, n_individuals)[:12], Tree([-1], ["t1"])]
    expected = [sum(listed_quartets(tree, species_of)[0].values()) for tree in loci]
    quartets = _quartets.Quartets(Forest(loci, species_of))
    assert_allclose(quartets.n_resolved(), expected, atol=1e-9)
    assert (quartets.n_quartets - expected).max() > 1


def test_support_part():
    loci = ["((a,b)20/98,c,d);"] * 12 + ["((a,c)97/40,b,d);"] * 12
    assert SpeciesTree(contract_below=50).fit(loci).tree_.splits() == {frozenset("bd")}
    model = SpeciesTree(contract_below=50, support_part=1).fit(loci)
    assert model.quartet_support_ == {frozenset("cd"): 1}
    by_tree = [Tree.from_newick(text).contract(50, part=1) for text in loci]
    assert_allclose(model.transform(loci), model.transform(by_tree))
    with pytest.raises(ValueError, match="a number at support_part=2"):
        SpeciesTree(contract_below=50, support_part=2).fit(loci)
    with pytest.raises(ValueError, match="no effect without contract_below"):
        SpeciesTree(support_part=1).fit(loci)
    with pytest.raises(ValueError, match="support_part"):
        SpeciesTree(support_part=-1).fit(loci)


def test_a_fitted_estimator_as_the_topology():
    loci, _ = make_gene_trees(6, 60, random_state=0)
    first = SpeciesTree(outgroup="t1").fit(loci[:30])
    model = SpeciesTree(topology=first).fit(loci)
    assert_frame_equal(model.edges_, SpeciesTree(topology=first.tree_).fit(loci).edges_)
    assert pickle.loads(pickle.dumps(model)).fit(loci).tree_ == model.tree_
    with pytest.raises(ValueError, match="holds no fitted tree"):
        SpeciesTree(topology=SpeciesTree()).fit(loci)


@pytest.mark.parametrize(("in_trees", "elsewhere"), [("NFC", "NFD"), ("NFD", "NFC")])
def test_accents_match_however_they_are_stored(in_trees, elsewhere):
    own, other = (unicodedata.normalize(form, "é") for form in (in_trees, elsewhere))
    loci, others = ([f"(({name},b),(c,d),f);"] * 12 for name in (own, other))
    model = SpeciesTree(outgroup=other, topology=others[0]).fit(loci)
    assert own in model.species_
    assert frozenset("bcdf") in model.tree_.clades()
    assert model.score(others) == 1
    assert np.array_equal(model.transform(others), model.transform(loci))

    mixed = SpeciesTree().fit(loci + others)
    assert set(mixed.species_) == {own, *"bcdf"}
    assert mixed.quartet_score_ == 24 * 5
