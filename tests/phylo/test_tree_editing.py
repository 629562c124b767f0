"""Rerooting, contracting and storing trees, on examples and on random trees."""

import copy
import pickle

import dendropy
import numpy as np
import pytest
from numpy.testing import assert_allclose

from skmulti.datasets import make_tree
from skmulti.phylo import Tree, consensus_tree, read_trees, write_trees

T = Tree.from_newick
SEEDS = range(25)


def random_tree(seed):
    """A tree with polytomies, chains, zero lengths, supports and clade names."""
    rng = np.random.default_rng(seed)
    n_nodes = rng.integers(8, 40)
    parent = [-1, 0, 0, *(rng.integers(node) for node in range(3, n_nodes))]
    labels = [f"t{node}" for node in range(n_nodes)]
    for node in set(parent) - {-1}:
        labels[node] = rng.choice([f"clade{node}", str(rng.integers(100))])
    lengths = rng.exponential(size=n_nodes) * (rng.random(n_nodes) > 0.15)
    return Tree(parent, labels, lengths, weight=rng.random())


def leaves_under(tree):
    under = [set() for _ in tree.labels]
    for node in reversed(range(len(under))):
        under[node] = under[node] or {tree.labels[node]}
        if node:
            under[tree.parent[node]] |= under[node]
    return [frozenset(leaves) for leaves in under]


def rerootings(tree):
    outgroups = [*tree.leaf_names, *tree.clades()]
    return [tree.reroot_midpoint(), *map(tree.reroot, outgroups)]


@pytest.mark.parametrize("seed", SEEDS)
def test_rerooting_keeps_every_distance_and_the_weight(seed):
    tree = random_tree(seed)
    distances = tree.distances()
    for other in rerootings(tree):
        assert_allclose(
            other.distances().reindex_like(distances), distances, atol=1e-12
        )
        assert other.weight == tree.weight


@pytest.mark.parametrize("seed", SEEDS)
def test_names_keep_their_clades_and_supports_their_edges(seed):
    tree = random_tree(seed)
    everything = frozenset(tree.leaf_names)
    labelled = set(zip(tree.labels, leaves_under(tree), strict=True))
    for other in rerootings(tree):
        for label, clade in zip(other.labels, leaves_under(other), strict=True):
            is_flipped = label.isdigit() and (label, everything - clade) in labelled
            assert not label or is_flipped or (label, clade) in labelled


def test_a_name_is_dropped_with_its_clade():
    tree = T("((a:1,b:1)Apes:1,(c:1,d:1)Mice:1,e:1);")
    assert (
        str(tree.reroot("a"))
        == "((((c:1.0,d:1.0)Mice:1.0,e:1.0):1.0,b:1.0):0.5,a:0.5);"
    )
    assert tree.reroot(["a", "b"]).labels.count("Apes") == 1


@pytest.mark.parametrize("support", ["80/99", "*", "-/95", "1e-3", "'[pp1=0.9;q1=1]'"])
def test_every_kind_of_support_follows_its_edge(support):
    tree = T(f"((a,b){support},c,d);").reroot("a")
    assert str(tree) == f"(((c,d){T(f'(a,b){support};').to_newick()[5:-1]},b),a);"


def test_no_known_length_is_lost():
    tree = T("(a:0.8,(b:0.4,(c:0.6,d:0.7)1:0.3));")
    for outgroup in "a", "b", "c", ["c", "d"], ["b", "c", "d"]:
        assert_allclose(tree.reroot(outgroup).lengths[1:].sum(), 2.8)
    assert "a:0.8" in str(tree.reroot("c"))
    assert str(tree.prune("b")) == "(a:0.8,(c:0.6,d:0.7)1:0.3);"


def test_pruning_gives_no_length_to_a_leaf_that_had_none():
    assert str(T("((a,b):2,c,d);").prune("b")) == "(a,c,d);"


@pytest.mark.parametrize("seed", SEEDS)
def test_the_midpoint_halves_the_longest_path(seed):
    tree = random_tree(seed)
    half = tree.distances().to_numpy().max() / 2
    rooted = tree.reroot_midpoint()
    _, second = np.flatnonzero(rooted.parent == 0)
    depths = rooted._depths()
    assert_allclose([depths[:second].max(), depths[second:].max()], half, atol=1e-12)


@pytest.mark.parametrize("seed", range(5))
def test_the_midpoint_against_dendropy(seed):
    shape = make_tree(15, random_state=seed)
    lengths = np.random.default_rng(seed).exponential(size=len(shape.parent))
    tree = Tree(shape.parent, shape.labels, lengths)
    peer = dendropy.Tree.get(data=str(tree), schema="newick", rooting="force-rooted")
    peer.reroot_at_midpoint()
    assert tree.reroot_midpoint().clades() == T(peer.as_string("newick")).clades()


def test_midpoints_of_odd_trees():
    assert str(T("(a:1,b:3);").reroot_midpoint()) == "(a:2.0,b:2.0);"
    assert T("(a:0,b:0,c:0);").reroot_midpoint().lengths[1:].sum() == 0
    assert T("a;").reroot_midpoint() == T("a;")
    with pytest.raises(ValueError, match="no midpoint"):
        T("(a:1,b,c:1);").reroot_midpoint()


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("((a,b)70,(c,d)69.9,(e,f));", "((a,b)70,c,d,(e,f));"),
        ("((a,b)Apes,(c,d)60/99,5,6);", "((a,b)Apes,c,d,5,6);"),
        ("(((a:1,b:1)5:2,c:3)5:1,d:4,e:4)5;", "(a:4,b:4,c:4,d:4,e:4)5;"),
        ("((a,b)50,(c,d));", "(a,b,c,d);"),
    ],
)
def test_contraction(text, expected):
    assert T(text).contract(70) == T(expected)


@pytest.mark.parametrize("seed", SEEDS)
def test_contraction_keeps_the_other_clades_and_each_leafs_depth(seed):
    tree = random_tree(seed)
    contracted = tree.contract(50)
    kept = [
        node
        for node, label in enumerate(tree.labels)
        if not (node and label.isdigit() and int(label) < 50)
    ]
    assert leaves_under(contracted) == [leaves_under(tree)[node] for node in kept]
    assert_allclose(contracted._depths(), tree._depths()[kept])
    assert contracted.weight == tree.weight


def test_a_doubtful_threshold():
    with pytest.raises(ValueError, match=r"min_support=0\.7"):
        T("((a,b)0.9,c,d);").contract(70)
    for value in "70", np.nan, None:
        with pytest.raises(ValueError, match="min_support must be a number"):
            T("(a,b);").contract(value)


@pytest.mark.parametrize("file_format", ["newick", "nexus"])
@pytest.mark.parametrize("seed", SEEDS)
def test_round_trips(seed, file_format, tmp_path):
    rng = np.random.default_rng(seed)
    letters = list("aA12_ '\"“”()[],:;=&*\n\tü")
    names = {"".join(rng.choice(letters, rng.integers(1, 5))) for _ in range(200)}
    trees = [T("[&W 2] a:1;"), T("(3,(1,2)1,A,a);")]
    for shape in random_tree(seed), random_tree(seed + 100):
        labels = rng.choice(sorted(names), len(shape.parent), replace=False)
        lengths = shape.lengths * rng.choice([1, -1e-20, np.nan], len(labels))
        trees.append(Tree(shape.parent, labels, lengths, shape.weight))
    if seed % 3 == 0:  # NEXUS numbers the leaves only if all trees have the same
        trees = trees[1:2] if seed % 2 else trees[-1:]
    path = tmp_path / ("trees.gz" if seed % 2 else "trees")
    write_trees(trees, path, format=file_format)
    for copies in (
        read_trees(path),
        copy.deepcopy(trees),
        pickle.loads(pickle.dumps(trees)),
    ):
        assert copies == trees
        assert [tree.weight for tree in copies] == [tree.weight for tree in trees]


def test_a_pickle_of_release_0_1_0_has_the_weight_1():
    stored = (
        b"cskmulti.phylo._tree\nTree\np0\n((lp1\nI-1\naI0\naI0\na(lp2\nV\np3\naVa\np4\n"
        b"aVb\np5\na(lp6\nFnan\naF1.0\naF2.0\natp7\nRp8\n."
    )
    tree = pickle.loads(stored)
    assert (str(tree), tree.weight) == ("(a:1.0,b:2.0);", 1)


@pytest.mark.parametrize("weight", [-1, np.nan, np.inf, "1"])
def test_bad_weights(weight):
    with pytest.raises(ValueError, match="weight must be"):
        Tree([-1], ["a"], weight=weight)


@pytest.mark.parametrize("threshold", [0, 1 / 3, 0.5, 1])
def test_a_weight_counts_as_that_many_copies(threshold):
    trees = [make_tree(5, random_state=seed) for seed in range(5)]
    counts = [1, 4, 2, 3, 2]
    weighted, copies = [], []
    for tree, n in zip(trees, counts, strict=True):
        weighted.append(f"[&W {n}/12] {tree}")
        copies += [tree] * n
    expected = consensus_tree(copies, threshold=threshold)
    assert consensus_tree(weighted, threshold=threshold) == expected
