"""The drawing of a tree, measured on the canvas."""

import pickle

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.colors import to_hex
from matplotlib.transforms import Bbox
from numpy.testing import assert_allclose

from skmulti import InferenceWarning, SpeciesTree
from skmulti.datasets import make_tree
from skmulti.phylo import Tree
from skmulti.plot import TreeDisplay
from tests.helpers import data_path, read_data

LADDER = "(a:1,b:1,(c:1,(d:1,(e:1,(f:1,g:1)94:4)93:3)92:2)91:1);"


def slices(display):
    """The outline of each slice of a pie on the canvas, and the place of its node."""
    if display.pies_ is None:
        return
    pies, pixels = display.pies_, display.figure_.dpi / 72
    for path, place in zip(pies.get_paths(), pies.get_offsets(), strict=True):
        outline = path.to_polygons()[0] * pixels
        yield outline + display.ax_.transData.transform(place), tuple(place)


def assert_legible(display):
    """No line crosses a label, a pie or a key, none overlap, and none is cut off."""
    ax = display.ax_
    display.figure_.canvas.draw()
    texts = [text for text in ax.texts if text.get_text()]
    boxes = [artist.get_window_extent() for artist in [*texts, *ax.artists]]
    boxes += [bar.get_tightbbox() for bar in ax.child_axes]
    pies = {}
    for outline, place in slices(display):
        pies.setdefault(place, []).append(Bbox([outline.min(0), outline.max(0)]))
    boxes += map(Bbox.union, pies.values())
    lines = [
        Bbox(ax.transData.transform(path.vertices))
        for collection in ax.collections
        if collection is not display.pies_
        for path in collection.get_paths()
    ]
    assert len(lines) > len(display.names_)
    corners = np.array([line.get_points() for line in lines])
    low, high = corners.min(axis=1), corners.max(axis=1)
    for box in boxes:
        assert not ((low < box.max) & (high > box.min)).all(axis=1).any()
        assert box.count_overlaps(boxes) == 1
        assert all(display.figure_.bbox.contains(*xy) for xy in box.get_points())


def texts(artists):
    return [artist.get_text() for artist in artists]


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


VOTES = ["((a,b),c,(d,e));"] * 5 + ["((a,c),b,(d,e));"] * 3 + ["((b,c),a,(d,e));"] * 2
PAIRS = "((a:1,b:1)20/98:1,(c:1,d:1)Mice:1,(e:1,f:1)/35:1);"


def from_the_top(display):
    return "".join(texts(sorted(display.names_, key=lambda name: name.xy[1])))


def test_ladderize_moves_rows_alone():
    tree = "((((a:1,b:2):1,c:3):1,(d:1,e:1):1):1,f:4);"
    plain, ladder = TreeDisplay(tree).plot(), TreeDisplay(tree, ladderize=True).plot()
    assert (from_the_top(plain), from_the_top(ladder)) == ("abcdef", "fdecab")
    assert_allclose(
        np.array(ladder.edges_.get_segments())[..., 0],
        np.array(plain.edges_.get_segments())[..., 0],
    )


def test_every_way_of_drawing_takes_the_options(tmp_path):
    model = SpeciesTree(outgroup="e").fit(VOTES)
    options = {"ladderize": True, "support": "share", "scale_bar": False, "pies": True}
    for display in (
        TreeDisplay.from_estimator(model, **options),
        TreeDisplay(model, **options).plot(),
        TreeDisplay(model).plot(**options),
        pickle.loads(pickle.dumps(TreeDisplay(model, **options))).plot(),
    ):
        assert from_the_top(display) == "edcab"
        assert texts(display.supports_) == ["1.00", "0.50"]
        assert display.scale_bar_ is None
        assert_legible(display)
    (tmp_path / "tree.nwk").write_text(PAIRS)
    display = TreeDisplay(tmp_path / "tree.nwk")
    assert display.plot(support=None).supports_ == []
    assert len(display.plot().supports_) == 3
    with pytest.raises(TypeError, match="no option 'colours'"):
        display.plot(colours={})


def test_a_display_of_the_first_release_still_draws():
    display = pickle.loads(b"cskmulti.plot._tree\nTreeDisplay\n)\x81.")
    display.__setstate__({"tree": PAIRS, "units": "years"})
    assert "0.1 (years)" in notes(display.plot())


@pytest.mark.parametrize(
    ("support", "expected"),
    [
        ("label", ["20/98", "Mice", "/35"]),
        (0, ["20", "Mice"]),
        (1, ["98", "Mice", "35"]),
        (None, []),
        ("none", []),
    ],
)
def test_parts_of_labels(support, expected):
    assert texts(TreeDisplay(PAIRS, support=support).plot().supports_) == expected


def test_a_column_follows_its_edges_when_the_user_sorts_the_table():
    model = SpeciesTree(outgroup="e").fit(VOTES)
    before = TreeDisplay.from_estimator(model, support="posterior")
    expected = [f"{value:.2f}" for value in model.edges_["posterior"].dropna()]
    assert texts(before.supports_) == expected
    assert "Support: local posterior probability" in notes(before)
    model.edges_ = model.edges_[::-1]
    after = TreeDisplay.from_estimator(model, support="posterior")
    assert texts(after.supports_) == expected
    with pytest.raises(ValueError, match=r"no column.*'bootstrap'.*'posterior'"):
        TreeDisplay.from_estimator(model, support="bootstrap")


@pytest.mark.parametrize(
    "source",
    [
        SpeciesTree().fit(VOTES),
        "((a,b)'[q1=0.5;q2=0.2;q3=0.3]',c,(d,e)'[q1=1.0;q2=0;q3=0]');",
    ],
)
def test_the_slices_have_the_areas_of_the_shares(source):
    display = TreeDisplay(source, pies=True, support=None).plot()
    areas = {}
    for outline, place in slices(display):
        x, y = outline.T
        areas.setdefault(place, []).append(abs(x[1:] @ y[:-1] - x[:-1] @ y[1:]))
    whole, split = sorted(areas.values(), key=len)
    # The outlines are polygons, which lose up to a few percent of a circle.
    assert_allclose(np.divide(split, whole), [0.5, 0.3, 0.2], atol=0.02)
    assert_legible(display)


def test_groups_color_the_names_and_the_tips():
    tree = "(('a b':1,caf\u00e9:1):1,(c:1,d:1):1);"
    habitat = {"c": "wet", "a_b": "wet", "cafe\u0301": "dry", "d": None}
    display = TreeDisplay(tree, colors=pd.Series(habitat, name="Habitat")).plot()
    assert texts(display.legend_.get_texts()) == ["dry", "wet"]
    assert display.legend_.get_title().get_text() == "Habitat"
    dry, wet = (handle.get_color() for handle in display.legend_.legend_handles)
    assert [name.get_color() for name in display.names_] == [wet, dry, wet, "black"]
    tips = {line.get_color(): set(line.get_ydata()) for line in display.ax_.lines}
    assert (tips[dry], tips[wet]) == ({1}, {0, 2})


def test_markers_keep_clear_of_the_supports():
    shape = make_tree(60, random_state=0)
    labels = [name or "0.987" for name in shape.labels]
    lengths = np.append(shape.lengths[:-1], 100)  # this squeezes all the other edges
    groups = {name: i % 9 for i, name in enumerate(shape.leaf_names)}
    display = TreeDisplay(Tree(shape.parent, labels, lengths), colors=groups).plot()
    assert_legible(display)
    boxes = [text.get_window_extent() for text in display.supports_ + display.names_]
    tips = [line for line in display.ax_.lines if line is not display.scale_bar_]
    radius = tips[0].get_markersize() / 2 * display.figure_.dpi / 72
    places = np.vstack([line.get_xydata() for line in tips])
    assert len(places) == 60
    for place in display.ax_.transData.transform(places):
        assert Bbox([place - radius, place + radius]).count_overlaps(boxes) == 0


def test_groups_that_are_colors():
    display = TreeDisplay(PAIRS, colors={"a": "#112233", "b": "green"}).plot()
    assert [name.get_color() for name in display.names_[:2]] == ["#112233", "green"]
    assert texts(display.legend_.get_texts()) == ["green"]
    display = TreeDisplay(PAIRS, colors={"a": "r", "b": "C1"}).plot()
    assert display.names_[0].get_color() == "#d55e00"


def test_other_species_are_ignored_unless_one_may_be_misspelt():
    TreeDisplay(PAIRS, colors=dict.fromkeys("abcdefg", 1)).plot()
    with pytest.warns(InferenceWarning, match="'g', which the tree lacks"):
        TreeDisplay(PAIRS, colors=dict.fromkeys("abcdeg", 1)).plot()


@pytest.mark.parametrize("rooted", [True, False])
def test_edges_have_the_colors_of_the_states(rooted):
    tree = "((a:1,b:1):1,(c:1,d:1):1);"
    trait = pd.Series([106, 102, 103, 101], list("dcba"), name="Mass")
    display = TreeDisplay(tree, trait=trait, rooted=rooted).plot()
    states = [103, 307 / 3, 101, 103, 311 / 3, 102, 106]
    assert_allclose(display.edges_.get_array(), states)
    assert (display.colorbar_.vmin, display.colorbar_.vmax) == (101, 106)
    assert "Mass" in notes(display)
    assert_legible(display)
    shown = display.edges_.get_edgecolor()[[2, 6]]
    assert [*map(to_hex, shown)] == ["#440154", "#fde725"]  # the ends of viridis

    # Halfway along the edge of d, the state is halfway between those of its ends.
    pixels = np.asarray(display.figure_.canvas.buffer_rgba())[::-1]
    x, y = display.ax_.transData.transform((1.5, 3)).astype(int)
    halfway = display.colorbar_.mappable.to_rgba((311 / 3 + 106) / 2)
    assert_allclose(pixels[y, x] / 255, halfway, atol=0.02)


def test_the_length_of_the_scale_bar():
    display = TreeDisplay(PAIRS, scale_bar=0.25, units="My").plot()
    assert list(display.scale_bar_.get_xdata()) == [0, 0.25]
    assert "0.25 (My)" in notes(display)


def test_a_files_mark_says_whether_the_root_is_real():
    assert "Unrooted tree" not in notes(TreeDisplay("[&R] " + LADDER).plot())
    assert "Unrooted tree" in notes(TreeDisplay("[&U] ((a,b),(c,d));").plot())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"support": 2}, "no label has more than 2"),
        ({"support": -1}, "support must be"),
        ({"support": "posterior"}, "Pass the estimator"),
        ({"pies": True}, "three quartet shares"),
        ({"ladderize": "yes"}, "ladderize"),
        ({"scale_bar": 0.0}, "scale_bar"),
        ({"scale_bar": 50}, "longer than the tree"),
        ({"colors": list("xxxyyy")}, "dict or a Series"),
        ({"colors": pd.Series(list("xxxyyy"))}, "to no leaf.*set_index"),
        ({"colors": pd.Series(["x", "y"], ["a", "a"])}, "several groups: 'a'"),
        ({"trait": np.arange(6)}, "trait must be"),
    ],
)
def test_bad_options_leave_no_figure(options, message):
    before = plt.get_fignums()
    with pytest.raises(ValueError, match=message):
        TreeDisplay(PAIRS, **options).plot()
    assert plt.get_fignums() == before


@pytest.mark.parametrize(("n_leaves", "size"), [(2, None), (20, (3.3, 7)), (500, None)])
def test_every_key_at_once(n_leaves, size):
    shape = make_tree(n_leaves, random_state=0)
    labels = [name or "[q1=0.5;q2=0.3;q3=0.2]" for name in shape.labels]
    names = list(shape.leaf_names)
    groups = pd.Series([f"The $group$ {i % 11}" for i in range(n_leaves)], names)
    trait = pd.Series(1e6 + np.arange(n_leaves) / 7, names, name="Long title " * 8)
    tree = Tree(shape.parent, labels, shape.lengths)
    display = TreeDisplay(tree, colors=groups, trait=trait, support=None)
    ax = plt.subplots(figsize=size)[1] if size else None
    assert_legible(display.plot(ax, pies=n_leaves < 400))


def test_the_anoles():
    traits = read_data("comparative/anole_traits.csv", index_col=0)
    display = TreeDisplay(data_path("comparative/anole_tree.nwk"), ladderize=True)
    display.plot(colors=traits["ecomorph"], trait=traits["SVL"])
    assert_legible(display)
    assert len(display.legend_.get_texts()) == 6
    assert display.names_[0].get_fontsize() >= 7
