"""Follow each way out of a refusal of a tree, and check the answer."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from skmulti import InferenceWarning, PhyloTreeEM, PhyloTreeNJ, SpeciesTree
from skmulti.datasets import make_brownian, make_gene_trees
from skmulti.phylo import Tree, ancestral_states, robinson_foulds, write_trees
from tests.helpers import refusal

T = Tree.from_newick
CLOCK = T("(((a:1,b:1):1,c:2):1,((d:1,e:1):1,f:2):1);")
X, _ = make_brownian(CLOCK, 2000, random_state=0)


@pytest.mark.parametrize(
    ("supports", "wrong", "right"), [((0.9, 0.5), 70, 0.7), ((90, 50), 0.7, 70)]
)
def test_a_threshold_on_the_other_scale(supports, wrong, right):
    tree = T("((a,b){},(c,d){},e);".format(*supports))
    assert f"min_support={right}." in refusal(tree.contract, wrong)
    assert tree.contract(min_support=right).splits() == T("((a,b),c,d,e);").splits()


def test_ancestors_need_the_root():
    values = X.iloc[0]
    unrooted = T("((a:1,b:1):1,c:2,((d:1,e:1):1,f:2):2);")
    assert "tree.reroot(outgroup)" in refusal(ancestral_states, unrooted, values)
    root = ancestral_states(CLOCK, values)["estimate"].iloc[0]
    for rooted in unrooted.reroot(list("def")), unrooted.reroot_midpoint():
        assert_allclose(ancestral_states(rooted, values)["estimate"].iloc[0], root)


@pytest.mark.parametrize("kind", [PhyloTreeEM, PhyloTreeNJ])
def test_taxa_that_differ_in_level(kind):
    levels = np.array([5, -5, 0, 5, -5, 0])
    plain, model = kind().fit(X - X.mean()), kind().fit(X - X.mean() + levels)
    assert robinson_foulds(model.tree_, CLOCK) == 0
    assert "Levels" in model.summary().facts
    new = X[:5]
    assert_allclose(model.predict(new + levels), plain.predict(new) + levels, atol=1e-5)
    assert_allclose(model.transform(new + levels), plain.transform(new), atol=1e-5)
    assert_allclose(model.score(new + levels), plain.score(new), 1e-6)


def test_a_transposed_matrix():
    samples = (X[:200] + np.random.default_rng(0).normal(0, 5, (200, 1))).T
    assert "X.T" in refusal(PhyloTreeEM().fit, samples)
    assert robinson_foulds(PhyloTreeEM().fit(samples.T).tree_, CLOCK) == 0


def test_theta_needs_the_length_of_a_locus():
    """A variance from 2,000 exponential values has an error of 6%, so its root 3%."""
    loci, _ = make_gene_trees(4, 2000, theta=0.01, random_state=0)
    model = SpeciesTree(method="mean_time", theta="auto")
    assert "n_sites=10**9" in refusal(model.fit, loci)
    assert_allclose(model.set_params(n_sites=10**9).fit(loci).theta_, 0.01, 0.12)


def test_an_outgroup_that_is_no_clade_gives_no_root():
    with pytest.warns(InferenceWarning, match="left unrooted"):
        model = SpeciesTree(outgroup=["a", "e"]).fit([CLOCK] * 30)
    assert model.tree_ == SpeciesTree().fit([CLOCK] * 30).tree_
    assert model.summary().facts["Root"] == "none (unrooted)"


def test_species_that_differ_in_case():
    loci = ["((a,b),(c,d));", "((A,b),(c,d));"] * 20
    assert "species_map" in refusal(SpeciesTree().fit, loci)
    assert SpeciesTree(species_map=str.lower).fit(loci).species_ == list("abcd")


def test_an_inner_label_keeps_its_underscore_in_nexus(tmp_path):
    dendropy = pytest.importorskip("dendropy")
    write_trees("((a,b)clade_1,(c,d)95/80);", tmp_path / "t.nex", format="nexus")
    tree = dendropy.Tree.get(path=tmp_path / "t.nex", schema="nexus")
    assert [node.label for node in tree.internal_nodes()[1:]] == ["clade_1", "95/80"]
