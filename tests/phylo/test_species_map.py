"""The ways of saying which species an individual belongs to."""

import pandas as pd
import pytest

from skmulti.phylo._species_map import read_species_map

EXPECTED = {"a1": "A", "a2": "A", "b1": "NA"}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig"])
@pytest.mark.parametrize(
    "text",
    [
        "a1,A\na2,A\nb1,NA\nunused,C\n",
        "individual;species\r\na1;A\r\na2;A\r\n\r\nb1;NA\r\n;\r\n",
        "# a comment\na1\tA\na2\tA\nb1\tNA",
        "a1   A\na2  A\nb1 NA\n",
        "species,individual\nA,a1\nA, a2\nNA,b1\n",
        '"","individual","species"\n"1","a1","A"\n"2","a2","A"\n"3","b1","NA"\n',
        "A:a1, a2\nNA: b1\n",
        "A 2 a1 a2\nNA 1 b1\n",
        "a1,A,\na2,A,,\nb1,NA\n",
        "a1\tA,\na2\tA\t\nb1\tNA;\n",
        "A:a1,a2,\nNA:b1;\n",
        ",a1,,A\n,a2,,A\n,b1,,NA\n",
        "individual,species,site\na1,A,x\na2,A,y\nb1,NA,\n",
        "individual,species\na1,A,doubtful\na2,A\nb1,NA\n",
        "# Samples\nsite;Species name;id\nx;A;a1\ny;A;a2\nx;NA;b1\n",
        "\tid\tsite\tspecies\n0\ta1\tx\tA\n1\ta2\ty\tA\n2\tb1\tx\tNA\n",
        '"species" "site"\n"a1" "A" "x"\n"a2" "A" "y"\n"b1" "NA" "x"\n',
    ],
)
def test_files(text, encoding, tmp_path):
    path = tmp_path / "map.txt"
    path.write_bytes(text.encode(encoding))
    assert read_species_map(path, EXPECTED) == EXPECTED
    assert read_species_map(str(path), [*EXPECTED, "other"]) == EXPECTED


@pytest.mark.parametrize("given", [EXPECTED, pd.Series(EXPECTED), EXPECTED.get])
def test_mappings_and_functions(given):
    assert read_species_map(given, [*EXPECTED, "other"]) == EXPECTED


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a1,A\na1,B\n", "'a1' in both 'A' and 'B'"),
        ("x,A\n", "no species for 'a1'"),
        ("", "no species for 'a1'"),
        ("id,species,site\na1,,x\n", "no species for 'a1'"),
        ("a1,A,x\na2,A,y\n", "3 columns, 'a1', 'A', 'x', and no header"),
        ("a1,A\na2,A,y\n", "3 columns, 'a2', 'A', 'y', and no header"),
        ("a1 Homo sapiens\n", "Quote any name that holds a space"),
        ("PK\3\4\xff\0\0sheet1.xml", "CSV UTF-8"),
        ("Samples\na1;A\n", "no title"),
    ],
)
def test_bad_files(text, message, tmp_path):
    path = tmp_path / "map.txt"
    with pytest.raises(ValueError, match="no such file"):
        read_species_map(path, EXPECTED)
    path.write_text(text, "latin-1")
    with pytest.raises(ValueError, match=message):
        read_species_map(path, EXPECTED)


def test_a_function_that_returns_a_list():
    with pytest.raises(ValueError, match=r"for 'a_1' it returned \['a', '1'\]"):
        read_species_map(lambda name: name.split("_"), ["a_1"])


@pytest.mark.parametrize(("ours", "theirs"), [("\xe9", "e\u0301"), ("e\u0301", "\xe9")])
def test_accents_match_however_they_are_stored(ours, theirs, tmp_path):
    mapping = {f"{theirs}1": ours.upper(), f"{ours}2": theirs.upper()}
    path = tmp_path / "map.csv"
    path.write_text("".join(f"{a},{b}\n" for a, b in mapping.items()), "utf-8")
    names = [f"{ours}1", f"{ours}2"]
    for given in mapping, pd.Series(mapping), mapping.get, path:
        assert read_species_map(given, names) == dict.fromkeys(names, ours.upper())


def test_a_no_break_space_does_not_split_a_species():
    mapping = {"a": "Homo sapiens", "b": "Homo\xa0sapiens"}
    assert set(read_species_map(mapping, "ab").values()) == {"Homo sapiens"}
