"""The drawing of a tree, measured on the canvas."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.transforms import Bbox
from numpy.testing import assert_allclose

from skmulti import SpeciesTree
from skmulti.datasets import make_tree
from skmulti.phylo import Tree
from skmulti.plot import TreeDisplay
from tests.helpers import data_path

LADDER = "(a:1,b:1,(c:1,(d:1,(e:1,(f:1,g:1)94:4)93:3)92:2)91:1);"


def assert_legible(display):
    """No line crosses a label, no labels overlap, and none leaves the figure."""
    display.figure_.canvas.draw()
    boxes = [text.get_window_extent() for text in display.supports_ + display.names_]
    lines = [
        Bbox(display.ax_.transData.transform(path.vertices))
        for collection in display.ax_.collections
        for path in collection.get_paths()
    ]
    assert len(lines) > len(display.names_)
    for box in boxes:
        assert box.count_overlaps(lines) == 0
        assert box.count_overlaps(boxes) == 1
    for text in display.ax_.texts:
        corners = text.get_window_extent().get_points()
        assert all(display.figure_.bbox.contains(*corner) for corner in corners)


def notes(display):
    labels = display.names_ + display.supports_
    return [text.get_text() for text in display.ax_.texts if text not in labels]


def test_positions():
    display = TreeDisplay("(('$a$':1,b:1.5)95:2,c:3);").plot()
    assert [(t.get_text(), t.xy) for t in display.names_] == [
        ("$a$", (3, 0)),
        ("b", (3.5, 1)),
        ("c", (3, 2)),
    ]
    assert [t.xy for t in display.supports_] == [(2, 0.5)]
    assert list(display.scale_bar_.get_xdata()) == [0, 1]
    assert notes(display) == ["1"]


def test_the_plant_tree():
    model = SpeciesTree().fit(data_path("gene_trees/plants_1kp_424.nwk.gz"))
    display = TreeDisplay.from_estimator(model)
    assert (len(display.names_), len(display.supports_)) == (103, 100)
    assert_legible(display)
    assert display.supports_[0].get_fontsize() >= 6
    assert "Unrooted tree" in notes(display)


@pytest.mark.parametrize("own_axes", [False, True])
@pytest.mark.parametrize("n_leaves", [3, 40, 103])
def test_long_names_and_short_edges(n_leaves, own_axes):
    rng = np.random.default_rng(n_leaves)
    shape = make_tree(n_leaves, random_state=0)
    labels = [name.ljust(40, "W") if name else "0.987" for name in shape.labels]
    lengths = rng.exponential(size=len(labels)) * rng.choice([0, 0.01, 1], len(labels))
    ax = plt.subplots(figsize=(5, 2 + n_leaves / 8))[1] if own_axes else None
    assert_legible(TreeDisplay(Tree(shape.parent, labels, lengths)).plot(ax))


def test_an_unrooted_tree_is_drawn_from_its_centre():
    display = TreeDisplay(LADDER).plot()
    depths = {text.get_text(): text.xy[0] for text in display.names_}
    assert depths == {"a": 4, "b": 4, "c": 3, "d": 1, "e": 4, "f": 8, "g": 8}
    assert "Unrooted tree" in notes(display)

    # The lines are still in the tree's order, and each support ends its own line.
    lines = np.array(display.edges_.get_segments())
    tree = Tree.from_newick(LADDER)
    assert_allclose(np.ptp(lines[1:, :, 0], axis=1), tree.lengths[1:])
    for text in display.supports_:
        assert_allclose(text.xy, lines[tree.labels.index(text.get_text()), 1])


def test_a_root_with_three_children_may_be_real():
    display = TreeDisplay(LADDER, rooted=True).plot()
    assert display.names_[0].xy == (1, 0)
    assert "Unrooted tree" not in notes(display)
    with pytest.raises(ValueError, match="rooted"):
        TreeDisplay(LADDER, rooted="no").plot()


def test_a_named_clade_is_drawn_whole():
    display = TreeDisplay(LADDER.replace("91", "Mice")).plot()
    assert display.names_[0].xy == (1, 0)


@pytest.mark.parametrize("text", ["a;", "(a,b,(c,d)9);", "((a:0,b:0)1:0,c:0);"])
def test_trees_without_lengths_have_no_scale_bar(text):
    assert TreeDisplay(text).plot().scale_bar_ is None


def test_a_species_tree_says_what_its_supports_are():
    model = SpeciesTree(support="posterior").fit(["((a,b),c,(d,e));"] * 5)
    note = "Support: local posterior probability"
    assert note in notes(TreeDisplay.from_estimator(model))
    assert note not in notes(TreeDisplay.from_estimator(model, show_support=False))
