"""The ways of saying which species an individual belongs to."""

import pandas as pd
import pytest

from skmulti.phylo._species_map import read_species_map

EXPECTED = {"a1": "A", "a2": "A", "b1": "NA"}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    "text",
    [
        "a1,A\na2,A\nb1,NA\nunused,C\n",
        "individual;species\r\na1;A\r\na2;A\r\n\r\nb1;NA\r\n;\r\n",
        "# a comment\na1\tA\na2\tA\nb1\tNA",
        "a1   A\na2 \t A\nb1 NA\n",
        "species,individual\nA,a1\nA, a2\nNA,b1\n",
        '"","individual","species"\n"1","a1","A"\n"2","a2","A"\n"3","b1","NA"\n',
        "A:a1, a2\nNA: b1\n",
        "A 2 a1 a2\nNA 1 b1\n",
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
    ],
)
def test_bad_files(text, message, tmp_path):
    path = tmp_path / "map.txt"
    with pytest.raises(ValueError, match="no such file"):
        read_species_map(path, EXPECTED)
    path.write_text(text)
    with pytest.raises(ValueError, match=message):
        read_species_map(path, EXPECTED)


def test_a_function_that_returns_a_list():
    with pytest.raises(ValueError, match=r"for 'a_1' it returned \['a', '1'\]"):
        read_species_map(lambda name: name.split("_"), ["a_1"])
