"""Tree files are written whole or not at all."""

import errno
import os
import stat

import pytest

from skmulti.phylo import Tree, read_trees, write_trees


@pytest.mark.parametrize("name", ["trees.nwk", "trees.nwk.gz"])
def test_a_full_disk_leaves_the_old_file_whole(tmp_path, monkeypatch, name):
    def refuse(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    path = tmp_path / name
    write_trees("(a,b);", path)
    before = path.read_bytes()
    monkeypatch.setattr(os, "fsync", refuse)
    for target in path, tmp_path / "new.nwk":
        with pytest.raises(OSError, match="No space"):
            write_trees("(c,d);", target)
    assert path.read_bytes() == before
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.skipif(os.name != "posix", reason="needs links and modes")
def test_a_file_keeps_its_mode_and_its_symbolic_links(tmp_path):
    path, link = tmp_path / "trees.nwk", tmp_path / "link.nwk"
    write_trees("(a,b);", path)
    path.chmod(0o640)
    link.symlink_to(path)
    write_trees("(c,d);", link)
    assert link.is_symlink()
    assert path.read_text() == "(c,d);\n"
    assert stat.S_IMODE(path.stat().st_mode) == 0o640


def test_an_open_file_is_written_to(tmp_path):
    path = tmp_path / "trees.nwk"
    with path.open("w", encoding="utf-8") as file:
        write_trees("(é,b);", file)
    with path.open("ab") as file:
        write_trees("(c,d);", file)
    assert path.read_text("utf-8") == "(é,b);\n(c,d);\n"


@pytest.mark.parametrize("name", ["trees.nwk", "trees.nwk.gz"])
def test_line_breaks_in_names_come_back_as_they_were(tmp_path, name):
    tree = Tree([-1, 0, 0], ["", "a\r\nb", "c\rd"])
    write_trees(tree, tmp_path / name)
    assert read_trees(tmp_path / name) == [tree]
