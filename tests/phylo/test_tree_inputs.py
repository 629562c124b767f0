"""The ways in which trees come in: rooting marks, sources and spellings."""

import pickle

import pytest

from skmulti.phylo import (
    SpeciesTree,
    Tree,
    consensus_tree,
    read_trees,
    robinson_foulds,
    write_trees,
)
from skmulti.phylo._files import one_tree

MARKS = {"[&R] ": True, "[&U] ": False, "[&r]": True, "[&u]": False, "": None}
SHAPES = ["((a:1,b:1)9:1,(c:1,d:1)9:1);", "(a:1,b:1,(c:1,d:1)9:1);"]


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("mark", MARKS)
def test_the_rooting_survives_files_edits_and_pickles(mark, shape, tmp_path):
    tree = Tree.from_newick(f"{mark}[&W 0.5]{shape}")
    write_trees(tree, tmp_path / "tree")
    copies = [tree, tree.prune("a"), tree.contract(50), *read_trees(tmp_path / "tree")]
    for copy in [*copies, pickle.loads(pickle.dumps(tree))]:
        assert (copy.rooted, copy.weight) == (MARKS[mark], 0.5)
    for rerooted in tree.reroot("a"), tree.reroot_midpoint():
        assert rerooted.rooted is (True if mark else None)


def test_each_part_of_a_label_can_be_the_support():
    tree = Tree.from_newick("((a:1,b:1)20/98:1,(c:1,d:1)97/40:1,(e:1,f:1)/35:1e-6);")
    assert tree.contract(50, part=1).clades() == {frozenset("ab")}
    assert tree.contract(50).clades() == {frozenset("cd"), frozenset("ef")}


def test_one_tree_comes_from_any_source(tmp_path):
    model = SpeciesTree().fit(["((a,b),(c,d),e);"] * 3)
    tree, path = model.tree_, tmp_path / "tree.nwk"
    write_trees(tree, path)
    for source in tree, str(tree), path, str(path), [tree], model:
        assert one_tree(source, "phylogeny") == tree


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("(a,b); (a,c);", "phylogeny must be one tree, but it holds 2"),
        ("lost.nwk", "phylogeny is 'lost.nwk', which is neither"),
        ("((a,b),c;", "In phylogeny: .* unbalanced"),
        (SpeciesTree(), "phylogeny is a SpeciesTree that holds no fitted tree"),
        (None, "phylogeny must be a Tree, .* got NoneType"),
    ],
)
def test_one_tree_names_the_parameter_at_fault(source, message):
    with pytest.raises(ValueError, match=message):
        one_tree(source, "phylogeny")


def nexus(tree, commands=""):
    return f"#NEXUS\nbegin trees; {commands} tree t = {tree}\nend;"


@pytest.mark.parametrize(
    ("text", "rooted"),
    [
        (nexus("[&lnP=-3] [&R] (a,b,c);"), True),
        ("#NEXUS\nbegin trees; utree t = ((a,b),c); end;", False),
        ("[was [&U]] ((a,b),c);", None),
        ("((a,b)[&R],c);", None),
        ("[&Rate=1] ((a,b),c);", None),
    ],
)
def test_only_a_mark_before_the_tree_gives_its_rooting(text, rooted):
    assert read_trees(text)[0].rooted is rooted


def test_nexus_keeps_a_mark_that_goes_against_the_shape(tmp_path):
    texts = ["[&U] ((a,b),(c,d));", "[&R] (a,b,(c,d));", "(a,b,(c,d));"]
    write_trees(texts, tmp_path / "trees", format="nexus")
    trees = read_trees(tmp_path / "trees")
    assert [tree.rooted for tree in trees] == [False, True, False]
    assert [str(tree) for tree in trees] == texts


def test_rooted_is_a_flag_or_none():
    with pytest.raises(ValueError, match="rooted must be True, False or None"):
        Tree([-1, 0, 0], ["", "a", "b"], rooted="no")


@pytest.mark.parametrize(
    ("label", "part", "is_kept"),
    [
        ("-/40", 1, False),
        ("NA/40", 1, False),
        ("90/0.9/40", 2, False),
        ("'90% / 40%'", 1, False),
        ("40/", 1, True),
        ("40", 1, True),
        ("H1N1/09", 1, True),
    ],
)
def test_parts_of_labels(label, part, is_kept):
    tree = Tree.from_newick(f"((a,b){label},(c,d)99/99/99,e);")
    assert (frozenset("ab") in tree.contract(50, part=part).clades()) == is_kept


@pytest.mark.parametrize(("label", "part"), [("20/30", 2), ("20", 1), ("/30", 0)])
def test_a_part_that_no_label_has_is_refused(label, part):
    tree = Tree.from_newick(f"((a,b){label},c,d);")
    with pytest.raises(ValueError, match=f"No label has a number at part={part}"):
        tree.contract(50, part=part)


@pytest.mark.parametrize("part", [-1, 1.0, True, "1", None])
def test_a_bad_part(part):
    with pytest.raises(ValueError, match="part must be 0 for the first"):
        Tree.from_newick(SHAPES[0]).contract(50, part=part)


@pytest.mark.parametrize(
    ("comment", "label"),
    [
        ('[&label="85.8/0.94/89"]', "85.8/0.94/89"),
        ('[&gCF="12.5",label="85.8/89",sCF="40"]', "85.8/89"),
        ("[&label=85/89,!color=#ff0000]", "85/89"),
        ('[&label="/35"]', "/35"),
        ('[&Label = "Apes, great"]', "Apes, great"),
        ("[&label='Apes']", "Apes"),
        ('[&label="[pp1=0.9;q1=0.5]"]', "[pp1=0.9;q1=0.5]"),
        ("[&&NHX:B=80/99:S=x]", "80/99"),
        ('[&label="Apes",posterior=0.9]', "0.9"),
        ('70[&label="85/89"]', "70"),
        ('[&label=""]', ""),
        ("[&label={1,2}]", ""),
        ('[&sublabel="Apes"]', ""),
    ],
)
def test_a_label_in_a_comment(comment, label):
    (tree,) = read_trees(nexus(f'((a[&label="x"],b){comment}:1,c,d);'))
    assert tree.labels == ("", label, "a", "b", "c", "d")
    assert Tree.from_newick(str(tree)) == tree


def test_the_root_takes_a_name_from_a_comment_but_no_support():
    assert Tree.from_newick('(a,b)[&label="Apes"];').labels[0] == "Apes"
    assert Tree.from_newick('(a,b)[&label="85/89"];').labels[0] == ""


GENES = ["((a,b),c,d);", "((a,c),b,d);", "((a,b),d,c);"]


@pytest.fixture(params=["genes", "run [1] (a)"])
def folder(request, tmp_path):
    folder = tmp_path / request.param
    folder.mkdir()
    write_trees(GENES[2], folder / "c.nwk.gz")
    write_trees(GENES[0], folder / "a.nwk")
    write_trees(GENES[1], folder / "b.nex", format="nexus")
    for litter in ".DS_Store", "._a.nwk", "Thumbs.db", "a.nwk~":
        (folder / litter).write_bytes(b"\0\1")
    return folder


def texts(source):
    return [str(tree) for tree in read_trees(source)]


def test_folders_and_patterns_are_read_in_sorted_order(folder):
    for path in folder, folder / "*", folder / "?.n*", folder.parent / "**" / "*.n*":
        for source in path, str(path), [path], [str(path)]:
            assert texts(source) == GENES
    assert texts({folder / "b.nex", folder / "a.nwk"}) == GENES[:2]
    assert texts([folder / "b.nex", folder / "a.nwk"]) == [GENES[1], GENES[0]]


def test_every_function_takes_the_same_sources(folder):
    assert consensus_tree(folder) == consensus_tree(GENES)
    assert SpeciesTree().fit(folder / "*").tree_ == SpeciesTree().fit(GENES).tree_
    assert robinson_foulds(folder / "a.nwk", str(folder / "b.*")) == 2
    assert robinson_foulds("first ((a,b),c,d)", GENES[1]) == 2


def test_a_file_whose_name_looks_like_a_pattern(tmp_path):
    write_trees(GENES[0], tmp_path / "gene[1].nwk")
    write_trees(GENES[1], tmp_path / "gene1.nwk")
    assert texts(tmp_path / "gene[1].nwk") == GENES[:1]


def test_folders_and_patterns_without_trees(tmp_path):
    with pytest.raises(ValueError, match="holds no files"):
        read_trees(tmp_path)
    with pytest.raises(FileNotFoundError, match="No file matches the pattern"):
        read_trees(tmp_path / "*.nwk")
    with pytest.raises(ValueError, match=r"tree 2: .* nor a pattern"):
        read_trees([GENES[0], tmp_path / "*.nwk"])
    (tmp_path / "a.log").write_text("IQ-TREE multicore version 2")
    with pytest.raises(ValueError, match=r"In the file .*a\.log.*pass a pattern"):
        read_trees(tmp_path)


def test_a_folder_that_may_not_hold_each_locus_once(tmp_path):
    write_trees(GENES[0], tmp_path / "a.treefile")
    write_trees(GENES[1], tmp_path / "a.contree")
    (tmp_path / "more").mkdir()
    with pytest.raises(ValueError, match="also the folders 'more'"):
        texts(tmp_path)
    with pytest.raises(ValueError, match=r"'a\.contree', 'a\.treefile' differ only"):
        texts(tmp_path / "*")
    assert texts(tmp_path / "*.treefile") == [GENES[0]]
    assert texts([tmp_path / "a.contree", tmp_path / "a.treefile"]) == GENES[1::-1]


SPELLINGS = ["Ren\u00e9", "Rene\u0301"]


@pytest.mark.parametrize(("first", "second"), [SPELLINGS, SPELLINGS[::-1]])
def test_accents_match_however_they_are_stored(first, second, tmp_path):
    tree, other = (Tree.from_newick(f"(({name},b),c,d);") for name in (first, second))
    assert tree.prune(second) == tree.prune(first)
    assert tree.reroot([second, "b"]) == tree.reroot([first, "b"])
    assert robinson_foulds(tree, other) == 0
    assert consensus_tree([tree, other]) == consensus_tree([tree, tree])
    model = SpeciesTree().fit([tree, other] * 20)
    assert set(model.tree_.leaf_names) == {first, *"bcd"}
    assert read_trees(nexus(other, f"translate 1 {first};")) == [tree]
    write_trees([tree, other], tmp_path / "trees")
    assert read_trees(tmp_path / "trees") == [tree, other]


@pytest.mark.parametrize("format", ["newick", "nexus"])
def test_a_tree_with_both_spellings_keeps_two_leaves(format, tmp_path):
    tree = Tree.from_newick("(({},b),{},d);".format(*SPELLINGS))
    for name, other in SPELLINGS, SPELLINGS[::-1]:
        assert set(tree.prune(name).leaf_names) == {other, "b", "d"}
    assert robinson_foulds(tree, tree) == 0
    write_trees(tree, tmp_path / "tree", format=format)
    assert read_trees(tmp_path / "tree") == [tree]
