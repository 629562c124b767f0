"""Tree files that are huge, or that have very long runs."""

import gzip
import io

import numpy as np
import pytest

from skmulti.phylo import Tree, read_trees, write_trees
from skmulti.phylo._formats import paths as file_text
from skmulti.phylo._formats.source import Source

MIB = 2**20


def test_reading_stops_at_the_limit(tmp_path, monkeypatch):
    monkeypatch.setattr(file_text, "MAX_CHARACTERS", 2 * MIB)
    data = b"(a,b);" * MIB
    (tmp_path / "trees.nwk").write_bytes(data)
    (tmp_path / "trees.gz").write_bytes(gzip.compress(data))
    stream = io.BytesIO(data)
    for source in *tmp_path.iterdir(), stream, io.StringIO(data.decode()):
        with pytest.raises(ValueError, match="over the limit of 2 MiB"):
            read_trees(source)
    assert stream.tell() == 3 * MIB


@pytest.mark.simulation
def test_what_is_written_can_be_read_however_well_it_compresses(tmp_path):
    trees = [Tree([-1, 0, 0], ["", "a" * MIB, "b"])] * 65
    write_trees(trees, tmp_path / "trees.gz")
    assert read_trees(tmp_path / "trees.gz") == trees


def test_a_character_may_straddle_two_blocks():
    data = b" " * (MIB - 2) + "(ü,b);".encode()
    assert read_trees(io.BytesIO(data))[0].leaf_names == ("ü", "b")


# Backtracking over runs of this length would take hours.
@pytest.mark.parametrize(
    ("start", "unit", "end", "message"),
    [
        ("1", "\n", "x y;", "begins with"),
        ("", "1", " x;", "begins with"),
        ("", " ", "x y;", "begins with"),
        ("(a,b:", "1", "x);", "not a branch length"),
        ("(a,'b", "''", ");", "quoted name"),
        ("(a,b:", " “", ");", "not a branch length"),
        ("(a,b)", "[", ";", "no partner"),
        ("(a,b)[", "[]", ";", "no partner"),
        ("(a,b", ")", ";", "too large"),
        ("#NEXUS\nbegin taxa; taxlabels ", "a ", ";", "limit is 500,000"),
        ("#NEXUS\nbegin trees; translate ", "1 a,", ";", "limit is 500,000"),
    ],
    ids=range(11),
)
def test_long_runs(start, unit, end, message):
    with pytest.raises(ValueError, match=message):
        read_trees(start + unit * MIB + end)


def test_deep_comments_and_long_names_are_read():
    comment = "[" * MIB + "]" * MIB
    (tree,) = read_trees(f"({comment}a,'{'b' * MIB}');")
    assert tree.leaf_names == ("a", "b" * MIB)


def test_nested_comments_against_a_scan_of_each_character():
    rng = np.random.default_rng(0)
    for _ in range(500):
        letters = ["[", "[", *rng.choice(list("[]]x"), 20), *"]" * 22]
        depth = np.cumsum([{"[": 1, "]": -1, "x": 0}[letter] for letter in letters])
        assert Source("".join(letters))._closing(0) == np.argmax(depth == 0) + 1


def test_from_newick_stops_counting_trees():
    with pytest.raises(ValueError, match="holds 2 trees"):
        Tree.from_newick("(a,b);" * 2)
    with pytest.raises(ValueError, match="holds 10 or more trees"):
        Tree.from_newick("(a,b);" * MIB)
