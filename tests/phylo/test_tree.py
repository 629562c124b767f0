"""The tree type and its files."""

import copy
import gzip
import io
import pickle
from itertools import combinations

import dendropy
import numpy as np
import pytest
from numpy.testing import assert_allclose

from skmulti.datasets import make_tree
from skmulti.phylo import Tree, consensus_tree, read_trees, robinson_foulds, write_trees
from tests.helpers import data_path

T = Tree.from_newick
NEWICK = "((Müller:0.5,'b c':1e-3)95:0.25,\n(c:1,d_e:2):3);\n(Müller,d_e,('b c',c));\n"
NEXUS = """#NEXUS
[a [nested] comment; with 'quotes]
begin taxa; dimensions ntax=4; taxlabels Müller 'b c' c d_e; end;
BEGIN TREES;
  Translate 1 Müller, 2 'b c', 3 c,
    4 d_e;
  tree * 'one=1' [&lnL=-1] = [&R] ((1:0.5,2[&r={1,2}]:1e-3)95:0.25,(3:1,4:2):3);
END;
begin trees; utree two = (1,4,(2,3)); endblock;
"""
FILES = [
    "astral_species.tre",
    "beast1_mcc.nex",
    "beast2_mcc.nex",
    "iqtree_bootstrap.treefile",
    "iqtree_concordance.tree",
    "mega7_timetree.nex",
    "mrbayes_consensus.nex",
    "mrbayes_woodmouse.con.nex",
    "mrbayes_woodmouse.run1.t",
    "phylip_dnamlk_3trees.nwk",
    "phylip_wrapped.nwk",
    "raxml_bipartitions.nwk",
    "raxml_branch_labels.nwk",
]


@pytest.mark.parametrize("name", FILES)
def test_against_dendropy(name):
    path = data_path("tree_formats") / name
    schema = "nexus" if path.suffix in (".nex", ".t") else "newick"
    peers = dendropy.TreeList.get(path=path, schema=schema, preserve_underscores=True)
    for tree, peer in zip(read_trees(path), peers, strict=True):
        nodes = list(peer.preorder_node_iter())
        assert tree.leaf_names == tuple(n.taxon.label for n in peer.leaf_node_iter())
        assert tree.parent[1:].tolist() == [
            nodes.index(n.parent_node) for n in nodes[1:]
        ]
        assert_allclose(
            tree.lengths, np.array([n.edge.length for n in nodes], float), 0
        )


def test_repeated_names_in_a_real_file():
    with pytest.raises(ValueError, match=r"tree 1 .*repeated: 'ADH2', 'ADH1'"):
        read_trees(data_path("tree_formats/adh.nhx"))


@pytest.mark.parametrize(
    ("text", "leaves", "lengths"),
    [
        ("(a_b:1,c:1);", ("a_b", "c"), [1, 1]),
        ("('x:1':1,'O''Neil, y':1);", ("x:1", "O'Neil, y"), [1, 1]),
        ("[&R] (a[&r={1,2}]:1,b:[&x=1]1e-3);", ("a", "b"), [1, 0.001]),
        ("(a:1e-7,b:0.123456789)", ("a", "b"), [1e-7, 0.123456789]),
        ("(O'Neil:-1, Homo :2);", ("O'Neil", "Homo"), [-1, 2]),
        ("1\n(lo\nng:0.\n5,'[;]\n':2);", ("long", "[;]\n"), [0.5, 2]),
        ("a:1;", ("a",), []),
    ],
)
def test_syntax_and_round_trips(text, leaves, lengths):
    tree = T(text)
    assert (tree.leaf_names, tree.lengths[1:].tolist()) == (leaves, lengths)
    assert T(tree.to_newick()) == tree


def test_inner_labels_may_repeat():
    assert T("((a,b)95,(c,d)95,(e,f)80/99);").labels[1::3] == ("95", "95", "80/99")


@pytest.mark.parametrize("text", [NEWICK, NEXUS], ids=["newick", "nexus"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r", "\n\n"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "latin-1"]
)
def test_resaved_files(text, newline, encoding, tmp_path):
    data = text.replace("\n", newline).rstrip().removesuffix(";").encode(encoding)
    (tmp_path / "trees").write_bytes(data)
    (tmp_path / "trees.gz").write_bytes(gzip.compress(data))
    for source in io.BytesIO(data), *tmp_path.iterdir():
        assert read_trees(source, encoding=encoding) == [
            T(part) for part in NEWICK.split(";")[:2]
        ]


@pytest.mark.parametrize("name", ["trees.nwk", "trees.gz"])
def test_writing(name, tmp_path):
    trees = [make_tree(9, random_state=0), *read_trees(io.StringIO(NEWICK))]
    write_trees(trees, tmp_path / name)
    with pytest.raises(ValueError, match="tree 2"):
        write_trees(["(a,b);", "(a,"], tmp_path / name)
    assert read_trees(tmp_path / name) == trees


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("(a,b);\n((a,b),c;", r"tree 2 at position 16 \(line 2.*unbalanced"),
        ("(a,b));", "position 6 .*unbalanced"),
        ("(a,b);(a,a);", "tree 2 .*repeated: 'a'"),
        (">seq1\nACGT\n", "FASTA"),
        ("(a,b)\n(a,b)", "semicolon is missing"),
        ("(a:1 b:2);", "missing comma"),
        ("(a:0.5,b:1.2.3);", "not a branch length"),
        ("(a,,b);", "no name"),
        ("(a,b);('a,b);", "tree 2 .*no partner"),
        ("#NEXUS\nbegin data; end;", "no TREES block"),
        (" \n", "empty"),
        ("(" + "a," * 100_000 + "b);", "limit is 100,000"),
    ],
    ids=range(12),
)
def test_errors(text, message):
    with pytest.raises(ValueError, match=message):
        read_trees(io.StringIO(text))


def test_a_damaged_archive(tmp_path):
    path = tmp_path / "trees.gz"
    for data in gzip.compress(NEWICK.encode())[:-9], NEWICK.encode():
        path.write_bytes(data)
        with pytest.raises(ValueError, match="cut short"):
            read_trees(path)


@pytest.mark.parametrize("encoding", ["utf-16", "utf-16-le", "utf-32", "cp1252"])
def test_another_encoding_is_refused_until_it_is_named(tmp_path, encoding):
    path = tmp_path / "trees.nwk"
    path.write_text("(é,b);", encoding)
    with pytest.raises(ValueError, match="encoding"):
        read_trees(path)
    assert read_trees([path], encoding=encoding)[0].leaf_names == ("é", "b")


@pytest.mark.filterwarnings("ignore::skmulti.InferenceWarning")
@pytest.mark.parametrize("text", [NEWICK, NEXUS], ids=["newick", "nexus"])
def test_mangled_text_parses_or_raises_value_error(text):
    rng, n_parsed = np.random.default_rng(0), 0
    for _ in range(3000):
        letters = list(text)
        for at in rng.integers(len(text), size=rng.integers(1, 5)):
            letters[at] = rng.choice(["", *"()[]'\",:;= \n\x01e"]) + letters[
                at
            ] * rng.integers(2)
        try:
            trees = read_trees(io.StringIO("".join(letters)))
        except ValueError:
            continue
        assert [T(tree.to_newick()) for tree in trees] == trees
        assert [pickle.loads(pickle.dumps(tree)) for tree in trees] == trees
        n_parsed += 1
    assert n_parsed > 100


def test_a_ladder_of_5000_leaves():
    tree = T("(" * 4999 + "t0:1" + "".join(f",t{i}:1):1" for i in range(1, 5000)) + ";")
    assert (
        T(tree.to_newick()) == copy.deepcopy(tree) == pickle.loads(pickle.dumps(tree))
    )
    assert robinson_foulds(tree, tree.reroot("t0")) == 0
    assert len(tree.prune("t7").leaf_names) == 4999


@pytest.mark.parametrize("seed", range(10))
def test_operations_against_dendropy(seed):
    a, b = make_tree(12, random_state=seed), make_tree(12, random_state=seed + 50)
    for rooted in False, True:
        options = {"schema": "newick", "rooting": f"force-{'un' * (not rooted)}rooted"}
        peers = dendropy.TreeList.get(data=f"{a}{b}", **options)
        expected = dendropy.calculate.treecompare.symmetric_difference(*peers)
        groups = [tree.clades() if rooted else tree.splits() for tree in (a, b)]
        assert (
            robinson_foulds(a, b, rooted=rooted)
            == len(groups[0] ^ groups[1])
            == expected
        )
    matrix, distances = peers[0].phylogenetic_distance_matrix(), a.distances()
    for x, y in combinations(peers.taxon_namespace, 2):
        assert_allclose(distances.loc[x.label, y.label], matrix(x, y))
    for other in [a.prune(["t1", "t5"]), a.reroot("t3"), *map(a.reroot, a.clades())]:
        names = list(other.leaf_names)
        assert_allclose(other.distances(), distances.loc[names, names], atol=1e-12)
        assert len(other.parent) == 2 * len(names) - 1


def test_support_moves_with_its_edge():
    tree = T("((a:1,b:1)70:1,(c:1,(d:1,e:1)90:1)80:1,f:1);").reroot("d")
    labels = {
        "".join(sorted(c)): tree.labels[i] for i, c in tree._node_clades().items()
    }
    assert labels == {"abcef": "", "abcf": "90", "abf": "80", "ab": "70"}
    with pytest.raises(ValueError, match="No edge parts"):
        tree.reroot(["a", "c"])
    with pytest.raises(ValueError, match="no leaf named 'z'"):
        tree.prune("z")


def test_consensus():
    trees = ["(((a,b),c),(d,e));"] * 2 + [
        "(((a,c),b),(d,e));",
        "(((b,c),a),(d,e));",
        "((a,d),(b,(c,e)));",
    ]
    expected = {1: [], 0.5: ["abc", "de"], 0: ["ab", "abc", "de"]}
    for threshold, clades in expected.items():
        assert consensus_tree(trees, threshold=threshold, rooted=True).clades() == set(
            map(frozenset, clades)
        )
    assert consensus_tree(trees, threshold=0).splits() == T(trees[0]).splits()
    with pytest.raises(ValueError, match="differ in the leaves 'c'"):
        consensus_tree(["(a,b);", "(a,b,c);"])


@pytest.mark.parametrize("parent", [[-1, 2, 1], [-1, -1, 0], [0, 0, 0], [-1, 0, 7]])
def test_the_constructor_refuses_what_is_not_a_tree(parent):
    with pytest.raises(ValueError, match="one root"):
        Tree(parent, "abc")
