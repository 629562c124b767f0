"""Newick and NEXUS as programs and people write them."""

import io

import dendropy
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from skmulti.phylo import Tree, consensus_tree, read_trees, write_trees
from skmulti.phylo._files import as_trees, original_name
from tests.helpers import data_path

T = Tree.from_newick
ABC = "begin taxa; dimensions ntax=3; taxlabels a b c; end;"


def nexus(before, commands):
    return f"#NEXUS\n{before}\nbegin trees;\n{commands}\nend;\n"


@pytest.mark.parametrize(
    ("text", "leaves"),
    [
        ('("a x":1,"b,y":1,c:1);', ("a x", "b,y", "c")),
        ("(“a x”:1,‘b,O’Neil’:1,c:1);", ("a x", "b,O’Neil", "c")),
        ('("O\'Neil; [x]","say ""b""");', ("O'Neil; [x]", 'say "b"')),
        ("('\"a\"',b);", ('"a"', "b")),
        ('(5"_disk,"b,"Ca"_x);', ('5"_disk', '"b', '"Ca"_x')),
        ("(Homo[x]_sapiens:1,b:1);", ("Homo_sapiens", "b")),
        ("([x] Ho[[y]]mo [z] :1, 'b' [x]:1);", ("Homo", "b")),
    ],
)
def test_names(text, leaves):
    assert T(text).leaf_names == leaves


@pytest.mark.parametrize(
    ("text", "message", "mended", "leaves"),
    [
        ("((a b),c);", "'a b' may be one name", "(('a b'),c);", ("a b", "c")),
        ("(a\tb,c);", "one name or two", "(a,b,c);", ("a", "b", "c")),
        ("((a,b)95 c,d);", "'95 c' may be", "((a,b)95,c,d);", tuple("abcd")),
        ("(a:0,5,b:1);", "'0,5' seems", "(a:0.5,b:1);", ("a", "b")),
        ("(a:0,5,b:1);", "decimal comma", "(a:0,'5',b:1);", ("a", "5", "b")),
        ("[&W -1] (a,b);", "'-1' is not a number", "[&W 0.25] (a,b);", ("a", "b")),
        ("[&W 1/0] (a,b);", "is not a number", "[&W 1/4] (a,b);", ("a", "b")),
        (
            nexus(ABC, "tree t=(a,b,4);"),
            "'4' is not among the taxa",
            nexus(ABC, "tree t=(a,b,3);"),
            ("a", "b", "c"),
        ),
        (
            nexus("", "translate 1 a; tree t=(1,2);"),
            "not among",
            nexus("", "translate 1 a, 2 b; tree t=(1,2);"),
            ("a", "b"),
        ),
        (
            nexus("", "translate 1 a 2 b; tree t=(1,c);"),
            "missing comma",
            nexus("", "translate 1 'a 2 b'; tree t=(1,c);"),
            ("a 2 b", "c"),
        ),
        (
            nexus("", "translate 1 a, 1 b; tree t=(1,c);"),
            "both 'a' and 'b'",
            nexus("", "translate 1 a, 2 b; tree t=(1,c);"),
            ("a", "c"),
        ),
        (
            nexus(ABC.replace(" a ", " a x "), "tree t=(1,2);"),
            "NTAX=3",
            nexus(ABC.replace(" a ", " 'a x' "), "tree t=(1,2);"),
            ("a x", "b"),
        ),
    ],
)
def test_ambiguous_text_is_refused_until_it_is_mended(text, message, mended, leaves):
    with pytest.raises(ValueError, match=message):
        T(text)
    assert T(mended).leaf_names == leaves


@pytest.mark.parametrize(
    "text",
    [
        "(Homo sapiens:1,Pan:1,Mus musculus:2);",
        "(Homo sapiens,Pan,Mus musculus);",
        nexus("", "translate 1 Homo sapiens, 2 Pan, 3 Mus musculus; tree t=(1,2,3);"),
    ],
)
def test_a_name_with_a_space_stays_whole_where_that_is_the_only_reading(text):
    assert T(text).leaf_names == ("Homo sapiens", "Pan", "Mus musculus")


@pytest.mark.parametrize(
    ("ending", "label"),
    [
        (":0.5[95]", "95"),
        ("[80/99]:0.5", "80/99"),
        ("70:0.5[95]", "70"),
        (":0.5[&&NHX:S=x:B=95]", "95"),
        ("[&height=2,posterior=0.95]:0.5", "0.95"),
        ('[&prob=9.5e-001,prob(percent)="95"]:0.5[&length_mean=1]', "0.95"),
        ("[&location.prob=0.3,rate=2]:0.5", ""),
        (":0.5[I12]", ""),
    ],
)
def test_support_in_a_comment(ending, label):
    tree = T(f"((a:1,b:1){ending},c:1,d:1);")
    assert (tree.labels[1], tree.lengths[1]) == (label, 0.5)


def test_numbered_edges_are_no_supports():
    assert T("((a:1[0],b:1[1]):1[2],c:1[3],d:1[4]);").labels[1] == ""


def test_both_of_raxmls_files_give_the_same_tree():
    folder = data_path("tree_formats")
    in_labels = read_trees(folder / "raxml_bipartitions.nwk")
    assert read_trees(folder / "raxml_branch_labels.nwk") == in_labels


@pytest.mark.parametrize(
    ("name", "key"),
    [("beast1_mcc.nex", "posterior"), ("mrbayes_consensus.nex", "prob")],
)
def test_posteriors_against_dendropy(name, key):
    path = data_path("tree_formats") / name
    peer = dendropy.Tree.get(path=path, schema="nexus")
    nodes = peer.preorder_internal_node_iter(exclude_seed_node=True)
    expected = [float(node.annotations.get_value(key)) for node in nodes]
    (tree,) = read_trees(path)
    assert [float(tree.labels[i]) for i in np.unique(tree.parent)[2:]] == expected


@pytest.mark.parametrize(
    "text",
    [
        "4 2\n(a,b,(c,d));\n(a,c,(b,d));",
        "  4  2\r\r(a,b,(c,d));\r(a,c,(b,d));\r// end of file\rnotes",
        "gene1 (a,b,(c,d));\ngene2\t(a,c,(b,d))",
        "gene1(a,b,(c,d));gene2(a,c,(b,d));",
        "tree 1 = [&U] (a,b,(c,d));\n'gene (2), x': (a,c,(b,d));",
        ">gene1\n(a,b,(c,d));\n>gene2\n(a,c,(b,d));",
        "1\t(a,b,(c,d));\n2\t(a,c,(b,d));",
    ],
)
def test_counts_and_names_before_the_trees(text):
    assert read_trees(io.StringIO(text)) == [T("(a,b,(c,d));"), T("(a,c,(b,d));")]


@pytest.mark.parametrize(
    "text",
    [">s1 (human, male)\nACGT\n", "trees (old, new).nwk", "a,(b,c));", "see (this);"],
)
def test_other_text_with_brackets_is_no_tree(text):
    with pytest.raises(ValueError, match="Cannot read tree 1"):
        T(text)


@pytest.mark.parametrize(
    "length",
    ["nan", "-nan", "NaN", "NA", "None", "?", "", "Inf", "-1.#IND00", "-nan(ind)"],
)
def test_a_length_that_is_no_number_is_missing(length):
    tree = T(f"((a:{length},b:1):{length},c:2);")
    assert_array_equal(tree.lengths, [np.nan, np.nan, np.nan, 1, 2])


@pytest.mark.parametrize(
    ("text", "weight"),
    [
        ("(a,b);", 1),
        ("[&W 0.8] (a,b);", 0.8),
        ("[&R][&w 1/4](a,b);", 0.25),
        ("[was [&W 0.8]] (a,b);", 1),
        ("(a,b)[0.3333];", 0.3333),
        ("(a,b)[-1234.5];", 1),
        (nexus("", "tree t [p = 0.2, P = 0.7] = [&W 0.200] (a,b);"), 0.2),
    ],
)
def test_weights(text, weight):
    assert T(text).weight == weight


def test_the_consensus_follows_the_weights():
    commands = """
        tree x = [&W 0.8] ((a,b),(c,d));
        tree y = [&W 0.1] ((a,c),(b,d));
        tree z = [&W 0.1] ((a,c),(b,d));"""
    assert str(consensus_tree(nexus("", commands))) == "(a,b,(c,d)0.8);"


def test_weights_that_tie_or_are_zero():
    tied = "[&W 0.1] (a,b,(c,d)); [&W 0.2] (a,b,(c,d)); [&W 0.3] (a,c,(b,d));"
    assert consensus_tree(tied).splits() == set()
    strict = consensus_tree("(a,b,(c,d)); [&W 0] (a,c,(b,d));", threshold=1)
    assert str(strict) == "(a,b,(c,d)1);"
    with pytest.raises(ValueError, match="Every tree has the weight 0"):
        consensus_tree("[&W 0] (a,b,c);")


@pytest.mark.parametrize(
    ("before", "commands"),
    [
        (ABC, "translate 1 a; tree t = (1,(2,3));"),
        (ABC, "translate 3 A, Fly b, 1 c; tree t = (3,(fly,1));"),
        (ABC, "tree * t = (A,(2,'c'));"),
        (ABC.replace(" b ", " [x]b[y] "), "translate 1[x]a; tree t = (1,(2,3));"),
        ("", "translate 1 a, 2 b, 3 c,; tree t = (1,(B,3));"),
        (
            "begin taxa; title 'my taxa'; taxlabels a b c; end;"
            "begin taxa; title other; taxlabels x y z; end;",
            "title trees; link taxa = My_Taxa; tree t = (1,(2,3));",
        ),
        (
            "begin data; dimensions ntax=3 nchar=4; format interleave;"
            "matrix\n a AC\n 'b' AC\n c AC\n\n a GT\n b GT\n c GT\n; end;",
            "tree t = (1,(2,3));",
        ),
        (
            "begin data; dimensions ntax=3 nchar=4;"
            "matrix a\nAC\nGT\nb\nA{CG}\nGT c A C (G T) T; end;",
            "tree t = (1,(2,3));",
        ),
        (
            ABC + "begin characters; dimensions nchar=1; matrix\nc A\nb A\na A; end;"
            'begin notes; tree x = (y,z); text "a;b"; end;',
            "tree t = (1,(2,3));",
        ),
    ],
)
def test_a_leaf_is_a_key_a_name_or_a_number(before, commands):
    assert str(T(nexus(before, commands))) == "(a,(b,c));"


def test_leaves_take_the_spelling_of_the_taxa_block():
    taxa = "begin taxa; taxlabels 'Homo sapiens' Pan x X; end;"
    tree = T(nexus(taxa, "tree t = (Homo_sapiens,pan,X,x);"))
    assert tree.leaf_names == ("Homo sapiens", "Pan", "X", "x")


def test_a_link_to_no_block():
    blocks = ABC.replace("taxa;", "taxa; title one;") + ABC
    with pytest.raises(ValueError, match="LINK names the taxa 'two'"):
        T(nexus(blocks, "link taxa = two; tree t = (1,2);"))


def test_a_list_of_paths(tmp_path):
    first, second = tmp_path / "a (1).nwk", tmp_path / "b.nex"
    write_trees("(a,b); (a,c);", first)
    write_trees("(b,c);", second, format="nexus")
    trees = as_trees([str(first), second, "(c,d);"])
    assert "".join(map(str, trees)) == "(a,b);(a,c);(b,c);(c,d);"
    second.write_text("(a,b")
    with pytest.raises(ValueError, match=r"In the file .*b\.nex.*unbalanced"):
        as_trees([first, second])
    with pytest.raises(ValueError, match=r"tree 2: 'lost\.nwk' is neither"):
        as_trees([first, "lost.nwk"])


def test_repeated_names_are_kept_apart_only_on_request():
    (tree,) = as_trees(["((a,a),b,a);"], repeats=True)
    assert len(set(tree.leaf_names)) == 4
    assert [original_name(name) for name in tree.leaf_names] == ["a", "a", "b", "a"]
    with pytest.raises(ValueError, match="repeated: 'a'"):
        as_trees(["((a,a),b,a);"])


def test_dendropy_reads_the_nexus_that_is_written(tmp_path):
    trees = read_trees("[&W 0.25] (('a b':1,c_d:2)95:1e-7,'O''Neil':3); (x-1,y,c_d);")
    write_trees(trees, tmp_path / "trees.nex", format="nexus")
    peers = dendropy.TreeList.get(
        path=tmp_path / "trees.nex", schema="nexus", store_tree_weights=True
    )
    assert [(peer.weight, peer.is_rooted) for peer in peers] == [
        (0.25, True),
        (1, False),
    ]
    for tree, peer in zip(trees, peers, strict=True):
        assert tree.leaf_names == tuple(n.taxon.label for n in peer.leaf_node_iter())
        lengths = [node.edge.length for node in peer.preorder_node_iter()]
        assert_allclose(tree.lengths, np.array(lengths, float))


def test_an_unknown_format_leaves_the_file_alone(tmp_path):
    path = tmp_path / "trees"
    path.write_text("kept")
    with pytest.raises(ValueError, match="'newick', 'nexus'"):
        write_trees("(a,b);", path, format="phyloxml")
    assert path.read_text() == "kept"
