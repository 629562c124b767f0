"""Tree files that are small on disk and huge in memory, or that have very long runs."""

import gzip
import io

import numpy as np
import pytest

from skmulti.phylo import Tree, read_trees, write_trees
from skmulti.phylo._formats import limits as _limits
from skmulti.phylo._formats.limits import Limits
from skmulti.phylo._formats.source import Source

MIB = 2**20
NEXUS = b"#NEXUS\nbegin trees;\n"


def archive(start, unit, end=b"", n_mib=511):
    """A gzip file of about 1 MB that expands to just under the limit of 512 MiB."""
    member = gzip.compress(unit * (MIB // len(unit)))
    return io.BytesIO(gzip.compress(start) + member * n_mib + gzip.compress(end))


@pytest.mark.parametrize(
    ("start", "unit", "end", "message"),
    [
        (b"", b"(a,b);", b"", "1,000,000 trees"),
        (b"", b";", b"", "1,000,000 trees"),
        (b"(", b"a,", b"b);", "100,000 leaves"),
        (b"", b"(", b"", "100,000 leaves"),
        (b"(a,b", b")", b";", "64 MiB"),
        (b"(a,b)", b" ", b";", "64 MiB"),
        (b"(a,", b"b", b");", "64 MiB"),
        (b"(a,b)[", b"x", b"];", "64 MiB"),
        (b"(a,b)", b"[]", b";", "too large"),
        (b"(a,", b"'", b");", "too large"),
        (NEXUS, b"tree t=(a,b);", b"end;", "trees for its size"),
        (b"#NEXUS\nbegin taxa; taxlabels ", b"a ", b";", "64 MiB"),
    ],
    ids=range(12),
)
def test_a_small_archive_of_a_huge_text_is_refused(start, unit, end, message):
    with pytest.raises(ValueError, match=message):
        read_trees(archive(start, unit, end))


@pytest.mark.parametrize(
    ("limits", "message"),
    [(Limits(MIB, 99, 1000), "99 trees"), (Limits(MIB, 100, 199), "199 nodes")],
)
def test_every_kind_of_source_is_counted(limits, message, tmp_path, monkeypatch):
    text = "(a,b);" * 100
    path = tmp_path / "trees.nwk"
    path.write_text(text)
    compressed = io.BytesIO(gzip.compress(text.encode()))
    utf16 = io.BytesIO(text.encode("utf-16"))
    monkeypatch.setattr(_limits, "FILE_LIMITS", limits)
    for source in text, path, io.StringIO(text), utf16, compressed:
        with pytest.raises(ValueError, match=f"over the limit of {message}"):
            read_trees(source)
    monkeypatch.setattr(_limits, "FILE_LIMITS", Limits(600, 100, 200))
    assert len(read_trees(path)) == 100


def test_reading_stops_at_the_limit():
    file = io.BytesIO(b";" * (40 * MIB))
    with pytest.raises(ValueError, match="10,000,000 trees"):
        read_trees(file)
    assert file.tell() == 10 * MIB


def test_the_remedies_for_a_repetitive_archive(tmp_path, monkeypatch):
    monkeypatch.setattr(_limits, "LIMITS_PER_GZIP_MIB", Limits(MIB, 10, 1000))
    path = tmp_path / "trees.gz"
    path.write_bytes(gzip.compress(b"(a,b);" * 11))
    with pytest.raises(ValueError, match=r"gzip\.open"):
        read_trees(path)
    with gzip.open(path) as file:
        assert len(read_trees(file)) == 11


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
