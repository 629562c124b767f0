import pickle

import dendropy
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from skmulti import PhyloTreeEM
from skmulti.datasets import make_brownian, make_tree
from skmulti.phylo import Tree, read_trees, write_trees
from skmulti.plot import TreeDisplay
from tests.helpers import data_path, refusal
from tests.phylo import dense

DATED = Tree.from_newick(
    '[&R] (((a[&rate=1,host="x, y"]:1,b[&rate=2]:1)'
    "[&height=1,height_95%_HPD={0.5,1.5},rate=3]:1,c[&id=007]:[&rate=4]2)"
    "[&height=2,height_95%_HPD={1.5,3},posterior=0.4,length=1]:1,d[&height=0]:3)"
    "[&height=3,height_95%_HPD={2.5,4}];"
)


def by_node(tree):
    return [row.dropna().to_dict() for _, row in tree.annotations.iterrows()]


def test_values_are_numbers_texts_and_tuples():
    rows = by_node(DATED)
    assert rows[0] == {"height": 3, "height_95%_HPD": (2.5, 4)}
    assert rows[3] == {"rate": 1, "host": "x, y"}
    assert rows[5] == {"id": "007", "rate": 4}
    nhx = Tree.from_newick("(a[&&NHX:S=man:B=9],b[a remark, x=1]);")
    assert by_node(nhx) == [{}, {"S": "man", "B": 9}, {}]
    assert Tree.from_newick("[&W=0.5] (a,b);").annotations.shape == (3, 0)


def test_annotations_survive_text_and_pickles_and_do_not_change_equality():
    for copy in Tree.from_newick(str(DATED)), pickle.loads(pickle.dumps(DATED)):
        assert by_node(copy) == by_node(DATED)
    assert Tree(DATED.parent, DATED.labels, DATED.lengths) == DATED


def test_an_edit_drops_what_it_makes_untrue():
    assert by_node(DATED.prune("b"))[2:] == [{"host": "x, y"}, *by_node(DATED)[5:]]
    assert by_node(DATED.contract(0.5))[1] == {
        "height": 1,
        "height_95%_HPD": (0.5, 1.5),
    }
    assert by_node(DATED.rename({"a": "A"})) == by_node(DATED)
    assert set(DATED.reroot("a").annotations) == {"host", "id"}
    assert set(DATED.with_lengths(1).annotations) == {"host", "id", "posterior"}


def dendropy_values(path, schema):
    tree = dendropy.Tree.get(path=path, schema=schema, preserve_underscores=True)
    return {
        frozenset(leaf.taxon.label for leaf in node.leaf_iter()): {
            own.name: own.value for own in node.annotations
        }
        for node in tree
    }


@pytest.mark.parametrize("format", ["newick", "nexus"])
@pytest.mark.parametrize("name", ["beast1_mcc", "beast2_mcc"])
def test_dendropy_reads_the_same_values_from_a_pruned_beast_tree(
    name, format, tmp_path
):
    source = data_path(f"tree_formats/{name}.nex")
    (tree,) = read_trees(source)
    gone = tree.leaf_names[0]
    write_trees(pruned := tree.prune(gone), path := tmp_path / "pruned", format=format)
    pd.testing.assert_frame_equal(read_trees(path)[0].annotations, pruned.annotations)
    before, after = dendropy_values(source, "nexus"), dendropy_values(path, format)
    n_whole = 0
    for clade, values in after.items():
        original = before.get(clade) or before[clade | {gone}]
        assert "height" in values
        assert values.items() <= original.items()
        n_whole += values == original
    assert n_whole == len(after) - 1


def test_a_chronogram_has_a_bar_for_each_interval():
    display = TreeDisplay(DATED).plot()
    ends = np.array(display.ages_.get_segments())[:, :, 0]
    assert_allclose(4 - ends, [[2.5, 4], [1.5, 3], [0.5, 1.5]])
    assert display.scale_bar_ is None
    assert TreeDisplay(DATED, time_axis=False).plot().ages_ is None
    assert "no length" in refusal(TreeDisplay("((a,b),c);", time_axis=True).plot)


def test_a_fan_keeps_hundreds_of_names_on_the_page():
    tree = make_tree(300, clock=True, random_state=0)
    display = TreeDisplay(tree, fan=True).plot()
    figure = display.figure_
    figure.draw_without_rendering()
    assert figure.get_figheight() < 10
    assert all(
        figure.bbox.containsx(x)
        for n in display.names_
        for x in n.get_window_extent().intervalx
    )
    assert_allclose([np.hypot(*name.xy) for name in display.names_], tree.ages()[0])


def test_people_and_macaques_meet_at_30():
    (tree,) = read_trees(data_path("comparative/primate_tree.nwk"))
    node = tree.common_ancestor(["Homo sapiens", "Macaca nemestrina"])
    assert tree.ages()[node] == pytest.approx(30)


@pytest.mark.parametrize("seed", range(5))
def test_edits_against_the_distances(seed):
    tree = dense.rough_tree(15, seed)
    names = (
        np.random.default_rng(seed).choice(tree.leaf_names, 4, replace=False).tolist()
    )
    kept = tree.keep(names)
    assert_allclose(
        kept.distances().loc[names, names], tree.distances().loc[names, names]
    )
    depth = tree.ages()[0] - tree.ages()[tree.common_ancestor(names)]
    assert depth == pytest.approx(dense.leaf_covariance(tree, names).min())
    assert tree.rename(str.upper).rename(str.lower) == tree
    assert tree.reroot([names[0], "absent"]) == tree.reroot(names[0])


def test_lengths():
    """As ape's compute.brlen gives them."""
    tree = Tree.from_newick("(((a,b),c),(d,e));")
    expected = "(((a:0.25,b:0.25):0.25,c:0.5):0.5,(d:0.25,e:0.25):0.75);"
    assert str(tree.with_lengths("grafen")) == expected
    assert tree.with_lengths(2).distances().loc["a", "e"] == 10


@pytest.mark.parametrize(
    ("edit", "argument", "words"),
    [
        ("rename", {"a": "b"}, "share a name"),
        ("rename", {"a": None}, "have none"),
        ("rename", {"z": "y"}, "no leaf named 'z'"),
        ("rename", ["a"], "must be a dict"),
        ("keep", ["a", "z"], "leave them out"),
        ("keep", [], "at least one"),
        ("common_ancestor", ["a", "z"], "no leaf named 'z'"),
        ("reroot", ["y", "z"], "no leaf named 'y', 'z'"),
        ("with_lengths", "equal", "'grafen'"),
        ("with_lengths", -1, "lengths"),
    ],
)
def test_refusals(edit, argument, words):
    assert words in refusal(getattr(DATED, edit), argument)


def n_drawn(X, **options):
    model = PhyloTreeEM(n_bootstrap=1, random_state=0, **options).fit(X)
    return int(model.summary().facts["Support"].split()[3])


def test_copies_of_characters_count_about_once_and_gaps_do_not_look_like_copies():
    X, _ = make_brownian(8, 300, random_state=0)
    assert n_drawn(X) > 270
    assert n_drawn(X.assign(t1=X["t1"][:100]), nan_policy="omit") > 240
    assert n_drawn(pd.concat([X[:30]] * 10)) < 100


def test_both_sides_of_the_root_have_the_support_of_their_split():
    X, _ = make_brownian("((a:1,b:1):0.01,(c:1,d:1):2);", 100, random_state=0)
    model = PhyloTreeEM(n_bootstrap=20, random_state=0).fit(X)
    assert {own for clade, own in model.support_.items() if len(clade) == 2} == {1}


def test_groups_are_drawn_whole():
    X, _ = make_brownian(6, 8, random_state=0)
    model = PhyloTreeEM(n_bootstrap=10, random_state=0)
    once = model.fit(X, groups=range(8)).support_
    thrice = model.fit(pd.concat([X] * 3), groups=np.tile(range(8), 3)).support_
    assert thrice == pytest.approx(once, nan_ok=True)
    assert "one label for each" in refusal(model.fit, X, groups=range(7))
    assert "n_bootstrap" in refusal(PhyloTreeEM().fit, X, groups=range(8))
